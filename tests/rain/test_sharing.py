import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from warnsys.rain.steps import Intervals, share_out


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
    edges_s, mm = share_out(start_s, start_s + span_s, 25, neighbour(amounts), step_s)
    assert (edges_s[0], edges_s[-1]) == (start_s, start_s + span_s)
    assert mm.min() >= 0
    assert mm.sum() == pytest.approx(25)
