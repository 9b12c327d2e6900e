"""The formats of rain table, each an entry of `READERS` at the foot of this module.

Those that need no code of their own, only options, are entries of `services` instead.

A reader only makes a `RainFile` of its format. Which columns hold rain, and what their times and
values mean, is worked out afterwards in the same way for all.
"""

import json
import re
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from itertools import zip_longest
from pathlib import Path
from typing import Any

from warnsys.errors import InputError
from warnsys.rain.files.headings import names_station, unit_text
from warnsys.rain.files.options import RainOptions, column_like, columns_like, is_like
from warnsys.rain.files.services import Service, find_service
from warnsys.rain.record import Reader, find_reader
from warnsys.tables import Table
from warnsys.tables.cells import Cells, check_size, fold, listed, plain, quoted
from warnsys.tables.formats import split_fixed
from warnsys.tables.reading import TableFile, build_table, open_table, to_table
from warnsys.tables.table import Kind, kind_of, names_time
from warnsys.times import JAPAN_TIME

MAX_JSON_CHARACTERS = 64 * 1024 * 1024

_TOA5_MISSING = ("NAN", "INF", "-INF", "7999", "-7999", "6999", "-6999", "-99999", "-2147483648")
_HOBO_TITLE = "Plot Title"
_HOBO_SERIALS = re.compile(r"\((LGR S/N|SEN S/N|LBL)[^)]*\)")

_TIME_NAMES = ("年月日時", "年月日", "年", "月", "日", "時", "分")
_RAIN_NAMES = ("降水量(mm)", "降水量の合計(mm)")
# Normal, nearly complete and incomplete. Every other code is doubtful, missing or not observed.
_DOWNLOAD_MARKS = {"8": "", "5": ")", "4": "]"}
# The same three, as we read them. They are not checked against a specification of JMA's.
_AMEDAS_MARKS = {"0": "", "1": ")", "4": "]"}
_AMEDAS_RAIN = "precipitation10m"

_HOUR_NAME = re.compile(r"h?(\d\d?)(?::00(?::00)?|時|h)?( \(.*\))?")


@dataclass(frozen=True, eq=False)
class RainFile:
    """What a reader makes of a file: its data, their quality and their units.

    The data are a table, so that every format shares the choice of columns and the reading of
    times. A column's unit stands in its heading, as in "rain (mm)". A value's quality stands in its
    cell: one of `missing`, or a number with ")" if nearly complete and "]" if incomplete.
    """

    table: Table
    zone: tzinfo | None = None  # of its times, where the format fixes it
    interval_s: float | None = None  # of its rows, where the format fixes it
    states_units: bool = False  # so a column without one is not taken to be in mm
    missing: tuple[str, ...] = ()  # the format's own marks for a missing value
    record_numbers: str | None = None  # the column that tells a new row from a copy
    tip_log: bool = False  # its rows may be single tips, and not intervals
    traces: tuple[str, ...] = ()  # codes for too little rain to measure
    service: Service = field(default_factory=Service)  # the entry that describes it, if any


def open_rain_file(path: Path, options: RainOptions) -> tuple[str, RainFile]:
    """Read a file with the first of `READERS` that knows it, and give that one's name too."""
    file = open_table(path, options.encoding, options.sheet)
    if widths := options.fixed_widths():
        return "table", _read_fixed(file, widths)
    reader = find_reader(READERS, file)
    assert reader, "the last reader takes any file"
    if reader is READERS[-1] and (found := find_service(file, options.formats)):
        return found[0].name, _read_service(*found)
    return reader.name, reader.read(file)


def _read_plain(file: TableFile) -> RainFile:
    return RainFile(_unfold_numbered_hours(to_table(file.cells)))


def _read_fixed(file: TableFile, widths: list[tuple[str, int]]) -> RainFile:
    if isinstance(file.content, Cells):
        raise InputError(file.path, "it is a workbook, which has no widths", "Leave out --widths")
    cells = split_fixed(file.path, file.text, [width for _, width in widths])
    if not any(names := [name for name, _ in widths]):
        return _read_plain(TableFile(file.path, cells))
    named = replace(cells, rows=[names, *cells.rows], lines=[0, *cells.lines])
    return RainFile(_unfold_numbered_hours(to_table(named, header_row=0)))


def _read_service(service: Service, table: Table) -> RainFile:
    if service.hours:
        hours, flags = (columns_like(table, one) for one in (service.hours, service.hour_flags))
        if len(hours) != 24 or len(flags) not in (0, 24):
            cause = f"it lacks some of the 24 columns of hours that {service.name} has"
            raise InputError(table.path, cause, "Download it again, or give --formats none")
        first = int(service.options.stamp != "start")
        numbers = [str(hour + first) for hour in range(24)]
        table = _unfold_hours(table, numbers, {"rain": hours} | ({"flag": flags} if flags else {}))
    if service.plus:
        rain, more = (column_like(table, one) for one in (service.rain, service.plus))
        pairs = zip(table.numbers(rain).tolist(), table.numbers(more).tolist(), strict=True)
        # A code for no value is negative, and must not be added to rain.
        sums = [f"{one + other:.6f}" if one >= 0 and other >= 0 else "" for one, other in pairs]
        table = replace(table, columns=table.columns | {rain: sums})
    lines = (title for title in table.titles if is_like(title, service.unit_line))
    unit = next(filter(None, map(unit_text, lines)), service.options.unit or None)
    interval_s = service.options.interval_s
    service = replace(service, options=replace(service.options, unit=unit, interval_s=None))
    return RainFile(table, None, interval_s, service.needs_unit, service=service)


def _unfold_numbered_hours(table: Table) -> Table:
    """Unfold a table that has a row for each day, with columns 1 to 24."""
    hours = {name: found for name in table.names if (found := _HOUR_NAME.fullmatch(plain(name)))}
    numbers = [found[1] for found in hours.values()]
    others = [name for name in table.names if name not in hours]
    hourly = any(":" in table.columns[name][-1] or fold(name) == "hour" for name in others)
    if hourly or sorted(map(int, numbers)) not in (list(range(24)), list(range(1, 25))):
        return table
    unit = next(iter(hours.values()))[2] or ""
    return _unfold_hours(table, numbers, {f"rain{unit}": list(hours)})


def _unfold_hours(table: Table, hours: list[str], groups: dict[str, list[str]]) -> Table:
    """Make a row of each hour, and one column of each group of 24. Dates and stations are kept."""
    grouped = {name for names in groups.values() for name in names}
    kept = [
        name
        for name in table.names
        if name not in grouped
        and (
            table.kind(name) is Kind.TIME
            or names_time(name)
            or names_station(name)
            or fold(name) == "month"
        )
    ]
    check_size(table.path, rows=24 * len(table))
    columns = {name: [cell for cell in table.columns[name] for _ in hours] for name in kept}
    columns["hour"] = hours * len(table)
    for name, names in groups.items():
        by_day = zip(*(table.columns[one] for one in names), strict=True)
        columns[name] = [cell for day in by_day for cell in day]
    return replace(table, columns=columns, lines=[line for line in table.lines for _ in hours])


def is_toa5(file: TableFile) -> bool:
    """Tell a Campbell logger's file by its first line or, if that is cut off, by its units."""
    starts = [row[0] for row in file.cells.rows[:3]]
    return len(starts) == 3 if starts[:1] == ["TOA5"] else starts[1:2] == ["TS"]


def read_toa5(file: TableFile) -> RainFile:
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
    return RainFile(table, states_units=True, missing=_TOA5_MISSING, record_numbers=numbers)


def _is_hobo(file: TableFile) -> bool:
    rows = file.cells.rows
    if rows and rows[0][0].startswith(_HOBO_TITLE):
        return len(rows) > 1
    return bool(rows) and any("LGR S/N" in name for name in rows[0])


def _read_hobo(file: TableFile) -> RainFile:
    """Read an export of Onset's HOBOware, whose rows may run on into details of the logger."""
    cells = file.cells
    titled = cells.rows[0][0].startswith(_HOBO_TITLE)
    names = [_hobo_name(name) for name in cells.rows[titled]]
    table = build_table(cells, names, list(range(titled + 1, len(cells.rows))))
    return RainFile(table, states_units=True, missing=("-888.88",), tip_log=True)


def _hobo_name(name: str) -> str:
    """Make "Rain (mm)" of "Rain, mm (LGR S/N: 1)"."""
    what, _, unit = _HOBO_SERIALS.sub("", name).strip().partition(", ")
    return what if unit.lower() in ("", "event", "events", "units") else f"{what} ({unit})"


def _is_download(file: TableFile) -> bool:
    head, at = _download_head(file.cells)
    stamped = any(row[0].startswith("ダウンロードした時刻") for row in head)
    return at > 0 and (stamped or any("品質情報" in row for row in head[at + 1 :]))


def _download_head(cells: Cells) -> tuple[list[list[str]], int]:
    """Return the first rows, and the index of the one that names the elements, or 0."""
    head = [list(map(plain, row)) for row in cells.rows[:7]]
    return head, next((index for index, row in enumerate(head) if row[0] in _TIME_NAMES), 0)


def _read_download(file: TableFile) -> RainFile:
    """Read a CSV of JMA's 過去の気象データ・ダウンロード, with marks for its quality codes."""
    cells = file.cells
    head, at = _download_head(cells)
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
    return RainFile(Table(cells.path, columns, table.lines), JAPAN_TIME)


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


def _is_json(file: TableFile) -> bool:
    return bool(re.match(r'\s*(\{|\[\s*[{\["])', file.text))


def _read_amedas(file: TableFile) -> RainFile:
    """Read the JSON of one AMeDAS station: its ten-minute records, keyed by time."""
    path, text = file.path, file.text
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
    return RainFile(table, JAPAN_TIME, interval_s=600)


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


# JSON comes first, since it cannot be split into the cells that the other signatures look at.
READERS: tuple[Reader[TableFile, RainFile], ...] = (
    Reader("amedas", _is_json, _read_amedas),
    Reader("toa5", is_toa5, read_toa5),
    Reader("hobo", _is_hobo, _read_hobo),
    Reader("jma", _is_download, _read_download),
    Reader("table", lambda _: True, _read_plain),
)
