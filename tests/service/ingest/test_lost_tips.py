"""A tip that could not be used, or could not be told from another, is not dry weather."""

import json

import pytest

from tests.sites import START_S, STEP_S, gauge, level
from warnsys.service.ingest import intake
from warnsys.service.ingest.intake import Message
from warnsys.times import HOUR_S

STOP = level("stop", "{ rain_1h_mm = 40 }", hold="1h")
YEAR_2000_S = 946_684_800
RTL = {"preset": "rtl_433", "device": "7", "kind": "counter", "value": None, "time": None}
SENML = {"preset": "senml", "time": None}

# The gauge's keys, and by the time of a tip a message that can be used and one that cannot.
SOUND = {}, lambda s: {"time": s, "rain": 0.5}
BROKEN = {
    "fast clock": (*SOUND, lambda s: {"time": s + 360, "rain": 5}),
    "reset clock": (*SOUND, lambda s: {"time": s - START_S + YEAR_2000_S, "rain": 5}),
    "stopped clock": (*SOUND, lambda s: {"time": START_S, "rain": 0.1}),
    "renamed": (*SOUND, lambda s: {"time": s, "rain_mm": 5}),
    "impossible": (*SOUND, lambda s: {"time": s, "rain": -999}),
    "half a list": (*SOUND, lambda s: [{"time": s, "rain": 0}, {"time": s, "rain": "err"}]),
    "counter stopped in 2000": (
        {"kind": "counter"},
        SOUND[1],
        lambda s: {"time": YEAR_2000_S, "rain": s - START_S},
    ),
    "rtl_433": (
        RTL,
        lambda s: {"time": s, "id": 7, "rain_mm": 1},
        lambda s: {"time": s, "id": 7, "battery_ok": 1, "precipitation": 5},
    ),
    "senml": (SENML, lambda s: [{"n": "rain", "v": 0.5}], lambda s: [{"n": "r", "v": 5}]),
    "esphome": (
        {"preset": "esphome", "value": None, "time": None},
        lambda s: b"0.5",
        lambda s: b"nan",
    ),
}


def tipping(start, first=None, **keys):
    bench = start(gauge(on_tip=True, **keys), STOP)
    bench.publish("rain/a", first or {"time": START_S, "rain": 0})
    bench.tick(6)
    return bench


def silent(bench):
    bench.tick()
    return bool(bench.runtime.ingest.liveness().silent[0])


def stored_mm(bench):
    return bench.database.one("SELECT sum(mm) FROM readings")


def coverage(bench, step):
    rain = bench.runtime.ingest.rain.table(
        START_S + (step - 1) * STEP_S, STEP_S, 1, bench.runtime.ingest.liveness()
    )
    return rain.coverage[0, 0]


def deliver(bench, payload, **flags):
    message = Message("rain/a", json.dumps(payload).encode(), bench.clock.time_s, **flags)
    bench.runtime.ingest.accept([message])


@pytest.mark.parametrize("case", BROKEN)
def test_a_gauge_whose_tips_are_refused_is_missing_until_one_can_be_used(start, case):
    keys, sound, broken = BROKEN[case]
    bench = tipping(start, sound(START_S), **keys)
    for step in range(7, 13):
        bench.tick(step)
        bench.publish("rain/a", broken(bench.clock.time_s))
    assert bench.tick(13)["data"] == "none"
    bench.tick(400)
    bench.restart()
    assert (bench.zone["level"], bench.faults[-1]) == ("unknown", ("no_data", False))
    assert bench.runtime.ingest.intake.problems["a"]

    bench.publish("rain/a", sound(bench.clock.time_s))
    assert (bench.tick(402)["data"], bench.faults[-1]) == ("degraded", ("no_data", True))
    assert (coverage(bench, 390), coverage(bench, 402)) == (0, 1)


def test_tips_over_the_rate_are_missing(start, monkeypatch):
    bench = tipping(start)
    monkeypatch.setattr(intake, "BURST_READINGS", 0)
    bench.send(6, 5)
    assert bench.tick(7)["data"] == "none"


def test_a_usable_tip_does_not_vouch_for_the_time_of_a_refused_one(start):
    bench = tipping(start)
    for minute in range(1, 21):
        bench.clock.time_s += 60
        bench.send(6 + minute / 10, "err" if minute % 2 else 1)
    assert bench.tick()["data"] != "ok"
    assert bench.zone["rain_1h_mm"] == 10
    assert coverage(bench, 8) == pytest.approx(0.5)


@pytest.mark.parametrize("count", [1, 20])
def test_the_doubt_from_stray_messages_ends_after_a_quiet_hour(start, count):
    bench = tipping(start)
    for day in range(4):
        bench.tick(6 + 144 * day)
        for _ in range(count):
            bench.publish("rain/a", b"hello")
        assert silent(bench)
        bench.tick(13 + 144 * day)
        assert not silent(bench)
    assert bench.tick(700)["data"] == "ok"


@pytest.mark.parametrize(
    ("payload", "flag"),
    [
        (b"hello", "retained"),
        ({"time": YEAR_2000_S, "rain": 1}, "retained"),
        ({"time": YEAR_2000_S, "rain": 1}, "resent"),
        ({"time": START_S, "rain": 0}, "resent"),
    ],
)
def test_an_old_message_that_comes_again_raises_no_doubt(start, payload, flag):
    bench = tipping(start)
    bench.publish("rain/a", payload, **{flag: True})
    assert (bench.tick(7)["data"], bench.faults) == ("ok", [])


@pytest.mark.parametrize(
    ("keys", "payload"),
    [
        (RTL, {"time": START_S, "id": 8, "precipitation": 5}),
        (RTL, {"time": START_S, "model": "M", "id": 7, "temperature_C": 20, "mic": "CRC"}),
        (SENML, [{"n": "air", "u": "Cel", "v": 20}, {"n": "battery", "v": 3}]),
        ({}, [{"time": START_S + HOUR_S, "rain": 0}, {"time": START_S, "wind": 3}]),
    ],
)
def test_messages_about_other_things_raise_no_doubt(start, keys, payload):
    first = BROKEN[keys["preset"]][1](START_S) if keys else None
    bench = tipping(start, first, **keys)
    bench.publish("rain/a", payload)
    assert not silent(bench)


def test_a_gauge_that_reports_at_intervals_is_not_doubted_for_a_bad_message(start):
    bench = start(gauge(), STOP)
    bench.play([1.0] * 3)
    bench.publish("rain/a", b"hello")
    assert (bench.play([1.0] * 3, first=4)["data"], bench.faults) == ("ok", [])


@pytest.mark.parametrize("stamped_to_s", [1, 60])
def test_tips_that_share_a_stamp_all_count(start, stamped_to_s):
    bench = tipping(start)
    for number in range(315):
        bench.clock.time_s = START_S + HOUR_S + 60 + number // 3 * 33
        stamp_s = bench.clock.time_s // stamped_to_s * stamped_to_s
        bench.publish("rain/a", {"time": stamp_s, "rain": 0.2})
    zone = bench.tick(12)
    assert (zone["level"], zone["data"], bench.faults) == ("stop", "ok", [])
    assert stored_mm(bench) == pytest.approx(63)
    assert zone["rain_24h_mm"] == pytest.approx(63, abs=0.01)


def test_a_tip_that_the_broker_sends_again_counts_once(start):
    bench = tipping(start)
    tip = {"time": START_S + HOUR_S, "rain": 1}
    for packet_id in (1, 2):
        deliver(bench, tip, packet_id=packet_id)
    bench.restart()
    for packet_id in (2, 3, 3):  # the third was on its way at the crash
        deliver(bench, tip, packet_id=packet_id, resent=True)
    deliver(bench, tip, packet_id=4, retained=True)
    assert stored_mm(bench) == 3


def test_lists_of_tips_count_once_when_resent_or_overlapping(start):
    bench = tipping(start)
    tips = [{"time": START_S + 60 * minute, "rain": 1} for minute in (55, 55, 56, 56, 57, 57)]
    deliver(bench, tips[:4], resent=True)
    deliver(bench, tips[:4], resent=True)
    assert stored_mm(bench) == 4
    deliver(bench, tips)
    assert stored_mm(bench) == 6


def test_a_stamp_finer_than_a_second_names_one_tip(start):
    bench = tipping(start)
    for _ in range(2):
        bench.publish("rain/a", {"time": START_S + 3599.123, "rain": 1})
    assert stored_mm(bench) == 1


def test_queued_tips_with_no_time_fell_while_nobody_listened(start):
    bench = tipping(start, time=None)
    bench.tick(100)
    bench.clock.time_s += HOUR_S
    bench.restart()
    bench.runtime.ingest.accept([Message("rain/a", b'{"rain": 1}', bench.clock.time_s)] * 60)
    assert bench.tick(107)["level"] == "stop"


def test_a_clock_that_is_two_hours_slow_does_not_end_the_stop_in_the_storm(start):
    bench = start(gauge(on_tip=True), STOP, at=-12)
    bench.send(-12, 0.0)
    for step in range(1, 25):
        bench.tick(step)
        bench.send(step - 12, 10.0 + step % 2)
        bench.tick()
    assert [name for name, _ in bench.levels] == ["stop"]
    assert bench.status["faults"] == ["no_data"]
