"""The residents' page, served and as files."""

import json
import os
import re
import threading
import time
from dataclasses import replace
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import lxml.html
import numpy as np
import pytest
import shapely

from tests.sites import HALVES, START_S, STEP_S, gauge, level
from tests.web.room import LEVELS, TOKEN, web_site
from warnsys.engine.days_ahead import DaysAhead
from warnsys.errors import InputError
from warnsys.service.runtime import Runtime
from warnsys.web import check_web
from warnsys.web.public.bulletin import Bulletin, District
from warnsys.web.public.files import PublicFiles
from warnsys.web.public.pages import Pages
from warnsys.web.public.places import MOST_BYTES

ON = "public_page = true"
WEST = "en-zone-half-west.html"
MARKUP = "<life><img src=x onerror=alert(1)>"


@pytest.fixture
def town(open_room):
    room = open_room(service=ON)
    room.play([0] * 6)
    return room


@pytest.fixture
def expect():
    return pytest.importorskip("playwright.sync_api").expect


@pytest.fixture
def host(tmp_path):
    """A town's own web server, whose clock can be put forward."""

    class Handler(SimpleHTTPRequestHandler):
        def date_time_string(self, timestamp=None):
            return super().date_time_string(timestamp or time.time() + server.ahead_s)

        def log_message(self, *_):
            pass

    folder = tmp_path / "www"
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder)) as server:
        server.folder, server.ahead_s = folder, 0
        server.url = f"http://127.0.0.1:{server.server_port}/"
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        yield server
        server.shutdown()


def first_view(html):
    return " ".join(lxml.html.fromstring(html).get_element_by_id("state")[0].text_content().split())


def west(room):
    return first_view(room.http.get(f"public/{WEST}").text)


def forecast(room, *ranks):
    """Give both zones these ranks for the next days."""
    state = room.runtime.stepper.snapshot.state
    present = room.runtime.engine.rules.ranks(state.levels)
    days = DaysAhead(state.time_s, present, np.transpose([ranks] * 2), np.zeros((0, 3, 2), int))
    room.daemon.status_builder.days_ahead = days


def serious_faults(page):
    found = pytest.importorskip("axe_playwright_python.sync_playwright").Axe().run(page)
    return [one for one in found.response["violations"] if one["impact"] in ("serious", "critical")]


def test_it_is_off_unless_asked_for(room):
    assert room.http.get("public").status_code == 404


def test_it_opens_nothing_else_and_names_no_operator_or_gauge(open_room):
    room = open_room(service=f'{ON}\nhttp_read = "token"')
    room.play([0] * 6)
    assert room.post("zones/half-west/raise", level="stop", note="Cracks").is_success
    assert west(room).startswith("Now stop")
    for name in ("", "/", f"/{WEST}", "/ja-list-1.html", "/places.json", "/public.js"):
        answer = room.http.get(f"public{name}")
        assert answer.status_code == 200
        assert not re.search(f"Sato|Cracks|rain/a|{TOKEN}", answer.text)
    assert room.http.get("api/v1/state").status_code == 401
    assert room.http.get("publicity").status_code == 401
    assert room.http.post("public").status_code == 401
    astray = room.http.get("public/%2e%2e/api/v1/state")
    assert (astray.status_code, "Choose your district" in astray.text) == (404, True)


def test_it_follows_the_level_the_forecast_and_the_clock(town):
    assert west(town).startswith("Now normal")
    assert "There is no outlook" in west(town)
    forecast(town, 0, 2, 1)
    days = re.findall(r"Until (\d) Jul 01:00 UTC (\w+)", west(town))
    assert days == [("2", "normal"), ("3", "stop"), ("4", "slow")]
    town.clock.time_s += 2 * STEP_S - 7
    assert "--left:7.0s" in town.http.get("public").text
    town.clock.time_s += 7
    assert "normal" not in town.http.get(f"public/{WEST}").text
    town.play([25] * 2, first=8)
    assert west(town).startswith("Now stop")
    town.clock.time_s += 3 * STEP_S
    assert re.match("Now no information.*last known level was stop", west(town))
    assert "west The last known level was stop" in first_view(town.http.get("public").text)


def test_silent_gauges_and_failing_steps_are_no_information(town):
    assert west(town).startswith("Now normal")
    town.runtime.health.fail("steps", RuntimeError())
    assert west(town).startswith("Now no information")
    town.tick(20)
    assert not town.runtime.health.failures
    assert west(town).startswith("Now no information")


def test_it_speaks_the_browsers_language_and_a_lone_zone_needs_no_list(open_room):
    room = open_room(gauge(), level("go", "{ rain_1h_mm = 5 }", advice=MARKUP), service=ON)
    room.play([9])
    assert MARKUP in first_view(room.http.get("public").text)
    for wanted, code in (("fr,ja-JP;q=0.8,en;q=0.5", "ja"), ("fr", "en")):
        answer = room.http.get("public", headers={"Accept-Language": wanted})
        assert f'<html lang="{code}">' in answer.text


def test_a_thousand_districts_are_all_listed_on_pages_under_100_kb(tmp_path):
    site = web_site(tmp_path)
    zones = [replace(site.zones[0], id=f"d{n}", names={"ja": "杷木" * 20}) for n in range(1000)]
    site = replace(site, zones=zones)
    vars(site)["level_zones"] = np.ones((2, 1000), bool)
    pages = Pages(site, "actual")
    bulletin, linked = Bulletin((District("stop"),) * 1000, START_S, START_S), set()
    for name in (name for name in pages.names if name.startswith("ja-list")):
        html = pages.render(name, bulletin, "dated").stamped(1, 1)
        assert len(html) + len(pages.assets["public.js"]) + MOST_BYTES < 100_000
        linked |= set(re.findall(rb"ja-zone-d\d+", html))
    assert len(linked) == 1000


@pytest.mark.parametrize(("count", "fits"), [(40, True), (120, False)])
def test_outlines_are_sent_only_if_they_fit(tmp_path, monkeypatch, count, fits):
    monkeypatch.setattr("warnsys.web.public.places.MOST_BYTES", MOST_BYTES // 10)
    site = web_site(tmp_path)
    rounds = (shapely.Point(900 * (n % 30), 900 * (n // 30)).buffer(400) for n in range(count))
    zones = [replace(site.zones[0], id=f"d{n}", geometry=one) for n, one in enumerate(rounds)]
    pages = Pages(replace(site, zones=zones), "actual")
    html = pages.render("index.html", Bulletin((District(),) * count), "expired").stamped(0, 0)
    assert (b'id="locate"' in html, "places.json" in pages.assets) == (fits, fits)
    assert len(pages.assets.get("places.json", "")) <= MOST_BYTES // 10


def test_a_line_is_listed_after_the_districts_and_is_nobodys_own(tmp_path):
    site = web_site(tmp_path)
    track = shapely.LineString([(20030, -189910), (20030, -189890)])
    zones = [replace(site.zones[0], id="line", geometry=track), *site.zones]
    pages = Pages(replace(site, zones=zones), "actual")
    html = pages.render("index.html", Bulletin((District(),) * 3), "expired").stamped(0, 0)
    assert re.findall(rb"en-zone-([\w-]+)", html) == [b"half-west", b"half-east", b"line"]
    assert [one[0] for one in json.loads(pages.assets["places.json"])] == ["half-west", "half-east"]


def test_files_outlast_a_failure_lose_gone_zones_and_end_with_the_daemon(open_room, tmp_path):
    room, folder = open_room(service='public_dir = "www"'), tmp_path / "www"
    room.play([0] * 6)
    files = PublicFiles(room.daemon.status_builder, other := tmp_path / "other")
    other.write_text("in the way")
    files.renew()
    other.unlink()
    files.renew()
    assert "no alert then" in first_view((other / WEST).read_text())
    folder.mkdir(exist_ok=True)
    (folder / "logo.html").touch()
    (folder / "en-zone-gone.html").touch()
    room.close()
    assert first_view((folder / WEST).read_text()).startswith("Now no information")
    assert [(folder / name).exists() for name in ("logo.html", "en-zone-gone.html")] == [
        True,
        False,
    ]
    assert len(json.loads((folder / "places.json").read_text())) == 2
    check_web(room.runtime.site)


def test_a_folder_that_it_makes_is_open_to_the_web_server(town, tmp_path):
    folder, before = tmp_path / "www" / "slopes", os.umask(0o027)  # as under systemd
    try:
        PublicFiles(town.daemon.status_builder, folder).renew()
    finally:
        os.umask(before)
    modes = [one.stat().st_mode & 0o777 for one in (folder.parent, folder, folder / WEST)]
    assert modes == [0o755, 0o755, 0o644]


def test_a_raised_level_outlasts_a_restart_that_has_yet_to_take_a_step(town, tmp_path):
    assert town.post("zones/half-west/raise", level="stop").is_success
    starting = Runtime(town.runtime.site, town.database, town.clock, None)
    PublicFiles(starting.status_builder, folder := tmp_path / "www").renew()
    view = first_view((folder / WEST).read_text())
    assert re.match("Now no information.*last known level was stop.*is starting", view)
    assert "last known" not in first_view((folder / "en-zone-half-east.html").read_text())


@pytest.mark.parametrize(
    ("service", "cause"),
    [
        (ON, "nothing would serve"),
        ('public_dir = "."', "would replace"),
        ('public_dir = "index.html/page"', "no folder"),
    ],
)
def test_a_page_with_nowhere_to_go_is_refused(tmp_path, service, cause):
    (tmp_path / "index.html").write_text("The town's own")
    with pytest.raises(InputError, match=cause):
        check_web(web_site(tmp_path, gauge(), HALVES, LEVELS, service=service, http="off"))


def test_without_scripts_an_open_tab_expires_and_a_file_never_says_normal(
    town, host, browser, expect
):
    PublicFiles(town.daemon.status_builder, host.folder).renew()
    with browser.new_context(java_script_enabled=False) as context:
        page = context.new_page()
        word = page.locator(".word:visible")
        page.goto(f"{town.url}public")
        page.get_by_role("link", name="west").click()
        expect(word).to_have_text("normal")
        page.goto(host.url + WEST)
        expect(word).to_have_text("no alert then")
        assert "normal" not in page.inner_text("body").lower()
        town.clock.time_s += 2 * STEP_S - 0.3
        PublicFiles(town.daemon.status_builder, host.folder).renew()
        for url in (host.url, f"{town.url}public/"):
            page.goto(url + WEST)
            expect(word).to_have_text("no information")


def test_a_file_is_judged_by_the_web_servers_clock(town, host, page, expect):
    PublicFiles(town.daemon.status_builder, host.folder).renew()
    page.clock.install(time=time.time() + 5 * 3600)
    page.goto(host.url + WEST)
    expect(page.locator(".word:visible")).to_have_text("normal")
    host.ahead_s = 2 * STEP_S + 1
    page.clock.set_system_time(time.time())
    page.reload()
    expect(page.locator(".word:visible")).to_have_text("no information")


def test_a_phone_finds_its_district_and_follows_it_until_the_daemon_dies(town, page, expect):
    def stand_at(x, y):
        lon, lat = town.runtime.site.to_lon_lat.transform(x, y)
        page.context.set_geolocation({"longitude": lon, "latitude": lat})
        page.click("#locate")

    def until(day, text, minute=0):
        return f"Until {day} Jul 01:{minute:02} UTC {text}"

    asked, word = set(), page.locator(".word:visible")
    page.on("request", lambda sent: asked.add((sent.url.removeprefix(town.url), sent.post_data)))
    page.set_viewport_size({"width": 360, "height": 700})
    page.context.grant_permissions(["geolocation"])
    page.clock.install()
    page.goto(f"{town.url}public")
    forecast(town, 0, 2, 0)
    stand_at(21000, -189900)
    expect(page.locator("#located")).to_contain_text("outside")
    assert not serious_faults(page)
    stand_at(20110, -189900)
    expect(word).to_have_text("normal")
    expect(page.locator(".now:visible")).to_contain_text("forecast to rise, so get ready now")
    expect(page.locator("main")).to_contain_text("not run long enough to know all the earlier rain")
    days = page.locator("ol li:visible")
    plan = "Plan now where you would go."
    expect(days).to_have_text([until(2, "normal"), until(3, f"stop {plan}"), until(4, "normal")])
    names = "", "/public.js", "/places.json", "/en-zone-half-east.html"
    assert asked == {(f"public{name}", None) for name in names}

    town.play([25] * 2, first=7)
    forecast(town, 2, 1, 0)
    page.clock.fast_forward(61_000)
    expect(word).to_have_text("stop")
    # Whoever must leave now is not told to make plans.
    expect(days).to_have_text([until(2, "stop", 20), until(3, "slow", 20), until(4, "normal", 20)])
    assert not serious_faults(page)
    town.close()
    page.clock.fast_forward(2 * STEP_S * 1000)
    expect(word).to_have_text("no information")
    expect(page.locator(".last")).to_contain_text("stop")
    expect(days).to_have_count(0)


def test_an_alerts_link_leads_a_resident_on_from_the_locked_control_room(open_room, page, expect):
    room = open_room(service=f'{ON}\nhttp_read = "token"')
    room.play([25] * 2)
    page.goto(f"{room.url}#zone=half-east")
    page.get_by_role("link", name="page for residents").click()
    expect(page.locator("h1")).to_have_text("east")
    expect(page.locator(".word:visible")).to_have_text("stop")
