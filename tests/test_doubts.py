"""Calibrations, scenarios and scores tell their doubts, and take rain grids as replays do."""

import csv
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from lxml import html

import warnsys
from tests import sites
from tests.calibrate.sites import calibrated, plane, written

SOIL = "---\n[soil]\ncohesion_kpa = 0.5\nbedrock_conductivity_m_s = 1e-6\n"
GAUGE = '[[gauges]]\nid = "a"\nx = 400020\ny = 3999960\nkind = "increment"\nunit = "mm"\n'
STORM_MM = [0, 20, 60, 70, 30, 0]
STOOD = ("--quiet", "2026-07-01/2026-07-01", "--survived")


def hourly(path, mm):
    return sites.write_rain(path, 3600, rain_mm=mm)


def radar(path, mm):
    times = pd.date_range("2026-07-01 01:00", periods=len(mm), freq="h")
    places = {"y": [4_000_100.0, 3_999_800.0], "x": [399_900.0, 400_200.0]}
    values = np.multiply.outer(np.array(mm, float), np.ones((2, 2)))
    rain = ("time", "y", "x"), values, {"units": "mm"}
    xr.Dataset({"rain": rain}, {"time": times, **places}).to_netcdf(path)
    return path


def text_of(report):
    return html.fromstring(report.read_text(encoding="utf-8")).text_content()


def test_a_calibration_tells_of_gaps_and_of_each_soils_own_strengthening(cli, tmp_path):
    site, out = plane(tmp_path, 40, SOIL), tmp_path / "out"
    rain = hourly(tmp_path / "rain.csv", [0, 60, None, None, 60, 0])

    done = cli("calibrate", site, "--rain", rain, "--out", out, *STOOD)

    for told in (done.err, text_of(out / "report.html"), (out / "calibration.json").read_text()):
        assert "missing for 2h from 2026-07-01T02:00" in told
        assert "As given: Cohesion was raised in 32 cells (100.0%)" in told
        assert told.count("Cohesion was raised in 32 cells (100.0%)") == 1

    report = (out / "report.html").read_bytes()
    for replayed in (site, out / "site.toml"):
        assert "replay-report.html" in cli("replay", replayed, "--rain", rain, "--out", out).out
        assert (out / "report.html").read_bytes() == report
    events = written(tmp_path / "events.csv", "time\n2026-07-01 05:00")
    assert "In the replay: Rain data is missing" in cli("score", out, "--events", events).err


def test_scenarios_leave_a_report_with_their_warnings_and_no_earlier_files(cli, tmp_path):
    site, out = plane(tmp_path, 40, SOIL), tmp_path / "out"
    cli(
        "scenarios",
        site,
        "--out",
        out,
        "--total",
        50,
        "--duration",
        "1h",
        "--critical",
        "--after",
        "0s",
    )
    assert "1h-constant-site" in text_of(out / "report.html")
    written(out / "storm_notes.csv", "mine")

    rain = hourly(tmp_path / "rain.csv", [10, None, 900, 10])
    done = cli("scenarios", site, "--out", out, "--rain", rain)

    for told in (done.err, text_of(out / "report.html"), (out / "scenarios.json").read_text()):
        for words in ("Cohesion was raised", "more than any rain on record", "missing for 2h from"):
            assert words in told
    assert {file.name for file in out.glob("*_*.*")} == {"scenario_zones.csv", "storm_notes.csv"}


def test_a_replay_writes_one_safety_factor_one_way(cli, tmp_path):
    site = plane(tmp_path, 29, "---\n[soil]\ncohesion_kpa = 0")
    rain = hourly(tmp_path / "rain.csv", [150] * 3)

    done = cli("replay", site, "--rain", rain, "--out", tmp_path / "out")

    fs = json.loads((tmp_path / "out/summary.json").read_text())["fs_min"]
    down, nearest = f"{int(100 * fs) / 100:.2f}", f"{fs:.2f}"
    assert down != nearest
    assert f"safety factor {down};" in done.out
    assert f"was {down}," in text_of(tmp_path / "out/report.html")


def test_grids_give_what_a_table_of_the_same_rain_does(cli, tmp_path):
    site = plane(tmp_path, 40, SOIL + GAUGE)
    table, grids = hourly(tmp_path / "rain.csv", STORM_MM), radar(tmp_path / "r.nc", STORM_MM)
    found = []
    for number, rain in enumerate(([table], [grids], [table, "--radar", grids])):
        out = tmp_path / f"out{number}"
        done = cli("scenarios", site, "--out", out, "--rain", *rain, "--scale", "0.5")
        assert done.status == 0, done.err
        with (out / "scenarios.csv").open() as file:
            (row,) = csv.DictReader(file)
        fitted = calibrated(cli, site, out / "fit", "--rain", *rain, *STOOD)
        replayed = warnsys.Simulation(site).replay(rain[0], radar=grids if rain[1:] else None)
        figures = row["rain_mm"], row["fs_min"], replayed.fs_min.min()
        found.append([*map(float, figures), *fitted["soil"]["cohesion_kpa"]["fitted"]])
        assert '[[gauges]]\nid = "a"' in (out / "fit/site.toml").read_text()

    assert found[0][0] == 90
    np.testing.assert_allclose(found[1:], [found[0]] * 2, rtol=1e-3)


@pytest.mark.parametrize("command", ["scenarios", "calibrate"])
def test_a_hole_in_the_grids_is_told(cli, tmp_path, command):
    grids = radar(tmp_path / "r.nc", [20, np.nan, 20])
    more = STOOD if command == "calibrate" else ()

    done = cli(command, plane(tmp_path, 40), "--rain", grids, "--out", tmp_path / "out", *more)

    assert "of the site is missing for 1h from 2026-07-01T01:00" in done.err
