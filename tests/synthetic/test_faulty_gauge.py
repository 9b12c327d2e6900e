"""Six made-up weeks of two gauges, of which one gives a false burst and is later blocked."""

import json

import numpy as np
import pytest

from tests.sites import START_S, STEP_S, gauge, level, write_rain, write_site
from warnsys.rain.gauges.checks import Flag, judge_amount
from warnsys.rain.neighbours import NeighbourCheck
from warnsys.rain.steps import Intervals, cut_into_steps

READING_S, READINGS_A_DAY = 900, 96
DAYS, BURST_DAY, STORM_DAY = 42, 29, 39
FAULTY, GOOD = 0, 1
DAY = np.arange(DAYS * 144) // 144  # of each step


@pytest.fixture(scope="module")
def readings_mm():
    """As (gauge, reading). Showers fall every fourth day, and unevenly on the two."""
    random = np.random.default_rng(0)
    mm = np.zeros((2, DAYS, READINGS_A_DAY))
    for day in range(0, BURST_DAY, 4):
        mm[:, day, 30:60] = random.gamma(0.7, 1, 30) * random.uniform(0.3, 1.7, (2, 30))
    mm = np.round(mm * 5) / 5
    mm[FAULTY, BURST_DAY, 40] = 150
    mm[GOOD, STORM_DAY, 8:88] = np.resize([0.8, 1.6, 1.2, 1.2], 80)  # 96 mm
    return mm.reshape(2, -1)


@pytest.fixture(scope="module")
def checked(readings_mm):
    """The rain by step, and the doubtful zeros and the outliers, each as (step, gauge)."""
    gauges, numbers = np.indices(readings_mm.shape).reshape(2, -1)
    start_s, mm = START_S + READING_S * numbers, readings_mm.ravel()
    doubted = np.array([judge_amount(amount, READING_S, 1) is not Flag.OK for amount in mm])
    intervals = Intervals(gauges, start_s, start_s + READING_S, mm, doubted)
    table = cut_into_steps(intervals, 2, START_S, STEP_S, DAY.size)
    check = NeighbourCheck(np.array([[0.0, 0], [4000, 0]]), 30_000, STEP_S)
    state = check.initial_state()
    zeros, outliers = zip(*(check.step(state, table[n]) for n in range(DAY.size)), strict=True)
    return table, np.array(zeros), np.array(outliers)


def test_the_false_burst_is_flagged_and_still_counted(checked):
    table, _, outliers = checked
    assert set(DAY[table.suspect[:, FAULTY]]) == {BURST_DAY}
    assert table.mm[outliers[:, FAULTY], FAULTY].sum() == pytest.approx(150)


def test_the_zeros_in_the_storm_are_doubted(checked):
    table, zeros, _ = checked
    assert table.mm[DAY == STORM_DAY].sum(axis=0) == pytest.approx([0, 96])
    assert table.mm[zeros[:, FAULTY], GOOD].sum() > 80


def test_the_good_gauge_is_not_rejected(checked):
    table, zeros, outliers = checked
    assert not (table.suspect | zeros | outliers)[:, GOOD].any()


def test_a_zone_beside_the_blocked_gauge_still_reaches_its_level(cli, readings_mm, tmp_path):
    gauges = gauge("faulty", 20070), gauge("good", 22000)
    site = write_site(tmp_path, *gauges, level("stop", "{ rain_24h_mm = 60 }"))
    faulty, good = readings_mm[:, (STORM_DAY - 1) * READINGS_A_DAY :]
    rain = write_rain(tmp_path / "rain.csv", READING_S, faulty=faulty, good=good)

    assert cli("replay", site, "--rain", rain, "--out", tmp_path / "out").status == 0

    lines = (tmp_path / "out/alerts.jsonl").read_text(encoding="utf-8").splitlines()
    alerts = [json.loads(line) for line in lines]
    stop = next(alert for alert in alerts if alert.get("level") == "stop")
    assert (stop["time"][:10], stop["data"]) == ("2026-07-02", "degraded")
    faults = {(alert["fault"], *alert["affected"]) for alert in alerts if alert.get("affected")}
    assert faults == {("gauge_blocked", "faulty"), ("level_possible", "all")}
