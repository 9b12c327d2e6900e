"""The drainage network on random rough terrain."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import triu
from scipy.sparse.csgraph import breadth_first_order, connected_components

from tests.model.ground import plane, rough, terrain_of
from warnsys.errors import InputError
from warnsys.terrain.grid import Grid
from warnsys.terrain.gullies import Kind
from warnsys.terrain.network import build_terrain
from warnsys.terrain.routing import MOST_APART, blocks_needed

seeds = st.integers(0, 10**6)
roundings_m = st.sampled_from([1e-9, 1, 10])


def by_pixel(terrain):
    return terrain.to_grid(terrain.contributing_area_m2())


@given(seeds, roundings_m, st.integers(1, 40), st.integers(1, 40), st.integers(1, 5))
def test_there_is_no_loop_and_cells_come_after_their_donors(seed, step_m, rows, columns, strips):
    heights_m = np.round(rough(seed, rows, columns) / step_m) * step_m

    terrain = terrain_of(heights_m, (7.0, 11.0), 5000, strips)

    graph, n = terrain.downstream(), terrain.n_cells
    assert sorted(terrain.pixels) == np.flatnonzero(np.isfinite(heights_m)).tolist()
    assert connected_components(graph, connection="strong")[0] == graph.shape[0]
    for between_cells in (graph[:n, :n], (graph @ graph)[:n, :n]):
        assert triu(between_cells, 1).nnz == between_cells.nnz
    passed_on = graph.sum(axis=1)
    assert passed_on.max() < 1 + 1e-6
    np.testing.assert_allclose(passed_on[n:], terrain.gullies.kind == Kind.GULLY, atol=1e-6)


@given(seeds, roundings_m, st.integers(2, 9))
def test_strips_change_only_the_order(seed, step_m, strips):
    heights_m = np.round(rough(seed) / step_m) * step_m

    split, whole = (terrain_of(heights_m, strips=count) for count in (strips, 1))

    np.testing.assert_allclose(by_pixel(split), by_pixel(whole), rtol=1e-6)


@given(seeds, st.integers(2, 6))
def test_a_block_takes_water_only_from_those_that_it_waits_for(seed, strips):
    terrain = terrain_of(rough(seed, 40), strips=strips)
    sizes = np.diff(terrain.routing.blocks, axis=0)
    block = np.concatenate([np.repeat(np.arange(2 * strips), sizes[:, axis]) for axis in (0, 2)])

    source, target = terrain.downstream().nonzero()

    needed = np.array([blocks_needed(one, 2 * strips) for one in range(2 * strips)])
    assert ((block[source] == block[target]) | (block[source] < needed[block[target]])).all()
    assert not needed[:strips].any()


@given(seeds, roundings_m)
def test_the_cells_that_are_swept_together_are_all_that_can_be(seed, step_m):
    routing = terrain_of(np.round(rough(seed, 12, 15) / step_m) * step_m).routing

    for first, apart in enumerate(routing.apart.tolist()):
        donors = routing.donors[:, first : first + MOST_APART]
        waits = ((donors >= first) & (donors < first + np.arange(donors.shape[1]))).any(axis=0)
        assert apart == (waits.argmax() if waits.any() else MOST_APART)


def test_streams_are_found_before_any_is_cut():
    uncut, cut = (terrain_of(rough(1, 60, 60), stream_area_m2=area_m2) for area_m2 in (1e9, 3000))

    np.testing.assert_allclose(np.sort(cut.gullies.area_m2), np.sort(uncut.gullies.area_m2))
    np.testing.assert_array_equal(cut.gullies.kind == Kind.STREAM, cut.gullies.area_m2 > 3000)
    assert np.nansum(by_pixel(cut)) < np.nansum(by_pixel(uncut))


def test_contributing_area_grows_down_a_plane():
    np.testing.assert_allclose(by_pixel(terrain_of(plane(20))), [np.arange(100, 1001, 100)] * 3)


def test_upslope_is_all_that_can_reach_a_cell():
    terrain = terrain_of(rough(2))
    cell = terrain.contributing_area_m2().argmax()
    reached = breadth_first_order(terrain.downstream().T, cell, return_predecessors=False)

    upslope = terrain.upslope_of(np.arange(terrain.n_cells) == cell)

    assert np.flatnonzero(upslope).tolist() == sorted(reached[reached < terrain.n_cells])
    assert 20 < upslope.sum() < terrain.n_cells


def test_rasters_go_to_cells_and_back():
    heights_m = rough(3).astype(np.float32)
    terrain = terrain_of(heights_m)

    np.testing.assert_array_equal(terrain.to_grid(terrain.from_grid(heights_m)), heights_m)
    with pytest.raises(ValueError, match="shape"):
        terrain.from_grid(heights_m.T)


def test_a_dem_without_heights_or_past_the_limit_is_refused():
    with pytest.raises(InputError, match="only nodata"):
        terrain_of(np.full((3, 3), np.nan))
    with pytest.raises(InputError, match="900,000,000 pixels"):
        build_terrain(np.broadcast_to(0.0, (30_000,) * 2), Grid(30_000, 30_000, 0, 0, 1, 1), 1)
