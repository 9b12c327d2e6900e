"""One daemon and one page through one storm. Each scene starts where the last one ended."""

import itertools
import re

import numpy as np
import pytest

from tests.sensors.sites import TILT, go
from tests.sites import HALVES, VALLEY_DEM, gauge, level
from tests.web.room import LEVELS, TOKEN, Room, at, web_site
from tests.web.test_page import confirm
from tests.web.test_public import forecast, serious_faults
from warnsys.site.loading import load_site
from warnsys.web.timeline.series import worst_first

expect = pytest.importorskip("playwright.sync_api").expect

# An edge that the map's scale rounds into the grid, so that tile -1 seems to touch it.
CELL_M = 9.7
WEST = next(x for mm in range(999) if (x := 20000 + mm / 1000) * (1 / CELL_M) / (1 / CELL_M) > x)
HEAR_NOTES = """window.notes = [];
window.AudioContext = class { state = "running"; currentTime = 0; resume() {} };
window.GainNode = class { connect() {} };
window.OscillatorNode = class {
  constructor(_, { frequency }) { notes.push(frequency); }
  connect(node) { return node; } start() {} stop() {}
};"""


@pytest.fixture
def room(tmp_path):
    sensed = level("closed", "{ tilt_deg_per_h = 5 }", zones=["half-west"])
    file = web_site(tmp_path, gauge(), HALVES, TILT, LEVELS, sensed).file
    dem = VALLEY_DEM.read_text().replace("xllcorner 20000", f"xllcorner {WEST!r}")
    (tmp_path / "dem.asc").write_text(dem.replace("cellsize 10", f"cellsize {CELL_M}"))
    file.write_text(re.sub(r"(?m)^dem = .*", 'dem = "dem.asc"', file.read_text()))
    room = Room(load_site(file))
    yield room
    room.close()


def row_of(page, zone):
    return page.locator(f'li.zone[data-zone="half-{zone}"]')


def edit_state(page, change):
    def answer(route):
        state = route.fetch().json()
        change(state)
        route.fulfill(json=state)

    page.route("**/state", answer)


def a_stray_percent_leaves_a_page_without_commands_or_tiles_off_the_grid(page, room):
    tiles = []
    page.on("request", lambda sent: "/tiles/" in sent.url and tiles.append(sent.url))
    page.goto(f"{room.url}#token=100%")
    expect(page.locator("#toast")).to_contain_text("no operator's")
    expect(page.locator("#map .leaflet-tile-loaded").first).to_be_visible()
    assert tiles
    assert not [url for url in tiles if "/-1" in url]
    expect(page.locator(".commands button")).to_have_count(0)


def a_gap_does_not_scale_the_last_hour_up(page, room):
    room.tick(24)
    expect(page.locator("#map-note")).to_contain_text("assumed rain")
    room.play([8], first=25)
    page.locator(".pill").click()
    expect(page.locator('#gauges [data-key="a"]')).to_contain_text("≥ 8 mm")
    cell = room.get("cell", x=20035, y=-189925)
    assert cell["values"]["rain_1h_mm"][cell["times"].index(at(25))] == pytest.approx(8)


def a_zones_link_goes_to_its_weakest_slope(page, room):
    go(room, 4.0, tilt=[0] * 6)
    weakest, zone = room.get("zones/half-east/weakest"), room.shown("half-east")
    cell = room.get("cell", x=weakest["x"], y=weakest["y"])
    fs = cell["values"]["fs"][cell["times"].index(cell["time"])]
    assert (fs, weakest["fs"]) == pytest.approx((zone["fs_min"],) * 2, rel=1e-5)
    page.goto(f"{room.url}#token={TOKEN}")
    expect(page.locator("#header")).to_contain_text("Sato")
    expect(page.locator("#header time")).to_have_attribute("datetime", at(31))
    page.goto(f"{room.url}#zone=half%2Deast")
    expect(page.locator("#detail h2")).to_have_text("east")
    expect(page.locator("#detail")).to_contain_text(f"safety factor {int(100 * fs) / 100:.2f}")
    expect(page.get_by_role("link", name="Link to")).to_have_attribute("href", "#zone=half-east")
    mark, frame = (page.locator(one).bounding_box() for one in ("#map .weakest-mark", "#map"))
    for start, size in (("x", "width"), ("y", "height")):
        middle = frame[start] + frame[size] / 2
        assert mark[start] + mark[size] / 2 == pytest.approx(middle, abs=2)
    expect(page.locator("#detail .place")).to_contain_text("of the zone's centre")


def no_label_covers_the_weakest_slope(page, room):
    def under_the_label(route):
        centre = room.runtime.site.zones[0].geometry.centroid
        slope = route.fetch().json()
        named = {"time": at(30), "x": slope["x"], "y": slope["y"], "place": slope["place"]}
        route.fulfill(json=slope | {"x": centre.x, "y": centre.y, "alerted": named})

    page.route("**/half-west/weakest", under_the_label)
    page.goto(f"{room.url}#zone=half-west")
    expect(page.locator("#detail .alerted")).to_contain_text("In the alert of 1 Jul 05:00")
    expect(page.locator("#map .alerted-mark")).to_have_count(1)
    label = page.locator('.zone-label[data-zone="half-west"]')
    expect(label).to_be_visible()
    mark, label = page.locator("#map .weakest-mark").bounding_box(), label.bounding_box()
    assert label["y"] + label["height"] <= mark["y"] or mark["y"] + mark["height"] <= label["y"]
    page.unroute_all(behavior="wait")
    page.goto(f"{room.url}#zone=half-east")


def a_level_has_its_advice_its_start_and_a_sound(page, room):
    zone = room.shown("half-east")
    assert zone["since"] == next(a["time"] for a in room.alerts if a.get("level") == "slow")
    expect(page.locator("#board .advice")).to_have_text(zone["advice"]["en"])
    expect(row_of(page, "east")).to_contain_text(f"Since 1 Jul {zone['since'][11:16]}")
    assert page.evaluate("notes") == []
    page.get_by_role("button", name="Sound off").click()
    assert 1100 in page.evaluate("notes")


def an_open_dialog_follows_its_zone(page, room):
    row_of(page, "east").get_by_role("button", name="Acknowledge").click()
    page.locator("dialog textarea").fill("Seen")
    go(room, 14.0, tilt=[0] * 6)
    expect(page.locator("dialog .badge")).to_have_text("stop")
    expect(page.locator("dialog")).to_contain_text("Things have changed")
    expect(page.locator("dialog [type=submit]")).to_be_disabled()
    expect(page.locator("dialog textarea")).to_have_value("Seen")
    assert not serious_faults(page)
    page.keyboard.press("Escape")
    assert not serious_faults(page)


def the_next_days_leave_out_the_level_that_stands(page, room):
    forecast(room, 2, 1, 0)
    outlook = row_of(page, "east").locator(".outlook")
    expect(outlook).to_contain_text("Highest forecast to 3 Jul 06:10: slow")
    expect(outlook).not_to_contain_text("2 Jul 06:10: stop")


def several_alerts_are_acknowledged_at_once(page, room):
    expect(page.locator("#header time")).to_have_attribute("datetime", at(37))
    page.get_by_role("button", name="Acknowledge several").click()
    confirm(page, "Both")
    done = [(one["zone"], one["note"]) for one in room.get("actions")["actions"]]
    assert sorted(done) == [("half-east", "Both"), ("half-west", "Both")]


def a_slow_answer_leaves_the_next_dialog_open(page, room):
    held = []
    page.route("**/mute", lambda route: held.append(route), times=1)
    page.get_by_role("button", name="Mute", exact=True).click()
    page.locator("dialog select").select_option("86400")
    page.locator("dialog [type=submit]").click()
    page.keyboard.press("Escape")
    page.get_by_role("button", name="Raise level").click()
    page.locator("dialog textarea").fill("Half written")
    held[0].continue_()
    expect(row_of(page, "east")).to_contain_text("muted until 2 Jul 06:10")
    expect(page.locator("dialog textarea")).to_be_visible()
    expect(page.locator("dialog textarea")).to_have_value("Half written")


def a_refusal_is_in_the_pages_words_and_a_withdrawn_token_is_asked_for(page, room):
    refusal = {"cause": "alert valley-7 has been superseded", "remedy": "Read valley-8"}
    page.locator("dialog select").select_option("stop")
    for status, words in ((409, "Not done. The service is not ready"), (401, "no operator's")):
        page.route("**/raise", lambda r, _, s=status: r.fulfill(status=s, json=refusal), times=1)
        page.locator("dialog [type=submit]").click()
        expect(page.locator("dialog .problem")).to_contain_text(words)
    page.keyboard.press("Escape")
    page.get_by_role("button", name="Sign in").click()
    expect(page.locator("dialog [name=token]")).to_be_visible()
    page.keyboard.press("Escape")


def the_outlook_promises_no_more_than_it_knows(page, room):
    def change(state):
        west, east = sorted(state["zones"], key=lambda zone: zone["zone"], reverse=True)
        margins = {"1h": 12, "3h": 4, "6h": 0}
        west |= {"next_level": "closed", "next_level_in_s": None, "rain_margin_mm": margins}
        east |= {"clears_in_s": 7200, "outlook_time": at(36), "next_level_in_s": None}

    edit_state(page, change)
    first = row_of(page, "west").locator(".outlook span").first
    expect(first).to_contain_text("closed may come within 6 h with no more rain")
    expect(row_of(page, "west")).not_to_contain_text("Margin")
    expect(row_of(page, "east")).to_contain_text("could end at about 1 Jul 08:00")
    page.unroute_all(behavior="wait")


def the_slider_rules_the_panel_and_stays_while_someone_works(page, room):
    page.locator("#slider").fill(f"{room.clock.time_s - 3600:.0f}")
    rain = page.locator('.chart[data-metric="rain_1h_mm"] figcaption b')
    expect(rain).to_have_text("1 Jul 05:10 27 mm")
    expect(page.locator("#detail .when")).to_have_text("Past · 1 Jul 05:10")
    expect(page.locator("#detail .badge")).to_have_text("slow")
    page.evaluate(
        "window.waits = 0; const set = setTimeout; "
        "window.setTimeout = (act, ms) => { waits += ms === 120000; return set(act, ms); }; 0"
    )
    page.locator("#map").press("Enter")
    assert page.evaluate("waits") > 0  # the wait to return has begun again
    expect(page.locator("#detail h2")).to_contain_text("Cell at")
    expect(rain).to_have_text("1 Jul 05:10 27 mm")


def without_contact_the_past_is_still_called_the_past(page, room):
    page.route("**/state", lambda route: route.abort())
    expect(page.locator("#banners")).to_contain_text("No contact")
    expect(page.locator("#timeline-head")).to_contain_text("Past 1 Jul 05:10")
    assert 294 in page.evaluate("notes")
    assert not serious_faults(page)
    page.unroute_all()


def on_a_phone_a_row_leads_to_its_detail_and_back(page, room):
    page.set_viewport_size({"width": 360, "height": 740})
    row_of(page, "west").locator(".zone-name").click()
    expect(page.locator("#detail h2")).to_be_in_viewport()
    expect(page.locator("#detail").get_by_role("button", name="Acknowledge")).to_be_in_viewport()
    page.get_by_role("button", name="Back to the zones").click()
    expect(row_of(page, "west")).to_be_in_viewport()
    page.set_viewport_size({"width": 1300, "height": 800})
    row_of(page, "east").locator(".zone-name").click()


def a_model_that_has_stopped_is_heard(page, room):
    assert 294 not in page.evaluate("notes")
    edit_state(page, lambda state: state.update(stale=True))
    expect(page.locator("#banners")).to_contain_text("not up to date")
    expect(page.locator("#detail .place")).to_contain_text("estimated at 1 Jul 06:10")
    assert 294 in page.evaluate("notes")
    page.unroute_all(behavior="wait")
    expect(page.locator("#banners")).not_to_contain_text("not up to date")
    page.evaluate("notes.length = 0")


def frames_that_lie_far_apart_are_not_joined(page, room):
    page.goto("about:blank")
    room.restart()
    go(room, 0.0, tilt=[0])
    for _ in range(1000):  # until the checkpoints' frames are back
        if any((cell := room.get("cell", x=20035, y=-189925))["after_gap"]):
            break
    steps = np.diff([next(n for n in range(99) if at(n) == time) for time in cell["times"]])
    past = cell["times"].index(cell["time"])
    assert cell["after_gap"][1 : past + 1] == (steps[:past] > 1).tolist()
    assert any(cell["after_gap"])


def a_silent_sensor_is_not_called_missing_rain(page, room):
    file = room.runtime.site.file
    in_the_east = level("stop", "{ rain_1h_mm = 40 }", zones=["half-east"])
    file.write_text(file.read_text().replace(LEVELS, in_the_east))
    room.restart(load_site(file))
    go(room, 0.0, tilt=[None] * 8)
    page.goto(room.url)
    expect(page.locator("#banners")).to_contain_text("No sensor data for 1 of 2 zones")
    assert "No rain data" not in page.locator("body").inner_text()


def test_a_storm(page, room):
    go(room, 0.0, tilt=[0] * 12)
    page.add_init_script(HEAR_NOTES)
    for scene in (
        a_stray_percent_leaves_a_page_without_commands_or_tiles_off_the_grid,
        a_gap_does_not_scale_the_last_hour_up,
        a_zones_link_goes_to_its_weakest_slope,
        no_label_covers_the_weakest_slope,
        a_level_has_its_advice_its_start_and_a_sound,
        an_open_dialog_follows_its_zone,
        the_next_days_leave_out_the_level_that_stands,
        on_a_phone_a_row_leads_to_its_detail_and_back,
        several_alerts_are_acknowledged_at_once,
        a_model_that_has_stopped_is_heard,
        a_slow_answer_leaves_the_next_dialog_open,
        a_refusal_is_in_the_pages_words_and_a_withdrawn_token_is_asked_for,
        the_outlook_promises_no_more_than_it_knows,
        the_slider_rules_the_panel_and_stays_while_someone_works,
        without_contact_the_past_is_still_called_the_past,
        frames_that_lie_far_apart_are_not_joined,
        a_silent_sensor_is_not_called_missing_rain,
    ):
        scene(page, room)


def test_zones_of_one_level_go_by_how_bad_they_are():
    keys = "unstable_area_m2", "fs_min", "rain_1h_mm"
    rows = [(900, 0.9, 5), (100, 0.7, 5), (0, 1.1, 5), (0, 1.4, 60), (0, 1.4, 5), (0, None, 90)]
    zones = [{"severity": 3, "level": "stop", **dict(zip(keys, row, strict=True))} for row in rows]
    assert all(worst_first(a) < worst_first(b) for a, b in itertools.pairwise(zones))
