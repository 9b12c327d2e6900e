"""Values that can be worked out by hand."""

import numba
import numpy as np
import pytest
from scipy.special import ndtr

from tests.model.ground import plane, plane_model, run, state_at, terrain_of
from warnsys.model.kernels import approximations, stability
from warnsys.model.kernels.simd.memory import load, store
from warnsys.model.kernels.simd.values import LANES
from warnsys.model.parameters import Soil
from warnsys.model.slope import SlopeModel

POROSITY = 0.9 / 1.9


@pytest.mark.parametrize(
    ("saturation", "ratio", "fs"),
    [(0.6, 0, 1.6463), (0.8, 0.2932, 1.4396), (0.9, 0.6189, 1.2520), (1.0, 1, 1.0456)],
)
def test_worked_values_at_35_degrees(saturation, ratio, fs):
    model = plane_model(35)

    now = model.evaluate(state_at(model, saturation))

    assert now.groundwater_ratio == pytest.approx(ratio, abs=5e-5)
    assert now.fs == pytest.approx(fs, abs=5e-5)


def test_the_patents_wet_density():
    assert stability.soil_weight(0.7, 0.0, 2.65 / 1.9, POROSITY) == pytest.approx(1.73, abs=0.005)


@pytest.mark.parametrize("cell_y_m", [10.0, 4.0])
def test_a_plane_reaches_its_steady_water_table(cell_y_m):
    terrain = terrain_of(plane(30), (10.0, cell_y_m))
    model = SlopeModel(terrain, Soil(bedrock_conductivity_m_s=0))

    state = run(model, [1500], step_s=1500 * 3600)

    height_m = terrain.to_grid(state.groundwater_ratio)
    np.testing.assert_allclose(height_m, np.tile(np.arange(1, 11) / 18, (3, 1)), rtol=1e-4)


def test_tight_soil_takes_its_conductivity_and_sheds_the_rest():
    model = plane_model(30, conductivity_m_s=1e-6)

    water_m3 = model.water_m3(run(model, [10], step_s=3600))

    assert water_m3["storage_change"] == pytest.approx(3.6e-3 * 3000)
    assert water_m3["edge"] == pytest.approx(6.4e-3 * 3000)


def test_the_bedrock_leaks_until_the_water_table_is_gone():
    model = plane_model(0, initial_saturation=0.7, bedrock_conductivity_m_s=1e-6)

    state = run(model, [0], step_s=3600)
    assert model.water_m3(state)["bedrock"] == pytest.approx(3.6e-3 * 3000)

    run(model, [0], step_s=86400, state=state, no_drying=True)
    assert state.saturation == pytest.approx(0.62132)


def test_a_flat_is_a_hollow_that_cannot_slide():
    model = plane_model(0, cohesion_kpa=0, initial_saturation=1, bedrock_conductivity_m_s=0)

    state = run(model, [5])

    assert model.water_m3(state)["hollow"] == pytest.approx(15)
    assert (model.evaluate(state).fs == 10).all()
    assert not model.strengthened.any()


@pytest.mark.parametrize("step_s", [7, 600, 36000])
@pytest.mark.parametrize(("given", "per_hour"), [(None, 10 ** (-2 * 1.2304 - 0.1858)), (0.02,) * 2])
def test_drying_is_exponential_whatever_the_step(step_s, given, per_hour):
    model, steps = plane_model(30, drying_per_hour=given), 36000 // max(step_s, 70)

    state = run(model, [0] * steps, step_s)

    assert state.saturation == pytest.approx(0.6 * np.exp(-per_hour * steps * step_s / 3600))


@pytest.mark.parametrize(("start", "end"), [(0.6, 0.4), (0.2, 0.2)])
def test_drying_stops_at_the_least_saturation_and_never_wets(start, end):
    model = plane_model(30, initial_saturation=start, drying_per_hour=1)

    assert run(model, [0], 7200).saturation == pytest.approx(end)


def test_only_soil_that_wets_by_less_than_the_limit_dries():
    model, limit_mm = plane_model(30), 1e-4 * POROSITY * 1000

    assert model.water_m3(run(model, [1.1 * limit_mm], 3600))["drying"] == 0
    assert model.water_m3(run(model, [0.9 * limit_mm], 3600))["drying"] > 0


def test_cohesion_is_raised_until_the_slope_stands_at_rest():
    soil = {"cohesion_kpa": 1, "root_cohesion_kpa": 0.5, "initial_saturation": 0.680970}
    steep, left, gentle = (
        plane_model(50, **soil),
        plane_model(50, min_rest_fs=0, **soil),
        plane_model(30, **soil),
    )

    assert steep.strengthened.all()
    assert steep.fs_initial == pytest.approx(1.1)
    assert left.fs_initial.max() < 0.8
    for model in (left, gentle):
        assert not model.strengthened.any()
        assert (model.cohesion_kpa == 1.5).all()


@pytest.mark.parametrize("conductivity_m_s", [1e-5, 1e-3, 1e-2])
def test_the_substep_follows_the_drainage_rate(conductivity_m_s):
    model = plane_model(35, conductivity_m_s=conductivity_m_s)
    rate = conductivity_m_s * np.sin(np.radians(35)) * 1.3625 / ((1 - 0.663075) * 10 * POROSITY)

    assert model.longest_substep_s == pytest.approx(min(600, 0.2 / rate), rel=1e-5)
    assert model.substeps(3600) == np.ceil(3600 / min(600, 0.2 / rate))


@numba.njit
def fast_functions(x, y):
    out = np.empty((3, x.size), np.float32)
    for first in range(0, x.size, LANES):
        at = first, x.size
        store(out[0], at, approximations.power(load(x, at), load(y, at)))
        store(out[1], at, approximations.normal_cdf(load(x, at)))
        store(out[2], at, approximations.drying_share(load(x, at)))
    return out


def test_the_fast_functions_match_the_librarys():
    single, random = np.float32, np.random.default_rng(0)
    base, exponent = single([10 ** random.uniform(-7, 0, 500), random.uniform(0.2, 20, 500)])
    z, decay = np.linspace(-8, 8, 641, dtype=single), np.geomspace(1e-12, 0.3, 50, dtype=single)

    assert fast_functions(base, exponent)[0] == pytest.approx(np.double(base) ** exponent, abs=3e-7)
    exact = ndtr(np.double(z))
    assert (abs(fast_functions(z, z)[1] - exact) < np.minimum(3e-7, 1e-3 * exact)).all()
    assert fast_functions(decay, decay)[2] == pytest.approx(-np.expm1(-decay), rel=1e-6, abs=0)
