import math

import numpy as np
import pytest

from warnsys.rain.gauges.checks import Flag, count_repeats, judge_amount, record_mm


@pytest.mark.parametrize(("span_s", "mm"), [(1, 198), (900, 198), (3600, 401), (86400, 1825)])
def test_the_limit_is_the_world_record(span_s, mm):
    assert record_mm(span_s) == mm
    assert judge_amount(mm, span_s, 1) is Flag.SPIKE
    assert judge_amount(mm + 0.1, span_s, 1) is Flag.IMPOSSIBLE


def test_between_records_the_limit_is_a_power_law_that_never_falls():
    assert record_mm(1800) == pytest.approx(math.sqrt(198 * 401))
    assert np.all(np.diff([record_mm(span) for span in np.geomspace(1, 1e7, 200)]) >= 0)


@pytest.mark.parametrize("mm", [-0.1, -9999, math.nan, math.inf])
def test_what_is_no_amount_is_impossible(mm):
    assert judge_amount(mm, 600, 1) is Flag.IMPOSSIBLE


@pytest.mark.parametrize(
    ("mm", "span_s", "flag"),
    [(0, 600, "ok"), (49, 600, "ok"), (50, 600, "spike"), (100, 3600, "ok"), (101, 3600, "spike")],
)
def test_a_quarter_of_the_record_is_a_spike(mm, span_s, flag):
    assert judge_amount(mm, span_s, 1) == flag


def test_the_twelfth_equal_amount_is_stuck_unless_it_is_drizzle_or_none():
    assert judge_amount(4.2, 600, 11) is Flag.OK
    assert judge_amount(4.2, 600, 12) is Flag.STUCK
    assert judge_amount(0.5, 600, 100) is judge_amount(0, 600, 100) is Flag.OK


def test_repeats_ignore_rounding_and_start_again_after_a_change_or_a_gap():
    assert count_repeats(0.1 + 0.2, 0.3, 4) == 5
    assert count_repeats(0.4, 0.3, 4) == count_repeats(0.3, None, 4) == 1
