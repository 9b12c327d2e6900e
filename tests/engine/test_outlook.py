"""The outlook is a promise about the engine, so each figure is tried on the engine itself."""

import numpy as np
import pytest

from tests.sites import HALVES, START_S, gauge, level, make_site, measured, storm
from warnsys.engine.core import Engine
from warnsys.engine.forecasts import SeriesForecast
from warnsys.engine.outlook import look_out
from warnsys.rain.record import RainSeries

RULES = {
    "soil": "{ unstable_area_m2 = 600 }",
    "rain": "{ rain_1h_mm = 40, rain_24h_mm = 100 }, { soil_water_index_mm = 150 }",
    "ahead": '{ unstable_area_m2 = 600, within = "2h" }',
    "rain ahead": '{ rain_24h_mm = 170, within = "90min" }',
    "probability": "{ failure_probability = 0.6 }",
}


def after(site, amounts):
    engine = Engine(site)
    state = engine.initial_state(START_S)
    for mm in amounts:
        engine.step(state, measured(mm))
    return engine, state


def steps_until(engine, state, mm, count, done):
    """The number of the first step whose ranks satisfy `done`, or None."""
    copy = state.copy()
    for number in range(1, count + 1):
        if done(engine.step(copy, measured(mm)).ranks):
            return number
    return None


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("before", [[0.0], [1.0] * 12, [0.0] * 5 + [6.0] * 3], ids=str)
def test_the_margin_trips_a_zone_and_five_per_cent_less_does_not(tmp_path, rule, before):
    engine, state = after(make_site(tmp_path, HALVES, level("stop", RULES[rule])), before)

    outlook = look_out(engine, state, None)

    assert not outlook.ranks.any()
    for span_s, margins_mm in outlook.margins_mm.items():
        count = span_s // 600
        for zone, mm in enumerate(margins_mm):
            assert 0 < mm < np.inf
            trips = [
                steps_until(engine, state, share * mm / count, count, lambda r, z=zone: r[z])
                for share in (1, 0.95)
            ]
            assert trips[0] is not None
            assert trips[1] is None


def test_the_margin_is_zero_at_the_top_and_out_of_reach_where_no_rain_would_do(tmp_path):
    site = make_site(
        tmp_path,
        HALVES,
        level("stop", "{ rain_10min_mm = 5 }")
        + 'when_in."half-east" = [{ fs_min_below = 0.01 }]\n',
    )
    outlook = look_out(*after(site, [6.0]), None)
    assert [by_zone.tolist() for by_zone in outlook.margins_mm.values()] == [[0, np.inf]] * 3
    assert outlook.next_ranks.tolist() == [0, 1]


@pytest.mark.parametrize("rule", RULES)
def test_the_next_level_comes_when_foretold_if_the_rain_goes_on(tmp_path, rule):
    engine, state = after(make_site(tmp_path, level("stop", RULES[rule])), [2.0] * 6 + [7.0] * 1)
    for _ in range(6):
        engine.step(state, measured(4.5))
    foretold_s = look_out(engine, state, None).next_level_in_s[0]
    actual = steps_until(engine, state, 4.5, 36, np.any)
    if engine.rules.ranks(state.levels)[0]:
        assert foretold_s == np.inf
    else:
        assert foretold_s == (np.inf if actual is None else actual * 600)


@pytest.mark.parametrize("rule", RULES)
def test_a_zone_clears_when_foretold_if_the_rain_stops(tmp_path, rule):
    engine, state = after(make_site(tmp_path, level("stop", RULES[rule])), [8.0] * 24)
    foretold_s = look_out(engine, state, None).clears_in_s[0]
    assert foretold_s == 600 * steps_until(engine, state, 0.0, 432, lambda ranks: not ranks[0])


def test_looking_ahead_never_changes_the_state(tmp_path):
    engine, state = after(make_site(tmp_path, level("stop", RULES["ahead"])), storm(2)[:12])
    before = {name: array.copy() for name, array in state.to_arrays().items()}
    look_out(engine, state, lambda *_: 9.0)
    np.testing.assert_equal(state.to_arrays(), before)


def test_a_forecast_replaces_persistence_as_far_as_it_reaches(tmp_path):
    site = make_site(tmp_path, gauge(), level("stop", "{ rain_24h_mm = 30 }"))
    engine, state = after(site, [1.0] * 6)
    hour = np.array([state.time_s]), np.array([state.time_s + 3600])

    def lead_min(mm):
        forecast = SeriesForecast([RainSeries(*hour, np.array([mm]))], engine.mapper)
        return look_out(engine, state, forecast).next_level_in_s[0] / 60

    assert look_out(engine, state, None).next_level_in_s[0] / 60 == 240
    assert (lead_min(48.0), lead_min(0.0), lead_min(np.nan)) == (30, 300, 240)


def test_short_steps_give_the_outlook_of_long_ones(tmp_path):
    tables = level("stop", RULES["rain"] + ", " + RULES["ahead"])
    long = look_out(*after(make_site(tmp_path, tables), [1.5] * 9), None)
    short = look_out(*after(make_site(tmp_path, tables, top='step = "20s"'), [0.05] * 270), None)
    assert short.next_level_in_s == pytest.approx(long.next_level_in_s, abs=600)
    for span_s, mm in long.margins_mm.items():
        assert short.margins_mm[span_s] == pytest.approx(mm, rel=0.045)


@pytest.mark.parametrize("seed", range(3))
def test_a_restored_state_goes_on_bit_for_bit(tmp_path, seed):
    engine = Engine(make_site(tmp_path, gauge("w", 20000), gauge("e", 20140), HALVES))
    random = np.random.default_rng(seed)
    amounts = random.gamma(0.6, 6, (80, 2))
    amounts[random.random(amounts.shape) < 0.4] = np.nan
    whole, halves = engine.initial_state(START_S), engine.initial_state(START_S)
    for number, mm in enumerate(amounts):
        engine.step(whole, measured(*mm))
        engine.step(halves, measured(*mm))
        if number % 7 == 0:
            halves = engine.restore(halves.time_s, halves.to_arrays())
    np.testing.assert_equal(halves.to_arrays(), whole.to_arrays())
