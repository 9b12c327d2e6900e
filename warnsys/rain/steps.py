"""Gauge amounts over any intervals, cut into the model's steps."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from warnsys.arrays import Bools, Floats, Ints
from warnsys.compiled import kernel

FULL_COVERAGE = 0.999
# Readings with one time stamp, such as two tips in a second, still need an interval each.
SHORTEST_INTERVAL_S = 1e-3


@dataclass(frozen=True)
class GaugeRain:
    """One step's rain, one entry for each gauge, and the radar's if there is any."""

    mm: Floats
    coverage: Floats  # the share of the step that readings cover
    pending: Bools  # the rest is not due yet, as opposed to lost
    suspect: Bools  # counted, but no evidence against a neighbour
    radar_mm: Floats | None = None  # by patch and then by gauge; NaN where it sees nothing
    radar_pending: bool = False

    @property
    def has_data(self) -> bool:
        has_radar = self.radar_mm is not None and bool(np.isfinite(self.radar_mm).any())
        return has_radar or bool(self.coverage.any())

    @classmethod
    def measured(cls, mm: Floats) -> Self:
        """Whole-step amounts, with NaN for a missing gauge."""
        known = np.isfinite(mm)
        no = np.zeros(mm.size, dtype=np.bool_)
        return cls(np.where(known, mm, 0.0), known.astype(np.float64), no, no)


@dataclass(frozen=True)
class Intervals:
    """Checked amounts of any number of gauges. NaN is missing, as is time in no interval."""

    gauge: Ints
    start_s: Floats
    end_s: Floats
    mm: Floats
    suspect: Bools


@dataclass(frozen=True)
class StepTable:
    """The fields of `GaugeRain` for consecutive steps, as (step, gauge)."""

    mm: Floats
    coverage: Floats
    pending: Bools
    suspect: Bools

    def __len__(self) -> int:
        return len(self.mm)

    def __getitem__(self, step: int) -> GaugeRain:
        return GaugeRain(self.mm[step], self.coverage[step], self.pending[step], self.suspect[step])


def cut_into_steps(
    intervals: Intervals, n_gauges: int, start_s: float, step_s: float, n_steps: int
) -> StepTable:
    """Spread each amount evenly over its interval."""
    shape = (n_steps, n_gauges)
    table = StepTable(
        np.zeros(shape), np.zeros(shape), np.zeros(shape, np.bool_), np.zeros(shape, np.bool_)
    )
    _spread(
        intervals.gauge,
        np.minimum(intervals.start_s, intervals.end_s - SHORTEST_INTERVAL_S) - start_s,
        intervals.end_s - start_s,
        intervals.mm,
        intervals.suspect,
        float(step_s),
        table.mm,
        table.coverage,
        table.suspect,
    )
    return table


@kernel
def _spread(
    gauge: Ints,
    start_s: Floats,
    end_s: Floats,
    amount_mm: Floats,
    doubted: Bools,
    step_s: float,
    mm: Floats,
    coverage: Floats,
    suspect: Bools,
) -> None:
    for i in range(gauge.size):
        first = max(int(np.floor(start_s[i] / step_s)), 0)
        stop = min(int(np.ceil(end_s[i] / step_s)), mm.shape[0])
        for step in range(first, stop):
            overlap_s = min(end_s[i], (step + 1) * step_s) - max(start_s[i], step * step_s)
            if overlap_s > 0 and not np.isnan(amount_mm[i]):
                mm[step, gauge[i]] += amount_mm[i] * (overlap_s / (end_s[i] - start_s[i]))
                coverage[step, gauge[i]] += overlap_s / step_s
                suspect[step, gauge[i]] |= doubted[i]
