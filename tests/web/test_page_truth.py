"""What the page says when data is late, missing or old, and what operators can do about it."""

import re
from pathlib import Path

import pytest

from tests.sites import HALVES, STEP_S, gauge, level
from tests.web.room import LEVELS, READER_TOKEN, TOKEN
from tests.web.test_page import MARKUP, confirm
from warnsys.rain.evidence import RainSource

expect = pytest.importorskip("playwright.sync_api").expect

ENDED = "conditions have ended"
UNPROVEN = "Release without proof"


def open_page(page, room, zone="half-west", token=TOKEN):
    page.goto(f"{room.url}#token={token}")
    return page.locator(f'li.zone[data-zone="{zone}"]')


def expect_time(page, text):
    expect(page.locator("#header time")).to_have_text(text)


def test_late_and_then_silent_gauges_in_a_downpour_end_nothing(page, room):
    room.play([0] * 5 + [11] * 4)
    room.look_out()
    row, pill = open_page(page, room), page.locator(".pill")
    expect(pill).to_contain_text("Data current")
    for step, time in ((11, "01:50"), (12, "02:00"), (13, "02:10"), (24, "04:00")):
        room.tick(step)
        expect_time(page, time)
        assert "Data current" not in pill.inner_text()
        assert not re.search(f"{ENDED}|could end", row.inner_text())
    expect(pill).to_contain_text("newest reading 2 h 30 min ago")
    expect(row).to_contain_text("No rain data")


def test_rain_that_a_late_gauge_has_not_reported_is_not_taken_for_an_end(page, open_room):
    room = open_room(gauge(), HALVES, level("stop", "{ rain_1h_mm = 40 }", hold="2h"))
    room.play([7] * 6)
    row, pill = open_page(page, room), page.locator(".pill")
    room.tick(8)
    expect_time(page, "01:20")
    said = f"{pill.inner_text()} {row.inner_text()}"
    assert not re.search(f"{ENDED}|Data current", said), said
    expect(pill).to_contain_text("Data late")
    expect(pill).to_contain_text("20 min ago")
    expect(row).to_contain_text("readings are late")
    expect(page.locator('[data-metric="rain_1h_mm"] figcaption b')).to_have_text(
        "1 Jul 01:00 42 mm"
    )
    two_steps = re.compile("^M0 0H0V28H0z(M[^M]+){2}$")  # after the start, which has no width
    expect(page.locator("#strip path.blind")).to_have_attribute("d", two_steps)
    pill.click()
    expect(page.locator("#gauges")).to_contain_text("late")


def test_an_operator_raises_a_level_and_releases_it(page, open_room):
    room = open_room(operator=MARKUP)
    room.play([0, 0])
    row = open_page(page, room)
    page.get_by_role("button", name="Raise level").click()
    page.locator("dialog [type=submit]").click()  # no level is chosen for the operator
    page.locator("dialog select").select_option("stop")
    confirm(page, MARKUP)
    expect(row.locator(".badge")).to_have_text("stop")
    room.play([0], first=3)
    expect_time(page, "00:30")
    expect(row).to_contain_text(f"Raised by {MARKUP}")
    expect(row).not_to_contain_text(ENDED)
    expect(page.get_by_role("button", name=UNPROVEN)).to_have_count(0)

    row.get_by_role("button", name="Release").click()
    confirm(page)
    expect(row).to_contain_text(f"Inspection recorded by {MARKUP}")
    expect(row.locator(".badge")).to_have_text("stop")
    room.play([0] * 3, first=4)
    expect(row.locator(".badge")).to_have_text("normal")
    page.get_by_role("button", name="History").click()
    expect(page.locator("#history")).to_contain_text(f"Raised to stop by {MARKUP}")
    assert page.locator("img[src=x]").count() == 0


@pytest.mark.parametrize("release", ["auto", "manual"])
def test_a_level_that_a_dead_gauge_holds_is_released_to_unknown(page, open_room, release):
    room = open_room(gauge(), HALVES, level("stop", "{ rain_1h_mm = 40 }", release=release))
    room.play([11] * 6)
    room.tick(7)
    row = open_page(page, room)
    expect_time(page, "01:10")
    expect(page.get_by_role("button", name=UNPROVEN)).to_have_count(0)
    room.tick(30)
    row.get_by_role("button", name=UNPROVEN).click()
    expect(page.locator("dialog")).to_contain_text("unknown, not normal")
    page.locator("dialog [type=submit]").click()
    assert room.get("actions")["actions"] == []
    page.locator("dialog [type=checkbox]").check()
    confirm(page, "Walked it")
    expect(row.locator(".badge")).to_have_text("unknown")
    expect(row).to_contain_text("Released without proof by Sato")
    expect(row.locator(".commands button")).to_have_count(0)
    page.get_by_role("button", name="History").click()
    expect(page.locator("#history")).to_contain_text("stop released without proof by Sato")
    expect(page.locator("#history .badge.unknown")).to_have_text("unknown")


def test_a_gauge_goes_into_maintenance_and_comes_out(page, open_room):
    room = open_room(gauge(), gauge("b", x=22000), HALVES, LEVELS)
    room.play_all([(1, 1)] * 2)
    row, pill = open_page(page, room), page.locator(".pill")
    pill.click()
    own = page.locator('#gauges [data-key="a"]')
    own.get_by_role("button", name="Maintenance").click()
    page.locator("dialog select").select_option("10800")
    confirm(page)
    expect(own).to_contain_text("In maintenance until 1 Jul 03:20")
    room.play_all([(50, 1)], first=3)
    expect(row).to_contain_text("rain borrowed from other gauges")
    expect(row.locator(".badge")).to_have_text("normal")
    expect(pill).to_contain_text("Data incomplete")
    own.get_by_role("button", name="End maintenance").click()
    confirm(page)
    expect(own).not_to_contain_text("In maintenance")
    page.get_by_role("button", name="History").click()
    for text in ("Gauge a", "In maintenance until 1 Jul 03:20, by Sato", "Maintenance ended by"):
        expect(page.locator("#history")).to_contain_text(text)


def test_a_reader_is_offered_no_command(page, room):
    room.play([11] * 6)
    room.tick(30)
    row = open_page(page, room, token=READER_TOKEN)
    expect(page.locator("#header")).to_contain_text("Wall display")
    expect(row).to_contain_text("rain assumed")
    expect(page.locator(".commands button, #gauges button")).to_have_count(0)


def test_a_stop_whose_zone_has_gone_stays_on_top_until_it_is_released(page, room):
    room.play([0, 0])
    room.post("zones/half-east/raise", level="stop")
    room.drop_zone("east")
    row = open_page(page, room, "half-east")
    expect(page.locator("li.zone .badge")).to_have_text(["stop", "normal"])
    for text in ("no longer has this zone", "Raised by Sato"):
        expect(row).to_contain_text(text)
    row.locator(".reason").click()
    expect(page.locator("#detail h2")).to_contain_text("west")
    expect(page.locator(".chart canvas").first).to_be_visible()
    expect(page.locator(".pill")).to_contain_text("Data current")
    expect(page.locator("#banners, #map-note")).to_have_text(["", ""])
    row.get_by_role("button", name="Acknowledge").click()
    confirm(page)
    expect(row.get_by_role("button", name="Acknowledge")).to_have_count(0)
    row.get_by_role("button", name="Release").click()
    confirm(page)
    expect(page.locator("li.zone .badge")).to_have_text(["normal"])


def test_an_event_has_a_banner_until_it_is_acknowledged(page, room):
    room.play([50] + [0] * 6)
    room.post("zones/half-west/release")
    room.play([50], first=8)
    open_page(page, room)
    banner = page.locator(".banner", has_text="An inspection no longer counts")
    banner.get_by_role("button", name="Acknowledge").click()
    confirm(page)
    expect(page.locator("#banners")).to_be_empty()


def test_each_new_fault_is_shown_as_text_and_can_be_acknowledged(page, room):
    room.play([0])
    events = ("level_possible", "restored", "clock_changed")
    with room.database.transaction():
        room.database.meta.events = {event: [MARKUP] for event in events}
    room.clock.jump(-72 * STEP_S)
    room.tick()
    open_page(page, room)
    banners = page.locator(".banner")
    expect(banners.filter(has_text=MARKUP)).to_have_count(3)
    expect(page.locator(".pill")).not_to_contain_text("Data current")
    for left in (4, 3, 2, 1):
        expect(banners.get_by_role("button")).to_have_count(left)
        banners.get_by_role("button").first.click()
        confirm(page)
    expect(banners.get_by_role("button")).to_have_count(0)
    expect(banners).to_contain_text(["clock has gone back"])
    expect(banners).to_have_count(1)


def test_rain_that_was_not_measured_says_how_it_is_known(page, room):
    room.play([0])
    flag = open_page(page, room).locator(".flag")
    for source, word in zip(
        list(RainSource)[1:], ("model", "spread", "borrowed", "assumed", "unknown"), strict=True
    ):
        for zone in room.runtime.stepper.snapshot.zones:
            zone["rain_source"] = source.word
        expect(flag).to_contain_text(word)


def test_the_page_follows_a_clock_that_was_ahead_and_is_put_right(page, room):
    room.play([2] * 6)
    open_page(page, room)
    room.clock.jump(54 * STEP_S)
    room.tick()
    expect_time(page, "10:00")
    for _ in range(50):  # a whole page of history, all dated by the wrong clock
        room.post("zones/half-west/mute", duration_s=0)
    expect(page.locator("#slider")).to_have_attribute("aria-valuetext", "Now 1 Jul 10:00")
    page.locator("#slider").press("ArrowLeft")
    room.clock.jump(-54 * STEP_S)
    room.tick()
    room.play([50], first=7)
    expect_time(page, "01:10")
    expect(page.locator("#slider")).to_have_attribute("aria-valuetext", "Now 1 Jul 01:10")
    expect(page.locator('.chart[data-metric="rain_1h_mm"] figcaption b')).to_have_text("60 mm")
    expect(page.locator("#map-note")).to_be_empty()
    expect(page.locator("#banners")).to_contain_text("The time has jumped")
    page.get_by_role("button", name="History").click()
    expect(page.locator("#history .entry").first.locator(".badge")).to_have_text("stop")


def test_the_japanese_keeps_clear_of_the_terms_that_the_law_reserves():
    web = Path(__file__).parents[2] / "warnsys" / "web"
    for file in [*web.rglob("*.py"), *web.glob("static/js/*.js"), web.parent / "messages/ja.toml"]:
        assert not re.search("警報|注意報|避難指示", file.read_text(encoding="utf-8")), file


def test_a_level_that_can_never_come_is_not_said_to_be_hours_away(page, open_room):
    always = level("notice", "{ fs_min_below = 11 }", zones=["half-west"])
    never = level("slow", "{ unstable_area_m2 = 1e6 }")
    by_rain = level("stop", "{ rain_1h_mm = 40 }", zones=["half-east"])
    room = open_room(gauge(), HALVES, always, never, by_rain)
    room.play([0, 0])
    room.look_out()
    west, east = open_page(page, room), page.locator('li.zone[data-zone="half-east"]')
    expect(east).to_contain_text("stop not expected within 6 h")
    expect(east).to_contain_text("No rain can bring slow here")
    expect(west).to_contain_text("Even dry soil brings notice here")
    assert "not expected" not in west.inner_text()
    page.get_by_role("button", name="日本語").click()
    expect(west).to_contain_text("どれだけ雨が降っても徐行の基準に達しません")
