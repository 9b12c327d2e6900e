"""From messages to rain: every millimetre counts once."""

import json

import numpy as np
import pytest

from tests.service.bench import assert_same_water, undisturbed
from tests.sites import START_S, gauge, level, storm
from warnsys.service.ingest import intake
from warnsys.service.ingest.intake import Message

STOP = level("stop", "{ rain_1h_mm = 20 }", hold="1h")


def flags(bench):
    sql = "SELECT coalesce(refused, doubt, flag) FROM readings ORDER BY gauge, time_s"
    return [flag for (flag,) in bench.database.rows(sql)]


@pytest.mark.parametrize(
    ("keys", "value_of"),
    [
        ({"kind": "increment"}, lambda mm, total: mm),
        ({"kind": "increment", "unit": "in"}, lambda mm, total: mm / 25.4),
        ({"kind": "increment", "unit": "tips", "tip_mm": 0.5}, lambda mm, total: 2 * mm),
        ({"kind": "rate", "unit": "mm/h"}, lambda mm, total: 6 * mm),
        ({"kind": "counter"}, lambda mm, total: 300 + total),
        ({"kind": "counter", "wrap": 130}, lambda mm, total: (100 + total) % 130),
    ],
    ids=["increment", "inches", "tips", "rate", "counter", "wrapping"],
)
def test_live_readings_give_the_levels_and_water_of_a_replay(start, keys, value_of):
    amounts, bench = storm(1, dry_steps=130), start(gauge(**keys))
    if keys["kind"] == "counter":
        bench.send(0, value_of(0, 0))

    bench.play([value_of(mm, total) for mm, total in zip(amounts, np.cumsum(amounts), strict=True)])

    saturation, levels = undisturbed(bench.runtime.site, amounts)
    assert len(levels) >= 4
    assert bench.levels == levels
    assert bench.faults == []
    assert_same_water(bench, saturation)


@pytest.mark.parametrize("seed", range(3))
def test_shuffled_doubled_and_late_readings_with_restarts_end_as_a_replay_does(start, seed):
    random = np.random.default_rng(seed)
    west, east = storm(seed, dry_steps=24), storm(seed + 50, dry_steps=24)
    bench = start(gauge("w", 20000, kind="counter"), gauge("e", 20140))
    readings = [(step, mm, "e") for step, mm in enumerate(east, 1)]
    readings += [(step, total, "w") for step, total in enumerate(np.cumsum([0, *west]).tolist())]
    readings += [readings[i] for i in random.integers(len(readings), size=30)]
    arrivals = [step + min(random.exponential(3), len(west) - step) for step, *_ in readings]

    for arrival, reading in sorted(zip(arrivals, readings, strict=True)):
        bench.tick(arrival)
        bench.send(*reading)
        if random.random() < 0.05:
            bench.restart()
    bench.tick()

    assert_same_water(bench, undisturbed(bench.runtime.site, west, east)[0])
    assert [alert["sequence"] for alert in bench.alerts] == list(range(1, len(bench.alerts) + 1))
    chain = [alert for alert in bench.alerts if alert["kind"] == "level"]
    assert [a["supersedes"] for a in chain] == [None] + [a["id"] for a in chain[:-1]]


def test_a_step_is_computed_on_time_and_corrected_when_a_slow_gauge_reports(start):
    bench = start(gauge(interval="1h"), STOP)
    bench.send(0, 0)

    early = bench.tick(5)
    assert (early["level"], early["data"], early["provisional"]) == ("normal", "ok", True)
    bench.tick(6)
    bench.send(6, 30)
    late = bench.tick()

    assert (late["level"], late["rain_1h_mm"], late["provisional"]) == ("stop", 30, False)
    (alert,) = bench.alerts
    assert (alert["time"][11:16], alert["sent"][11:16], alert["correction"]) == (
        "00:40",
        "01:00",
        True,
    )


def test_a_rise_that_a_correction_undoes_still_serves_its_hold(start):
    bench = start(gauge("a", 20070), gauge("b", 21000), STOP)
    for name in "ab":
        bench.send(0, 0, name)
    bench.tick(1)
    bench.send(1, 25, "b")
    assert bench.tick()["level"] == "stop"
    bench.send(1, 0, "a")
    assert bench.tick()["rain_1h_mm"] < 1

    for step in range(2, 10):
        bench.tick(step)
        bench.send(step, 0, "a")
        bench.send(step, 0, "b")
    bench.tick()

    assert [(name, time[11:16]) for name, time in bench.levels] == [
        ("stop", "00:10"),
        ("normal", "01:20"),
    ]


def test_a_rise_on_assumed_rain_is_taken_back_by_a_new_alert(start):
    bench = start(gauge())
    bench.play([5.0] * 6)
    assert bench.tick(40)["rank"] > 0
    sent = bench.alerts

    for step in range(7, 41):
        bench.send(step, 0)

    assert (bench.tick()["level"], bench.zone["data"]) == ("normal", "ok")
    assert bench.alerts[: len(sent)] == sent
    retraction = [alert for alert in bench.alerts if alert["kind"] == "level"][-1]
    assert retraction["correction"]
    assert "not reached" in retraction["reason"]


def test_a_counter_recovers_the_rain_across_a_gap(start):
    bench = start(gauge(kind="counter"))
    bench.send(0, 100)
    assert bench.tick(12)["data"] == "none"
    bench.send(12, 124)
    zone = bench.tick()
    assert (zone["rain_24h_mm"], zone["data"]) == (24, "degraded")
    assert bench.faults == [("no_data", False), ("no_data", True)]


def test_a_counter_that_drops_is_not_an_outage_while_the_drop_is_unconfirmed(start):
    bench = start(gauge(kind="counter"))
    bench.send(0, 114)
    assert bench.play([115, 49])["data"] == "ok"
    assert bench.play([116], first=3)["rain_24h_mm"] == 2
    assert flags(bench) == ["baseline", "ok", "glitch", "ok"]
    assert bench.alerts == []


def test_readings_too_late_or_from_the_future_are_kept_and_change_nothing(start):
    bench = start(gauge(), '[service]\nlate_window = "1h"\n')
    bench.play([0.0] * 3)
    bench.play([0.0] * 10, first=5)
    bench.send(4, 30)
    bench.send(16, 40)
    assert bench.play([1.0, 2.0], first=15)["rain_24h_mm"] == 3
    assert sorted(set(flags(bench))) == ["future", "ok", "too_late"]


def test_impossible_rain_is_dropped_and_doubtful_rain_is_counted(start):
    bench = start(gauge())
    assert bench.play([1, 6553.5, -2, 80])["rain_24h_mm"] == 81
    assert flags(bench) == ["ok", "impossible", "impossible", "spike"]
    assert bench.zone["data"] == "degraded"


def test_other_increments_with_one_stamp_add_up_but_a_later_one_is_a_revision(start):
    bench = start(gauge())
    bench.tick(1)
    for value in (2, 5, 2, 5):
        bench.send(1, value)
    assert bench.tick(2)["rain_1h_mm"] == 7
    for value in (1, 4, 3):
        bench.send(2, 1)
        bench.clock.time_s += 120
        bench.send(2, value)
    assert bench.tick()["rain_1h_mm"] == 11


def test_of_two_totals_for_one_time_the_larger_stands(start):
    bench = start(gauge(kind="counter"))
    bench.send(0, 0)
    bench.tick(1)
    for value in (2, 5, 3):
        bench.send(1, value)
    assert bench.tick()["rain_1h_mm"] == 5


def test_readings_without_a_time_are_told_apart_by_their_id(start):
    bench = start(gauge(time=None, message_id="n"))
    bench.tick(1)
    for number in (1, 2, 2, 1, 3):
        bench.publish("rain/a", {"rain": 2, "n": number})
    bench.publish("rain/a", {"rain": 9, "n": 0}, retained=True)
    assert bench.tick(2)["rain_1h_mm"] == 6
    assert bench.runtime.ingest.intake.counts == {"stored": 3, "duplicate": 2, "retained": 1}


def test_totals_that_a_broker_sends_again_are_no_reset(start):
    bench = start(gauge(kind="counter", time=None, value=None))
    for step, total in enumerate([b"0", b"4", b"9"]):
        bench.tick(step)
        bench.publish("rain/a", total)
    for total in (b"0", b"4", b"9"):
        bench.publish("rain/a", total, resent=True)
    assert bench.tick(3)["rain_1h_mm"] == 9


@pytest.mark.parametrize(
    "payload",
    [b"", b"\xff\xfe", b"{", b"[1]", b'{"rain": "wet", "time": 1}', b"[" * 5000, b" " * 300_000],
    ids=range(7),
)
def test_a_malformed_message_is_counted_and_the_rest_of_its_batch_is_stored(start, payload, caplog):
    bench = start(gauge())
    bench.tick(1)
    good = json.dumps({"time": START_S + 600, "rain": 3}).encode()
    bench.runtime.ingest.accept([Message("rain/a", one, START_S + 600) for one in (payload, good)])
    assert bench.tick()["rain_1h_mm"] == 3
    assert bench.runtime.ingest.intake.counts == {"malformed": 1, "stored": 1}
    assert "reading not used" in caplog.text


def test_a_flood_is_refused_beyond_the_stated_rate(start, monkeypatch):
    monkeypatch.setattr(intake, "BURST_READINGS", 50)
    bench = start(gauge(time=None, value=None))
    bench.runtime.ingest.intake._monotonic_s = lambda: 0.0
    bench.runtime.ingest.accept([Message("rain/a", b"0", START_S)] * 80)
    assert bench.runtime.ingest.intake.counts["over_rate"] in (30, 31)


def test_a_silent_gauge_is_never_read_as_dry(start):
    bench = start(gauge(), STOP)
    assert (bench.zone["level"], bench.alerts) == ("unknown", [])
    assert bench.play([0.0] * 3)["level"] == "normal"
    assert bench.tick(6)["level"] == "normal"
    assert (bench.tick(6.1)["level"], bench.zone["data"]) == ("unknown", "none")
    assert bench.status["faults"] == ["no_data"]


def test_a_gauge_that_is_never_heard_raises_a_fault_after_its_usual_time(start):
    bench = start(gauge())
    assert (bench.tick(3)["level"], bench.faults) == ("unknown", [])
    bench.tick(4)
    assert bench.faults == [("no_data", False)]


def test_one_silent_gauge_of_two_is_a_fault_of_its_own(start):
    bench = start(gauge("a", 20000), gauge("b", 20140))
    assert bench.play([1.0] * 5)["data"] == "degraded"
    assert [(a["fault"], a["affected"]) for a in bench.alerts] == [("gauge_silent", ["b"])]


def test_a_blocked_gauge_is_one_fault_and_its_readings_keep_the_flag(start):
    bench = start(gauge("a", 20070), gauge("b", 21000))
    for step in range(1, 30):
        bench.tick(step)
        bench.send(step, 0, "a")
        bench.tick()
        bench.send(step, 1.0 + step % 3 / 2, "b")
        bench.tick()
    assert bench.faults == [("gauge_blocked", False)]
    assert flags(bench)[:29].count("doubtful_zero") >= 15
    assert (bench.zone["data"], bench.zone["rain_1h_mm"]) == ("degraded", 9)


def test_a_gauge_that_reports_only_tips_is_dry_between_them_unless_cut_off(start):
    bench = start(gauge(on_tip=True), STOP)
    bench.tick(1)
    bench.send(1, 25)
    assert bench.tick()["level"] == "stop"
    zone = bench.tick(500)
    assert (zone["level"], zone["data"], zone["provisional"]) == ("normal", "ok", False)
    bench.runtime.health.cut_off_s[0] = bench.clock.time_s
    assert bench.tick(502)["data"] == "none"


def test_a_tipping_gauge_that_misses_its_heartbeat_leaves_a_gap(start):
    bench = start(gauge(on_tip=True, stale_after="6h"))
    bench.send(0, 0)
    assert bench.tick(36)["data"] == "ok"
    assert bench.tick(37)["data"] == "none"
    bench.tick(50)
    bench.send(50, 0)
    assert bench.tick()["data"] == "degraded"


def test_topics_are_routed_by_broker_and_wildcard(start):
    brokers = '[[brokers]]\nid = "one"\nurl = "mqtt://127.0.0.1:1"\n'
    brokers += '[[brokers]]\nid = "two"\nurl = "mqtt://127.0.0.1:2"\n'
    bench = start(brokers, gauge("a"), gauge("b", topic="rain/+"), gauge("c", broker="two"))
    routes = bench.runtime.ingest.intake.routes
    assert (routes.topics("one"), routes.topics("two")) == (["rain/+"], ["rain/c"])
    for broker, wanted in (("one", ["b"]), ("two", ["c"])):
        assert [g.id for g in routes.devices(Message("rain/c", b"", 0, broker))] == wanted
