"""Whatever a file holds, the outcome is a sound record or an InputError."""

import json
from datetime import UTC
from zoneinfo import ZoneInfo

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.rain.files.reading import MIDNIGHT_S, hourly, read
from tests.rain.files.test_formats import HOBO, JMA, TOA5
from warnsys.errors import InputError
from warnsys.rain.files.summary import summarise

SAMPLES = [
    hourly("ridge,valley", "1,2", "3,", None, "0.5,4"),
    hourly("cumulative rain", 1, 2, 2, 5, 0, 1),
    "start,end,mm/h\n2026-07-14 0:00,2026-07-14 3:00,2\n2026-07-14 4:00,2026-07-14 4:30,10",
    "Title\nyear;month;day;hour;station;rain\n2026;3;29;1;ridge;1,5\n2026;3;29;24;ridge;--\n",
    '{"20260714093000": {"precipitation10m": [1.5, 0]}, "20260714094000": {}}',
    "time,rain\n46217.25,1\n46217.5,2\n",
    JMA.decode("cp932"),
    TOA5,
    HOBO.format(0, 1, 2, 3),
]
PIECES = [*',;\t\n"0129-:./ #()[]{}eTZ年時²٣', "", "24", "1e99", "9" * 30, "time", "hour", "+99:99"]
OPTIONS = st.sampled_from(
    [
        {},
        {"tip_mm": 0.2},
        {"interval_s": 600},
        {"unit": "in/h"},
        {"date_order": "dmy"},
        {"column": "ridge"},
    ]
)
EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.sampled_from([0, 1, 2, 5, 17, 80]), st.sampled_from(PIECES)),
    max_size=4,
)


def check(folder, content, **options):
    try:
        record = read(folder, content, **options)
    except InputError as error:
        assert error.cause and error.remedy
        return
    for series in record.series.values():
        assert np.all(series.start_s < series.end_s)
        assert np.all(series.start_s[1:] >= series.end_s[:-1])
        assert not np.any(series.mm < 0)
    json.dumps(summarise(record, UTC), allow_nan=False)


def edited(text, edits):
    for share, length, piece in edits:
        at = int(share * len(text))
        text = text[:at] + piece + text[at + length :]
    return text


@settings(max_examples=400)
@given(st.sampled_from(SAMPLES), EDITS, OPTIONS, st.sampled_from([(), ("ridge", "峠")]))
def test_damaged_files(tmp_path_factory, text, edits, options, gauges):
    folder, zone = tmp_path_factory.getbasetemp(), ZoneInfo("Europe/Berlin")
    check(folder, edited(text, edits), gauges=gauges, zone=zone, **options)


@given(st.binary() | st.text() | st.lists(st.sampled_from(PIECES)).map("".join))
def test_noise(tmp_path_factory, content):
    check(tmp_path_factory.getbasetemp(), content)


@given(
    st.dictionaries(st.integers(0, 200), st.integers(0, 999), min_size=2),
    st.sampled_from([(",", "."), (";", ","), ("\t", ",")]),
    st.sampled_from(["utf-8", "utf-16", "cp932"]),
)
def test_rain_is_conserved_in_any_order_and_dialect(tmp_path_factory, tenths, marks, encoding):
    rows = [
        f"{MIDNIGHT_S + 600 * step:.0f}{marks[0]}{value // 10}{marks[1]}{value % 10}"
        for step, value in tenths.items()
    ]
    text = "\n".join([f"日時{marks[0]}雨量", *rows, rows[0]])
    series = read(tmp_path_factory.getbasetemp(), text.encode(encoding)).series["雨量"]
    assert series.mm.tolist() == [tenths[step] / 10 for step in sorted(tenths)]
