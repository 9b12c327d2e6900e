"""Checks of one gauge's amounts. They look only backwards, so replay and live agree."""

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


# World records. Shorter spans get the 15-minute figure, since loggers deliver tips in bursts.
_RECORD_SPANS_S = (900, HOUR_S, DAY_S)
_RECORDS_MM = (198.0, 401.0, 1825.0)
RECORD_RATE_MM_H = 2280.0  # 38 mm in a minute
SPIKE_SHARE_OF_RECORD = 0.25
STUCK_READINGS = 12
# Drizzle really does give the same single tip time after time.
STUCK_ABOVE_MM = 1.0


def record_mm(duration_s: float) -> float:
    """Return the most rain ever measured in such a span, interpolated on log axes."""
    if duration_s <= _RECORD_SPANS_S[0]:
        return _RECORDS_MM[0]
    if duration_s >= DAY_S:
        return _RECORDS_MM[-1] * duration_s / DAY_S
    log_mm = np.interp(np.log(duration_s), np.log(_RECORD_SPANS_S), np.log(_RECORDS_MM))
    return round(float(np.exp(log_mm)), 6)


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
