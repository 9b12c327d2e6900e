import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from warnsys.terrain.grid import Grid
from warnsys.terrain.runout import SLACK_M, Runout, trace_paths

GRID = Grid(81, 101, -505, 405, 10, 10)
X_M, Y_M = np.meshgrid(GRID.x_m, GRID.y_m)
CENTRE = (X_M == 0) & (Y_M == 0)


def tan(degrees):
    return math.tan(math.radians(degrees))


def sources(heights_m, place, angle_deg, grid=GRID):
    runout = Runout(trace_paths(heights_m, grid), grid, angle_deg)
    found = np.zeros(grid.shape, bool)
    found.flat[runout.sources_of(np.flatnonzero(place))] = True
    return found


@pytest.mark.parametrize("aspect_deg", [0, 10, 22.5, 45, 100, 217])
@pytest.mark.parametrize("cell_y_m", [10, 17])
def test_a_plane_reaches_a_contour_if_it_is_as_steep_as_the_angle(aspect_deg, cell_y_m):
    grid = Grid(81, 101, -505, 40.5 * cell_y_m, 10, cell_y_m)
    x_m, y_m = np.meshgrid(grid.x_m, grid.y_m)
    up_m = x_m * math.sin(math.radians(aspect_deg)) + y_m * math.cos(math.radians(aspect_deg))
    band, middle = np.abs(up_m) < 12, np.hypot(x_m, y_m) < 250
    reaching = sources(up_m * tan(25), band, 24.9, grid)
    assert np.array_equal(reaching[middle], (up_m > -12)[middle])
    assert np.array_equal(sources(up_m * tan(25), band, 25.1, grid)[middle], band[middle])


@pytest.mark.parametrize("aspect_deg", [0, 17, 45, 130, 250])
def test_a_point_is_reached_from_its_fall_line_and_at_most_45_degrees_beside_it(aspect_deg):
    east, north = math.sin(math.radians(aspect_deg)), math.cos(math.radians(aspect_deg))
    up_m, aside_m = X_M * east + Y_M * north, np.abs(X_M * north - Y_M * east)
    found = sources(up_m * tan(30), CENTRE, 20)
    assert found[(up_m > 20) & (aside_m < 4)].all()
    assert not found[aside_m > up_m + 1e-6].any()


@pytest.mark.parametrize("flat_m", [50, 120, 200])
def test_only_the_top_of_a_slope_can_cross_the_flat_at_its_foot(flat_m):
    heights_m = np.maximum(Y_M, 0) * tan(35) + 1e-4 * Y_M
    line = np.equal(Y_M, -flat_m)
    # y·tan 35° ≥ (y + flat)·tan 20°
    from_m = flat_m * tan(20) / (tan(35) - tan(20))
    assert np.array_equal(sources(heights_m, line, 20), line | (from_m <= Y_M))


def valley(side, bed):
    """Heights of a V valley that runs south, and its fall and length of path to (0, -300)."""
    heights_m = side * np.abs(X_M) + bed * (Y_M + 300)
    joins_m = Y_M + 300 - np.abs(X_M) * bed / side
    length_m = np.abs(X_M) * math.hypot(side, bed) / side + joins_m
    return heights_m, np.where(joins_m >= 0, length_m, np.inf)


MOUTH = (X_M == 0) & (Y_M == -300)


def test_a_v_valley_matches_its_closed_form():
    heights_m, length_m = valley(0.3, 0.3)
    expected = heights_m + SLACK_M >= tan(20) * length_m
    assert 500 < expected.sum() < np.isfinite(length_m).sum() - 500
    assert np.array_equal(sources(heights_m, MOUTH, 20), expected)


def test_debris_follows_a_gentle_stream_bed_that_could_not_start_it():
    heights_m, length_m = valley(0.7, 0.15)
    found = sources(heights_m, MOUTH, 20)
    assert found[heights_m >= tan(20) * length_m].all()
    assert np.array_equal(found[X_M == 0], MOUTH[X_M == 0])
    assert not found[heights_m < 0.9 * tan(20) * np.hypot(X_M, Y_M + 300)].any()


def test_pits_and_flats_in_a_stream_bed_stop_nothing():
    heights_m, _ = valley(0.7, 0.15)
    smooth = sources(heights_m, MOUTH, 20)
    heights_m[(X_M == 0) & np.isin(Y_M, [-250, -180])] -= 5
    heights_m[(X_M == 0) & (Y_M > -240) & (Y_M < -200)] = 12
    assert sources(heights_m, MOUTH, 20)[smooth].mean() > 0.97


def test_a_place_in_a_closed_hollow_is_reached_from_all_sides():
    assert sources(np.hypot(X_M, Y_M) * tan(30), CENTRE, 20).all()


def test_debris_crosses_neither_a_ridge_nor_nodata():
    line = Y_M == -200
    ridge_m = -np.abs(Y_M - 105) * tan(30)
    assert np.array_equal(sources(ridge_m, line, 10), (Y_M >= -200) & (Y_M <= 100))
    holed_m = np.where(Y_M == 0, np.nan, Y_M * tan(30))
    assert np.array_equal(sources(holed_m, line, 10), (Y_M >= -200) & (Y_M < 0))


@given(st.integers(0, 10_000))
def test_on_rough_ground_reach_adds_up_and_grows_as_the_angle_falls(seed):
    random = np.random.default_rng(seed)
    grid = Grid(20, 25, 0, 0, 10, 7)
    heights_m = np.round(4 * np.arange(25) + 5 * random.standard_normal(grid.shape)) - 40
    heights_m[random.random(grid.shape) < 0.03] = np.nan
    one, two = (random.random((2, *grid.shape)) < 0.02) & ~np.isnan(heights_m)
    runout = Runout(trace_paths(heights_m, grid), grid, 20)
    first, second, both = (set(runout.sources_of(np.flatnonzero(p))) for p in (one, two, one | two))
    assert set(np.flatnonzero(one | two)) <= both == first | second
    assert both <= set(np.flatnonzero(sources(heights_m, one | two, 10, grid)))
    assert not np.isnan(heights_m.flat[list(both)]).any()
