"""The Python API."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import warnsys
from tests.sites import HALVES, gauge, level, storm, write_rain, write_site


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
