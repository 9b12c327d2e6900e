import hashlib
import json
import re

import lxml.html
import numpy as np
import pytest

from tests import sites
from tests.scenarios import slopes
from warnsys.messages import catalogue
from warnsys.replay.report import per_cent, safety_factor

STORM_MM = [5, 30, 60, 60, 20, 0, 0]


@pytest.fixture
def report(cli, tmp_path):
    def replay(site, rain_mm=STORM_MM, interval_s=3600):
        rain = sites.write_rain(tmp_path / "rain.csv", interval_s, rain_mm=rain_mm)
        result = cli("replay", site, "--rain", rain, "--out", tmp_path / "out")
        assert result.status == 0, result.err
        text = (tmp_path / "out/report.html").read_text(encoding="utf-8")
        assert not re.search(r"\b(nan|inf|None)\b", re.sub(r"base64,[^\"]*", "", text))
        return lxml.html.fromstring(text)

    return replay


def alerts_of(folder):
    lines = (folder / "out/alerts.jsonl").read_text(encoding="utf-8").splitlines()
    return [json.loads(line) for line in lines]


def story(page):
    return [line.text_content() for line in page.find_class("lead")]


def part(page, heading):
    return page.xpath("//section[starts-with(h2, $heading)]", heading=heading)[0]


def rows(page, heading):
    return [[c.text_content() for c in row] for row in part(page, heading).xpath(".//tbody/tr")]


def test_it_tells_what_the_other_files_hold(report, tmp_path):
    site = slopes.write_site(tmp_path, top='timezone = "Asia/Tokyo"')
    page, alerts = report(site), alerts_of(tmp_path)
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    danger_at = next(alert["time"][11:16] for alert in alerts if alert["level"] == "danger")
    rain, levels, ground = story(page)
    assert rain == "Over 7 h, 175 mm of rain fell on the site, with up to 60 mm in one hour."
    assert levels == f"Whole site reached danger on 1 Jul 2026, {danger_at}."
    fs = int(100 * summary["fs_min"]) / 100  # rounded down, as in the alerts
    assert f"was {fs:.2f}, and {summary['ever_unstable_area_m2']:,.0f} m²" in ground
    assert f"({summary['ever_unstable_fraction']:.1%} of the computed ground)" in ground
    assert [row[3] for row in rows(page, "Alerts")] == [alert["reason"] for alert in alerts]
    assert rows(page, "Where the rain went")[0][:4] == ["Rain", "630", "175.0", "100.0%"]
    assert ["site.toml", hashlib.sha256(site.read_bytes()).hexdigest()] in rows(page, "Inputs")
    assert ["Version", f"warnsys {summary['version']}"] in rows(page, "Inputs")


def test_names_stay_text_and_nothing_is_loaded(report, tmp_path):
    name = '</text></title><script>x</script><img src="a.png"> & {zone}'
    label = '<a href="b">stop</a>'
    tables = slopes.write_points(tmp_path, [(name, 25, -45), ("Other", 45, -45)])
    tables += sites.level("stop", "{ rain_1h_mm = 10 }", label=label)
    page = report(slopes.write_site(tmp_path, tables=tables))
    assert rows(page, "Zones")[0][:2] == [name, label]
    assert name in story(page)[1]
    assert not page.xpath("//script | //img | //a | //link | //@src")
    assert {link[:22] for link in page.xpath("//@href")} == {"data:image/png;base64,"}


def test_missing_rain_is_told_and_drawn_where_it_was(report, tmp_path):
    page = report(slopes.write_site(tmp_path), [1, 0, None, None])
    assert "missing for 2 h" in story(page)[0]
    assert story(page)[1].endswith("1 zone could not be judged for some or all of the time.")
    assert rows(page, "Zones")[0][4] == "unknown"
    assert "No rain data" in rows(page, "Alerts")[0][2]
    chart = part(page, "When")
    (two_hours_px,) = set(chart.xpath(".//text[. = '02:00']/@x"))
    hatched = chart.xpath(".//path[@fill = 'url(#hatch)']/@d")
    assert [float(path[1:].split()[0]) for path in hatched] == pytest.approx(
        [float(two_hours_px)] * 3, abs=0.1
    )


def test_what_is_not_computed_is_not_normal(report, tmp_path):
    depth_m = np.ones((6, 6))
    depth_m[:, :3] = np.nan
    slopes.write_grid(tmp_path / "depth.tif", depth_m)
    tables = slopes.write_points(tmp_path, [("Seen", 55, -45), ("Bare", 5, -45), ("Far", 900, 0)])
    page = report(
        slopes.write_site(tmp_path, tables=tables + '[soil]\ndepth_m = "depth.tif"'), [0, 0]
    )
    assert [row[:2] for row in rows(page, "Zones")] == [
        ["Bare", "unknown"],
        ["Far", "unknown"],
        ["Seen", "normal"],
    ]
    assert ["Cells with no result", "50%"] in rows(page, "How far")
    assert all("not computed" in map_.text_content() for map_ in page.iter("figure"))


def test_raised_cohesion_is_told_and_mapped(report, tmp_path):
    page = report(slopes.write_site(tmp_path, tables="[soil]\ncohesion_kpa = 0"))
    assert rows(page, "How far")[2][1] == "100%"
    assert "Where strength was raised" in page.xpath("//figcaption/text()")


def test_a_japanese_report_translates_its_warnings_and_the_summary_does_not(report, tmp_path):
    page = report(slopes.write_site(tmp_path, top='language = "ja"'), [5, None, None, 5])
    told = page.xpath("//ul[@class='warnings']/li[@lang='ja']/text()")
    assert any("雨量データが2時間欠測しています" in one for one in told)
    assert "is missing for 2h." in (tmp_path / "out/summary.json").read_text(encoding="utf-8")


def test_japanese_has_no_english_and_no_reserved_word(report, tmp_path):
    page = report(slopes.write_site(tmp_path, top='language = "ja"'))
    text = " ".join(page.xpath("//main//text()[not(ancestor::code | ancestor::*[@lang='en'])]"))
    assert page.get("lang") == "ja"
    assert "全域は2026年7月1日" in story(page)[1]
    names = {"warnsys", "site", "toml", "rain", "Japan", "Plane", "Rectangular"}
    assert set(re.findall("[A-Za-z]{4,}", text)) <= names
    assert not re.search("警報|避難指示", str(catalogue("ja")))


def test_a_single_cell(report, tmp_path):
    page = report(slopes.write_site(tmp_path, np.ones((1, 1))), [0, 0], 1800)
    assert story(page)[:2] == ["No rain was recorded in 1 h.", "No level was raised."]
    assert len(page.xpath("//image")) == 2


def test_years_of_alerts_in_many_zones_keep_the_gravest(report, tmp_path):
    tables = slopes.write_points(tmp_path, [(f"Zone {n}", 25, -45) for n in range(40)])
    tables += sites.level("low", "{ rain_24h_mm = 10 }", hold="0s")
    tables += sites.level("high", "{ rain_24h_mm = 90 }", hold="0s")
    tables += "[soil]\nconductivity_m_s = 1e-6"
    rain_mm = [20 * (day % 300 == 1) for day in range(1510)]
    rain_mm[1400] = 100
    site = slopes.write_site(tmp_path, slopes.plane(10), 'step = "1d"', tables)
    page = report(site, rain_mm, 86400)
    assert part(page, "Alerts")[0].text == "Alerts (560)"
    changes = [row[2] for row in rows(page, "Alerts")]
    assert (len(changes), changes.count("normal → high")) == (200, 40)
    assert len(rows(page, "Zones")) == 40
    chart = part(page, "When")
    assert "Each 3 d shows its worst" in chart.text_content()
    assert len(chart.xpath(".//title[substring-after(., ': ') = 'high']")) == 31


def test_rounding_hides_no_danger():
    assert [safety_factor(fs) for fs in (0.9999, 1, 1.256)] == ["0.99", "1.00", "1.25"]
    assert [per_cent(share) for share in (0, 1e-6, 0.9999, 1)] == [
        "0%",
        "< 0.1%",
        "> 99.9%",
        "100%",
    ]
