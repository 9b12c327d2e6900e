"""The Python API."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import warnsys
from tests.sites import HALVES, gauge, level, storm, write_rain, write_site

FIVES = pd.timedelta_range("-55min", periods=36, freq="5min")


def test_it_gives_what_the_replay_command_does(cli, tmp_path):
    site, rain = write_site(tmp_path, HALVES), write_rain(tmp_path / "rain.csv", mm=storm(1))
    cli("replay", site, "--rain", rain, "--out", tmp_path / "out")
    simulation = warnsys.Simulation(site)

    zones = simulation.replay(rain).to_dataframe()

    table = pd.read_csv(tmp_path / "out/zones.csv")
    assert zones["level"].tolist() == table["level"].tolist()
    np.testing.assert_allclose(zones["fs_min"], table["fs_min"], rtol=1e-6)
    lines = (tmp_path / "out/alerts.jsonl").read_text(encoding="utf-8").splitlines()
    assert simulation.alerts == [json.loads(line) for line in lines]
    assert simulation.grids().fs_min.min() <= zones["fs_min"].min()


def test_steps_take_rain_by_gauge_and_none_is_missing(tmp_path):
    site = write_site(
        tmp_path, gauge("w", 20000), gauge("e", 20140), HALVES, top='timezone = "Asia/Tokyo"'
    )
    simulation = warnsys.Simulation(site, start="2026-07-01 09:00")

    first = simulation.step({"w": 6, "e": 0})

    assert first.time == np.datetime64("2026-07-01T00:10")
    assert first.rain_1h_mm.sel(zone="half-west") > 3 > first.rain_1h_mm.sel(zone="half-east")
    assert simulation.run([{"w": 1}, None])["data"].values.tolist() == [
        ["degraded"] * 2,
        ["none"] * 2,
    ]
    assert simulation.outlook().rain_margin_mm.isnull().all()


def test_a_copy_answers_what_if_and_leaves_the_original_alone(tmp_path):
    simulation = warnsys.Simulation(
        write_site(tmp_path, level("stop", "{ unstable_area_m2 = 500 }"))
    )
    simulation.run([2.0] * 6)
    before = simulation.grids()
    margin_mm = simulation.outlook().rain_margin_mm.sel(hours=3).item()

    assert simulation.copy().run([margin_mm / 18] * 18).level[-1] == "stop"

    assert simulation.grids().identical(before)
    assert simulation.alerts == []
    assert simulation.water_m3["rain"] == pytest.approx(12e-3 * 22400)


@pytest.mark.parametrize("rain", [-1, float("inf"), {"nowhere": 1}])
def test_bad_rain_is_refused_before_any_step(tmp_path, rain):
    simulation = warnsys.Simulation(write_site(tmp_path))
    with pytest.raises(warnsys.InputError):
        simulation.run([1.0, rain])
    assert simulation.water_m3["rain"] == 0


def test_the_example_in_the_manual_runs(monkeypatch, capsys):
    root = Path(__file__).parents[1]
    monkeypatch.chdir(root)
    (code,) = re.findall(r"```python\n(.*?)```", (root / "docs/python.md").read_text("utf-8"), re.S)
    exec(code, {})
    assert "slow" in capsys.readouterr().out


def hourly(*mm, end="2026-07-01 01:00", **keys):
    return pd.Series(mm, pd.date_range(end, periods=len(mm), freq="h", **keys))


@pytest.fixture(scope="module")
def two_gauges(tmp_path_factory):
    tables = gauge("w", 20000), gauge("e", 20140), HALVES
    soon = level("soon", '{ rain_1h_mm = 30, within = "1h" }')
    return write_site(tmp_path_factory.mktemp("site"), *tables, soon, top='timezone = "Asia/Tokyo"')


@pytest.mark.parametrize(
    "form",
    [
        lambda mm: mm,
        lambda mm: mm.astype("Float64").tz_localize("Asia/Tokyo").tz_convert("UTC"),
        lambda mm: pd.DataFrame({"e": mm, "w": mm}),
        lambda mm: mm.set_axis(mm.index.astype(str)).to_frame("rain_mm"),
        lambda mm: mm.shift(-1, "h").to_period("h"),
        lambda mm: xr.DataArray(mm.shift(-9, "h"), dims="time"),
        lambda mm: mm.reindex(mm.index[0] + FIVES, method="bfill") / 12,
    ],
)
def test_rain_with_times_gives_what_its_file_does(two_gauges, tmp_path, form):
    mm = hourly(12.0, 60, 6)
    mm.to_csv(tmp_path / "rain.csv", index_label="time", header=["mm"])

    zones = warnsys.Simulation(two_gauges).run(form(mm))

    assert zones.rain_1h_mm.max() == pytest.approx(60)
    xr.testing.assert_allclose(zones, warnsys.Simulation(two_gauges).replay(tmp_path / "rain.csv"))


def test_a_replay_can_be_told_that_a_column_is_a_running_total(two_gauges, tmp_path):
    hourly(812.0, 812, 830).to_csv(path := tmp_path / "rain.csv", index_label="time", header=["mm"])
    simulation = warnsys.Simulation(two_gauges)
    with pytest.raises(warnsys.InputError, match="looks like a running total"):
        simulation.replay(path)
    assert simulation.replay(path, running_total="yes").rain_1h_mm.max() == pytest.approx(18)


def test_time_that_rain_leaves_out_is_missing_and_rain_of_the_past_falls_next(two_gauges):
    simulation = warnsys.Simulation(two_gauges)
    first = simulation.run(hourly(1.0, 1, 1, 1).drop(pd.Timestamp("2026-07-01 03:00")))
    later = simulation.run(hourly(1.0, end="2026-07-01 06:00"))

    assert (first["data"][:, 0] == "none").values.tolist() == [0] * 12 + [1] * 6 + [0] * 6
    assert (later["data"][:, 0] == "none").values.tolist() == [1] * 6 + [0] * 6
    assert "missing for 1h from 2026-07-01T02:00" in " ".join(simulation.warnings)
    again = simulation.run(hourly(6.0, end="2026-07-01 06:00"))
    assert again["time"][0] - later["time"][-1] == np.timedelta64(10, "m")
    assert again["rain_1h_mm"][-1, 0] == pytest.approx(6)
    assert "has come to 2026-07-01T06:00" in simulation.warnings[-1]


@pytest.mark.parametrize(
    ("index", "warns"),
    [
        (["01/02/2026 23:40", "01/02/2026 23:50", "02/02/2026 00:00", "02/02/2026 00:10"], False),
        (["7/1/26 11:40 PM", "7/1/26 11:50 PM", "7/2/26 12:00 AM", "7/2/26 12:10 AM"], False),
        (["0-10", "10-20", "20-30", "30-40"], True),
        (pd.date_range("2026-07-01", periods=2, freq="10min").tolist() * 2, True),
    ],
)
def test_entries_that_are_a_step_apart_are_steps_whatever_their_index(two_gauges, index, warns):
    simulation, mm = warnsys.Simulation(two_gauges), [1.0, 5, 2, 0]
    found = simulation.run(pd.Series(mm, index))
    xr.testing.assert_equal(found, warnsys.Simulation(two_gauges).run(mm))
    assert any("taken as one step" in warning for warning in simulation.warnings) == warns


def test_an_index_of_dates_in_any_form_gives_the_intervals(two_gauges):
    found = warnsys.Simulation(two_gauges).run(pd.Series(6.0, ["1/2/2026 1:00", "1/2/2026 2:00"]))
    assert found.sizes["time"] == 12 and found["rain_1h_mm"].max() == pytest.approx(6)


def test_an_index_of_clock_times_gives_the_intervals_also_across_midnight(two_gauges):
    found = warnsys.Simulation(two_gauges).run(pd.Series(60.0, ["23:00", "0:00", "01:00:00"]))
    assert found.sizes["time"] == 18 and found["rain_1h_mm"].max() == pytest.approx(60)


def test_an_array_has_a_column_for_each_gauge(two_gauges):
    by_id = warnsys.Simulation(two_gauges).run([{"w": 6, "e": 1}, {"w": 2}])

    for rain in (np.ma.masked_less([[6, 1], [2, -9]], 0), {"w": [6, 2], "e": [1, None]}):
        assert warnsys.Simulation(two_gauges).run(rain).identical(by_id)


def test_a_grid_falls_where_it_is_also_after_other_rain(two_gauges):
    simulation = warnsys.Simulation(two_gauges)
    simulation.run([1.0])
    grid = xr.where(simulation.grids().x < 20070, 6.0, 2.0) + 0 * simulation.grids().y
    coarse = xr.DataArray(
        [[[2, 6]] * 2], {"y": [-189960, -189880], "x": [20105, 20035]}, ("t", "y", "x")
    )

    for zones in (simulation.copy().step(grid.T.values), simulation.copy().step(grid)):
        assert zones.rain_1h_mm.values == pytest.approx([7, 3])
        assert set(zones["data"].values) == {"ok"}
    timed = coarse.assign_coords(t=pd.timedelta_range("1h", periods=1, freq="h"))
    assert simulation.run(timed).rain_1h_mm[-1].values == pytest.approx([6, 2])
    assert simulation.step(np.full((16, 14), np.nan))["data"].values.tolist() == ["none"] * 2


@pytest.mark.parametrize(
    ("rain", "words"),
    [
        (np.ones((4, 3)), "has 2 gauge"),
        (np.ones((2, 5, 5)), r"grid has \(16, 14\)"),
        (["wet"], "no amount"),
        (5.0, "no course"),
        (hourly(1.0, 2)[::-1], "row 2"),
        (
            xr.DataArray(np.ones((1, 2, 2)), {"y": [33, 34], "x": [130, 131]}, ("t", "y", "x")),
            "CRS",
        ),
    ],
)
def test_rain_of_the_wrong_form_is_explained(two_gauges, rain, words):
    with pytest.raises(warnsys.InputError, match=words):
        warnsys.Simulation(two_gauges).run(rain)


def test_a_forecast_serves_the_outlook_and_rules_that_look_ahead(two_gauges, tmp_path):
    simulation = warnsys.Simulation(two_gauges, "2026-07-01")
    coming = hourly(0.0, 0, 60)
    coming.to_csv(tmp_path / "forecast.csv", index_label="time", header=["mm"])

    assert np.isinf(simulation.outlook().next_level_in_s).all()
    for forecast in (coming, [0] * 12 + [10] * 6, tmp_path / "forecast.csv"):
        assert simulation.outlook(forecast).next_level_in_s[0] == 5400
    assert simulation.copy().step(0, forecast=np.full((6, 16, 14), 9)).level[0] == "soon"
    assert simulation.run([0] * 9, forecast=coming).level[-2:, 0].values.tolist() == [
        "normal",
        "soon",
    ]
    with pytest.raises(warnsys.InputError, match="forecast ends"):
        simulation.outlook(coming.shift(-1, "D"))


def test_soil_overrides_give_what_the_site_file_would(tmp_path):
    stated = write_site(
        tmp_path / "a", 'catalogue = "kanto-loam"\ndepth_m = 2\nrest_rule = "scale"'
    )
    site, keys = write_site(tmp_path / "b"), {"catalogue": "kanto-loam", "rest_rule": "scale"}
    expected = warnsys.Simulation(stated).run([20] * 6)

    for depth_m in (np.int64(2), np.full((16, 14), 2)):
        found = warnsys.Simulation(site, soil=keys | {"depth_m": depth_m}).run([20] * 6)
        xr.testing.assert_allclose(found, expected, atol=1e-3, rtol=1e-3)
    for soil, words in (
        ({"cohesion": 1}, "cohesion_kpa"),
        ({"depth_m": 100}, "out of range"),
        ({"depth_m": np.full((16, 14), 100)}, "out of range"),
    ):
        with pytest.raises(warnsys.InputError, match=words):
            warnsys.Simulation(site, soil=soil)


def test_a_soil_override_beats_a_class(tmp_path):
    (tmp_path / "classes.csv").write_text("id,friction_deg\nwest,20\neast,25\n")
    classes = '[soil.classes]\nmap = "halves.geojson"\ntable = "classes.csv"\nfield = "id"'
    site = write_site(tmp_path, classes)

    fs = warnsys.Simulation(site, soil={"friction_deg": 35}).grids().fs

    plain = warnsys.Simulation(write_site(tmp_path / "plain")).grids().fs
    np.testing.assert_allclose(fs[:, :6], plain[:, :6], rtol=1e-5)
