"""One gauge's raw readings, in time order, made into amounts over intervals.

The outcome of a reading depends on that of the one before it, and on the readings after it. So a
new reading can revise earlier ones: the last increment, or a run of totals.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from warnsys.rain.gauges.checks import (
    RECORD_RATE_MM_H,
    SHARE_NEXT_TO_BURST,
    Flag,
    count_repeats,
    judge_amount,
    likely_mm,
    record_mm,
)
from warnsys.rain.gauges.counters import decode_totals
from warnsys.rain.gauges.meter import Meter, Outcome, Sample, new_baseline
from warnsys.rain.gauges.totals import JITTER_MM, SHORTEST_SPAN_S
from warnsys.rain.steps import PUNCTUAL_INTERVALS, SHORTEST_INTERVAL_S
from warnsys.times import HOUR_S

__all__ = ["JITTER_MM", "Meter", "Outcome", "Sample", "decode"]

# Loggers deliver tips in bursts, so a message on a tip, or one of several a minute, may hold the
# rain of so long.
_GATHERED_S = 300


def decode(
    meter: Meter, before: Outcome | None, samples: Sequence[Sample], *, ended: bool = False
) -> Iterator[Outcome]:
    """Yield the outcome of each sample; `before` is that of the reading before the first.

    If the record has `ended`, as a file's has, a jump at its end awaits no further total.
    """
    if meter.kind == "counter":
        yield from decode_totals(meter, before, samples, ended)
        return
    for index, sample in enumerate(samples):
        if meter.kind == "contact":
            before = _contact(meter, before, sample)
        else:
            following = samples[index + 1] if index + 1 < len(samples) else None
            before = _checked_increment(meter, before, sample, following)
        yield before


def _increment(meter: Meter, before: Outcome | None, sample: Sample) -> Outcome:
    end_s = sample.time_s
    start_s = end_s - meter.interval_s
    if before and end_s - before.end_s <= PUNCTUAL_INTERVALS * meter.interval_s:
        start_s = min(before.end_s, end_s - SHORTEST_INTERVAL_S)
    mm = sample.value * (end_s - start_s) / HOUR_S if meter.kind == "rate" else sample.value
    repeats = count_repeats(mm, before.mm, before.repeats) if before else 1
    flag = judge_amount(mm, max(end_s - start_s, meter.interval_s), repeats)
    if meter.kind == "rate" and sample.value > RECORD_RATE_MM_H:
        flag = Flag.IMPOSSIBLE
    return Outcome(flag, start_s, end_s, None if flag is Flag.IMPOSSIBLE else mm, repeats)


def _checked_increment(
    meter: Meter, before: Outcome | None, sample: Sample, following: Sample | None
) -> Outcome:
    """Over half the span's world record counts only with heavy rain just before or after it."""
    now = _increment(meter, before, sample)
    if not now.mm:
        return now
    span_s, is_heralded = meter.interval_s, False
    if before:
        # After an error code it may hold the rain of that report too.
        since_s = before.start_s if before.flag is Flag.IMPOSSIBLE else before.end_s
        span_s = max(now.end_s - since_s, span_s)
        is_heralded = (before.mm or 0) >= SHARE_NEXT_TO_BURST * now.mm
    is_gathered = meter.on_tip or meter.interval_s < SHORTEST_SPAN_S
    if is_heralded or now.mm <= record_mm(span_s, _GATHERED_S * is_gathered) / 2:
        return now
    if following is None:
        return replace(now, flag=Flag.UNCONFIRMED, mm=None, base_s=now.start_s)
    # A next one that is as unlikely is more of the same fault.
    most_mm = likely_mm(max(span_s, 2 * _GATHERED_S))
    if SHARE_NEXT_TO_BURST * now.mm <= (_increment(meter, now, following).mm or 0) <= most_mm:
        return now
    return replace(now, flag=Flag.GLITCH, mm=None)


def _contact(meter: Meter, before: Outcome | None, sample: Sample) -> Outcome:
    """Each change of state is a tip."""
    if before is None:
        return new_baseline(sample, Flag.BASELINE)
    tip = _increment(meter, before, Sample(sample.time_s, abs(sample.value - before.base_mm)))
    return replace(tip, base_mm=sample.value, base_s=sample.time_s)
