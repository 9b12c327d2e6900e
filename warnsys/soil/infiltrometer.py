"""The single-ring pressure infiltrometer of Reynolds and Elrick, as in Takeshita (2021)."""

from dataclasses import dataclass

import numpy as np

from warnsys.arrays import Floats
from warnsys.soil.checks import require, require_rising, require_times
from warnsys.soil.laboratory import collected
from warnsys.soil.steady import LEAST_READINGS, Progress

# Compacted clay; unstructured fine soil; most soils; coarse sand and soil with large cracks.
ALPHA_STAR_PER_M = {"compacted": 1.0, "fine": 4.0, "most": 12.0, "coarse": 36.0}
# A rise of this share of the record's range is a refill, and a level under the second is no pond.
_REFILL, _EMPTY = 0.25, 0.02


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
        return np.pi * self.radius_m**2

    @property
    def shape_factor(self) -> float:
        """G = 0.316·d/a + 0.184 (7)."""
        return 0.316 * self.depth_m / self.radius_m + 0.184

    def conductivity_m_s(self, flow_m3_s: float, head_m: float) -> float:
        """Kfs = α*·G·Q/(a·α*·H + a + G·α*·π·a²) (6)."""
        return flow_m3_s * self.shape_factor / (self.radius_m * (head_m + self.added_head_m))

    @property
    def added_head_m(self) -> float:
        """What suction and gravity add to the head in the ring."""
        return 1 / self.alpha_star_per_m + self.shape_factor * np.pi * self.radius_m


def constant_head(ring: Ring, time_s: Floats, volume_m3: Floats, head_m: float) -> Progress:
    return collected(time_s, volume_m3, ring.conductivity_m_s(1.0, head_m))


def falling_head(ring: Ring, time_s: Floats, level_m: Floats) -> Progress:
    """(6) with Q = −A′·dH/dt, summed over the fall. A′ is the ring's area less the logger's."""
    require_times(time_s, LEAST_READINGS)
    remedy = "Give the depth of water over the ground in the ring, which falls"
    require(level_m >= 0, "the level is under the ground", remedy)
    require(level_m < 2, "the level is over 2 m", "Check its unit, and take off the air's pressure")
    require_rising(-level_m, "the level moves the wrong way", remedy)
    head_m = level_m + ring.added_head_m
    beside_m = np.minimum(level_m, ring.logger_height_m) + ring.added_head_m
    swept = ring.area_m2 * np.log(head_m[0] / head_m)
    swept -= ring.logger_area_m2 * np.log(beside_m[0] / beside_m)
    return Progress(time_s, swept * ring.shape_factor / ring.radius_m, 1 / head_m)


def falls(level_m: Floats) -> list[slice]:
    """The runs of a log in which the ring is filled again and again, each from top to bottom.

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
