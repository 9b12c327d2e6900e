"""A line as it is built: the ground below it, its tunnels, bridges and fills."""

import csv
import json

import numpy as np
import pytest
import shapely
import tomlkit
from hypothesis import given
from hypothesis import strategies as st

from tests.calibrate.sites import storm, written
from tests.site.zone_samples import GRID, HEIGHTS_M, box, line, load, point
from tests.studies import asakura
from tests.terrain.vector_samples import write_geojson
from warnsys.alerts.zones import STRUCTURE_KINDS, Structure
from warnsys.engine.core import Engine
from warnsys.engine.state import Directive
from warnsys.errors import InputError
from warnsys.rain.files import RainOptions
from warnsys.rain.steps import GaugeRain
from warnsys.replay.results import ReplayOptions, replay_to_folder
from warnsys.scenarios.rules.curves import find_curves
from warnsys.site.feed import read_feed
from warnsys.site.loading import daemon_site, load_site
from warnsys.site.structures import lay_out, read_structures
from warnsys.terrain.rasters import write_raster
from warnsys.web.routes.zones import _describe_site

TRACK = line((0, 205), (1000, 205))
HEAD = "from_km,to_km,kind\n"
BUILT = HEAD + "0.15,0.6,tunnel\n0.6,0.7,cutting\n0.8,1.0,fill\n"
LEVELS = """
[[levels]]
name = "slow"
when = [{ rain_1h_mm = 20 }]
[[levels]]
name = "stop"
when = [{ unstable_area_m2 = 1e6 }]
when_in.fill = [{ unstable_area_m2 = 100 }]
when_in.tunnel = [{ unstable_area_m2 = 100 }]
"""


def structures(folder, text, routes=("",)):
    return read_structures(written(folder / "s.csv", text), "id", routes, [])


def railway(folder, heights_m, keys, levels=LEVELS):
    write_raster(folder / "dem.tif", heights_m, GRID)
    write_geojson(folder / "line.geojson", TRACK)
    written(folder / "s.csv", BUILT)
    ground = '[terrain]\ndem = "dem.tif"\n[soil]\ncohesion_kpa = 2\nrest_rule = "scale"\n'
    zones = f'[[zones]]\nid = "line"\nfile = "line.geojson"\nstructures = "s.csv"\n{keys}\n'
    return written(folder / "site.toml", f'[service]\ncompute = "zones"\n{ground}{zones}{levels}')


@pytest.mark.parametrize(
    "shape", [line((300, 205), (400, 205)), point(355, 205), box(300, 200, 400, 210)]
)
def test_undercut_adds_the_ground_below_and_no_other(tmp_path, shape):
    keys = {"section_m": 0, "travel_angle_deg": 90, "buffer_m": 0}
    (without,), (cells,) = (load(tmp_path, shape, undercut_m=m, **keys)[2] for m in (0, 28))

    assert np.flatnonzero(without.any(axis=1)).tolist() == [20]
    assert np.flatnonzero(cells.any(axis=1)).tolist() == [20, 21, 22, 23]
    assert cells[20:24, 35].all()


def test_both_sides_of_a_fill_are_below_it(tmp_path):
    ridge_m = np.repeat(-4.0 * abs(np.arange(40) - 20)[:, None], 100, axis=1)
    _, _, cells = load(tmp_path, TRACK, heights_m=ridge_m, undercut_m=30)

    assert np.flatnonzero(cells[2][:, 50]).tolist() == list(range(17, 24))


def test_a_tunnel_is_watched_at_its_portals_and_a_bridge_at_its_abutments(tmp_path):
    table = written(tmp_path / "s.csv", HEAD + "0.1,0.4,tunnel\n0.55,0.9,bridge\n")
    zones, warnings, cells = load(tmp_path, TRACK, structures=table, buffer_m=0)

    watched = [np.flatnonzero(one[20]).tolist() for one in cells]
    assert watched == [[*range(13)], [], [*range(37, 56)], [], [*range(89, 100)]]
    assert cells[0][:21, 11].all(), "the slope over the portal"
    assert [zone.underground for zone in zones] == [False, True, False, False, False]
    assert [zone.kinds for zone in zones] == [["tunnel"]] * 2 + [["bridge"]] * 3
    assert warnings == []


@given(st.lists(st.sampled_from([None, *STRUCTURE_KINDS]), min_size=12, max_size=12))
def test_all_open_track_and_every_portal_and_abutment_is_watched_and_little_else(kinds):
    rows = [Structure(kind, 100 * n, 100 * n + 100) for n, kind in enumerate(kinds) if kind]
    spans = [span for one in lay_out(rows, [100, 350, 600, 900, 1100]) for span in one.watched_m]

    for n in range(1, 11):
        is_open = kinds[n] not in ("tunnel", "bridge")
        for metres, beside in ((2, n - 1), (30, n), (70, n), (98, n + 1)):
            watched = any(a <= 100 * n + metres <= b for a, b in spans)
            assert watched == (is_open or kinds[beside] != kinds[n])


@pytest.mark.parametrize(
    "text",
    [
        HEAD + "12.4,12.95,tunnel\n12.95,13,fill",
        "Register of 2026\n\nKind;From (km);To (km)\nEmbankment ;12,95;13\nTUNNEL;12,4;12,95\n;;",
        "起点,終点,種別\n１２ｋ４００ｍ,12k950m,トンネル\n12+950,13k000,盛土\n12+950,13k000,盛土",
        "from (m),to (m),type\n12400,12950,tunnel\n12950,13000,fill",
    ],
)
def test_the_table_is_read_as_people_save_it(tmp_path, text):
    expected = [Structure("tunnel", 12400, 12950), Structure("fill", 12950, 13000)]
    assert structures(tmp_path, text) == {"": expected}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (HEAD + "0.1,0.2,tunel", 'line 2.*Did you mean "tunnel"'),
        (HEAD + "0.1,0.2,fill\n0.5,0.4,tunnel", "line 3.*from km 0.5 to km 0.4"),
        (HEAD + "0.1,0.2,fill\n0.3,,tunnel", "line 3.*empty"),
        (HEAD + "0.1,0.9,tunnel\n0.1,0.2,tunnel\n0.5,0.6,fill", "overlaps the tunnel of line 2"),
        (HEAD + "100,200,tunnel", "km 0 to km 1.*not metres"),
        ("from_m,to_m,kind\n0.100,0.400,tunnel", "under 2 m long.*from_km"),
        ("km,kind\n0.1,tunnel", 'no column "from_km"'),
    ],
)
def test_a_table_that_could_hide_open_track_is_refused(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        load(tmp_path, TRACK, structures=written(tmp_path / "s.csv", text))


def test_each_route_has_its_own_structures(tmp_path):
    found = structures(tmp_path, "route," + HEAD + "spur,1,2,bridge", ["main", "spur"])

    assert found == {"main": [], "spur": [Structure("bridge", 1000, 2000)]}
    with pytest.raises(InputError, match="which of the routes"):
        structures(tmp_path, HEAD + "1,2,bridge", ["main", "spur"])


def test_what_is_left_unwatched_is_told(tmp_path):
    table = written(tmp_path / "s.csv", HEAD + "0.1,0.2,fill\n5,6,tunnel")
    beyond, fills = load(tmp_path, TRACK, structures=table)[1]

    assert "a tunnel at km 5" in beyond
    assert "z-0k000" in fills and "undercut_m" in fills
    assert "adds nothing" in load(tmp_path, TRACK, undercut_m=5)[1][0]


@pytest.mark.parametrize(("undercut_m", "fill"), [(0, "slow"), (30, "stop")])
def test_a_failing_fill_stops_trains_and_a_tunnel_stays_normal(cli, tmp_path, undercut_m, fill):
    # Level ground, which falls away at 40° from 20 m beyond the track.
    fall_m = 8.4 * np.maximum(np.arange(40) - 22, 0)
    site = railway(tmp_path, np.repeat(-fall_m[:, None], 100, axis=1), f"undercut_m = {undercut_m}")

    done = cli("replay", site, "--rain", storm(tmp_path / "rain.csv", 300), "--out", tmp_path / "o")

    zones = json.loads((tmp_path / "o/summary.json").read_text())["zones"]
    levels = [zone["highest_level"] for zone in zones.values()]
    assert levels == [fill, "normal", "normal", "slow", fill], done.err
    with (tmp_path / "o/zones.csv").open() as file:
        deep = [row for row in csv.DictReader(file) if row["zone"] == "line-0k200"]
    keys = ("level", "data", "computed_fraction", "unstable_area_m2")
    assert {tuple(row[key] for key in keys) for row in deep} == {("normal", "ok", "1", "0")}
    assert "line-0k200" not in (tmp_path / "o/alerts.jsonl").read_text() + done.err


def test_a_tunnel_needs_no_dem_and_can_be_stopped_by_hand(tmp_path):
    heights_m = HEIGHTS_M.copy()
    heights_m[:, 25:50] = np.nan
    site = daemon_site(load_site(railway(tmp_path, heights_m, "undercut_m = 20")))
    engine = Engine(site)
    state, dry = engine.initial_state(0.0), GaugeRain.measured(np.zeros(1))

    assert not any("off the DEM" in warning for warning in site.warnings)
    assert set(engine.level_words(engine.step(state, dry))) == {"normal"}
    stopped = engine.step(state, dry, directives=[Directive("stop", 1, 2)])
    assert (engine.level_words(stopped)[1], site.severity(1, 2)) == ("stop", 3)


def test_check_points_an_older_site_to_the_keys(cli, tmp_path):
    site = railway(tmp_path, HEIGHTS_M, "undercut_m = 0")
    assert "100% computed, fill" in (told := cli("check", site).out)
    keys = ("rest_rule", "undercut_m", "structures")
    lines = [line for line in site.read_text().splitlines() if not line.startswith(keys)]
    written(site, "\n".join(line for line in lines if not line.startswith("when_in")))

    older = cli("check", site).out

    assert [(key in told, key in older) for key in keys] == [(False, True)] * 3
    assert "line-0k200" not in told.partition("Level")[2]


def test_check_suggests_no_easier_slope_rule_for_a_bridge(cli, tmp_path):
    site = railway(tmp_path, HEIGHTS_M, "", LEVELS.partition("when_in")[0])
    written(tmp_path / "s.csv", HEAD + "0.35,0.65,bridge")

    told = cli("check", site).out

    (easing,) = (line for line in told.splitlines() if "Ease" in line)
    assert "line-0k000" in easing and "line-0k400" not in easing
    assert 'No slope can reach "line-0k400", so "stop" needs a rule on rain' in told


def asakura_levels(data, folder, **keys):
    """By section, the highest level on a model-drawn line of 4.6 km through the ridges."""
    asakura.write_site(
        data, asakura.radar_as_gauges(data, folder / "rain.csv"), folder / "site.toml"
    )
    document = tomlkit.parse((folder / "site.toml").read_text(encoding="utf-8")).unwrap()
    write_geojson(folder / "line.geojson", shapely.LineString([(-24000, 47385), (-19400, 47385)]))
    document["zones"] = [{"id": "line", "file": "line.geojson", "crs": "EPSG:6670", **keys}]
    document["levels"] = [
        {"name": "slow", "when": [{"rain_1h_mm": 50}]},
        {"name": "stop", "when": [{"unstable_area_m2": 1500}]},
    ]
    site = load_site(written(folder / "site.toml", tomlkit.dumps(document)))
    feed = read_feed(site, folder / "rain.csv", RainOptions())
    zones = replay_to_folder(site, feed, folder / "out", ReplayOptions())["zones"]
    return {zone.removeprefix("line-"): one["highest_level"] for zone, one in zones.items()}


def test_across_asakura_a_failing_fill_alarms_and_no_section_deep_in_a_tunnel(shared, tmp_path):
    rows = "0.3,0.62,fill\n0.62,0.88,bridge\n0.93,1.72,tunnel\n1.78,2.15,bridge\n2.35,3.92,tunnel"
    written(tmp_path / "s.csv", HEAD + rows)
    deep = [
        "1k000",
        "1k200",
        "1k400",
        *(f"{m / 1000:.3f}".replace(".", "k") for m in range(2400, 3800, 200)),
    ]

    stripe = asakura_levels(shared / "data/asakura", tmp_path)
    built = asakura_levels(shared / "data/asakura", tmp_path, structures="s.csv", undercut_m=45)

    assert {stripe[section] for section in deep} == {"slow", "stop"}
    assert {built[section] for section in deep} == {"normal"}
    assert (stripe["0k400"], built["0k400"]) == ("slow", "stop")
    assert built["0k800"] == built["2k200"] == "stop", "at the portals"


def test_the_api_gives_each_sections_kilometres_and_structures(tmp_path):
    engine = Engine(load_site(railway(tmp_path, HEIGHTS_M, "")))

    first, deep, *_ = json.loads(json.dumps(_describe_site(engine)))["zones"]

    assert (first["km"], first["underground"], deep["underground"]) == ([0, 0.2], False, True)
    assert deep["structures"] == [{"kind": "tunnel", "from_km": 0.15, "to_km": 0.6, "name": None}]
    assert (deep["levels"], deep["unreachable_levels"]) == (["slow", "stop"], [])


def test_the_operating_rules_give_a_tunnel_no_critical_rain(tmp_path):
    engine = Engine(load_site(railway(tmp_path, HEIGHTS_M, "")))

    curves = find_curves(engine, {"site": engine.initial_state(0.0)}, [3600], 0)

    assert [curves.overall(0, zone) for zone in range(3)] == ["rain", "in_tunnel", "in_tunnel"]
