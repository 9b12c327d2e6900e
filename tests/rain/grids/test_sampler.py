import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from affine import Affine
from hypothesis import given
from hypothesis import strategies as st

from warnsys.rain.grids import Frame, RainGrids
from warnsys.rain.grids.meshes import EvenMesh
from warnsys.rain.grids.sampler import KEPT_FRAMES


def frame(mm, start_s, end_s, issued_s=None, west=0):
    mesh = EvenMesh((1, 1), None, Affine.translation(west, 0))
    return Frame(Path(), mesh, lambda rows, _: np.full(rows.size, mm), start_s, end_s, issued_s)


def rain(frames, *edges_s):
    sampler = RainGrids(frames).at([(0.5, 0.5)], None)
    return [mm[0] for mm in map(sampler.mm, edges_s, edges_s[1:])]


@given(st.lists(st.floats(0, 20), min_size=6, max_size=40), st.sampled_from([1, 3]), st.randoms())
def test_overlapping_totals_keep_each_whole_hour(true_mm, every, random):
    starts = range(0, len(true_mm) - 5, every)
    frames = [frame(sum(true_mm[at : at + 6]), at, at + 6) for at in starts]
    random.shuffle(frames)
    steps_mm = rain(frames, *range(starts[-1] + 7))
    assert min(steps_mm) >= 0
    for at in range(0, starts[-1] + 1, 6):
        assert sum(steps_mm[at : at + 6]) == pytest.approx(sum(true_mm[at : at + 6]))


@given(st.lists(st.tuples(st.integers(0, 30), st.integers(1, 12), st.none() | st.integers(-3, 0))))
def test_steady_rain_is_steady_however_frames_overlap(spans):
    frames = [frame(2.0 * length, at, at + length, issued) for at, length, issued in spans]
    covered = [any(f.start_s <= at < f.end_s for f in frames) for at in range(42)]
    np.testing.assert_allclose(rain(frames, *range(43)), np.where(covered, 2, np.nan))


def test_a_burst_in_the_newest_total_counts_in_full():
    assert rain([frame(0, 0, 60), frame(50, 10, 70)], 60, 70) == [50]


def test_a_missing_total_is_bridged_by_its_neighbours():
    frames = [frame(6, at, at + 60) for at in (0, 30, 90, 120)]
    assert rain(frames, 0, 60, 120, 180) == [6, 6, 6]


def test_observations_then_newer_runs_win():
    frames = [frame(1, 0, 10), frame(40, 0, 20, issued_s=0), frame(90, 0, 30, issued_s=-10)]
    assert rain(frames, 0, 10, 20, 30) == [1, 20, 30]


def test_tiles_join_and_a_repeat_is_not_added():
    frames = [frame(1, 0, 10), frame(2, 0, 10, west=1), frame(3, 0, 10)]
    mm = RainGrids(frames).at([(0.5, 0.5), (1.5, 0.5), (2.5, 0.5)], None).mm(0, 10)
    np.testing.assert_array_equal(mm, [3, 2, np.nan])


def test_a_period_that_is_partly_missing_is_missing():
    assert np.isnan(rain([frame(1, 0, 10)], 5, 11)).all()


def test_memory_does_not_grow_with_the_record():
    sampler = RainGrids([frame(1, at, at + 1) for at in range(300)]).at(np.zeros((10_000, 2)), None)
    tracemalloc.start()
    assert sampler.mm(0, 300)[0] == 300
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (KEPT_FRAMES + 16) * 80_000
