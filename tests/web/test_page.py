"""The page in headless Chromium."""

import json
import re
import subprocess
import sys
import time

import pytest

from tests.sites import HALVES, STEP_S, gauge, level
from tests.web.room import PATIENCE_MS, READER_TOKEN, TOKEN, web_site
from warnsys.site.loading import load_site
from warnsys.times import parse_time_s

expect = pytest.importorskip("playwright.sync_api").expect

MARKUP = "<img src=x onerror=alert(1)><b>bold</b>"
# How many of the map's pixels have the red or the purple of unstable cells.
UNSTABLE_PIXELS = """() => [...document.querySelectorAll("#map canvas")].reduce((sum, canvas) => {
  const { data } = canvas.getContext("2d").getImageData(0, 0, 256, 256);
  for (let i = 0; i < data.length; i += 4) sum += data[i + 1] < 60 && data[i] > data[i + 1] + 40;
  return sum;
}, 0)"""


def wait_for_unstable_pixels(page, wanted):
    deadline_s = time.monotonic() + PATIENCE_MS / 1000
    while page.evaluate(UNSTABLE_PIXELS) not in wanted:
        assert time.monotonic() < deadline_s, "the map did not change"
        page.wait_for_timeout(300)


def confirm(page, note=""):
    page.locator("dialog textarea").fill(note)
    page.locator("dialog [type=submit]").click()
    expect(page.locator("dialog")).to_be_hidden()


@pytest.fixture
def demo(tmp_path, monkeypatch, page):
    monkeypatch.setenv("TMPDIR", str(tmp_path))  # a killed demo cannot clear up
    command = [sys.executable, "-m", "warnsys", "demo", "--port", "0", "--speed", "10000"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, encoding="utf-8") as process:
        try:
            yield process
        finally:
            process.kill()


def test_the_demos_storm_from_first_rain_to_a_killed_daemon(page, demo):
    page.goto(next(found[0] for line in demo.stdout if (found := re.search(r"http://\S+", line))))
    expect(page.locator("#header")).to_contain_text("Demo operator")
    expect(page.locator("#header")).to_contain_text("Exercise")
    assert "token" not in page.url
    began = page.locator("#header time").get_attribute("datetime")

    stops = page.locator("li.zone", has=page.locator(".badge", has_text="stop"))
    expect(stops.first).to_be_visible()
    assert any("The page stays up" in line for line in demo.stdout)
    timeline = page.request.get(f"{page.url}api/v1/timeline").json()
    expect(page.locator("#header time")).to_have_attribute("datetime", timeline["time"])
    assert began < timeline["time"]

    # The slider goes back into the storm, while the list stays with the present.
    peak = max(zip(timeline["rain_1h_mm"], timeline["times"], strict=True))[1]
    expect(page.locator("#slider")).to_have_value(f"{parse_time_s(timeline['time']):.0f}")
    page.locator("#slider").fill(f"{parse_time_s(peak):.0f}")
    expect(page.locator("#map-note")).to_have_text(re.compile(f"^Past .* {peak[11:16]}$"))
    wait_for_unstable_pixels(page, range(10_000, 10**6))
    expect(page.locator(".zone-label", has_text="danger").first).to_be_visible()
    expect(page.locator("#board .badge", has_text="danger")).to_have_count(0)
    page.get_by_role("button", name="Back to now").click()
    wait_for_unstable_pixels(page, range(5000))

    row = page.locator(f'li.zone[data-zone="{stops.first.get_attribute("data-zone")}"]')
    row.get_by_role("button", name="Acknowledge").click()
    confirm(page, "Track gang sent")
    expect(row.get_by_role("button", name="Acknowledge")).to_have_count(0)
    row.get_by_role("button", name="Release").click()
    confirm(page)
    expect(row.locator(".badge")).to_have_text("normal")
    page.get_by_role("button", name="History").click()
    for text in ("Acknowledged by Demo operator", "Track gang sent", "Inspection recorded by Demo"):
        expect(page.locator("#history")).to_contain_text(text)

    expect(page.locator(".banner.grave")).to_have_count(0)
    demo.kill()
    banner = page.locator(".banner", has_text="No contact with the service")
    expect(banner).to_be_visible()
    assert banner.bounding_box()["width"] == page.viewport_size["width"]
    expect(row.locator(".badge")).to_have_text("unknown")
    expect(page.locator("#board .severity-0, #map .severity-0")).to_have_count(0)


def test_the_page_of_a_daemon_that_has_had_no_reading_yet(page, room):
    page.goto(room.url)
    expect(page.locator("#charts canvas").first).to_be_visible()
    expect(page.locator("li.zone .badge")).to_have_text(["unknown"] * 2)
    room.play([1])
    expect(page.locator("li.zone .badge")).to_have_text(["normal"] * 2)


def test_each_kind_of_silence_has_its_banner(page, room):
    room.play([1, 1])
    page.clock.install()
    page.goto(room.url)
    levels, banners = page.locator("li.zone .badge"), page.locator("#banners")
    expect(levels).to_have_text(["normal"] * 2)
    expect(banners).to_be_empty()

    room.clock.time_s += 7 * STEP_S
    expect(banners).to_contain_text("The model is not up to date")
    expect(levels).to_have_text(["unknown"] * 2)
    room.tick()
    expect(banners).to_contain_text("No rain data for 2 of 2 zones")
    room.play([1], first=10)
    expect(levels).to_have_text(["normal"] * 2)
    room.daemon.connections[0].ready.clear()
    expect(banners).to_contain_text("No connection to the broker")

    page.route("**/state", lambda _: None)  # it hangs, and never refuses
    for _ in range(60):
        page.clock.fast_forward(7000)
        if "No contact" in banners.inner_text():
            break
    expect(banners).to_contain_text("No contact with the service")
    expect(levels).to_have_text(["unknown"] * 2)


def test_the_last_map_outlasts_the_daemon(page, room):
    room.play([0] * 5 + [30] * 12)
    page.set_viewport_size({"width": 1600, "height": 600})  # so that the banner leaves less room
    page.goto(room.url)
    expect(page.locator("#map .leaflet-tile-loaded").first).to_be_visible()
    wait_for_unstable_pixels(page, range(100, 10**6))
    room.close()
    expect(page.locator("#map-note")).to_contain_text("not current")
    page.evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")
    assert page.evaluate(UNSTABLE_PIXELS) >= 100


def test_a_protected_page_by_keyboard_with_names_that_look_like_markup(page, open_room, tmp_path):
    stop = level("stop", "{ rain_1h_mm = 40 }", label=MARKUP)
    tables = gauge(), HALVES + 'name_field = "name"\n', stop
    site_file = web_site(tmp_path, gauge(), service='http_read = "token"', operator=MARKUP).file
    site_file.write_text(site_file.read_text() + "".join(tables[1:]))
    zones = json.loads((tmp_path / "halves.geojson").read_text())
    for feature in zones["features"]:
        feature["properties"]["name"] = MARKUP
    (tmp_path / "halves.geojson").write_text(json.dumps(zones))
    room = open_room(site=load_site(site_file))
    room.play([50])
    page.goto(room.url)
    expect(page.locator("#banners")).to_contain_text("needs a token")

    page.locator("#banners button").press("Enter")
    page.keyboard.type("wrong\n")
    expect(page.locator("dialog .problem")).to_contain_text("no operator's")
    page.keyboard.type(f"{TOKEN}\n")
    expect(page.locator("li.zone").first).to_contain_text(MARKUP)

    # Focus stays where it is while the page changes.
    page.locator("li.zone .zone-name").first.focus()
    room.play([1], first=2)
    expect(page.locator("#header time")).to_have_text("00:20")
    for key in ("Tab", "Enter"):
        page.keyboard.press(key)
    page.keyboard.type(MARKUP)
    for key in ("Tab", "Tab", "Enter"):
        page.keyboard.press(key)
    expect(page.locator("#toast")).to_contain_text(f"Acknowledged by {MARKUP}")
    page.get_by_role("button", name="Mute", exact=True).press("Enter")
    confirm(page)
    expect(page.locator("#board")).to_contain_text("muted until 1 Jul 01:20")

    expect(page.locator("#timeline .source")).to_be_visible()
    page.locator("#slider").press("End")
    expect(page.locator("#map-note")).to_contain_text("Forecast")
    page.locator("#slider").press("Escape")
    page.locator("#slider").press("ArrowLeft")
    expect(page.locator("#map-note")).to_have_text("Past · 1 Jul 00:10")
    page.locator("#map").press("Enter")
    expect(page.locator("#detail h2")).to_contain_text("Cell at")
    expect(page.locator(".chart canvas")).to_have_count(4)
    with page.expect_download() as download:
        page.get_by_role("button", name="GeoTIFF").press("Enter")
    assert download.value.suggested_filename == "fs-20260701T001000Z.tif"

    page.get_by_role("button", name="History").press("Enter")
    expect(page.locator("#history .note")).to_have_text(MARKUP)
    expect(page.locator("#history")).to_contain_text(f"Muted until 1 Jul 01:20 by {MARKUP}")
    assert page.locator("img[src=x]").count() == page.get_by_text("bold", exact=True).count() == 0


def test_a_phone_in_japanese_with_a_readers_token(page, open_room):
    room = open_room(top='timezone = "Asia/Tokyo"')
    room.play([4] * 6)
    room.look_out()
    page.add_init_script("Object.defineProperty(navigator, 'languages', {value: ['fr', 'ja-JP']})")
    page.set_viewport_size({"width": 360, "height": 740})
    page.goto(f"{room.url}#token={READER_TOKEN}")
    row = page.locator("li.zone").first
    for text in ("徐行", "1時間雨量 24 mm", "余裕雨量"):
        expect(row).to_contain_text(text)
    expect(page.locator("#header time")).to_have_text("10:00")
    expect(page.locator("html")).to_have_attribute("lang", "ja")
    expect(page.locator(".commands button")).to_have_count(0)
    expect(page.locator(".chart canvas").first).to_be_visible()
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    page.get_by_role("button", name="English").click()
    page.reload()
    expect(row).to_contain_text("1 h rainfall 24 mm")
