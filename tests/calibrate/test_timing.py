"""`calibrate --timing` on made-up climates, whose landslides follow known rules."""

import json

import numpy as np
import pandas as pd
import pytest

from grids.synthetic import synthetic_rain
from tests.sites import HALVES, gauge, level, make_site, write_rain, write_site
from tests.timed import RECORD_START_S, feed_of, timed_on
from warnsys.calibrate.timing.landslides import LEVEL_YEARS, next_day_shares
from warnsys.calibrate.timing.record import cut_record, record_limits
from warnsys.calibrate.timing.run import time_site
from warnsys.hazard.index import UNFITTED_WEIGHTS, HazardIndex
from warnsys.hazard.members import SOILS
from warnsys.parallel import Jobs
from warnsys.site.loading import load_site
from warnsys.verification.observed.events import Event

DAY_S = 86400
RAIN_MM = synthetic_rain(10, 5)[: 3650 * 24]
DAILY_MM = RAIN_MM.reshape(-1, 24).sum(axis=1)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return make_site(tmp_path_factory.mktemp("site"), top='step = "1h"')


def slides(hours, count, noise=0.2):
    """The days of the highest totals over so many hours, seen through noise."""
    peaks = pd.Series(RAIN_MM).rolling(hours, min_periods=1).sum().to_numpy().reshape(-1, 24).max(1)
    peaks *= np.random.default_rng(0).lognormal(0, noise, peaks.size)
    starts_s = RECORD_START_S + DAY_S * np.sort(np.argsort(-peaks)[:count])
    return [Event("", start_s, start_s + DAY_S) for start_s in starts_s.tolist()]


def storms_reaching(site, timing, rain_mm, years, zone=0):
    """Count them on the index that the engine reads, with three days between two storms."""
    index = HazardIndex(timing, site.hillsides, list(site.zone_numbers), 3600)
    each = np.ones(len(site.zones))
    out = index.step(index.initial_water_mm(), np.outer(rain_mm, each), each)
    hours = np.flatnonzero(out[:, 1, zone] >= years)
    return int(np.sum(np.diff(hours, prepend=-999) > 72))


def test_a_level_comes_as_often_as_its_return_period_says_also_in_unseen_years(site):
    timed = timed_on(site, RAIN_MM)
    assert storms_reaching(site, timed.timing, RAIN_MM, 1) == 10
    assert storms_reaching(site, timed.timing, RAIN_MM, 0.2) == pytest.approx(50, abs=3)
    assert timed.zones[0]["levels"]["warning"]["alarms_per_year"] == pytest.approx(1, abs=0.3)
    # Ten storms set the level, so its rate is known to about a third.
    assert 10 < storms_reaching(site, timed.timing, synthetic_rain(20, 6), 1) < 40


def test_a_climate_three_times_as_wet_is_warned_no_more_often(site):
    assert (
        storms_reaching(
            site, timed_on(site, 3 * RAIN_MM.clip(max=30)).timing, 3 * RAIN_MM.clip(max=30), 1
        )
        == 10
    )


def test_a_site_timed_on_daily_rain_does_not_ring_at_every_live_burst(site):
    timing = timed_on(site, DAILY_MM, step_s=DAY_S).timing
    limited = storms_reaching(site, timing, RAIN_MM, 1)
    timing.scale.most_lead[:] = np.inf
    assert 10 <= limited < 25 and storms_reaching(site, timing, RAIN_MM, 1) > 2 * limited


def test_a_long_step_is_blamed_where_it_hides_the_bursts_of_an_hourly_record(tmp_path):
    site = make_site(tmp_path, top='step = "6h"')
    said = "".join(record_limits(cut_record(site, feed_of(site, rain=RAIN_MM[:9000])), 5))
    assert "The site's `step` is 6h" in said and "time on hourly rain" not in said


def test_years_that_are_missing_do_not_count_as_dry(site):
    gappy_mm = np.concatenate([RAIN_MM[:40_000], np.full(87_600, np.nan), RAIN_MM[40_000:]])
    whole, gappy = (timed_on(site, mm).timing.site_rarity for mm in (RAIN_MM, gappy_mm))
    np.testing.assert_allclose(gappy, whole, rtol=0.02)


def test_a_record_that_lacks_one_reading_in_twenty_loses_no_rain_and_no_hours(site):
    fine_mm = np.repeat(RAIN_MM[:20_000] / 6, 6)
    fine_mm[np.random.default_rng(0).random(fine_mm.size) < 0.05] = np.nan
    record = cut_record(site, feed_of(site, 600, rain=fine_mm))
    assert record.known.mean() > 0.999
    np.testing.assert_allclose(record.site_mm[record.known], RAIN_MM[:20_000][record.known])


def test_no_level_stands_for_months_where_storms_are_rarer_than_it(site):
    dry_mm = RAIN_MM * (np.arange(RAIN_MM.size) // 120 % 25 == 0)
    timed = timed_on(site, dry_mm)
    for name, cost in timed.zones[0]["levels"].items():
        assert cost["hours_per_year"] < 80 / LEVEL_YEARS[name]
    assert "so seldom" in "".join(record_limits(cut_record(site, feed_of(site, rain=dry_mm)), 5))


def test_each_zone_is_timed_on_its_own_gauge_and_a_neighbour_fills_its_gaps(tmp_path):
    site = make_site(tmp_path, HALVES, gauge("w", 20030), gauge("e", 20110), top='step = "1h"')
    west_mm, east_mm = RAIN_MM[:30_000], 0.5 * RAIN_MM[:30_000]
    east_mm[:100] = np.nan
    record = cut_record(site, feed_of(site, w=west_mm, e=east_mm))
    np.testing.assert_allclose(record.rain_mm(slice(1, 2))[:100], west_mm[:100])
    timed = time_site(record, (), Jobs(map))
    west, east = timed.timing.zone_rarity.values()
    assert (west > east)[1:].all()
    for zone in range(2):
        own_mm = record.rain_mm(slice(zone, zone + 1))
        assert storms_reaching(site, timed.timing, own_mm, 0.2, zone) == pytest.approx(17, abs=1)


@pytest.mark.parametrize(
    ("hours", "members"), [(3, slice(len(SOILS), -2)), (360, [SOILS.index((2, 1, 1, 0.1))])]
)
def test_landslides_move_the_weight_to_their_own_time_scale(site, hours, members):
    timed = timed_on(site, RAIN_MM, slides(hours, 40))
    assert timed.timing.weights[members].sum() > 1.5 * UNFITTED_WEIGHTS[members].sum()
    assert timed.skill["false_days_cross_validated"] < 0.7 * timed.skill["false_days_unfitted"]
    assert timed.skill["best_total"]["metric"] == f"rain_{hours}h_mm"


def test_three_events_even_with_a_wrong_date_move_little(site):
    dry_s = RECORD_START_S + DAY_S * float(pd.Series(DAILY_MM).rolling(10).sum().idxmin())
    timed = timed_on(site, RAIN_MM, [*slides(24, 2), Event("", dry_s, dry_s + DAY_S)])
    assert np.abs(timed.timing.weights - UNFITTED_WEIGHTS).sum() / 2 < 0.15
    for name, years in timed.timing.level_years.items():
        assert 1 / 3 < years / LEVEL_YEARS[name] < 3


def test_levels_go_down_where_slides_are_common_and_up_where_they_are_rare(site):
    common, rare = (timed_on(site, RAIN_MM, slides(24, count, 0.05)) for count in (150, 4))
    assert common.timing.level_years["warning"] < 0.4 and rare.timing.level_years["warning"] > 1.3
    assert common.skill["levels"]["watch"]["hits"] > 0.8 * 150
    bins = common.skill["reliability"]
    stated, followed = (sum(b["days"] * b[key] for b in bins) for key in ("chance", "observed"))
    assert followed == pytest.approx(150, rel=0.15) and stated == pytest.approx(followed, rel=0.05)
    assert bins[-1]["observed"] > 20 * bins[0]["observed"]


def test_an_event_with_only_a_date_may_lie_anywhere_in_its_day(site):
    record = cut_record(site, feed_of(site, rain=RAIN_MM[:5000]))
    day_s = RECORD_START_S + 10 * DAY_S
    dated = next_day_shares(record, [Event("", day_s, day_s + DAY_S)])
    assert dated[[215, 227, 239, 251, 263]].tolist() == [0, 0.5, 1, 0.5, 0]
    timed = next_day_shares(record, [Event("", day_s + 1800, day_s + 1800)])
    assert np.flatnonzero(timed).tolist() == list(range(216, 240))


@pytest.fixture
def timing(cli, tmp_path):
    def timing(file, *more, rain_mm=DAILY_MM[:800], step_s=DAY_S):
        rain = write_rain(tmp_path / "rain.csv", step_s, RECORD_START_S, rain_mm=rain_mm)
        return cli("calibrate", file, "--rain", rain, "--timing", "--out", tmp_path / "out", *more)

    return timing


def test_a_new_site_gets_levels_by_rarity_with_their_cost_and_its_limits(cli, timing, tmp_path):
    dem = make_site(tmp_path / "dem").settings.terrain.dem[0]
    assert "--timing" in cli("init", dem, "--crs", "EPSG:6671", "--out", tmp_path / "new").out
    done = timing(tmp_path / "new/site.toml")
    assert "Alarms a year" in done.out and "Hours a year" in done.out
    assert "The record is short: 2.2 years" in done.err and "The record is daily" in done.err
    written = load_site(tmp_path / "out/site.toml")
    entries = {one.name: one.entries[0][0].conditions[0] for one in written.levels}
    assert {name: one.threshold for name, one in entries.items()} == LEVEL_YEARS
    assert {one.key for one in entries.values()} == {"return_period_years"}


def test_a_site_keeps_its_own_levels_even_those_that_need_the_timing(timing, tmp_path):
    file = write_site(tmp_path, level("stop", "{ return_period_years = 3 }, { rain_1h_mm = 40 }"))
    assert "keeps its own levels" in timing(file).out
    assert file.read_text().split("[[levels]]")[1] in (tmp_path / "out/site.toml").read_text()
    assert [one.name for one in load_site(tmp_path / "out/site.toml").levels] == ["stop"]


def wettest_days(folder, count, late_days=0):
    """The options that give the wettest days as landslides."""
    numbers = np.argsort(-DAILY_MM[:800])[:count] + late_days
    days = pd.Timestamp("2000-01-01") + pd.to_timedelta(numbers, "D")
    (folder / "slides.csv").write_text("\n".join(["time", *days.strftime("%F")]))
    return "--events", folder / "slides.csv"


def summary_in(folder):
    return json.loads((folder / "out/calibration.json").read_text())


@pytest.mark.parametrize("edited", [False, True])
def test_timing_again_moves_the_levels_that_a_timing_wrote_and_no_others(timing, tmp_path, edited):
    timing(write_site(tmp_path))
    file = (tmp_path / "out").rename(tmp_path / "first") / "site.toml"
    text = file.read_text().replace('"danger"\n', '"danger"\nrelease = "manual"\n')
    file.write_text(text.replace("years = 5}", "years = 4}") if edited else text)
    timing(file, *wettest_days(tmp_path, 30))
    levels, fitted = (
        load_site(tmp_path / "out/site.toml").levels,
        summary_in(tmp_path)["level_years"],
    )
    written = {one.name: one.entries[0][0].conditions[0].threshold for one in levels}
    assert fitted["warning"] < 0.5 and levels[-1].manual
    assert written == (LEVEL_YEARS | {"danger": 4} if edited else fitted)


def test_a_tolerance_forgives_landslides_that_were_found_late(timing, tmp_path):
    file, events = write_site(tmp_path), wettest_days(tmp_path, 4, late_days=6)
    timing(file, *events, "--tolerance", "7d")
    assert summary_in(tmp_path)["skill"]["levels"]["watch"]["hits"] == 4


def test_one_landslide_chooses_no_rule(timing, tmp_path):
    done = timing(write_site(tmp_path), *wettest_days(tmp_path, 1))
    assert "too few" in done.out and "_mm = " not in done.out and "1 landslide day," in done.err


def test_what_levels_by_rarity_cannot_see_is_said(timing, tmp_path):
    file = write_site(tmp_path, "[snow]\n")
    file.write_text(file.read_text().replace("cohesion_kpa = 2.0", "cohesion_kpa = 30"))
    told = timing(file, *wettest_days(tmp_path, 6)).err
    assert "do not see snow melt" in told and "air temperature" not in told
    assert "will miss landslides" in told


def test_a_plain_rule_that_wins_is_offered_and_the_report_has_the_diagram(timing, tmp_path):
    done = timing(write_site(tmp_path), *wettest_days(tmp_path, 12))
    skill = summary_in(tmp_path)["skill"]
    assert skill["best_total"]["false_days"] == 0
    # An hour of a daily record holds a 24th of its day, which any live shower would pass.
    assert "The plain rule wins" in done.out and "{ rain_24h_mm = " in done.out
    watch, warning, danger = skill["offered"]["thresholds_mm"].values()
    assert np.sort(DAILY_MM[:800])[-20] < watch < warning < danger
    assert "Reliability" in (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert load_site(tmp_path / "out/site.toml").timing.chance_terms[1] > 0


@pytest.mark.parametrize(
    ("options", "more", "words"),
    [
        ({"rain_mm": RAIN_MM[:500], "step_s": 3600}, (), "21 days of known rain"),
        ({"rain_mm": [0.0] * 400 + [20.0]}, (), "1 of them wet"),
        ({"rain_mm": DAILY_MM[:200] + 1, "step_s": 7 * DAY_S}, (), "steps of 7d"),
        ({}, ("--survived",), "cannot go with --timing"),
    ],
)
def test_what_cannot_be_timed_is_refused(timing, tmp_path, options, more, words):
    done = timing(write_site(tmp_path), *more, **options)
    assert done.status == 2 and words in done.err
    assert not (tmp_path / "out/site.toml").exists()


def test_hong_kong_beats_the_plain_rules(cli, shared, tmp_path):
    data, dem = shared / "data/hong-kong", json.dumps(str(shared / "data/dem/hillside.tif"))
    (tmp_path / "s.toml").write_text(f'step = "3h"\n[terrain]\ndem = {dem}\n')
    given = "--rain", data / "rain.csv", "--events", data / "events.csv"
    cli("calibrate", tmp_path / "s.toml", "--timing", *given, "--out", tmp_path / "out")
    skill = json.loads((tmp_path / "out/calibration.json").read_text())["skill"]
    total, tanks = (skill[rule]["false_days"] for rule in ("best_total", "soil_water_index"))
    assert skill["false_days_unfitted"] < min(total, tanks)
    assert skill["false_days_cross_validated"] < 0.8 * total
