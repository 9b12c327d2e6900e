from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from warnsys.errors import InputError
from warnsys.rain.files import read_rain
from warnsys.rain.record import RainRecord, RainSeries
from warnsys.scenarios.plan import Plan
from warnsys.scenarios.storms import SHAPES, design_storm, write_storm


def only(record):
    (series,) = record.series.values()
    return series


@given(st.floats(0, 2000), st.integers(1, 300_000), st.sampled_from(SHAPES), st.integers(60, 7200))
def test_a_storm_has_its_total_and_its_length(total_mm, duration_s, shape, step_s):
    storm = design_storm(total_mm, duration_s, shape, step_s=step_s)
    series = only(storm)
    assert series.mm.sum() == pytest.approx(total_mm)
    assert series.mm.min() >= 0
    assert storm.end_s - storm.start_s == duration_s
    assert np.array_equal(series.start_s[1:], series.end_s[:-1])


@pytest.mark.parametrize(("shape", "minute"), [("early", 120), ("middle", 300), ("late", 480)])
def test_a_peak_is_twice_the_mean(shape, minute):
    mm = only(design_storm(600, 36_000, shape, step_s=60)).mm
    assert abs(mm.argmax() - minute) <= 1
    assert mm.max() == pytest.approx(2, rel=0.005)


@pytest.mark.parametrize("bad", [(-1, 60), (np.nan, 60), (1, 0), (1, 60, "square")])
def test_what_is_no_storm_is_refused(bad):
    with pytest.raises(ValueError, match="no storm"):
        design_storm(*bad)


@pytest.mark.parametrize("duration_s", [600, 660, 7500, 86400])
def test_a_written_storm_reads_back_as_it_was(tmp_path, duration_s):
    zone = ZoneInfo("Asia/Tokyo")
    for storm in Plan([50], [duration_s], SHAPES).storms().values():
        write_storm(tmp_path / "storm.csv", storm, zone)
        read, written = only(read_rain(tmp_path / "storm.csv", timezone=zone)), only(storm)
        assert np.array_equal(read.start_s, written.start_s)
        np.testing.assert_allclose(read.mm, written.mm, atol=1e-7)


def hourly(*mm):
    edges_s = 3600.0 * np.arange(len(mm) + 1)
    return RainRecord({"a": RainSeries(edges_s[:-1], edges_s[1:], np.array(mm, float))})


def test_scaling_keeps_missing_and_impossible_amounts_missing():
    (job,) = Plan(record=hourly(10, np.nan, 999), scales=[0.1]).scenarios()
    np.testing.assert_array_equal(only(job.rain).mm, [1, np.nan, np.nan])


def test_scaling_never_turns_heavy_rain_into_missing_rain():
    with pytest.raises(InputError, match="more than any rain on record"):
        Plan(record=hourly(10, 90), scales=[5]).scenarios()
