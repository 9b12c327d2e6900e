"""The cells of a rain column, with the marks that observers put in them."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from warnsys.arrays import Floats
from warnsys.rain.files.source import Source
from warnsys.rain.files.units import Unit, parse_unit
from warnsys.tables import Table
from warnsys.tables.cells import CellError, parse_numbers, plain, quoted

_MISSING = frozenset({"-", "---", "/", "//", "///", "×", "x", "#", "m", "欠測", "閉局", "missing"})
_TRACES = frozenset({"t", "tr", "trace"})
# JMA's marks for a total from nearly all, and from too few, of its observations.
_FLAGS = {")": "nearly_complete", "]": "incomplete"}
_DASHES = "--"
_WITH_UNIT = re.compile(r'([-+]?[\d.,]+) ?([a-z"][a-z/. ]*)')
_JAPANESE_NAME = re.compile(r"[\u3040-\u9fff]|(?<![a-z])(jst|jma|amedas)(?![a-z])", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Values:
    numbers: Floats
    unit: Unit | None  # if it stands beside the numbers
    flags: Counter[str]
    notes: list[str]


def read_values(source: Source, table: Table, name: str) -> Values:
    """The numbers of a column of `table`, which is the source's or a part of it."""
    cells = table.text(name)
    counts = Counter(cells)
    flags: Counter[str] = Counter()
    texts: dict[str, str] = {}
    units: dict[Unit, int] = {}  # with the first row that has each
    for cell, count in counts.items():
        texts[cell], flag, unit = _split("" if cell in source.missing else cell)
        if flag:
            flags[flag] += count
        if unit and unit not in units:
            units[unit] = cells.index(cell)
    if beside := table.find("unit") or table.find("units"):
        units |= _units_in_column(table, beside)
    with table.errors_in(name):
        if len(units) > 1:
            raise CellError(max(units.values()), "the rows have different units", "Use one unit")
        bare = ["" if texts[cell] == _DASHES else texts[cell] for cell in cells]
        numbers = parse_numbers(bare, comma_is_likely=table.separator == ";")
        for row in np.flatnonzero(numbers < 0)[:1].tolist():
            remedy = "Mend it, or leave the cell empty if it stands for a missing value"
            raise CellError(row, f"the rain {quoted(cells[row])} is negative", remedy)
    notes = []
    if _DASHES in texts.values():
        dashed = np.array([texts[cell] == _DASHES for cell in cells])
        dry = _is_from_jma(table, numbers, bool(flags))
        numbers[dashed] = 0.0 if dry else np.nan
        notes.append(f'"--" is read as {"no rain, as in JMA tables" if dry else "missing"}.')
    return Values(numbers + 0.0, next(iter(units), None), flags, notes)


def _units_in_column(table: Table, name: str) -> dict[Unit, int]:
    units: dict[Unit, int] = {}
    cells = table.text(name)
    for cell in dict.fromkeys(filter(None, cells)):
        if (unit := parse_unit(cell)) is None:
            cause, remedy = f"{quoted(cell)} is no unit of rain", "Keep only the rows of rain"
            raise table.error(cells.index(cell), name, cause, remedy)
        units.setdefault(unit, cells.index(cell))
    return units


def _split(cell: str) -> tuple[str, str | None, Unit | None]:
    """A cell's number, flag and unit."""
    text = plain(cell).lower()
    if text in _MISSING or text.endswith("#"):
        return "", None, None
    if text in _TRACES:
        return "0", "trace", None
    if flag := _FLAGS.get(text[-1:]):
        text = text[:-1].strip()
        # An incomplete total is a lower bound, and one of zero says nothing.
        says_nothing = flag == "incomplete" and not text.strip("0.-")
        return "" if says_nothing else text, flag, None
    if (found := _WITH_UNIT.fullmatch(text)) and (unit := parse_unit(found[2])):
        return found[1], None, unit
    return text if text == _DASHES else cell, None, None


def _is_from_jma(table: Table, numbers: Floats, has_marks: bool) -> bool:
    """JMA writes "--" for no rain, and measures in half millimetres. Others mean no data by it."""
    halves = not np.any(numbers % 0.5 > 0)
    headings = [*table.names, *table.titles]
    return halves and (has_marks or any(map(_JAPANESE_NAME.search, headings)))
