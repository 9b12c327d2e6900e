"""Tests under the water table: auger hole, piezometer, tube and wells, after Yamamoto (1970).

`head_m` is how far the water in the hole stands from the water table.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import cumulative_trapezoid
from scipy.special import k0e, k1e

from warnsys.arrays import Floats
from warnsys.soil.checks import require, require_count
from warnsys.soil.estimates import Estimate, fit_polynomial
from warnsys.soil.permeability.conductivity import TimedTest, count_recovery, from_decaying_head

_SERIES_TERMS = 2000
# Spangler's E over the radius, by depth over diameter: the mean of each row of table 5.2.1.
_TUBE_DEPTHS = (1, 2, 3, 4, 6, 8, 10, 15, 25, 40, 60, 100)
_TUBE_FACTORS = (5.196, 5.174, 5.156, 5.146, 5.079, 5.021, 4.951, 4.819, 4.472, 4.106, 3.8, 3.0)


def auger_shape(radius_ratio: float, level_ratio: ArrayLike) -> Floats:
    """Return the shape factor S of an auger hole, from r/d and h/d.

    S = Σ ±cos(jπh/2d)·K₁(jπr/2d)/(j²·K₀(jπr/2d)) over odd j (5.2.4). It is exact for a hole that
    ends on an impermeable layer.
    """
    odd = np.arange(1, 2 * _SERIES_TERMS, 2)
    angle = odd * np.pi / 2
    terms = k1e(angle * radius_ratio) / k0e(angle * radius_ratio) / odd**2
    shape: Floats = np.sin(np.multiply.outer(1 - np.asarray(level_ratio, float), angle)) @ terms
    return shape


def auger_hole(
    time_s: Floats, head_m: Floats, radius_m: float, depth_m: float, anisotropy: float = 1.0
) -> TimedTest:
    """Reduce the refilling of a hole that is d deep under the water table.

    k = π²·r/(16·S·d)·dh/dt (5.2.3). With `anisotropy` κ = kh/kv this gives kh = √κ·(S/S′)·k, S′
    being S at r/(d·√κ) (5.3.10).
    """
    count = count_recovery(time_s, head_m)
    require(head_m <= depth_m * (1 + 1e-9), "the level is under the hole's bottom", "Check both")
    require(radius_m < depth_m, "the hole is wider than it is deep", "Check the radius and depth")
    logs = np.log(head_m[:count] / depth_m)
    grid = np.linspace(logs.min(), 0, 400)
    ratio = radius_m / depth_m / np.sqrt(anisotropy)
    per_head = np.pi**2 / 16 * ratio * anisotropy / auger_shape(ratio, 1 - np.exp(grid))
    total = cumulative_trapezoid(per_head * depth_m * np.exp(grid), grid, initial=0)
    left = np.interp(logs, grid, total)
    return TimedTest(time_s[:count], left[0] - left, np.interp(logs, grid, per_head))


def piezometer_shape_m(radius_m: float, length_m: float) -> float:
    """Return a piezometer's shape factor A = 2πL/asinh(L/2r), for an open length L."""
    return float(2 * np.pi * length_m / np.arcsinh(length_m / (2 * radius_m)))


def tube_shape_m(radius_m: float, depth_m: float) -> float:
    """Return Spangler's E for a tube whose open bottom is `depth_m` under the water table."""
    diameters = depth_m / (2 * radius_m)
    require(
        _TUBE_DEPTHS[0] <= diameters <= _TUBE_DEPTHS[-1],
        f"the tube ends {diameters:.3g} diameters under the water table",
        "The shape factor is known from 1 to 100",
    )
    return radius_m * float(np.interp(diameters, _TUBE_DEPTHS, _TUBE_FACTORS))


def standpipe(time_s: Floats, head_m: Floats, pipe_radius_m: float, shape_m: float) -> TimedTest:
    """Reduce the recovery of a piezometer or a tube: k = πr²/(A·t)·ln(η₀/η) (5.2.5)."""
    return from_decaying_head(time_s, head_m, np.pi * pipe_radius_m**2 / shape_m)


def deep_well(flow_m3_s: float, distance_m: Floats, height_m: Floats) -> tuple[Floats, Floats]:
    """Return points on a line of slope 1/k, for a well down to the impermeable base.

    They are z² against (Q/π)·ln x (5.2.1), with z the steady water table over the base at a
    distance x from the well.
    """
    require(distance_m > 0, "the distance is not above zero", "Measure from the pumped well")
    require(height_m > 0, "the water table is under the base", "Check the aquifer's thickness")
    require_count(np.unique(distance_m).size, 2, "observation wells")
    return flow_m3_s / np.pi * np.log(distance_m), height_m**2


def shallow_well(
    distance_m: float, flow_m3_s: Floats, gradient: Floats, drawdown_m: Floats
) -> tuple[Floats, Floats]:
    """Return points on a line of slope 1/k, for a well that ends above the base.

    They are −s against Q/(2πx·I) (5.2.2). Each steady rate Q gives a gradient I and a drawdown s at
    the distance x.
    """
    require((flow_m3_s > 0) & (gradient > 0), "the flow or gradient is not above zero", "Mend it")
    require_count(np.unique(flow_m3_s).size, 2, "pumping rates")
    return flow_m3_s / (2 * np.pi * distance_m * gradient), -drawdown_m


def well_conductivity_m_s(x: Floats, y: Floats) -> Estimate | float:
    """Fit k to the points of either well. Two points give no uncertainty."""
    require(
        np.cov(x, y)[0, 1] > 1e-12 * np.abs(x).max() * np.abs(y).max(),
        "the level moves the wrong way",
        "Drawdown must shrink with distance, and the gradient must grow faster than the flow",
    )
    if x.size == 2:
        return float((x[1] - x[0]) / (y[1] - y[0]))
    slope = fit_polynomial(x, y)[1]
    require(slope.low > 0, "the readings scatter too much to bound k", "Add readings")
    error = slope.standard_error / slope.value**2
    return Estimate(1 / slope.value, error, 1 / slope.high, 1 / slope.low)
