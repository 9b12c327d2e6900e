"""α, n and θr from a record of soil moisture under rain, as in Takeshita (2021).

θs and Ks must be measured apart, since no record can identify all five.
"""

from dataclasses import replace
from functools import lru_cache
from itertools import product

import numpy as np

from warnsys.arrays import Floats
from warnsys.soil.checks import require, require_count
from warnsys.soil.retention.curve import Retention
from warnsys.soil.retention.fitting import CurveFit, check_thetas, fit_curve
from warnsys.soil.seepage.column import node_depths, rigid, simulate
from warnsys.soil.seepage.weather import Weather

LEAST_READINGS = 20
MOST_TIMES = 5000
_CELLS, _TOLERANCE_M = 50, 3e-6


def fit_moisture(
    weather: Weather,
    theta: Floats,
    sensor_m: float,
    thickness_m: float,
    theta_s: float,
    conductivity_m_s: float,
    theta_r: float | None = None,
) -> CurveFit:
    """Fit a retention curve to a sensor's θ at the weather's times, with NaN for a gap.

    The initial θ is fitted too. The search begins at the best two points of a coarse grid.
    """
    seen = np.isfinite(theta)
    require(theta.size <= MOST_TIMES, f"there are over {MOST_TIMES} times", "Give a few storms")
    require_count(int(seen.sum()), LEAST_READINGS, "readings of moisture")
    require(seen[:1], "the first row has no moisture", "Begin where the sensor does")
    check_thetas(np.where(seen, theta, theta[0]), theta_s, theta_r)
    require(sensor_m < thickness_m, "the sensor is under the column", "Give a thicker column")
    remedy = "Give a record with a storm and the days of drying after it"
    require(weather.rain_m.sum() > 0, "no rain falls", remedy)
    require(np.ptp(theta[seen]) > 0.01, "the moisture hardly changes", remedy)

    @lru_cache(maxsize=8)
    def residuals(curve: Retention, shift: float) -> Floats:
        start = float(theta[0]) + shift
        fitted = moisture_record(curve, conductivity_m_s, weather, sensor_m, thickness_m, start)
        return (theta - fitted)[seen]

    lowest = float(theta[seen].min())
    first = Retention(1.0, 2.0, 0.4 * lowest if theta_r is None else theta_r, theta_s)
    grid = [replace(first, alpha_per_m=a, n=n) for a, n in product((1, 3, 9), (1.3, 1.8, 3.0))]
    starts = sorted(grid, key=lambda curve: np.linalg.norm(residuals(curve, 0.0)))[:2]
    fit = fit_curve(residuals, starts, theta_r is None, remedy, simulated=True)
    require(
        fit.rmse < 0.8 * theta[seen].std(),
        "no retention curve makes the column follow the record",
        "Check Ks, θs, the sensor's depth, and that rain and moisture keep one clock",
    )
    return fit


def moisture_record(
    curve: Retention,
    conductivity_m_s: float,
    weather: Weather,
    sensor_m: float,
    thickness_m: float,
    initial_theta: float,
) -> Floats:
    """Simulate θ at the sensor at each time, in a draining column that starts evenly moist."""
    material = rigid(curve, conductivity_m_s)
    depths, suction_m = node_depths(thickness_m, _CELLS), material.suction_at(initial_theta)
    run = simulate(material, depths, suction_m, weather, tolerance_m=_TOLERANCE_M)
    return run.water_at(sensor_m)
