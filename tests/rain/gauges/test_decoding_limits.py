"""Where a fault and true rain give the same readings: how far each is believed, and from where not.

Each test makes its readings twice, once from a fault and once from rain.
"""

from datetime import UTC, time
from itertools import accumulate

import pytest

from warnsys.rain.gauges.decoding import Meter, Sample, decode
from warnsys.rain.gauges.meter import DailyReset

COUNTER = Meter("counter", 600)


def counted_mm(meter, values):
    samples = [Sample(n * meter.interval_s, value) for n, value in enumerate(values)]
    return round(sum(one.mm or 0 for one in decode(meter, None, samples)), 6)


def totals(first_mm, rain_mm, reset_after=None):
    """What a sound counter shows, with a return to zero after so many reports."""
    kept = list(accumulate(rain_mm[:reset_after], initial=first_mm))
    return kept + list(accumulate(rain_mm[len(kept) - 1 :]))


def falsified(values, at, false):
    return [*values[:at], *false, *values[at + len(false) :]]


@pytest.mark.parametrize(
    ("meter", "most_mm"),
    [
        (Meter("increment", 60), 19),
        (Meter("increment", 300), 50.6),
        (Meter("increment", 600), 77.3),
        (Meter("increment", 3600), 200.5),
        (Meter("increment", 60, on_tip=True), 50.6),
    ],
)
def test_a_lone_increment_counts_up_to_half_the_world_record_of_its_span(meter, most_mm):
    burst = [0, 0, most_mm, 0, 0]
    assert falsified([0] * 5, 2, [most_mm]) == burst
    assert counted_mm(meter, burst) == most_mm
    assert counted_mm(meter, [0, 0, most_mm + 0.1, 0, 0]) == 0


@pytest.mark.parametrize(("interval_s", "false_mm"), [(60, 32.7), (300, 65.5), (600, 102.4)])
def test_drizzle_vouches_for_no_more_than_dry_weather_does(interval_s, false_mm):
    meter = Meter("increment", interval_s)
    assert counted_mm(meter, [0, 0.2, 0.2, false_mm, 0.2, 0]) == 0.6
    assert counted_mm(meter, [0, 0.2, false_mm, 11]) == pytest.approx(false_mm + 11.2)
    assert counted_mm(meter, [0, 11, false_mm]) == pytest.approx(false_mm + 11)


@pytest.mark.parametrize(("interval_s", "most_mm"), [(300, 50.6), (600, 77.3)])
def test_two_equal_totals_count_as_far_until_a_third_belies_them(interval_s, most_mm):
    meter, burst = Meter("counter", interval_s), totals(10, [0, most_mm, 0])
    assert falsified([10] * 4, 2, [10 + most_mm] * 2) == burst
    assert counted_mm(meter, burst) == most_mm
    assert counted_mm(meter, [*burst, 10]) == 0
    assert counted_mm(meter, totals(10, [0, most_mm + 0.1, 0])) == 0


@pytest.mark.parametrize(
    ("old_mm", "new_mm", "is_rain"),
    [(5, 5, True), (5.5, 5.5, False), (19, 20, False), (18.5, 20, True), (31, 38, True)],
)
def test_after_over_an_hour_of_zeros_only_a_close_return_is_no_rain(old_mm, new_mm, is_rain):
    """It is within a twentieth of the old total, and would have taken over 30 mm/h."""
    shower = totals(old_mm, [0] * 9 + [new_mm, 0], reset_after=1)
    assert falsified(totals(old_mm, [0] * 9 + [new_mm - old_mm, 0]), 2, [0] * 8) == shower
    assert counted_mm(COUNTER, shower) == (new_mm if is_rain else new_mm - old_mm)


@pytest.mark.parametrize(("old_mm", "at_once_mm"), [(24.5, 0.5), (20, 5), (19.5, 25)])
def test_a_burst_to_within_a_fifth_of_the_total_just_reset_awaits_the_next(old_mm, at_once_mm):
    burst = totals(old_mm, [0, 0, 0, 25], reset_after=1)
    assert falsified(totals(old_mm, [0, 0, 0, 25 - old_mm]), 2, [0, 0]) == burst
    assert counted_mm(COUNTER, burst) == at_once_mm
    assert counted_mm(COUNTER, [*burst, 50]) == 50
    assert counted_mm(COUNTER, [*burst, 25]) == at_once_mm


def test_a_burst_to_exactly_the_total_just_reset_is_a_return_whatever_follows():
    burst = totals(25, [0, 0, 0, 25, 25], reset_after=1)
    assert falsified(totals(25, [0, 0, 0, 0, 25]), 2, [0, 0]) == burst
    assert counted_mm(COUNTER, burst) == 25


def test_with_the_hour_of_the_reset_such_a_burst_counts_at_once():
    daily = Meter("counter", 600, reset=DailyReset(time(0, 15), UTC))
    assert counted_mm(daily, totals(23, [0, 0, 0, 25], reset_after=1)) == 25


@pytest.mark.parametrize(("old_mm", "dry", "false"), [(47, [], [25]), (24, [0], [0])])
def test_a_burst_that_hides_a_reset_loses_the_old_total_unless_the_hour_is_known(
    old_mm, dry, false
):
    """Within two reports it has passed the old total, so the one between looks false."""
    burst = totals(old_mm, [0, *dry, 25, 25, 25], reset_after=1)
    assert falsified([old_mm] * 3 + burst[3:], 2, false) == burst
    assert counted_mm(COUNTER, burst) == 75 - old_mm
    assert counted_mm(Meter("counter", 600, reset=DailyReset(time(0, 15), UTC)), burst) == 75


def test_a_whole_turn_within_two_reports_awaits_the_next():
    """At five-minute reports, 150 mm/h takes longer than that to turn this counter."""
    small = Meter("counter", 600, wrap_mm=32.5)
    burst = [mm % 32.5 for mm in totals(7, [0, 8, 25, 25])]
    assert falsified(totals(7, [0, 0, 0.5]), 2, [15]) == burst[:-1]
    assert (counted_mm(small, burst[:-1]), counted_mm(small, burst)) == (0.5, 58)
