"""The files of Campbell (TOA5) and Onset HOBO data loggers."""

import json
import re
from itertools import zip_longest
from pathlib import Path
from typing import Any

from warnsys.errors import InputError
from warnsys.rain.files.source import JAPAN_TIME, Source
from warnsys.tables import Table
from warnsys.tables.cells import Cells, check_size, listed, plain, quoted
from warnsys.tables.reading import TableFile, build_table
from warnsys.tables.table import Kind, kind_of

_TOA5_MISSING = ("NAN", "INF", "-INF", "7999", "-7999", "6999", "-6999", "-99999", "-2147483648")
_HOBO_SERIALS = re.compile(r"\((LGR S/N|SEN S/N|LBL)[^)]*\)")


def is_toa5(file: TableFile) -> bool:
    """Tell a Campbell logger's file by its first line or, if that is cut off, by its units."""
    starts = [row[0] for row in file.cells.rows[:3]]
    return len(starts) == 3 if starts[:1] == ["TOA5"] else starts[1:2] == ["TS"]


def read_toa5(file: TableFile) -> Source:
    """Read a TOA5 file, whose header has four lines: logger, names, units and processing."""
    cells = file.cells
    at = int(cells.rows[0][0] == "TOA5")
    names, units = cells.rows[at], cells.rows[at + 1]
    if kind_of(units[0]) is Kind.TIME:
        units = []
    first = at + 1
    while first < min(at + 3, len(cells.rows)) and not cells.rows[first][0][:1].isdigit():
        first += 1
    heading = {row[0] for row in cells.rows[:first]}  # repeated where files were joined
    rows = [index for index in range(first, len(cells.rows)) if cells.rows[index][0] not in heading]
    full_names = [
        f"{name} ({unit})" if name and unit not in ("", "TS", "RN") else name
        for name, unit in zip_longest(names, units, fillvalue="")
    ]
    table = build_table(cells, full_names, rows)
    numbers = table.find("RECORD")
    return Source(table, "toa5", states_units=True, missing=_TOA5_MISSING, record_numbers=numbers)


def read_hobo(cells: Cells) -> Source | None:
    """An export of HOBOware, whose rows may run on into details of the logger."""
    titled = bool(cells.rows) and cells.rows[0][0].startswith("Plot Title")
    header = cells.rows[titled] if len(cells.rows) > titled else []
    if not header or not (titled or any("LGR S/N" in name for name in header)):
        return None
    names = [_hobo_name(name) for name in header]
    table = build_table(cells, names, list(range(titled + 1, len(cells.rows))))
    return Source(table, "hobo", states_units=True, missing=("-888.88",), tip_log=True)


def _hobo_name(name: str) -> str:
    """Makes "Rain (mm)" of "Rain, mm (LGR S/N: 1)"."""
    what, _, unit = _HOBO_SERIALS.sub("", name).strip().partition(", ")
    return what if unit.lower() in ("", "event", "events", "units") else f"{what} ({unit})"


# MERGED: The Japan Meteorological Agency's download CSV and AMeDAS JSON.
# MERGED: Both become a table with the marks of JMA's own pages in place of the quality codes.


MAX_JSON_CHARACTERS = 64 * 1024 * 1024
_TIME_NAMES = ("年月日時", "年月日", "年", "月", "日", "時", "分")
_RAIN_NAMES = ("降水量(mm)", "降水量の合計(mm)")
# Normal, nearly complete and incomplete. Every other code is doubtful, missing or not observed.
_DOWNLOAD_MARKS = {"8": "", "5": ")", "4": "]"}
_AMEDAS_MARKS = {"0": "", "1": ")", "4": "]"}
_AMEDAS_RAIN = "precipitation10m"


def read_download(cells: Cells) -> Source | None:
    """None if the cells are not from 過去の気象データ・ダウンロード."""
    head = [list(map(plain, row)) for row in cells.rows[:7]]
    at = next((index for index, row in enumerate(head) if row[0] in _TIME_NAMES), None)
    stamped = any(row[0].startswith("ダウンロードした時刻") for row in head)
    if not at or not (stamped or any("品質情報" in row for row in head[at + 1 :])):
        return None
    first = next((index for index in range(at + 1, len(head)) if head[index][0]), len(head))
    elements, stations, extras = head[at], head[at - 1], head[at + 1 : first]
    names = [_download_name(column, elements, stations, extras) for column in range(len(elements))]
    if not any(name.endswith("(mm)") for name in names):
        others = [name for name in dict.fromkeys(elements) if name and name not in _TIME_NAMES]
        cause = f"this JMA download has no rain, only {listed(others)}"
        raise InputError(cells.path, cause, "Download it again with 降水量 among the items")
    table = build_table(cells, names, list(range(first, len(cells.rows))))
    columns = {name: table.text(name) for name in table.names if name in _TIME_NAMES}
    for name in table.names:
        if name.endswith("(mm)"):
            codes = table.columns.get(f"{name} 品質情報", ["8"] * len(table))
            pairs = zip(table.text(name), codes, strict=True)
            columns[name] = [_marked(*pair, _DOWNLOAD_MARKS) for pair in pairs]
    return Source(Table(cells.path, columns, table.lines), "jma", JAPAN_TIME)


def _download_name(
    column: int, elements: list[str], stations: list[str], extras: list[list[str]]
) -> str:
    if elements[column] not in _RAIN_NAMES:
        return elements[column] if elements[column] in _TIME_NAMES else ""
    station = stations[column] if column < len(stations) and stations[column] else "降水量"
    below = [row[column] for row in extras if column < len(row) and row[column]]
    return " ".join([f"{station} (mm)", *below])


def _marked(value: str, code: str, marks: dict[str, str]) -> str:
    mark = marks.get(code.removesuffix(".0"))
    return "///" if mark is None or not value else value + mark


def read_amedas(path: Path, text: str) -> Source:
    """A station's ten-minute records, keyed by time."""
    if len(text) > MAX_JSON_CHARACTERS:
        cause = f"it is over the limit of {MAX_JSON_CHARACTERS:,} characters of JSON"
        raise InputError(path, cause, "Divide it")
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        place = f"line {error.lineno}" if isinstance(error, json.JSONDecodeError) else None
        raise InputError(path, "it is not valid JSON", "Download it again", place) from None
    records = document if isinstance(document, dict) else {}
    if not records or not all(re.fullmatch(r"\d{14}", key) for key in records):
        cause = "it is JSON, but not an AMeDAS station's records keyed by time"
        raise InputError(path, cause, "Use a station's (point) file, or a CSV of time and rain")
    if _AMEDAS_RAIN not in text:
        cause = f"no record has {quoted(_AMEDAS_RAIN)}"
        raise InputError(path, cause, "Use a station that measures rain")
    check_size(path, rows=len(records))
    columns = {
        "time": list(records),
        "station": [_station_number(record) for record in records.values()],
        f"{_AMEDAS_RAIN} (mm)": [_amedas_rain(record) for record in records.values()],
    }
    if not all(columns["station"]):
        del columns["station"]
    table = Table(path, columns, _lines_of_keys(text, list(records)))
    return Source(table, "amedas", JAPAN_TIME, interval_s=600)


def _station_number(record: Any) -> str:
    match record:
        case {"prefNumber": int(prefecture), "observationNumber": int(number)}:
            return f"{prefecture}{number:03}"
    return ""


def _amedas_rain(record: Any) -> str:
    match record.get(_AMEDAS_RAIN) if isinstance(record, dict) else None:
        case None | [None, *_]:
            return "///"
        case [value, code]:
            return _marked(str(value), str(code), _AMEDAS_MARKS)
        case other:
            return str(other)


def _lines_of_keys(text: str, keys: list[str]) -> list[int]:
    lines, line, position = {}, 1, 0
    for found in re.finditer(r'"(\d{14})"', text):
        line += text.count("\n", position, found.start())
        lines[found[1]], position = line, found.start()
    return [lines.get(key, 1) for key in keys]
