"""The formats that are recognised by themselves."""

import json

import pytest

from tests.rain.files.reading import read, spans
from warnsys.errors import InputError

JMA = """ダウンロードした時刻：2026/07/20 10:00:00

,峠,峠,峠,峠,峠,峠,谷,谷,谷
年月日時,気温(℃),気温(℃),降水量(mm),降水量(mm),降水量(mm),降水量(mm),降水量(mm),降水量(mm),降水量(mm)
,,品質情報,,現象なし情報,品質情報,均質番号,,品質情報,均質番号
2026/7/14 10:00:00,20,1,1.5,0,8,1,9,8,1
2026/7/14 11:00:00,20,8,2.0,0,5,1,9,8,1
2026/7/14 12:00:00,20,8,3.0,0,4,1,9,8,1
2026/7/14 13:00:00,20,8,99,0,2,1,9,8,1
2026/7/14 14:00:00,20,8,0,0,1,1,9,8,1
""".encode("cp932")

TOA5 = """"TOA5","ridge","CR1000","1","CR1000.Std.32","CPU:a.CR1","1","Hourly"
"TIMESTAMP","RECORD","BattV","Rain_Tot"
"TS","RN","Volts","inch"
"","","Smp","Tot"
"2026-07-14 01:00:00",1,12.5,0.1
"2026-07-14 02:00:00",2,12.5,"NAN"
"2026-07-14 03:00:00",3,12.5,0.1
"2026-07-14 03:00:00",3,12.5,0.1
"2026-07-14 03:00:00",4,12.5,0.1
"2026-07-14 04:00:00",5,12.5,-7999
"""

HOBO = """"Plot Title: ridge"
"#","Date Time, GMT+02:00","Temp, °C (LGR S/N: 1)","Event, units (LGR S/N: 1)","Stopped"
1,07/14/26 02:00:00 AM,20.1,{},,Details
2,07/14/26 02:40:10 AM,,{},,Product: HOBO, pendant
3,07/14/26 02:40:10 AM,,{},
4,07/14/26 03:00:00 AM,19.5,,
5,07/14/26 05:00:00 AM,,{},
6,07/14/26 06:00:00 AM,,,Logged
"""


def test_jma_download_is_in_japan_time_and_obeys_its_quality_codes(tmp_path):
    record = read(tmp_path, JMA, ["峠", "谷"])
    assert spans(record, "峠") == [(0, 1, 1.5), (1, 2, 2), (2, 3, 3), (3, 4, None), (4, 5, None)]
    assert record.series["峠"].flags == {"nearly_complete": 1, "incomplete": 1}
    assert (record.format, record.series["谷"].mm.sum()) == ("jma", 45)
    assert list(read(tmp_path, JMA, column="谷").series) == ["谷"]
    with pytest.raises(InputError, match="--column"):
        read(tmp_path, JMA)


def test_jma_daily_totals_in_separate_columns(tmp_path):
    text = (
        "ダウンロードした時刻：2026/07/20 10:00:00\n\n,,,峠,峠\n"
        "年,月,日,降水量の合計(mm),1時間降水量の最大(mm)\n2026,7,14,30,10\n2026,7,15,--,--\n"
    )
    assert spans(read(tmp_path, text)) == [(-9, 15, 30), (15, 39, 0)]


def test_amedas(tmp_path):
    rains = {"0930": [1.5, 0], "1000": [None, 5], "1030": [7, 3], "1100": [2, 1]}
    station = {"prefNumber": 44, "observationNumber": 32}
    records = {f"20260714{t}00": station | {"precipitation10m": r} for t, r in rains.items()}
    found = spans(read(tmp_path, json.dumps(records, indent=1), ["44032", "other"]), "44032")
    assert [(end, mm) for _, end, mm in found] == [(0.5, 1.5), (1, None), (1.5, None), (2, 2)]
    assert found[0][0] == pytest.approx(1 / 3)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('{"44132": {"temp": [1, 0]}}', "keyed by time"),
        ('{"20260714093000": {"temp": [1, 0]}}', "precipitation10m"),
        ('{\n"20260714093000": {', "line 2: it is not valid JSON"),
        ('{\n\n"20260714093000": {"precipitation10m": [-1, 0]}}', r"line 3.*negative"),
    ],
)
def test_other_json_is_refused(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, text)


@pytest.mark.parametrize("text", [TOA5, TOA5 + TOA5, TOA5.partition("\n")[2]])
def test_toa5_drops_copies_and_keeps_rain_after_the_clock_is_set_back(tmp_path, text):
    assert spans(read(tmp_path, text)) == [(0, 1, 2.54), (1, 2, None), (2, 3, 5.08), (3, 4, None)]


def test_toa5_without_a_unit_is_not_taken_for_mm(tmp_path):
    with pytest.raises(InputError, match="--unit"):
        read(tmp_path, TOA5.replace("inch", ""))


@pytest.mark.parametrize("counts", [(0, 1, 2, 3), (0, 0.01, 0.02, 0.03), (70, 71, 72, 1)])
def test_hobo_tips(tmp_path, counts):
    record = read(tmp_path, HOBO.format(*counts), tip_mm=0.2, interval_s=3600)
    assert spans(record) == [(0, 1, 0.4), (1, 2, 0), (2, 3, 0.2), (3, 4, 0)]
    with pytest.raises(InputError, match="--tip-mm"):
        read(tmp_path, HOBO.format(*counts))


def test_hobo_that_states_its_unit(tmp_path):
    text = HOBO.format(0, 0.2, 0.4, 0.6).replace("Event, units", "Rain, mm")
    assert sum(mm for *_, mm in spans(read(tmp_path, text))) == pytest.approx(0.6)


@pytest.mark.parametrize("order", [1, -1])
def test_a_bare_list_of_tips(tmp_path, order):
    times = ["2026-07-14 00:10:01", "2026-07-14 00:10:07", "2026-07-14 02:30:00"][::order]
    record = read(tmp_path, "\n".join(times), tip_mm=0.5, interval_s=3600)
    assert spans(record) == [(0, 1, 1), (1, 2, 0), (2, 3, 0.5)]
