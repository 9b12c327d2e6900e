"""The members against the reference model and closed forms."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.sites import storm
from warnsys.hazard.index import resting_water_mm
from warnsys.hazard.members import (
    HILLSIDE_LENGTHS_M,
    HILLSIDE_SLOPE_DEG,
    MEMORY_HALF_LIVES_H,
    SOIL,
    SOILS,
    Pace,
    build_members,
    run_members,
)
from warnsys.model.parameters import Soil
from warnsys.model.reference import ReferenceModel
from warnsys.model.slope import SlopeModel
from warnsys.terrain.grid import Grid
from warnsys.terrain.network import build_terrain

CENTRAL = SOILS.index((1, 1, 1, 1)) * len(HILLSIDE_LENGTHS_M)


def plane(cell_m):
    grid = Grid(3, 3, 0.0, 0.0, cell_m, cell_m)
    heights_m = np.tile(500 - grid.x_m * math.tan(math.radians(HILLSIDE_SLOPE_DEG)), (3, 1))
    return build_terrain(heights_m, grid, 1e9)


MEMBERS = build_members(SlopeModel(plane(10), Soil()))


def run(rain_mm, saturation=0.6, step_s=600):
    water_mm = resting_water_mm(MEMBERS, saturation * MEMBERS.pores_mm)
    return run_members(MEMBERS, Pace.of(MEMBERS, step_s), water_mm, np.array(rain_mm, float))


@pytest.mark.parametrize("hillside", range(len(HILLSIDE_LENGTHS_M)))
def test_the_central_soil_is_the_patents_balance_on_a_crest_cell_as_long_as_its_hillside(hillside):
    terrain, rain_mm = plane(HILLSIDE_LENGTHS_M[hillside]), storm(1, 30, 100, peak_mm=7)
    reference, crest = ReferenceModel(terrain, Soil()), np.argmin(terrain.pixels)
    rain_mm, expected = [0.0] * 20 + rain_mm, []
    for mm in rain_mm:
        reference.step(mm, 600)
        expected.append(reference.saturation[crest])
    member = CENTRAL + hillside
    assert min(expected) < 0.6 and 0.8 < max(expected) < 1
    np.testing.assert_allclose(run(rain_mm)[:, member] / MEMBERS.pores_mm[member], expected, 1e-5)


def test_a_memory_in_steady_rain_holds_the_rate_times_its_mean_life():
    held_mm = run([2.0] * 2000, step_s=3600)[-1, -len(MEMORY_HALF_LIVES_H) :]
    np.testing.assert_allclose(held_mm, 2 * np.array(MEMORY_HALF_LIVES_H) / math.log(2), 1e-3)


def test_every_member_goes_on_rising_when_its_soil_is_full():
    peaks_mm = [run([total / 144] * 144).max(axis=0) for total in (2000, 4800, 9600)]
    assert peaks_mm[0][CENTRAL] > MEMBERS.pores_mm[CENTRAL]
    assert (np.diff(peaks_mm, axis=0) > 10).all()


def test_no_soil_dries_in_a_gap():
    hillsides = slice(-len(MEMORY_HALF_LIVES_H))
    start_mm = 0.6 * MEMBERS.pores_mm[hillsides]
    np.testing.assert_array_equal(run([np.nan] * 200)[-1, hillsides], start_mm)
    assert (run([0.0] * 200)[-1, hillsides] < start_mm).all()


@given(st.lists(st.floats(0, 80), min_size=1, max_size=40), st.floats(0, 1))
def test_no_member_gains_more_than_the_rain_or_overfills_its_soil(rain_mm, saturation):
    water_mm = resting_water_mm(MEMBERS, saturation * MEMBERS.pores_mm)
    before_mm = water_mm.sum(axis=0)
    after_mm = run_members(MEMBERS, Pace.of(MEMBERS, 600), water_mm, np.array(rain_mm))
    gains_mm = np.diff(after_mm, axis=0, prepend=[before_mm])
    assert (gains_mm <= np.array(rain_mm)[:, np.newaxis] + 1e-9).all()
    assert (water_mm >= 0).all() and (water_mm[SOIL] <= MEMBERS.pores_mm + 1e-9).all()


def test_the_length_of_the_step_hardly_matters():
    rain_mm = np.array(storm(2, 12, 12, peak_mm=30))
    hourly, by_minute = run(rain_mm, step_s=3600), run(np.repeat(rain_mm / 60, 60), step_s=60)
    np.testing.assert_allclose(by_minute[59::60], hourly, rtol=0.03)
