"""What one step of a running total can mean: how much rain is credible, and what a fall was."""

import math

from warnsys.rain.gauges.checks import SPIKE_SHARE_OF_RECORD as SPIKE_SHARE
from warnsys.rain.gauges.checks import Flag, count_repeats, judge_amount, record_mm
from warnsys.rain.gauges.meter import Meter, Outcome, Sample, new_baseline
from warnsys.rain.steps import PUNCTUAL_INTERVALS, SHORTEST_INTERVAL_S
from warnsys.times import HOUR_S

# Weighing gauges wander up and down by about this much.
JITTER_MM = 0.5
# A counter event is read as rain only up to this rate, or a few times the recent one.
CREDIBLE_RATE_MM_H = 30.0
CREDIBLE_TIMES_RECENT = 3.0
# While it rains, a burst of this much more in ten minutes is likelier than a fault, and safer to
# assume. A shorter span gets less, as the world records do.
BURST_MM, BURST_S = 20.0, 600
# A rise at this rate is counted at once, out of a dry sky too.
CLOUDBURST_MM_H = 180.0
# Over a longer silence a steady downpour is no longer the likelier story.
LONGEST_DOWNPOUR_S = 3 * HOUR_S
# Readings this close together have come out of a queue, and their times say nothing.
QUEUED_S = 2.0
SHORTEST_SPAN_S = 60.0
# A counter's clock may be this far from the hour of its daily reset, and the reset this late.
RESET_SKEW_S, LATEST_RESET_S = 300, HOUR_S


def span_s(meter: Meter, from_s: float, until_s: float) -> float:
    """Return the time in which the rain between two readings may have fallen."""
    return max(
        meter.interval_s if until_s - from_s < QUEUED_S else until_s - from_s, SHORTEST_SPAN_S
    )


def expected_mm(before: Outcome, sample: Sample) -> float:
    """Return the rain up to a sample if the recent rate went on."""
    return before.rate_mm_h * (sample.time_s - before.base_s) / HOUR_S


def credible_mm(meter: Meter, before: Outcome, sample: Sample) -> float:
    """Return the most rain up to a sample that would be no surprise."""
    whole_s = span_s(meter, before.base_s, sample.time_s)
    wet_s = min(whole_s, LONGEST_DOWNPOUR_S)
    # After any silence, a counter at zero has more likely had its battery changed.
    unheralded_s = min(wet_s, max(meter.interval_s, SHORTEST_SPAN_S))
    unheralded_s = unheralded_s if sample.value <= JITTER_MM else wet_s
    mm = max(CREDIBLE_RATE_MM_H * unheralded_s, CREDIBLE_TIMES_RECENT * before.rate_mm_h * wet_s)
    return min(mm / HOUR_S, record_mm(whole_s, 0))


def plausible_mm(meter: Meter, before: Outcome, sample: Sample) -> float:
    """Return the most rain up to a sample that counts without awaiting the next."""
    whole_s = span_s(meter, before.base_s, sample.time_s)
    cloudburst_mm = CLOUDBURST_MM_H * min(whole_s, LONGEST_DOWNPOUR_S) / HOUR_S
    return max(_spike_mm(whole_s), cloudburst_mm, credible_mm(meter, before, sample))


def possible_mm(meter: Meter, before: Outcome, sample: Sample) -> float:
    """Return the most rain up to a sample that any later readings could confirm."""
    return record_mm(max(sample.time_s - before.base_s, meter.interval_s), BURST_S / 2)


def is_jitter(base_mm: float, value: float) -> bool:
    """Tell whether a total that is not above the last is too close to it to have fallen."""
    return value == base_mm or (base_mm - value <= JITTER_MM and value > base_mm / 2)


def wrapped_mm(meter: Meter, before: Outcome, sample: Sample) -> float:
    """Return the rain if the counter wrapped, or infinity if it cannot have."""
    if meter.wrap_mm is None or before.base_mm > meter.wrap_mm:
        return math.inf
    return meter.wrap_mm - before.base_mm + sample.value


def passes_wrap(meter: Meter, before: Outcome, sample: Sample) -> bool:
    """Tell whether a total is beyond `wrap`, which the last that was believed was not."""
    return before.base_mm <= (meter.wrap_mm or math.inf) < sample.value


def is_daily_reset(meter: Meter, before: Outcome, sample: Sample) -> bool:
    """Tell whether a total can be a new day's, as the reset is at hand or has passed."""
    if meter.reset is None or sample.value > plausible_mm(meter, before, sample):
        return False
    return meter.reset.last_before_s(sample.time_s + RESET_SKEW_S) > before.base_s - LATEST_RESET_S


def explain_fall(meter: Meter, before: Outcome, sample: Sample, following: Sample) -> Outcome:
    """Read a true fall as a wrap or a reset, with its rain if that can be known."""
    if is_daily_reset(meter, before, sample):
        return count(meter, before, sample, sample.value, Flag.RESET)
    most_mm, whole_s = (
        credible_mm(meter, before, sample),
        span_s(meter, before.base_s, sample.time_s),
    )
    # Rain just after the fall also tells how hard it may have been raining during it.
    after_mm, after_s = (
        following.value - sample.value,
        span_s(meter, sample.time_s, following.time_s),
    )
    if following.value < before.base_mm and 0 < after_mm <= record_mm(after_s, 0):
        rain_after_mm = CREDIBLE_TIMES_RECENT * after_mm * whole_s / after_s
        most_mm = max(most_mm, min(rain_after_mm, _heavy_mm(whole_s)))
    is_raining = before.rate_mm_h > 0 or 0 < after_mm < before.base_mm - sample.value
    # So does the new total, since even a restarted counter needs rain to show one.
    shown_mm = min(CREDIBLE_TIMES_RECENT * sample.value, _heavy_mm(whole_s))
    burst_mm = _burst_mm(whole_s)
    turned_mm = round(wrapped_mm(meter, before, sample), 9)
    is_restart_like = sample.value == 0 or (sample.value <= JITTER_MM and after_mm <= 0)
    if turned_mm <= max(most_mm + burst_mm * (is_raining or not is_restart_like), shown_mm):
        return count(meter, before, sample, turned_mm, Flag.WRAP)
    # Without rain, a total that sinks a little is a drifting or drained weighing gauge.
    restart_mm = max(before.base_mm / 2, CREDIBLE_TIMES_RECENT * expected_mm(before, sample))
    if sample.value <= max(min(most_mm + burst_mm * is_raining, restart_mm), JITTER_MM):
        return count(meter, before, sample, sample.value, Flag.RESET)
    return new_baseline(sample, Flag.RESET)


def is_heavy_rain(meter: Meter, before: Outcome, sample: Sample) -> bool:
    """Tell whether a burst could have turned a counter that wraps to this value."""
    if meter.wrap_mm is None or max(before.base_mm, sample.value) > meter.wrap_mm:
        return False
    whole_s = span_s(meter, before.base_s, sample.time_s)
    most_mm = min(credible_mm(meter, before, sample) + _burst_mm(whole_s), _heavy_mm(whole_s))
    return (sample.value - before.base_mm) % meter.wrap_mm <= most_mm + 1e-6


def count(meter: Meter, before: Outcome, sample: Sample, mm: float, flag: Flag) -> Outcome:
    """Return the outcome of a total that is believed, and stands for this much rain."""
    mm = round(mm, 9)
    start_s = min(before.base_s, sample.time_s - SHORTEST_INTERVAL_S)
    if meter.on_tip:
        start_s = max(start_s, sample.time_s - meter.interval_s)
    elif flag is Flag.RESET and sample.time_s - start_s > PUNCTUAL_INTERVALS * meter.interval_s:
        # What fell between the last report and the reset is lost, so that time stays missing.
        reset_s = meter.reset.last_before_s(sample.time_s) if meter.reset else -math.inf
        start_s = reset_s if reset_s >= start_s else (start_s + sample.time_s) / 2
    whole_s = max(sample.time_s - start_s, meter.interval_s)
    repeats = count_repeats(mm, before.mm, before.repeats)
    if flag is Flag.OK:
        flag = judge_amount(mm, max(whole_s, sample.time_s - before.base_s), repeats)
    # A gauge may report more often than its `interval` says.
    rate_mm_h = mm and mm * HOUR_S / span_s(meter, start_s, sample.time_s)
    return Outcome(
        flag, start_s, sample.time_s, mm, repeats, sample.value, sample.time_s, rate_mm_h
    )


def _spike_mm(whole_s: float) -> float:
    return SPIKE_SHARE * record_mm(whole_s, 0)


def _heavy_mm(whole_s: float) -> float:
    """The most rain that a wrap or a reset is taken to have hidden."""
    return max(_spike_mm(whole_s), CLOUDBURST_MM_H * min(whole_s, HOUR_S) / HOUR_S)


def _burst_mm(whole_s: float) -> float:
    return BURST_MM * min(record_mm(whole_s, 0) / record_mm(BURST_S, 0), 1)
