"""Ordinary equipment at awkward moments: no false all-clear, and no habit of false alerts."""

import math
from dataclasses import replace

import numpy as np
import pytest

from tests.sites import HALVES, START_S, STEP_S, gauge, level, make_site, measured
from warnsys.engine.core import Engine
from warnsys.replay.run import Run

WEST, EAST = 20010, 20130


def zone_levels(bench, zone):
    return [(a["level"], a["sent"][11:19]) for a in bench.alerts if a.get("zone") == zone]


def test_a_broker_outage_is_not_rewritten_as_dry_for_a_tip_gauge(start):
    bench = start(gauge(on_tip=True), level("stop", "{ rain_1h_mm = 20 }", hold="1h"))
    assert bench.play([5.0] * 6)["level"] == "stop"
    bench.runtime.health.cut_off_s[:] = bench.clock.time_s  # the broker is down for three hours
    assert (bench.tick(24)["level"], bench.zone["data"]) == ("stop", "none")
    bench.runtime.health.cut_off_s[:] = math.inf  # it is back, and nothing has been heard yet
    assert (bench.tick()["level"], bench.tick(26)["data"]) == ("stop", "degraded")


def test_the_daemons_own_downtime_is_not_dry_for_a_tip_gauge(start):
    bench = start(gauge(on_tip=True), level("stop", "{ rain_1h_mm = 20 }", hold="1h"))
    assert bench.play([5.0] * 6)["level"] == "stop"
    bench.clock.time_s += 3 * 3600  # the embedded broker was down with it
    bench.restart()
    assert (bench.zone["level"], bench.zone["data"]) == ("stop", "none")
    assert bench.tick(50)["level"] == "normal"


def test_a_counter_that_returns_does_not_erase_the_storm(start):
    stop = level("stop", "{ rain_24h_mm = 100 }", hold="1h")
    bench = start(gauge("a", WEST), gauge("b", EAST, kind="counter"), HALVES, stop)
    bench.send(0, 0.0, "b")
    bench.clock.time_s += STEP_S
    bench.send(1, 0.0, "b")  # and then b's radio is dead for a week
    amounts = [0.0] * 1000 + [5.0, 6.0] * 18
    for step, mm in enumerate(amounts, 1):
        bench.clock.time_s = START_S + step * STEP_S
        bench.send(step, mm)
        if step > 1000 or step % 100 == 0:
            bench.tick()
    assert bench.runtime.stepper.snapshot.zones[1]["level"] == "stop"
    bench.send(len(amounts), sum(amounts), "b")  # it caught the same storm
    bench.tick()
    east = bench.runtime.stepper.snapshot.zones[1]
    assert (east["level"], east["rain_24h_mm"]) == ("stop", pytest.approx(198, abs=0.1))


def test_a_counter_that_returns_does_not_accuse_its_neighbour(start):
    bench = start(gauge("a", WEST), gauge("b", EAST, kind="counter"))
    bench.send(0, 0.0, "b")
    bench.clock.time_s += STEP_S
    bench.send(1, 0.0, "b")
    amounts = [0.0] * 3 + [5.0, 6.0] * 4 + [0.0] * 130  # both gauges catch 44 mm
    bench.play(amounts)
    bench.send(len(amounts), sum(amounts), "b")
    bench.tick()
    assert ("gauge_blocked", False) not in bench.faults


def test_no_all_clear_while_the_zones_own_gauge_is_not_due(start):
    stop = level("stop", "{ rain_1h_mm = 25 }", hold="30min")
    bench = start(gauge("a", WEST), gauge("b", EAST, interval="1h"), HALVES, stop)
    for step in range(1, 25):
        bench.tick(step)
        bench.send(step, 1.0)
        bench.tick()
        if step % 6 == 0:
            bench.send(step, 36.0 + step / 6, "b")  # it never lets up in the east
            bench.tick()
    assert [name for name, _ in zone_levels(bench, "half-east")] == ["stop"], zone_levels(
        bench, "half-east"
    )


def test_a_round_of_reports_is_known_to_be_half_through(start):
    bench = start(gauge("a", WEST, interval="1h"), gauge("b", EAST, interval="1h"))

    def half_through():
        return bench.runtime.ingest.rain.in_mid_round(bench.clock.time_s, 15)

    bench.send(0, 1.0)
    bench.send(0, 1.0, "b")
    bench.tick(6)
    assert not half_through()
    bench.send(6, 40.0)
    assert half_through()
    bench.send(6, 5.0, "b")
    assert not half_through()


@pytest.mark.parametrize("kind", ["increment", "counter"])
def test_a_backlog_without_times_is_not_a_cloudburst(start, kind):
    stop = level("stop", "{ rain_1h_mm = 30 }", release="manual")
    bench = start(gauge(kind=kind, time=None), stop)
    value = (lambda step: 1.0) if kind == "increment" else float  # 6 mm/h throughout
    for step in range(1, 13):
        bench.tick(step)
        bench.publish("rain/a", {"rain": value(step)})
    bench.tick()
    bench.clock.time_s = START_S + 48 * STEP_S + 60  # six hours off; the broker has queued them
    for step in range(13, 49):
        bench.clock.time_s += 0.001
        bench.publish("rain/a", {"rain": value(step)})
    bench.restart()
    bench.tick(49)
    bench.publish("rain/a", {"rain": value(49)})
    bench.tick()
    assert (bench.zone["level"], bench.zone["data"]) == ("normal", "ok")
    assert bench.zone["rain_1h_mm"] == pytest.approx(6, abs=0.2)
    assert bench.zone["rain_24h_mm"] == pytest.approx(48, abs=1.01)


def test_rain_is_assumed_to_go_on_with_hourly_steps_too(start):
    bench = start(gauge(), top='step = "1h"')
    bench.play([8.0, 9.0] * 7)  # the gauge dies 20 minutes into a step
    bench.tick(24)
    assert bench.zone["data"] == "none"
    assert np.max(bench.runtime.stepper.snapshot.result.rain.ground_mm) > 40


def test_a_gauge_that_dies_within_a_step_lowers_no_level(start):
    bench = start(gauge(), level("stop", "{ rain_1h_mm = 40 }", hold="0s"), top='step = "1h"')
    bench.play([8.0, 9.0] * 6 + [9.0])
    assert bench.zone["level"] == "stop"
    bench.tick(18)
    assert bench.zone["level"] == "stop", bench.zone


def test_no_hold_runs_on_a_total_that_a_gap_has_emptied(start):
    bench = start(gauge(), level("stop", "{ rain_3h_mm = 100 }", hold="2h"))
    bench.play([6.0, 7.0] * 12)
    assert bench.tick(42)["level"] == "stop"  # three hours lost
    bench.play([6.0, 7.0] * 10, first=43)  # it rains as hard as ever
    assert [name for name, _ in bench.levels] == ["stop"], bench.levels


@pytest.mark.parametrize(
    ("top", "keys", "first_s"),
    [
        ("", {"kind": "counter"}, 420),
        ('step = "1h"', {"interval": "1min"}, 60),
    ],
)
def test_a_first_start_with_a_healthy_gauge_sends_no_fault(start, top, keys, first_s):
    bench, every_s = start(gauge(**keys), top=top), 60 if top else 600
    for second in range(0, 4000, 60):
        bench.tick(second / STEP_S)
        if second >= first_s and (second - first_s) % every_s == 0:
            bench.send(second / STEP_S, 0.0)
            bench.tick()
    assert bench.faults == []


def test_a_gauge_that_sends_only_error_values_is_a_fault(start):
    bench = start(gauge("a", WEST), gauge("b", EAST))
    for step in range(1, 40):
        bench.tick(step)
        bench.send(step, 0.0)
        bench.send(step, -9999 if step > 3 else 0.0, "b")
        bench.tick()
    assert [(a["fault"], a["affected"]) for a in bench.alerts] == [("gauge_silent", ["b"])]


def test_a_rebuild_does_not_release_a_lower_manual_level(start, tmp_path):
    levels = (
        level("stop", "{ rain_10min_mm = 9 }", hold="10min", release="manual"),
        level("evacuate", "{ rain_1h_mm = 20 }", hold="10min"),
    )
    bench = start(gauge(), *levels)
    assert bench.play([25.0, 0.0, 0.0])["level"] == "evacuate"
    bench.restart(make_site(tmp_path, gauge(x=20071), *levels))
    assert bench.play([0.0] * 12, first=4)["level"] == "stop"


def test_a_gauge_that_is_always_minutes_late_is_not_silent(start):
    bench = start(gauge(interval="1min"))
    for second in range(0, 7200, 30):
        bench.tick(second / STEP_S)
        if second % 60 == 0:
            bench.send((second - 150) / STEP_S, 0.0)
            bench.tick()
    assert len(bench.faults) <= 2, len(bench.faults)


def test_radar_rain_is_not_erased_by_a_blocked_gauge(tmp_path):
    (tmp_path / "radar").mkdir()
    site = make_site(tmp_path, gauge(), '[radar]\nfolder = "radar"\n')
    run = Run(Engine(site), START_S)
    for _ in range(36):
        result, _ = run.step(
            replace(measured(0.0), radar_mm=np.full(len(site.radar_points_m), 8.0))
        )
    assert run.measured_mm > 270
    assert result.doubtful_zero.all()


def test_a_replaced_gauge_does_not_make_the_storm_forgotten(start, tmp_path):
    stop = level("stop", "{ rain_24h_mm = 100 }")
    bench = start(gauge(), stop)
    bench.play([0.0])
    bench.clock.time_s = START_S + 700 * STEP_S
    for step in range(2, 701):
        bench.send(step, 5.0 + step % 2 if step > 664 else 0.0)
    assert (bench.tick()["level"], bench.status["soil_guess_until"]) == ("stop", None)
    bench.restart(make_site(tmp_path, gauge("new"), stop))
    for step in range(701, 716):
        bench.tick(step)
        bench.send(step, 1.0, "new")
        bench.tick()
    assert (bench.zone["level"], bench.zone["rain_24h_mm"]) == ("stop", 198 + 15)


def test_a_renamed_zone_keeps_its_manual_stop(start, tmp_path):
    stop = level("stop", "{ rain_1h_mm = 20 }", release="manual")
    bench = start(gauge(), HALVES, stop)
    assert bench.play([25.0] + [0.0] * 20)["level"] == "stop"
    bench.restart(make_site(tmp_path, gauge(), HALVES.replace('"half"', '"line"'), stop))
    assert bench.zone["level"] == "stop", bench.levels
