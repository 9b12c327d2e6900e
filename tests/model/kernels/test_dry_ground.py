"""Ground that a pass takes as dry has the same bits as if it had gone through the whole balance."""

import numpy as np
import pytest

from tests.model.ground import assert_same_bits, rough, run, terrain_of
from warnsys.alerts.metrics import SLOPE_METRICS, SlopeMetrics
from warnsys.alerts.zones import Zone
from warnsys.model.parameters import Soil
from warnsys.model.slope import SlopeModel

# Positive, so that no chunk counts as dry, but nothing once it is in metres.
TRACE_MM = np.float32(1e-44)


@pytest.fixture(scope="module")
def terrain():
    return terrain_of(rough(7, 400, 100), stream_area_m2=200_000, strips=4)


def storm_in_a_band(terrain, random):
    """Rain by row: a cloudburst whose runoff reaches dry ground, a long dry spell, and another."""
    rain_mm = np.zeros((24, terrain.grid.rows), np.float32)
    for first_step in (0, 16):
        first_row = random.integers(terrain.grid.rows - 30)
        rain_mm[first_step : first_step + 2, first_row : first_row + 30] = 150
    return rain_mm


@pytest.mark.parametrize(("seed", "threads"), [(0, 1), (1, 3), (2, 1)])
def test_skipping_dry_chunks_changes_no_bit(terrain, seed, threads):
    random, row = np.random.default_rng(seed), terrain.pixels // terrain.grid.columns
    soil = Soil(conductivity_m_s=3e-5, bedrock_conductivity_m_s=1e-5, drying_per_hour=0.01)
    model = SlopeModel(terrain, soil, threads=threads)
    skipping, whole, wet_shares = model.initial_state(), model.initial_state(), []
    chunks = ~run(model, [0]).workspace.wet  # some numbers have none
    for rain_mm in storm_in_a_band(terrain, random):
        if seed:
            model.step(skipping, rain_mm, 1800, patches=row)
        else:
            model.step(skipping, rain_mm[row], 1800)
        model.step(whole, (rain_mm + TRACE_MM)[row], 1800)
        wet_shares.append(skipping.workspace.wet[chunks].mean())

        assert_same_bits(skipping, whole)
    assert 0 < wet_shares[0] < 0.7
    assert min(wet_shares) == 0


def test_rain_is_not_missed_when_a_state_is_given_other_patches(terrain):
    model, north = SlopeModel(terrain, Soil()), (terrain.pixels < 5000).astype(np.int32)
    by_patch, by_cell, rain_mm = model.initial_state(), model.initial_state(), np.array([0.0, 1.0])
    for patches in (north, 1 - north):
        model.step(by_patch, rain_mm, 600, patches=patches)
        model.step(by_cell, rain_mm[patches], 600)

    assert_same_bits(by_patch, by_cell)


@pytest.mark.parametrize(
    "soil",
    [
        {},
        {"cohesion_kpa": 0.0, "rest_rule": "scale"},
        {"cohesion_kpa": 1.0, "min_rest_fs": 0.0},
        {"drying_per_hour": 1e-7},
    ],
    ids=str,
)
def test_a_survey_of_dry_ground_has_the_bits_of_evaluating_every_cell(terrain, soil):
    random, row = np.random.default_rng(3), terrain.pixels // terrain.grid.columns
    depth_m = np.where(random.random(terrain.n_cells) < 0.02, np.nan, 1.0)
    model = SlopeModel(terrain, Soil(depth_m=depth_m, bedrock_conductivity_m_s=1e-5, **soil))
    few = np.flatnonzero(random.random(terrain.n_cells) < 0.03).astype(np.int32)
    everywhere = Zone("all", "", {}, slice(None), None)
    metrics = SlopeMetrics(model, [Zone("few", "", {}, few, None)], min_connected_area_m2=300)
    beside_all = SlopeMetrics(model, [*metrics._zones, everywhere], min_connected_area_m2=300)
    state, extremes = model.initial_state(), metrics.new_extremes()
    out, plain = np.empty((len(SLOPE_METRICS), 1)), np.empty((len(SLOPE_METRICS), 2))
    fs = [model.fs_initial]
    for rain_mm in (np.full(terrain.grid.rows, 20.0), *storm_in_a_band(terrain, random)):
        with metrics.surveying(out, extremes=extremes) as survey:
            model.step(state, rain_mm, 1800, patches=row, survey=survey)
        beside_all.measure(state, plain)
        fs.append(model.evaluate(state).fs)

        np.testing.assert_array_equal(out, plain[:, :1])
    np.testing.assert_array_equal(extremes.fs_min, np.min(fs, axis=0))
    np.testing.assert_array_equal(extremes.first_failure_step, np.argmax(np.less(fs, 1), axis=0))
    assert extremes.first_failure_step.any()
    assert soil or state.workspace.resting.any()
