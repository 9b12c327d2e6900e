"""The example sites do what their files and the docs say."""

import csv
import json

import numpy as np
import pytest

from tests.sites import storm
from tests.studies import asakura, foresight, sendai
from warnsys.alerts.rules import Rulebook
from warnsys.engine.core import Engine
from warnsys.rain.files import RainOptions
from warnsys.rain.steps import GaugeRain
from warnsys.replay.run import Run
from warnsys.site.examples import example_file
from warnsys.site.feed import read_feed
from warnsys.site.loading import load_site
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


def falls_s(site, columns):
    """By zone and level, when it first rose and when it last fell."""
    run, found = Run(Engine(site), 0.0, assume_inspections=True), {}
    for amounts in zip(*columns, strict=True):
        result, _ = run.step(GaugeRain.measured(np.array(amounts)))
        for level, zone in np.argwhere(run.state.levels.active).tolist():
            first_s = found.get((zone, level), [result.time_s])[0]
            found[zone, level] = first_s, result.time_s + 600
    return found


@pytest.mark.parametrize("name", ["railway", "municipality"])
@pytest.mark.parametrize(
    ("shares", "lags"),
    [((1, 0.7, 0.5), (0, 0, 0)), ((1, 1, 1), (0, 2, 4)), ((1, 0, 0), (0, 0, 0))],
    ids=["uneven", "moving", "dry beside wet"],
)
def test_sound_gauges_bring_no_fall_later_than_the_rain_nearby_and_the_hold(
    name, shares, lags, monkeypatch
):
    site = load_site(example_file(f"{name}.toml"))
    rain_mm = np.array(storm(1, wet_steps=24, dry_steps=260, peak_mm=15))
    columns = [share * np.roll(rain_mm, lag) for share, lag in zip(shares, lags, strict=True)]

    gated = falls_s(site, columns)
    advance = Rulebook.advance  # and now with no word of what is in doubt
    monkeypatch.setattr(Rulebook, "advance", lambda *args, **keys: advance(*args[:4], **keys))
    trusting = falls_s(site, columns)

    assert gated.keys() == trusting.keys() and gated
    for (zone, level), (rise_s, fall_s) in gated.items():
        held_s = 600 * (24 + max(lags)) + site.levels[level].hold_s
        assert rise_s == trusting[zone, level][0]
        assert trusting[zone, level][1] <= fall_s <= max(trusting[zone, level][1], held_s)
