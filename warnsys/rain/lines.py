"""Threshold lines over the rain indices. Each gives a ratio that is 1 on the line."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from warnsys.arrays import Floats
from warnsys.times import HOUR_S

# From 40 minutes up none is over 1.25 times the last, so a storm between two is little underrated.
_DURATIONS_H = (
    *(minutes / 60 for minutes in (10, 20, 30, 40, 50, 60, 70, 80, 100, 120, 150, 180, 210)),
    *(4, 5, 6, 7, 8, 10, 12, 15, 18, 21, 24, 30, 36, 42, 48, 60),
    *(24 * days for days in (3, 3.5, 4, 5, 6, 7, 8, 10, 12, 15, 18, 21, 25)),
)


@dataclass(frozen=True)
class IntensityDurationLine:
    """I = a·D^b, with I in mm/h and D in hours, tried on rolling windows across its range."""

    name: str
    intensity_1h_mm_h: float
    exponent: float
    shortest_s: int
    longest_s: int

    @cached_property
    def _threshold_mm(self) -> dict[str, float]:
        spans_s = {round(hours * HOUR_S) for hours in _DURATIONS_H}
        spans_s = {span for span in spans_s if self.shortest_s < span < self.longest_s}
        return {
            f"rain_{span}s_mm": self.intensity_1h_mm_h * (span / HOUR_S) ** (1 + self.exponent)
            for span in sorted(spans_s | {self.shortest_s, self.longest_s})
        }

    @property
    def needs(self) -> list[str]:
        return list(self._threshold_mm)

    def ratio(self, indices: Mapping[str, Floats]) -> Floats:
        ratios = [indices[name] / mm for name, mm in self._threshold_mm.items()]
        return np.asarray(np.max(ratios, axis=0))


@dataclass(frozen=True)
class CriticalLine:
    """A falling line in (index, hourly rain), continued level and straight down to the axes.

    The ratio is the distance from the origin over that of the line in the same direction.
    """

    name: str
    index: str
    points_mm: tuple[tuple[float, float], ...]

    @property
    def needs(self) -> list[str]:
        return [self.index, "rain_1h_mm"]

    @cached_property
    def _corners_mm(self) -> Floats:
        first, last = self.points_mm[0], self.points_mm[-1]
        corners = dict.fromkeys([(0.0, first[1]), *self.points_mm, (last[0], 0.0)])
        return np.array(list(corners), dtype=np.float64)

    def ratio(self, indices: Mapping[str, Floats]) -> Floats:
        x, y = indices[self.index], indices["rain_1h_mm"]
        corners = self._corners_mm
        bearings = np.arctan2(corners[:, 0], corners[:, 1])
        segment = np.clip(np.searchsorted(bearings, np.arctan2(x, y)), 1, len(corners) - 1)
        start, along = corners[segment - 1], corners[segment] - corners[segment - 1]
        reached = x * along[:, 1] - y * along[:, 0]
        return np.asarray(reached / (start[:, 0] * along[:, 1] - start[:, 1] * along[:, 0]) + 0.0)


Line = IntensityDurationLine | CriticalLine
