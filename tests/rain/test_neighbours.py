from datetime import UTC, datetime
from types import SimpleNamespace

import numpy as np
import pytest

from warnsys.rain.files import RainOptions, read_rain
from warnsys.rain.gauges.checks import Flag, judge_amount
from warnsys.rain.neighbours import NeighbourCheck
from warnsys.rain.steps import GaugeRain, Intervals, cut_into_steps

STEP_S = 600


def compare(steps, n_gauges, apart_m=1000):
    """Doubtful zeros and outliers, as (step, gauge), of gauges in a row."""
    xy_m = np.column_stack([np.arange(n_gauges) * apart_m, np.zeros(n_gauges)])
    check = NeighbourCheck(xy_m, 30_000, STEP_S)
    state = check.initial_state()
    zeros, outliers = zip(*(check.step(state, rain) for rain in steps), strict=True)
    return np.array(zeros), np.array(outliers)


def run(*gauges_mm, apart_m=1000):
    steps = map(GaugeRain.measured, np.array(gauges_mm, float).T.copy())
    return compare(steps, len(gauges_mm), apart_m)


def test_a_blocked_funnel_is_doubted_after_two_wet_hours_until_it_catches_rain():
    zeros, _ = run([0] * 30 + [8, 0], [2] * 32)
    assert np.flatnonzero(zeros[:, 0]).tolist() == list(range(12, 30))
    assert not zeros[:, 1].any()


def test_doubt_fades_in_dry_weather():
    zeros, _ = run([0] * 400, [2] * 30 + [0] * 370)
    assert zeros[40, 0] and not zeros[-1, 0]


@pytest.mark.parametrize(
    "gauges_mm",
    [
        pytest.param([[0] * 40, [15] * 6 + [0] * 34], id="one shower next door"),
        pytest.param([[0, 0, 0, 1] * 10, [2] * 40], id="a rain shadow"),
        pytest.param([[0] * 40, [2] * 40, [0] * 40], id="a dry neighbour agrees"),
        pytest.param([[np.nan] * 39 + [0], [2] * 40], id="it was silent in the rain"),
        pytest.param([[0] * 40], id="it has no neighbour"),
    ],
)
def test_true_zeros_are_believed(gauges_mm):
    assert not run(*gauges_mm)[0].any()


def test_a_far_neighbour_needs_more_rain_and_one_out_of_reach_has_no_say():
    doubted = [run([0] * 90, [1] * 90, apart_m=m)[0].sum() for m in (1000, 20_000, 31_000)]
    assert doubted[0] > doubted[1] > doubted[2] == 0


def test_a_zero_stands_when_no_neighbour_can_stand_in():
    assert run([0] * 31, [2] * 30 + [np.nan])[0][-2:, 0].tolist() == [True, False]


def test_a_suspect_neighbour_is_no_evidence():
    stuck = GaugeRain(np.array([0.0, 4.2]), np.ones(2), np.zeros(2, bool), np.array([False, True]))
    assert not compare([stuck] * 40, 2)[0].any()


def test_heavy_rain_is_an_outlier_only_if_no_neighbour_has_the_like():
    assert run([0, 40, 0], [0, 1, 0])[1].T.tolist() == [[False, True, False], [False] * 3]
    assert not run([0, 40, 0], [0, 1, 0], [0, 20, 0])[1].any()


@pytest.fixture(scope="module")
def hubbard_brook(shared):
    """A year of the faulty gauge (0) and the good one (1), through every check."""
    folder, options = shared / "data/hubbard-brook", RainOptions(unit="in", column="ReportPCP")
    parts = []
    for gauge, name in enumerate(["rain_faulty.dat", "rain_good.dat"]):
        [one] = read_rain(folder / name, timezone=UTC, options=options).series.values()
        known = np.isfinite(one.mm)
        start_s, end_s, mm = one.start_s[known], one.end_s[known], one.mm[known]
        flags = [judge_amount(*amount, 1) for amount in zip(mm, end_s - start_s, strict=True)]
        doubted = np.array([flag is not Flag.OK for flag in flags])
        parts.append((np.full(mm.size, gauge), start_s, end_s, mm, doubted))
    first_s = datetime(2020, 3, 21, tzinfo=UTC).timestamp()
    intervals = Intervals(*map(np.concatenate, zip(*parts, strict=True)))
    table = cut_into_steps(intervals, 2, first_s, STEP_S, 368 * 144)
    zeros, outliers = compare((table[step] for step in range(len(table))), 2, apart_m=4000)
    day = (int(first_s) + STEP_S * np.arange(len(table))).astype("M8[s]").astype("M8[D]")
    return SimpleNamespace(table=table, zeros=zeros, outliers=outliers, day=day.astype(str))


def test_the_false_159_mm_is_flagged_and_still_counted(hubbard_brook):
    year = hubbard_brook
    assert set(year.day[year.table.suspect[:, 0]]) == {"2020-12-11"}
    assert year.table.mm[year.outliers[:, 0] & (year.day == "2020-12-11"), 0].sum() > 158


def test_the_zeros_in_the_december_storm_are_doubted(hubbard_brook):
    year = hubbard_brook
    storm = np.isin(year.day, ["2020-12-24", "2020-12-25"])
    assert year.table.mm[storm].sum(axis=0) == pytest.approx([0, 92], abs=1)
    assert year.table.mm[storm & year.zeros[:, 0], 1].sum() > 80


def test_the_good_gauge_is_not_rejected(hubbard_brook):
    year = hubbard_brook
    assert not year.table.suspect[:, 1].any()
    assert year.zeros[:, 1].mean() < 0.001
