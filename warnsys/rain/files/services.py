"""The tables of national services, each described by an entry of `services.toml`.

An entry has a signature, and the options that a user would otherwise give. Users add their own
entries in a file of the same form, whose keys `services.toml` explains.
"""

import csv
import os
import re
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

from warnsys.errors import InputError, suggest
from warnsys.rain.files.headings import names_rain, unit_in_name
from warnsys.rain.files.options import RainOptions, RowTest, columns_like, comparable, is_like
from warnsys.tables import Table
from warnsys.tables.cells import Cells, listed, quoted
from warnsys.tables.formats import split_text
from warnsys.tables.reading import TableFile, to_table
from warnsys.tables.table import Kind, kind_of
from warnsys.text import read_text
from warnsys.times import parse_duration_s
from warnsys.warning_text import warning

VARIABLE = "WARNSYS_RAIN_FORMATS"
NO_FORMATS = "none"
MAX_FORMATS_BYTES = 1024 * 1024
_HEAD_LINES, _HEAD_CHARACTERS = 400, 100_000
_OPTIONS = "unit date_order time_column file_timezone stamp day_ends running_total missing trace"
_TEXTS = "like rain plus unit_line quality incomplete suspect days_column hours hour_flags note"
_KEYS: dict[str, type] = {
    **dict.fromkeys([*_OPTIONS.split(), *_TEXTS.split(), "interval", "dry_gaps"], str),
    **dict.fromkeys(("header", "above", "having", "lacking", "station", "where"), list),
    **dict.fromkeys(("blank_is_dry", "needs_unit"), bool),
    "positions": dict,
}
_FORMS = {str: "a text", list: "a list of texts", bool: "true or false"}


@dataclass(frozen=True)
class Service:
    """One entry. Names of columns are patterns, as `is_like` takes them."""

    name: str = "table"
    options: RainOptions = field(default_factory=RainOptions)
    header: tuple[str, ...] = ()  # signature: names that one line has
    above: tuple[str, ...] = ()  # signature: texts that stand above that line
    having: tuple[str, ...] = ()  # signature: tests, of which some row passes one
    lacking: tuple[str, ...] = ()  # signature: tests that no row passes
    positions: tuple[tuple[str, int], ...] = ()  # names for a file with no header, from 1
    rain: str = ""
    plus: str = ""  # a column whose rain is added to that
    station: tuple[str, ...] = ()
    unit_line: str = ""  # the line above the header that has the unit
    needs_unit: bool = False
    quality: str = ""  # these three are tests, and are skipped if their column is absent
    incomplete: str = ""
    suspect: str = ""
    days_column: str = ""  # how many days a row's total covers
    hours: str = ""  # the 24 columns of a row for each day
    hour_flags: str = ""
    note: str = ""


def find_service(file: TableFile, formats: str | None) -> tuple[Service, Table] | None:
    """Return the first entry whose signature the file has, and the table under its header.

    `formats` is the value of --formats. A user's entries come before those that are built in.
    """
    if (formats := formats or os.environ.get(VARIABLE)) == NO_FORMATS:
        return None
    head = _Head(file)
    tables: dict[object, Table] = {}
    for service in _read_entries(Path(formats), _built_in()[0]) if formats else _built_in()[1]:
        if place := head.locate(service):
            if place not in tables:
                tables[place] = _table_at(file, *place)
            table = tables[place]
            fits = not service.having or _any_passes(table, service.having)
            if fits and not (_any_passes(table, service.lacking) or _has_own_rain(table, service)):
                return service, table
    return None


def _any_passes(table: Table, texts: tuple[str, ...]) -> bool:
    """Whether some row passes one of these tests."""
    tests = (RowTest.parse(text, "having") for text in texts)
    return any(test.applies_to(table) and any(test.passes(table)) for test in tests)


def _has_own_rain(table: Table, service: Service) -> bool:
    """Whether a column is plainly rain while the service's is a code, as RH is humidity too."""
    coded = columns_like(table, service.rain) if service in _built_in()[1] else []
    if not coded or any(map(names_rain, coded)):
        return False
    return any(names_rain(name) and unit_in_name(name) for name in table.names)


class _Head:
    """The first lines of a file, split in each way that they may be."""

    def __init__(self, file: TableFile) -> None:
        self._rows: list[tuple[str | None, int, list[str]]] | None = None
        if isinstance(file.content, Cells):
            rows = list(zip(file.cells.lines, file.cells.rows[:_HEAD_LINES], strict=False))
            self._rows = [(None, line, row) for line, row in rows]
            self._lines = {line: " ".join(row) for line, row in rows}
        else:
            lines = re.split(r"\r\n?|\n", file.text[:_HEAD_CHARACTERS])[:_HEAD_LINES]
            self._lines = dict(enumerate(lines, start=1))
        self._text = comparable("\n".join(self._lines.values()))

    def locate(self, service: Service) -> tuple[str | None, int, tuple[str, ...]] | None:
        """Find the separator, the line of the header or else the first row, and given names."""
        if service.header and all(map(self._may_hold, service.header + service.above)):
            for separator, line, row in self._split():
                names = _names(row)
                if all(any(is_like(name, one) for name in names) for one in service.header):
                    above = [text for at, text in self._lines.items() if at < line]
                    if all(any(is_like(t, f"*{one}*") for t in above) for one in service.above):
                        return separator, line, ()
                    return None
        if service.positions:
            by_place = {place: name for name, place in service.positions}
            line, text = next((pair for pair in self._lines.items() if pair[1].strip()), (0, ""))
            if len(text.split()) == max(by_place) and not self._text[:1].isalpha():
                return " ", line, tuple(by_place.get(at + 1, "") for at in range(max(by_place)))
        return None

    def _may_hold(self, pattern: str) -> bool:
        """A cheap test, which most entries fail."""
        alternatives = (re.split(r"[*?]", one) for one in comparable(pattern).split("|"))
        return any(all(piece in self._text for piece in pieces) for pieces in alternatives)

    def _split(self) -> Iterator[tuple[str | None, int, list[str]]]:
        if self._rows is not None:
            yield from self._rows
            return
        for line, text in self._lines.items():
            for mark in "\t;,":
                if mark in text:
                    yield mark, line, next(csv.reader([text], delimiter=mark))
            yield " ", line, text.split()


def _names(row: list[str]) -> list[str]:
    """A header's names, without the mark that makes it a comment."""
    return [cell.strip().lstrip("# ") if at == 0 else cell.strip() for at, cell in enumerate(row)]


def _table_at(file: TableFile, separator: str | None, line: int, names: tuple[str, ...]) -> Table:
    """Make the table whose header is on `line`, or whose rows begin there if `names` are given."""
    cells = file.cells
    if separator and separator != cells.separator:
        cells = split_text(file.path, file.text, separator)
    at = sum(number < line for number in cells.lines[:_HEAD_LINES])
    if at == len(cells.rows):
        raise InputError(file.path, "a quotation mark is not closed", "Close or remove the mark")
    header, first = (list(names), at) if names else (_names(cells.rows[at]), at + 1)
    # Some downloads go on with a table of another place or step.
    others = (
        index
        for index, row in enumerate(cells.rows[first:], first)
        if row[0] == header[0] and _names(row) != header and Kind.NUMBER not in map(kind_of, row)
    )
    end = next(others, len(cells.rows))
    kept = [index for index in range(first, end) if not cells.rows[index][0].startswith("#")]
    rows = [*cells.rows[:at], header, *(cells.rows[index] for index in kept)]
    lines = [*cells.lines[:at], line, *(cells.lines[index] for index in kept)]
    table = to_table(replace(cells, rows=rows, lines=lines), header_row=at)
    if end < len(cells.rows):
        table.notes.append(warning("second_table", line=cells.lines[end]))
    return table


@cache
def _built_in() -> tuple[dict[str, Any], list[Service]]:
    """The entries as they are written, for others to be `like`, and as services."""
    path = Path(__file__).with_suffix(".toml")
    return tomllib.loads(path.read_text(encoding="utf-8")), _read_entries(path, {})


def _read_entries(path: Path, built_in: dict[str, Any]) -> list[Service]:
    try:
        own = tomllib.loads(read_text(path, max_bytes=MAX_FORMATS_BYTES))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(path, f"it is not valid TOML: {error}", "Mend it") from None
    services = []
    for name in own:
        try:
            services.append(_to_service(name, _inherited(name, built_in | own)))
        except InputError as error:
            raise InputError(path, error.cause, error.remedy, f"[{name}]") from None
    return services + [one for one in (_built_in()[1] if built_in else []) if one.name not in own]


def _inherited(name: str, entries: dict[str, Any], depth: int = 0) -> dict[str, Any]:
    """An entry's checked keys, over those of the one that it is `like`, but for `having`."""
    keys = entries[name]
    if not isinstance(keys, dict):
        raise InputError(None, "it is no entry", "Put the keys under a heading, such as [ours]")
    for key, value in keys.items():
        if key not in _KEYS:
            remedy = suggest(key, _KEYS) or f"The keys are {listed(list(_KEYS), len(_KEYS))}"
            raise InputError(None, f"{quoted(key)} is no key of an entry", remedy)
        if not _has_form(value, _KEYS[key]):
            form = _FORMS.get(_KEYS[key], "a table of names, each with a place from 1 to 1000")
            raise InputError(None, f"{quoted(key)} has the wrong form", f"Give {form}")
    if "like" not in keys:
        return keys
    if keys["like"] not in entries or depth > 10:
        cause = f"it is like {quoted(keys['like'])}, which is no entry or leads in a circle"
        raise InputError(None, cause, suggest(keys["like"], entries) or "Name another")
    return _inherited(keys["like"], entries, depth + 1) | {"having": []} | keys


def _has_form(value: Any, form: type) -> bool:
    if isinstance(value, list) and not all(isinstance(one, str) for one in value):
        return False
    if isinstance(value, dict) and not all(one in range(1, 1001) for one in value.values()):
        return False
    return isinstance(value, form)


def _to_service(name: str, keys: dict[str, Any]) -> Service:
    keys = {key: tuple(value) if isinstance(value, list) else value for key, value in keys.items()}
    keys.pop("like", None)
    keys["positions"] = tuple((key, int(at)) for key, at in keys.get("positions", {}).items())
    if not (keys.get("header") or keys["positions"]):
        raise InputError(None, "it has no signature", "List some of its columns under `header`")
    tests = [keys.get(key) for key in ("quality", "incomplete", "suspect")]
    for text in filter(None, [*tests, *keys.get("having", ()), *keys.get("lacking", ())]):
        RowTest.parse(text, name)
    given = {k: keys.pop(k) for k in (*_OPTIONS.split(), "where", "blank_is_dry") if k in keys}
    for key in {"interval", "dry_gaps"} & keys.keys():
        try:
            given[f"{key}_s"] = parse_duration_s(keys.pop(key))
        except ValueError as error:
            raise InputError(None, str(error), f"Give `{key}` a number and a unit") from None
    return Service(name, RainOptions(**given), **keys)
