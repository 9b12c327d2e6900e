"""The base map, from a loopback provider whose tiles are drawn by the textbook's formulas."""

import io
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
from PIL import Image
from pyproj import Transformer

from tests.sites import HALVES, gauge, make_site, write_site
from tests.web.room import LEVELS, SIGNED, TOKEN, web_site
from warnsys.errors import InputError
from warnsys.site.loading import load_site
from warnsys.web import check_web
from warnsys.web.access import Access
from warnsys.web.base_map import base_map

KEY = "k3y-of-the-map"
# The valley's coordinates lie far from this system's meridian, where grid north is 9° off.
TURNED = "+proj=tmerc +lon_0=130 +lat_0=60 +x_0=-600000 +datum=WGS84"
MARKS_M = np.array([[20025.0, -189870.0], [20115.0, -189975.0]])
MARK_RADIUS_M = 6
DEEPEST = 17
SIDES = ("west", "east")

# A canvas that holds another host's picture cannot be read.
ALL_WITH_BASE = """() => {
  const holdsBase = (tile) => { try { tile.toDataURL(); } catch { return true; } };
  const tiles = [...document.querySelectorAll("#map .leaflet-tile")];
  return tiles[0] && tiles.every((tile) => /loaded/.test(tile.className) && holdsBase(tile));
}"""


class Provider(BaseHTTPRequestHandler):
    """Red tiles with a black disc at each mark. It has none deeper than `DEEPEST`."""

    def do_GET(self):
        self.server.heard.append((self.path, self.headers))
        self.server.answering.wait()
        z, x, y = map(int, re.findall(r"/(\d+)", self.path))
        if z > DEEPEST or self.server.away:
            return self.send_error(404)
        across, down = np.meshgrid(*((n + (np.arange(256) + 0.5) / 256) / 2**z for n in (x, y)))
        lon, lat = 360 * across - 180, np.degrees(np.arctan(np.sinh(np.pi * (1 - 2 * down))))
        image = np.full((256, 256, 3), (255, 160, 160), np.uint8)
        to_degrees = Transformer.from_crs(TURNED, 4326, always_xy=True)
        for mark_lon, mark_lat in to_degrees.itransform(MARKS_M):
            off_deg = np.hypot((lon - mark_lon) * np.cos(np.radians(lat)), lat - mark_lat)
            image[111_200 * off_deg < MARK_RADIUS_M] = 0
        Image.fromarray(image).save(file := io.BytesIO(), "PNG")
        self.send_response(200)
        self.end_headers()
        self.wfile.write(file.getvalue())

    def log_message(self, *_):
        pass


@pytest.fixture
def provider():
    with ThreadingHTTPServer(("127.0.0.1", 0), Provider) as server:
        server.heard, server.away, server.answering = [], False, threading.Event()
        server.origin = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.answering.set()
        server.shutdown()


def naming(url, credit="<b>Maps</b> https://maps.example/terms"):
    return f'base_map = "{url}"\nbase_map_credit = "{credit}"\n'


def in_crs(file, crs):
    file.write_text(file.read_text().replace('crs = "EPSG:6671"', f'crs = "{crs}"' * bool(crs)))
    return load_site(file)


def picture(page):
    """The map without its marks, and the grid's x and y at each pixel by its zones' outlines."""
    west, east = (
        page.evaluate("(one) => one.getBoundingClientRect().toJSON()", outline.element_handle())
        for outline in (page.locator(f'#map path.outline[data-zone="half-{n}"]') for n in SIDES)
    )
    frame = page.locator("#map").bounding_box()
    hide = "(how) => { for (const one of document.querySelectorAll(how[0])) one.hidden = how[1]; }"
    marks = ".leaflet-pane .leaflet-pane:not(.leaflet-tile-pane), .leaflet-control, #base-credit"
    page.evaluate(hide, [marks, True])
    image = np.asarray(Image.open(io.BytesIO(page.screenshot(clip=frame))).convert("RGB"), int)
    page.evaluate(hide, [marks, False])
    rows, columns = np.indices(image.shape[:2]) + 0.5
    x_m = 20000 + 140 * (frame["x"] + columns - west["left"]) / (east["right"] - west["left"])
    return image, x_m, -189840 - 160 * (frame["y"] + rows - west["top"]) / west["height"]


def test_it_lines_up_with_the_ground_and_never_stands_in_for_data(
    page, open_room, provider, tmp_path, monkeypatch
):
    from playwright.sync_api import expect

    monkeypatch.setattr("warnsys.web.base_map.MESH_SPACING_M", 50)  # as a larger site has it
    service = naming(f"{provider.origin}/{{z}}/{{x}}/{{y}}.png?key={KEY}")
    room = open_room(site=in_crs(web_site(tmp_path, service=service).file, TURNED))
    room.play([0])
    room.tick(12)
    page.clock.install()
    page.goto(f"{room.url}#token={TOKEN}", wait_until="domcontentloaded")
    credit, note = page.locator("#base-credit"), page.locator("#map-note")
    warning = "No rain data: the map rests on assumed rain"
    loading = page.locator("#map .leaflet-tile:not(.leaflet-tile-loaded)")
    # The provider has not answered yet, and then has nothing.
    expect(page.locator("#map .leaflet-tile-loaded").first).to_be_visible()
    expect(loading).to_have_count(0)
    provider.away = True
    provider.answering.set()
    expect(credit).to_have_text("Base map unavailable · <b>Maps</b>")
    expect(note).to_have_text(warning)
    provider.away = False
    room.play([0] * 2, first=13)
    page.clock.fast_forward(31_000)
    page.clock.fast_forward(31_000)
    expect(credit).to_have_text("<b>Maps</b>")
    expect(credit.locator("a")).to_have_attribute("href", "https://maps.example/terms")
    expect(page.locator("#map-frame.dimmed")).to_have_count(0)
    expect(note).to_be_empty()

    # The banner has gone, so the map has grown and lays its tiles anew.
    page.evaluate("new Promise((done) => new ResizeObserver(done).observe(document.body))")
    page.wait_for_function(ALL_WITH_BASE)
    over, x_m, y_m = picture(page)
    page.get_by_role("button", name="Base map").click()
    expect(credit).to_be_hidden()
    bare = picture(page)[0]
    # Its red is nowhere, and it leaves the classes' colours and all beyond the DEM as they were.
    tint = np.abs(np.diff(over, axis=2) - np.diff(bare, axis=2))
    assert tint.max() <= 3 < np.abs(over - bare).max()
    beyond = (x_m < 19999) | (x_m > 20141) | (y_m > -189839) | (y_m < -190001)
    assert beyond.any() and (over == bare)[beyond].all()

    page.get_by_role("button", name="Base map").click()
    page.get_by_role("button", name="Water table").click()  # which leaves dry ground bare
    pictures = (picture(page)[0] for _ in range(100))
    over = next(one for one in pictures if (one[..., 0] - one[..., 2]).max() < 10)
    for mark_x_m, mark_y_m in MARKS_M:
        near = np.hypot(x_m - mark_x_m, y_m - mark_y_m) < 3 * MARK_RADIUS_M
        dark = near & (over.max(axis=2) < 129)
        assert dark.sum() / near.sum() == pytest.approx(1 / 9, abs=0.02)
        assert np.hypot(x_m[dark].mean() - mark_x_m, y_m[dark].mean() - mark_y_m) < 0.5
    assert provider.heard
    for path, headers in provider.heard:
        assert path.endswith(f"?key={KEY}")
        assert (headers["Referer"], headers["Authorization"]) == (room.url, None)


def test_only_the_page_is_opened_to_its_host_and_only_readers_get_its_key(open_room):
    url = f"https://tiles.example:8443/{KEY}/{{z}}/{{x}}/{{y}}"
    room = open_room(service=f'{naming(url)}public_page = true\nhttp_read = "token"')
    room.play([0])
    policy = room.http.get("").headers["content-security-policy"]
    assert "img-src 'self' https://tiles.example:8443; connect-src 'self';" in policy
    for path in ("", "public", "public/", "api/v1/site", "healthz", "static/js/base_map.js"):
        answer = room.http.get(path)
        assert KEY not in f"{answer.headers} {answer.text}"
        assert not path or "tiles.example" not in f"{answer.headers} {answer.text}"
    assert room.http.get("api/v1/site", headers=SIGNED).json()["base_map"]["url"] == url


@pytest.mark.parametrize(
    ("name", "host", "credit"),
    [
        ("", "", None),
        ("GSI", " https://cyberjapandata.gsi.go.jp", "国土地理院"),
        ("osm", " https://tile.openstreetmap.org", "© OpenStreetMap contributors"),
    ],
)
def test_it_is_off_unless_named_and_a_name_brings_its_credit(tmp_path, name, host, credit):
    site = make_site(tmp_path, "[service]\n" + f'base_map = "{name}"' * bool(name))
    assert f"img-src 'self'{host};" in Access(site.settings, site.file).page_policy
    assert credit in base_map(site)["credit"] if name else base_map(site) is None


def test_a_site_across_the_date_line_stays_in_one_piece(tmp_path):
    crs = "+proj=tmerc +lon_0=180 +lat_0=-15 +x_0=20070 +datum=WGS84"
    file = write_site(tmp_path, '[service]\nbase_map = "osm"')
    x = np.array(base_map(in_crs(file, crs))["mesh"])[..., 0]
    assert 1 - 1e-5 < x.min() < 1 < x.max() < 1 + 1e-5


@pytest.mark.parametrize(
    ("crs", "cause"),
    [(None, "has no CRS"), ("+proj=stere +lat_0=90 +datum=WGS84", "has no tiles where")],
)
def test_a_dem_that_cannot_be_placed_is_refused(tmp_path, crs, cause):
    site = in_crs(write_site(tmp_path, '[service]\nbase_map = "osm"\n', gauge(), LEVELS), crs)
    with pytest.raises(InputError, match=cause):
        check_web(site)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ('base_map = "google"', "names no tiles"),
        (naming(f"https://t.example/{KEY}/%7Bz%7D/%7Bx%7D/%7By%7D"), "names no tiles"),
        (naming("https://{s}.t.example/{z}/{x}/{y}?" + KEY), "braces other than"),
        (naming("https://t.example;script-src/{z}/{x}/{y}"), "no host"),
        (naming("https://*.example/{z}/{x}/{y}"), "no host"),
        (naming(f"https://me:{KEY}@t.example/{{z}}/{{x}}/{{y}}"), "no login"),
        (naming("https://t.example:99999/{z}/{x}/{y}"), "cannot be used"),
        (naming("https://t.example/{z}/{x}/{y}?" + KEY, " "), "has no credit"),
        (naming("osm"), "only for a `base_map` address"),
    ],
)
def test_a_bad_address_is_refused_without_being_quoted(tmp_path, keys, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        make_site(tmp_path, f"[service]\n{keys}\n", HALVES)
    assert KEY not in str(refusal.value)
