"""A site of any size, and the rectangular windows in which alone it is ever read."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from warnsys.arrays import Bools, Floats32
from warnsys.errors import InputError
from warnsys.model.parameters import Soil
from warnsys.model.slope import SlopeModel
from warnsys.site.ground import SPREADS, soil_values
from warnsys.site.schema.settings import Settings, read_settings
from warnsys.site.soil_maps import SoilMaps
from warnsys.terrain.grid import Grid
from warnsys.terrain.network import Terrain, build_terrain
from warnsys.terrain.rasters.dem import OpenDem, open_dem
from warnsys.terrain.rasters.finding import blaming
from warnsys.terrain.rasters.grid_io import align
from warnsys.terrain.rasters.mosaic import Part
from warnsys.terrain.rasters.tiles import Raster
from warnsys.terrain.vectors import explain_miss

SIDES = ("north", "south", "west", "east")  # the order of all that is given by side


@dataclass(frozen=True)
class Window:
    """A rectangle of a grid. `bottom` and `right` are the first row and column beyond it."""

    top: int
    bottom: int
    left: int
    right: int

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns."""
        return self.bottom - self.top, self.right - self.left

    @property
    def size(self) -> int:
        """The number of pixels, nodata included."""
        return self.shape[0] * self.shape[1]

    @property
    def part(self) -> Part:
        """The slices that cut it from a raster of the region."""
        return slice(self.top, self.bottom), slice(self.left, self.right)

    def within(self, outer: "Window") -> Part:
        """Return the slices that cut it from a raster of `outer`."""
        rows = slice(self.top - outer.top, self.bottom - outer.top)
        return rows, slice(self.left - outer.left, self.right - outer.left)

    def holds(self, pixels: NDArray[Any], outer: "Window") -> Bools:
        """Tell which of these flat indices into a raster of `outer` lie in this window."""
        inside = np.zeros(outer.shape, np.bool_)
        inside[self.within(outer)] = True
        return np.asarray(inside.ravel()[pixels])

    def grown(self, margins: Sequence[int], region: Grid) -> "Window":
        """Add a margin in cells on each of `SIDES`, as far as the region reaches."""
        north, south, west, east = margins
        rows = max(self.top - north, 0), min(self.bottom + south, region.rows)
        return Window(*rows, max(self.left - west, 0), min(self.right + east, region.columns))

    def aligned(self, side: int, region: Grid) -> "Window":
        """Grow it to whole blocks of this side, counted from the region's corner."""
        margins = self.top % side, -self.bottom % side, self.left % side, -self.right % side
        return self.grown(margins, region)

    def cut_sides(self, region: Grid) -> list[bool]:
        """Tell for each of `SIDES` whether the region goes on beyond it."""
        return [self.top > 0, self.bottom < region.rows, self.left > 0, self.right < region.columns]

    def grid(self, region: Grid) -> Grid:
        """Return the part of the region's grid that it covers, placed on the map."""
        return replace(
            region,
            rows=self.shape[0],
            columns=self.shape[1],
            west_m=region.west_m + self.left * region.cell_x_m,
            north_m=region.north_m - self.top * region.cell_y_m,
        )


def split(shape: tuple[int, int], side: int) -> Iterator[Window]:
    """Yield squares that cover a raster, row by row. The last ones are cut short."""
    rows, columns = shape
    for top, left in product(range(0, rows, side), range(0, columns, side)):
        yield Window(top, min(top + side, rows), left, min(left + side, columns))


@dataclass(frozen=True, eq=False)
class Region:
    """A site's settings and its opened DEM. It holds no values, so workers can be sent it."""

    file: Path
    settings: Settings
    dem: OpenDem
    threads: int | None  # for one tile

    @property
    def grid(self) -> Grid:
        """The grid of the whole region."""
        return self.dem.grid

    def heights_m(self, window: Window) -> Raster:
        """Read a window of the DEM, with NaN for nodata."""
        with blaming(self.settings.terrain.dem[0]):
            return self.dem.heights_m(window.part)

    def terrain(self, window: Window, heights_m: Raster) -> Terrain:
        """Build the drainage network of a window, as if nothing lay beyond it."""
        return build_terrain(
            heights_m, window.grid(self.grid), self.settings.terrain.stream_area_m2
        )

    def model(self, window: Window, terrain: Terrain, tile: Bools) -> tuple[SlopeModel, SoilMaps]:
        """Build a window's model, with a ledger of the cells in `tile`, and tell what it read."""
        sources = _WindowSources(terrain, self.dem.source_crs, [], [], [], self.grid, window)
        with blaming(self.file, "[soil]"):
            soil = Soil(**self._soil_values(sources))
            return SlopeModel(terrain, soil, threads=self.threads, counted=tile), sources

    def _soil_values(self, sources: SoilMaps) -> dict[str, Any]:
        classes = self.settings.soil.classes
        try:
            values = soil_values(self.settings.soil, sources)
        except InputError as error:
            if classes is None or not _is_miss(error, classes.map, classes.layer, sources):
                raise
            return {"depth_m": np.nan}
        return {key: value for key, value in values.items() if key not in SPREADS}


def open_region(file: Path, threads: int | None = None) -> Region:
    """Read a site file and its DEM's headers, but no heights. `threads` is for one tile."""
    settings = read_settings(file)
    table = settings.terrain
    if table.smooth_m is not None:
        cause = "a region cannot be smoothed, as its rounding would differ from tile to tile"
        remedy = "Remove smooth_m, or smooth the DEM beforehand"
        raise InputError(file, cause, remedy, "terrain.smooth_m")
    options = table.model_dump(include={"crs", "clip", "cell_m", "height_unit", "nodata"})
    return Region(file, settings, open_dem(table.dem, **options), threads)


def _is_miss(error: InputError, polygons: Path, layer: str | None, sources: SoilMaps) -> bool:
    """A map that misses a whole site is wrong, but one that misses a window just has a gap."""
    if error.file != polygons or polygons not in sources.files:
        return False
    try:
        return error.cause == explain_miss(polygons, sources.terrain.grid, layer=layer).cause
    except InputError:  # it is a raster
        return False


@dataclass(frozen=True, eq=False)
class _WindowSources(SoilMaps):
    region: Grid
    window: Window

    def per_cell(self, path: Path, units: Mapping[str, float] | None = None) -> Floats32:
        """Read the window's part of a raster, aligned as it is for the whole region."""
        part = self.window.part
        aligned = align(
            path, self.region, categorical=True, crs=self.dem_crs, part=part, units=units
        )
        self.notes.extend(f"{path.name}: {note}" for note in aligned.notes)
        self.files.extend(aligned.files)
        return self.terrain.from_grid(aligned.values)

    def share(self, cells: Bools) -> str:
        """Name no count, which would be of this window and pass for one of the region."""
        return "some cells"
