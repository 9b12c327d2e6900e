"""The model's options, gaps and guards."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from tests.model.ground import (
    assert_ledger_closes,
    assert_same_bits,
    plane,
    plane_model,
    rough,
    run,
    terrain_of,
)
from warnsys.errors import InputError
from warnsys.model.parameters import Soil
from warnsys.model.slope import SlopeModel


@pytest.fixture(scope="module")
def model():
    return SlopeModel(terrain_of(rough(0, 100, 90), strips=2), Soil())


def test_no_drying_holds_the_chosen_cells_only(model):
    chosen = np.arange(model.terrain.n_cells) % 3 == 0

    some = run(model, [0] * 3, no_drying=chosen).saturation

    assert (some[chosen] == 0.6).all()
    np.testing.assert_array_equal(some[~chosen], run(model, [0] * 3).saturation[~chosen])
    assert some[~chosen].max() < 0.6
    assert (run(model, [0] * 3, no_drying=True).saturation == 0.6).all()


def test_frozen_cells_keep_their_water_and_still_feed_those_below():
    model = plane_model(30, initial_saturation=0.9)
    crest = model.terrain.pixels % 10 == 0

    frozen, free = run(model, [0] * 9, 7200, frozen=crest), run(model, [0] * 9, 7200)

    assert (frozen.saturation[crest] == 0.9).all()
    next_down = model.terrain.pixels % 10 == 1
    assert (frozen.saturation[next_down] > free.saturation[next_down] + 0.01).all()
    assert model.water_m3(frozen)["held"] < 0
    assert_ledger_closes(model, frozen)
    assert_same_bits(frozen, model.restore(frozen.to_arrays()))


@pytest.mark.parametrize("key", Soil().quantities())
def test_a_gap_in_any_soil_value_has_no_result_and_passes_its_water_on(key):
    terrain = terrain_of(plane(30))
    gap, value = terrain.pixels % 10 == 4, getattr(Soil, key)
    value = 0.7 if value is None else value
    whole = SlopeModel(terrain, Soil(**{key: value}))
    model = SlopeModel(terrain, Soil(**{key: np.where(gap, np.nan, value)}))

    state = run(model, [5])

    now = model.evaluate(state)
    for result in (now.fs, now.groundwater_ratio, model.fs_initial, model.cohesion_kpa):
        np.testing.assert_array_equal(np.isnan(result), gap)
    np.testing.assert_array_equal(model.computed, ~gap)
    extra = terrain.to_grid(state.saturation - run(whole, [5]).saturation)
    assert extra[:, 5] == pytest.approx(0.005 * 1.9 / 0.9, rel=1e-4)
    assert_ledger_closes(model, state)


def test_a_site_that_is_all_gap_has_no_result():
    model = plane_model(30, depth_m=np.zeros(30))

    state = run(model, [5])

    assert np.isnan(model.evaluate(state).fs).all()
    assert model.water_m3(state)["edge"] == pytest.approx(15)


def test_a_number_and_a_raster_of_it_agree(model):
    n = model.terrain.n_cells
    rasters = {k: np.full(n, v) for k, v in Soil().quantities().items() if v is not None}

    by_cell = run(SlopeModel(model.terrain, Soil(**rasters)), [np.full(n, 30.0), 30, 0], 3600)

    np.testing.assert_allclose(by_cell.saturation, run(model, [30, 30, 0], 3600).saturation)


@pytest.mark.parametrize("by_patch_mm", [[30.0], [0.0, 0.0], [20.0, 0.0, 55.0], range(100)])
def test_rain_by_patch_equals_the_same_rain_by_cell(model, by_patch_mm):
    by_patch_mm = np.array(by_patch_mm, float)
    random = np.random.default_rng(0)
    patches = random.integers(by_patch_mm.size, size=model.terrain.n_cells, dtype=np.int32)

    state = run(model, [by_patch_mm] * 5, 1800, patches=patches)

    assert_same_bits(state, run(model, [by_patch_mm[patches]] * 5, 1800))


def test_threads_can_step_their_own_states_with_one_model(model):
    storms = [[rain_mm] * 12 for rain_mm in range(0, 40, 5)]

    with ThreadPoolExecutor(4) as pool:
        states = list(pool.map(lambda storm: run(model, storm), storms))

    for storm, state in zip(storms, states, strict=True):
        assert_same_bits(state, run(model, storm))


@pytest.mark.parametrize("by_cell", [False, True])
@pytest.mark.parametrize("bad_mm", [np.nan, -0.1, np.inf, 1e12])
def test_impossible_rain_is_refused_and_changes_nothing(model, bad_mm, by_cell):
    state, rain_mm = model.initial_state(), np.ones(model.terrain.n_cells)
    rain_mm[-1] = bad_mm

    with pytest.raises(ValueError, match="rain must be finite"):
        model.step(state, rain_mm if by_cell else bad_mm, 600)

    assert_same_bits(state, model.initial_state())


def test_sizes_that_would_mislead_the_kernels_are_refused(model):
    state, three = model.initial_state(), np.ones(3, bool)
    for call in (
        lambda: model.step(state, np.ones(3), 600),
        lambda: model.step(state, 1, 600, no_drying=three),
        lambda: model.step(state, 1, 600, frozen=three),
        lambda: model.step(plane_model(30).initial_state(), 1, 600),
        lambda: model.evaluate(plane_model(30).initial_state()),
        lambda: SlopeModel(model.terrain, Soil(depth_m=np.ones(3))),
    ):
        with pytest.raises(ValueError, match="shape"):
            call()


def test_a_state_from_other_terrain_of_the_same_size_is_refused(model):
    heights_m = np.where(np.isnan(rough(0, 100, 90)), np.nan, 0)
    state = run(SlopeModel(terrain_of(heights_m), Soil()), [1])

    with pytest.raises(ValueError, match="another"):
        model.step(state, 1, 600)


@pytest.mark.parametrize("step_s", [0, -600, np.nan, np.inf])
def test_a_step_needs_a_length(model, step_s):
    with pytest.raises(ValueError, match="positive length"):
        model.step(model.initial_state(), 1, step_s)


@pytest.mark.parametrize(
    ("name", "value"), [("saturation", np.nan), ("saturation", 1.5), ("ledger_m", np.inf)]
)
def test_a_damaged_state_is_not_restored(model, name, value):
    arrays = model.initial_state().to_arrays()
    arrays[name][0] = value

    with pytest.raises(ValueError, match="saved state"):
        model.restore(arrays)
    with pytest.raises(ValueError, match="saved state"):
        model.restore({name: arrays[name][1:]})


def test_soil_that_would_never_finish_a_step_is_refused():
    with pytest.raises(InputError, match="drains so fast"):
        plane_model(40, conductivity_m_s=0.1, water_table_saturation=0.99, void_ratio=0.05)
