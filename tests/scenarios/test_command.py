import csv
import json
import pickle

import numpy as np
import pytest
import rasterio

from tests import sites
from warnsys.scenarios.comparison import compare_to_folder
from warnsys.scenarios.plan import Plan
from warnsys.scenarios.starts import with_start


def rows_of(file):
    with file.open(encoding="utf-8") as lines:
        return list(csv.DictReader(lines))


@pytest.fixture
def site(tmp_path):
    return sites.write_site(tmp_path, sites.HALVES, top='timezone = "Asia/Tokyo"')


def test_every_combination_is_compared(cli, site, tmp_path):
    asked = ["--total", "20,120", "--total", "120.0", "--duration", "2h", "--start", "dry,wet"]
    result = cli("scenarios", site, "--out", tmp_path / "out", "--shape", "early,late", *asked)
    rows = {(r["scenario"], r["start"]): r for r in rows_of(tmp_path / "out/scenarios.csv")}
    assert result.status == 0
    assert len(rows) == 8 == result.out.count("mm-2h-")
    assert len(rows_of(tmp_path / "out/scenario_zones.csv")) == 16
    light, dry = rows["20mm-2h-late", "dry"], rows["120mm-2h-late", "dry"]
    early, late = rows["120mm-2h-early", "wet"], rows["120mm-2h-late", "wet"]
    assert (light["highest_level"], light["first_alert_h"]) == ("normal", "inf")
    assert float(dry["fs_min"]) > float(late["fs_min"])
    assert float(early["first_top_h"]) < float(late["first_top_h"])


def test_a_scenario_is_the_replay_of_its_rain_file(cli, site, tmp_path):
    out = tmp_path / "out"
    cli("scenarios", site, "--out", out, "--total", 150, "--duration", "3h", "--shape", "middle")
    cli("replay", site, "--rain", out / "storm_150mm-3h-middle.csv", "--out", out, "--after", "6h")
    (row,), summary = rows_of(out / "scenarios.csv"), json.loads((out / "summary.json").read_text())
    for key in ("rain_mm", "fs_min", "ever_unstable_area_m2"):
        assert float(row[key]) == pytest.approx(summary[key], rel=1e-5)
    first = json.loads((out / "alerts.jsonl").read_text().splitlines()[0])
    hours, minutes = divmod(round(60 * float(row["first_alert_h"])), 60)
    assert first["time"] == f"2000-01-01T{hours:02}:{minutes:02}:00+09:00"


def test_a_record_is_scaled_and_its_gap_is_told(cli, site, tmp_path):
    rain = sites.write_rain(tmp_path / "rain.csv", 3600, rain_mm=[4, None, 6])
    result = cli("scenarios", site, "--out", tmp_path / "out", "--rain", rain, "--scale", ".5,2")
    rows = rows_of(tmp_path / "out/scenarios.csv")
    assert [(r["scenario"], r["rain_mm"], r["hours_without_data"]) for r in rows] == [
        ("record-x0.5", "5", "1"),
        ("record-x2", "20", "1"),
    ]
    assert "no data for 1 h" in result.err


def test_wet_soil_fails_with_less_rain(cli, site, tmp_path):
    asked = ["--total", 9, "--duration", "1h", "--start", "dry,wet", "--after", "0s", "--critical"]
    cli("scenarios", site, "--out", tmp_path, *asked)
    maps = []
    for start in ("dry", "wet"):
        with rasterio.open(tmp_path / f"critical_rain_1h-constant-{start}.tif") as raster:
            maps.append(raster.read(1))
    dry_mm, wet_mm = maps
    fails = np.isfinite(dry_mm)
    assert fails.any()
    assert np.isposinf(wet_mm).any()
    assert (wet_mm[fails] < dry_mm[fails]).all()


def test_a_wet_start_is_on_the_verge_of_a_water_table(tmp_path):
    model = with_start(sites.make_site(tmp_path), "wet").ground.model
    state = model.initial_state()
    assert not state.groundwater_ratio.any()
    model.step(state, 1.0, 10)
    assert state.groundwater_ratio.all()


def test_jobs_and_results_survive_pickling(tmp_path):
    def elsewhere(function, jobs):
        for job in jobs:
            sent, argument = pickle.loads(pickle.dumps((function, job)))
            yield pickle.loads(pickle.dumps(sent(argument)))

    site = sites.make_site(tmp_path, sites.HALVES, sites.gauge())
    plan = Plan([150], [3600], starts=["site", "wet"], critical=True)
    compare_to_folder(site, plan, tmp_path / "here")
    compare_to_folder(site, plan, tmp_path / "there", map_jobs=elsewhere)
    files = list((tmp_path / "here").iterdir())
    assert len(files) == 8
    for file in files:
        assert file.read_bytes() == (tmp_path / "there" / file.name).read_bytes()


@pytest.mark.parametrize(
    ("asked", "told"),
    [
        (["--total", "1,000"], '"000" is no amount'),
        (["--total", "nan"], "no amount"),
        (["--total", ""], "no amount"),
        (["--total", "500", "--duration", "1h"], "world record"),
        (["--duration", "0s"], "cannot last"),
        (["--duration", "6"], "not a duration"),
        (["--shape", "midle"], 'Did you mean "middle"'),
        (["--start", "damp"], "dry, site, wet"),
        (["--scale", "2"], "Give --rain"),
        (["--unit", "in"], "Give --rain"),
        (["--total", ",".join(map(str, range(1, 502)))], "1,002 scenarios"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(cli, site, tmp_path, asked, told):
    result = cli("scenarios", site, "--out", tmp_path / "out", *asked)
    assert result.status == 2
    assert told in result.err
    assert not (tmp_path / "out").exists()
