import os

import numpy as np
import pytest
import rasterio
from rasterio.transform import from_origin

from tests.sites import HALVES, START_S, STEP_S, gauge, level, make_site, write_rain
from warnsys.site.loading import load_site
from warnsys.times import format_time

AHEAD = level("watch", '{ rain_1h_mm = 30, within = "2h" }', hold="0s")
TOPIC = '[forecast]\ntopic = "forecast"\nmax_age = "1h"\n'
RADAR = '[radar]\nfolder = "radar"\nunit = "mm"\ninterval = "10min"\nstale_after = "30min"\n'


def write_grid(folder, step, west_mm, east_mm):
    """Two pixels that meet in the middle of the valley."""
    folder.mkdir(exist_ok=True)
    stamp = format_time(START_S + step * STEP_S)[:16].replace(":", "-")
    transform = from_origin(19070, -189000, 1000, 2000)
    layout = {"width": 2, "height": 1, "count": 1, "dtype": "float32", "crs": "EPSG:6671"}
    with rasterio.open(folder / f"{stamp}Z.tif", "w", transform=transform, **layout) as raster:
        raster.write(np.array([[[west_mm, east_mm]]], np.float32))
    return folder / f"{stamp}Z.tif"


def rain_1h_mm(bench):
    return [zone["rain_1h_mm"] for zone in bench.runtime.stepper.snapshot.zones]


def forecast(step, amounts):
    return {"issued": format_time(START_S + step * STEP_S), "interval": "1h", "rain_mm": amounts}


@pytest.mark.parametrize("amounts", [[5, 40, 0], {"a": [5, 40, 0]}])
def test_a_forecast_raises_a_level_at_once_and_leaves_the_soil_alone(start, amounts):
    bench = start(gauge(), TOPIC, AHEAD)
    bench.play([0.0])
    saturation = bench.runtime.stepper.snapshot.state.water.saturation
    bench.tick(1.3)

    bench.publish("forecast", forecast(1.2, amounts))

    assert (bench.tick()["level"], bench.zone["rain_1h_mm"]) == ("watch", 0)
    assert "are expected in 1 h 50 min." in bench.alerts[0]["reason"]
    assert np.array_equal(bench.runtime.stepper.snapshot.state.water.saturation, saturation)


def test_a_stale_forecast_is_not_used(start):
    bench = start(gauge(), TOPIC, AHEAD)
    bench.publish("forecast", forecast(0, [0, 0, 0, 60]))
    assert bench.play([0.0] * 12)["level"] == "normal"
    assert bench.runtime.stepper.snapshot.forecast is None
    bench.publish("forecast", forecast(12, [0, 60]))
    assert bench.tick()["level"] == "watch"


@pytest.mark.parametrize(
    "change",
    [
        {"issued": "soon"},
        {"issued": 4e9},
        {"interval": 5},
        {"rain_mm": [-1]},
        {"rain_mm": {"z": [1]}},
    ],
)
def test_a_bad_forecast_is_counted_and_not_used(start, change):
    bench = start(gauge(), TOPIC, AHEAD)
    bench.publish("forecast", forecast(0, [90]) | change)
    assert bench.play([0.0])["level"] == "normal"
    assert bench.runtime.ingest.intake.counts["malformed"] == 1


def test_a_forecast_file_is_read_when_it_changes(start, tmp_path):
    bench = start(gauge(), '[forecast]\nfile = "ahead.csv"\n', AHEAD)
    bench.play([0.0])
    (tmp_path / "ahead.csv").write_text("half written")
    assert bench.play([0.0], first=2)["level"] == "normal"
    write_rain(tmp_path / "ahead.csv", 3600, mm=[0, 45, 0])
    assert bench.play([0.0], first=3)["level"] == "watch"


def test_a_gridded_forecast_warns_only_the_zone_that_it_falls_on(start, tmp_path):
    table = '[forecast]\nfile = "ahead"\nunit = "mm"\n'
    for step in range(1, 16):
        file = write_grid(tmp_path / "ahead", step, 0, 6 * (step > 6))
        os.utime(file, (START_S, START_S))
    bench = start(gauge(), HALVES, table, AHEAD)
    bench.play([0.0])
    assert [zone["level"] for zone in bench.runtime.stepper.snapshot.zones] == ["normal", "watch"]


def test_radar_alone_feeds_a_site_and_its_silence_is_a_fault(start, tmp_path):
    bench = start(HALVES, RADAR)
    assert bench.zone["level"] == "unknown"
    for step in (1, 2):
        bench.tick(step)
        write_grid(tmp_path / "radar", step, 1, 4)
        bench.tick(step + 0.1)
    assert (rain_1h_mm(bench), bench.zone["data"]) == ([2, 8], "ok")
    assert (bench.tick(4)["data"], bench.zone["provisional"], bench.faults) == ("ok", True, [])

    assert bench.tick(6)["data"] == "none"
    assert sorted(bench.faults) == [("no_data", False), ("radar_silent", False)]


def test_radar_is_scaled_to_the_gauge_and_fills_in_where_that_is_silent(start, tmp_path):
    bench = start(gauge("a", 20035), HALVES, RADAR)
    for step in range(1, 19):
        write_grid(tmp_path / "radar", step, 1, 3)
        bench.play([2.0], first=step)
    west_mm, east_mm = rain_1h_mm(bench)
    assert west_mm == pytest.approx(12)
    assert east_mm == pytest.approx(36, rel=0.06)

    for step in range(19, 25):
        write_grid(tmp_path / "radar", step, 1, 3)
        zone = bench.tick(step)
    assert zone["data"] == "degraded"
    assert 6 < zone["rain_1h_mm"] < 12


def test_stored_radar_outlives_its_files_and_a_change_of_dem(start, tmp_path):
    bench = start(HALVES, RADAR)
    files = [write_grid(tmp_path / "radar", step, 1, 4) for step in (1, 2, 3)]
    bench.tick(3)
    for file in files:
        file.unlink()
    site_file = bench.runtime.site.file
    site_file.write_text(site_file.read_text().replace("[terrain]", "[terrain]\ncell_m = 5"))
    bench.restart(load_site(site_file))
    assert bench.alerts[-1]["fault"] == "state_rebuilt"
    assert rain_1h_mm(bench) == [3, 12]


def test_a_replay_takes_grids_alone_or_with_gauges(cli, tmp_path):
    import pandas as pd

    site = make_site(tmp_path, gauge("a", 20035), HALVES).file
    for step in range(1, 7):
        write_grid(tmp_path / "radar", step, 1, 3)
    rain, out = write_rain(tmp_path / "rain.csv", a=[1.0] * 6), tmp_path / "out"

    def last_rows(*arguments):
        assert cli("replay", site, "--out", out, "--after", "10min", *arguments).status == 0
        assert (out / "alerts.jsonl").read_text() == ""
        return pd.read_csv(out / "zones.csv").tail(2)[["rain_24h_mm", "data"]].to_numpy().tolist()

    assert last_rows("--rain", tmp_path / "radar", "--unit", "mm") == [[6, "ok"], [18, "ok"]]
    site.write_text(site.read_text() + RADAR)
    both = ("--rain", rain, "--radar", tmp_path / "radar", "--forecast", "perfect")
    assert last_rows(*both) == [[6, "ok"], [18, "ok"]]
    assert last_rows("--rain", rain) == [[6, "ok"], [6, "ok"]]
    write_rain(rain, start_s=START_S + 86400, a=[1.0] * 6)
    refused = cli("replay", site, "--out", out, *both)
    assert (refused.status, "in the gauges' period" in refused.err) == (2, True)
