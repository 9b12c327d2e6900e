import math
from datetime import UTC, time

import pytest

from warnsys.rain.gauges.decoding import Meter, Sample, decode
from warnsys.rain.gauges.meter import DailyReset

COUNTER = Meter("counter", 600)
ATLAS = Meter("counter", 600, wrap_mm=130)
DAVIS = Meter("counter", 600, wrap_mm=32.5)
# The third reading is stamped with the reset, and is the old day's last.
DAILY = Meter("counter", 600, reset=DailyReset(time(0, 20), UTC))
INCREMENT = Meter("increment", 600)


def read(meter, *values):
    """The outcomes of one value each interval from time zero. None is a lost message."""
    samples = [Sample(i * meter.interval_s, v) for i, v in enumerate(values) if v is not None]
    return list(decode(meter, None, samples))


def story(meter, *values):
    """The outcomes after the baseline, each as its flag unless that is ok, and its amount."""
    words = [
        (outcome.flag.replace("ok", ""), "" if outcome.mm is None else f"{outcome.mm:g}")
        for outcome in read(meter, *values)[1:]
    ]
    return ", ".join(" ".join(pair).strip() for pair in words)


COUNTER_STORIES = {
    "rise": (COUNTER, [402.3, 402.3, 403.8], "0, 1.5"),
    "wrap": (ATLAS, [125, 128, 1, 4], "3, wrap 3, 3"),
    "wrap counted at once": (ATLAS, [125, 128, 1], "3, wrap 3"),
    "wrap in a sudden burst": (ATLAS, [125, 125, 10, 10], "0, wrap 15, 0"),
    "wrap in a gap": (ATLAS, [100, 100, *[None] * 23, 80, 80], "0, wrap 110, 0"),
    "wraps at 120 mm/h": (DAVIS, [2, 22, 9.5, 29.5, 17], "20, wrap 20, 20, wrap 20"),
    "low glitch": (ATLAS, [115, 49, 115], "glitch, 0"),
    "low glitch in rain": (ATLAS, [111, 113, 49, 117], "2, glitch, 4"),
    "zero glitch near the wrap": (ATLAS, [128, 0, 128], "glitch, 0"),
    "high glitch": (COUNTER, [115, 150, 115], "glitch, 0"),
    "high glitch on a low total": (COUNTER, [8, 10, 50, 12], "2, glitch, 2"),
    "high glitch near the wrap": (DAVIS, [2, 30, 2], "glitch, 0"),
    "drop not yet confirmed": (ATLAS, [115, 49], "unconfirmed"),
    "error code confirms nothing": (ATLAS, [115, 49, -9999, 116], "unconfirmed, impossible, 1"),
    "battery change": (ATLAS, [80, 0, 0], "reset 0, 0"),
    "battery change in a gap": (ATLAS, [100, *[None] * 23, 0, 0], "reset 0, 0"),
    "battery change in rain": (ATLAS, [78, 80, 1, 3], "2, reset 1, 2"),
    "daily reset in rain": (COUNTER, [40, 44, 4, 8], "4, reset 4, 4"),
    "daily reset of a small total": (COUNTER, [2, 5, 8, 4.5, 8.5], "3, 3, reset 4.5, 4"),
    "burst before a daily reset": (COUNTER, [0, 12, 0, 0], "12, reset 0, 0"),
    "reset to far above zero": (COUNTER, [900, 300, 301], "reset, 1"),
    "evaporation": (COUNTER, [4, 3, 3], "reset, 0"),
    "jitter": (COUNTER, [50, 49.7, 50, 49.8, 50.4], "jitter 0, 0, jitter 0, 0.4"),
    "cloudburst": (COUNTER, [10, 70, 75], "spike 60, 5"),
    "impossible value": (COUNTER, [10, 6553.5, 11], "impossible, 1"),
    "another gauge's total": (COUNTER, [10, 5000, 5001], "impossible, 1"),
    "no number": (COUNTER, [10, math.nan, math.inf, 12], "impossible, impossible, 2"),
    "jump not yet confirmed": (COUNTER, [10, 70], "unconfirmed"),
    "jump that stays": (COUNTER, [10, 70, 70], "spike 60, 0"),
    "huge jump that stays": (COUNTER, [10, 120, 120], "unconfirmed, unconfirmed"),
    "huge jump in a storm": (COUNTER, [10, 120, 150], "spike 110, 30"),
    "marker is not dry": (COUNTER, [10, 6553.5, 6553.5], "impossible, impossible"),
    "zeros": (COUNTER, [20, 0, 0, 21], "glitch, glitch, 1"),
    "zeros in a storm": (COUNTER, [5, 15, 0, 0, 45], "10, glitch, glitch, 30"),
    "burst after a reset": (COUNTER, [4, 0, 0, 25], "reset 0, 0, 25"),
    "burst to the old total": (COUNTER, [24, 0, 0, 25, 50], "reset 0, 0, 25, 25"),
    "shower to the old total": (COUNTER, [4, 4, 6, 8, 2, 4, 4], "0, 2, 2, reset 2, 2, 0"),
    "old total in a burst": (COUNTER, [5, 5, 30, 55, 5, 105], "0, 25, 25, glitch, 50"),
    "a tip and then a burst": (COUNTER, [12, 0, 0, 0.5, 13], "reset 0, 0, 0.5, 12.5"),
    "shower hours after a reset": (Meter("counter", 3600), [2, 0, 0, 0, 2], "reset 0, 0, 0, 2"),
    "storm that turns to the old total": (
        Meter("counter", 3600, wrap_mm=32.5),
        [27.5, 31, 0, 6, 7, 8, 13, 24, 8.5, 0, 31],
        "3.5, wrap 1.5, 6, 1, 1, 5, 11, wrap 17, wrap 24, 31",
    ),
    "burst past the old total": (COUNTER, [11, 11, 0, 0, 24, 38], "0, reset 0, 0, 24, 14"),
    "a tip in hours of zeros": (COUNTER, [30, *[0] * 8, 30.5, 30.5], "glitch, " * 8 + "0.5, 0"),
    "storm that turns to where it began": (
        DAVIS,
        [19, 19, 6, 31, 23.5, 16, 19, 19],
        "0, wrap 19.5, 25, wrap 25, wrap 25, 3, 0",
    ),
    "storm that ends just past where it began": (
        DAVIS,
        [28, 28, 3, 28.5, 21.5, 14.5, 7.5, 30.5, 32],
        "0, wrap 7.5, 25.5, wrap 25.5, wrap 25.5, wrap 25.5, 23, 1.5",
    ),
    "beyond the wrap": (DAVIS, [25, 27, 100, 29], "2, glitch, 2"),
    "beyond the wrap after a turn": (
        DAVIS,
        [28, 31, 2, 90, 90, 9],
        "3, wrap 3.5, glitch, glitch, 7",
    ),
    "a wrap that is set too low": (DAVIS, [10, 30, 50, 60, 62], "20, 20, 10, 2"),
    "known reset": (DAILY, [30, 30, 30, 20], "0, 0, reset 20"),
    "known reset outdone": (DAILY, [1, 1, 2, 9, 15], "0, 1, reset 9, 6"),
    "known reset that is late": (DAILY, [9, 9, 9, 10, 1], "0, 0, 1, reset 1"),
    "known reset that is early": (DAILY, [9, 9, 1, 3, 5], "0, reset 1, 2, 2"),
    "old day's total again": (DAILY, [9, 9, 9, 0, 9, 0, 0], "0, 0, glitch, 0, reset 0, 0"),
    "error code first": (COUNTER, [-1, 40, 41], "baseline, 1"),
}


@pytest.mark.parametrize("name", COUNTER_STORIES)
def test_counter_events_are_told_apart(name):
    meter, values, expected = COUNTER_STORIES[name]
    assert story(meter, *values) == expected


def test_the_first_total_is_no_rain():
    [outcome] = read(COUNTER, 402.3)
    assert (outcome.flag, outcome.mm) == ("baseline", None)


@pytest.mark.parametrize("middle", [None, 3.0])
def test_rain_is_recovered_over_the_whole_of_a_gap(middle):
    last = read(COUNTER, 100, None, middle, None, 124)[-1]
    assert (last.start_s, last.end_s, last.mm) == (0, 2400, 24)


def test_a_reset_in_a_gap_does_not_make_the_gap_dry():
    reset = read(COUNTER, 100, *[None] * 11, 6, 6)[1]
    assert (reset.flag, reset.mm, reset.start_s, reset.end_s) == ("reset", 6, 3600, 7200)


def test_a_tip_after_a_dry_week_is_recent_rain():
    last = read(Meter("counter", 600, on_tip=True), 10, *[None] * 1000, 10.5)[-1]
    assert (last.mm, last.end_s - last.start_s) == (0.5, 600)


def test_unpunctual_increments_leave_no_gap_but_a_lost_one_does():
    samples = [Sample(time_s, 1) for time_s in (600, 1230, 1790, 3000)]
    spans = [(outcome.start_s, outcome.end_s) for outcome in decode(INCREMENT, None, samples)]
    assert spans == [(0, 600), (600, 1230), (1230, 1790), (2400, 3000)]


def test_two_tips_with_one_time_both_count():
    outcomes = list(decode(INCREMENT, None, [Sample(1.8e9, 0.5)] * 2))
    assert [(one.mm, one.end_s > one.start_s) for one in outcomes] == [(0.5, True)] * 2


def test_only_impossible_increments_are_dropped():
    assert story(INCREMENT, 0, -1, 60, 199, 2) == "impossible, spike 60, impossible, 2"
    assert story(INCREMENT, *[4.2] * 13).endswith("4.2, 4.2, stuck 4.2, stuck 4.2")


def test_an_increment_near_the_world_record_needs_heavy_rain_beside_it():
    assert story(INCREMENT, 0, 100) == "unconfirmed"
    assert story(INCREMENT, 0, 100, 0) == "glitch, 0"
    assert story(INCREMENT, 0, 100, 30) == "spike 100, 30"
    assert story(INCREMENT, 0, 30, 100) == "30, spike 100"
    assert story(INCREMENT, 0, 0.2, 180, 0.2) == "0.2, glitch, 0.2"


@pytest.mark.parametrize(
    ("totals", "mm"),
    [
        ([4, 4, 0, 4, 0, 0, 2, 4, 4], 4),  # yesterday's total comes once more, and is then reached
        ([6, 6, 0, 6, 0, 0, 3, 6, 6], 6),
        ([8, 8, *[0] * 15, 8, 8], 0),
    ],
)
@pytest.mark.parametrize("interval_s", [60, 600])
def test_an_old_total_is_rain_only_if_the_counter_climbs_to_it(totals, mm, interval_s):
    samples = [Sample(n * interval_s, total) for n, total in enumerate(totals)]
    assert sum(one.mm or 0 for one in decode(Meter("counter", interval_s), None, samples)) == mm


def test_a_jump_at_the_end_of_a_file_counts():
    *_, last = decode(COUNTER, None, [Sample(0, 10), Sample(600, 70)], ended=True)
    assert last.mm == 60


def test_a_rate_falls_for_the_time_since_the_last_report():
    samples = [Sample(600, 12), Sample(1320, 30), Sample(6000, 6)]
    assert [one.mm for one in decode(Meter("rate", 600), None, samples)] == pytest.approx([2, 6, 1])


def test_an_error_code_is_no_rate_however_short_the_interval():
    assert story(Meter("rate", 16), 0, 6553.5, 225) == "impossible, 1"
