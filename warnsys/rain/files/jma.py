"""The Japan Meteorological Agency's download CSV and AMeDAS JSON.

Both become a table with the marks of JMA's own pages in place of the quality codes.
"""

import json
import re
from pathlib import Path
from typing import Any

from warnsys.errors import InputError
from warnsys.rain.files.source import JAPAN_TIME, Source
from warnsys.tables import Table
from warnsys.tables.cells import Cells, check_size, listed, plain, quoted
from warnsys.tables.reading import build_table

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
