"""`warnsys replay`, as a user runs it."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr

from tests.sites import HALVES, gauge, level, storm, write_rain, write_site

CASES = Path(__file__).parents[1] / "cases"
OUTPUTS = {
    *("fs_initial.tif", "fs_min.tif", "fs_drop_max.tif", "groundwater_ratio_max.tif"),
    *("slope_deg.tif", "strengthened.tif", "gullies.geojson", "zones.csv", "alerts.jsonl"),
    *("summary.json", "report.html", ".warnsys-results.json"),
    *("first_failure_h.tif", "failure_probability_max.tif", "zone_results.gpkg", "state.npz"),
}
TERMS = ("storage_change", "bedrock", "drying", "edge", "stream", "hollow")


def raster(path):
    with rasterio.open(path) as source:
        return source.read(1, masked=True).filled(np.nan)


@pytest.fixture
def replay(cli, tmp_path):
    def replay(site, rain, *more):
        out = tmp_path / "out"
        ran = cli("replay", site, "--rain", rain, "--out", out, *more)
        if ran.status == 0:
            ran.summary = json.loads((out / "summary.json").read_text(encoding="utf-8"))
            ran.zones = pd.read_csv(out / "zones.csv")
            lines = (out / "alerts.jsonl").read_text(encoding="utf-8").splitlines()
            ran.alerts = [json.loads(line) for line in lines]
        ran.folder = out
        return ran

    return replay


@pytest.mark.parametrize("case", ["valley/site", "rough/open", "rough/tight"])
def test_the_cases_are_matched_from_their_site_files(replay, case):
    folder, name = case.split("/")
    expected = CASES / folder / "expected" / name

    ran = replay(CASES / f"{case}.toml", CASES / folder / "rain.csv")

    assert {file.name for file in ran.folder.iterdir()} == OUTPUTS
    wanted = json.loads((expected / "summary.json").read_text())
    assert ran.summary["gullies"] == wanted["gullies"]
    for term, volume_m3 in wanted["water_m3"].items():
        tolerance_m3 = 0.01 * wanted["water_m3"]["rain"]
        assert ran.summary["water_m3"][term] == pytest.approx(volume_m3, abs=tolerance_m3)
    fs_min, initial = raster(ran.folder / "fs_min.tif"), raster(ran.folder / "fs_initial.tif")
    assert np.nanquantile(abs(fs_min / raster(expected / "fs_min.tif") - 1), 0.99) < 0.01
    np.testing.assert_allclose(
        raster(ran.folder / "fs_drop_max.tif"), 1 - fs_min / initial, atol=1e-6
    )
    assert len(ran.zones) == ran.summary["steps"]
    gullies = json.loads((ran.folder / "gullies.geojson").read_text())["features"]
    assert len(gullies) == wanted["gullies"]


def test_the_real_storm_closes_its_ledger_on_the_dems_own_grid(replay, shared):
    data = shared / "data/la-arenosa"
    ran = replay(data / "site.toml", data / "rain.csv")
    water_m3 = ran.summary["water_m3"]
    assert sum(water_m3[term] for term in TERMS) == pytest.approx(water_m3["rain"], rel=1e-6)
    assert ran.summary["rain_mm"] == pytest.approx(232.7, abs=0.05)
    assert [alert["level"] for alert in ran.alerts] == ["watch", "warning", "danger"]
    with rasterio.open(data / "dem.tif") as dem, rasterio.open(ran.folder / "fs_min.tif") as fs:
        assert (fs.crs, fs.shape) == (dem.crs, dem.shape)
        assert fs.transform.almost_equals(dem.transform)
        assert np.array_equal(fs.read_masks(1), dem.read_masks(1))


def test_it_runs_from_the_first_interval_to_the_last_and_on_through_after(replay, tmp_path):
    rain = write_rain(tmp_path / "rain.csv", 1500, mm=[5, 10, 5])
    ran = replay(write_site(tmp_path), rain, "--after", "1h")
    assert ran.zones["time"].iloc[[0, -1]].str[11:16].tolist() == ["00:10", "02:20"]
    assert ran.summary["rain_mm"] == pytest.approx(20)
    assert set(ran.zones["data"]) == {"ok"}


def test_fields_are_cf_netcdf(replay, tmp_path):
    ran = replay(
        write_site(tmp_path), write_rain(tmp_path / "r.csv", mm=storm(1, 15, 0)), "--fields", "1h"
    )
    with xr.open_dataset(ran.folder / "fields.nc") as fields:
        assert fields.time.dt.strftime("%H:%M").values.tolist() == [
            "00:00",
            "01:00",
            "02:00",
            "02:30",
        ]
        np.testing.assert_array_equal(fields.fs[0], raster(ran.folder / "fs_initial.tif"))
        assert float(fields.fs[-1].min()) == pytest.approx(ran.zones["fs_min"].iloc[-1])
        assert (fields.saturation[0] == np.float32(0.6)).all()
        assert fields.x[0] == 20005
        assert "JGD2011" in fields[fields.groundwater_ratio.grid_mapping].crs_wkt


def test_an_empty_cell_is_missing_and_said_to_be(replay, tmp_path):
    ran = replay(write_site(tmp_path), write_rain(tmp_path / "r.csv", 3600, mm=[0, None, 0]))
    assert ran.zones["level"].tolist() == ["normal"] * 6 + ["unknown"] * 6 + ["normal"] * 6
    assert [alert["kind"] for alert in ran.alerts] == ["fault", "fault"]
    assert "missing for 1h" in ran.err


def test_impossible_rain_is_missing_as_it_is_live(replay, tmp_path):
    ran = replay(write_site(tmp_path), write_rain(tmp_path / "r.csv", 3600, mm=[1, 9999, 1]))
    assert ran.summary["rain_mm"] == pytest.approx(2)
    assert "more than any rain on record" in ran.err


def test_a_gauge_that_the_file_lacks_degrades_its_zones(replay, tmp_path):
    site = write_site(tmp_path, gauge("a", 20000), gauge("b", 20030), gauge("far", 20140), HALVES)
    ran = replay(site, write_rain(tmp_path / "r.csv", a=[1] * 4, b=[1] * 4))
    assert ran.zones["data"].iloc[-1] == "degraded"
    assert "nothing for gauge far" in ran.err


def test_a_perfect_forecast_sees_the_burst_that_persistence_cannot(replay, tmp_path):
    site = write_site(tmp_path, level("stop", '{ rain_10min_mm = 10, within = "1h" }'))
    rain = write_rain(tmp_path / "r.csv", mm=[0] * 11 + [12, 0])
    first = [
        replay(site, rain, "--forecast", how).alerts[0]["time"][11:16]
        for how in ("persistence", "perfect")
    ]
    assert first == ["02:00", "01:00"]


def test_the_outlook_can_be_tabled(replay, tmp_path):
    site = write_site(tmp_path, level("stop", "{ rain_24h_mm = 50 }"))
    zones = replay(site, write_rain(tmp_path / "r.csv", mm=[10, None, 45]), "--outlook").zones
    np.testing.assert_allclose(zones["rain_margin_3h_mm"], [40, np.nan, 0], rtol=0.04)


@pytest.mark.parametrize(
    ("rain", "more", "message"),
    [
        ("time,mm\n2026-07-01 01:00,1\n2026-07-01 02:00,-3\n", (), "line 3"),
        ("time,mm\n2026-07-01 01:00,1\n2026-07-01 02:00,3\n", ("--after", "soon"), "--after"),
        ("time,mm\n2026-07-01 01:00,1\n2026-07-01 02:00,3\n", ("--fields", "7min"), "--fields"),
        ("", (), "r.csv"),
    ],
)
def test_bad_input_is_refused_and_earlier_results_stay(replay, tmp_path, rain, more, message):
    site = write_site(tmp_path)
    kept = replay(site, write_rain(tmp_path / "good.csv", mm=[1, 2])).summary
    (tmp_path / "r.csv").write_text(rain)

    ran = replay(site, tmp_path / "r.csv", *more)

    assert ran.status == 2
    assert message in ran.err
    assert json.loads((ran.folder / "summary.json").read_text(encoding="utf-8")) == kept
    assert {file.name for file in ran.folder.iterdir()} == OUTPUTS


def test_a_result_never_replaces_an_input(replay, tmp_path):
    (tmp_path / "out").mkdir()
    rain = write_rain(tmp_path / "out/zones.csv", mm=[1, 2])
    before = rain.read_text()
    assert replay(write_site(tmp_path), rain).status == 2
    assert rain.read_text() == before
