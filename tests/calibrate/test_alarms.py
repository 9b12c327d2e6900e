import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.calibrate.sites import (
    NORTH_M,
    WEST_M,
    calibrated,
    plane,
    record,
    replay_and_score,
    storm,
    written,
)
from warnsys.alerts.rules import Condition, Entry
from warnsys.calibrate.alarms.budget import raise_thresholds
from warnsys.calibrate.runs import lowest_fs
from warnsys.rain.files import RainOptions
from warnsys.site.feed import read_feed
from warnsys.site.loading import load_site

WEAK = """[soil]
conductivity_m_s = 1e-5
bedrock_conductivity_m_s = 1e-6
cohesion_kpa = 2.0
min_saturation = 0.6
"""
STOP = '[[levels]]\nname = "stop"\nhold = "0s"\nwhen = [{}]\n'


def fs_under(site, rain):
    site = load_site(site)
    return lowest_fs(site, read_feed(site, rain, RainOptions()))


def two_years(folder, storms):
    return record(folder / "rain.csv", 500, storms, "1D")


def test_a_slope_stands_the_storm_that_it_stood_and_no_more(cli, tmp_path):
    # Constant rain would be doubted as a stuck gauge.
    site, rain = plane(tmp_path, 38, f"---{WEAK}"), storm(tmp_path / "rain.csv", 120, 6, "middle")
    assert fs_under(site, rain).max() < 1
    quiet = ["--quiet", "2000-01-01/2000-01-01", "--survived"]
    summary = calibrated(cli, site, tmp_path / "out", "--rain", rain, *quiet)
    assert fs_under(tmp_path / "out/site.toml", rain) == pytest.approx(1.005, abs=1e-4)
    more = storm(tmp_path / "more.csv", 140, 6, "middle")
    assert fs_under(tmp_path / "out/site.toml", more).max() < 1
    assert summary["survived"]["strengthened_cells"] == 32
    assert any("not cross-validated" in warning for warning in summary["warnings"])


def test_cohesion_stays_within_its_bound(cli, tmp_path):
    soil = "---[soil]\ndepth_m = 20.0\ninitial_saturation = 1.0\n"
    site, rain = plane(tmp_path, 38, soil), storm(tmp_path / "rain.csv")
    quiet = ["--quiet", "2000-01-01/2000-01-01", "--survived"]
    summary = calibrated(cli, site, tmp_path / "out", "--rain", rain, *quiet)
    assert summary["survived"]["still_failing_cells"] == 32
    assert np.max(load_site(tmp_path / "out/site.toml").ground.soil.cohesion_kpa) <= 40


def test_rain_that_was_only_assumed_in_a_gap_strengthens_nothing(cli, tmp_path):
    site = plane(tmp_path, 38, f"---{WEAK}")
    rain = record(tmp_path / "rain.csv", 1, {"2001-01-01 01:00": 25}, "1h")
    rain.write_text(rain.read_text().replace(",0.0\n", ",\n", 8))
    assert fs_under(site, rain).max() < 1
    quiet = ["--quiet", "2001-01-01/2001-01-01", "--survived"]
    summary = calibrated(cli, site, tmp_path / "out", "--rain", rain, *quiet)
    assert (summary["survived"]["strengthened_cells"], summary["soil"]) == (0, {})


def test_an_event_in_less_rain_than_was_survived_is_reported_as_missed(cli, tmp_path):
    site = plane(tmp_path, 38, 'step = "1d"---' + WEAK + STOP.format("{ fs_min_below = 1 }"))
    rain = two_years(tmp_path, {"2001-03-01": 170, "2001-09-01": 190, "2002-03-01": 260})
    events = ["--events", written(tmp_path / "events.csv", "time\n2001-03-01\n2002-03-01")]
    summary = calibrated(cli, site, tmp_path / "out", "--rain", rain, *events, "--survived")
    stop = summary["timing"]["levels"]["stop"]
    assert [(stop[kind]["hits"], stop[kind]["false_alarms"]) for kind in stop] == [
        (2, 1),
        (1, 0),
        (2, 1),
    ]
    assert [event["time"] for event in summary["timing"]["missed"]] == ["2001-03-01"]
    assert "2001-03-01 would now be MISSED at stop." in summary["warnings"]


STORMS = {"2001-02-01": 30, "2001-04-01": 50, "2001-06-01": 70, "2001-08-01": 90, "2002-02-01": 45}


@pytest.mark.parametrize(
    ("event", "budget", "threshold", "met", "unseen_hits"),
    [
        ("2001-08-01", ["--alarm-count", "stop=1.5"], 50.1, True, 1),
        ("2001-08-01", ["--alarm-hours", "stop=20"], 70.1, True, 1),
        ("2002-02-01", ["--alarm-hours", "stop=30"], 30.1, False, 0),
    ],
)
def test_a_budget_raises_only_the_noisy_rule_and_keeps_events(
    cli, tmp_path, event, budget, threshold, met, unseen_hits
):
    rules = STOP.format("{ rain_24h_mm = 10 }, { rain_3d_mm = 300 }")
    site, rain = plane(tmp_path, 5, f'step = "1d"---{rules}'), two_years(tmp_path, STORMS)
    events = ["--events", written(tmp_path / "events.csv", f"time\n{event} 03:00")]
    summary = calibrated(cli, site, tmp_path / "out", "--rain", rain, *events, *budget)
    text = (tmp_path / "out/site.toml").read_text().replace(" ", "")
    assert f"when=[{{rain_24h_mm={threshold}}},{{rain_3d_mm=300}}]" in text
    stop = summary["timing"]["levels"]["stop"]
    assert (summary["budgets"][0]["met"], stop["fitted"]["hits"]) == (met, 1)
    assert stop["cross_validated"]["hits"] == unseen_hits


def test_each_zone_gets_its_own_thresholds_and_replays_as_reported(cli, tmp_path):
    def house(name, x_m):
        point = {"type": "Point", "coordinates": [WEST_M + x_m, NORTH_M - 45]}
        return {"type": "Feature", "properties": {"id": name}, "geometry": point}

    houses = [house("a", 5), house("b", 15), house("c", 25)]
    crs = {"type": "name", "properties": {"name": "EPSG:32654"}}
    written(
        tmp_path / "h.geojson",
        json.dumps({"type": "FeatureCollection", "crs": crs, "features": houses}),
    )
    zones = '[[zones]]\nid = "h"\nfile = "h.geojson"\nid_field = "id"\n'
    rules = STOP.format('{ rain_24h_mm = 10 }, { rain_3d_mm = 60, within = "24h" }')
    rules += 'release = "manual"\n[levels.when_in]\n'
    rules += '"*c" = [{ rain_24h_mm = 80 }]\n"*b" = [{ rain_24h_mm = 20 }]'
    site, rain = plane(tmp_path, 5, f'step = "1d"---{zones}{rules}'), two_years(tmp_path, STORMS)
    a, _, _ = load_site(site).zone_numbers
    events = ["--events", written(tmp_path / "events.csv", f"time,zone\n2001-04-01 03:00,{a}")]
    out = tmp_path / "out"
    summary = calibrated(cli, site, out, "--rain", rain, *events, "--alarm-count", "stop=1")
    assert [row["met"] for row in summary["budgets"]] == [False, True, True]
    assert {row["zone"][-1] for row in summary["thresholds"]} == {"a", "b"}
    score = replay_and_score(cli, out / "site.toml", rain, tmp_path / "replay", *events)
    reported = summary["timing"]["levels"]["stop"]["fitted"]
    assert (reported["hits"], reported["false_alarms"]) == (1, 4)
    assert reported.items() <= score["levels"]["stop"].items()


@given(st.floats(1e-3, 1e4), st.floats(1, 100), st.floats(1e-6, 10), st.booleans())
def test_a_raised_threshold_lies_between_what_must_and_must_not_hold(threshold, above, gap, below):
    entry = Entry((Condition("fs_min_below" if below else "rain_1h_mm", threshold),))
    factor = raise_thresholds(entry, above, above * (1 + gap)).conditions[0].threshold / threshold
    assert above < (1 / factor if below else factor) < above * min(1 + gap, 1.02)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--alarm-hours", "danger=5"], "safe only if it is known what slid"),
        (["--alarm-hours", "danger=5", "--quiet", "2000-01-01/2000-01-02"], "a year of known rain"),
        (["--alarm-hours", "dangr=5", "--quiet", "2000-01-01/2000-01-02"], 'mean "danger"'),
        (["--alarm-count", "5", "--quiet", "2000-01-01/2000-01-02"], "LEVEL=NUMBER"),
        (["--survived", "--quiet", "2005-01-01/2006-01-01"], "holds none of the rain"),
        (["--survived", "--quiet", "last year"], "FROM/TO"),
        (["--survived", "--events", "events.csv"], "no storm was survived"),
        (
            ["--survived", "--events", "events.csv", "--quiet", "2000-01-01/2000-01-02"],
            "declared free",
        ),
    ],
)
def test_rarer_warnings_need_sound_evidence(cli, tmp_path, monkeypatch, arguments, words):
    monkeypatch.chdir(tmp_path)
    written(tmp_path / "events.csv", "time\n2000-01-01")
    done = cli(
        "calibrate",
        plane(tmp_path, 30),
        "--rain",
        storm(tmp_path / "r.csv"),
        "--out",
        "o",
        *arguments,
    )
    assert (done.status, words in done.err) == (2, True), done.err
