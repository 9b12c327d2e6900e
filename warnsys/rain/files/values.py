"""The numbers of a rain column, with their unit and the marks that observers put beside them."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from warnsys.arrays import Floats
from warnsys.errors import InputError
from warnsys.rain.files.formats import RainFile
from warnsys.rain.files.headings import (
    Unit,
    bracketed,
    has_other_unit,
    names_rain,
    names_rate,
    names_running_total,
    names_tips,
    parse_unit,
    unit_in_name,
)
from warnsys.rain.files.options import RainOptions, is_code
from warnsys.tables import Table
from warnsys.tables.cells import CellError, parse_numbers, plain, quoted

REJECTED = "\0"  # put in a cell whose quality flag is bad; no file's text has this
_MISSING = re.compile(r"-|-{3,}|/+|\*+|×|x|m|欠測|閉局|missing|.*#")
_TRACES = frozenset({"t", "tr", "trace"})
# JMA's marks for a total from nearly all, and from too few, of its observations.
_FLAGS = {")": "nearly_complete", "]": "incomplete"}
_SUSPECT = re.compile(r"(t|[\d.,]+)s")  # NOAA's mark
_DASHES = "--"
_WITH_UNIT = re.compile(r'([-+]?[\d.,]+) ?([a-z"][a-z/. ]*)')
_JAPANESE_NAME = re.compile(r"[\u3040-\u9fff]|(?<![a-z])(jst|jma|amedas)(?![a-z])", re.IGNORECASE)
_FOREIGN_UNIT = re.compile(r"(?<=[_ ])(ft|feet|points?|ml|litres?|liters?|mils?)$")
_UNIT_COLUMNS = ("unit", "units", "unit_of_measure", "uom")
_UNIT_REMEDY = "Give it with --unit: mm, cm, in, or a rate such as mm/h"


@dataclass(frozen=True, eq=False)
class Values:
    """A column's numbers in its own unit, NaN where missing, with a count of each quality flag."""

    numbers: Floats
    unit: Unit | None  # if it stands beside the numbers
    flags: Counter[str]
    notes: list[str]


def read_values(file: RainFile, table: Table, name: str) -> Values:
    """Read the numbers of a column of `table`, which is the file's or a part of it."""
    cells = table.text(name)
    counts = Counter(cells)
    flags: Counter[str] = Counter()
    texts: dict[str, str] = {}
    units: dict[Unit, int] = {}  # with the first row that has each
    for cell, count in counts.items():
        texts[cell], flag, unit = _split(_decoded(cell, file))
        if flag:
            flags[flag] += count
        if unit and unit not in units:
            units[unit] = cells.index(cell)
    if beside := next(filter(None, map(table.find, _UNIT_COLUMNS)), None):
        units |= _units_in_column(table, beside)
    with table.errors_in(name):
        if len(units) > 1:
            raise CellError(max(units.values()), "the rows have different units", "Use one unit")
        bare = ["" if texts[cell] == _DASHES else texts[cell] for cell in cells]
        numbers = parse_numbers(bare, comma_is_likely=table.separator == ";")
        for row in np.flatnonzero(numbers < 0)[:1].tolist():
            remedy = "Mend it or, if it stands for a missing value, name it with --missing"
            raise CellError(row, f"the rain {quoted(cells[row])} is negative", remedy)
    notes = []
    if _DASHES in texts.values():
        dashed = np.array([texts[cell] == _DASHES for cell in cells])
        dry = _is_from_jma(table, numbers, bool(flags))
        numbers[dashed] = 0.0 if dry else np.nan
        notes.append(f'"--" is read as {"no rain, as in JMA tables" if dry else "missing"}.')
    return Values(numbers + 0.0, next(iter(units), None), flags, notes)


def choose_unit(
    file: RainFile, name: str, in_cells: Unit | None, options: RainOptions, gauge_id: str = ""
) -> tuple[Unit, str | None]:
    """Settle a column's unit from its cells, its heading or the options; note it if assumed."""
    # A gauge may be called "tunnel_in".
    label = re.sub(re.escape(gauge_id), "", name, count=1, flags=re.IGNORECASE)
    stated, given = in_cells or unit_in_name(label), _given_unit(file, options)
    place = f"column {quoted(name)}"
    if stated and given and stated.mm == given.mm and not stated.per_s:
        return given, None  # "mm" over a column of mm/h is a common shorthand
    if stated and given and stated != given:
        flag = "--tip-mm" if options.tip_mm else "--unit"
        cause = f"the file states its unit, and {flag} gives another"
        raise InputError(file.table.path, cause, f"Leave out {flag}, or mend the file", place)
    if unit := stated or given:
        return unit, None
    if names_tips(label):
        remedy = "Give the rain of one tip with --tip-mm, such as 0.2 or 0.254"
        raise InputError(file.table.path, "it counts a bucket's tips", remedy, place)
    if doubt := _doubt(file, label):
        raise InputError(file.table.path, doubt, _UNIT_REMEDY, place)
    return Unit(1.0), "No unit is stated, so the rain is taken to be in mm."


def _units_in_column(table: Table, name: str) -> dict[Unit, int]:
    units: dict[Unit, int] = {}
    cells = table.text(name)
    for cell in dict.fromkeys(filter(None, cells)):
        if (unit := parse_unit(cell)) is None:
            cause, remedy = f"{quoted(cell)} is no unit of rain", "Keep only the rows of rain"
            raise table.error(cells.index(cell), name, cause, remedy)
        units.setdefault(unit, cells.index(cell))
    return units


def _decoded(cell: str, file: RainFile) -> str:
    """Put the usual marks for the file's own codes."""
    if cell == REJECTED or not (file.missing or file.traces):
        return cell
    return "" if is_code(cell, file.missing) else "T" if is_code(cell, file.traces) else cell


def _split(cell: str) -> tuple[str, str | None, Unit | None]:
    """A cell's number, flag and unit."""
    text = plain(cell).lower()
    if cell == REJECTED:
        return "", "rejected", None
    if _SUSPECT.fullmatch(text):
        return text[:-1].replace("t", "0"), "suspect", None
    if _MISSING.fullmatch(text):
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


def _given_unit(file: RainFile, options: RainOptions) -> Unit | None:
    path = file.table.path
    if options.tip_mm is not None:
        if options.unit not in (None, "tips"):
            raise InputError(path, "--unit and --tip-mm both give the unit", "Leave one out")
        return Unit(options.tip_mm)
    if options.unit == "tips":
        raise InputError(path, "the size of a tip is not known", "Give it with --tip-mm")
    if options.unit is not None and parse_unit(options.unit) is None:
        raise InputError(path, f"{quoted(options.unit)} is no unit of rain", _UNIT_REMEDY)
    return None if options.unit is None else parse_unit(options.unit)


def _doubt(file: RainFile, label: str) -> str | None:
    """Why a column that states no known unit cannot be taken to be in mm."""
    text = plain(label).lower()
    unknown = [inside for inside in bracketed(text) if not names_running_total(inside)]
    if unknown := unknown or _FOREIGN_UNIT.findall(text):
        return f"{quoted(unknown[-1])} is no known unit of rain"
    if file.states_units or names_rate(label):
        return "the rain's unit is not stated"
    if any(
        re.search(r"\binch|\bin\.?\)|\bcm\b|mm/h", title.lower()) for title in file.table.titles
    ):
        return "the column has no unit, and a line above it mentions one other than mm"
    titles = file.table.titles
    if any(map(has_other_unit, titles)) and not any(map(names_rain, [label, *titles])):
        return "nothing calls the column rain, and a line above it has a unit of something else"
    return None
