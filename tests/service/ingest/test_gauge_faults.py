"""Faults of real gauges, through the whole runtime: no false rain, and no true rain lost."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

from tests.sites import START_S, STEP_S, gauge, level
from warnsys.rain.gauges.decoding import Sample, decode
from warnsys.rain.gauges.payloads import Reading
from warnsys.service.stepping.recovery import fingerprints
from warnsys.service.store.readings import ReadingLog
from warnsys.service.store.repeats import Arrival
from warnsys.times import HOUR_S

CASES = tomllib.loads(Path(__file__).with_name("gauge_faults.toml").read_text())["case"]
STOP = level("stop", "{ rain_1h_mm = 17 }", hold="30min")
TIPS = {"kind": "contact", "unit": None, "tip_mm": 0.5}


def report(bench, second, value, stamp=None, **more):
    """Send a reading so long after the start, and compute what is due."""
    bench.clock.time_s = START_S + second
    stamp = second if stamp is None else stamp
    bench.publish("rain/a", {"time": START_S + stamp, "rain": value, **more})
    return bench.tick()


def stored_mm(bench):
    return bench.database.one("SELECT total(mm) FROM readings")


def health(bench):
    return bench.runtime.status_builder.gauges()[0]["health"]


@pytest.mark.parametrize("interval", ["1min", "10min"])
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_each_reported_fault_gives_the_right_total_and_no_level(start, case, interval):
    keys = {"kind": "counter", "interval": interval} | case.get("gauge", {})
    bench = start(gauge(**keys), STOP, top='step = "1min"')
    for n, value in enumerate(case["values"]):
        second = case["seconds"][n] if "seconds" in case else 60 * n
        zone = report(bench, second, value, id=case["ids"][n] if "ids" in case else None)
    assert stored_mm(bench) == pytest.approx(case["total_mm"])
    assert zone["rain_1h_mm"] == pytest.approx(case["total_mm"], abs=0.01)
    assert bench.alerts == []


@pytest.mark.parametrize(("minutes", "wet_mm_h"), [(1, 0), (5, 6), (10, 0), (30, 6), (60, 0)])
@pytest.mark.parametrize("kind", ["counter", "increment", "rate", "tips"])
def test_a_burst_alerts_with_the_first_step_that_its_readings_allow(start, kind, minutes, wet_mm_h):
    """150 mm/h sets in at 1:00, so the hour's rain is 40 mm by (40 - wet) / (150 - wet) h later."""
    keys = {"on_tip": True} if kind == "tips" else {"kind": kind}
    stop = level("stop", "{ rain_1h_mm = 40 }")
    bench = start(gauge(interval=f"{minutes}min", **keys), stop, top='step = "5min"')
    every_s = 60 if kind == "tips" else 60 * minutes
    second = total_mm = 0
    report(bench, 0, 0)
    while not bench.levels and second < 3 * HOUR_S:
        second += every_s
        rate_mm_h = 150 if second > HOUR_S else wet_mm_h
        total_mm += (mm := rate_mm_h * every_s / HOUR_S)
        if mm or kind != "tips":
            report(bench, second, {"counter": total_mm, "rate": rate_mm_h}.get(kind, mm))
    true_s, known_every_s = HOUR_S * (1 + (40 - wet_mm_h) / (150 - wet_mm_h)), max(every_s, 300)
    assert second == np.ceil(true_s / known_every_s) * known_every_s
    assert stored_mm(bench) == pytest.approx(total_mm)


@pytest.mark.parametrize(
    ("keys", "before", "burst"),
    [
        ({"wrap": 130}, [120, 120], [15, 40]),
        ({"wrap": 32.5}, [19.5, 20], [12.5, 5]),
        ({}, [120, 0], [25, 50]),
        ({}, [24, 0, 0, 0], [25, 50]),
    ],
)
def test_a_burst_over_a_wrap_or_after_a_reset_alerts_with_its_second_report(
    start, keys, before, burst
):
    bench = start(gauge(kind="counter", **keys), level("stop", "{ rain_1h_mm = 50 }"))
    bench.go(a=before + burst)
    assert bench.told() == [("stop", len(before) + 2)]


@pytest.mark.parametrize(("next_mm", "total_mm"), [(0, 0), (40, 190)])
def test_a_gauges_first_increment_is_doubted_like_any_other(start, next_mm, total_mm):
    bench = start(gauge(), STOP)
    bench.go(a=[150])
    assert not bench.levels
    bench.go(a=[next_mm])
    assert (stored_mm(bench), bool(bench.levels)) == (total_mm, bool(total_mm))


@pytest.mark.parametrize("false_mm", [[20], [25.6], [50], [102.4, 102.4]], ids=str)
def test_false_increments_within_dry_minutes_raise_no_level(start, false_mm):
    bench = start(gauge(interval="1min"), STOP, top='step = "1min"')
    for minute, mm in enumerate([0, 0, *false_mm, 0, 0]):
        report(bench, 60 * minute, mm)
    assert (stored_mm(bench), bench.levels) == (0, [])


@pytest.mark.parametrize("comes_back", [True, False])
def test_a_lone_jump_must_stand_for_minutes_however_often_it_is_sent(start, comes_back):
    bench = start(gauge(kind="counter", interval="1min"), STOP, top='step = "1min"')
    totals = [42] * 5 + [67.6] * 14
    for n, total in enumerate(totals):
        report(bench, 16 * n, total)
    assert (stored_mm(bench), bench.levels) == (0, [])
    for n in range(len(totals), len(totals) + 6):
        report(bench, 16 * n, 42 if comes_back else 67.6)
    assert stored_mm(bench) == pytest.approx(0 if comes_back else 25.6)
    assert bool(bench.levels) != comes_back


def test_a_jump_that_awaits_the_next_total_shows_as_doubtful_and_lets_no_level_fall(start):
    bench = start(gauge(kind="counter"), STOP)
    bench.send(0, 100)
    bench.play([120] * 9)
    assert (bench.zone["level"], health(bench)) == ("stop", "ok")
    zone = bench.play([230] * 3, first=10)
    assert (zone["level"], zone["rain_24h_mm"], health(bench)) == ("stop", 20, "doubtful")
    assert zone["easing_waits_for"]
    assert (bench.play([120], first=13)["level"], health(bench)) == ("normal", "ok")


@pytest.mark.parametrize(("kind", "values"), [("counter", [5, 110, 6]), ("increment", [0, 105, 1])])
def test_a_tipping_gauge_whose_reading_awaits_the_next_is_not_dry(start, kind, values):
    bench = start(gauge(kind=kind, on_tip=True), STOP)
    report(bench, 0, values[0])
    report(bench, 60, values[1])
    assert (bench.tick(2)["level"], bench.zone["data"]) == ("unknown", "none")
    report(bench, 2 * STEP_S, values[2])
    assert (bench.tick(3)["level"], stored_mm(bench)) == ("normal", 1)


def test_hours_of_zeros_are_taken_back_after_a_restart(start):
    bench = start(gauge(kind="counter"), STOP)
    bench.send(0, 60)
    bench.play([60] + [0] * 20)
    bench.restart()
    assert bench.play([61, 61], first=22)["rain_24h_mm"] == 1
    assert bench.levels == []


@pytest.mark.parametrize("keys", [{}, {"wrap": 130}, {"reset_at": "02:00"}], ids=str)
def test_the_log_reads_totals_that_come_singly_and_late_as_it_would_all_at_once(start, keys):
    bench = start(gauge(kind="counter", **keys))
    table, log = bench.runtime.site.settings.gauges[0], ReadingLog(bench.database)
    for seed in range(25):
        random = np.random.default_rng(seed)
        totals = 20 + np.cumsum(random.choice([0, 0, 0, 1, 12], 50) * (random.random() < 0.7))
        for at in random.integers(1, 45, 3):
            false = random.choice([0, 0, 3, 90, 6553, -1])
            totals[at : at + random.choice([1, 2, 5, 20])] = false
        samples = [Sample(START_S + STEP_S * n, float(mm)) for n, mm in enumerate(totals)]
        with bench.database.transaction():
            bench.database.rows("DELETE FROM readings")
            for n in np.argsort(np.arange(50) + random.exponential(1, 50) * (seed % 2)):
                time_s, value = samples[n]
                log.add(table, Reading(value, time_s), Arrival(time_s), 0)
                log.decode(table, time_s)
        whole = [(one.flag, one.mm) for one in decode(table.meter, None, samples)]
        assert bench.database.rows("SELECT flag, mm FROM readings ORDER BY time_s") == whole, seed


def test_an_id_is_a_repeat_only_with_its_value_and_within_the_hour(start):
    bench = start(gauge(message_id="id", interval="1min"))
    for second, value, number in [(0, 1, 7), (60, 2, 8), (300, 1, 7), (360, 4, 8), (4000, 1, 7)]:
        report(bench, second, value, id=number)
    assert stored_mm(bench) == 8


def test_an_id_that_never_changes_loses_no_rain(start):
    bench = start(gauge(message_id="id"))
    for step, mm in enumerate([0, 0, 2, 2, 2]):
        report(bench, step * STEP_S, mm, id=0)
    assert bench.runtime.ingest.intake.counts == {"stored": 5}


@pytest.mark.parametrize(
    ("tips", "mm"),
    [
        ([(17, 17), (22, 17)], 1),
        ([(17, 17), (17.5, 17)], 2),
        ([(60, 60), (100, 60)], 2),
        ([(60, 60), (130, 120), (400, 60)], 2),
    ],
    ids=["seconds later", "in one second", "in one minute", "after a newer one"],
)
def test_a_tip_that_the_gauge_sends_again_counts_once_where_its_stamp_tells(start, tips, mm):
    bench = start(gauge(on_tip=True))
    for second, stamp in tips:
        report(bench, second, 1, stamp)
    assert stored_mm(bench) == mm


def test_a_no_value_marker_is_neither_rain_nor_dry_weather(start):
    bench = start(gauge(no_value=[25.5, 99.9]), STOP)
    assert bench.play([1, 25.5, 99.90000153, 25.5, 25.5])["data"] == "none"
    assert stored_mm(bench) == 1
    assert "no_value" in bench.runtime.ingest.intake.problems["a"]


@pytest.mark.parametrize("time", ["time", None])
def test_each_change_of_a_contact_is_a_tip(start, time):
    bench = start(gauge(time=time, **TIPS), STOP)
    states = [False, True, False, False, "ON", "OFF", "open", 1, "closed"]
    for n, state in enumerate(states):
        report(bench, 6 * HOUR_S + 20 * n, state, stamp=6 * HOUR_S + n // 3 * 60)
    zone = bench.tick(40)
    assert (zone["rain_1h_mm"], zone["level"]) == (3, "normal")


def test_a_daily_reset_is_at_its_hour_on_the_sites_clock(start):
    keys = {"kind": "counter", "time": None}
    bench = start(gauge(reset_at="09:30", **keys), top='timezone = "Asia/Tokyo"')
    for step, total in enumerate([0, 1, 2, 3, 8, 16, 24]):
        report(bench, step * STEP_S, total)
    assert stored_mm(bench) == 27
    before = fingerprints(bench.runtime.engine)
    bench.close()
    assert fingerprints(start(gauge(**keys)).runtime.engine)["gauges"] != before["gauges"]
