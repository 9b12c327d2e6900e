import csv
import json
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lxml import html

from tests import sites
from tests.scenarios.slopes import plane, write_grid, write_points, write_site
from warnsys.engine.core import Engine
from warnsys.rain.indices import CONTINUOUS, CriticalLine
from warnsys.replay.run import Run
from warnsys.scenarios.rules.curves import find_curves
from warnsys.scenarios.rules.lines import hourly_bands, line_points, table_row
from warnsys.scenarios.starts import start_state, with_start
from warnsys.scenarios.storms import design_storm
from warnsys.site.feed import RainFeed
from warnsys.site.loading import load_site
from warnsys.site.schema.alerts import CriticalLineTable
from warnsys.times import HOUR_S

LEVELS = (
    sites.level("watch", '{ fs_min_below = 1.0, within = "30min" }'),
    sites.level("slow", "{ unstable_area_m2 = 1500 }, { soil_water_index_mm = 150 }"),
    sites.level("stop", "{ unstable_area_m2 = 3000 }, { rain_1h_mm = 45, rain_24h_mm = 200 }"),
)


def highest_ranks(site, total_mm, duration_s, after_s):
    feed = RainFeed(site, design_storm(total_mm, duration_s), after_s=after_s)
    run = Run(Engine(site), feed.start_s)
    return np.max([run.step(rain)[0].ranks for rain in feed], axis=0)


def read_rows(folder):
    with (folder / "critical_rain.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def printed_rows(folder):
    rows = html.parse(folder / "table.html").iterfind(".//tr")
    return [[cell.text_content().strip() for cell in row] for row in rows]


@pytest.mark.parametrize(("step", "start"), [("10min", "site"), ("5min", "wet")])
def test_a_storm_above_a_curve_raises_the_level_in_a_replay_and_one_below_does_not(
    tmp_path, step, start
):
    site = sites.make_site(tmp_path, sites.HALVES, *LEVELS, top=f'step = "{step}"')
    engine, after_s = Engine(site), 2 * HOUR_S
    curves = find_curves(engine, {start: start_state(engine, start)}, [HOUR_S, 6 * HOUR_S], after_s)
    total_mm, started = curves.total_mm[0], with_start(site, start)
    assert np.isfinite(total_mm).all() and len(np.unique(total_mm)) >= 6
    for (duration, level, zone), mm in np.ndenumerate(total_mm):
        storm = curves.durations_s[duration], after_s
        assert highest_ranks(started, 1.05 * mm, *storm)[zone] > level
        assert highest_ranks(started, 0.95 * mm, *storm)[zone] <= level


def test_rules_on_rain_come_back_as_written_and_the_lines_can_be_pasted(tmp_path, cli):
    levels = (
        sites.level("slow", "{ rain_1h_mm = 22 }, { continuous_rain_mm = 120 }"),
        sites.level("stop", "{ rain_1h_mm = 60 }"),
    )
    file, out = sites.write_site(tmp_path, *levels), tmp_path / "out"
    # Storms of 30 mm in an hour, 130 mm in 13 hours, and 21 mm in an hour with a gap after it.
    dry = [0.0] * 13
    rain = [30, *dry, *[10] * 13, *dry, 21, None, *dry]
    record = sites.write_rain(tmp_path / "rain.csv", HOUR_S, rain=rain)
    options = "--duration", "1h,3h,5h,6h,12h", "--start", "site", "--after", "0s"
    result = cli("rules", file, "--out", out, "--rain", record, *options)
    assert result.status == 0, result.err
    slow = [row for row in read_rows(out) if row["level"] == "slow"]
    assert [row["critical_rain_mm"] for row in slow] == ["22", "66", "110", "120", "120"]
    assert [row["rule"] for row in slow[2:4]] == [
        "{ rain_1h_mm = 22 }",
        "{ continuous_rain_mm = 120 }",
    ]
    _, bands, row = printed_rows(out)
    assert (bands[1], row[1], row[-1], bands[-1]) == ("0", "120", "any", "60")
    assert row[bands.index("22")] == "any" != row[bands.index("22") - 1]
    report = html.parse(out / "report.html")
    assert report.xpath("//td/b/text()") == ["2", "0"]
    storms = [one for one in report.xpath("//li/text()") if "mm/h" in one]
    assert len(storms) == 3 and sum("with a gap" in one for one in storms) == 1

    pasted = (out / "critical_lines.toml").read_text("utf-8")
    uses = re.findall("^# (when_in.*)", pasted, re.M)
    text = "".join(f"{level}{use}\n" for level, use in zip(levels, uses, strict=True))
    site = sites.make_site(tmp_path, text, pasted)
    on_the_line = {CONTINUOUS: np.array([50.0, 120]), "rain_1h_mm": np.array([22.0, 3])}
    assert site.lines[0].ratio(on_the_line) == pytest.approx(1)
    assert site.lines[0].name in Engine(site).rules.used_metrics
    # Lines that are derived again do not take the ids of those that are there.
    assert cli("rules", file, "--out", out, *options).status == 0
    sites.make_site(tmp_path, text, pasted, (out / "critical_lines.toml").read_text("utf-8"))


def test_a_level_that_no_rain_brings_is_never_a_blank(tmp_path, cli):
    depth_m = np.ones((6, 12))
    depth_m[:, 6:] = np.nan
    write_grid(tmp_path / "depth.tif", depth_m)
    zones = write_points(tmp_path, [("<b>gentle", 15, -35), ("rock", 105, -35)])
    levels = sites.level("slow", "{ fs_min_below = 9 }", zones=["z-p0"])
    levels += sites.level("stop", "{ unstable_area_m2 = 100 }")
    tables = f'[soil]\ndepth_m = "depth.tif"\n{zones}id_field = "id"\nname_field = "name"\n{levels}'
    file, out = write_site(tmp_path, plane(15, (6, 12)), tables=tables), tmp_path / "out"
    result = cli("rules", file, "--out", out, "--duration", "1h", "--start", "wet")
    assert [(row["critical_rain_mm"], row["result"]) for row in read_rows(out)] == [
        ("0", "without_rain"),
        ("inf", "never"),
        ("inf", "no_level"),
        ("", "not_computed"),
    ]
    assert printed_rows(out)[2:] == [
        ["<b>gentle", "even without rain", "no rain reaches it"],
        ["† rock", "level does not apply", "not known"],
    ]
    assert "no proof of safety: <b>gentle" in result.err
    assert "no proof of safety: &lt;b&gt;gentle" in (out / "report.html").read_text("utf-8")
    file.write_text(file.read_text() + (out / "critical_lines.toml").read_text("utf-8"), "utf-8")
    assert load_site(file).lines == []


def test_a_rule_on_both_hourly_and_continuous_rain_keeps_its_corner():
    hours = np.array([1, 3, 6, 12, 24])
    points = line_points((hours * HOUR_S).tolist(), np.maximum(200.0, 45 * hours))
    assert points == ((200, 200), (200, 45), (1080, 45), (1080, 0))


@given(st.lists(st.floats(1, 2000) | st.just(np.inf), min_size=5, max_size=5), st.integers(1, 8))
def test_no_line_is_later_than_its_curve_and_no_table_than_its_line(total_mm, most):
    hours, total_mm = np.array([1, 3, 6, 24, 72]), np.array([*total_mm[:4], min(total_mm[4], 3e3)])
    points = line_points((hours * HOUR_S).tolist(), total_mm)
    CriticalLineTable(id="a", index=CONTINUOUS, points_mm=points)
    line, finite = CriticalLine("a", CONTINUOUS, points), np.isfinite(total_mm)
    ends = {CONTINUOUS: total_mm[finite], "rain_1h_mm": (total_mm / hours)[finite]}
    assert (line.ratio(ends) >= 1 - 1e-9).all()
    bands_mm = hourly_bands([line], most)
    continuous_mm, hourly_mm = np.meshgrid(np.geomspace(1, 3e3, 60), np.geomspace(0.1, 400, 60))
    limit_mm = np.array(table_row(line, bands_mm))[
        np.searchsorted(bands_mm, hourly_mm, "right") - 1
    ]
    over = line.ratio({CONTINUOUS: continuous_mm.ravel(), "rain_1h_mm": hourly_mm.ravel()}) > 1.0001
    possible = (continuous_mm >= hourly_mm).ravel()
    assert len(bands_mm) <= most and (continuous_mm >= limit_mm).ravel()[over & possible].all()


@pytest.mark.parametrize(
    "options", [("--duration", "30min"), ("--after", "90d"), ("--start", "damp"), ("--unit", "in")]
)
def test_bad_options_are_refused_before_any_work(tmp_path, cli, options):
    assert cli("rules", write_site(tmp_path), "--out", tmp_path / "out", *options).status == 2
    assert not (tmp_path / "out").exists()


def test_sensors_and_tunnels_are_named_and_survive_the_paste(tmp_path, cli):
    track = {"type": "LineString", "coordinates": [[5, -55], [305, -55]]}
    (tmp_path / "line.geojson").write_text(json.dumps(track))
    (tmp_path / "built.csv").write_text("from_km,to_km,kind\n0.06,0.24,tunnel\n")
    tables = """
        [[zones]]
        id = "line"
        file = "line.geojson"
        crs = "EPSG:6671"
        section_m = 100
        structures = "built.csv"
        [[sensors]]
        id = "wire"
        kind = "contact"
        topic = "wire"
        zones = ["line-0k000"]
    """
    levels = (
        sites.level("slow", "{ rain_1h_mm = 30 }, { wire_broken = 1 }"),
        sites.level("stop", "{ wire_broken = 1, rain_1h_mm = 1 }"),
    )
    heights_m, out = plane(30, (6, 31)), tmp_path / "out"
    file = write_site(tmp_path, heights_m, tables=tables + "".join(levels))
    result = cli("rules", file, "--out", out, "--duration", "1h", "--start", "site")
    assert result.status == 0, result.err
    results = [row["result"] for row in read_rows(out)]
    assert results == ["rain", "needs_sensor", "in_tunnel", "in_tunnel", "rain", "no_level"]
    assert printed_rows(out)[2][-1] == "by sensor only"
    pasted = (out / "critical_lines.toml").read_text("utf-8")
    uses = ["\n".join(re.findall("^# (when_in.*)", part, re.M)) for part in pasted.split("To use")]
    text = "".join(f"{level}{use}\n" for level, use in zip(levels, uses[1:], strict=True))
    before = load_site(file)
    after = load_site(write_site(tmp_path, heights_m, tables=tables + text + pasted))
    assert (after.level_zones == before.level_zones).all()
    wired = [Engine(site).rules.using(["wire_broken"]).tolist() for site in (before, after)]
    assert wired[0] == wired[1]
