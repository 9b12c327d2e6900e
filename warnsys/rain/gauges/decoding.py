"""One gauge's raw readings, in time order, made into amounts over intervals.

The outcome of a reading depends on the one before it and, for a counter, on the one after it.
So a late reading changes the outcomes from its predecessor on, and none before.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from warnsys.rain.gauges.checks import (
    RECORD_RATE_MM_H,
    Flag,
    count_repeats,
    judge_amount,
    record_mm,
    spike_mm,
)
from warnsys.rain.steps import PUNCTUAL_INTERVALS, SHORTEST_INTERVAL_S
from warnsys.times import HOUR_S

# Weighing gauges wander up and down by about this much.
JITTER_MM = 0.5
# A counter event is read as rain only up to this rate, or a few times the recent one.
CREDIBLE_RATE_MM_H = 30.0
CREDIBLE_TIMES_RECENT = 3.0
# While it rains, a burst of this much more is likelier than a fault, and safer to assume.
BURST_MM = 20.0
NO_BASE_MM = -1.0  # until a counter has given one possible value


@dataclass(frozen=True)
class Meter:
    """How a gauge measures. Values are in mm, or in mm/h for a rate.

    Its `repr` is hashed into stored fingerprints, so a new name or field voids every checkpoint.
    """

    kind: Literal["increment", "counter", "rate"]
    interval_s: float
    wrap_mm: float | None = None
    on_tip: bool = False


class Sample(NamedTuple):
    """A reading as the decoder takes it: seconds since 1970, and mm or, for a rate, mm/h."""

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
    if meter.kind == "rate" and sample.value > RECORD_RATE_MM_H:
        flag = Flag.IMPOSSIBLE
    return Outcome(flag, start_s, end_s, None if flag is Flag.IMPOSSIBLE else mm, repeats)


def _counter(
    meter: Meter, before: Outcome | None, sample: Sample, following: Sample | None
) -> Outcome:
    before = before or _new_baseline(Sample(sample.time_s, NO_BASE_MM), Flag.BASELINE)
    if not 0 <= sample.value < math.inf:
        return _set_aside(before, sample, Flag.IMPOSSIBLE)
    if before.base_mm == NO_BASE_MM:
        return _new_baseline(sample, Flag.BASELINE)
    if following and not 0 <= following.value < math.inf:
        following = None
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
    rose = _count(meter, before, sample, rise_mm, Flag.OK)
    comes_back = following and before.base_mm <= following.value < sample.value - JITTER_MM
    if following and comes_back and not _is_true_peak(meter, before, rose, following):
        return _set_aside(before, sample, Flag.GLITCH)
    return rose


def _is_true_peak(meter: Meter, before: Outcome, rose: Outcome, following: Sample) -> bool:
    """Whether a restart or a wrap, and not a false reading, took a total back to where it was."""
    if _rained_a_whole_turn(meter, before, rose, following):
        return True
    credible_mm = _credible_mm(meter, rose, following)
    restarted = following.value <= min(rose.base_mm / 2, credible_mm)
    peak = Sample(rose.end_s, rose.base_mm)
    if peak.value - before.base_mm <= _credible_mm(meter, before, peak):
        return restarted
    # A sudden rise must not vouch for itself, but an empty counter cannot tell, and gets the doubt.
    return restarted and before.base_mm <= JITTER_MM and rose.flag is not Flag.SPIKE


def _rained_a_whole_turn(meter: Meter, before: Outcome, middle: Outcome, following: Sample) -> bool:
    """Whether what looks like one false reading is heavy rain on a counter that wraps early."""
    if meter.wrap_mm is None or (before.rate_mm_h == 0 and following.value == before.base_mm):
        return False
    readings = [(before, Sample(middle.end_s, middle.base_mm)), (middle, following)]
    return all(
        (end.value - start.base_mm) % meter.wrap_mm
        <= min(_credible_mm(meter, start, end) + BURST_MM, spike_mm(end.time_s - start.base_s))
        for start, end in readings
    )


def _counter_fell(
    meter: Meter, before: Outcome, sample: Sample, following: Sample | None
) -> Outcome:
    if before.base_mm - sample.value <= JITTER_MM and sample.value > before.base_mm / 2:
        kept = Sample(sample.time_s, before.base_mm)
        return _count(meter, before, kept, 0.0, Flag.JITTER)
    if following is None:
        # A wrap in the middle of a storm must not wait a whole interval to be counted.
        wrapped_mm = _wrapped_mm(meter, before, sample)
        if wrapped_mm <= _credible_mm(meter, before, sample):
            return _count(meter, before, sample, wrapped_mm, Flag.WRAP)
        return _set_aside(before, sample, Flag.UNCONFIRMED)

    flag, mm = _explain_fall(meter, before, sample, following)
    fell = _new_baseline(sample, flag) if mm is None else _count(meter, before, sample, mm, flag)
    if following.value < before.base_mm or (
        flag is Flag.WRAP and _rained_a_whole_turn(meter, before, fell, following)
    ):
        return fell
    # Either the drop was false, or rain has made it up: take the story nearer the recent rate.
    expected_mm = _expected_mm(before, following)
    if_glitch_mm = following.value - before.base_mm
    after_mm = following.value - sample.value
    if mm is None or abs(if_glitch_mm - expected_mm) <= abs(mm + after_mm - expected_mm):
        return _set_aside(before, sample, Flag.GLITCH)
    return fell


def _explain_fall(
    meter: Meter, before: Outcome, sample: Sample, following: Sample
) -> tuple[Flag, float | None]:
    """A true fall as a wrap or a reset, with its rain if that can be known."""
    credible_mm = _credible_mm(meter, before, sample)
    span_s = max(sample.time_s - before.base_s, meter.interval_s)
    # Rain just after the fall also tells how hard it may have been raining during it.
    after_mm = following.value - sample.value
    after_s = max(following.time_s - sample.time_s, meter.interval_s)
    if following.value < before.base_mm and 0 < after_mm <= record_mm(after_s):
        rain_after_mm = CREDIBLE_TIMES_RECENT * after_mm * span_s / after_s
        credible_mm = max(credible_mm, min(rain_after_mm, spike_mm(span_s)))
    burst_mm = BURST_MM * (before.rate_mm_h > 0 or 0 < after_mm < before.base_mm - sample.value)
    # So does the new total, since even a restarted counter needs rain to show one.
    shown_mm = min(CREDIBLE_TIMES_RECENT * sample.value, spike_mm(span_s))
    wrapped_mm = _wrapped_mm(meter, before, sample)
    wrap_burst_mm = BURST_MM if sample.value > JITTER_MM else burst_mm
    if wrapped_mm <= max(credible_mm + wrap_burst_mm, shown_mm):
        return Flag.WRAP, wrapped_mm
    # Without rain, a total that sinks a little is a drifting or drained weighing gauge.
    most_mm = max(before.base_mm / 2, CREDIBLE_TIMES_RECENT * _expected_mm(before, sample))
    from_zero = sample.value <= max(min(credible_mm + burst_mm, most_mm), JITTER_MM)
    return Flag.RESET, sample.value if from_zero else None


def _wrapped_mm(meter: Meter, before: Outcome, sample: Sample) -> float:
    """The rain if the counter wrapped, or infinity if it cannot have."""
    if meter.wrap_mm is None or before.base_mm > meter.wrap_mm:
        return math.inf
    return meter.wrap_mm - before.base_mm + sample.value


def _expected_mm(before: Outcome, sample: Sample) -> float:
    return before.rate_mm_h * (sample.time_s - before.base_s) / HOUR_S


def _credible_mm(meter: Meter, before: Outcome, sample: Sample) -> float:
    span_s = max(sample.time_s - before.base_s, meter.interval_s)
    # Over a long silence a steady downpour is no longer the likelier story...
    wet_s = min(span_s, 3 * HOUR_S)
    # ...and after any silence, a counter at zero has more likely had its battery changed.
    unheralded_s = min(wet_s, meter.interval_s) if sample.value <= JITTER_MM else wet_s
    mm = max(CREDIBLE_RATE_MM_H * unheralded_s, CREDIBLE_TIMES_RECENT * before.rate_mm_h * wet_s)
    return min(mm / HOUR_S, record_mm(span_s))


def _count(meter: Meter, before: Outcome, sample: Sample, mm: float, flag: Flag) -> Outcome:
    mm = round(mm, 9)
    start_s = min(before.base_s, sample.time_s - SHORTEST_INTERVAL_S)
    if meter.on_tip:
        start_s = max(start_s, sample.time_s - meter.interval_s)
    elif flag is Flag.RESET and sample.time_s - start_s > PUNCTUAL_INTERVALS * meter.interval_s:
        # What fell between the last report and the reset is lost, so half of the gap stays missing.
        start_s = (start_s + sample.time_s) / 2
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
