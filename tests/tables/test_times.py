from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from warnsys.errors import InputError
from warnsys.tables import Table

BERLIN = ZoneInfo("Europe/Berlin")


def times_s(*cells, zone=UTC, order=None, name="time"):
    table = Table("t.csv", {name: list(cells)}, list(range(2, len(cells) + 2)))
    return table.times_s(name, zone, order).tolist()


def utc_s(text):
    return datetime.fromisoformat(f"{text}Z").timestamp()


@pytest.mark.parametrize(
    "cell",
    [
        "2024-01-31 18:00",
        "2024-01-31T18:00:00.000Z",
        "2024-02-01T03:00:00+09:00",
        "2024-01-31 12:30-0530",
        "2024-01-31 12:00 GMT-6",
        "2024/2/1 3:00 JST",
        "2024-01-31 18",
        "31/01/2024 18:00",
        "1/31/2024 6:00:00 PM",
        "1/31/24 6 p.m.",
        "31.01.2024 18.00",
        "31/01/2024 18h00",
        "31-Jan-24 18:00",
        "Wednesday, January 31st, 2024 at 6:00 PM",
        "Wed Jan 31 18:00:00 2024",
        "31 de enero de 2024 18:00",
        "18:00 2024-01-31",
        "2024年1月31日18時",
        "２０２４年１月３１日（水） １８時００分",
        "令和6年1月31日 午後6時",
        "R6.1.31 18:00",
        "2024013118",
        "202401311800",
        "20240131 1800",
        "20240131T180000Z",
        "45322.75",
        "1706724000",
        "1706724000000",
    ],
)
def test_spellings(cell):
    assert times_s(cell) == [utc_s("2024-01-31T18:00")]


def test_midnight_and_noon():
    midnight_s = utc_s("2024-02-01T00:00")
    cells = ("2024-01-31 24:00", "2024-02-01", "2024-02-01 12:00 AM", "2024-02-01 12:00 PM")
    assert times_s(*cells) == [midnight_s] * 3 + [midnight_s + 43200]


def test_an_empty_cell_has_no_time():
    assert np.isnan(times_s("2024-01-31", "")).tolist() == [False, True]


def test_day_and_month_are_never_guessed():
    with pytest.raises(InputError, match=r"line 3.*2024-02-01 or 2024-01-02.*--date-order"):
        times_s("01/01/2024", "01/02/2024")
    assert times_s("01/02/2024", order="mdy") == [utc_s("2024-01-02T00:00")]
    assert times_s("01/02/2024", "13/02/2024")[0] == utc_s("2024-02-01T00:00")


@pytest.mark.parametrize(
    "cell",
    ["2024-02-30", "2024-01-31 24:10", "2024-01-31 10:61", "soon", "18:00", "12", "1/13/2024"],
)
def test_bad_times_name_their_line(cell):
    with pytest.raises(InputError, match="line 3"):
        times_s("31/01/2024 10:00", cell)


def test_a_zone_in_the_name_beats_the_default():
    found = times_s("2024-01-31 12:00", zone=BERLIN, name="Date Time, GMT-06:00")
    assert found == [utc_s("2024-01-31T18:00")]


@given(
    st.sampled_from(["Europe/Berlin", "America/Santiago", "America/Havana", "Australia/Lord_Howe"]),
    st.sampled_from([600, 1800]),
    st.sampled_from(["03-09", "03-30", "04-05", "09-07", "10-04", "10-26", "11-02"]),
    st.booleans(),
)
def test_local_times_come_back_across_daylight_saving(name, step_s, day, newest_first):
    zone = ZoneInfo(name)
    true_s = (utc_s(f"2024-{day}T00:00") + np.arange(0, 3 * 86400, step_s)).tolist()
    true_s = true_s[::-1] if newest_first else true_s
    cells = [f"{datetime.fromtimestamp(one, zone):%Y-%m-%d %H:%M}" for one in true_s]
    assert times_s(*cells, zone=zone) == true_s


def test_a_clock_that_ignores_daylight_saving_is_noticed():
    hours = [f"2024-03-31 0{hour}:00" for hour in (1, 2, 3, 4)]
    with pytest.raises(InputError, match=r"line 3.*does not exist.*UTC\+01:00"):
        times_s(*hours, zone=BERLIN)
    assert np.diff(times_s(*hours[:2], hours[3], zone=BERLIN)).tolist() == [3600, 3600]
