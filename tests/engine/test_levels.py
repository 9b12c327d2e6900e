"""How levels follow the rules, and what the alerts then say."""

import pytest

from tests.sites import HALVES, START_S, gauge, level, make_site, measured, storm
from warnsys.engine.core import Engine
from warnsys.replay.run import Run
from warnsys.times import parse_time_s


def play(site, amounts, **options):
    """Each step's levels by zone, and all alerts."""
    run, levels, alerts = Run(Engine(site), START_S, **options), [], []
    for mm in amounts:
        result, new = run.step(measured(*mm) if isinstance(mm, tuple) else measured(mm))
        levels.append(run.engine.level_words(result))
        alerts += new
    return levels, alerts


def minutes(alert):
    return (parse_time_s(alert["time"]) - START_S) / 60


def test_a_level_rises_at_once_and_falls_after_its_hold(tmp_path):
    site = make_site(tmp_path, level("stop", "{ rain_10min_mm = 5 }", hold="30min"))

    _, (rise, fall) = play(site, [1, 5, 6] + [0] * 8)

    assert (rise["previous"], rise["level"], minutes(rise)) == ("normal", "stop", 20)
    # First false at 40 minutes.
    assert (fall["previous"], fall["level"], minutes(fall)) == ("stop", "normal", 70)
    assert (rise["supersedes"], fall["supersedes"]) == (None, rise["id"])
    assert fall["sequence"] == rise["sequence"] + 1


def test_the_hold_starts_again_when_the_conditions_return(tmp_path):
    site = make_site(tmp_path, level("stop", "{ rain_10min_mm = 5 }", hold="30min"))
    _, alerts = play(site, [5, 0, 0, 0, 5] + [0] * 6)
    assert [minutes(alert) for alert in alerts] == [10, 90]


def test_an_entry_needs_all_its_conditions_and_a_level_any_entry(tmp_path):
    when = "{ rain_10min_mm = 20 }, { rain_10min_mm = 4, rain_24h_mm = 30 }"
    site = make_site(tmp_path, level("stop", when, hold="0s"))

    levels, alerts = play(site, [20, 4, 3, 3, 4])

    assert [zones[0] for zones in levels] == ["stop", "normal", "normal", "normal", "stop"]
    assert alerts[-1]["rules"] == [
        {
            "expected_in_s": 0,
            "conditions": [
                {"metric": "rain_10min_mm", "value": 4, "threshold": 4},
                {"metric": "rain_24h_mm", "value": 34, "threshold": 30},
            ],
        }
    ]
    assert "24 h rainfall 34 mm (threshold 30 mm)" in alerts[-1]["reason"]


def test_a_falling_zone_stops_at_a_lower_level_that_still_stands(tmp_path):
    site = make_site(
        tmp_path,
        level("slow", "{ rain_10min_mm = 2 }", hold="1h"),
        level("stop", "{ rain_10min_mm = 5 }", hold="10min"),
    )
    _, alerts = play(site, [9] + [0] * 9)
    assert [(a["level"], minutes(a)) for a in alerts] == [
        ("stop", 10),
        ("slow", 30),
        ("normal", 80),
    ]
    assert [alert["severity"] for alert in alerts] == [3, 2, 0]


def test_a_manual_level_waits_for_an_inspection(tmp_path):
    site = make_site(
        tmp_path, level("stop", "{ rain_10min_mm = 5 }", hold="10min", release="manual")
    )
    assert play(site, [9] + [0] * 50)[0][-1] == ["stop"]
    assert [minutes(a) for a in play(site, [9] + [0] * 5, assume_inspections=True)[1]] == [10, 30]


def test_thresholds_can_differ_by_zone(tmp_path):
    special = 'when_in."half-east" = [{ rain_10min_mm = 2 }]\n'
    site = make_site(tmp_path, HALVES, level("stop", "{ rain_10min_mm = 5 }") + special)
    assert play(site, [3, 5])[0] == [["normal", "stop"], ["stop", "stop"]]


def test_a_zone_that_no_level_applies_to_is_not_called_normal(tmp_path):
    site = make_site(tmp_path, HALVES, level("stop", "{ rain_1h_mm = 50 }", zones="half-east"))
    assert play(site, [1])[0] == [["unknown", "normal"]]
    assert any("half-west" in warning for warning in site.warnings)


def test_within_warns_that_much_earlier_when_the_rain_goes_on(tmp_path):
    def first_alert(within):
        when = f'{{ unstable_area_m2 = 1000, within = "{within}" }}'
        return play(make_site(tmp_path, level("stop", when)), [3.0] * 90)[1][0]

    now, ahead = first_alert("0s"), first_alert("2h")

    assert minutes(now) - minutes(ahead) == 120
    assert ahead["rules"][0]["expected_in_s"] == 7200
    assert ahead["rules"][0]["conditions"] == now["rules"][0]["conditions"]
    assert "its conditions are expected in 2 h." in ahead["reason"]


def test_lines_are_metrics_that_reach_one_on_the_line(tmp_path):
    caine = (
        '[[intensity_duration_lines]]\nid = "caine"\nintensity_1h_mm_h = 14.82\nexponent = -0.39\n'
    )
    site = make_site(tmp_path, caine, level("stop", "{ caine_ratio = 1 }"))
    assert play(site, [14.7 / 6] * 6)[1] == []
    assert len(play(site, [14.9 / 6] * 6)[1]) == 1


def test_alerts_name_the_worst_slopes_in_local_time_and_both_languages(tmp_path):
    site = make_site(tmp_path, gauge(), top='timezone = "Asia/Tokyo"\nlanguage = "ja"')

    _, alerts = play(site, storm(1, dry_steps=400))

    rise = alerts[0]
    assert rise["time"].endswith("+09:00")
    assert rise["reason"] == rise["text"]["ja"]["reason"] != rise["text"]["en"]["reason"]
    worst = rise["clusters"][0]
    assert worst["fs_min"] < 1
    assert 20000 < worst["x"] < 20140
    assert worst["lon"] == pytest.approx(132.38, abs=0.02)
    assert alerts[-1]["level"] == "normal"
