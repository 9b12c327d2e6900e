"""From a retention curve to the slope model's Rh = ((Sr − Srh)/(1 − Srh))^n.

At rest on a slope β, the suction at a vertical height z over the water table is z·cos²β. The mean
of θ/θs over the depth D then gives Sr for each Rh. Slope and depth enter only through the suction
at the surface when Rh = 0, D·cos²β, so one table in that variable serves every cell of a site.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from warnsys.arrays import Floats
from warnsys.soil.retention.curve import Retention

# Field capacity, 33 kPa. Gravity drains little beyond it, and roots dry only the top of a soil.
DRAINED_SUCTION_M = 3.365
# The model divides by 1 − Srh, and its sub-step shrinks with it.
SATURATION_RANGE = (0.01, 0.99)
MOST_EXPONENT = 20.0
_SURFACE_SUCTION_RANGE_M = (1e-3, 50.0)
_TABLE_ROWS = 512


@dataclass(frozen=True)
class PowerLaw:
    """Srh and n, and the most by which the power law misses Rh at rest."""

    saturation: Floats
    exponent: Floats
    misfit: Floats


def surface_suction_m(slope_deg: ArrayLike, depth_m: ArrayLike) -> Floats:
    """Return D·cos²β, the suction at the surface at rest over a water table at the base."""
    suction: Floats = np.asarray(depth_m) * np.cos(np.radians(slope_deg)) ** 2
    return suction


def rest_saturation(curve: Retention, surface_m: ArrayLike, ratio: ArrayLike) -> Floats:
    """Return the column's mean Sr at rest, for a `surface_suction_m` and a ratio Rh."""
    surface = np.asarray(surface_m, float)
    empty: Floats = _emptied_m(curve, (1 - np.asarray(ratio, float)) * surface) / surface
    return 1 - (1 - curve.theta_r / curve.theta_s) * empty


def fit_power_law(curve: Retention, surface_m: ArrayLike) -> PowerLaw:
    """Find Srh and n for a few values of `surface_suction_m`. n is a least-squares fit to Rh."""
    surface = np.clip(np.asarray(surface_m, float), *_SURFACE_SUCTION_RANGE_M)
    ratio = np.linspace(0, 1, 51)[1:-1]
    emptied = _emptied_m(curve, surface[..., None] * (1 - ratio))
    log_filled = np.log1p(-emptied / _emptied_m(curve, surface)[..., None])
    # Gauss-Newton for all the values at once, from the straight line through the logarithms.
    exponent = (log_filled * np.log(ratio)).sum(-1) / (log_filled**2).sum(-1)
    for _ in range(30):
        fitted = np.exp(exponent[..., None] * log_filled)
        gradient = fitted * log_filled
        exponent = exponent + (gradient * (ratio - fitted)).sum(-1) / (gradient**2).sum(-1)
    exponent = np.minimum(exponent, MOST_EXPONENT)
    misfit = np.abs(np.exp(exponent[..., None] * log_filled) - ratio).max(-1)
    saturation = np.clip(rest_saturation(curve, surface, 0), *SATURATION_RANGE)
    return PowerLaw(saturation, exponent, misfit)


def power_law_by_cell(
    curve: Retention, slope_deg: ArrayLike, depth_m: ArrayLike
) -> tuple[Floats, Floats]:
    """Return Srh and n for any number of cells, from a table. NaN stays NaN."""
    nodes = np.log(np.geomspace(*_SURFACE_SUCTION_RANGE_M, _TABLE_ROWS))
    law = fit_power_law(curve, np.exp(nodes))
    surface = np.clip(surface_suction_m(slope_deg, depth_m), *_SURFACE_SUCTION_RANGE_M)
    position = (np.log(surface) - nodes[0]) / (nodes[1] - nodes[0])
    # The nodes are evenly spaced, which spares the search that np.interp makes for each cell.
    row = np.fmin(position, _TABLE_ROWS - 2).astype(np.intp)
    position -= row
    saturation, exponent = (
        column[row] + np.diff(column)[row] * position for column in (law.saturation, law.exponent)
    )
    return saturation, exponent


def drained_saturation(curve: Retention) -> float:
    """Return the saturation at field capacity, where the slope model's drying should stop."""
    return float(curve.theta(DRAINED_SUCTION_M)) / curve.theta_s


def _emptied_m(curve: Retention, suction_m: Floats) -> Floats:
    """∫(1 − Se)dψ from 0, summed and interpolated in logarithms so that it holds when tiny."""
    from scipy.integrate import cumulative_trapezoid  # slow to load, and few sites need it

    log_suction = np.linspace(np.log(1e-7), np.log(100.0), 8000)
    suction = np.exp(log_suction)
    empty = -np.expm1(-curve.m * np.log1p((curve.alpha_per_m * suction) ** curve.n))
    head = empty[0] * suction[0] / (curve.n + 1)
    total = head + cumulative_trapezoid(empty * suction, log_suction, initial=0)
    wanted = np.log(np.maximum(suction_m, suction[0]))
    emptied: Floats = np.exp(np.interp(wanted, log_suction, np.log(total + 1e-300)))
    return emptied
