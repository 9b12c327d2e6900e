import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from warnsys.rain.indices import CriticalLine, IntensityDurationLine, window_s

CAINE = IntensityDurationLine("caine", 14.82, -0.39, 3600, 500 * 3600)


def ratio_of_block(line, mm, hours):
    """The ratio at the end of an even rain."""
    totals = {name: np.array([mm * min(1, window_s(name) / 3600 / hours)]) for name in line.needs}
    return line.ratio(totals)[0]


@pytest.mark.parametrize(("hours", "mm"), [(1, 14.8), (6, 44), (24, 103), (72, 201)])
def test_caines_published_totals_lie_on_his_line(hours, mm):
    assert ratio_of_block(CAINE, mm, hours) == pytest.approx(1, abs=0.006)


def test_a_storm_of_any_length_on_the_line_is_underrated_by_under_7_percent():
    ratios = [ratio_of_block(CAINE, 14.82 * h**0.61, h) for h in np.geomspace(1, 500, 300)]
    assert min(ratios) > 0.93
    assert max(ratios) == pytest.approx(1)


def test_the_line_is_tried_within_its_range_alone():
    spans_s = [window_s(name) for name in IntensityDurationLine("x", 9, -0.5, 5000, 9001).needs]
    assert (min(spans_s), max(spans_s)) == (5000, 9001)


def ratio(points_mm, index_mm, hourly_mm):
    values = {"index": np.array([index_mm], float), "rain_1h_mm": np.array([hourly_mm], float)}
    return CriticalLine("line", "index", points_mm).ratio(values)[0]


@given(st.floats(0, 500), st.floats(0, 150))
def test_straight_and_square_critical_lines_have_closed_forms(x, y):
    assert ratio(((0, 60), (100, 30), (200, 0)), x, y) == pytest.approx(x / 200 + y / 60)
    assert ratio(((50, 60), (200, 60), (200, 9)), x, y) == pytest.approx(max(x / 200, y / 60))


@pytest.mark.parametrize(("x", "y"), [(0, 70), (100, 70), (110, 50), (160, 25), (200, 5), (200, 0)])
def test_a_bent_line_is_one_all_along_and_scales_from_the_origin(x, y):
    bent = ((100, 70), (120, 30), (200, 20))
    assert [ratio(bent, k * x, k * y) for k in (0, 0.5, 1, 2)] == pytest.approx([0, 0.5, 1, 2])
