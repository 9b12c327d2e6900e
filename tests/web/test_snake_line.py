"""The snake line: its lines against the rules themselves, and what Chromium draws of a storm."""

import json
import re

import numpy as np
import pytest
import shapely

from grids.synthetic import synthetic_rain
from tests.sites import HALVES, gauge, level, make_site
from tests.timed import BY_RARITY, RECORD_START_S, make_timed_site, timed_on
from tests.web.room import at
from tests.web.test_public import serious_faults
from warnsys.errors import InputError
from warnsys.site.timing import read_timing
from warnsys.times import parse_time_s
from warnsys.web.timeline.snake import FAR_MM

CRITICAL = '[[critical_lines]]\nid = "cl"\npoints_mm = [[60, 60], [110, 40], [150, 15], [165, 0]]\n'
SLOW = level("slow", "{ rain_1h_mm = 20 }, { soil_water_index_mm = 90 }")
STOP = level("stop", "{ rain_1h_mm = 40 }, { unstable_area_m2 = 1e6 }")
# A path's points, in millimetres, as a reader takes them off the axes' labels.
READ_OFF = """(paths) => paths.map((path) => {
  const ticks = (kind, key, shift) => [...document.querySelectorAll(`.snake .axes text.${kind}`)]
    .slice(0, 2).map((one) => [Number(one.getAttribute(key)) + shift, Number(one.textContent)]);
  const mm = ([[p, a], [q, b]], px) => a + ((px - p) * (b - a)) / (q - p);
  const d = path.getAttribute("d") ?? `${path.getAttribute("cx")} ${path.getAttribute("cy")}`;
  return [...d.matchAll(/(-?[\\d.]+) (-?[\\d.]+)/g)]
    .map(([, x, y]) => [mm(ticks("middle", "x", 0), x), mm(ticks("end", "y", -4), y)]);
})"""


def snake_of(room, zone="half-west"):
    return room.get(f"zones/{zone}")["snake"]


def drawn(page, selector):
    return [np.array(one) for one in page.eval_on_selector_all(f".snake {selector}", READ_OFF)]


def test_a_point_is_beyond_a_line_exactly_when_the_rules_hold(open_room):
    both = "{ rain_1h_mm = 45, soil_water_index_mm = 70 }"
    levels = [
        SLOW,
        level("near", "{ cl_ratio = 0.7 }"),
        level("far", f"{{ cl_ratio = 1 }}, {both}, {{ rain_1h_mm = 70 }}"),
        level("wet", "{ cl_ratio = 1.2, rain_1h_mm = 10 }, { rain_1h_mm = 1, fs_min_below = 1 }"),
    ]
    room = open_room(gauge(), HALVES, CRITICAL, *levels)
    engine, snake = room.runtime.engine, snake_of(room)
    x, y = np.random.default_rng(1).uniform(0, [[250], [90]], (2, 4000))
    values = {"soil_water_index_mm": x, "rain_1h_mm": y}
    values["cl_ratio"] = engine.site.lines[0].ratio(values)
    metrics = np.full((x.size, len(engine.metric_names), 2), np.nan)
    for name, value in values.items():
        metrics[:, engine.row[name]] = value[:, np.newaxis]
    holds = engine.rules.by_level(engine.rules.holding(metrics))[..., 0]
    for line, held in zip(snake["levels"], holds.T, strict=True):
        far = [(FAR_MM, line["points_mm"][-1][1]), (FAR_MM, FAR_MM), (-FAR_MM, FAR_MM)]
        beyond = shapely.make_valid(shapely.Polygon([*line["points_mm"], *far]))
        assert 0 < held.sum() < held.size
        assert (shapely.contains_xy(beyond, x, y) == held).all(), line["level"]
    assert [line["others"] for line in snake["levels"]] == [[], [], [], ["fs_min"]]


def test_each_zone_gets_the_index_on_which_its_levels_rest(open_room):
    west = level("stop", "{ rain_1h_mm = 40, rain_24h_mm = 150 }", zones=["half-west"])
    east = level("go", '{ soil_water_index_mm = 99, within = "2h" }', zones=["half-east"])
    room = open_room(gauge(), HALVES, west, east)
    west, east = snake_of(room), snake_of(room, "half-east")
    assert (west["index"], east["index"]) == ("rain_24h_mm", "soil_water_index_mm")
    assert [line["points_mm"] for line in west["levels"]] == [
        [[150, FAR_MM], [150, 40], [FAR_MM, 40]]
    ]
    assert [line["by_forecast"] for line in west["levels"] + east["levels"]] == [False, True]
    assert "storms" not in west


def test_a_step_is_missing_until_a_gauge_reports_and_incomplete_until_all_have(open_room):
    room = open_room(gauge(), gauge("b", x=20075), HALVES, SLOW)
    room.play_all([(5, 5)] * 6)
    room.tick(7)
    for reporting, expected in (("", "none"), ("a", "degraded"), ("b", "ok")):
        if reporting:
            room.send(7, 5, reporting)
            room.tick()
        series = room.get("zones/half-west")
        step = series["times"].index(at(7))
        assert series["snake"]["data"][step - 1 : step + 1] == ["ok", expected]


def test_a_timing_keeps_its_worst_storms_hour_by_hour_with_their_gaps(tmp_path):
    site, rain_mm = make_site(tmp_path), synthetic_rain(1, 1)
    rain_mm[4000:4040] = [0] * 24 + [60, np.nan, 80, 90] + [0] * 12
    worst, *others = timed_on(site, rain_mm).timing.storms
    assert (len(others), parse_time_s(worst.time)) == (2, RECORD_START_S + 4028 * 3600)
    assert worst.indices_mm["rain_1h_mm"] == [0] * 21 + [60, None, 80, 90] + [0] * 6
    assert worst.indices_mm["rain_24h_mm"][21:25] == [60, None, 140, 230]
    daily_mm = np.nansum(rain_mm[: 24 * 365].reshape(-1, 24), axis=1)
    assert not timed_on(site, daily_mm, step_s=86400).timing.storms


def test_the_track_follows_the_slider_and_breaks_at_a_gap(page, open_room):
    from playwright.sync_api import expect

    room = open_room(gauge(), HALVES, SLOW, STOP)
    room.play([4] * 9)
    room.timeline()
    page.goto(room.url)
    readout, sentence = page.locator(".snake figcaption b"), page.locator(".snake .limits")
    expect(readout).to_have_text(re.compile(r"^[\d.]+ mm · 24 mm/h$"))
    expect(page.locator(".snake .flag")).to_have_count(0)
    expect(sentence).to_contain_text(re.compile("No side of a line is safe: stop .*unstable area"))
    series = room.get("zones/half-west")
    now = series["times"].index(at(9))
    track = np.array([series["values"][name] for name in ("soil_water_index_mm", "rain_1h_mm")]).T
    close = {"atol": 0.3}
    np.testing.assert_allclose(drawn(page, "circle.head")[0], track[[now]], **close)
    (raised,) = drawn(page, ".track.severity-2:not(.ahead)")
    np.testing.assert_allclose(raised, track[now - 5 : now + 1], **close)
    np.testing.assert_allclose(drawn(page, ".track.ahead")[-1][-1], track[-1], **close)
    np.testing.assert_allclose(drawn(page, '[data-level="slow"] .edge')[0][1], [90, 20], **close)
    expect(page.get_by_role("img", name=re.compile("rose to slow on 1 Jul 00:50"))).to_be_visible()
    assert not serious_faults(page)

    page.locator("#slider").press("PageDown")
    expect(readout).to_have_text(re.compile("1 Jul 00:30 .* 12 mm/h"))
    np.testing.assert_allclose(drawn(page, "circle.head")[0], track[[now - 6]], **close)
    expect(page.locator(".snake :is(.track.ahead, path.rise)")).to_have_count(0)
    page.locator("#slider").press("Escape")

    room.tick(21)
    expect(page.locator(".snake .flag")).to_contain_text("missing where the track breaks")
    expect(readout).to_contain_text("1 Jul 01:30")
    expect(page.locator(".snake circle.head.unsure")).to_have_count(1)
    expect(page.locator(".snake .track.ahead")).to_have_count(0)
    room.play([1], first=21)
    expect(readout).to_have_text(re.compile(r"^[\d.]+ mm · 1 mm/h$"))
    (after,) = drawn(page, ".track.partial:not(.ahead)")
    np.testing.assert_allclose(after[:, 1], 1, **close)

    room.timeline()
    expect(page.locator(".snake .track.ahead").first).to_be_attached()
    page.route("**/state", lambda route: route.abort())
    expect(readout).to_contain_text("1 Jul 03:30")
    expect(page.locator(".snake .track.ahead")).to_have_count(0)


def test_a_timed_site_has_its_record_and_no_line_on_a_phone_in_japanese(page, open_room, tmp_path):
    from playwright.sync_api import expect

    site = make_timed_site(tmp_path, '[service]\nhttp = "127.0.0.1:0"\n', gauge(), BY_RARITY)
    room = open_room(site=site)
    room.play([9] * 4)
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto(f"{room.url}?lang=ja")
    expect(page.locator(".snake .limits")).to_contain_text(re.compile("描けません.*再現期間"))
    expect(page.locator(".snake [data-level]")).to_have_count(0)
    for storm, path in zip(site.timing.storms, drawn(page, "path.storm"), strict=True):
        kept = [storm.indices_mm[name] for name in ("soil_water_index_mm", "rain_1h_mm")]
        np.testing.assert_allclose(path.T, kept, atol=0.5)
        expect(page.locator(".snake")).to_contain_text(f"{storm.time[:4]}年")
    assert page.evaluate("document.documentElement.scrollWidth") == 360

    file = json.loads((path := tmp_path / "timing.json").read_text())
    file["storms"][0]["indices_mm"]["rain_1h_mm"].pop()
    path.write_text(json.dumps(file))
    with pytest.raises(InputError, match="a storm's lists do not fit"):
        read_timing(path)
