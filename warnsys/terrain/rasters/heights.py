"""Signs that a DEM's values are not what they should be."""

import numpy as np

from warnsys.errors import InputError
from warnsys.terrain.grid import Grid
from warnsys.terrain.rasters.tiles import Raster
from warnsys.terrain.rasters.units import Remarks

LOWEST_M, HIGHEST_M = -11_000, 9_000


def check_heights(heights_m: Raster, grid: Grid, unit_m: float, remarks: Remarks) -> None:
    low_m, high_m = np.fmin.reduce(heights_m, axis=None), np.fmax.reduce(heights_m, axis=None)
    if np.isnan(low_m):
        raise InputError(None, "the DEM holds only nodata", "Check its extent and nodata value")
    if low_m < LOWEST_M or high_m > HIGHEST_M:
        cause = f"its heights run from {low_m:.7g} to {high_m:.7g} m, which no ground does"
        raise InputError(None, cause, "Set height_unit or nodata under [terrain]")
