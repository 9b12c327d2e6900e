"""One gauge's raw readings, in time order, made into amounts over intervals.

The outcome of a reading depends on the one before it and, for a counter, on the one after it.
So a late reading changes the outcomes from its predecessor on, and none before.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from warnsys.rain.checks import Flag, count_repeats, judge_amount, record_mm
from warnsys.times import HOUR_S

# A report this many intervals after the last is merely unpunctual; any later, one was lost.
PUNCTUAL_INTERVALS = 1.5
# Readings with one time stamp, such as two tips in a second, still need an interval each.
SHORTEST_INTERVAL_S = 1e-3
# Weighing gauges wander up and down by about this much.
JITTER_MM = 0.5
# A counter event is read as rain only up to this rate, or a few times the recent one.
CREDIBLE_RATE_MM_H = 30.0
CREDIBLE_TIMES_RECENT = 3.0


@dataclass(frozen=True)
class Meter:
    """How a gauge measures. Values are in mm, or in mm/h for a rate."""

    kind: Literal["increment", "counter", "rate"]
    interval_s: float
    wrap_mm: float | None = None
    on_tip: bool = False


class Sample(NamedTuple):
    time_s: float
    value: float


@dataclass(frozen=True, slots=True)
class Outcome:
    """The rain that a reading stands for, and what the next reading needs to know."""

    flag: Flag
    start_s: float
    end_s: float
    mm: float | None
    repeats: int = 0
    base_mm: float = 0.0  # the last counter value that was believed
    base_s: float = 0.0
    rate_mm_h: float = 0.0


def decode(meter: Meter, before: Outcome | None, samples: Sequence[Sample]) -> Iterator[Outcome]:
    """Yield the outcome of each sample; `before` is that of the reading before the first."""
    for index, sample in enumerate(samples):
        if meter.kind == "counter":
            following = samples[index + 1] if index + 1 < len(samples) else None
            before = _counter(meter, before, sample, following)
        else:
            before = _increment(meter, before, sample)
        yield before


def _increment(meter: Meter, before: Outcome | None, sample: Sample) -> Outcome:
    end_s = sample.time_s
    start_s = end_s - meter.interval_s
    if before and end_s - before.end_s <= PUNCTUAL_INTERVALS * meter.interval_s:
        start_s = min(before.end_s, end_s - SHORTEST_INTERVAL_S)
    mm = sample.value * (end_s - start_s) / HOUR_S if meter.kind == "rate" else sample.value
    repeats = count_repeats(mm, before.mm, before.repeats) if before else 1
    flag = judge_amount(mm, max(end_s - start_s, meter.interval_s), repeats)
    return Outcome(flag, start_s, end_s, None if flag is Flag.IMPOSSIBLE else mm, repeats)


def _counter(
    meter: Meter, before: Outcome | None, sample: Sample, following: Sample | None
) -> Outcome:
    if sample.value < 0:
        nothing = Outcome(Flag.IMPOSSIBLE, sample.time_s, sample.time_s, None)
        return _set_aside(before, sample, Flag.IMPOSSIBLE) if before else nothing
    if before is None or before.base_s == 0:
        return _new_baseline(sample, Flag.BASELINE)
    if sample.value >= before.base_mm:
        return _counter_rose(meter, before, sample, following)
    return _counter_fell(meter, before, sample, following)


def _counter_rose(
    meter: Meter, before: Outcome, sample: Sample, following: Sample | None
) -> Outcome:
    rise_mm = sample.value - before.base_mm
    if rise_mm > record_mm(sample.time_s - before.base_s):
        stays_up = following is not None and following.value >= sample.value
        if stays_up:
            return _new_baseline(sample, Flag.IMPOSSIBLE)
        return _set_aside(before, sample, Flag.IMPOSSIBLE)
    if following and before.base_mm <= following.value < sample.value - JITTER_MM:
        # The total came back to where it was. Unless a restart or a wrap explains that, it lied.
        rose = _count(meter, before, sample, rise_mm, Flag.OK)
        restarted = following.value <= min(sample.value / 2, _credible_mm(meter, rose, following))
        wrapped = (
            meter.wrap_mm is not None
            and rise_mm <= _credible_mm(meter, before, sample)
            and meter.wrap_mm - sample.value + following.value
            <= _credible_mm(meter, rose, following)
        )
        if not (restarted or wrapped):
            return _set_aside(before, sample, Flag.GLITCH)
    return _count(meter, before, sample, rise_mm, Flag.OK)


def _counter_fell(
    meter: Meter, before: Outcome, sample: Sample, following: Sample | None
) -> Outcome:
    drop_mm = before.base_mm - sample.value
    if drop_mm <= JITTER_MM and sample.value > before.base_mm / 2:
        kept = Sample(sample.time_s, before.base_mm)
        return _count(meter, before, kept, 0.0, Flag.JITTER)

    credible_mm = _credible_mm(meter, before, sample)
    wrapped_mm = meter.wrap_mm - drop_mm if meter.wrap_mm is not None else -1.0
    if following is None:
        # A wrap in the middle of a storm must not wait a whole interval to be counted.
        if 0 <= wrapped_mm <= credible_mm:
            return _count(meter, before, sample, wrapped_mm, Flag.WRAP)
        return _set_aside(before, sample, Flag.UNCONFIRMED)

    # Rain just after the drop also tells how hard it may have been raining during it.
    after_mm = following.value - sample.value
    after_s = max(following.time_s - sample.time_s, meter.interval_s)
    if following.value < before.base_mm and 0 < after_mm <= record_mm(after_s):
        span_s = max(sample.time_s - before.base_s, meter.interval_s)
        credible_mm = max(credible_mm, CREDIBLE_TIMES_RECENT * after_mm * span_s / after_s)

    if 0 <= wrapped_mm <= credible_mm:
        flag, mm = Flag.WRAP, wrapped_mm
    elif sample.value <= min(credible_mm, before.base_mm / 2) or sample.value <= JITTER_MM:
        flag, mm = Flag.RESET, sample.value
    else:
        flag, mm = Flag.RESET, None

    if following.value >= before.base_mm:
        # Either the drop was false, or rain has made it up: take the story nearer the recent rate.
        expected_mm = before.rate_mm_h * (following.time_s - before.base_s) / HOUR_S
        if_glitch_mm = following.value - before.base_mm
        if mm is None or abs(if_glitch_mm - expected_mm) <= abs(mm + after_mm - expected_mm):
            return _set_aside(before, sample, Flag.GLITCH)
    return _new_baseline(sample, flag) if mm is None else _count(meter, before, sample, mm, flag)


def _credible_mm(meter: Meter, before: Outcome, sample: Sample) -> float:
    span_s = max(sample.time_s - before.base_s, meter.interval_s)
    rate_mm_h = max(CREDIBLE_RATE_MM_H, CREDIBLE_TIMES_RECENT * before.rate_mm_h)
    # Over a long silence a steady downpour is no longer the likelier story.
    return min(rate_mm_h * min(span_s, 3 * HOUR_S) / HOUR_S, record_mm(span_s))


def _count(meter: Meter, before: Outcome, sample: Sample, mm: float, flag: Flag) -> Outcome:
    mm = round(mm, 9)
    start_s = min(before.base_s, sample.time_s - SHORTEST_INTERVAL_S)
    if meter.on_tip:
        start_s = max(start_s, sample.time_s - meter.interval_s)
    span_s = max(sample.time_s - start_s, meter.interval_s)
    repeats = count_repeats(mm, before.mm, before.repeats)
    if flag is Flag.OK:
        flag = judge_amount(mm, max(span_s, sample.time_s - before.base_s), repeats)
    rate_mm_h = mm * HOUR_S / span_s
    return Outcome(
        flag, start_s, sample.time_s, mm, repeats, sample.value, sample.time_s, rate_mm_h
    )


def _set_aside(before: Outcome, sample: Sample, flag: Flag) -> Outcome:
    return replace(before, flag=flag, start_s=sample.time_s, end_s=sample.time_s, mm=None)


def _new_baseline(sample: Sample, flag: Flag) -> Outcome:
    return Outcome(flag, sample.time_s, sample.time_s, None, 0, sample.value, sample.time_s)
