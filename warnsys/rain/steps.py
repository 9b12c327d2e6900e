"""Gauge amounts over any intervals, and totals across silences, cut into the model's steps."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from warnsys.arrays import Bools, Floats, Ints
from warnsys.compiled import kernel

FULL_COVERAGE = 0.999
# A report this many intervals after the last is merely unpunctual; any later, one was lost.
PUNCTUAL_INTERVALS = 1.5
# Readings with one time stamp, such as two tips in a second, still need an interval each.
SHORTEST_INTERVAL_S = 1e-3

MOST_PIECES = 5000
# A neighbour's few drops must not make a cloudburst of a week's rain.
MOST_TIMES_NEIGHBOURS = 2.0


class Timing(NamedTuple):
    """Totals whose timing nothing vouches for, by gauge or as (step, gauge)."""

    total_mm: Floats  # the whole of those that reach into the step
    even_mm: Floats  # the step's share of them in the estimate
    latest_mm: Floats  # those that end in the step


@dataclass(frozen=True)
class Total:
    """One gauge's rain across a silence, as it is shared out between `edges_s`."""

    gauge: int
    edges_s: Floats
    mm: Floats
    vouched_for: bool = False  # gauges close by tell when it fell


@dataclass(frozen=True)
class GaugeRain:
    """One step's rain, one entry for each gauge, and the radar's if there is any."""

    mm: Floats
    coverage: Floats  # the share of the step that readings cover
    pending: Bools  # the rest is not due yet, as opposed to lost
    suspect: Bools  # counted, but no evidence against a neighbour
    radar_mm: Floats | None = None  # by patch and then by gauge; NaN where it sees nothing
    radar_pending: bool = False
    spread: Bools | None = None  # the amount is a share of a total across a silence
    timing: Timing | None = None
    intervals_s: Floats | None = None  # how often each gauge reports, if not as the site says
    least_mm: Floats | None = None  # by patch: measured, and not to be diluted by other gauges
    former_mm: Floats | None = None  # by gauge: the most at those close by that have left the site
    air_c: float = math.nan
    air_carried_on: bool = False  # from an earlier reading, and no later one has come yet

    @property
    def has_data(self) -> bool:
        """Whether a gauge or the radar says anything of the step."""
        has_radar = self.radar_mm is not None and bool(np.isfinite(self.radar_mm).any())
        return has_radar or bool(self.coverage.any()) or self.least_mm is not None

    @classmethod
    def measured(cls, mm: Floats) -> Self:
        """Build it from whole-step amounts, with NaN for a missing gauge."""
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
    spread: Bools | None = None
    timing: Timing | None = None
    intervals_s: Floats | None = None  # by gauge
    air_c: Floats | None = None  # by step

    def __len__(self) -> int:
        return len(self.mm)

    def __getitem__(self, step: int) -> GaugeRain:
        readings = self.mm[step], self.coverage[step], self.pending[step], self.suspect[step]
        air_c = math.nan if self.air_c is None else float(self.air_c[step])
        rain = GaugeRain(*readings, intervals_s=self.intervals_s, air_c=air_c)
        if self.spread is None or self.timing is None or not self.spread[step].any():
            return rain
        timing = Timing(*(mm[step] for mm in self.timing))
        return replace(rain, spread=self.spread[step], timing=timing)

    @property
    def temperatures_c(self) -> Floats:
        """The air's at each step, with NaN where it is not known."""
        return np.full(len(self), np.nan) if self.air_c is None else self.air_c

    def part(self, first: int, stop: int) -> "StepTable":
        """Return the steps from `first` up to `stop`, which share these arrays."""
        at = slice(first, stop)
        return StepTable(
            *(self.mm[at], self.coverage[at], self.pending[at], self.suspect[at]),
            spread=None if self.spread is None else self.spread[at],
            timing=self.timing and Timing(*(mm[at] for mm in self.timing)),
            intervals_s=self.intervals_s,
            air_c=None if self.air_c is None else self.air_c[at],
        )


def cut_into_steps(
    intervals: Intervals,
    n_gauges: int,
    start_s: float,
    step_s: float,
    n_steps: int,
    totals: Sequence[Total] = (),
) -> StepTable:
    """Spread each amount evenly over its interval, and add the totals across silences."""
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
    if totals:
        timing = Timing(*np.zeros((3, *shape)))
        table = replace(table, spread=np.zeros(shape, np.bool_), timing=timing)
        for total in totals:
            _add_total(table, total, (total.edges_s - start_s) / step_s)
    return table


def share_out(
    start_s: float, end_s: float, mm: float, neighbours: Intervals, step_s: float
) -> tuple[Floats, Floats, Bools]:
    """Share a total across a silence as the neighbours' rain fell.

    Only what is more than they measured falls while they were silent too, and what they cannot
    explain falls evenly. Returns the pieces' edges, their amounts, and which a neighbour saw.
    """
    piece_s = step_s * math.ceil((end_s - start_s) / step_s / MOST_PIECES)
    first_s = math.floor(start_s / piece_s) * piece_s
    count = math.ceil((end_s - first_s) / piece_s)
    edges_s = np.clip(first_s + piece_s * np.arange(count + 1), start_s, end_s)
    together = replace(neighbours, gauge=np.zeros_like(neighbours.gauge))
    table = cut_into_steps(together, 1, first_s, piece_s, count)
    seen_mm, coverage = table.mm[:, 0], table.coverage[:, 0]
    known, lengths_s = coverage > 0, np.diff(edges_s)
    even = lengths_s / (end_s - start_s)
    if not seen_mm.any():
        return edges_s, mm * even, known
    rates = seen_mm[known] / coverage[known] / piece_s
    pattern_mm = lengths_s * rates.mean()
    pattern_mm[known] = lengths_s[known] * rates
    if unseen_mm := pattern_mm[~known].sum():
        pattern_mm[~known] *= np.clip((mm - pattern_mm[known].sum()) / unseen_mm, 0, 1)
    explained_mm = min(mm, MOST_TIMES_NEIGHBOURS * pattern_mm.sum())
    shared_mm = explained_mm * pattern_mm / pattern_mm.sum() + (mm - explained_mm) * even
    return edges_s, shared_mm, known


def spans_silence(span_s: Any, interval_s: Any, step_s: float) -> Any:
    """Tell whether an amount over each span covers a lost report, and more than one step."""
    return span_s > np.maximum(PUNCTUAL_INTERVALS * interval_s, step_s)


def _add_total(table: StepTable, total: Total, edges: Floats) -> None:
    """`edges` are counted in steps from the table's start."""
    assert table.spread is not None and table.timing is not None
    last = int(np.ceil(edges[-1])) - 1
    first, stop = max(int(np.floor(edges[0])), 0), min(last + 1, len(table))
    if first >= stop:
        return
    bounds: Floats = np.arange(first, stop + 1.0)
    at = (slice(first, stop), total.gauge)
    share_mm = np.diff(np.interp(bounds, edges, np.append(0, np.cumsum(total.mm))))
    table.mm[at] += share_mm
    table.coverage[at] += np.diff(np.clip(bounds, edges[0], edges[-1]))
    # As its timing is a guess, it is no evidence against a neighbour.
    table.spread[at] = table.suspect[at] = True
    if not total.vouched_for:
        table.timing.total_mm[at] += total.mm.sum()
        table.timing.even_mm[at] += share_mm
        if last < len(table):
            table.timing.latest_mm[last, total.gauge] += total.mm.sum()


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
