"""Signs that a DEM's values are not what they should be, and the cure for terraces."""

import math

import numpy as np
from scipy.ndimage import minimum_filter, uniform_filter

from warnsys.errors import InputError
from warnsys.terrain.grid import Grid
from warnsys.terrain.rasters.tiles import Raster
from warnsys.terrain.rasters.units import Remarks

LOWEST_M, HIGHEST_M = -11_000, 9_000
SAMPLED_CELLS = 1_000_000
STEEPEST_MEDIAN_DEG = 60
FLAT_SHARE = 0.05
CLIFF_M = 100
SMOOTHING_WIDTHS = (65, 33, 33, 17, 17, 9, 9, 9, 5, 5, 5, 3, 3, 3)  # in cells


def check_heights(heights_m: Raster, grid: Grid, remarks: Remarks) -> None:
    low_m, high_m = np.fmin.reduce(heights_m, axis=None), np.fmax.reduce(heights_m, axis=None)
    if np.isnan(low_m):
        raise InputError(None, "the DEM holds only nodata", "Check its extent and nodata value")
    if low_m < LOWEST_M or high_m > HIGHEST_M:
        cause = f"its heights run from {low_m:.7g} to {high_m:.7g} m, which no ground does"
        raise InputError(None, cause, "Set height_unit or nodata under [terrain]")
    here, east, south = _neighbours(heights_m)
    rise = np.hypot((east - here) / grid.cell_x_m, (south - here) / grid.cell_y_m)
    if rise.size and (slope_deg := math.degrees(math.atan(np.median(rise)))) > STEEPEST_MEDIAN_DEG:
        remarks.warn(
            f"Half of the DEM is steeper than {slope_deg:.0f}°. Check its CRS, and set height_unit"
            " under [terrain] if its heights are not in metres."
        )
    beside_zero = (here == 0) != (east == 0)
    if beside_zero.any() and np.median(np.abs(east - here)[beside_zero]) > CLIFF_M:
        remarks.warn(
            "The DEM falls in cliffs to cells of exactly 0 m. If those stand for no height, set"
            " nodata = 0 under [terrain]."
        )


def warn_of_flats(heights_m: Raster, remarks: Remarks) -> None:
    here, east, south = _neighbours(heights_m)
    flat = np.maximum(np.abs(east - here), np.abs(south - here)) < 1e-4
    if flat.size and flat.mean() > FLAT_SHARE:
        remarks.warn(
            f"About {flat.mean():.0%} of the DEM is level, and water goes no further"
            " there. If its heights are rounded, set smooth_m under [terrain] to half their step."
        )


def _neighbours(heights_m: Raster) -> tuple[Raster, Raster, Raster]:
    """An even sample of the cells, with the cell to the east and to the south of each."""
    rows = slice(None, None, math.ceil(heights_m.size / SAMPLED_CELLS))
    here, east, south = (
        heights_m[:-1, :-1][rows],
        heights_m[:-1, 1:][rows],
        heights_m[1:, :-1][rows],
    )
    known = np.isfinite(here + east + south)
    return here[known], east[known], south[known]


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
