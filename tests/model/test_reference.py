"""The reference against worked values, and the tuned kernels against the reference."""

from dataclasses import replace

import numpy as np
import pytest

from tests.model.ground import STORM_MM, plane, rough, terrain_of, varied_soil
from warnsys.alerts.metrics import SlopeMetrics
from warnsys.model.parameters import Soil
from warnsys.model.reference import ReferenceModel
from warnsys.model.slope import SlopeModel
from warnsys.terrain.gullies import Kind

# For each option, a range that leaves out its default where it can.
OPTIONS = {
    "depth_m": (0.3, 0.8),
    "void_ratio": (0.4, 0.7),
    "specific_gravity": (2.0, 2.4),
    "conductivity_m_s": (3e-4, 2e-3),
    "bedrock_conductivity_m_s": (1e-6, 1e-5),
    "cohesion_kpa": (0.5, 3),
    "root_cohesion_kpa": (1, 4),
    "friction_deg": (20, 30),
    "initial_saturation": (0.3, 0.58),
    "min_saturation": (0.59, 0.63),
    "min_rest_fs": (1.3, 1.8),
    "water_table_saturation": (0.3, 0.55),
    "water_table_exponent": (1.6, 4),
    "drying_per_hour": (0.02, 0.3),
    "surcharge_kpa": (2, 30),
    "wetting_front_suction_m": (0.02, 0.5),
}


@pytest.fixture(scope="module")
def terrain():
    terrain = terrain_of(rough(6, 16, 20), (10.0, 7.0), 3000)
    assert set(terrain.gullies.kind) == set(Kind)
    return terrain


def assert_agree(terrain, soil, rtol=3e-5, **options):
    """Run a storm through both models, and compare all that they give."""
    model, plain = SlopeModel(terrain, soil), ReferenceModel(terrain, soil)
    state, metrics = model.initial_state(), SlopeMetrics(model, [])
    assert model.longest_substep_s == pytest.approx(plain.longest_substep_s, rel=1e-5)
    for rain_mm in STORM_MM:
        model.step(state, rain_mm, 1100, **options)
        plain.step(rain_mm, 1100, **options)

        np.testing.assert_allclose(state.saturation, plain.saturation, atol=rtol / 3)
        np.testing.assert_allclose(model.evaluate(state).fs, plain.safety_factor(), rtol=rtol)
        # The chance jumps from 0 as a table forms, and rounding decides that at Sr = Srh.
        clear = abs(plain.saturation - plain.soil.water_table_saturation) > 1e-5
        chances = metrics.cell_probability(state)[clear], plain.failure_probability()[clear]
        np.testing.assert_allclose(*chances, atol=30 * rtol)
    assert model.water_m3(state) == pytest.approx(
        plain.ledger_m3, abs=rtol / 3 * plain.ledger_m3["rain"]
    )


@pytest.mark.parametrize(
    ("saturation", "ratio", "fs"),
    [(0.6, 0, 1.6463), (0.8, 0.2932, 1.4396), (0.9, 0.6189, 1.2520), (1, 1, 1.0456)],
)
def test_the_reference_gives_the_worked_values(saturation, ratio, fs):
    plain = ReferenceModel(terrain_of(plane(35)), Soil(initial_saturation=saturation))

    assert plain.table_height_m() == pytest.approx(ratio, abs=1e-4)
    assert plain.safety_factor() == pytest.approx(fs, abs=1e-4)


def test_the_reference_takes_the_patents_fits_for_masa(terrain):
    conductivity_m_s = np.geomspace(1e-7, 1e-2, terrain.n_cells)
    soil = ReferenceModel(terrain, Soil(conductivity_m_s=conductivity_m_s)).soil

    assert soil.water_table_saturation == pytest.approx((0.1193 * terrain.slope_deg + 62.132) / 100)
    assert soil.water_table_exponent == pytest.approx(0.0043 * terrain.slope_deg + 1.212)
    alpha = -(10 ** (1.2304 * np.log10(100 * conductivity_m_s) - 0.1858))
    assert soil.drying_per_hour == pytest.approx(-alpha)


@pytest.mark.parametrize(
    ("seed", "rows", "cell_m", "rounding_m", "strips"),
    [(0, 30, (10.0, 10.0), 1e-9, 3), (3, 48, (5.0, 12.0), 1e-9, 4), (2, 100, (10.0, 10.0), 8, 1)],
)
def test_the_tuned_step_equals_the_plain_one(seed, rows, cell_m, rounding_m, strips):
    # Coarsely rounded heights make level cells, which have more than two donors.
    heights_m = np.round(rough(seed, rows, 50) / rounding_m) * rounding_m
    terrain = terrain_of(heights_m, cell_m, 100 * cell_m[0] * cell_m[1], strips)
    soil = varied_soil(seed, terrain.n_cells)
    model, plain = SlopeModel(terrain, soil), ReferenceModel(terrain, soil)
    state, pattern = model.initial_state(), np.linspace(0, 2, terrain.n_cells)
    substeps = model.substeps(1200)
    for rain_mm in STORM_MM:
        model.step(state, rain_mm * pattern, 1200)
        for _ in range(substeps):
            plain.substep(rain_mm * pattern / substeps, 1200 / substeps)

        np.testing.assert_allclose(state.saturation, plain.saturation, atol=1e-5)
        np.testing.assert_allclose(model.evaluate(state).fs, plain.safety_factor(), rtol=3e-5)
    water_m3 = model.water_m3(state)
    for term in ("rain", "bedrock", "drying", "edge", "stream", "hollow"):
        assert water_m3[term] == pytest.approx(plain.ledger_m3[term], rel=1e-4), term
        assert water_m3[term] > 0


@pytest.mark.parametrize("form", ["number", "raster", "raster with gaps"])
@pytest.mark.parametrize("option", Soil().quantities())
def test_they_agree_on_each_option_of_the_soil(terrain, option, form):
    values = np.random.default_rng(0).uniform(*OPTIONS[option], terrain.n_cells)
    if form == "raster with gaps":
        values[::7] = np.nan

    assert_agree(terrain, Soil(**{option: values[0] if form == "number" else values}))


@pytest.mark.parametrize("rest_rule", ["cohesion", "scale"])
def test_they_agree_on_all_options_at_once(terrain, rest_rule):
    random = np.random.default_rng(1)
    values = {key: random.uniform(*ends, terrain.n_cells) for key, ends in OPTIONS.items()}

    assert_agree(terrain, Soil(**values, rest_rule=rest_rule))


@pytest.mark.parametrize(
    "soil",
    [
        {"cohesion_kpa": 0.0},
        {"cohesion_kpa": 1.0, "min_rest_fs": 0.0},
        {"cohesion_kpa": 1.0, "depth_m": np.array([0, np.nan, 2]), "surcharge_kpa": 5.0},
    ],
)
def test_they_agree_on_scaled_strength(terrain, soil):
    soil = {key: np.resize(v, terrain.n_cells) if np.ndim(v) else v for key, v in soil.items()}

    assert_agree(terrain, Soil(**soil, rest_rule="scale"))


@pytest.mark.parametrize(
    "option", ["bedrock_conductivity_m_s", "drying_per_hour", "min_saturation", "min_rest_fs"]
)
def test_they_agree_with_a_rule_turned_off(terrain, option):
    assert_agree(terrain, Soil(**{option: 0.0}))


@pytest.mark.parametrize("option", ["depth_m", "void_ratio"])
def test_they_agree_on_bare_rock(terrain, option):
    assert_agree(terrain, Soil(**{option: np.arange(terrain.n_cells) % 3 / 2}))


@pytest.mark.parametrize("conductivity_m_s", [1e-9, 1e-6])
def test_they_agree_on_tight_soil_of_which_some_has_suction(terrain, conductivity_m_s):
    suction_m = np.arange(terrain.n_cells) % 3 * 0.05

    assert_agree(
        terrain, Soil(conductivity_m_s=conductivity_m_s, wetting_front_suction_m=suction_m)
    )


def test_they_agree_on_a_water_table_that_rises_abruptly(terrain):
    # The root of one float32 rounding of Sr is a water table of 0.0004.
    assert_agree(terrain, Soil(water_table_exponent=0.5, conductivity_m_s=3e-4), rtol=1e-3)


@pytest.mark.parametrize("option", ["no_drying", "frozen"])
def test_they_agree_on_the_options_of_a_step(terrain, option):
    soil = replace(varied_soil(0, terrain.n_cells), drying_per_hour=0.1)

    assert_agree(terrain, soil, **{option: np.arange(terrain.n_cells) % 3 == 0})


def test_they_agree_on_given_spreads_of_strength(terrain):
    soil, spreads = Soil(initial_saturation=0.9), {"cohesion_sd_kpa": 1.0, "friction_sd_deg": 5.0}
    model = SlopeModel(terrain, soil)

    chance = SlopeMetrics(model, [], **spreads).cell_probability(model.initial_state())

    assert chance.max() > 0.1
    expected = ReferenceModel(terrain, soil).failure_probability(**spreads)
    np.testing.assert_allclose(chance, expected, atol=1e-4)
