"""Checks of one gauge's amounts. They look only backwards, so replay and live agree."""

import math
from bisect import bisect_right
from collections.abc import Iterator
from enum import StrEnum

import numpy as np

from warnsys.arrays import Floats
from warnsys.times import DAY_S, HOUR_S


class Flag(StrEnum):
    """What was made of a reading."""

    OK = "ok"
    # Doubtful, and counted all the same: a cloudburst between gauges is real.
    SPIKE = "spike"
    STUCK = "stuck"
    OUTLIER = "outlier"
    # Counter events whose rain is counted.
    WRAP = "wrap"
    RESET = "reset"
    JITTER = "jitter"
    # No rain is taken from these; their time counts as missing unless a later total covers it.
    BASELINE = "baseline"
    UNCONFIRMED = "unconfirmed"
    GLITCH = "glitch"
    IMPOSSIBLE = "impossible"
    DOUBTFUL_ZERO = "doubtful_zero"
    FUTURE = "future"
    TOO_LATE = "too_late"


# World records.
_RECORD_SPANS_S = (60, 900, HOUR_S, DAY_S)
_RECORDS_MM = (38.0, 198.0, 401.0, 1825.0)
RECORD_RATE_MM_H = 60 * _RECORDS_MM[0]
SPIKE_SHARE_OF_RECORD = 0.25
# A cloudburst neither begins nor ends at once: a report next to it has at least this share of it.
SHARE_NEXT_TO_BURST = 0.1
STUCK_READINGS = 12
# Drizzle really does give the same single tip time after time.
STUCK_ABOVE_MM = 1.0


def record_mm(duration_s: float, shortest_s: float = 900) -> float:
    """Return the most rain ever measured in such a span, interpolated on log axes.

    A span counts as at least `shortest_s`, since loggers deliver tips in bursts.
    """
    duration_s = max(duration_s, shortest_s)
    if duration_s >= DAY_S:
        return _RECORDS_MM[-1] * duration_s / DAY_S
    n = max(bisect_right(_RECORD_SPANS_S, duration_s), 1)
    (short_s, long_s), (less_mm, more_mm) = (
        _RECORD_SPANS_S[n - 1 : n + 1],
        _RECORDS_MM[n - 1 : n + 1],
    )
    power = math.log(more_mm / less_mm) / math.log(long_s / short_s)
    return round(less_mm * math.pow(max(duration_s / short_s, 1), power), 6)


def likely_mm(duration_s: float) -> float:
    """Return the most rain that needs no sign of a storm around it: half the span's own record."""
    return max(record_mm(duration_s, 0) / 2, _RECORDS_MM[0])


def spike_mm(duration_s: float) -> float:
    """Return the most rain in such a span that raises no doubt, a quarter of the world record."""
    return SPIKE_SHARE_OF_RECORD * record_mm(duration_s)


def count_repeats(mm: float, previous_mm: float | None, previous_repeats: int) -> int:
    """Count the readings in a row, this one included, that have had this amount."""
    same = previous_mm is not None and abs(mm - previous_mm) < 1e-9
    return previous_repeats + 1 if same else 1


def judge_amount(mm: float, duration_s: float, repeats: int) -> Flag:
    """Check an amount for range, a spike and a stuck value."""
    if not mm >= 0:
        return Flag.IMPOSSIBLE
    if mm > spike_mm(0) and mm > spike_mm(duration_s):  # the first test spares a logarithm
        return Flag.IMPOSSIBLE if mm > record_mm(duration_s) else Flag.SPIKE
    if repeats >= STUCK_READINGS and mm > STUCK_ABOVE_MM:
        return Flag.STUCK
    return Flag.OK


def doubtful_amounts(mm: Floats, duration_s: Floats) -> Iterator[tuple[int, Flag]]:
    """Yield the index and flag of each recorded amount that a live gauge's checks would flag."""
    repeats = 0
    for row in np.flatnonzero(mm > 0).tolist():
        repeats = count_repeats(mm[row], mm[row - 1] if row else None, repeats)
        if (flag := judge_amount(mm[row], duration_s[row], repeats)) is not Flag.OK:
            yield row, flag
