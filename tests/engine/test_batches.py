"""A batch is the same steps taken singly, to the bit."""

from dataclasses import replace

import numpy as np
import pytest

from tests.sites import HALVES, START_S, STEP_S, gauge, level, make_site, storm
from tests.timed import make_timed_site
from warnsys.engine import batches
from warnsys.engine.batches import Course, take_batch
from warnsys.engine.core import Engine
from warnsys.engine.forecasts import SeriesForecast
from warnsys.engine.state import Directive
from warnsys.rain.record import RainSeries
from warnsys.rain.steps import Intervals, Total, cut_into_steps

N_STEPS = 400
THREE_GAUGES = gauge("a", 20010) + gauge("b", 20070) + gauge("c", 20130)
LINE = """
[[critical_lines]]
id = "line"
index = "soil_water_index_mm"
points_mm = [[60, 40], [140, 10]]
"""
SITES = {
    "rain rules": (
        THREE_GAUGES,
        LINE,
        level("watch", "{ rain_1h_mm = 20 }, { effective_rain_90min_mm = 45 }", hold="1h"),
        level("stop", "{ line_ratio = 1 }", hold="30min", release="manual"),
    ),
    "slope rules": (
        THREE_GAUGES,
        "[alerts]\nmin_connected_area_m2 = 300\n",
        level("watch", "{ failure_probability = 0.3 }, { continuous_rain_mm = 90 }", hold="2h"),
        level("stop", "{ unstable_area_m2 = 400 }", hold="1h", release="manual"),
    ),
    "snow": (
        THREE_GAUGES,
        "[snow]\nmelt_mm_per_c_day = 30\n",
        level("stop", '{ groundwater_ratio_max = 0.3, within = "10min" }', release="manual"),
    ),
    "one gauge": (gauge(), "[snow]\n", level("stop", "{ fs_min_below = 1.05 }", hold="3h")),
    "timed": (
        THREE_GAUGES,
        level("watch", "{ return_period_years = 0.3 }", hold="1h"),
        level("stop", "{ hazard_index = 6 }", hold="30min", release="manual"),
    ),
    "looking ahead": (
        THREE_GAUGES,
        level("watch", '{ rain_1h_mm = 25, within = "30min" }', hold="1h"),
        level("stop", '{ unstable_area_m2 = 400, within = "20min" }', release="manual"),
    ),
}


def random_rain(random, n_gauges):
    """Storms that differ by gauge, with gaps, a clog and a total across a silence."""
    mm = np.zeros((N_STEPS, n_gauges))
    for first in random.integers(0, N_STEPS - 40, 3):
        amounts = np.array(storm(first, random.integers(6, 30), 0, random.uniform(2, 14)))
        shares = random.uniform(0.7, 1.3, n_gauges) if random.random() < 0.7 else 1
        mm[first : first + amounts.size] += amounts[:, np.newaxis] * shares
    if random.random() < 0.5:
        mm[first : first + random.integers(3, 25), 0] = 0
    for first in random.integers(0, N_STEPS, random.integers(0, 3)):
        gauges = slice(None) if random.random() < 0.5 else random.integers(n_gauges)
        mm[first : first + random.integers(1, 12), gauges] = np.nan
    totals = []
    if random.random() < 0.4:
        first = random.integers(N_STEPS - 9)
        mm[first : first + 9, -1] = np.nan
        edges_s = START_S + STEP_S * np.array([first, first + 9.0])
        totals.append(Total(n_gauges - 1, edges_s, np.array([30.0])))
    steps, gauges = np.indices(mm.shape).reshape(2, -1)
    starts_s = START_S + STEP_S * steps
    intervals = Intervals(gauges, starts_s, starts_s + STEP_S, mm.ravel(), steps < 0)
    table = cut_into_steps(intervals, n_gauges, START_S, STEP_S, N_STEPS, totals)
    air_c = np.repeat(random.choice([-4, -1, 0.5, 9, np.nan], N_STEPS // 20), 20)
    return replace(table, air_c=air_c)


def random_options(random, engine, table):
    actions = ["latch", "stop", "inspect", "inspect", "waive", "unground"]
    directives = {
        START_S + STEP_S * float(step): [
            Directive(random.choice(actions), random.integers(2), len(engine.rules.levels))
        ]
        for step in random.integers(1, N_STEPS, 4)
    }
    starts_s = START_S + STEP_S * np.arange(N_STEPS * 0.9)
    series = RainSeries(starts_s, starts_s + STEP_S, table.mm[: starts_s.size, 0])
    forecast = SeriesForecast([series], engine.mapper) if random.random() < 0.5 else None
    return directives, {"forecast": forecast, "assume_inspections": random.random() < 0.5}


def assert_same_arrays(found, expected):
    assert found.keys() == expected.keys()
    for name, array in expected.items():
        assert np.asarray(found[name]).tobytes() == np.asarray(array).tobytes(), name


@pytest.mark.parametrize("name", SITES)
def test_batches_equal_single_steps(tmp_path, name):
    engine = Engine(
        (make_timed_site if name == "timed" else make_site)(tmp_path, HALVES, *SITES[name])
    )
    quiet = quiet_at_level = quiet_in_doubt = 0
    for seed in range(2, 5):
        random = np.random.default_rng(seed)
        table = random_rain(random, len(engine.site.gauge_ids))
        directives, options = random_options(random, engine, table)
        state, single = (engine.initial_state(START_S) for _ in range(2))
        extremes, worst = (engine.site.slope_metrics.new_extremes() for _ in range(2))
        done, ranks = 0, np.zeros(2, np.int64)
        while done < N_STEPS:
            rain = table.part(done, N_STEPS)
            batch = take_batch(
                engine, state, rain, directives=directives, extremes=extremes, **options
            )
            rows = []
            for step in range(len(batch)):
                due = directives.get(single.time_s + STEP_S, ())
                one = engine.step(single, rain[step], directives=due, extremes=worst, **options)
                site_mm = engine.mapper.site_mean(one.rain.measured_mm)
                found = one.ranks, one.waived, one.rain.quality, site_mm, one.outlier
                rows.append((one.time_s, one.metrics, *found))
                if step < len(batch) - 1:
                    assert (one.ranks == ranks).all()
                    assert not (one.evidence.doubt or one.doubtful_zero.any())
                    assert one.possible_ranks is None
                    quiet, quiet_at_level = quiet + 1, quiet_at_level + ranks.any()
                    quiet_in_doubt += single.evidence.ever_doubted[0]
            expected = Course(*zip(*rows, strict=True))
            assert_same_arrays(batch.course._asdict(), expected._asdict())
            assert_same_arrays(state.to_arrays(), single.to_arrays())
            assert_same_arrays(extremes.to_arrays(), worst.to_arrays())
            done, ranks = done + len(batch), one.ranks
    assert min(quiet, quiet_at_level, quiet_in_doubt) > 10


def test_a_batch_ends_where_a_level_changes_and_is_of_bounded_length(tmp_path, monkeypatch):
    monkeypatch.setattr(batches, "MOST_STEPS", 100)
    engine = Engine(make_site(tmp_path, level("stop", "{ rain_1h_mm = 30 }", hold="1h")))
    table = random_rain(np.random.default_rng(0), 1)
    mm = np.zeros((N_STEPS, 1))
    mm[150] = 30
    table = replace(table, mm=mm, coverage=mm * 0 + 1, spread=None)
    state, ends = engine.initial_state(START_S), [0]
    while ends[-1] < N_STEPS:
        ends.append(ends[-1] + len(take_batch(engine, state, table.part(ends[-1], N_STEPS))))
    # The first step starts the site. The rain counts for an hour, and the hold takes another.
    assert ends == [0, 1, 101, 151, 163, 263, 363, 400]
