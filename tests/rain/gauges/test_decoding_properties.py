"""True storms through imperfect counters and links."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from warnsys.rain.gauges.decoding import Meter, Sample, decode

STEP_S = 600
TIP_MM = 0.25
SEEDS = range(60)


def storm_tips(random):
    """Two days of showers whose strength wanders, up to 120 mm/h, with dry ends."""
    level = np.convolve(random.standard_normal(288), 0.9 ** np.arange(30), "same") / 2.3
    mm = np.minimum(20, 3 * np.expm1(np.maximum(level, 0)))
    return np.pad(random.poisson(mm / TIP_MM), 3)


def deliver(totals_mm, random, lost_share):
    arrives = random.random(totals_mm.size) >= lost_share
    arrives[[0, -2, -1]] = True
    return [Sample(1.8e9 + i * STEP_S, float(totals_mm[i])) for i in np.flatnonzero(arrives)]


def total_mm(meter, samples):
    return sum(outcome.mm or 0 for outcome in decode(meter, None, samples))


@pytest.mark.parametrize(
    ("wrap_mm", "lost_share"), [(32.5, 0), (130, 0), (130, 0.2), (655.25, 0.4)]
)
def test_a_wrapping_counter_keeps_the_total(wrap_mm, lost_share):
    errors_mm = {}
    for seed in SEEDS:
        random = np.random.default_rng(seed)
        true_mm = np.cumsum(storm_tips(random)) * TIP_MM
        samples = deliver((true_mm + random.integers(wrap_mm)) % wrap_mm, random, lost_share)
        errors_mm[seed] = total_mm(Meter("counter", STEP_S, wrap_mm), samples) - true_mm[-1]
    # A lone shower that leaves the counter at exactly zero cannot be told from a battery change.
    wrong_mm = [mm for mm in errors_mm.values() if mm]
    assert len(wrong_mm) <= (wrap_mm < 100) and all(-10 < mm < 0 for mm in wrong_mm)


@pytest.mark.parametrize("lost_share", [0, 0.2])
def test_a_daily_counter_keeps_all_that_it_ever_showed(lost_share):
    errors_mm = {}
    for seed in SEEDS:
        random = np.random.default_rng(seed)
        true_mm = np.cumsum(storm_tips(random)) * TIP_MM
        reset = random.integers(100, 200)
        shown_mm = np.r_[40 + true_mm[:reset], true_mm[reset:] - true_mm[reset - 1]]
        samples = deliver(shown_mm, random, lost_share)
        last_mm = max(value for time_s, value in samples if time_s < 1.8e9 + reset * STEP_S)
        knowable_mm = last_mm - 40 + shown_mm[-1]
        errors_mm[seed] = total_mm(Meter("counter", STEP_S), samples) - knowable_mm
    assert {seed: mm for seed, mm in errors_mm.items() if mm} == {}


def test_lone_corrupt_readings_leave_the_total_alone():
    errors_mm = {}
    for seed in SEEDS:
        random = np.random.default_rng(seed)
        true_mm = np.cumsum(storm_tips(random)) * TIP_MM
        shown_mm = 400 + true_mm
        for index in range(10, 280, 17):
            shown_mm[index] = random.choice([0, 49, -9999, 6553.5, shown_mm[index] + 64])
        samples = deliver(shown_mm, random, 0)
        errors_mm[seed] = total_mm(Meter("counter", STEP_S, 6553.6), samples) - true_mm[-1]
    assert {seed: mm for seed, mm in errors_mm.items() if mm} == {}


def timed(values, interval_s):
    return [Sample(1.8e9 + n * interval_s, float(value)) for n, value in enumerate(values)]


FAULTS = {
    "zeroed": lambda true, past, random: 0 * true,
    "marker": lambda true, past, random: 0 * true + random.choice([6553.5, 999.9, -9999]),
    "bit": lambda true, past, random: true + 0.1 * 2.0 ** random.integers(6, 13),
    "corrupt": lambda true, past, random: 0 * true + round(random.uniform(0, 300), 1),
    "repeated": lambda true, past, random: 0 * true + random.choice(past),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_no_short_run_of_false_totals_adds_rain_that_lasts(fault):
    for seed in range(300):
        random = np.random.default_rng(seed)
        interval_s, rate_mm_h = random.choice([60, 300, 600]), random.choice([0, 0, 3, 20, 60])
        # Where rain can turn a counter right round within the run, nothing can tell.
        wrap_mm = random.choice([None, 6553.6] if rate_mm_h else [None, 32.5, 130])
        tips = random.poisson(rate_mm_h * interval_s / 3600 / TIP_MM, 20)
        true_mm = random.choice([3, 18, 30] if wrap_mm else [3, 42, 400]) + np.cumsum(tips) * TIP_MM
        shown_mm, run = true_mm.copy(), slice(8, random.integers(9, 14))
        shown_mm[run] = FAULTS[fault](true_mm[run], true_mm[:8], random)
        counted_mm = total_mm(Meter("counter", interval_s, wrap_mm), timed(shown_mm, interval_s))
        assert counted_mm == pytest.approx(true_mm[-1] - true_mm[0], abs=0.5), seed


@pytest.mark.parametrize(("interval_s", "most_mm"), [(60, 19), (300, 51), (600, 78)])
def test_false_readings_on_a_dry_day_never_count_for_more_than_a_cloudburst(interval_s, most_mm):
    """So they raise no level that a true one in a single report would not."""
    for fault, seed in itertools.product(FAULTS.values(), range(40)):
        random = np.random.default_rng(seed)
        shown_mm, length = np.full(12, random.choice([3.0, 42, 400])), random.integers(1, 6)
        shown_mm[3 : 3 + length] = fault(shown_mm[3 : 3 + length], shown_mm[:3], random)
        samples, meter = timed(shown_mm, interval_s), Meter("counter", interval_s)
        peak_mm = max(total_mm(meter, samples[:count]) for count in range(13))
        assert peak_mm <= (most_mm / 2 if length == 1 else most_mm), shown_mm


def test_a_lone_jump_within_a_minute_counts_once_it_has_stood_for_four():
    samples, meter = timed([10, 10, *[35.6] * 6], 60), Meter("counter", 60)
    assert [total_mm(meter, samples[:count]) for count in (4, 6, 7)] == [0, 0, 25.6]
    assert total_mm(meter, timed([10, 10, 35.6, 35.8], 60)) == pytest.approx(25.8)


@given(st.sampled_from([60, 600]), st.lists(st.floats(116, 7000), min_size=1, max_size=5))
def test_corrupt_increments_on_a_dry_day_never_count(interval_s, false_mm):
    samples, meter = timed([0, 0, *false_mm, 0], interval_s), Meter("increment", interval_s)
    assert not any(total_mm(meter, samples[:count]) for count in range(len(samples) + 1))


@pytest.mark.parametrize("interval_s", [10, 60, 300, 600, 3600])
def test_a_burst_of_150_mm_an_hour_counts_in_full_with_each_report(interval_s):
    for seed in range(40):
        random = np.random.default_rng(seed)
        rates_mm_h = [random.choice([0, 2, 30])] * 8 + [150] * random.integers(1, 9) + [0] * 6
        mm = np.r_[0, rates_mm_h] * interval_s / 3600
        start_mm = random.choice([0, random.uniform(0, 30), random.uniform(0, 4000)])
        for kind, values in ("counter", start_mm + np.cumsum(mm)), ("increment", mm):
            samples = timed(values, interval_s)
            meter = Meter(kind, random.choice([interval_s, max(interval_s, 600)]))
            counted_mm = [total_mm(meter, samples[: n + 1]) for n in range(mm.size)]
            assert counted_mm == pytest.approx(np.cumsum(mm)), seed


@pytest.mark.parametrize("interval_s", [60, 300, 600])
def test_such_a_burst_turns_a_small_counter_from_anywhere(interval_s):
    for start_mm, length in itertools.product(np.arange(0.3, 32, 1.5), (2, 4, 7)):
        true_mm = np.cumsum([0] * 3 + [150 * interval_s / 3600] * length + [0] * 6)
        samples = timed((start_mm + true_mm) % 32.5, interval_s)
        assert total_mm(Meter("counter", interval_s, 32.5), samples) == pytest.approx(true_mm[-1])


@pytest.mark.parametrize("interval_s", [300, 600])
def test_no_short_run_of_totals_far_beyond_the_wrap_adds_rain(interval_s):
    for seed in range(150):
        random = np.random.default_rng(seed)
        true_mm = random.integers(32) + np.cumsum(random.poisson(interval_s / 45, 20)) * TIP_MM
        shown_mm = np.r_[true_mm, true_mm[-1]] % 32.5
        shown_mm[8 : random.integers(9, 11)] = random.uniform(90, 300)
        counted_mm = total_mm(Meter("counter", interval_s, 32.5), timed(shown_mm, interval_s))
        assert counted_mm == pytest.approx(true_mm[-1] - true_mm[0]), seed


meters = st.builds(
    Meter,
    kind=st.sampled_from(["counter", "counter", "increment", "rate"]),
    interval_s=st.sampled_from([60, 600]),
    wrap_mm=st.sampled_from([None, 32.5, 130]),
    on_tip=st.booleans(),
)
values = st.one_of(st.floats(0, 140), st.sampled_from([0, -1, 6553.5]))
readings = st.lists(st.tuples(st.sampled_from([0, 60, 600, 610, 9000]), values), min_size=3)


def in_time_order(readings):
    times_s = np.cumsum([wait_s for wait_s, _ in readings]).tolist()
    return [Sample(time_s, value) for time_s, (_, value) in zip(times_s, readings, strict=True)]


@given(meters, readings)
def test_decoding_can_restart_from_any_reading_that_was_believed(meter, readings):
    samples = in_time_order(readings)
    whole = list(decode(meter, None, samples))
    for cut in range(1, len(samples)):
        if meter.kind != "counter" or whole[cut - 1].mm is not None:
            assert list(decode(meter, whole[cut - 1], samples[cut:])) == whole[cut:]


@given(meters, readings)
def test_any_readings_give_amounts_that_are_positive_and_do_not_overlap(meter, readings):
    counted = [one for one in decode(meter, None, in_time_order(readings)) if one.mm is not None]
    assert all(one.mm >= 0 and one.start_s < one.end_s for one in counted)
    assert all(b.start_s >= a.end_s - 0.002 for a, b in itertools.pairwise(counted))
