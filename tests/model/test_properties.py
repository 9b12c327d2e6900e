"""What must hold on any terrain and for any soil."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.model.ground import (
    STORM_MM,
    assert_ledger_closes,
    assert_same_bits,
    hills,
    rough,
    run,
    terrain_of,
    varied_soil,
)
from warnsys.errors import InputError
from warnsys.model.parameters import Soil
from warnsys.model.slope import SlopeModel
from warnsys.site.schema.ground import SOIL_RANGES

seeds = st.integers(0, 10**6)
cells_m = st.sampled_from([(10.0, 10.0), (5.0, 12.0), (30.0, 8.0)])


@given(seeds, cells_m, st.sampled_from([2000, 1e9]), st.integers(1, 30), st.integers(1, 4))
def test_water_is_conserved_and_stays_within_the_pores(seed, cell_m, stream_m2, rows, strips):
    terrain = terrain_of(rough(seed, rows), cell_m, stream_m2, strips)
    model = SlopeModel(terrain, varied_soil(seed, terrain.n_cells), threads=1)
    state = model.initial_state()
    for rain_mm in STORM_MM:
        model.step(state, rain_mm, 3600)

        assert 0 <= state.saturation.min() <= state.saturation.max() <= 1
        assert_ledger_closes(model, state)
    area_m2 = terrain.n_cells * terrain.grid.cell_area_m2
    assert model.water_m3(state)["rain"] == pytest.approx(sum(STORM_MM) / 1000 * area_m2)


@given(seeds, cells_m, st.sampled_from([np.fliplr, np.flipud, np.transpose]))
def test_a_mirrored_dem_gives_the_mirrored_result(seed, cell_m, mirror):
    def wetness(heights_m, cell_m):
        model = SlopeModel(terrain_of(heights_m, cell_m, 9000), Soil(conductivity_m_s=2e-5))
        return model.terrain.to_grid(run(model, STORM_MM, 3600, no_drying=True).saturation)

    heights_m = rough(seed, flats=False)
    mirrored = wetness(mirror(heights_m), cell_m[::-1] if mirror is np.transpose else cell_m)

    np.testing.assert_allclose(mirrored, mirror(wetness(heights_m, cell_m)), atol=1e-5)


@pytest.mark.parametrize("cut", range(1, len(STORM_MM)))
def test_two_warm_started_halves_equal_one_run(cut):
    terrain = terrain_of(rough(cut, 100, 90), strips=2)
    model = SlopeModel(terrain, varied_soil(cut, terrain.n_cells))
    half = run(model, STORM_MM[:cut])

    for start in (half.copy(), model.restore(half.to_arrays())):
        assert_same_bits(run(model, STORM_MM[cut:], state=start), run(model, STORM_MM))


@pytest.mark.parametrize("threads", [2, 3, 8])
def test_the_number_of_threads_changes_no_bit(threads):
    terrain = terrain_of(rough(5, 160, 90), stream_area_m2=30_000, strips=8)
    one, many = (SlopeModel(terrain, Soil(), threads=count) for count in (1, threads))

    alone, shared = run(one, STORM_MM, 3600), run(many, STORM_MM, 3600)

    assert many.threads == threads
    assert_same_bits(alone, shared)
    np.testing.assert_array_equal(one.evaluate(alone).fs, many.evaluate(shared).fs)


def test_cells_without_rain_dry_alike_whether_or_not_it_rains_elsewhere():
    model = SlopeModel(terrain_of(rough(3, 70, 70)), Soil())
    one_cell_mm = np.zeros(model.terrain.n_cells)
    one_cell_mm[-1] = 1

    dry, elsewhere = run(model, [0] * 5), run(model, [one_cell_mm] * 5)

    np.testing.assert_array_equal(dry.saturation[:-1], elsewhere.saturation[:-1])


@pytest.mark.parametrize(
    "soil",
    [
        {"conductivity_m_s": 1e-3},
        {"conductivity_m_s": 3e-6, "depth_m": 0.3},
        {"conductivity_m_s": 1e-3, "water_table_exponent": 0.2},
        {"conductivity_m_s": 1e-3, "water_table_exponent": 8},
    ],
    ids=str,
)
def test_the_chosen_substep_is_within_one_per_cent_of_the_converged_result(soil):
    model = SlopeModel(terrain_of(hills(2, 25, 25), stream_area_m2=9000), Soil(**soil))

    def fs_min(pieces):
        state, least = model.initial_state(), model.fs_initial
        for rain_mm in STORM_MM:
            run(model, [rain_mm / pieces] * pieces, 3600 / pieces, state)
            least = np.minimum(least, model.evaluate(state).fs)
        return least

    assert np.quantile(abs(fs_min(1) / fs_min(600) - 1), 0.99) < 0.01


def test_soil_at_the_ends_of_its_allowed_ranges():
    terrain, random = terrain_of(rough(4, 12, 12)), np.random.default_rng(0)
    ranges = {key: ends for key, ends in SOIL_RANGES.items() if hasattr(Soil, key)}
    refused = 0
    for _ in range(150):
        values = {key: random.choice([*ends, getattr(Soil, key)]) for key, ends in ranges.items()}
        try:
            model = SlopeModel(terrain, Soil(**values))
        except InputError:
            refused += 1
            continue
        state = run(model, [0, 500, 1e-9, 0], min(600, 10 * model.longest_substep_s))
        now = model.evaluate(state)

        assert 0 <= state.saturation.min() <= state.saturation.max() <= 1, values
        assert 0 <= now.fs.min() <= now.fs.max() <= 10, values
        assert 0 <= now.groundwater_ratio.min() <= now.groundwater_ratio.max() <= 1, values
        assert_ledger_closes(model, state, 1e-4)
    assert refused < 30
