"""The map's layers, as PNG tiles and as GeoTIFFs.

Tiles stay in the grid's coordinates, so no cell is resampled.
"""

from __future__ import annotations

import io
import math
import tempfile
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageColor
from scipy.ndimage import binary_dilation, map_coordinates

from warnsys.arrays import Floats, Floats32
from warnsys.report import palette
from warnsys.report.palette import SCALES
from warnsys.service.stepping.stepper import Stepper
from warnsys.site.ground import Ground
from warnsys.terrain.grid import Grid
from warnsys.terrain.gullies import Kind
from warnsys.terrain.network import Terrain
from warnsys.terrain.rasters import write_raster
from warnsys.web.tile_worker import TileWorker, give_way
from warnsys.web.timeline.frames import Frame

Layer = Literal["fs", "groundwater_ratio", "failure_probability", "saturation"]

TILE_PIXELS = 256
_ZOOMS_PAST_CELLS = 5
Codes = NDArray[np.uint8]
# A higher code wins where a pixel holds several cells.
BARE, NO_RESULT = 1, 2
_DARKEST, _LIGHTEST = 105, 238
# A gully is drawn once it drains so many pixels.
_LEAST_GULLY_PIXELS = 2500


class Maps:
    """Paints a site's layers, and caches what is slow. Call it only from the tile worker's jobs."""

    def __init__(self, stepper: Stepper, tile_worker: TileWorker) -> None:
        self._stepper, self._tile_worker = stepper, tile_worker
        self._site, self._ground = stepper.engine.site, stepper.engine.site.ground
        self.tiling = Tiling(self._ground.grid)

    def hillshade(self, tile: Tile) -> bytes:
        """Paint a tile of the ground's shading."""
        heights_m = self._ground.heights_m
        return self._tile_worker.cached(("shade", tile), lambda: paint_hillshade(tile, heights_m))

    def gullies(self, tile: Tile) -> bytes:
        """Paint a tile of the gullies and streams."""
        return self._tile_worker.cached(("gullies", tile), lambda: self._gully_painter.paint(tile))

    def classes(self, tile: Tile, layer: Layer, frame: Frame) -> bytes:
        """Paint a tile of a layer at one moment, each pixel in the class of its worst cell."""

        def codes() -> Codes:
            return classify(self._values(layer, frame), SCALES[layer])

        pyramid = self._pyramid((layer, frame.revision), codes, NO_RESULT)
        return paint_classes(tile, pyramid, SCALES[layer])

    def catchment(self, tile: Tile, zone: int) -> bytes:
        """Paint a tile that outlines the cells which count for a zone."""

        def codes() -> Codes:
            marks = np.ones(self._ground.terrain.n_cells, np.uint8)
            marks[self._site.zones[zone].cells] = 2
            return marks

        pyramid = self._pyramid(("catchment", zone), codes, BARE)
        return paint_catchment(tile, pyramid)

    def geotiff(self, layer: Layer, frame: Frame) -> bytes:
        """Write a layer at one moment as a float32 GeoTIFF on the model's grid."""

        def write() -> bytes:
            give_way(self._stepper)
            raster = self._ground.terrain.to_grid(self._values(layer, frame))
            with tempfile.TemporaryDirectory(prefix="warnsys-") as folder:
                write_raster(path := Path(folder, "grid.tif"), raster, self._ground.grid)
                return path.read_bytes()

        return self._tile_worker.cached(("geotiff", layer, frame.revision), write)

    def _pyramid(self, key: Hashable, codes: Callable[[], Codes], left_out: int) -> list[Codes]:
        def build() -> list[Codes]:
            give_way(self._stepper)
            return build_pyramid(self._ground, codes(), self.tiling.cell_zoom, left_out)

        return self._tile_worker.cached(
            key, build, lambda levels: sum(one.nbytes for one in levels)
        )

    def _values(self, layer: Layer, frame: Frame) -> Floats32:
        """By cell, with NaN where there is no result."""
        model = self._ground.model
        if layer == "saturation":
            saturation = frame.saturation(slice(None)).astype(np.float32)
            saturation[~model.computed] = np.nan
            return saturation
        if layer == "failure_probability":
            return self._site.slope_metrics.cell_probability(frame.water(model))
        stability = model.evaluate(frame.water(model))
        return stability.fs if layer == "fs" else stability.groundwater_ratio

    @cached_property
    def _gully_painter(self) -> GullyPainter:
        return GullyPainter(self._ground.terrain)


@dataclass(frozen=True)
class Tiling:
    """How a grid is cut into tiles, from its north-west corner. At zoom 0 one holds it all."""

    grid: Grid

    @property
    def cell_m(self) -> float:
        """The shorter side of a cell."""
        return min(self.grid.cell_x_m, self.grid.cell_y_m)

    @property
    def cell_zoom(self) -> int:
        """The zoom at which a pixel is a cell."""
        west, south, east, north = self.grid.bounds_m
        tiles = max(east - west, north - south) / self.cell_m / TILE_PIXELS
        return max(math.ceil(math.log2(tiles)), 0)

    @property
    def max_zoom(self) -> int:
        """The deepest zoom that is served."""
        return self.cell_zoom + _ZOOMS_PAST_CELLS

    def pixel_m(self, zoom: int) -> float:
        """Return the side of a pixel at a zoom."""
        return self.cell_m * 2.0 ** (self.cell_zoom - zoom)


@dataclass(frozen=True)
class Tile:
    """One square of the map, with x counted eastwards and y southwards."""

    tiling: Tiling
    zoom: int
    x: int
    y: int

    @property
    def exists(self) -> bool:
        """Whether it lies within the tiling's zooms and extent."""
        in_zoom = 0 <= self.zoom <= self.tiling.max_zoom
        return in_zoom and all(0 <= number < 1 << self.zoom for number in (self.x, self.y))

    @property
    def halvings(self) -> int:
        """How often the grid can be halved and still have a value for each pixel."""
        return max(self.tiling.cell_zoom - self.zoom, 0)

    @property
    def cells_per_pixel(self) -> tuple[float, float]:
        """The size of a pixel in cells, down and across."""
        grid, pixel_m = self.tiling.grid, self.tiling.pixel_m(self.zoom)
        return pixel_m / grid.cell_y_m, pixel_m / grid.cell_x_m

    def centres(self, margin: int = 0) -> tuple[Floats, Floats]:
        """Return the rows and columns of the pixels' centres, with cell n from n to n + 1."""
        along = np.arange(-margin, TILE_PIXELS + margin) + 0.5
        down, across = self.cells_per_pixel
        return (self.y * TILE_PIXELS + along) * down, (self.x * TILE_PIXELS + along) * across


def classify(values: Floats32, scale: palette.Scale) -> Codes:
    """Give each value the code of its class on the scale. Codes rise with the danger."""
    passed = np.zeros(values.shape, np.uint8)
    for bound in scale.bounds:
        passed += values < bound if scale.low_is_worse else values >= bound
    passed += passed > 0
    passed += BARE
    passed[np.isnan(values)] = NO_RESULT
    return passed


def build_pyramid(ground: Ground, codes: Codes, halvings: int, left_out: int) -> list[Codes]:
    """Build the raster of codes, and again at each half of its size with the worst of four kept.

    `left_out` is the code of ground that the daemon does not compute.
    """
    raster = np.isfinite(ground.heights_m, order="C") * np.uint8(left_out)
    raster.ravel()[ground.terrain.pixels] = codes
    levels = [raster]
    for _ in range(halvings):
        even = np.pad(levels[-1], [(0, size % 2) for size in levels[-1].shape])
        rows = np.maximum(even[::2], even[1::2])
        levels.append(np.maximum(rows[:, ::2], rows[:, 1::2]))
    return levels


def paint_classes(tile: Tile, pyramid: list[Codes], scale: palette.Scale) -> bytes:
    """Paint a tile of a pyramid of classes in the scale's colours."""
    rising = scale.colours[::-1] if scale.low_is_worse else scale.colours
    colours = [None, rising[0], palette.NO_RESULT_COLOUR, *rising[1:]]
    return _indexed_png(_sample(tile, pyramid), colours)


def paint_catchment(tile: Tile, pyramid: list[Codes]) -> bytes:
    """Paint an outline that hides none of the marked cells, and a veil over the others."""
    codes = _sample(tile, pyramid, margin=3)
    inside = codes > BARE
    codes[~inside & binary_dilation(inside, iterations=3)] = 4
    codes[~inside & binary_dilation(inside, iterations=2)] = 3
    return _indexed_png(codes[3:-3, 3:-3], [None, "#0f17202e", None, "#ffffff", "#0f1720"])


def paint_hillshade(tile: Tile, heights_m: Floats32) -> bytes:
    """Paint a tile of shaded relief, transparent where there is no ground."""
    stride, grid = 1 << tile.halvings, tile.tiling.grid
    coarse = heights_m[::stride, ::stride]
    rows, columns = (centres / stride for centres in tile.centres())
    top, left = (max(int(centres[0]) - 2, 0) for centres in (rows, columns))
    window = coarse[top : int(rows[-1]) + 3, left : int(columns[-1]) + 3]
    if not window.size:
        return _indexed_png(np.zeros((TILE_PIXELS, TILE_PIXELS), np.uint8), [None])
    lit = palette.hillshade(window, stride * grid.cell_x_m, stride * grid.cell_y_m)
    at = np.meshgrid(rows - top - 0.5, columns - left - 0.5, indexing="ij")
    smooth = map_coordinates(lit, at, order=1, mode="nearest")
    valid = _pick(np.isfinite(window), rows - top, columns - left)
    bands = np.dstack([_DARKEST + (_LIGHTEST - _DARKEST) * smooth, 255 * valid])
    return _png(Image.fromarray(bands.astype(np.uint8)))


class GullyPainter:
    """The gullies' edges, sorted by row so that a tile finds its own quickly."""

    def __init__(self, terrain: Terrain) -> None:
        gullies, self._grid = terrain.gullies, terrain.grid
        order = np.argsort(gullies.edge_corners[:, 0])
        first, last = gullies.edge_corners[order].T
        rows, columns = np.divmod(first, self._grid.columns + 1)
        self._rows, self._columns = rows.astype(np.int32), columns.astype(np.int32)
        self._runs_south = last - first > 1
        self._is_stream = (gullies.kind == Kind.STREAM)[gullies.edge_gully[order]]
        self._area_m2 = gullies.area_m2.astype(np.float32)[gullies.edge_gully[order]]

    def paint(self, tile: Tile) -> bytes:
        """Paint the gullies and streams that are large enough to show at the tile's zoom."""
        (rows, columns), (down, across) = tile.centres(), tile.cells_per_pixel
        near = slice(*np.searchsorted(self._rows, np.array([rows[0] - 2, rows[-1] + 2], np.int32)))
        least_m2 = _LEAST_GULLY_PIXELS * tile.tiling.pixel_m(tile.zoom) ** 2
        shown = (self._columns[near] > columns[0] - 2) & (self._columns[near] < columns[-1] + 2)
        edges = near.start + np.flatnonzero(shown & (self._area_m2[near] >= least_m2))
        south, code = self._runs_south[edges], 1 + self._is_stream[edges].astype(np.uint8)
        image = np.zeros((TILE_PIXELS, TILE_PIXELS), np.uint8)
        for share in np.linspace(0, 1, int(1 / min(down, across)) + 2):
            y = np.floor((self._rows[edges] + share * south) / down) - tile.y * TILE_PIXELS
            x = np.floor((self._columns[edges] + share * ~south) / across) - tile.x * TILE_PIXELS
            inside = (np.minimum(x, y) >= 0) & (np.maximum(x, y) < TILE_PIXELS)
            image[y[inside].astype(np.intp), x[inside].astype(np.intp)] = code[inside]
        return _indexed_png(image, [None, palette.GULLY_COLOUR, palette.STREAM_COLOUR])


def _sample(tile: Tile, pyramid: list[Codes], margin: int = 0) -> Codes:
    rows, columns = (centres / (1 << tile.halvings) for centres in tile.centres(margin))
    return _pick(pyramid[tile.halvings], rows, columns)


def _pick(raster: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The values at every pair of these positions; zero off the raster."""
    indices, within = [], []
    for positions, size in zip((rows, columns), raster.shape, strict=True):
        indices.append(np.clip(positions, 0, size - 1).astype(np.intp))
        within.append((positions >= 0) & (positions < size))
    return np.asarray(raster[np.ix_(*indices)] * np.outer(*within))


def _indexed_png(codes: Codes, colours: Sequence[str | None]) -> bytes:
    image = Image.fromarray(np.ascontiguousarray(codes))
    table = np.array([ImageColor.getcolor(colour or "#0000", "RGBA") for colour in colours])
    image.putpalette(table.astype(np.uint8).tobytes(), "RGBA")
    return _png(image)


def _png(image: Image.Image) -> bytes:
    file = io.BytesIO()
    image.save(file, "PNG", compress_level=1)
    return file.getvalue()
