import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from warnsys.rain.steps import GaugeRain, Intervals, cut_into_steps, share_out

START_S = 1.8e9


def cut(rows, n_steps, step_s=600, n_gauges=2):
    """Rows of gauge, start, end, amount and doubt, with times from the first step's start."""
    gauge, start_s, end_s, mm, suspect = np.array(rows, float).T
    intervals = Intervals(gauge.astype(int), START_S + start_s, START_S + end_s, mm, suspect > 0)
    return cut_into_steps(intervals, n_gauges, START_S, step_s, n_steps)


def test_an_amount_is_shared_by_overlap_and_the_rest_is_missing():
    table = cut([(1, 300, 1500, 12, True)], 4)
    assert table.mm.T.tolist() == [[0, 0, 0, 0], [3, 6, 3, 0]]
    assert table.coverage.T.tolist() == [[0, 0, 0, 0], [0.5, 1, 0.5, 0]]
    assert [table[step].suspect[1] for step in range(len(table))] == [True, True, True, False]


def test_rain_outside_the_steps_is_left_out():
    rows = [(0, -600, 1800, 8, False), (1, -900, 0, 5, False), (1, 1200, 1800, 5, False)]
    assert cut(rows, 2).mm.tolist() == [[2, 0], [2, 0]]


def test_an_instant_belongs_to_the_step_that_it_ends():
    assert cut([(0, 600, 600, 0.5, False)], 2).mm[:, 0].tolist() == [0.5, 0]


def test_nan_is_missing_and_zero_is_dry():
    assert cut([(0, 0, 600, np.nan, False), (1, 0, 600, 0, False)], 1).coverage.tolist() == [[0, 1]]
    rain = GaugeRain.measured(np.array([np.nan, 0, 2]))
    assert (rain.mm.tolist(), rain.coverage.tolist()) == ([0, 0, 2], [0, 1, 1])


@given(
    st.lists(st.tuples(st.floats(0.01, 5000), st.floats(0, 100)), min_size=1, max_size=30),
    st.sampled_from([7, 600, 86400]),
)
def test_cutting_conserves_rain_and_time(amounts, step_s):
    spans_s, mm = np.array(amounts).T
    edges_s = np.append(0, np.cumsum(spans_s))
    rows = [(0, edges_s[i], edges_s[i + 1], mm[i], False) for i in range(mm.size)]
    table = cut(rows, int(edges_s[-1] // step_s) + 1, step_s)
    assert table.mm.sum() == pytest.approx(mm.sum())
    assert table.coverage[:-1, 0] == pytest.approx(1)


def neighbour(amounts):
    starts_s, none = 600.0 * np.arange(len(amounts)), np.zeros(len(amounts), np.int64)
    return Intervals(none, starts_s, starts_s + 600, np.array(amounts, np.float64), none > 0)


def test_a_total_falls_when_the_neighbours_rain_did():
    assert share_out(0, 2400, 12, neighbour([0, 2, 6, 0]), 600)[1] == pytest.approx([0, 3, 9, 0])


def test_what_the_neighbour_cannot_explain_falls_evenly():
    assert share_out(0, 2400, 42, neighbour([0, 1, 0, 0]), 600)[1] == pytest.approx(
        [10, 12, 10, 10]
    )
    assert share_out(0, 2400, 8, neighbour([]), 600)[1] == pytest.approx([2] * 4)


@given(
    st.lists(st.sampled_from([0, 0, 0.5, 7, np.nan]), max_size=30),
    st.integers(0, 5000),
    st.integers(1, 20_000),
    st.sampled_from([1, 600, 3600]),
)
def test_the_total_is_kept(amounts, start_s, span_s, step_s):
    edges_s, mm, _ = share_out(start_s, start_s + span_s, 25, neighbour(amounts), step_s)
    assert (edges_s[0], edges_s[-1]) == (start_s, start_s + span_s)
    assert mm.min() >= 0
    assert mm.sum() == pytest.approx(25)
