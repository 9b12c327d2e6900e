"""`warnsys rain` on made-up records, laid out as loggers and agencies write theirs."""

import json

import numpy as np
import pandas as pd
import pytest

TIPS = np.resize([0, 0, 1, 4, 2, 0], 48)  # 56 in all


def rows(step, stamp):
    """The time, as text, and the tips of each of 48 intervals."""
    times = pd.date_range("2026-06-30", periods=TIPS.size + 1, freq=step)[1:]
    return list(zip(times.strftime(stamp), TIPS.tolist(), strict=True))


def hours_to_24():
    """Dry hours are dashes, and a bracket marks an hour that is nearly complete."""
    cells = [str(tips / 2) if tips else "--" for tips in TIPS]
    cells[3] += " )"
    lines = [f"2026-07-0{1 + n // 24},{1 + n % 24},{cell}" for n, cell in enumerate(cells)]
    return ["date,hour_jst,precip_mm", *lines]


def basin_mean():
    lines = [f"{t}, {tips / 2:9.3f}, {tips:9.3f}" for t, tips in rows("10min", "%Y/%m/%d %H:%M")]
    return ["datetime,rain(mm),highest", *lines]


def toa5(column, unit, per_tip, change=list):
    records = change(rows("15min", "%Y-%m-%d %H:%M:%S"))
    return [
        '"TOA5","ridge","CR1000","1","CR1000.Std.32","CPU:ridge.CR1","1","Quarters"',
        f'"TIMESTAMP","RECORD","AirT","{column}","BattV"',
        f'"TS","RN","Deg C","{unit}","Volts"',
        '"","","Avg","Tot","Min"',
        *(f'"{t}",{n},14.5,{tips * per_tip:g},12.6' for n, (t, tips) in enumerate(records)),
    ]


def with_a_gap_and_a_jump(records):
    """Two dry intervals are lost, and the last one holds six inches."""
    return [*records[:6], *records[8:-1], (records[-1][0], 600)]


def amedas():
    station = {"prefNumber": 11, "observationNumber": 1, "temp": [18.5, 0], "snow": [None, 5]}
    records = {
        time: station | {"precipitation10m": [tips / 2, 0], "precipitation1h": [9.0, 0]}
        for time, tips in rows("10min", "%Y%m%d%H%M%S")
    }
    return [json.dumps(records)]


def jma_through_excel(quantity):
    """Excel pads every row with commas, and drops the seconds."""
    return [
        "ダウンロードした時刻：2026/07/20 10:00:00,,,,,,",
        ",,,,,,",
        ",峠,峠,峠,峠,峠,峠",
        f"年月日時,気温(℃),気温(℃),気温(℃),{quantity},{quantity},{quantity}",
        ",,,,,,",
        ",,品質情報,均質番号,,品質情報,均質番号",
        *(f"{t},18.5,8,1,{tips / 2:g},8,1" for t, tips in rows("1h", "%Y/%m/%d %H:%M")),
    ]


def hobo():
    """A running count of tips, after a byte-order mark, with remarks that make the rows ragged."""
    times = pd.date_range("2026-07-13", periods=TIPS.sum() + 1, freq="433s")
    lines = [f"{n + 1},{t:%m/%d/%y %H:%M:%S},{n}.00," for n, t in enumerate(times)]
    lines[1] += ",A remark, with a comma"
    return ['\ufeff"Plot Title: ridge"', '"#","Date Time, GMT-05:00","Event, units","End"', *lines]


FILES = {
    "plain.csv": ["time,rain_mm", *(f"{t},{n / 2}" for t, n in rows("1h", "%Y-%m-%d %H:%M"))],
    "hours.csv": hours_to_24(),
    "basin.txt": basin_mean(),
    "station.dat": toa5("Rain_mm_Tot", "mm", 0.5),
    "inches.dat": toa5("ReportPCP", "", 0.01),
    "faulty.dat": toa5("ReportPCP", "", 0.01, with_a_gap_and_a_jump),
    "amedas.json": amedas(),
    "jma.csv": jma_through_excel("降水量(mm)"),
    "jma_snow.csv": jma_through_excel("降雪(cm)"),
    "hobo.csv": hobo(),
    "fixed_width.txt": [f"07{t}{tips:03}" for t, tips in rows("1h", "%Y%m%d%H")],
}


def written(folder, name):
    encoding = "cp932" if name.startswith("jma") else "utf-8"
    (folder / name).write_bytes("\r\n".join(FILES[name]).encode(encoding))
    return folder / name


@pytest.mark.parametrize(
    ("arguments", "total_mm", "gaps", "flags"),
    [
        ("plain.csv", 28, 0, {}),
        ("hours.csv", 28, 0, {"nearly_complete": 1}),
        ("station.dat", 28, 0, {}),
        ("amedas.json", 28, 0, {}),
        ("jma.csv", 28, 0, {}),
        ("hobo.csv --tip-mm 0.2", 56 * 0.2, 0, {}),
        ("basin.txt", 28, 0, {}),
        ("inches.dat --column ReportPCP --unit in", 56 * 0.254, 0, {}),
        ("faulty.dat --unit in", 656 * 0.254, 1, {"spike": 1}),
    ],
)
def test_totals_gaps_and_flags(cli, tmp_path, arguments, total_mm, gaps, flags):
    name, *options = arguments.split()
    result = cli("rain", written(tmp_path, name), "--json", *options)
    assert result.status == 0, result.err
    summary = json.loads(result.out)
    assert summary["total_mm"] == pytest.approx(total_mm, abs=0.01)
    assert (summary["gaps"], summary["flags"]) == (gaps, flags)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("jma_snow.csv", "has no rain"),
        ("hobo.csv", "--tip-mm"),
        ("fixed_width.txt", "no column of rain"),
    ],
)
def test_refusals(cli, tmp_path, name, words):
    result = cli("rain", written(tmp_path, name))
    assert result.status == 2 and words in result.err
