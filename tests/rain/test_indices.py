import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from warnsys.rain.indices import (
    CONTINUOUS,
    SOIL_WATER_INDEX,
    CriticalLine,
    IntensityDurationLine,
    RainIndices,
    is_index,
    window_s,
)


def run(name, rain_mm, step_s=600, measured=None):
    """One index after each step, in a zone beside one that has no rain."""
    indices = RainIndices(["rain_2h_mm", name, "effective_rain_3h_mm"], 2, step_s, 12 * 3600)
    state, out = indices.initial_state(), np.empty((len(indices.names), 2))
    series = []
    for step, mm in enumerate(rain_mm):
        share = None if measured is None else np.full(2, float(measured[step]))
        indices.step(state, np.array([mm, 0.0]), share)
        indices.values(state, out)
        series.append(out[indices.names.index(name), 0])
    assert not out[:, 1].any()
    return np.array(series)


@pytest.mark.parametrize("step_s", [600, 3600])
def test_the_soil_water_index_of_30_mm_an_hour_for_6_hours(step_s):
    series = run(SOIL_WATER_INDEX, [30 * step_s / 3600] * (6 * 3600 // step_s), step_s)
    assert series[-1] == pytest.approx(139.01, abs=0.005)


def test_light_rain_fills_the_tanks_to_their_steady_state():
    # At 0.1 mm/h no tank reaches a side outlet, so each holds the rate over its leak.
    steady_mm = 0.1 / 0.12 + 0.1 / 0.05 + 0.1 / 0.01
    assert run(SOIL_WATER_INDEX, [2.4] * 80, 86400)[-1] == pytest.approx(steady_mm, abs=1e-4)


@given(st.lists(st.floats(0, 50), min_size=1, max_size=60), st.integers(1, 20))
def test_a_rolling_total_is_the_sum_of_its_window(rain_mm, steps):
    sums_mm = np.convolve(rain_mm, np.ones(steps))[: len(rain_mm)]
    assert run(f"rain_{steps * 10}min_mm", rain_mm) == pytest.approx(sums_mm, abs=1e-5)


def test_a_window_that_ends_inside_a_step_takes_its_share():
    assert run("rain_90min_mm", [10, 4, 0, 0], 3600).tolist() == [10, 9, 2, 0]
    assert run("rain_10min_mm", [60], 3600).tolist() == [10]


def test_rounding_does_not_keep_a_total_under_its_threshold():
    assert run("rain_1h_mm", [0.1] * 50 + [40 / 6] * 6)[-1] == 40


def test_effective_rain_halves_each_half_life_and_sums_as_a_geometric_series():
    assert run("effective_rain_1.5h_mm", [80] + [0] * 18)[::9].tolist() == [80, 40, 20]
    kept = 0.5 ** (1 / 36)
    expected_mm = 2 * (1 - kept**50) / (1 - kept)
    assert run("effective_rain_6h_mm", [2] * 50)[-1] == pytest.approx(expected_mm)


def test_continuous_rain_ends_after_the_dry_gap_and_no_sooner():
    assert run(CONTINUOUS, [30, *[0] * 11, 5], 3600)[-1] == 35
    assert run(CONTINUOUS, [30, *[0] * 12, 5], 3600)[-3:].tolist() == [30, 0, 5]


def test_missing_hours_are_no_dry_gap_and_traces_are_no_rain():
    assert run(CONTINUOUS, [30, *[0] * 20], 3600, measured=[1] * 6 + [0] * 15)[-1] == 30
    assert run(CONTINUOUS, [30, *[0.01] * 12], 3600)[-1] == 0


def test_only_durations_from_a_second_to_a_month_name_an_index():
    assert all(map(is_index, ["rain_1s_mm", "rain_31d_mm", "effective_rain_72h_mm", CONTINUOUS]))
    assert not any(map(is_index, ["rain_0h_mm", "rain_32d_mm", "rain_x_mm", "rain_1h", "fs_min"]))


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
