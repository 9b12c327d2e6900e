"""Tiles as PNG: the ground's shading, its gullies, and classes of cells."""

import io
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageColor
from scipy.ndimage import binary_dilation, map_coordinates

from warnsys.arrays import Floats32
from warnsys.report import palette
from warnsys.site.ground import Ground
from warnsys.terrain.gullies import Kind
from warnsys.terrain.network import Terrain
from warnsys.web.tiling import TILE_PIXELS, Tile

Codes = NDArray[np.uint8]

# A higher code wins where a pixel holds several cells.
BARE, NO_RESULT = 1, 2
_DARKEST, _LIGHTEST = 105, 238
# A gully is drawn once it drains so many pixels.
_LEAST_GULLY_PIXELS = 2500


def classify(values: Floats32, scale: palette.Scale) -> Codes:
    """Codes that rise with the danger."""
    passed = np.zeros(values.shape, np.uint8)
    for bound in scale.bounds:
        passed += values < bound if scale.low_is_worse else values >= bound
    passed += passed > 0
    passed += BARE
    passed[np.isnan(values)] = NO_RESULT
    return passed


def build_pyramid(ground: Ground, codes: Codes, halvings: int, left_out: int) -> list[Codes]:
    """The raster of codes, and again at each half of its size with the worst of four kept.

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
    rising = scale.colours[::-1] if scale.low_is_worse else scale.colours
    colours = [None, rising[0], palette.NO_RESULT_COLOUR, *rising[1:]]
    return _indexed_png(_sample(tile, pyramid), colours)


def paint_catchment(tile: Tile, pyramid: list[Codes]) -> bytes:
    """An outline that hides none of the marked cells, and a veil over the others."""
    codes = _sample(tile, pyramid, margin=3)
    inside = codes > BARE
    codes[~inside & binary_dilation(inside, iterations=3)] = 4
    codes[~inside & binary_dilation(inside, iterations=2)] = 3
    return _indexed_png(codes[3:-3, 3:-3], [None, "#0f17202e", None, "#ffffff", "#0f1720"])


def paint_hillshade(tile: Tile, heights_m: Floats32) -> bytes:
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
