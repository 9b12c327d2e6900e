"""Suction draws rain into tight soil: against Green and Ampt's solution and the Richards column."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import brentq

from tests.model.ground import assert_ledger_closes, plane, run, terrain_of
from warnsys.model.parameters import SUCTION_ALLOWANCE, Soil
from warnsys.model.slope import SlopeModel
from warnsys.site.retention import retention_values
from warnsys.site.schema.ground import SoilTable
from warnsys.soil.retention import catalogue
from warnsys.soil.retention.curve import Retention
from warnsys.soil.seepage.column import at_rest, node_depths, rigid, simulate
from warnsys.soil.seepage.weather import Weather

SLOPE_DEG, DEPTH_M = 38.0, 1.5
CELL_M = 5000.0  # so long that next to nothing drains sideways, as in the column
STORMS_MM = {  # in steps of ten minutes
    "steady": np.full(180, 4.0),
    "bursts": np.tile([*[7.0] * 12, *[0.0] * 60], 6),
}


@pytest.fixture(scope="module")
def terrain():
    return terrain_of(plane(SLOPE_DEG, 3, 4, CELL_M), (CELL_M, CELL_M))


def crest(terrain):
    """A cell that no runoff from above helps to fill."""
    return np.flatnonzero(terrain.pixels == 4)[0]


def model_of(terrain, **keys):
    table = SoilTable(depth_m=DEPTH_M, bedrock_conductivity_m_s=0.0, **keys)
    given = {key: getattr(table, key) for key in Soil().quantities()}
    return SlopeModel(terrain, Soil(**given | retention_values(table, terrain.slope_deg, given)))


def hours_to_fill(ratios):
    """Until h/D is 0.9, from its values at the start and after each ten minutes."""
    return np.argmax(np.greater_equal(ratios, 0.9)) / 6 if max(ratios) >= 0.9 else np.inf


def on_the_map(model, rain_mm):
    state, ratios = model.initial_state(), [0.0]
    for step_mm in rain_mm:
        model.step(state, step_mm, 600)
        ratios.append(state.groundwater_ratio[crest(model.terrain)])
    assert_ledger_closes(model, state)
    return hours_to_fill(ratios)


def in_the_column(soil, rain_mm):
    depths_m = node_depths(DEPTH_M, 50)
    weather = Weather(600.0 * np.arange(rain_mm.size + 1), rain_mm / 1000, 0 * rain_mm)
    material = rigid(soil.curve, soil.conductivity_m_s, SLOPE_DEG)
    column = simulate(material, depths_m, at_rest(depths_m, SLOPE_DEG), weather, "closed")
    return hours_to_fill(column.groundwater_ratio())


@pytest.mark.parametrize("soil", catalogue.entries(), ids=lambda soil: soil.name)
def test_the_map_fills_no_more_than_two_hours_after_the_column(terrain, soil):
    model = model_of(terrain, catalogue=soil.name)
    for storm, rain_mm in STORMS_MM.items():
        map_h, column_h = on_the_map(model, rain_mm), in_the_column(soil, rain_mm)

        assert map_h <= column_h + 2, storm
        if storm == "steady":
            assert np.isinf(map_h) == np.isinf(column_h) == (soil.name == "mudstone")


def test_over_a_closed_base_a_dry_day_takes_only_what_evaporates(terrain):
    model = model_of(terrain, catalogue="kuroboku-a")
    dried_m3 = model.water_m3(run(model, [0], 86_400))["drying"]

    assert dried_m3 / terrain.n_cells / CELL_M**2 == approx(0.005, rel=0.01)


def test_the_catalogue_keeps_up_with_the_column_in_the_storm_of_asakura(terrain, shared):
    rain_mm = pd.read_csv(shared / "data/asakura/basin_rain.csv")["rain_mm"].to_numpy()
    for soil in catalogue.entries():
        map_h = on_the_map(model_of(terrain, catalogue=soil.name), rain_mm)

        assert map_h <= in_the_column(soil, rain_mm) + 2, soil.name


def test_with_no_suction_the_patents_rule_lets_in_only_what_the_conductivity_does(terrain):
    model = model_of(terrain, catalogue="shirasu-b", wetting_front_suction_m=0)
    gained = run(model, [20] * 6).saturation - model.initial_state().saturation

    assert gained[crest(terrain)] * DEPTH_M * 0.6 == approx(1e-6 * 3600, rel=1e-3)


@pytest.mark.parametrize("step_s", [20, 600])
def test_under_ponding_it_follows_green_and_ampt_whatever_the_step(terrain, step_s):
    values = {"void_ratio": 1.0, "water_table_saturation": 0.5, "initial_saturation": 0.5}
    values |= {"conductivity_m_s": 1e-6, "bedrock_conductivity_m_s": 0.0}
    model = SlopeModel(terrain, Soil(**values, wetting_front_suction_m=0.1))
    factor_m = SUCTION_ALLOWANCE * 0.1 * 0.25 / np.cos(np.radians(SLOPE_DEG)) ** 2

    state = run(model, [step_s] * (7200 // step_s), step_s)

    exact_m = brentq(lambda f: f - factor_m * np.log1p(f / factor_m) - 1e-6 * 7200, 0, 1)
    assert (state.saturation[crest(terrain)] - 0.5) * 0.5 == approx(exact_m, rel=0.02)


@pytest.mark.parametrize("n", [1.3, 2.0, 5.0])
def test_the_suction_at_the_front_is_that_of_morel_seytouxs_formula(n):
    m = 1 - 1 / n
    fitted = (0.046 * m + 2.07 * m**2 + 19.5 * m**3) / (1 + 4.7 * m + 16 * m**2)

    assert Retention(2.0, n, 0.1, 0.4).front_suction_m == approx(fitted / 2.0, rel=0.02)
