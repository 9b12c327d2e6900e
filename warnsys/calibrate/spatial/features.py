"""The shapes of the terrain that soil depth and cohesion may follow."""

import numpy as np
from scipy import ndimage, signal

from warnsys.arrays import Bools, Floats, Floats32
from warnsys.site.ground import Ground
from warnsys.terrain.grid import Grid

SCALES_M = (15, 50, 150, 500)  # from a hollow to a whole valley side
MOST_DEVIATIONS = 2.5


def terrain_features(
    ground: Ground, mapped: Bools, *, squares: bool = True
) -> tuple[list[str], Floats32]:
    """Return the features' names, and their values as (cell, feature).

    Values are in standard deviations over the `mapped` cells. They level off at the range seen
    there, so nothing is extrapolated to other ground. With `squares` each also comes squared, which
    lets the soil be weakest at a middling value.
    """
    shapes = _shapes(ground)
    names = [*shapes, *(f"{name}, squared" for name in shapes if squares)]
    values = np.empty((ground.terrain.n_cells, len(names)), np.float32)
    for column, shape in enumerate(shapes.values()):
        plain = _standardised(shape, mapped)
        values[:, column] = plain
        if squares:
            values[:, column + len(shapes)] = (plain**2 - np.mean(plain[mapped] ** 2)) / 2
    return names, values


def _standardised(values: Floats, mapped: Bools) -> Floats:
    seen = values[mapped]
    # On a plane, what varies is only rounding.
    spread = max(float(seen.std()), 1e-3)
    within = (np.clip(values, seen.min(), seen.max()) - seen.mean()) / spread
    return np.asarray(MOST_DEVIATIONS * np.tanh(within / MOST_DEVIATIONS))


def _shapes(ground: Ground) -> dict[str, Floats]:
    terrain, grid = ground.terrain, ground.grid
    heights_m = ground.heights_m.astype(np.float64)
    slope_deg = terrain.to_grid(terrain.slope_deg).astype(np.float64)
    log_area = terrain.to_grid(np.log(terrain.contributing_area_m2())).astype(np.float64)
    rasters = {"slope": slope_deg, "height": heights_m}
    rasters["contributing area"] = _smoothed(log_area, grid, SCALES_M[0] / 2)
    for scale_m in SCALES_M:
        surface_m = _smoothed(heights_m, grid, scale_m)
        rasters[f"relief at {scale_m} m"] = heights_m - surface_m
        rasters[f"mean slope at {scale_m} m"] = _smoothed(slope_deg, grid, scale_m)
        east, north = _gradient(surface_m, grid)
        steepness = np.sqrt(east**2 + north**2 + 0.01)
        east, north = east / steepness, north / steepness
        rasters[f"facing east at {scale_m} m"] = -east
        rasters[f"facing north at {scale_m} m"] = -north
        hollow = _gradient(east, grid)[0] + _gradient(north, grid)[1]
        rasters[f"plan curvature at {scale_m} m"] = hollow * scale_m
    return {name: terrain.from_grid(raster) for name, raster in rasters.items()}


def _gradient(raster: Floats, grid: Grid) -> tuple[Floats, Floats]:
    """Return the rise to the east and to the north, per metre."""
    east, south = (ndimage.correlate1d(raster, [-0.5, 0, 0.5], a, mode="nearest") for a in (1, 0))
    return east / grid.cell_x_m, -south / grid.cell_y_m


def _smoothed(raster: Floats, grid: Grid, scale_m: float) -> Floats:
    """Take a Gaussian mean of the valid pixels, which reaches a little way into nodata."""
    valid = np.isfinite(raster)
    total, weight = np.where(valid, raster, 0), valid.astype(np.float64)
    for axis, cell_m in enumerate((grid.cell_y_m, grid.cell_x_m)):
        sigma = max(scale_m / cell_m, 0.6)
        bell = signal.windows.gaussian(2 * round(3 * sigma) + 1, sigma)
        bell = np.expand_dims(bell / bell.sum(), 1 - axis)
        # By FFT, as on a fine DEM the widest bell spans thousands of pixels.
        total, weight = (signal.fftconvolve(one, bell, "same", axis) for one in (total, weight))
    return np.asarray(total / np.maximum(weight, 1e-9))
