"""Running totals: telling them from amounts, and turning them into amounts."""

from collections import Counter
from datetime import time

import numpy as np

from warnsys.arrays import Bools, Floats
from warnsys.rain.gauges.checks import Flag, likely_mm, spike_mm
from warnsys.rain.gauges.decoding import decode
from warnsys.rain.gauges.meter import DailyReset, Meter, Sample
from warnsys.rain.gauges.totals import JITTER_MM
from warnsys.rain.record import RainSeries
from warnsys.times import DAY_S, HOUR_S

FEWEST_WET_ROWS = 6
_LONG_ROWS = 24
_FALLING_SHARE = 0.2
_MANY_RISES = 12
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

    A total climbs, and falls only when it is reset. `hinted` says that the heading speaks of a
    total, so that less is enough.
    """
    known = ~np.isnan(mm)
    mm, clock_s = mm[known], clock_s[known]
    changes, falls, wet = np.diff(mm), _falls(mm), np.count_nonzero(mm)
    rises = np.count_nonzero(changes > 0)
    held = np.count_nonzero((changes <= 0) & ~falls & (mm[1:] > 0))
    if not rises:
        return False
    if not falls.any():
        is_too_much = mm.min() * len(mm) > likely_mm(step_s * len(mm))
        if step_s <= HOUR_S and (is_too_much or (held and hinted)):
            return True
        return _climbs_as_total(mm, step_s)
    if not np.median(mm[1:][falls] / mm[:-1][falls]) < 0.5:
        return False
    rare = 4 * falls.sum() <= rises and wet >= _LONG_ROWS and 3 * held >= wet
    nightly = held and step_s <= HOUR_S and np.all(clock_s[1:][falls] % DAY_S <= step_s)
    if rare and rises >= _MANY_RISES and falls.sum() > 1:
        return True
    # A storm may end at midnight too, but then it does not start to climb again.
    if nightly and rises >= 3 and wet >= FEWEST_WET_ROWS and changes[falls.argmax() :].max() > 0:
        return True
    parts = np.split(mm, np.flatnonzero(falls) + 1)
    return bool(rare or nightly) and any(_climbs_as_total(part, step_s) for part in parts)


def _climbs_as_total(mm: Floats, step_s: float) -> bool:
    """Whether values that never fall climb as a total does, and not as a designed storm.

    A total's rises wax and wane with each shower, and it stands still after them. A storm builds
    up in round or even steps, or along one curve to its peak.
    """
    changes = np.diff(mm).round(6)
    rising = changes > 0
    rises = changes[rising]
    if rises.size < 3 or np.count_nonzero(mm) < FEWEST_WET_ROWS:
        return False
    waned = np.flatnonzero(rises < np.maximum.accumulate(rises) / 2)
    rows_apart = np.diff(np.flatnonzero(rising))
    is_round, is_whole = not np.any(mm % 0.5), not np.any(mm % 1)
    if rows_apart.min() > 1:  # in steps
        is_ragged = rises.size >= _MANY_RISES or (waned.size and not is_round)
        return bool(np.ptp(rows_apart) and is_ragged)
    if not rising[-1]:
        is_uneven = np.ptp(rises) > rises.min() / 2 and not is_whole
        return bool(waned.size or is_uneven or rises.size >= _MANY_RISES)
    since = rises[waned[0] if waned.size else rises.size :]
    waxes_again = np.any(since > 2 * np.minimum.accumulate(since))
    pauses = np.any((rows_apart[:-1] == 1) & (rows_apart[1:] > 3)) and not is_whole
    dies_away = waned.size > 0.6 * rises.size
    is_far_from_zero = mm[0] > 5 * rises.max() and not is_round
    is_too_much = len(mm) >= _LONG_ROWS and mm.sum() > spike_mm(step_s * len(mm))
    is_steady = rises[-1] <= 2 * np.median(rises)
    return bool(
        waxes_again or pauses or dies_away or is_far_from_zero or (is_too_much and is_steady)
    )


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


def outlasts_a_day(end_s: Floats, total_mm: Floats) -> bool:
    """Tell whether it never falls in over a day's rows, as no daily total does."""
    wet = total_mm > 0
    rows_s = np.minimum(np.diff(end_s[wet]), HOUR_S).sum()
    return bool(rows_s > DAY_S + HOUR_S and not _falls(total_mm[~np.isnan(total_mm)]).any())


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
    # Even a short file may have one glitch, a fall that the next row takes back.
    glitch = int(np.any(np.append(total_mm, -1)[falls + 2] >= total_mm[falls]))
    if falls.size - explained(reset_s) > max(_FALLING_SHARE * np.count_nonzero(total_mm), glitch):
        return None
    return time(*divmod(int(reset_s % DAY_S) // 60, 60))
