"""Running totals: telling them from amounts, and turning them into amounts."""

from collections import Counter
from datetime import time

import numpy as np

from warnsys.arrays import Bools, Floats
from warnsys.rain.gauges.checks import Flag
from warnsys.rain.gauges.decoding import decode
from warnsys.rain.gauges.meter import DailyReset, Meter, Sample
from warnsys.rain.gauges.totals import JITTER_MM
from warnsys.rain.record import RainSeries
from warnsys.times import DAY_S, HOUR_S

LONG_ROWS = 24
_FEWEST_WET_ROWS = 6
_FALLING_SHARE = 0.2
_CLOUDBURST_MM_H = 100
_COUNTER_EVENTS = (Flag.RESET, Flag.GLITCH, Flag.IMPOSSIBLE, Flag.UNCONFIRMED)


def _falls(total_mm: Floats) -> Bools:
    """Whether each value after the first is below the one before, by more than a gauge wanders."""
    return np.asarray(np.diff(total_mm) < -np.minimum(JITTER_MM, 0.05 * total_mm[:-1]))


def mostly_rises(total_mm: Floats) -> bool:
    """Tell whether it can be a running total, which seldom falls. Amounts fall as often as not."""
    known = total_mm[~np.isnan(total_mm)]
    return bool(_falls(known).sum() <= _FALLING_SHARE * np.count_nonzero(known))


def only_rises(values: Floats) -> bool:
    """Tell whether the values rise several times and never fall."""
    changes = np.diff(values[~np.isnan(values)])
    return bool(np.all(changes >= 0) and np.sum(changes > 0) > 2)


def looks_like_total(mm: Floats, clock_s: Floats, step_s: float, hinted: bool) -> bool:
    """Tell whether values are likelier a running total than amounts. `clock_s` is local time.

    A total climbs by rises that wax and wane, and falls only when it is reset. A designed storm
    may never fall either, but climbs in round steps or ever faster. `hinted` says that the
    heading speaks of a total, so that less is enough.
    """
    known = ~np.isnan(mm)
    mm, clock_s = mm[known], clock_s[known]
    changes, falls, wet = np.diff(mm), _falls(mm), np.count_nonzero(mm)
    rising = changes > 0
    rises, held = changes[rising], np.count_nonzero(~rising & ~falls & (mm[1:] > 0))
    if rises.size and not falls.any() and step_s <= HOUR_S:
        always_mm_h = mm.min() * HOUR_S / step_s
        if mm.min() > 2 * _CLOUDBURST_MM_H or (held and (hinted or always_mm_h > _CLOUDBURST_MM_H)):
            return True
    if rises.size < 3 or wet < _FEWEST_WET_ROWS:
        return False
    if falls.any():
        rare = 4 * falls.sum() <= rises.size and wet >= LONG_ROWS and 3 * held >= wet
        nightly = held and step_s <= HOUR_S and np.all(clock_s[1:][falls] % DAY_S <= step_s)
        if not ((rare or nightly) and np.median(mm[1:][falls] / mm[:-1][falls]) < 0.5):
            return False
    elif not held and changes[-1] > rises[:-1].max():
        return False
    in_steps, is_round = not np.any(rising[1:] & rising[:-1]), not np.any(mm % 1)
    if not (falls.any() or rising[-1] or in_steps or is_round):
        return True  # uneven rises, and then dry weather
    in_round_steps = in_steps and is_round
    waning = np.any(rises < np.maximum.accumulate(rises) / 2)
    is_ramp = not held and mm[0] <= 5 * rises[0]  # as a designed day of rain may be
    steady = len(mm) >= LONG_ROWS + is_ramp and 2 * rises.size >= LONG_ROWS
    return bool((waning and not in_round_steps) or (steady and rises[-1] <= 2 * np.median(rises)))


def from_running_total(
    end_s: Floats, total_mm: Floats, step_s: float, reset: DailyReset | None = None
) -> RainSeries:
    """Decode a running total into amounts as a live counter is, with its resets and glitches."""
    known = ~np.isnan(total_mm)
    samples = list(map(Sample, end_s[known].tolist(), total_mm[known].tolist()))
    outcomes = list(decode(Meter("counter", step_s, reset=reset), None, samples, ended=True))
    rows = [(one.start_s, one.end_s, one.mm) for one in outcomes if one.mm is not None]
    start_s, stop_s, mm = np.array(rows, np.float64).reshape(-1, 3).T.copy()
    flags = Counter(str(one.flag) for one in outcomes if one.flag in _COUNTER_EVENTS)
    if reset:
        del flags[str(Flag.RESET)]
    return RainSeries(start_s, stop_s, mm, step_s, dict(flags))


def find_reset(clock_s: Floats, total_mm: Floats, day_end_s: float | None) -> time | None:
    """Find when a daily total starts again, or give None if it often falls at other times too.

    That is `day_end_s` if it is given, or else the hour of most of its falls, or else midnight.
    """
    known = ~np.isnan(total_mm)
    clock_s, total_mm = clock_s[known], total_mm[known]
    falls = np.flatnonzero(_falls(total_mm))
    before_s, after_s = clock_s[falls], clock_s[falls + 1]

    def explained(reset_s: float) -> int:
        next_s = before_s + (reset_s - before_s) % DAY_S
        return np.unique(next_s[next_s <= after_s]).size

    reset_s = day_end_s or max(range(0, DAY_S, HOUR_S), key=explained)
    if falls.size - explained(reset_s) > max(_FALLING_SHARE * np.count_nonzero(total_mm), 1):
        return None
    return time(*divmod(int(reset_s % DAY_S) // 60, 60))
