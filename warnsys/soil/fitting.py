"""van Genuchten's curve fitted to measured water contents, by least squares."""

from dataclasses import replace

import numpy as np
from scipy.optimize import brentq, isotonic_regression

from warnsys.arrays import Floats
from warnsys.soil.checks import require, require_count
from warnsys.soil.retention import LEAST_N, MOST_N, Model, Retention
from warnsys.soil.search import LEAST_N_EXCESS, THETA_SLACK, CurveFit, fit_curve

OVEN_DRY_SUCTION_M = 1e5
# About the best falling line of any shape, as a share of the range of θ.
_MOST_SCATTER = 0.15


def fit_retention(
    suction_m: Floats,
    theta: Floats,
    theta_s: float,
    theta_r: float | None = None,
    model: Model = "mualem",
) -> CurveFit:
    """Fit α and n, and θr unless it is given."""
    require(suction_m >= 0, "the suction is negative", "Give suction as a positive number")
    require(suction_m <= OVEN_DRY_SUCTION_M, "the suction is past oven-dry", "Check its unit")
    check_thetas(theta, theta_s, theta_r)
    free = theta_r is None
    require_count(np.unique(suction_m[suction_m > 0]).size, 4 + free, "suctions above zero")
    require(
        np.ptp(theta) > 0.01 and np.cov(np.log(suction_m + 1e-3), theta)[0, 1] < 0,
        "the water content does not fall as the suction rises",
        "Check that the columns are not swapped, and that the suctions drain the soil",
    )
    ordered = theta[np.lexsort((-theta, suction_m))]
    require(
        np.std(ordered - isotonic_regression(ordered, increasing=False).x)
        < _MOST_SCATTER * np.ptp(theta),
        "the points do not lie on one falling curve",
        "Check that the suctions are all in one unit, and from one soil",
    )
    lowest = float(theta.min())
    starts = [
        start_curve(suction_m, theta, theta_s, residual, model)
        for residual in ((0.9 * lowest, 0.3 * lowest) if theta_r is None else (theta_r,))
    ]
    starts.append(replace(starts[-1], n=LEAST_N[model] + 0.4))
    remedy = "Add points where the curve falls most steeply, and check the unit of suction"
    return fit_curve(lambda curve, _: theta - curve.theta(suction_m), starts, free, remedy)


def check_thetas(theta: Floats, theta_s: float, theta_r: float | None) -> None:
    fraction = "Give a fraction of the volume, such as 0.35"
    require(0 < theta_s < 1, f"θs is {theta_s:g}", fraction)
    require(
        (theta >= 0) & (theta <= 1),
        "the water content is no fraction from 0 to 1",
        'Give per cent of the volume in a column named "theta_percent", in every row',
    )
    require(theta <= theta_s + THETA_SLACK, f"θ is well over θs = {theta_s:g}", "Check both")
    if theta_r is not None:
        require(0 <= theta_r < theta_s, f"θr is {theta_r:g}", f"{fraction}, under θs")
        require(theta >= theta_r - THETA_SLACK, f"θ is well under θr = {theta_r:g}", "Check both")


def start_curve(
    suction_m: Floats, theta: Floats, theta_s: float, theta_r: float, model: Model
) -> Retention:
    """Start values from the points on either side of the curve's middle."""
    suctions, group = np.unique(suction_m[suction_m > 0], return_inverse=True)
    means = np.bincount(group, theta[suction_m > 0]) / np.bincount(group)
    saturation, logs = (means - theta_r) / (theta_s - theta_r), np.log10(suctions)
    after = int(np.clip(np.count_nonzero(saturation > 0.5), 1, logs.size - 1))
    slope = max((saturation[after - 1] - saturation[after]) / (logs[after] - logs[after - 1]), 0.05)
    middle = logs[after - 1] + np.clip((saturation[after - 1] - 0.5) / slope, -2, 2)
    return Retention(*from_middle(slope, 10**middle, model), theta_r, theta_s, model)


def from_middle(slope: float, suction_m: float, model: Model = "mualem") -> tuple[float, float]:
    """α and n of the curve that passes Se = ½ at a suction, with |dSe/d log₁₀ψ| = `slope`.

    There the slope is ½·ln 10·m·n·(1 − 2^(−1/m)), and α·ψ = (2^(1/m) − 1)^(1/n).
    """
    least = LEAST_N[model]

    def slope_of(n: float) -> float:
        return float(0.5 * np.log(10) * (n - least) * (1 - 2 ** (-n / (n - least))))

    low = least + 2 * LEAST_N_EXCESS
    wanted = np.clip(slope, slope_of(low), slope_of(MOST_N))
    n = float(brentq(lambda n: slope_of(n) - wanted, low, MOST_N))
    return (2 ** (n / (n - least)) - 1) ** (1 / n) / suction_m, n
