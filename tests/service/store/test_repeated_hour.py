"""Local stamps in the hour that autumn repeats."""

import json
from datetime import datetime
from itertools import accumulate
from zoneinfo import ZoneInfo

import pytest

from tests.sites import START_S, STEP_S, gauge
from warnsys.service.ingest.intake import Message
from warnsys.times import HOUR_S

BERLIN = ZoneInfo("Europe/Berlin")
CHANGE_S = datetime.fromisoformat("2026-10-25T01:00Z").timestamp()
FROM_S, UNTIL_S = CHANGE_S - 2 * HOUR_S, CHANGE_S + 2 * HOUR_S
GAUGES = {
    "steady": {},
    "varying": {},
    "hourly": {"interval": "1h"},
    "counter": {"kind": "counter"},
    "tips": {"on_tip": True},
    "tipping counter": {"on_tip": True, "kind": "counter"},
}


class Night:
    """`truth` has the time and value of each reading of four hours."""

    def __init__(self, start, case):
        keys = GAUGES[case]
        self.bench = start(gauge(timezone=BERLIN.key, **keys), at=(FROM_S - START_S) / STEP_S)
        every_s = 420 if "on_tip" in keys else HOUR_S if case == "hourly" else STEP_S
        times_s = range(int(FROM_S), int(UNTIL_S) + 1, int(every_s))
        values = [1 + (case == "varying") * (n * 5 % 7) for n in range(len(times_s))]
        values = accumulate(values) if "kind" in keys else values
        self.truth = list(zip(times_s, values, strict=True))

    def send(self, readings, at_s, **flags):
        records = [
            {"time": f"{datetime.fromtimestamp(time_s, BERLIN):%Y-%m-%d %H:%M}", "rain": value}
            for time_s, value in readings
        ]
        self.bench.clock.time_s = at_s
        message = Message("rain/a", json.dumps(records).encode(), at_s, **flags)
        assert self.bench.runtime.ingest.accept([message]) is not None

    @property
    def stored(self):
        return self.bench.database.rows("SELECT time_s, value FROM readings ORDER BY 1")


@pytest.fixture(params=GAUGES)
def night(request, start):
    return Night(start, request.param)


@pytest.mark.parametrize(
    ("down_min", "up_min"), [(-120, 180), (-35, 180), (-65, 3), (-35, 32), (-25, 20), (-15, 56)]
)
def test_a_backlog_of_separate_messages(night, down_min, up_min):
    down_s, up_s = CHANGE_S + 60 * down_min, CHANGE_S + 60 * up_min
    for reading in night.truth:
        night.send([reading], up_s if down_s <= reading[0] < up_s else reading[0] + 2)
    assert night.stored == night.truth


@pytest.mark.parametrize("order", [1, -1], ids=["oldest first", "newest first"])
def test_a_backlog_in_one_list_that_comes_twice(night, order):
    for resent in (False, True):
        night.send(night.truth[::order], UNTIL_S, resent=resent)
        assert night.stored == night.truth


@pytest.mark.parametrize("late_s", [0, 240, 420, 1200])
def test_a_live_gauge_that_is_late(night, late_s):
    for reading in night.truth:
        night.send([reading], reading[0] + late_s)
    assert night.stored == night.truth


def test_a_gauge_that_is_first_heard_in_the_second_hour(night):
    heard = [one for one in night.truth if not -HOUR_S <= one[0] - CHANGE_S < 0]
    for reading in heard:
        night.send([reading], reading[0] + 240)
    assert night.stored == heard


def test_each_message_of_a_backlog_is_sent_again(night):
    for reading in night.truth:
        night.send([reading], UNTIL_S)
        night.send([reading], UNTIL_S, resent=True)
    for reading in night.truth:
        night.send([reading], UNTIL_S, resent=True)
    assert night.stored == night.truth


@pytest.mark.parametrize("unacknowledged", [0, 4])
def test_a_crash_in_the_middle_of_a_backlog(night, unacknowledged):
    stored = sum(time_s < CHANGE_S for time_s, _ in night.truth)
    numbered = list(enumerate(night.truth, 1))
    for number, reading in numbered[:stored]:
        night.send([reading], UNTIL_S, packet_id=number)
    night.bench.restart()
    for number, reading in numbered[max(stored - unacknowledged, 0) :]:
        night.send([reading], UNTIL_S + 5, packet_id=number, resent=True)
    assert night.stored == night.truth


def test_the_model_gets_all_the_rain_of_a_backlog(start):
    night = Night(start, "steady")
    for reading in night.truth[1:]:
        night.send([reading], UNTIL_S)
    assert night.bench.tick()["rain_24h_mm"] == 24
