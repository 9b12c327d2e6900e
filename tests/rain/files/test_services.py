"""The tables of national services, in their layouts but with made-up values."""

import json
from datetime import UTC
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest

from tests.rain.files.reading import hourly, read, spans
from tests.tables.test_tables import save_workbook
from warnsys.errors import InputError
from warnsys.rain.files import read_rain, services
from warnsys.rain.files.summary import summarise
from warnsys.times import parse_time_s

TABLES = Path(__file__).parent / "tables"
SYDNEY, NEW_YORK = ZoneInfo("Australia/Sydney"), ZoneInfo("America/New_York")
DOWNLOADS = [
    ("lcd_special_reports.csv", "noaa-lcd", 9.9, "2024-05-06T04:54+10"),
    ("dwd_hourly.txt", "dwd", 16.5, "2024-07-01T14:00Z"),
    ("knmi_hourly.txt", "knmi", 10.7, "2024-07-02T01:00Z"),
    (
        "davis_weatherlink.txt --unit mm --date-order dmy",
        "davis-weatherlink",
        4.2,
        "2024-03-23T14:40+11",
    ),
    ("open_meteo_gmt.csv", "open-meteo", 19.9, "2024-07-01T03:00Z"),
    ("open_meteo_daily.csv", "open-meteo-daily", 77.2, "2024-07-04T00:00Z"),
    ("usgs_rdb.txt", "usgs", 25.4, "2024-09-27T10:45Z"),
    ("nasa_power.csv", "nasa-power", 64.0, "2024-06-05T00:00Z"),
    ("bom_daily.csv", "bom", 163.8, "2024-06-08T09:00+10"),
    ("ecowitt_daily_total.csv", "ecowitt", 6.0, "2024-07-02T00:30+10"),
    ("giovanni_imerg.csv", "giovanni-imerg", 15.0, "2024-07-01T02:00Z"),
    ("stray_nul.csv", "hobo", 10.0, "2024-07-01T03:00+10"),
]


def hpd_day(values, flags):
    names = ",".join(f"HR{hour:02}Val,HR{hour:02}MF,HR{hour:02}QF" for hour in range(24))
    cells = ",".join(f"{values.get(hour, 0)}, ,{flags.get(hour, ' ')}" for hour in range(24))
    return f"STATION,NAME,DATE,{names},DlySum|USC1,RIDGE,2024-07-01,{cells},999"


def uscrn(width, place, *rows):
    lines = []
    for clock, mm in rows:
        cells = ["3047", "20240701", clock, "20240630", "1900", *["-99.000"] * (width - 5)]
        cells[place - 1] = mm
        lines.append(" ".join(f"{cell:>8}" for cell in cells))
    return "|".join(lines)


POWER = "-BEGIN HEADER-|NASA/POWER Data|Dates: 07/01/2024 through 07/02/2024 in {}"
POWER += "|Location: Latitude  33.4   Longitude 130.7|PRECTOTCORR  Corrected ({})|-END HEADER-|"
HKO = "Daily Total {} at the Observatory"
HKO += "|年/Year,月/Month,日/Day,數值/Value,數據完整性/data Completeness"
HKO += "|2024,7,1,Trace,C|2024,7,2,***,|2024,7,3,12.5,#|2024,7,4,30.0,C||*** 沒有數據/unavailable"
FRANCE = "NUM_POSTE;NOM_USUEL;LAT;AAAAMMJJ{};RR{};QRR1;T"
FRANCE += "|{n};AIX;43.5;{};1.2;1;20|{n};AIX;43.5;{};7;2;20"
SWISS = "station_abbr;reference_timestamp;tre200s0;{}|SMA;01.07.2024 {};20;1.5|SMA;{};19;2"
KMA = "지점,지점명,일시,기온(°C),강수량(mm),강수량 QC플래그|{n},서울,2024-07-01 01:00,20,,"
KMA += "|{n},서울,2024-07-01 02:00,20,4.5,|{n},서울,2024-07-01 03:00,20,,9"
KMA += "|{n},서울,2024-07-01 04:00,20,1,0"
METEO = "latitude,longitude,utc_offset_seconds,timezone|19.1,72.9,0,GMT||time,"
GHCN = "STATION,NAME,DATE,PRCP|USW00000001,RIDGE,2024-07-01,{}|USW00000001,RIDGE,2024-07-02,{}"
ECOWITT = "Time,Daily Rain(mm),Piezo Daily Rain(mm)|2024-07-01 10:00,{0},0.0"
ECOWITT += "|2024-07-01 10:10,{0},1.0|2024-07-01 10:20,{1},6.0"
# By format: the file, the total in mm, when its last row ends, and the hours that are missing.
OTHERS = {
    "noaa-lcd-inches": (
        "STATION,DATE,REPORT_TYPE,HourlyPrecipitation,REPORT_TYPE"
        "|7250,2024-07-01T00:51:00,FM-15,0.10,FM-15"
        "|7250,2024-07-01T01:51:00,FM-15,0.40s,FM-15|7250,2024-07-01T23:59:00,SOD  ,,SOD",
        (12.7, "2024-07-01T06:51Z", 0),
    ),
    "noaa-lcd-mm": (
        "DATE,REPORT_TYPE,HourlyPrecipitation|2024-07-01T00:51:00,FM-15,2.5",
        (2.5, "2024-07-01T05:51Z", 0),
    ),
    "noaa-hpd": (hpd_day({3: 50, 4: -9999, 5: 900}, {5: "X"}), (12.7, "2024-07-02T05:00Z", 2)),
    "noaa-hpd-cdo --unit in": (
        "STATION,DATE,HPCP,Measurement Flag|COOP:1,20240701 01:00,0.00,g|COOP:1,20240703 05:00,0.5,"
        "|COOP:1,20240703 06:00,999.99,[|COOP:1,20240703 09:00,999.99,]|COOP:1,20240703 10:00,.5,",
        (25.4, "2024-07-03T15:00Z", 4),
    ),
    "noaa-ghcn-daily --unit in": (GHCN.format("0.50", "1.50"), (50.8, "2024-07-03T04:00Z", 0)),
    "noaa-uscrn": (
        uscrn(38, 13, ("0000", "1.5"), ("0100", "-9999.0"), ("0200", "2.0")),
        (3.5, "2024-07-01T02:00Z", 1),
    ),
    "noaa-uscrn-5min": (
        uscrn(23, 10, ("0005", "1.5"), ("0010", "2")),
        (3.5, "2024-07-01T00:10Z", 0),
    ),
    "usgs": (
        "#|agency_cd\tsite_no\tdatetime\ttz_cd\t1_00065\t2_00045|5s\t15s\t20d\t6s\t14n\t14n"
        "|USGS\t1\t2024-11-03 01:00\tCDT\t3\t0.5|USGS\t1\t2024-11-03 01:00\tCST\t3\tEqp"
        "|USGS\t1\t2024-11-03 02:00\tCST\t3\t0.5",
        (25.4, "2024-11-03T08:00Z", 1),
    ),
    "dwd-10min-before-2000": (
        "STATIONS_ID;MESS_DATUM;QN;RWS_DAU_10;RWS_10;eor|7;199907011000;3;10;0.5;eor"
        "|7;199907011010;3;10;1.5;eor",
        (2, "1999-07-01T09:10Z", 0),
    ),
    "dwd": (
        "STATIONS_ID;MESS_DATUM;QN_5min;RS_IND_05;RS_05;eor|7;202407011000;3;1;0.5;eor"
        "|7;202407011005;3;1;1.5;eor",
        (2, "2024-07-01T10:05Z", 0),
    ),
    "dwd-daily": (
        "STATIONS_ID;MESS_DATUM; RSK;RSKF;eor|7;20240701;12.5;6;eor|7;20240702;-999.0;6;eor",
        (12.5, "2024-07-03T06:00Z", 24),
    ),
    "knmi-daily": (
        "# STN,YYYYMMDD,   RH,  RHX|260,20240701,  125, 40",
        (12.5, "2024-07-02T00:00Z", 0),
    ),
    "knmi-rain-stations": (
        "STN,YYYYMMDD, RD, SX,|550,20240701, 125, 0,",
        (12.5, "2024-07-01T08:00Z", 0),
    ),
    "meteo-france": (
        FRANCE.format("HH", 1, 2024070101, 2024070102, n=13001009),
        (8.2, "2024-07-01T02:00Z", 0),
    ),
    "meteo-france-overseas": (
        FRANCE.format("HH", 1, 2024070101, 2024070102, n=97101015),
        (8.2, "2024-07-01T07:00Z", 0),
    ),
    "meteo-france-daily": (
        FRANCE.format("", "", 20240701, 20240702, n=1014002),
        (8.2, "2024-07-03T06:00Z", 0),
    ),
    "meteo-france-daily-overseas": (
        FRANCE.format("", "", 20240701, 20240702, n=97101015),
        (8.2, "2024-07-03T11:00Z", 0),
    ),
    "meteoswiss": (
        SWISS.format("rre150z0", "10:00", "01.07.2024 10:10"),
        (3.5, "2024-07-01T10:10Z", 0),
    ),
    "meteoswiss-daily": (
        SWISS.format("rre150d0", "00:00", "02.07.2024 00:00"),
        (3.5, "2024-07-03T06:00Z", 0),
    ),
    "meteoswiss-calendar-days": (
        SWISS.format("rka150d0", "00:00", "02.07.2024 00:00"),
        (3.5, "2024-07-03T00:00Z", 0),
    ),
    "hko": (HKO.format("Rainfall (mm)"), (42.5, "2024-07-05T00:00+08", 24)),
    "kma-asos": (KMA.format(n=108).encode("cp949"), (5.5, "2024-07-01T04:00+09", 1)),
    "kma": (KMA.format(n=400), (5.5, "2024-07-01T04:00+09", 2)),
    "kma-minutes": (
        "지점,일시,기온(°C),1분 강수량(mm)|400,2024-07-01 10:00,20,1|400,2024-07-01 10:01,20,0.5",
        (1.5, "2024-07-01T10:01+09", 0),
    ),
    "mlit": (
        "時刻雨量一覧表|水系名,某川|観測所記号,1030|#"
        "|#日付,時刻,データ,フラグ|#  フラグの意味： $:欠測|#"
        "|2024/07/01,22:00,   1.0,|2024/07/01,23:00,0.0,$|2024/07/01,24:00,3.0,*".encode("cp932"),
        (4, "2024-07-02T00:00+09", 1),
    ),
    "inmet": (
        "REGIAO:;S|DATA DE FUNDACAO:;22/01/03"
        "|Data;Hora UTC;PRECIPITAÇÃO TOTAL, HORÁRIO (mm);VENTO (m/s);"
        "|2024/07/01;0000 UTC;,2;1;|2024/07/01;0100 UTC;-9999;1;"
        "|2024/07/01;0200 UTC;1,6;1;".encode("cp1252"),
        (1.8, "2024-07-01T02:00Z", 1),
    ),
    "cemaden": (
        "municipio;codEstacao;nomeEstacao;datahora;valorMedida"
        + "".join(
            f"|RECIFE;26A;Areias;2024-07-01 {clock}:00.0;{mm};"
            for clock, mm in [
                ("00:20", "0,0"),
                ("01:20", "0,0"),
                ("01:50", "2,4"),
                ("05:00", "0,2"),
            ]
        ),
        (2.6, "2024-07-01T05:00Z", 3),
    ),
    "nasa-power-hourly": (
        POWER.format("LST", "mm/day")
        + "YEAR,MO,DY,HR,T2M,PRECTOTCORR|2024,7,1,0,20,48|2024,7,1,1,20,24",
        (3, "2024-07-01T02:00+09", 0),
    ),
    "nasa-power --date-order ymd": (
        POWER.format("UTC", "mm/day") + "YEAR,DOY,PRECTOTCORR|2024,183,4|2024,184,8",
        (12, "2024-07-03T00:00Z", 0),
    ),
    "giovanni-imerg": (
        "prod_name,GPM_3IMERGDL.07|param_short_name,precipitation|unit,mm/day|undef,-9999.9|"
        "|Timestamp (UTC),Data|2024-07-01 00:00,3.5|2024-07-02 00:00,-9999.9",
        (3.5, "2024-07-03T00:00Z", 24),
    ),
    "giovanni": (
        'Title:,"Precipitation 3-hourly [TRMM] mm/hr"'
        "|Fill Value (mean_TRMM_precipitation):, -9999.9|"
        "|time, mean_TRMM_precipitation|2024-07-01 00:00:00,1|2024-07-01 03:00:00,2",
        (9, "2024-07-01T03:00Z", 0),
    ),
    "open-meteo": (
        "latitude,longitude,utc_offset_seconds,timezone|19.1,72.9,19800,Asia/Kolkata|"
        "|time,rain (inch),precipitation (inch)|2024-07-01T00:00,0,0.5|2024-07-01T01:00,0,0.5|"
        "|time,precipitation_sum (inch)|2024-07-01,1",
        (25.4, "2024-06-30T19:30Z", 0),
    ),
    "open-meteo-showers": (
        METEO + "rain (mm),showers (mm)|2024-07-01T01:00,1.10,9.00|2024-07-01T02:00,NaN,NaN"
        "|2024-07-01T03:00,0.00,18.20",
        (28.3, "2024-07-01T03:00Z", 1),
    ),
    "open-meteo-daily-showers": (
        METEO + "rain_sum (inch),showers_sum (inch)|2024-07-01,0.125,0.875",
        (25.4, "2024-07-02T00:00Z", 0),
    ),
    "ecowitt-piezo": (ECOWITT.format("0.0", "--"), (6, "2024-07-01T14:20Z", 0)),
    "davis-weatherlink --unit in": (
        "\t\tTemp\t\tRain|Date\tTime\tOut\tRain\tRate"
        "|7/13/24\t11:30 p\t70\t0.5\t2|7/14/24\t12:00 a\t70\t0.5\t2",
        (25.4, "2024-07-14T04:00Z", 0),
    ),
}


def content(text):
    return text.replace(b"|", b"\n") if isinstance(text, bytes) else text.replace("|", "\n")


@pytest.mark.parametrize(("arguments", "name", "total_mm", "end"), DOWNLOADS)
def test_downloads(cli, arguments, name, total_mm, end):
    file, *options = arguments.split()
    result = cli("rain", TABLES / file, "--json", "--timezone", "Australia/Sydney", *options)
    summary = json.loads(result.out)
    assert (summary["format"], summary["total_mm"]) == (name, pytest.approx(total_mm))
    assert parse_time_s(summary["end"]) == parse_time_s(end)


@pytest.mark.parametrize("case", OTHERS)
def test_other_products(tmp_path, case):
    (name, *flag), (text, (total_mm, end, missing_h)) = case.split(), OTHERS[case]
    options = {flag[0][2:].replace("-", "_"): flag[1]} if flag else {}
    record = read(tmp_path, content(text), zone=NEW_YORK, **options)
    (series,) = summarise(record, UTC)["series"].values()
    assert (record.format, series["total_mm"]) == (name, pytest.approx(total_mm))
    assert (record.end_s, series["missing_s"] / 3600) == (parse_time_s(end), missing_h)


def test_every_entry_has_a_sample():
    tried = {case.split()[0] for case in OTHERS} | {name for _, name, *_ in DOWNLOADS}
    assert tried - {"hobo"} == set(services._built_in()[0])


@pytest.mark.parametrize(
    ("text", "total_mm", "end"),
    [
        (FRANCE.format("HHMN", "", 202407010100, 202407010106, n=13001009), 8.2, "01T01:06Z"),
        (GHCN.format("12.5", "0.0"), 12.5, "03T04:00Z"),
        (ECOWITT.format("0.0", "5.0"), 5, "01T14:20Z"),
        (
            METEO + "rain (mm),showers (mm),precipitation (mm)"
            "|2024-07-01T01:00,1,2,4|2024-07-01T02:00,0,0,0",
            4,
            "01T02:00Z",
        ),
        (
            "time,value,unit_of_measure|2024-07-01T01:00Z,0.5,in|2024-07-01T02:00Z,0,in",
            12.7,
            "01T02:00Z",
        ),
    ],
)
def test_layouts_beside_those_of_the_samples(tmp_path, text, total_mm, end):
    record = read(tmp_path, content(text), zone=NEW_YORK)
    assert summarise(record, UTC)["total_mm"] == pytest.approx(total_mm)
    assert record.end_s == parse_time_s(f"2024-07-{end}")


@pytest.mark.parametrize("cells", [("0.52", "1.10"), ("  132", "  279")])
def test_daily_summaries_that_are_not_in_millimetres_need_their_unit(tmp_path, cells):
    with pytest.raises(InputError, match="--unit"):
        read(tmp_path, content(GHCN.format(*cells)))


def test_a_download_saved_as_a_workbook(tmp_path):
    rows = [line.split(";") for line in (TABLES / "dwd_hourly.txt").read_text().splitlines()]
    assert read_rain(save_workbook(tmp_path / "r.xlsx", Rain=rows), timezone=UTC).format == "dwd"


def test_a_total_of_several_days_covers_them(tmp_path):
    header = (TABLES / "bom_daily.csv").read_text().splitlines()[0]
    days = ["15,,,", "16,,,", "17,,,", "18,30,3,N", "19,1,1,Y"]
    text = "\n".join([header, *(f"IDCJAC0009,1,2026,07,{day}" for day in days)])
    assert spans(read(tmp_path, text)) == [(9, 33, None), (33, 105, 30), (105, 129, 1)]


def test_stations_are_found_by_number_or_by_name(tmp_path):
    text = content(
        OTHERS["meteo-france"][0] + "|7;PAU;43;2024070101;3;1;2|7;PAU;43;2024070102;4;1;2"
    )
    assert read(tmp_path, text, ["pau"]).series["pau"].mm.tolist() == [3, 4]
    assert read(tmp_path, text, column="13001009").series["13001009"].flags == {"suspect": 1}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ((TABLES / "davis_weatherlink.txt").read_text(), "unit is not stated"),
        (content(HKO.format("Temperature (°C)")), "nothing calls the column rain"),
        (
            "DATE,REPORT_TYPE,HourlyPrecipitation\n"
            + "".join(f"2024-07-01T00:{minute}:00,FM-15,1.0\n" for minute in (15, 35, 55)),
            "20min apart, so their rain may overlap",
        ),
    ],
)
def test_what_an_entry_cannot_settle_is_refused(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, text, date_order="dmy")


OURS = """
[ours]
header = ["time", "P?"]
rain = "P1"
unit = "0.1mm"
missing = "-9"
stamp = "start"

[dwd-in-tenths]
like = "dwd"
unit = "0.1mm"
"""


def test_a_users_entries_come_first(tmp_path, monkeypatch):
    (formats := tmp_path / "formats.toml").write_text(OURS)
    text, dwd = hourly("P1,P2", "20,1", "-9,1"), (TABLES / "dwd_hourly.txt").read_text()
    assert spans(read(tmp_path, text, formats=str(formats))) == [(1, 2, 2), (2, 3, None)]
    monkeypatch.setenv("WARNSYS_RAIN_FORMATS", str(formats))
    assert spans(read(tmp_path, dwd))[1][2] == 0.42
    assert read(tmp_path, (TABLES / "bom_daily.csv").read_text()).format == "bom"
    with pytest.raises(InputError, match="several columns"):
        read(tmp_path, text, formats="none")


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ("[a]\nheader = ['x']\nmising = '1'", r'\[a\]: "mising" is no key.*"missing"'),
        ("[a]\nheader = 'x'", "a list of texts"),
        ("[a]\npositions = { x = 0 }", "a place from 1"),
        ("[a]\nrain = 'x'", "no signature"),
        ("[a]\nlike = 'a'", "circle"),
        ("[a]\nlike = 'dwd'\nstamp = 'middle'", "start or end"),
        ("[a]\nlike = 'dwd'\ninterval = '1'", "not a duration"),
        ("[a]\nlike = 'dwd'\nquality = 'QN'", "COLUMN=VALUE"),
        ("header = ['x']", "no entry"),
        ("[a", "not valid TOML"),
    ],
)
def test_a_faulty_entry_is_named(tmp_path, entry, words):
    (formats := tmp_path / "formats.toml").write_text(entry)
    with pytest.raises(InputError, match=f"formats.toml.*{words}"):
        read(tmp_path, hourly("rain", 1, 2), formats=str(formats))


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Date,Time,Daily Rain(mm)", "2024-07-0{},09:00,2.50"),
        (
            "STATION,DATE,REPORT_TYPE,HourlyPrecipitation",
            "USW00099999,2024-07-01T0{}:54,FM-15,2.50",
        ),
        ("YEAR,MO,DY,PRECTOTCORR", "2024,7,{},2.50"),
        ("STN,YYYYMMDD,RH,date,rain_mm", "1,2024070{0},85,2024-07-0{0},2.50"),
        ("Temperature and rain\nDate,Time,Rain,Rate", "2024-07-01,0{}:00,2.50,9"),
    ],
)
def test_a_table_that_only_resembles_a_services_keeps_its_rain(tmp_path, header, row):
    record = read(tmp_path, "\n".join([header, row.format(1), row.format(2)]))
    assert [mm for *_, mm in spans(record)] == [2.5, 2.5]
