"""The files of Campbell (TOA5) and Onset HOBO data loggers."""

import re
from itertools import zip_longest

from warnsys.rain.files.source import Source
from warnsys.tables.cells import Cells
from warnsys.tables.kinds import Kind, kind_of
from warnsys.tables.reading import build_table

_TOA5_MISSING = ("NAN", "INF", "-INF", "7999", "-7999", "6999", "-6999", "-99999", "-2147483648")
_HOBO_SERIALS = re.compile(r"\((LGR S/N|SEN S/N|LBL)[^)]*\)")


def read_toa5(cells: Cells) -> Source | None:
    """Four lines (logger, names, units, processing), of which the first is often cut off."""
    starts = [row[:1] for row in cells.rows[:3]]
    at = 1 if starts[:1] == [["TOA5"]] else 0
    if len(starts) < at + 2 or not (at or starts[1] == ["TS"]):
        return None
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
