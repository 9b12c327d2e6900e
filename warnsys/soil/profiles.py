"""The instantaneous profile method: K(θ) from a soil that drains under a cover."""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid

from warnsys.arrays import Floats
from warnsys.soil.checks import require, require_count
from warnsys.soil.estimates import Estimate, polynomial

# Tensiometers cannot resolve a weaker gradient, and dividing by it would give any K at all.
LEAST_GRADIENT = 0.1


@dataclass(frozen=True, eq=False)
class Conductivities:
    """A point for each pair of neighbouring depths and times. `dropped` gave no usable one."""

    depth_m: Floats
    time_s: Floats
    theta: Floats
    conductivity_m_s: Floats
    dropped: int

    def exponential_law(self, theta: float) -> tuple[Estimate, Estimate]:
        """K at a θ, and the slope, of the line through ln K against θ."""
        level, slope = polynomial(self.theta - theta, np.log(self.conductivity_m_s))
        return level.exponential(), slope


def instantaneous_profile(
    time_s: Floats, depth_m: Floats, theta: Floats, suction_m: Floats
) -> Conductivities:
    """K = −(∂/∂t ∫θ dz)/(∂ψ/∂z + 1), with z down from a surface that passes no water.

    The readings come in any order, one for each depth and time. The top sensor's θ stands for the
    soil above it.
    """
    require((theta >= 0) & (theta <= 1), "θ is no fraction", 'Name per cent "theta_percent"')
    require(depth_m >= 0, "the depth is negative", "Measure down from the surface")
    times, depths, (water, suction) = _gridded(time_s, depth_m, theta, suction_m)
    planes = _middles(depths)
    stored = water[:, :1] * depths[0] + cumulative_trapezoid(water, depths, initial=0)
    above = stored[:, :-1] + np.diff(depths) * (3 * water[:, :-1] + water[:, 1:]) / 8
    flow = -np.diff(above, axis=0) / np.diff(times)[:, None]
    gradient = _middles(np.diff(suction) / np.diff(depths) + 1)
    usable = (np.abs(gradient) >= LEAST_GRADIENT) & (flow * gradient > 0)
    require(
        usable.sum() >= max(3, usable.size / 4),
        f"water moves along a clear gradient in only {usable.sum()} of {usable.size} places",
        "Cover the surface, give suction as a positive number, and read while the soil drains",
    )
    row, column = np.nonzero(usable)
    middle_theta = _middles(_middles(water).T).T
    conductivity = flow[usable] / gradient[usable]
    dropped = usable.size - row.size
    return Conductivities(
        planes[column], _middles(times)[row], middle_theta[usable], conductivity, dropped
    )


def _gridded(time_s: Floats, depth_m: Floats, *values: Floats) -> tuple[Floats, Floats, Floats]:
    times, row = np.unique(time_s, return_inverse=True)
    depths, column = np.unique(depth_m, return_inverse=True)
    require_count(times.size, 2, "times")
    require_count(depths.size, 2, "depths")
    remedy = "Give each depth once at each time"
    _, first = np.unique(row * depths.size + column, return_index=True)
    require(np.isin(np.arange(row.size), first), "this depth and time is repeated", remedy)
    require(np.bincount(row)[row] == depths.size, "this time lacks a depth", remedy)
    return times, depths, np.array(values)[:, first].reshape(-1, times.size, depths.size)


def _middles(values: Floats) -> Floats:
    return (values[1:] + values[:-1]) / 2
