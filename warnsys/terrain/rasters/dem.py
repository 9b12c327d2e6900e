"""A DEM as people have it, made into checked heights in metres on a north-up grid in metres."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from affine import Affine
from pyproj import CRS
from rasterio.enums import Resampling
from scipy.ndimage import minimum_filter, uniform_filter

from warnsys.terrain.grid import Grid
from warnsys.terrain.rasters.crs import crs_name, horizontal, outline, same_crs, unit_m
from warnsys.terrain.rasters.finding import blaming, files_of, find_tiles, notes_of
from warnsys.terrain.rasters.gridding import (
    Bounds,
    Remarks,
    bounds_in,
    cell_sides_m,
    choose_crs,
    choose_grid,
    georeference,
    height_unit_m,
    tile_in_metres,
)
from warnsys.terrain.rasters.mosaic import Mosaic, Part, join, shape_of
from warnsys.terrain.rasters.opening import MOST_CELLS, refuse_beyond
from warnsys.terrain.rasters.plausibility import (
    check_agreement,
    check_heights,
    warn_of_flats,
    without_companions,
)
from warnsys.terrain.rasters.tiles import Raster, Tile
from warnsys.warning_text import Translated, warning

SMOOTHING_WIDTHS = (65, 33, 33, 17, 17, 9, 9, 9, 5, 5, 5, 3, 3, 3)  # in cells


@dataclass(frozen=True, eq=False)
class Dem:
    """The heights of a site, with their grid and an account of how they were read."""

    heights_m: Raster  # NaN for nodata; float64 only if the file is
    grid: Grid
    notes: list[str]  # what was done
    warnings: list[Translated]  # what the user must know
    files: list[Path]  # every file read, sidecars too
    source_crs: CRS | None  # the file's own, which differs from the grid's if it was projected


@dataclass(frozen=True, eq=False)
class OpenDem:
    """A DEM of which only the headers have been read."""

    grid: Grid
    tiles: list[Tile]
    mosaics: list[Mosaic]
    remarks: Remarks
    source_crs: CRS | None

    def heights_m(self, part: Part | None = None) -> Raster:
        """Read the heights of the whole grid, or the very same for a part of it."""
        shape = shape_of(part) if part else self.grid.shape
        heights_m = np.full(shape, np.nan, self.tiles[0].dtype)
        for mosaic in self.mosaics:
            mosaic.paint(heights_m, self.grid, Resampling.cubic, part)
        return heights_m


def read_dem(
    paths: Path | str | Iterable[Path | str],
    *,
    crs: CRS | str | None = None,
    clip: Bounds | None = None,
    cell_m: float | None = None,
    height_unit: str | None = None,
    nodata: float | None = None,
    smooth_m: float | None = None,
) -> Dem:
    """Read files, folders and zips of tiles as one DEM. The options are the keys of [terrain].

    A DEM that is north-up and in metres keeps its grid and its heights exactly.
    """
    files = [Path(paths)] if isinstance(paths, Path | str) else [Path(path) for path in paths]
    dem = open_dem(files, crs=crs, clip=clip, cell_m=cell_m, height_unit=height_unit, nodata=nodata)
    grid, remarks = dem.grid, dem.remarks
    with blaming(files[0]):
        remedy = "Set clip or a larger cell_m under [terrain], and check that its tiles adjoin"
        refuse_beyond(None, grid.rows * grid.columns, MOST_CELLS, "cells", remedy)
        heights_m = dem.heights_m()
        check_heights(heights_m, grid, remarks)
    if smooth_m is None:
        warn_of_flats(heights_m, remarks)
    else:
        smooth(heights_m, smooth_m)
        remarks.note(f"The DEM was smoothed, moving no height by more than {smooth_m:g} m.")
    notes = remarks.notes + notes_of(dem.tiles)
    return Dem(heights_m, grid, notes, remarks.warnings, files_of(dem.tiles), dem.source_crs)


def open_dem(
    files: Sequence[Path],
    *,
    crs: CRS | str | None = None,
    clip: Bounds | None = None,
    cell_m: float | None = None,
    height_unit: str | None = None,
    nodata: float | None = None,
) -> OpenDem:
    """Choose the grid that `read_dem` gives, of any size, without reading its heights whole."""
    remarks, given_crs = Remarks(), None if crs is None else CRS.from_user_input(crs)
    with blaming(files[0]):
        found = without_companions(find_tiles(files, nodata), remarks)
        found = [georeference(tile, given_crs, cell_m, remarks) for tile in found]
        found = _finest_first(_sharing_crs(found, remarks))
        units_m = [height_unit_m(tile, height_unit, remarks) for tile in found]
        tiles = [tile_in_metres(*pair, remarks) for pair in zip(found, units_m, strict=True)]
        check_agreement(tiles, files, remarks)
        grid_crs = choose_crs(tiles)
        bounds = clip and _clip_bounds(clip, found[0], tiles[0], grid_crs)
        grid = choose_grid(tiles, grid_crs, cell_m, bounds)
        mosaics = join(tiles)
        _describe(mosaics, grid, clip is not None, remarks)
    return OpenDem(grid, tiles, mosaics, remarks, horizontal(found[0].crs))


def smooth(heights_m: Raster, most_m: float) -> None:
    """Turn terraces into slopes in place, by ever narrower means held within `most_m`."""
    known = np.isfinite(heights_m)
    given_m = np.where(known, heights_m, 0)
    heights_m[:] = given_m
    for width in SMOOTHING_WIDTHS:
        # A mean over less than the whole window would tilt a plane, so the rim is left to the
        # narrower ones.
        whole = minimum_filter(known, width, mode="constant")
        change_m = uniform_filter(heights_m, width)
        change_m -= given_m
        np.clip(change_m, -most_m, most_m, out=change_m)
        np.add(given_m, change_m, out=heights_m, where=whole)
    heights_m[~known] = np.nan


def _sharing_crs(tiles: list[Tile], remarks: Remarks) -> list[Tile]:
    known = next((tile.crs for tile in tiles if horizontal(tile.crs)), None)
    if known is None:
        remarks.warn(warning("no_crs"))
        return tiles
    if not all(horizontal(tile.crs) for tile in tiles):
        remarks.note("Tiles with no CRS were taken to be in that of the others.")
    return [tile if horizontal(tile.crs) else replace(tile, crs=known) for tile in tiles]


def _finest_first(tiles: list[Tile]) -> list[Tile]:
    """Tiles whose cells are within a fifth of the finest keep the order in which they came."""
    if len(tiles) == 1:
        return tiles
    sides_m = [
        math.sqrt(math.prod(cell_sides_m(t, on_ground=bool(horizontal(t.crs))))) for t in tiles
    ]
    finest_m = max(min(sides_m), 1e-9)
    ranks = [int(math.log(max(side_m / finest_m, 1), 1.2)) for side_m in sides_m]
    return [tiles[index] for index in np.argsort(ranks, kind="stable")]


def _clip_bounds(clip: Bounds, found: Tile, tile: Tile, grid_crs: CRS | None) -> Bounds:
    west, south, east, north = (edge * unit_m(found.crs) for edge in clip)
    box = Affine(east - west, 0, west, 0, south - north, north)
    return bounds_in(grid_crs, tile.crs, *outline(box, (1, 1)))


def _describe(mosaics: Sequence[Mosaic], grid: Grid, clipped: bool, remarks: Remarks) -> None:
    first, count = mosaics[0].first, sum(len(mosaic.placed) for mosaic in mosaics)
    if count > 1:
        rest = ", and those on other grids fill the gaps of the finest" if mosaics[1:] else ""
        remarks.note(f"{count} tiles were joined{rest}.")
    cells = f"cells of {grid.cell_x_m:g} m"
    if first.crs and grid.crs and not same_crs(first.crs, grid.crs):
        names = crs_name(first.crs), crs_name(grid.crs)
        remarks.note(f"The DEM was projected from {names[0]} to {names[1]}, in {cells}.")
    elif not mosaics[0].lines_up_with(grid):
        turned = "" if first.transform.is_rectilinear else "is rotated, and "
        remarks.note(f"The DEM {turned}was resampled to north-up {cells}.")
    elif first.transform.a <= 0 or first.transform.e >= 0:
        remarks.note("The DEM was turned so that north is up.")
    if clipped:
        remarks.note(f"The DEM was clipped to {grid.columns} × {grid.rows} cells.")
