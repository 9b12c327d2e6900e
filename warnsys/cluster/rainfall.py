"""A region's rain, of which each window makes its own part of the field that one process would."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import cast

import numpy as np

from warnsys.arrays import Floats, Ints
from warnsys.cluster.region import Region, Window
from warnsys.rain.files import RainOptions
from warnsys.rain.interpolation import ENOUGH_PATCHES, WIDEST_PATCH_M, Patches
from warnsys.rain.steps import GaugeRain
from warnsys.replay.sources import open_rain
from warnsys.site.feed import RainFeed
from warnsys.site.gauges import place_gauges
from warnsys.site.ground import Ground
from warnsys.site.site import Site
from warnsys.terrain.graph import Indices
from warnsys.terrain.grid import Grid

LATTICE_SIDE = 64


@dataclass(frozen=True, eq=False)
class _RainSite(Site):
    """As much of a site as reading rain needs."""

    patches_xy_m: Floats

    @cached_property
    def radar_points_m(self) -> Floats:
        """The points at which grids are read: patches, gauges, and a lattice on the region.

        Grids need not cover a window, so the lattice shows the reader that they lie somewhere.
        """
        west, south, east, north = self.ground.grid.bounds_m
        along = (np.arange(LATTICE_SIDE) + 0.5) / LATTICE_SIDE
        x_m, y_m = np.meshgrid(west + along * (east - west), south + along * (north - south))
        lattice_m = np.column_stack([x_m.ravel(), y_m.ravel()])
        return np.concatenate([self.patches_xy_m, self.gauges_xy_m, lattice_m])


@dataclass(frozen=True, eq=False)
class OpenRain:
    """The rain of one window, step by step, and the files that it comes from."""

    site: Site
    feed: RainFeed
    files: list[Path]

    def __iter__(self) -> Iterator[GaugeRain]:
        for rain in self.feed:
            if rain.radar_mm is None:
                yield rain
            else:
                yield replace(rain, radar_mm=rain.radar_mm[: -(LATTICE_SIDE**2)])

    def first_step_with_data(self) -> int:
        """Return the index of the first step with a reading, or the number of steps."""
        return next((step for step, rain in enumerate(self) if rain.has_data), self.feed.n_steps)


@dataclass(frozen=True)
class RainFiles:
    """The arguments of a replay's rain. The paths are absolute, as workers open them too."""

    rain: Path
    radar: Path | None = None
    options: RainOptions = RainOptions()  # noqa: RUF009 (it is frozen)
    variable: str | None = None
    after_s: int = 0

    def open(self, region: Region, patches: Patches | None = None) -> OpenRain:
        """Open the rain for a window's patches, or with none for the gauges alone."""
        settings, xy_m = region.settings, np.empty((0, 2)) if patches is None else patches.xy_m
        gauges_m = place_gauges(settings.gauges, region.grid, region.dem.source_crs, region.file)
        ground = cast(Ground, region)  # only its grid is asked for
        site = _RainSite(region.file, settings, ground, [], gauges_m, [], [], [], [], xy_m)
        files = self.rain, self.radar, self.options
        return OpenRain(*open_rain(site, *files, variable=self.variable, after_s=self.after_s))


def patch_side(grid: Grid, n_cells: int) -> int:
    """Return the side in cells that `make_patches` chooses for a region of so many cells."""
    widest = max(1, int(WIDEST_PATCH_M // max(grid.cell_x_m, grid.cell_y_m)))
    return min(math.ceil(math.sqrt(n_cells / ENOUGH_PATCHES)), widest)


def window_patches(grid: Grid, window: Window, pixels: Ints | Indices, side: int) -> Patches:
    """Make the region's patches over a window aligned to them, with cells at `pixels`."""
    row, column = np.divmod(pixels, window.shape[1])
    block = row // side * math.ceil(window.shape[1] / side) + column // side
    counts = np.bincount(block)
    used = counts > 0
    mean_row, mean_column = (
        np.bincount(block, place)[used] / counts[used] + 0.5
        for place in (row + window.top, column + window.left)
    )
    xy_m = grid.west_m + mean_column * grid.cell_x_m, grid.north_m - mean_row * grid.cell_y_m
    return Patches((np.cumsum(used) - 1).astype(np.int32)[block], np.column_stack(xy_m))


def first_step_with_data(region: Region, files: RainFiles, side: int, tile: Window) -> int:
    """Return the first step in which a tile has any reading.

    The soil waits for the first reading anywhere, and grids may reach one tile first.
    """
    window = tile.aligned(side, region.grid)
    pixels = np.flatnonzero(np.isfinite(region.heights_m(window)))
    patches = window_patches(region.grid, window, pixels, side)
    return files.open(region, patches).first_step_with_data()
