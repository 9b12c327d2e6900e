"""A temperature sensor feeds the snow store, live as in a replay."""

import json

import numpy as np
import pytest

from tests.sensors.sites import go, sense, sensor
from tests.sites import HALVES, START_S, STEP_S, gauge, make_site, write_rain
from warnsys.times import DAY_S

SITE = gauge(), HALVES, "[snow]\nmelt_mm_per_c_day = 14.4\n"  # 0.1 mm a step for each degree


def snow_mm(bench):
    return bench.runtime.stepper.snapshot.state.snow.water_mm.mean()


def test_snow_lies_through_a_restart_and_melts(start):
    bench = start(*SITE, sensor("air", "temperature", unit="F"))
    zone = go(bench, 2.0, air=[23] * 4)
    assert (snow_mm(bench), zone["rain_1h_mm"], zone["air_c"]) == (10, 10, -5)
    assert not [warning for warning in bench.runtime.site.warnings if "sensor" in warning]
    bench.restart()
    go(bench, air=[50] * 3)
    assert snow_mm(bench) == pytest.approx(7)


def test_a_rebuild_keeps_snow_that_is_older_than_the_log(start, tmp_path):
    top, air = 'step = "6h"', sensor("air", "temperature", interval="6h")
    tables = gauge(interval="6h"), air, HALVES, '[service]\nkeep = "3d"\n'
    bench = start(*tables, "[snow]\n", top=top)
    for number in range(1, 29):
        bench.clock.time_s = START_S + number * DAY_S / 4
        bench.send(36 * number, 10 + number if number < 4 else 0)
        sense(bench, "air", 36 * number, -5)
        bench.tick()
    assert snow_mm(bench) == pytest.approx(36)
    for melt in (4, 5):
        snow = f"[snow]\nmelt_mm_per_c_day = {melt}\n"
        bench.restart(make_site(tmp_path, *tables, snow, top=top))
        assert bench.alerts[-1]["affected"] == ["soil changed"]
        assert snow_mm(bench) == pytest.approx(36)


def test_check_tells_that_the_daemon_stores_no_snow_without_a_thermometer(cli, tmp_path):
    for tables, told in (([], True), ([sensor("air", "temperature")], False)):
        done = cli("check", make_site(tmp_path, *SITE, *tables).file)
        assert ("stores no snow" in done.err) == told


def test_rain_after_the_last_reading_is_never_stored(start):
    bench = start(*SITE, sensor("air", "temperature"))
    go(bench, 2.0, air=[-5] * 4)
    assert go(bench, 2.0, air=[None] * 2)["data"] == "ok"
    assert snow_mm(bench) == 10
    zone = go(bench, 2.0, air=[None] * 4)
    assert (zone["data"], bench.faults) == ("degraded", [("sensor_silent", False)])
    assert snow_mm(bench) < 10


def test_live_equals_replay_with_readings_between_the_steps(start, cli, tmp_path):
    bench = start(*SITE, sensor("air", "temperature", interval="30min"))
    readings = {step - 0.5: -4 if step < 12 else 6 for step in (*range(1, 18, 3), 18.5)}
    for step in range(1, 19):
        bench.tick(step)
        bench.send(step, 2 + step % 2)
        for at, celsius in readings.items():
            if step - 1 < at <= step:
                sense(bench, "air", at, celsius)
        bench.tick()
    rows = [f"{START_S + at * STEP_S:.0f},{celsius}\n" for at, celsius in readings.items()]
    (tmp_path / "air.csv").write_text("".join(["time,air\n", *rows]))
    rain = write_rain(tmp_path / "rain.csv", a=2 + np.arange(1, 19) % 2)
    options = "--rain", rain, "--sensors", tmp_path / "air.csv", "--out", tmp_path / "out"
    assert cli("replay", bench.runtime.site.file, *options).status == 0
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    state = bench.runtime.stepper.snapshot.state
    assert summary["water_m3"] == bench.runtime.engine.model.water_m3(state.water)
    # Twelve steps stored 30 mm, and six at 6 °C melted 3.6 mm, and 1.1 mm by their rain.
    assert "Snow that holds 25.3 mm of water lies at the end." in summary["notes"]
    assert not [warning for warning in summary["warnings"] if "temperature" in warning]
