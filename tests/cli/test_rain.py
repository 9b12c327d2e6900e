import json
from pathlib import Path

import pytest

from tests.rain.files.reading import hourly


def test_figures(cli, tmp_path):
    path = tmp_path / "rain.csv"
    path.write_text(hourly("rain_mm", 1, "", None, 120, 3))
    summary = json.loads(cli("rain", path, "--json", "--timezone", "Asia/Tokyo").out)
    series = summary["series"]["rain_mm"]
    assert (summary["total_mm"], summary["step_s"], summary["gaps"]) == (124, 3600, 1)
    assert (summary["start"], summary["flags"]) == ("2026-07-14T00:00:00+09:00", {"spike": 1})
    assert (summary["peak"]["mm_h"], summary["peak"]["rain_24h_mm"]) == (120, 124)
    assert series["missing_s"] == 7200
    assert series["longest_gaps"][0]["end"] == "2026-07-14T03:00:00+09:00"
    assert "124.00 mm" in cli("rain", path).out


def test_each_gauge_of_the_example_storm_is_described(cli):
    storm = Path(__file__).parents[2] / "config/storm.csv"
    assert {"ridge", "station", "school"} <= set(cli("rain", storm).out.splitlines())
    assert '"ridge", "station", "school". Choose one' in cli("rain", storm, "--json").err


def test_names_cannot_drive_the_terminal(cli, tmp_path):
    (tmp_path / "rain.csv").write_text(hourly("\x1b]0;rain\x07,b", "1,", "2,"))
    out = cli("rain", tmp_path / "rain.csv", "--column", "0 rain,b").out
    assert "\\x1b" in out and "\x1b" not in out
    assert "every value is missing" in out


@pytest.mark.parametrize(("flag", "value"), [("--timezone", "Tokio"), ("--interval", "5")])
def test_bad_options(cli, flag, value):
    result = cli("rain", "absent.csv", flag, value)
    assert result.status == 2 and flag in result.err


@pytest.mark.parametrize(
    ("arguments", "total_mm", "gaps", "flags"),
    [
        ("la-arenosa/rain.csv", 232.71, 0, {}),
        ("rain/sendai_hourly_2016-2025.csv", 11734.5, 0, {"nearly_complete": 1}),
        ("rain/toa5_5min.dat", 16.51, 0, {}),
        ("rain/amedas_point.json", 0, 0, {}),
        ("rain/obsdl_hourly_hakuba_excel_resaved.csv", 0, 0, {}),
        ("rain/hobo_20200416_A03_PRCP.csv --tip-mm 0.254", 792 * 0.254, 0, {}),
        ("hong-kong/observatory_daily.csv", 294508.9, 1, {"trace": 6687, "spike": 2}),
        ("asakura/basin_rain.txt", 558.44, 0, {}),
        ("hubbard-brook/rain_good.dat --column ReportPCP --unit in", 1352.55, 1, {}),
        ("hubbard-brook/rain_faulty.dat --unit in", 1218.69, 1, {"spike": 1}),
    ],
)
def test_real_files(cli, shared, arguments, total_mm, gaps, flags):
    name, *options = arguments.split()
    summary = json.loads(cli("rain", shared / "data" / name, "--json", *options).out)
    assert summary["total_mm"] == pytest.approx(total_mm, abs=0.01)
    assert (summary["gaps"], summary["flags"]) == (gaps, flags)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("rain/obsdl_no_rain_column.csv", "has no rain"),
        ("rain/hobo_20200416_A03_PRCP.csv", "--tip-mm"),
        ("mukilteo/rain.txt", "no column of rain"),
    ],
)
def test_real_refusals(cli, shared, name, words):
    result = cli("rain", shared / "data" / name)
    assert result.status == 2 and words in result.err
