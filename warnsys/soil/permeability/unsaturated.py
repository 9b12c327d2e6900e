"""Field tests above the water table: the pressure infiltrometer and the instantaneous profile.

The infiltrometer is Reynolds and Elrick's single ring, with the equation numbers of Takeshita
(2021). The profile gives K(θ) from a soil that drains under a cover.
"""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid

from warnsys.arrays import Floats
from warnsys.soil.checks import require, require_count, require_rising, require_times
from warnsys.soil.estimates import Estimate, fit_polynomial
from warnsys.soil.permeability.conductivity import LEAST_READINGS, TimedTest, from_volumes

# Compacted clay; unstructured fine soil; most soils; coarse sand and soil with large cracks.
ALPHA_STAR_PER_M = {"compacted": 1.0, "fine": 4.0, "most": 12.0, "coarse": 36.0}
# A rise of this share of the record's range is a refill, and a level under the second is no pond.
_REFILL, _EMPTY = 0.25, 0.02
# Tensiometers cannot resolve a weaker gradient, and dividing by it would give any K at all.
LEAST_GRADIENT = 0.1


@dataclass(frozen=True)
class Ring:
    """A ring driven `depth_m` into the soil. A logger may stand in it, on the ground."""

    radius_m: float
    depth_m: float
    alpha_star_per_m: float = ALPHA_STAR_PER_M["most"]
    logger_area_m2: float = 0.0
    logger_height_m: float = np.inf

    def __post_init__(self) -> None:
        require(self.logger_area_m2 < self.area_m2, "the logger fills the ring", "Check the sizes")

    @property
    def area_m2(self) -> float:
        """The ring's inner area, with any logger's included."""
        return np.pi * self.radius_m**2

    @property
    def shape_factor(self) -> float:
        """The shape factor G = 0.316·d/a + 0.184 (7), for a depth d and a radius a."""
        return 0.316 * self.depth_m / self.radius_m + 0.184

    def conductivity_m_s(self, flow_m3_s: float, head_m: float) -> float:
        """Return Kfs = α*·G·Q/(a·α*·H + a + G·α*·π·a²) (6), for a steady flow Q."""
        return flow_m3_s * self.shape_factor / (self.radius_m * (head_m + self.added_head_m))

    @property
    def added_head_m(self) -> float:
        """What suction and gravity add to the head in the ring."""
        return 1 / self.alpha_star_per_m + self.shape_factor * np.pi * self.radius_m


def constant_head(ring: Ring, time_s: Floats, volume_m3: Floats, head_m: float) -> TimedTest:
    """Reduce the volumes that enter the soil while the head in the ring is held, by (6)."""
    return from_volumes(time_s, volume_m3, ring.conductivity_m_s(1.0, head_m))


def falling_head(ring: Ring, time_s: Floats, level_m: Floats) -> TimedTest:
    """Reduce one fall of the level in the ring, by summing (6) with Q = −A′·dH/dt.

    A′ is the ring's area less the logger's.
    """
    require_times(time_s, LEAST_READINGS)
    remedy = "Give the depth of water over the ground in the ring, which falls"
    require(level_m >= 0, "the level is under the ground", remedy)
    require(level_m < 2, "the level is over 2 m", "Check its unit, and take off the air's pressure")
    require_rising(-level_m, "the level moves the wrong way", remedy)
    head_m = level_m + ring.added_head_m
    beside_m = np.minimum(level_m, ring.logger_height_m) + ring.added_head_m
    swept = ring.area_m2 * np.log(head_m[0] / head_m)
    swept -= ring.logger_area_m2 * np.log(beside_m[0] / beside_m)
    return TimedTest(time_s, swept * ring.shape_factor / ring.radius_m, 1 / head_m)


def split_fills(level_m: Floats) -> list[slice]:
    """Cut the log of a ring that is filled again and again into runs from top to bottom.

    A run ends before the ring is empty. With no fall to be found, the whole log is the run.
    """
    refill_m = _REFILL * np.ptp(level_m)
    runs, top, bottom = [], 0, 0
    for i, level in enumerate([*level_m.tolist(), np.inf]):
        if level - level_m[bottom] > refill_m and level_m[top] - level_m[bottom] > refill_m:
            wet = level_m[top : bottom + 1] > _EMPTY * level_m[top]
            runs.append(slice(top, top + int(np.argmin(np.append(wet, False)))))
            top = bottom = i
        elif i < level_m.size and level >= level_m[top]:
            top = bottom = i
        elif i < level_m.size and level < level_m[bottom]:
            bottom = i
        if top == level_m.size:
            break
    return runs or [slice(0, level_m.size)]


@dataclass(frozen=True, eq=False)
class Conductivities:
    """K and θ at a point between each pair of neighbouring depths and times.

    `dropped` counts the pairs that gave no usable point.
    """

    depth_m: Floats
    time_s: Floats
    theta: Floats
    conductivity_m_s: Floats
    dropped: int

    def exponential_law(self, theta: float) -> tuple[Estimate, Estimate]:
        """Fit a line to ln K against θ, and return its K at `theta` and its slope."""
        level, slope = fit_polynomial(self.theta - theta, np.log(self.conductivity_m_s))
        return level.exponential(), slope


def instantaneous_profile(
    time_s: Floats, depth_m: Floats, theta: Floats, suction_m: Floats
) -> Conductivities:
    """Find K(θ) from profiles of moisture and suction in a covered soil.

    K = −(∂/∂t ∫θ dz)/(∂ψ/∂z + 1), with z down from a surface that passes no water.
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
