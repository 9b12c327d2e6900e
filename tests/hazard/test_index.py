"""The hazard index as a metric of the engine."""

import json
import math

import numpy as np
import pytest

from grids.synthetic import synthetic_rain
from tests.sites import HALVES, gauge, level, measured, storm, write_rain, write_site
from tests.timed import BY_RARITY, TIMING, make_timed_site, timed_on
from warnsys.engine.core import Engine
from warnsys.engine.outlook import look_out
from warnsys.errors import InputError
from warnsys.replay.run import Run
from warnsys.scenarios.starts import start_state
from warnsys.site.loading import daemon_site, load_site
from warnsys.site.timing import read_timing, write_timing
from warnsys.terrain.grid import Grid
from warnsys.terrain.rasters import write_raster


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("timed")
    make_timed_site(folder)
    return folder


def course(site, rain_mm, metric="hazard_index"):
    engine = Engine(site)
    state = engine.initial_state(0.0)
    return np.array(
        [engine.step(state, measured(mm)).metrics[engine.row[metric]] for mm in rain_mm]
    )


def on_plane(folder, tmp_path, slope_deg, soil=""):
    grid = Grid(6, 6, 0.0, 0.0, 10, 10)
    heights_m = np.tile(100 - grid.x_m * math.tan(math.radians(slope_deg)), (6, 1))
    write_raster(tmp_path / "dem.tif", heights_m, grid)
    timing = f"[timing]\nfile = {json.dumps(str(folder / 'timing.json'))}\n"
    (tmp_path / "site.toml").write_text(f'[terrain]\ndem = "dem.tif"\n{soil}\n{timing}{BY_RARITY}')
    return load_site(tmp_path / "site.toml")


def test_it_is_graded_from_drizzle_to_far_past_the_record(folder):
    site, totals_mm = make_timed_site(folder), (0, 0.5, 2, 10, 50, 200, 558, 4800)
    peaks = [course(site, [total / 72] * 72).max() for total in totals_mm]
    assert (np.diff(peaks) > 0).all()
    assert course(site, [4800 / 72] * 72, "return_period_years").max() == 1000


def test_steeper_ground_has_the_higher_index_and_ground_that_cannot_fail_has_none(folder, tmp_path):
    found = {}
    for slope_deg in (0, 15, 21, 28, 40):
        site = on_plane(folder, tmp_path, slope_deg)
        metrics = ("hazard_index", "return_period_years")
        found[slope_deg] = [course(site, [3.0] * 50, metric).max() for metric in metrics]
        assert site.level_reach.unreachable == (
            {"all": ["watch", "danger"]} if slope_deg < 18 else {}
        )
    assert found[0] == found[15] == [0, 0]
    assert 0 < found[21][0] < found[28][0] < found[40][0]
    assert found[21][1] < found[28][1] / 3
    assert found[28][1] == pytest.approx(found[40][1], rel=0.1)
    rock = on_plane(folder, tmp_path, 40, "[soil]\ncohesion_kpa = 60")
    assert not course(rock, [20.0] * 50).any()


def test_a_hollow_leans_on_the_long_hillsides_and_a_short_slope_on_the_short(folder, tmp_path):
    plane = on_plane(folder, tmp_path, 35).hillsides.shares[0]
    # Its cells drain 10 to 60 m, and each is split between two hillsides by its logarithm.
    beyond = np.log([1, 2, 3, 4, 5, 6]) / np.log(4)
    expected = np.maximum(1 - beyond, 0).mean(), np.maximum(beyond - 1, 0).mean()
    np.testing.assert_allclose(plane[[0, 2]], expected, atol=2e-3)
    assert make_timed_site(folder).hillsides.shares[0, 2] > plane[2]


def test_within_raises_the_level_that_much_earlier_in_steady_rain(folder):
    def rise(entry):
        run = Run(Engine(make_timed_site(folder, level("stop", entry))), 0.0)
        return next(n for n in range(200) if run.step(measured(2.0))[0].ranks[0])

    assert (
        rise("{ return_period_years = 3 }") - rise('{ return_period_years = 3, within = "1h" }')
        == 6
    )


def test_the_margin_trips_the_level_and_a_tenth_less_does_not(folder):
    engine = Engine(make_timed_site(folder, level("stop", "{ return_period_years = 2 }")))
    state = engine.initial_state(0.0)
    for _ in range(12):
        engine.step(state, measured(1.0))
    margin_mm = look_out(engine, state, None).margins_mm[3 * 3600][0]
    for share, trips in ((1, True), (0.9, False)):
        copy = state.copy()
        ranks = [engine.step(copy, measured(share * margin_mm / 18)).ranks[0] for _ in range(18)]
        assert any(ranks) == trips


def test_a_scenario_that_starts_wet_reaches_a_higher_index_than_one_that_starts_dry(folder):
    engine, found = Engine(make_timed_site(folder)), []
    for start in ("dry", "site", "wet"):
        state = start_state(engine, start)
        assert engine.measure(state)[engine.row["return_period_years"], 0] < 0.05
        found.append(engine.step(state, measured(40.0)).metrics[engine.row["hazard_index"], 0])
    assert found == sorted(set(found))


@pytest.mark.parametrize("start", ["site", "wet"])
def test_only_a_scenario_from_the_usual_wetness_warns_of_that(folder, cli, tmp_path, start):
    storms = "--total", "50", "--duration", "1h", "--start", start
    done = cli("scenarios", make_timed_site(folder).file, *storms, "--out", tmp_path / "out")
    assert done.status == 0 and ("usual wetness" in done.err) == (start == "site")


def test_a_level_by_rarity_does_not_fall_while_the_gauge_is_dead(folder):
    site = make_timed_site(folder, gauge(), level("stop", "{ return_period_years = 2 }"))
    for after_mm, last_rank in ((0.0, 0), (np.nan, 1)):
        run = Run(Engine(site), 0.0)
        ranks = [run.step(measured(mm))[0].ranks[0] for mm in [12.0] * 9 + [after_mm] * 300]
        assert (ranks[8], ranks[-1]) == (1, last_rank)


def test_computing_only_the_zones_changes_no_bit(folder):
    site = make_timed_site(folder, HALVES, '[service]\ncompute = "zones"\n')
    np.testing.assert_array_equal(course(daemon_site(site), storm(1)), course(site, storm(1)))


def test_a_replay_has_the_metrics_says_how_rare_and_warns_of_its_cold_start(folder, cli, tmp_path):
    site, rain = make_timed_site(folder, BY_RARITY), write_rain(tmp_path / "r.csv", a=storm(1))
    done = cli("replay", site.file, "--rain", rain, "--out", tmp_path / "out")
    assert "the hazard index may be too low" in done.err
    header = (tmp_path / "out/zones.csv").read_text().splitlines()[0].split(",")
    assert {"hazard_index", "return_period_years"} <= set(header)
    alerts = [json.loads(line) for line in (tmp_path / "out/alerts.jsonl").open(encoding="utf-8")]
    danger = next(alert for alert in alerts if alert.get("level") == "danger")
    assert danger["return_period_years"] >= 5
    assert "(threshold 5 years)" in danger["reason"]
    assert "再現期間" in danger["text"]["ja"]["reason"]


@pytest.mark.parametrize(
    ("metric", "timing", "words"),
    [
        ("hazard_index", "", "needs a site that is timed"),
        ("landslide_chance_24h", TIMING, "--timing --events"),
    ],
)
def test_a_rule_on_a_metric_that_the_timing_does_not_give_is_refused(folder, metric, timing, words):
    with pytest.raises(InputError, match=words):
        load_site(write_site(folder, timing, level("stop", f"{{ {metric} = 0.5 }}")))


def test_a_timing_file_gives_back_the_same_bits(folder, tmp_path):
    site = make_timed_site(folder)
    daily = timed_on(site, synthetic_rain(2, 3)[: 720 * 24].reshape(-1, 24).sum(1), step_s=86400)
    write_timing(tmp_path / "t.json", daily.timing)
    np.testing.assert_equal(vars(read_timing(tmp_path / "t.json")), vars(daily.timing))


@pytest.mark.parametrize(
    "damage",
    [
        lambda file: file.update(format=2),
        lambda file: file["water_mm"].pop(),
        lambda file: file["water_mm"][3].reverse(),
        lambda file: file["zone_rarity"]["all"].pop(),
        lambda file: file["members"].pop("pores_mm"),
        lambda file: file.update(leader=28),
        lambda file: file.update(weights=[0] * 12),
        lambda file: file.clear(),
    ],
)
def test_a_damaged_timing_file_is_refused_with_the_remedy(folder, tmp_path, damage):
    file = json.loads((folder / "timing.json").read_text())
    damage(file)
    (tmp_path / "t.json").write_text(json.dumps(file))
    with pytest.raises(InputError, match=r"(?s)t\.json.*--timing"):
        read_timing(tmp_path / "t.json")
