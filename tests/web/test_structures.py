"""The page, for a line with a tunnel."""

import pytest
import shapely

from tests.sites import gauge
from tests.terrain.vector_samples import write_geojson
from tests.web.room import LEVELS, TOKEN

expect = pytest.importorskip("playwright.sync_api").expect

LINE = """
[[zones]]
id = "line"
file = "line.geojson"
crs = "EPSG:6671"
section_m = 40
structures = "structures.csv"
"""


def test_a_tunnel_is_named_and_stays_normal_beside_a_stop(page, open_room, tmp_path):
    write_geojson(
        tmp_path / "line.geojson", shapely.LineString([(20010, -189925), (20130, -189925)])
    )
    (tmp_path / "structures.csv").write_text("from_km,to_km,kind,name\n0.03,0.09,tunnel,<b>Oka</b>")
    room = open_room(gauge(), LINE, LEVELS)
    room.play([11] * 4)
    room.look_out()

    page.goto(f"{room.url}#token={TOKEN}")
    portal, deep = (page.locator(f'li.zone[data-zone="line-0k0{m}"]') for m in ("00", "40"))
    deep.click()

    expect(portal.locator(".badge")).to_have_text("stop")
    expect(deep).to_have_text("normalkm 0.04–0.08Tunnel")
    expect(page.locator("#detail-head")).to_contain_text("Tunnel <b>Oka</b>, km 0.03–0.09")
    expect(page.locator("#detail-head")).to_contain_text("wholly in a tunnel")
    sections = page.locator("#line .section")
    expect(sections).to_have_count(3)
    expect(sections.nth(1)).to_have_attribute("title", "km 0.04–0.08: normal")
    strip, tunnel = (
        page.locator(f"#line .{one}").bounding_box() for one in ("kilometres", "structure")
    )
    assert (tunnel["x"] - strip["x"], tunnel["width"]) == pytest.approx(
        (strip["width"] / 4, strip["width"] / 2), abs=1
    )
    sections.first.click()
    expect(page.locator("#detail .badge")).to_have_text("stop")
    assert room.get("state")["fault_alerts"] == []
