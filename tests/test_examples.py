"""The example sites do what their files and the docs say."""

import csv
import json

import numpy as np
import pytest

from tests.studies import asakura, foresight, sendai
from warnsys.rain.files import RainOptions
from warnsys.site.examples import example_file
from warnsys.site.feed import read_feed
from warnsys.site.schema.settings import read_settings
from warnsys.times import HOUR_S, parse_time_s


def test_the_demo_is_the_other_two_examples_in_one():
    demo, *others = (
        read_settings(example_file(f"{name}.toml")) for name in ("demo", "railway", "municipality")
    )
    for other in others:
        for table in ("terrain", "soil", "gauges", "alerts"):
            assert getattr(other, table) == getattr(demo, table)
        assert other.zones[0] in demo.zones
    rules = [
        {level.name: dict(level) | {"zones": None, "when_in": None} for level in site.levels}
        for site in (demo, *others)
    ]
    assert rules[0] == rules[1] | rules[2]


def test_the_demos_storm_raises_every_level_and_leaves_only_stops(cli, tmp_path):
    cli("replay", example_file("demo.toml"), "--rain", example_file("storm.csv"), "--out", tmp_path)
    courses = {}
    for line in (tmp_path / "alerts.jsonl").read_text(encoding="utf-8").splitlines():
        alert = json.loads(line)
        courses.setdefault(alert["zone"], []).append(alert["level"])
    first_three = [levels[:3] for levels in courses.values()]
    assert ["caution", "slow", "stop"] in first_three
    assert ["watch", "warning", "danger"] in first_three
    with (tmp_path / "zones.csv").open(encoding="utf-8") as file:
        last_hours = list(csv.DictReader(file))[-4 * 6 * len(courses) :]
    assert {(row["zone"].split("-")[0], row["level"]) for row in last_hours} == {
        ("line", "stop"),
        ("line", "normal"),
        ("district", "normal"),
    }
    # Its rule has long ceased to hold, so every stop is ready for release.
    assert max(float(r["unstable_area_m2"]) for r in last_hours if r["level"] == "stop") < 1500


def test_the_top_slope_rule_holds_in_hagibis_and_seldom_else(shared):
    """The quick form of tests/studies/sendai.py: the ten wettest spells, in hourly steps."""
    site = sendai.both_examples(step=HOUR_S)
    record = read_feed(site, shared / "data/rain/sendai_hourly_2016-2025.csv", RainOptions())
    hours = []
    for feed in sendai.wettest_spells(site, record, 10):
        active = foresight.standing(site, sendai.top_rules(site), feed)
        examples = sendai.by_example(site, active[:, 0], active[:, 1]).values()
        assert not any(stands[-1] for stands in examples), "the spell is cut short"
        hours.append([stands.sum() for stands in examples])
        if len(hours) == 1:
            peak = int(parse_time_s("2019-10-12T23:00+09:00") - feed.start_s) // HOUR_S
            assert all(stands[peak] for stands in examples)
    assert np.sum(hours, axis=0).max() < 24 * 9.8
    assert not np.any(hours[5:]), "lesser spells, which are left out, might count too"


def test_a_warning_is_false_only_if_it_ends_before_its_rule_comes_true():
    now, ahead = (
        np.array([[step == "#"] for step in course]) for course in ("...#......", ".####.#..#")
    )
    assert foresight.leads_and_false_starts(now, ahead) == ([2], [6])


def test_the_asakura_gauges_carry_the_radars_rain(shared, tmp_path):
    site, feed = asakura.prepare(shared / "data/asakura", tmp_path)
    totals_mm = [series.mm.sum() for series in feed.series]
    assert np.mean(totals_mm) == pytest.approx(586, rel=0.02)  # the mean of all 1,435 points
    assert max(totals_mm) > 2 * min(totals_mm)
    assert all(zone.on_dem_fraction == 1 for zone in site.zones)
