"""The reanalysis as it is read, and as a gauge corrects it."""

import json

import numpy as np
import pytest

from tests.sources.ground import gauge_mm, serve_archive, smoothed_mm
from warnsys.newsite.history import corrected
from warnsys.sources.client import Client
from warnsys.sources.open_meteo_live import read_columns
from warnsys.sources.reanalysis import History, fetch_history

YEAR_H = 8760


def history(mm, first_h=0, step_h=1):
    return History(3600.0 * first_h, 3600.0 * step_h, mm, np.zeros(mm.size))


def heavy_mm(mm, hours):
    """The mean of each year's largest total."""
    return np.convolve(mm, np.ones(hours), "same").reshape(-1, YEAR_H).max(axis=1).mean()


def test_the_recorded_reply_keeps_its_totals_and_times(shared):
    body = (shared / "data/replies/open-meteo/archive_hourly.json").read_bytes()
    ends_s, mm, _ = read_columns(json.loads(body))
    assert np.datetime64(int(ends_s[0]), "s") == np.datetime64("2025-01-09T14:30")
    assert mm.tolist() == json.loads(body)["hourly"]["precipitation"]


def test_each_hour_ends_at_its_stamp_and_a_key_goes_to_the_paid_host(mirror):
    serve_archive(mirror)
    found = fetch_history(Client(), 7.0, -8.0, range(1971, 1973), "k")
    assert found.ends_s[0] == 3600 * YEAR_H
    assert found.mm[YEAR_H:].tolist() == smoothed_mm(gauge_mm(1972, YEAR_H + 24)).tolist()
    assert [r.query["apikey"] for r in mirror.asked("customer-")] == ["k", "k"]


def test_three_years_of_a_gauge_correct_the_other_years_bursts_and_long_totals():
    true_mm = np.concatenate([gauge_mm(year, YEAR_H) for year in range(20)])
    model, unseen = history(smoothed_mm(true_mm)), slice(3 * YEAR_H, None)
    mm = corrected(model, history(true_mm[48 : 3 * YEAR_H], 48)).mm
    for hours in (1, 3, 6, 24, 72):
        wanted_mm = heavy_mm(true_mm[unseen], hours)
        before, after = (heavy_mm(one[unseen], hours) / wanted_mm for one in (model.mm, mm))
        assert before < 0.8
        assert (0.85 if hours >= 6 else 1.5 * before) < after < 1.15


def test_a_daily_gauge_corrects_the_totals_of_its_own_days_and_gaps_stay_gaps():
    mm = gauge_mm(0, 3 * YEAR_H)
    days_mm = 2 * mm[9 : 9 + 2 * YEAR_H].reshape(-1, 24).sum(axis=1)
    days_mm[5] = mm[-100] = np.nan
    found = corrected(history(mm), history(days_mm, 9, 24))
    assert found.start_s == 9 * 3600
    known = np.isfinite(found.mm)
    assert found.mm[known] == pytest.approx(2 * mm[9:-15][known])
    assert (~known).sum() == 24
    assert corrected(history(mm), history(days_mm, 9 + 24 * 900, 24)) is None
