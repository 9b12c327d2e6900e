"""What a user says of a table, what it says of itself, and when the reader stops to ask."""

import json
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from tests.rain.files.reading import MIDNIGHT_S, hourly, read, spans
from warnsys.errors import InputError

TOKYO = ZoneInfo("Asia/Tokyo")
TWO_HOURS = [(0, 1, 2), (1, 2, 3)]


def every(minutes, values, header="rain", first_h=0):
    """Rows in UTC from `first_h` after midnight; None leaves one out."""
    start = np.datetime64("2026-07-14T00:00") + round(first_h * 60)
    rows = (f"{start + minutes * n},{v}" for n, v in enumerate(values) if v is not None)
    return "\n".join([f"time,{header}", *rows])


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        (
            hourly("seen,rain", "2026-07-14 5:00,2", "2026-07-14 9:00,3"),
            {"time_column": "seen"},
            [(1, 5, 2), (5, 9, 3)],
        ),
        ("J,M,T,S,N|2026,7,14,1,2|2026,7,14,2,3", {"time_column": "J,M,T,S"}, TWO_HOURS),
        ("time,rain|2026071401.0,2|2026071402.0,3", {}, TWO_HOURS),
        ("year,doy,hhmm,rain|2026,195,100,2|2026,195,200,3", {}, TWO_HOURS),
        (
            hourly("rain", 2, "-999.0", "ERR"),
            {"missing": "-999,err"},
            [(0, 1, 2), (1, 2, None), (2, 3, None)],
        ),
        ("Missing value: -99|" + hourly("rain", 2, -99), {}, [(0, 1, 2), (1, 2, None)]),
        ("Missing values: 3|" + hourly("rain", 2, 3), {}, TWO_HOURS),
        (hourly("rain", 2, -1), {"trace": "-1"}, [(0, 1, 2), (1, 2, 0)]),
        (hourly("rain", 2, 3), {"stamp": "start"}, [(1, 2, 2), (2, 3, 3)]),
        (hourly("rain", 2, 3).replace("time", "start"), {"stamp": "end"}, TWO_HOURS),
        ("date,rain|2026-07-14,5", {"day_ends": "9"}, [(-15, 9, 5)]),
        ("date,rain|2026-07-14 00:00,5", {"day_ends": "09:00", "stamp": "start"}, [(9, 33, 5)]),
        ("date,sunrise,rain|2026-07-14,05:12,5", {}, [(0, 24, 5)]),
        (every(60, [7, 9, 12]), {"running_total": "yes"}, TWO_HOURS),
        (hourly("accumulation", 2, 3), {"running_total": "no"}, TWO_HOURS),
        (hourly("rain", "", "NA"), {"blank_is_dry": True}, [(0, 1, 0), (1, 2, None)]),
        (
            hourly("rain", 1, None, 2, None, None, 3),
            {"dry_gaps_s": 3600, "interval_s": 3600},
            [(0, 1, 1), (1, 2, 0), (2, 3, 2), (5, 6, 3)],
        ),
        (hourly("what,value", "P,2", "P,3", "T,21"), {"where": ("what=p",)}, TWO_HOURS),
        (
            hourly("what,rain", "a,2", "b,3", "c,9", "d,9"),
            {"where": ("what!=c", "what!=d")},
            TWO_HOURS,
        ),
        (hourly("rain,qc", "2,", "junk,7"), {"quality": "qc=0,"}, [(0, 1, 2), (1, 2, None)]),
        (
            "20260714 1 20|20260714 2 30",
            {"widths": "date:8,hour:2,rain:3", "unit": "0.1mm"},
            TWO_HOURS,
        ),
        ("date    hrrain|2026071401   2|2026071402   3", {"widths": "8,2,4"}, TWO_HOURS),
        (hourly("Rain - mm,ET - mm", "2,0.1", "3,0.1"), {}, TWO_HOURS),
        (every(60, [1, 1.5], "dailyrainin", 3), {}, [(3, 4, 12.7)]),
        (hourly("rain (mm),WS (m/s)", "2,8", "3,9"), {}, TWO_HOURS),
        (hourly("P,U_m_s,T (°C)", "2,8,20", "3,9,20"), {}, TWO_HOURS),
    ],
)
def test_options_and_statements(tmp_path, text, options, expected):
    assert spans(read(tmp_path, text.replace("|", "\n"), **options)) == expected


@pytest.mark.parametrize(
    ("text", "options", "offset_h"),
    [
        ("Time zone: UTC\n" + hourly("rain", 2, 3), {}, 0),
        ("# All times are in GMT-03:00\n" + hourly("rain", 2, 3), {}, -3),
        ("timezone,Europe/Berlin\n\n" + hourly("rain", 2, 3), {}, 2),
        ("Ridge, hourly (KST)\n" + hourly("rain", 2, 3), {}, 9),
        ("Ridge, hourly (UTC)\n" + hourly("rain", 2, 3), {}, 0),
        ("Provo (UT)\n" + hourly("rain", 2, 3), {}, 9),
        ("Local clock (UTC+1 in winter)\n" + hourly("rain", 2, 3), {}, 9),
        (hourly("utc_offset,rain", "5.5,2", "5.5,3"), {}, 5.5),
        ("Downloaded at 10:00 UTC\n" + hourly("rain", 2, 3), {}, 9),
        ("Download time: 2026-07-20 10:00 (UTC)\n" + hourly("rain", 2, 3), {}, 9),
        (hourly("rain", 2, 3).replace("time", "time (AEST)"), {}, 10),
        (hourly("rain", 2, 3).replace("time", "Date/Time (CET/CEST)"), {}, 9),
        (hourly("tz,rain", "PDT,2", "PDT,3"), {}, -7),
        ("Time zone: UTC\n" + hourly("rain", 2, 3), {"file_timezone": "+05:30"}, 5.5),
    ],
)
def test_a_stated_zone_wins_over_the_sites(tmp_path, text, options, offset_h):
    assert read(tmp_path, text, zone=TOKYO, **options).start_s == MIDNIGHT_S - 3600 * offset_h


@pytest.mark.parametrize(("site", "offset_h"), [("Asia/Shanghai", 8), ("UTC", -6)])
def test_an_abbreviation_is_the_sites_own_if_it_can_be(tmp_path, site, offset_h):
    record = read(tmp_path, hourly("tz,rain", "CST,2", "CST,3"), zone=ZoneInfo(site))
    assert record.start_s == MIDNIGHT_S - 3600 * offset_h


@pytest.mark.parametrize(
    ("totals", "amounts"),
    [
        ([10, 14, 0, 1.5, 2], [4, 0, 1.5, 0.5]),
        ([10, 14, 15, 1.5, 2], [4, 1, 1.5, 0.5]),  # midnight's row has the old day's total
        ([0, 0.5, 0.5, 2, 3], [0.5, 0, 2, 1]),  # the new day passes the old one at once
        ([10, 0, 10, 1, 2], [None, 0, 1, 1]),  # a zero that is taken back
    ],
)
def test_daily_totals(tmp_path, totals, amounts):
    record = read(tmp_path, every(10, totals, "rain today", first_h=-1 / 3))
    assert [mm for *_, mm in spans(record)] == [mm for mm in amounts if mm is not None]


def test_a_daily_total_that_restarts_at_nine(tmp_path):
    totals = np.tile(np.arange(1, 25) * 0.5, 2)
    text = every(60, totals, first_h=10)
    for options in ({}, {"day_ends": "09:00"}):
        record = read(tmp_path, text, running_total="daily", **options)
        assert [mm for *_, mm in spans(record)] == [0.5] * 47


def test_rain_before_a_reset_in_a_gap_is_missing(tmp_path):
    text = every(60, [1, 2, 3, None, None, None, None, 5, 6], "rain today", first_h=-5)
    assert spans(read(tmp_path, text)) == [(-5, -4, 1), (-4, -3, 1), (0, 2, 5), (2, 3, 1)]


def test_daily_rain_in_daily_rows_is_no_running_total(tmp_path):
    record = read(tmp_path, every(1440, [1, 2, 3], "Daily Rain(mm)"))
    assert [mm for *_, mm in spans(record)] == [1, 2, 3]


def showers(seed, rows):
    """Amounts in tips of 0.2 mm, in wet and dry spells."""
    random = np.random.default_rng(seed)
    wet = np.repeat(random.random(rows // 4) < 0.4, 4)
    wet[:8] = True
    return np.ceil(random.exponential(8, rows)) * wet / 5


@pytest.mark.parametrize("seed", range(10))
def test_showers_are_read_and_their_running_total_is_asked_about(tmp_path, seed):
    mm = showers(seed, 72)
    assert read(tmp_path, every(60, mm)).series["rain"].mm == pytest.approx(mm)
    for totals, kind in ((mm.cumsum(), "yes"), (mm.reshape(3, 24).cumsum(1).ravel(), "daily")):
        text = every(60, totals.round(1), first_h=1)
        with pytest.raises(InputError, match=r"looks like a running total.*--running-total"):
            read(tmp_path, text)
        assert read(tmp_path, text, running_total=kind).series["rain"].mm == pytest.approx(mm[1:])
        assert "running total" in read(tmp_path, text, unattended=True).notes[-1]


@pytest.mark.parametrize(
    "storm",
    [
        [1, 2, 3, 4, 5, 6, 7, 8],
        [2] * 24 + [10] * 12 + [30] * 6 + [35] * 3,
        [1] * 24 + [3] * 24 + [8] * 12 + [20] * 6 + [22] * 2 + [0] * 12,
        [0] * 30 + [1.5, 6, 7],
        (40 / np.arange(24, 0, -1) ** 0.6).round(1),
        [1, 3, 4, 8, 10, 15, 20, 30],
        [1, 2, 5, 10, 20, 30, 35, 38],
        (30 * np.sin(np.linspace(0, np.pi / 2, 12))).round(1),
        np.arange(1, 49) / 2,
        [2.5, 5, 7.5, 10, 12.5, 12.5],
        [1.5] * 12 + [8] * 6 + [10] * 3 + [30] * 2,
        np.repeat(np.arange(1, 17), 3),
        [2] * 24 + [5, 10, 20, 40, 45] + [0] * 6,
        [0] * 13 + [2, 2, 5, 10, 20, 30, 35, 38, 40, 40, 42] + [0] * 12,
        [110, 110, 115],
    ],
)
def test_a_storm_that_peaks_at_its_end_is_no_running_total(tmp_path, storm):
    assert read(tmp_path, every(60, storm)).series["rain"].mm == pytest.approx(storm)


@pytest.mark.parametrize(
    ("minutes", "storm", "header"),
    [
        (1, [2, 2, 2, 2.5, 2.5], "rain"),
        (60, [5] * 12 + [30] * 3, "design_storm_mm"),
        (60, [5] * 12 + [30] * 3, "100-year storm (mm)"),
        (60, [0, 0, 0, 5, 12, 3, 0, 0], "daily_rain_mm"),
        (60, [10] * 48, "daily_rain_mm"),
        (60, [1, 2, 5, 10, 20], "daily_rain"),
        (60, [0, 2, 5, 0, 0], "daily_rain"),
        (60, [0] * 13 + [10] * 12 + [0], "daily_rain"),
        (60, [1, 2, 5, 10], "3-day rain"),
        (60, [1, 2, 3, 4, 5, 8, 12, 20, 30, 9, 0], "daily_rain"),
        (60, [5] * 12 + [30] * 3, "total_precipitation"),
        (60, list(range(48)), "rain_mm"),
        (60, [1, 9, 10, 11, 17, 19], "rain_mm"),
        (60, [1.2, 3.5, 4, 9.5, 10.1, 22.5], "hourly rain"),
        (60, [1.2] * 9 + [7.4] * 2 + [8.1] * 5 + [19.3] * 3 + [33.3], "Rain_mm_Tot"),
    ],
)
def test_a_heading_or_a_cloudburst_alone_makes_no_running_total(tmp_path, minutes, storm, header):
    assert [mm for *_, mm in spans(read(tmp_path, every(minutes, storm, header)))] == storm


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("header", ["rain", "rain_mm", "Total rain (mm)"])
def test_a_storm_along_any_rising_curve_is_read(tmp_path, seed, header):
    random = np.random.default_rng(seed)
    rows, decimals = random.choice([8, 24, 48]), random.integers(3)
    x = np.arange(1, rows + 1) / rows
    curves = x ** random.uniform(0.4, 4), np.exp(4 * x - 4), np.minimum(2.3 * x, 1)
    for curve in (*curves, np.arange(rows, 0, -1) ** -0.6):
        storm = [0] * 6 + (random.choice([20, 30, 50]) * curve).round(decimals).tolist()
        assert [mm for *_, mm in spans(read(tmp_path, every(60, storm, header)))] == storm


def test_a_gauges_own_column_is_asked_about_only_if_it_stands_between_showers(tmp_path):
    storm = [1, 9, 10, 11, 17, 19]
    record = read(tmp_path, every(60, storm, "ridge"), gauges=["ridge"])
    assert record.series["ridge"].mm.tolist() == storm
    with pytest.raises(InputError, match="looks like a running total"):
        read(tmp_path, every(60, showers(0, 48).cumsum().round(1), "ridge"), gauges=["ridge"])


def test_daily_rain_is_a_total_if_it_starts_again_at_midnight(tmp_path):
    record = read(tmp_path, every(10, [10, 14, 0, 1.5, 2], "daily_rain", first_h=-1 / 3))
    assert [mm for *_, mm in spans(record)] == [4, 0, 1.5, 0.5]


def test_a_short_column_that_may_be_either_gets_a_note(tmp_path):
    assert "never falls" in read(tmp_path, every(60, [2, 7, 19, 44, 56, 60])).notes[-1]


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        (hourly("rain", 0, 1.2, 5.4, 5.4, 5.8, 7, 7), {}, "looks like a running total"),
        (hourly("rain", 10, 12.5, 14, 14, 20.2, 20.2), {}, "looks like a running total"),
        (hourly("Yearly Rain", 20, 20, 22.5), {}, "looks like a running total"),
        (hourly("daily_rain", 0, 2, 2, 5, 5), {}, "looks like a running total"),
        (hourly("rain_mm", 0.5, 1, 3, 7.5, 8.5, 8.5, 8.5, 8.5), {}, "looks like a running total"),
        (hourly("rain_mm", 0, 1.2, 5.4, 5.4, 5.8, 7, 7), {}, "looks like a running total"),
        (every(60, range(48)), {}, "looks like a running total"),
        (hourly("rain", 1, 9, 10, 11, 17, 19), {}, "looks like a running total"),
        (hourly("rain", 4, 7.5, 11, 11, 11, 11, 14.5), {}, "looks like a running total"),
        (every(10, [10, 12.5, 14, 0, 1.5, 2, 2], first_h=-0.5), {}, "looks like a running total"),
        (every(10, [3, 9, 14, 0, 2, 5, 5, 8], first_h=-0.5), {}, "looks like a running total"),
        (hourly("rain", 61.2, 61.4, 62, 63.8, 66, 69), {}, "looks like a running total"),
        (hourly("rain", 812.4, 812.4, 813), {}, "looks like a running total"),
        (hourly("kind,rain", "METAR,1", "SPECI,2"), {}, 'mixes kinds.*--where "kind=METAR"'),
        (hourly("ReportType,rain", "1,1", "2,2"), {}, "mixes kinds of report"),
        (hourly("rain", 1, 5, 2, 7, 3, 1), {"running_total": "daily"}, "goes up and down"),
        (hourly("a,rain", "x,1"), {"where": ("a=y",)}, 'no row has "a=y".*holds "x"'),
        (hourly("rain", 1, 2), {"where": ("a",)}, "--where.*COLUMN=VALUE"),
        (hourly("rain,flag", "1,0", "2,0"), {"quality": "flg=0"}, 'Did you mean "flag"'),
        (hourly("rain", 1, 2), {"time_column": "tim"}, 'Did you mean "time"'),
        (hourly("rain", 1, 2), {"day_ends": "25:00"}, "--day-ends"),
        (hourly("rain", 1, 2), {"widths": "3,x"}, "--widths"),
        (hourly("rain", 1, 2), {"file_timezone": "Tokyo"}, "--file-timezone"),
        (hourly("tz,rain", "XYZ,1", "XYZ,2"), {}, "line 2.*no known time zone"),
        (
            "latitude,utc_offset_seconds\n35,0\n36,3600\n\n" + hourly("rain (mm)", 1),
            {},
            "not one offset",
        ),
        ("year,doy,rain\n2026,366,1", {}, "line 2.*is no date"),
    ],
)
def test_the_reader_stops_and_asks(tmp_path, text, options, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, text, **options)


def test_the_options_as_flags(cli, tmp_path):
    (path := tmp_path / "rain.csv").write_text(
        hourly("kind,rain,qc", "A,,0", "A,-9,0", "A,5,1", "A,4,0", None, "A,3,0", "B,9,0", "C,9,0")
    )
    flags = "--where kind!=B --where kind!=C --missing -9 --quality qc=0 --blank-is-dry"
    flags += " --dry-gaps 1h --stamp start --file-timezone +09:00 --json"
    summary = json.loads(cli("rain", path, *flags.split()).out)
    assert (summary["total_mm"], summary["flags"]) == (7, {"rejected": 1})
    assert (summary["end"], summary["series"]["rain"]["missing_s"]) == (
        "2026-07-13T22:00:00+00:00",
        7200,
    )


def test_mukilteos_fixed_widths(cli, shared):
    path = shared / "data/mukilteo/rain.txt"
    flags = "--widths station:2,year:4,month:2,day:2,hour:2,rain:4 --unit 0.01in --json"
    hundredths = sum(int(line[12:]) for line in path.read_text().splitlines())
    summary = json.loads(cli("rain", path, *flags.split()).out)
    assert summary["total_mm"] == pytest.approx(0.254 * hundredths)


@pytest.mark.parametrize("heading", ["rain_3h_mm", "Rain last 3 hours (mm)", "180分雨量"])
def test_totals_over_a_moving_window_are_asked_about(tmp_path, heading):
    text = hourly(heading, 0, 2, 9, 10, 8, 1, 0)
    with pytest.raises(InputError, match="rain of 3h, and its rows are only 1h apart"):
        read(tmp_path, text)
    assert sum(mm for *_, mm in spans(read(tmp_path, text, running_total="no"))) == 30
    assert any("rain of 3h" in note for note in read(tmp_path, text, unattended=True).notes)


@pytest.mark.parametrize("heading", ["5h storm (mm)", "rain_1h_mm", "rain 60 min", "gauge12h"])
def test_a_storm_named_for_its_length_or_its_step_is_amounts(tmp_path, heading):
    assert sum(mm for *_, mm in spans(read(tmp_path, hourly(heading, 0, 2, 9, 10, 8, 1, 0)))) == 30
