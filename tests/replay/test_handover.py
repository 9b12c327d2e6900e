import csv
import json
from collections import defaultdict

import numpy as np
import pytest
import rasterio
import shapely
from lxml import html
from pytest import approx

from tests import sites
from tests.scenarios.slopes import plane, write_grid, write_site
from warnsys.engine.core import Engine
from warnsys.rain.files import RainOptions
from warnsys.replay.results import ReplayOptions, replay_to_folder
from warnsys.site.feed import read_feed
from warnsys.site.loading import load_site
from warnsys.site.soil_sources import soil_used
from warnsys.terrain.vectors import pixels_under, read_features
from warnsys.times import HOUR_S, format_time

RAIN_MM = [None, None, *sites.storm(1, 24, 12)]


@pytest.fixture(scope="module")
def replayed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("handover")
    site = sites.make_site(folder, sites.HALVES, sites.level("stop", "{ fs_min_below = 1 }"))
    feed = read_feed(site, sites.write_rain(folder / "rain.csv", a=RAIN_MM), RainOptions())
    replay_to_folder(site, feed, folder / "out", ReplayOptions())
    return site, feed, folder / "out"


def cells_of(site, path):
    with rasterio.open(path) as raster:
        return site.ground.terrain.from_grid(raster.read(1))


def test_the_results_can_go_beside_the_users_own_zones(cli, tmp_path):
    (tmp_path / "zones.gpkg").write_text("mine")
    rain = sites.write_rain(tmp_path / "rain.csv", a=[1, 2])
    done = cli("replay", sites.write_site(tmp_path), "--rain", rain, "--out", tmp_path)
    assert (done.status, (tmp_path / "zones.gpkg").read_text()) == (0, "mine")


def test_first_failure_and_probability_are_those_of_looking_at_every_step(replayed):
    site, feed, out = replayed
    engine, model = Engine(site), site.ground.model
    state = engine.initial_state(feed.start_s)
    first_h, chance = np.full(model.computed.size, np.inf), np.zeros(model.computed.size)
    for rain in feed:
        engine.step(state, rain)
        now_h = (state.time_s - feed.start_s) / HOUR_S
        first_h[(model.evaluate(state.water).fs < 1) & np.isinf(first_h)] = now_h
        chance = np.maximum(chance, site.slope_metrics.cell_probability(state.water))
    assert len(np.unique(first_h)) > 5 and np.isinf(first_h).any() and chance.max() > 0.5
    np.testing.assert_allclose(cells_of(site, out / "first_failure_h.tif"), first_h, rtol=1e-6)
    found = cells_of(site, out / "failure_probability_max.tif")
    np.testing.assert_allclose(found, chance, atol=1e-4)


def test_the_geopackage_has_each_zone_with_its_results_and_its_ground(replayed):
    site, _, out = replayed
    grid, by_zone = site.ground.grid, defaultdict(list)
    with (out / "zones.csv").open(encoding="utf-8") as file:
        for row in csv.DictReader(file):
            by_zone[row["zone"]].append(row)
    layers = (
        read_features(out / "zone_results.gpkg", grid.crs, layer=n) for n in ("zones", "ground")
    )
    for zone, drawn, ground in zip(site.zones, *layers, strict=True):
        told, rows = drawn.properties, by_zone[zone.id]
        assert told == ground.properties and told["zone"] == zone.id
        assert drawn.geometry.equals(zone.geometry) and shapely.is_valid(ground.geometry)
        assert set(pixels_under(ground.geometry, grid)) == set(
            site.ground.terrain.pixels[zone.cells]
        )
        assert told["ground_area_m2"] == approx(ground.geometry.area)
        stopped = next(row["time"] for row in rows if row["level"] == "stop")
        assert (told["highest_level"], told["highest_from"]) == ("stop", stopped)
        assert told["first_failure"] == stopped
        highest = max(float(row["failure_probability"]) for row in rows)
        assert told["failure_probability"] == approx(highest, abs=1e-3)


def test_the_report_and_the_summary_state_the_soil(replayed):
    _, _, out = replayed
    rows = html.parse(out / "report.html").xpath("//tr[td/code[@class='whole']]")
    told = {row[0].text_content(): [cell.text_content() for cell in row[1:]] for row in rows}
    assert told["cohesion_kpa"] == ["2", "", "The site file"]
    assert "not measured" in told["friction_deg"][2]
    assert json.loads((out / "summary.json").read_text("utf-8"))["soil"]["depth_m"]["value"] == 1


def test_unstable_from_the_start_and_not_computed_are_told_from_never(tmp_path, cli):
    depth_m = np.ones((6, 6))
    depth_m[2, 2] = np.nan
    write_grid(tmp_path / "depth.tif", depth_m)
    soil = '[soil]\ndepth_m = "depth.tif"\ncohesion_kpa = 0\nmin_rest_fs = 0'
    file, rain = write_site(tmp_path, plane(50), tables=soil), tmp_path / "rain.csv"
    result = cli(
        "replay", file, "--rain", sites.write_rain(rain, a=[0, 0]), "--out", tmp_path / "o"
    )
    assert result.status == 0, result.err
    with rasterio.open(tmp_path / "o" / "first_failure_h.tif") as raster:
        np.testing.assert_array_equal(raster.read(1), 0 * depth_m)
    (ground,) = read_features(tmp_path / "o" / "zone_results.gpkg", "EPSG:6671", layer="ground")
    assert ground.properties["first_failure"] == format_time(sites.START_S)


def test_each_soil_value_is_traced_to_its_source(tmp_path):
    write_grid(tmp_path / "depth.tif", np.repeat([1.0, 2.0], 18).reshape(6, 6))
    write_grid(tmp_path / "classes.tif", np.repeat([1.0, 2.0], 18).reshape(6, 6))
    (tmp_path / "classes.csv").write_text("class,root_cohesion_kpa,surcharge_kpa\n1,2,1\n2,4,\n")
    tables = """
        [soil]
        catalogue = "masa-a"
        depth_m = "depth.tif"
        conductivity_m_s = 2e-5
        cohesion_kpa = 7.0
        friction_deg = 30.0
        specific_gravity = 2.65
        classes = { map = "classes.tif", table = "classes.csv" }
        [[soil_sources]]
        method = "strength"
        file = "box.csv"
        values = { cohesion_kpa = 7.0, friction_deg = 33.0 }
    """
    for k in ("1e-5", "4e-5"):
        tables += (
            f'[[soil_sources]]\nmethod = "tube"\npools = true\nvalues.conductivity_m_s = {k}\n'
        )
    used = soil_used(load_site(write_site(tmp_path, tables=tables)))
    sources = {
        key: [tuple(one.values()) for one in value["sources"]] for key, value in used.items()
    }
    expected = {
        "depth_m": [("raster", "depth.tif")],
        "conductivity_m_s": [("pooled", "tube; tube")],
        "cohesion_kpa": [("test", "strength, box.csv")],
        "friction_deg": [("stated", None)],  # it was edited after the test
        "specific_gravity": [("stated_default", None)],
        "void_ratio": [("catalogue", "masa-a")],
        "root_cohesion_kpa": [("classes", "classes.csv")],
        "surcharge_kpa": [("classes", "classes.csv"), ("default", None)],
        "drying_per_hour": [("formula", None)],
    }
    assert {key: sources[key] for key in expected} == expected
    assert (used["depth_m"]["value"], used["depth_m"]["range"]) == (1.5, [1, 2])
