"""Running totals: telling them from amounts, and turning them into amounts."""

from collections import Counter
from datetime import time
from functools import partial

import numpy as np

from warnsys.arrays import Bools, Floats, Ints
from warnsys.rain.files.headings import Hint
from warnsys.rain.gauges.checks import Flag, likely_mm, record_mm, spike_mm
from warnsys.rain.gauges.decoding import decode
from warnsys.rain.gauges.meter import DailyReset, Meter, Sample
from warnsys.rain.gauges.totals import JITTER_MM
from warnsys.rain.record import RainSeries
from warnsys.times import DAY_S, HOUR_S

FEWEST_WET_ROWS = 6
_LONG_ROWS = 24
_FALLING_SHARE = 0.2
_MANY_RISES = 12
_TIP_MM = 0.3  # a little over the common buckets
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


def looks_like_total(mm: Floats, clock_s: Floats, step_s: float, hint: Hint) -> bool:
    """Tell whether values are likelier a running total than amounts. `clock_s` is local time.

    A total climbs, and falls only when it is reset. The heading's `hint` sets how much is enough.
    """
    known = ~np.isnan(mm)
    mm, clock_s = mm[known], clock_s[known]
    changes, falls, wet = np.diff(mm), _falls(mm), np.count_nonzero(mm)
    rises = np.count_nonzero(changes > 0)
    held = np.count_nonzero((changes <= 0) & ~falls & (mm[1:] > 0))
    if not rises:
        return False
    if not falls.any():
        span_s = step_s * len(mm)
        is_too_much = mm.min() * len(mm) > likely_mm(span_s) or mm.sum() > record_mm(span_s)
        if step_s <= HOUR_S and (is_too_much or (held and hint is Hint.TOTAL)):
            return True
        return _climbs_as_total(mm, step_s, hint)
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
    return bool(rare or nightly) and any(_climbs_as_total(part, step_s, hint) for part in parts)


def looks_rolling(values: Floats, step_s: float, window_s: float) -> bool:
    """Tell whether values may be sums over a moving window, the one that their heading names.

    Those stay wet for longer than the window, as a designed storm named for its length does not.
    """
    if window_s < 2 * step_s:
        return False
    edges = np.flatnonzero(np.diff(values[~np.isnan(values)] > 0, prepend=False, append=False))
    return bool(np.any((edges[1::2] - edges[::2] - 1) * step_s > window_s))


def _climbs_as_total(mm: Floats, step_s: float, hint: Hint) -> bool:
    """Whether values that never fall climb as a total does, and not as a designed storm.

    A total slows and quickens with each shower, and stands still wherever the last one left it.
    A storm follows one curve, or goes up in a few steps, and stays only at a chosen peak.
    """
    mm = mm[np.argmax(mm > 0) :]  # a storm may set in at any strength
    changes = np.diff(mm).round(6)
    rising = np.flatnonzero(changes > 0)
    rises, rows_apart = changes[rising], np.diff(rising)
    if rises.size < 2 or len(mm) < FEWEST_WET_ROWS:
        return False
    is_round, may_be_total = _is_round(mm, step_s), hint is not Hint.AMOUNT
    grain_mm, is_few = _grain_mm(mm, rises), rises.size < _MANY_RISES
    if _stands_after_shower(mm, step_s, grain_mm):
        return True
    if is_few and rows_apart.min() > 1:  # in steps
        is_ragged = np.ptp(rows_apart) > 1 and _resumes(mm, grain_mm, 1)
        return bool(may_be_total and is_ragged and not is_round)
    if is_few and is_round:  # as typed by hand, or as tipped in halves of a millimetre
        in_a_row = np.count_nonzero(rows_apart == 1)
        if in_a_row >= 3 and rows_apart.max() > FEWEST_WET_ROWS and np.any(mm % 1):
            return _resumes(mm, grain_mm, 1)
        is_steep = 2 * in_a_row >= rows_apart.size
        return bool(may_be_total and is_steep and _resumes(mm, grain_mm, 2))
    if is_few and rows_apart.max() == 1 and not may_be_total and changes[-1] > 0:
        return False
    if (np.ptp(rows_apart) or rows_apart[0] == 1) and _resumes(mm, grain_mm, 1):
        return True
    is_far_from_zero = mm[0] > 5 * rises.max() and not is_round
    is_too_much = len(mm) >= _LONG_ROWS and mm.sum() > spike_mm(step_s * len(mm))
    return bool(is_far_from_zero or (is_too_much and may_be_total)) and not _is_peak(mm[-1], step_s)


def _stands_after_shower(mm: Floats, step_s: float, grain_mm: float) -> bool:
    """Whether uneven rises in a row die away, and leave it for some rows at no round figure."""
    if not np.any(mm % 1):
        return False
    changes = np.diff(mm, prepend=0).round(6)
    ends = np.flatnonzero(np.diff(changes > 0)) + 1
    spells = np.split(changes, ends)
    return any(
        len(rises) >= 4
        and len(flat) >= 3
        and np.ptp(rises[1:-1]) > grain_mm
        and rises[-1] <= rises[1:].max() / 2
        and not _is_peak(level_mm, step_s)
        for rises, flat, level_mm in zip(spells[::2], spells[1::2], mm[ends[::2]], strict=False)
    )


def _is_peak(mm: float, step_s: float) -> bool:
    """Whether a designer may have aimed at it: it is near a multiple of 5, in mm or in mm/h."""
    figures = mm * np.array(_unit_factors(step_s))
    return bool(np.isclose(figures, 5 * np.round(figures / 5), rtol=0.01).any())


def _is_round(mm: Floats, step_s: float) -> bool:
    """Whether all are halves, either in mm or in mm/h."""
    scales = _unit_factors(step_s)
    return any(np.allclose(mm, np.round(2 * mm * scale) / 2 / scale, 0, 0.006) for scale in scales)


def _unit_factors(step_s: float) -> tuple[float, ...]:
    """To mm, and to mm/h unless steps are so short that any count of tips is a round rate."""
    return (1, HOUR_S / step_s) if 600 <= step_s < HOUR_S else (1,)


def _grain_mm(mm: Floats, rises: Floats) -> float:
    """How far rounding, or a bucket's tips, may put a rise off its curve."""
    common_mm = np.gcd.reduce(np.round(np.minimum(mm, 1e9) * 1000).astype(np.int64)) / 1000
    return float(max(common_mm, min(rises.min(), _TIP_MM))) + 1e-6


def _resumes(mm: Floats, grain_mm: float, times: float) -> bool:
    """Whether it climbs `times` as fast both before and after some stretch, beyond rounding."""
    spans = [2**power for power in range((len(mm) - 1).bit_length())]
    climbs = {rows: mm[rows:] - mm[:-rows] for rows in spans}
    before, after = np.zeros((2, len(mm)))  # the fastest climb up to each row, and from it on
    for rows, climb in climbs.items():
        before[rows:] = np.maximum(before[rows:], (climb - grain_mm) / rows)
        after[:-rows] = np.maximum(after[:-rows], (climb - grain_mm) / rows)
    before, after = np.maximum.accumulate(before), np.maximum.accumulate(after[::-1])[::-1]
    return any(
        np.any(times * (climb + grain_mm) / rows < np.minimum(before[:-rows], after[rows:]))
        for rows, climb in climbs.items()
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
    explained = partial(_days_that_fall, clock_s, falls)
    reset_s = day_end_s or max(range(0, DAY_S, HOUR_S), key=explained)
    # Even a short file may have one glitch, a fall that the next row takes back.
    glitch = int(np.any(np.append(total_mm, -1)[falls + 2] >= total_mm[falls]))
    if falls.size - explained(reset_s) > max(_FALLING_SHARE * np.count_nonzero(total_mm), glitch):
        return None
    return time(*divmod(int(reset_s % DAY_S) // 60, 60))


def shows_reset(clock_s: Floats, total_mm: Floats, at: time) -> bool:
    """Tell whether it is seen to start again at that time, as amounts hardly would by chance."""
    known = ~np.isnan(total_mm)
    clock_s, total_mm = clock_s[known], total_mm[known]
    falls = np.flatnonzero(_falls(total_mm))
    days = _days_that_fall(clock_s, falls, at.hour * HOUR_S + at.minute * 60)
    if days < max(0.75 * falls.size, 1 if at == time() else 2):
        return False
    rises = np.diff(total_mm) > 0
    return bool(rises[falls[0] :].any() or (holds(total_mm) and rises[total_mm[:-1] > 0].any()))


def holds(mm: Floats) -> bool:
    """Tell whether a value above zero stands in two rows running."""
    return bool(np.any((np.diff(mm) == 0) & (mm[1:] > 0)))


def _days_that_fall(clock_s: Floats, falls: Ints, reset_s: float) -> int:
    """On how many days one of the falls, given by the rows before them, spans this time of day."""
    next_s = clock_s[falls] + (reset_s - clock_s[falls]) % DAY_S
    return np.unique(next_s[next_s <= clock_s[falls + 1]]).size
