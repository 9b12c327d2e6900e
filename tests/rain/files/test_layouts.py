"""Plain tables: their layouts, columns, units and intervals."""

from datetime import date
from itertools import pairwise
from zoneinfo import ZoneInfo

import pytest

from tests.rain.files.reading import hourly, read, spans
from tests.tables.test_tables import save_workbook
from warnsys.errors import InputError
from warnsys.rain.files import read_rain

ACROSS_MIDNIGHT = [(-2, -1, 2.54), (-1, 0, 0), (0, 1, 12.7)]
GAUGES = ["ridge", "valley"]


@pytest.mark.parametrize(
    "text",
    [
        "time,anything|2026-07-13 23:00,2.54|2026-07-14 00:00,0|2026-07-14 01:00,12.7",
        "2026-07-13 23:00,2.54|2026-07-14 00:00,0|2026-07-14 01:00,12.7",
        "Rain, Ridge||Datum;Zeit;N|13.07.2026;23:00;2,54|13.07.2026;24:00;0|14.07.2026;01:00;12,7",
        "date,hour,rain (in)|2026-07-13,23,0.1|,24,0|2026-07-14,1,.5|Total,,0.6",
        "date,time,rain_cm|2026-07-13,2300,.254|2026-07-13,2400,0|2026-07-14,100,1.27",
        "date,period,mm|2026-07-13,22:00-23:00,2.54|,23:00-00:00,0|2026-07-14,00:00-01:00,12.7",
        "年,月,日,時,雨量|2026,7,13,23,2.54|2026,7,13,24,0|2026,7,14,1,12.7",
        "日付,時刻,雨量(㎜)|2026年7月13日,23時,2.54|2026年7月13日,24時,0|2026年7月14日,1時,12.7",
        "Year,Month,Day,Hour,Minute,P|2026,7,13,23,0,2.54|2026,7,14,0,0,0|2026,7,14,1,0,12.7",
        "date time rain|2026-07-13 23:00 2.54|2026-07-14 00:00 0|2026-07-14 01:00 12.7",
        "rain,time|12.7,2026-07-14 01:00|2.54,2026-07-13 23:00|0,2026-07-14|12.7,2026-07-14 1:00",
        "time,rain|UTC,in|46216.9583,0.1|46217,0|46217.0417,0.5",
        "date,hour,rain|46216,23,0.1 in|46216,24,T|46217,1,0.5 in",
        ",time,temp,rain,flag|0,1783983600,20,2.54,0|1,1783987200,21,0,0|2,1783990800,20,12.7,1",
        "start time,rain|2026-07-13 22:00,2.54|2026-07-13 23:00,0|2026-07-14 00:00,12.7",
        "time,cumulative rain|2026-07-13 22:00,50|2026-07-13 23:00,52.54"
        "|2026-07-14 00:00,52.54|2026-07-14 01:00,65.24",
        "time,雨量,累加雨量|2026-07-13 23:00,2.54,2.54|2026-07-14 00:00,0,2.54"
        "|2026-07-14 01:00,12.7,15.24",
        "date,stamp,value,unit|2026-07-13,2026-07-13T23:00,0.1,in|2026-07-14,2026-07-14T00:00,0,in"
        "|2026-07-14,2026-07-14T01:00,0.5,in",
        "Data;Hora UTC;Chuva|2026/07/13;2300 UTC;2,54|2026/07/14;0000 UTC;0|2026/07/14;0100;12,7",
        "time,rain|2026-07-13 23:00,2.54|2026-07-14 00:00,0|2026-07-14 01:00,12.7|2026-07-1",
        "station,time,rain|7,2026-07-13 23:00,2.54|7,2026-07-14 00:00,0|7,2026-07-14 01:00,12.7",
    ],
)
def test_one_storm_in_many_layouts(tmp_path, text):
    assert spans(read(tmp_path, text.replace("|", "\n"))) == ACROSS_MIDNIGHT


def test_workbook_with_date_and_hour(tmp_path):
    rows = [[date(2026, 7, 13), 23, 2.54], [None, 24, 0], [date(2026, 7, 14), 1, 12.7]]
    path = save_workbook(tmp_path / "r.xlsx", Rain=[["Ridge"], ["date", "hour", "mm"], *rows])
    assert spans(read_rain(path, timezone=ZoneInfo("UTC"))) == ACROSS_MIDNIGHT


def test_a_column_for_each_hour(tmp_path):
    hours = ",".join(map(str, range(1, 25)))
    record = read(tmp_path, f"date,{hours},total\n2026-07-14,{hours},300\n")
    assert spans(record) == [(hour - 1, hour, hour) for hour in range(1, 25)]


def test_starts_and_ends(tmp_path):
    text = "start,end,mm/h\n2026-07-14 0:00,2026-07-14 3:00,2\n2026-07-14 {},2026-07-14 4:30,10"
    assert spans(read(tmp_path, text.format("4:00"))) == [(0, 3, 6), (4, 4.5, 5)]
    with pytest.raises(InputError, match=r"line 3.*overlaps"):
        read(tmp_path, text.format("2:00"))


def test_a_date_alone_is_its_whole_day(tmp_path):
    assert spans(read(tmp_path, "date,rain\n2026-07-14,5\n2026-07-16,7")) == [
        (0, 24, 5),
        (48, 72, 7),
    ]


def test_empty_cells_and_absent_rows_are_missing(tmp_path):
    record = read(tmp_path, hourly("rain", 1, "", 3, None, None, 4, "--"))
    assert spans(record) == [(0, 1, 1), (1, 2, None), (2, 3, 3), (5, 6, 4), (6, 7, None)]


def test_dashes_are_no_rain_in_jma_tables(tmp_path):
    record = read(tmp_path, hourly("降水量", "--", "1.5 )", "///", "2.0]", "0.0 ]"))
    assert [mm for *_, mm in spans(record)] == [0, 1.5, None, 2, None]


def minutes(*times):
    return "time,rain\n" + "\n".join(f"{1783987200 + 60 * time},1" for time in times)


def test_a_change_of_step_is_no_gap(tmp_path):
    record = read(tmp_path, minutes(*range(0, 360, 30), *range(360, 840, 60)))
    assert sum(end - start for start, end, _ in spans(record)) == 13.5
    assert "step changes" in record.notes[-1]


def test_jitter_is_no_gap_but_a_lost_row_is(tmp_path):
    found = spans(read(tmp_path, minutes(60, 121, 180, 240, 360, 419, 480)))
    assert [b[0] - a[1] for a, b in pairwise(found)] == [0, 0, 0, 1, 0, 0]


def test_a_list_of_wet_hours_has_gaps(tmp_path):
    hours = (1, 2, 9, 52, 68, 201, 205, 242)
    found = spans(read(tmp_path, minutes(*(60 * hour for hour in hours))))
    assert found == [(hour - 1, hour, 1) for hour in hours]


def test_irregular_rows_join_up_unless_the_interval_is_given(tmp_path):
    text = minutes(30, 60, 135, 240, 375)
    assert spans(read(tmp_path, text))[2] == (1, 2.25, 1)
    assert spans(read(tmp_path, text, interval_s=1800))[2] == (1.75, 2.25, 1)


def test_the_repeated_hour_of_autumn(tmp_path):
    text = "time,rain\n" + "\n".join(f"2026-10-25 0{h}:00,{n}" for n, h in enumerate((1, 2, 2, 3)))
    found = spans(read(tmp_path, text, zone=ZoneInfo("Europe/Berlin")))
    assert [(end - start, mm) for start, end, mm in found] == [(1, 0), (1, 1), (1, 2), (1, 3)]
    with pytest.raises(InputError, match=r"line 4.*line 3 comes again.*timezone"):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("header", "options", "mm"),
    [
        ("rain in mm", {}, 6),
        ("Rain_in_Tot", {}, 152.4),
        ("rain [0.1 mm]", {}, 0.6),
        ("rain (l/m²)", {}, 6),
        ("rain (mm/day)", {}, 0.25),
        ("rain_mm_h", {}, 6),
        ("rain (mm/10min)", {}, 36),
        ("rain", {"unit": "in"}, 152.4),
        ("tips", {"tip_mm": 0.5}, 3),
        ("Cumbre", {}, 6),
        ("x", {}, 6),
    ],
)
def test_units(tmp_path, header, options, mm):
    assert spans(read(tmp_path, hourly(header, 6), interval_s=3600, **options)) == [(0, 1, mm)]


@pytest.mark.parametrize(
    "text",
    [
        hourly("valley,ridge", "2,1", "4,3"),
        hourly("Ridge (mm),rain_valley_mm,other", "1,2,9", "3,4,9"),
        ",ridge,valley\n" + hourly("rain,rain", "1,2", "3,4"),
        "time,where,value\n2026-07-14 1:00,ridge,1\n2026-07-14 2:00,Ridge,3\n"
        "2026-07-14 1:00,valley,2\n2026-07-14 2:00,valley,4\n2026-07-14 2:00,town,9",
    ],
)
def test_series_are_keyed_by_gauge(tmp_path, text):
    record = read(tmp_path, text, GAUGES)
    assert {key: one.mm.tolist() for key, one in record.series.items()} == {
        "ridge": [1, 3],
        "valley": [2, 4],
    }


def test_a_gauge_id_is_never_taken_for_a_unit_or_a_quantity(tmp_path):
    ids = ["tunnel_in", "101", "wind-gap", "counter", "station"]
    record = read(tmp_path, hourly(",".join(ids), "1,1,1,1,1", "0,0,0,0,0"), ids)
    assert [one.mm.tolist() for one in record.series.values()] == [[1, 0]] * 5


@pytest.mark.parametrize("name", ["station", "gauge", "site"])
def test_amounts_under_the_name_station_are_rain(tmp_path, name):
    text = hourly(f"ridge,{name}", "1,0", "3,0", "0,2", "0,2")
    assert read(tmp_path, text, column=name).series[name].mm.tolist() == [0, 0, 2, 2]
    assert list(read(tmp_path, text, ["ridge"]).series) == ["ridge"]


def test_headings_in_two_languages_and_a_day_that_does_not_exist(tmp_path):
    text = "年/Year,月/Month,日/Day,mm\n1900,2,28,1.5\n1900,2,29,{}\n1900,3,1,Trace\n*** no data"
    assert [mm for *_, mm in spans(read(tmp_path, text.format("***")))] == [1.5, 0]
    with pytest.raises(InputError, match=r"line 3.*is no day"):
        read(tmp_path, text.format("2"))


def test_what_is_left_out_is_said(tmp_path):
    notes = " ".join(read(tmp_path, hourly("ridge,town", "1,2", "3,4"), GAUGES).notes)
    assert 'left out: "town"' in notes


def test_column_picks_columns_or_a_station(tmp_path):
    assert list(read(tmp_path, hourly("a,b,c", "1,2,3", "1,2,3"), column="c, A").series) == [
        "c",
        "a",
    ]
    long = "time,station,mm\n2026-07-14 1:00,a,1\n2026-07-14 1:00,b,2"
    assert spans(read(tmp_path, long, column="b", interval_s=3600), "b") == [(0, 1, 2)]


def test_an_unnamed_running_total_is_pointed_out(tmp_path):
    assert "never falls" in read(tmp_path, hourly("rain_mm", *range(24))).notes[0]


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        (hourly("a,b", "1,2", "1,2"), {}, "--column"),
        (hourly("rain_a,rain_b", "1,2", "1,2"), {"gauges": GAUGES}, "--column"),
        (hourly("ridge,vally", "1,2", "1,2"), {"gauges": GAUGES}, 'Did you mean "valley"'),
        (hourly("rain", 1, 2), {"column": "rian"}, 'Did you mean "rain"'),
        (hourly("temperature", 20, 21), {}, "no column of rain"),
        (hourly("rain", 1, -9999), {}, r"line 3.*negative"),
        (hourly("rain", "oops", 1, 2), {}, r"line 2.*no number"),
        (hourly("rain", 1), {}, "--interval"),
        (hourly("rain", 1, 2), {"interval_s": 7200}, "closer than --interval"),
        (hourly("rain", "", ""), {}, "no measured rain"),
        (hourly("rain (furlongs)", 1, 2), {}, "--unit"),
        (hourly("rain rate", 1, 2), {}, "--unit"),
        ("All in inches\n" + hourly("rain", 1, 2), {}, "--unit"),
        (hourly("rain", 1, 2), {"unit": "ft"}, "no unit of rain"),
        (hourly("rain_mm", 1, 2), {"unit": "in"}, "--unit gives another"),
        (hourly("rain", "1 mm", "2 in"), {}, "different units"),
        (hourly("tips", 1, 2), {}, "--tip-mm"),
        (hourly("rain", 1, 2), {"tip_mm": -1}, "--tip-mm"),
        (hourly("rain", 1, 2), {"sheet": "a"}, "--sheet"),
        (hourly("rain", 1, 2), {"date_order": "day"}, "--date-order"),
        (hourly("accumulation", 1, 5, 2, 0, 3, 1), {}, "goes up and down"),
        (hourly("rain", 1, 2) + "\n,3", {}, r"line 4.*no time"),
        (hourly("rain", 1, 2).replace("2026-07-14 01:00", "soon"), {}, r"line 2.*no date"),
        ("a,b\n1,2\n2,3", {}, "holds dates and times"),
    ],
)
def test_refusals_name_the_cause(tmp_path, text, options, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, text, **options)
