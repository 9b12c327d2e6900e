"""Running totals and logs of tips, made into amounts."""

from collections import Counter

import numpy as np

from warnsys.arrays import Floats
from warnsys.rain.checks import Flag
from warnsys.rain.decoding import JITTER_MM, Meter, Sample, decode
from warnsys.rain.record import RainSeries

TIP_STEP_S = 60
_FALLING_SHARE = 0.2
_COUNTER_EVENTS = (Flag.RESET, Flag.GLITCH, Flag.IMPOSSIBLE, Flag.UNCONFIRMED)


def mostly_rises(total_mm: Floats) -> bool:
    """Whether it can be a running total, which seldom falls. Amounts fall as often as they rise."""
    known = total_mm[~np.isnan(total_mm)]
    falls = np.diff(known) < -np.minimum(JITTER_MM, 0.05 * known[:-1])
    return bool(falls.sum() <= _FALLING_SHARE * np.count_nonzero(known))


def only_rises(values: Floats) -> bool:
    changes = np.diff(values[~np.isnan(values)])
    return bool(np.all(changes >= 0) and np.sum(changes > 0) > 2)


def from_running_total(end_s: Floats, total_mm: Floats, step_s: float) -> RainSeries:
    """Decoded as a live counter is, with its resets and glitches."""
    known = ~np.isnan(total_mm)
    samples = list(map(Sample, end_s[known].tolist(), total_mm[known].tolist()))
    outcomes = list(decode(Meter("counter", step_s), None, samples))
    rows = [(one.start_s, one.end_s, one.mm) for one in outcomes if one.mm is not None]
    start_s, stop_s, mm = np.array(rows, np.float64).reshape(-1, 3).T.copy()
    flags = Counter(str(one.flag) for one in outcomes if one.flag in _COUNTER_EVENTS)
    return RainSeries(start_s, stop_s, mm, step_s, dict(flags))


def count_tips(counts: Floats) -> Floats:
    """The rise at each row of a logger's count, which starts again at every launch."""
    known = np.flatnonzero(~np.isnan(counts))
    rises = np.zeros(len(counts))
    if known.size:
        changes = np.diff(counts[known])
        rises[known[1:]] = np.where(changes < 0, counts[known[1:]], changes)
        # A log that opens with its first tip has no row of zero.
        if changes.size and np.isclose(counts[known[0]], changes[0]):
            rises[known[0]] = changes[0]
    return rises


def from_tips(time_s: Floats, mm: Floats, step_s: float) -> RainSeries:
    """Tips gathered into steps, with one dry interval from each wet step to the next."""
    steps = np.ceil(time_s / step_s)
    wet = steps[mm > 0]
    first = steps.min() if time_s.min() % step_s == 0 else steps.min() - 1
    edges = np.unique(np.concatenate([wet - 1, wet, [first, steps.max()]]))
    amounts = np.bincount(np.searchsorted(edges, wet) - 1, mm[mm > 0], minlength=len(edges) - 1)
    return RainSeries(edges[:-1] * step_s, edges[1:] * step_s, amounts.astype(np.float64), step_s)
