import base64
import io
from datetime import datetime
from zoneinfo import ZoneInfo

import lxml.html
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from tests.scenarios import slopes
from warnsys.messages.words import Words
from warnsys.report import maps
from warnsys.report.charts import Axis, Curve, clock_ticks, line_chart
from warnsys.report.maps import MILDEST, NO_CELL, NO_RESULT, Classes, MapMaker, Picture
from warnsys.report.palette import SCALES
from warnsys.site.loading import load_site

FS = Classes.of(SCALES["fs"])


def pixels(picture, values):
    png = base64.b64decode(picture.data_url(values, FS).partition(",")[2])
    return np.array(Image.open(io.BytesIO(png)).convert("RGBA"), int)


def test_a_reduced_map_keeps_the_worst_cell(tmp_path, monkeypatch):
    monkeypatch.setattr(maps, "LONGEST_SIDE_PX", 4)
    monkeypatch.setattr(maps, "_CELLS_AT_ONCE", 7)
    heights_m, fs = np.ones((5, 10)), np.full((5, 10), 5, np.float32)
    heights_m[3:, :3] = np.nan
    fs[1, 1], fs[1, 2], fs[0, 4], fs[2, 7], fs[4, 9] = 0.99, np.nan, np.nan, 1.0, 0.5
    ground = load_site(slopes.write_site(tmp_path, heights_m)).ground
    picture, values = Picture(ground), ground.terrain.from_grid(fs)
    assert picture.worst_classes(values, FS).tolist() == [
        [NO_RESULT + 4, NO_RESULT, NO_RESULT + 3, MILDEST],
        [NO_CELL, MILDEST, MILDEST, NO_RESULT + 5],
    ]
    rgba = pixels(picture, values)
    assert rgba[0, 0] == pytest.approx([0xC4, 0x12, 0x2F, 255], rel=0.08)
    assert rgba[0, 1, :3].max() < 70 < 200 < rgba[0, 3, :3].min()
    assert rgba[1, 0, 3] == 0


def test_light_comes_from_the_north_west(tmp_path):
    hill_m = 100 - 6.0 * np.hypot(*(np.indices((9, 9)) - 4))
    ground = load_site(slopes.write_site(tmp_path, hill_m)).ground
    grey = pixels(Picture(ground), np.full(81, 5.0))[..., 0]
    assert grey[2, 2] > grey[2, 6] == grey[6, 2] > grey[6, 6]


def test_the_scale_and_the_zones_fit_the_ground(tmp_path):
    tables = slopes.write_points(tmp_path, [("A", 25, -15)])
    site = load_site(slopes.write_site(tmp_path, slopes.plane(30, (4, 10)), tables=tables))
    drawn = MapMaker(site).cell_map("Map", site.ground.model.fs_initial, FS)
    # 100 m are 520 wide.
    assert 'width="520" height="208"' in drawn
    assert "v6h104.0v-6" in drawn
    assert ">20 m<" in drawn
    assert "M127.5 78.0a2.5" in drawn


@given(st.floats(-1e6, 1e6), st.floats(1e-3, 1e6))
def test_an_axis_holds_its_values_with_a_few_ticks(low, span):
    axis = Axis.around(low, low + span, 0, 100)
    assert -1e-3 <= axis(low) <= axis(low + span) <= 100.001
    assert 2 <= len(axis.ticks) <= 8


@given(st.integers(0, 2_000_000_000), st.floats(1, 9), st.sampled_from(["UTC", "Europe/Oslo"]))
def test_clock_ticks_are_few_and_tell_local_time(start_s, digits, name):
    zone = ZoneInfo(name)
    ticks = clock_ticks(start_s, start_s + 10**digits, zone, Words("en"))
    assert 2 <= len(ticks) <= 12
    for time_s, label in ticks:
        local = datetime.fromtimestamp(time_s, zone)
        assert label in f"{local.day} {local:%b %Y %H:%M:%S}"


def test_a_line_breaks_at_what_is_not_known():
    chart = line_chart(
        "Skill", "x", "y", [Curve("<a>", [0, 0.25, 0.5, 1], [0, np.nan, 1, 1], "red")]
    )
    figure = lxml.html.fromstring(chart)
    assert figure.xpath("//path[@stroke = 'red']/@d") == ["M52.0 330.0M276.0 26.0L500.0 26.0"]
    assert figure.xpath("//li")[0].text_content() == "<a>"
