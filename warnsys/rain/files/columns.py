"""Which columns or stations of a table hold rain, and for which gauges."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import groupby
from pathlib import Path

from warnsys.errors import InputError, suggest
from warnsys.rain.files.headings import (
    bare_id,
    match_gauges,
    names_other,
    names_other_quantity,
    names_rain,
    names_rate,
    names_running_total,
    names_station,
    names_tips,
    unit_in_name,
)
from warnsys.rain.files.options import column_like, columns_like, split_codes
from warnsys.rain.files.services import Service
from warnsys.rain.files.timestamps import TimeColumns
from warnsys.tables import Table
from warnsys.tables.cells import fold, listed, plain, quoted
from warnsys.tables.table import Kind

EVERY = "*"  # as --column: each column or station that may hold rain


@dataclass(frozen=True, eq=False)
class RainColumn:
    """A column that holds one series of rain, and the table that it is read from."""

    table: Table  # the rows of one station, or all of them
    name: str


def choose_series(
    table: Table,
    times: TimeColumns,
    gauge_ids: Sequence[str],
    asked: str | None,
    notes: list[str],
    service: Service,
) -> dict[str, RainColumn]:
    """Choose the columns or stations to read, keyed by gauge id or else by their own names.

    `asked` is the value of --column. What is left out is added to `notes`.
    """
    if service.rain:
        station = _known_station_column(table, service, [*gauge_ids, *split_codes(asked)])
    else:
        station = _find_station_column(table, times, gauge_ids)
    free = [name for name in table.names if name not in times.used and name != station]
    rows = _rows_by_station(table, station) if station else {}
    every = asked == EVERY
    wanted = [] if every else _resolve(table.path, asked, [*free, *rows])
    columns = [name for name in wanted if name in free]
    if service.rain and not columns:
        column_like(table, service.rain)
        free = columns_like(table, service.rain)
        columns = free if len(free) == 1 else []
    if len(rows) > 1 or match_gauges(list(rows), gauge_ids):
        if len(columns) > 1:
            cause = "a table with a row for each station has one rain column"
            raise InputError(table.path, cause, "Give --column one name")
        column = columns[0] if columns else _lone_rain_column(table, free, notes)
        stations = [name for name in wanted if name not in free]
        named = bool(stations) or every
        keys = _keys(table.path, "stations", stations or list(rows), gauge_ids, named, notes)
        return {key: RainColumn(table.take(rows[label]), column) for key, label in keys.items()}
    if columns:
        keys = _keys(table.path, "columns", columns, gauge_ids, True, notes)
    elif match_gauges(free, gauge_ids):
        keys = _keys(table.path, "columns", free, gauge_ids, False, notes)
    elif every and len(found := _rain_columns(table, free)) > 1:
        keys = _keys(table.path, "columns", found, gauge_ids, True, notes)
        notes.append("Several columns may hold rain. Each needs a gauge of its name, or --column.")
    else:
        column = _lone_rain_column(table, free, notes)
        keys = {_own_name(column): column}
        if gauge := _resembled(column, gauge_ids):
            notes.append(f'{quoted(column)} is no gauge id. Did you mean "{gauge}"?')
    return {key: RainColumn(table, column) for key, column in keys.items()}


def _resolve(path: Path, asked: str | None, labels: list[str]) -> list[str]:
    """Find the labels that --column names."""
    if asked is None:
        return []
    parts = [asked] if match_gauges(labels, [asked]) else asked.split(",")
    chosen = []
    for part in map(str.strip, parts):
        found = match_gauges(labels, [part]).get(part, [])
        if len(found) != 1:
            remedy = f"Give --column one of {listed(found or labels)}"
            hint = None if found else suggest(part, labels)
            cause = f"it has no {'single ' * bool(found)}column {quoted(part)} to read rain from"
            raise InputError(path, cause, f"{hint} {remedy}" if hint else remedy)
        chosen.append(found[0])
    return list(dict.fromkeys(chosen))


def _keys(
    path: Path, what: str, labels: list[str], ids: Sequence[str], asked: bool, notes: list[str]
) -> dict[str, str]:
    """Return the label of each series, by gauge id or else by its own name."""
    matches = match_gauges(labels, ids)
    if not matches:
        if len(labels) > 1 and (ids or not asked):
            raise _several(path, what, labels, ids)
        own = {_own_name(label): label for label in labels}
        return own if len(own) == len(labels) else {label: label for label in labels}
    for gauge, found in matches.items():
        if len(found) > 1:
            cause = f'several {what} belong to the gauge "{gauge}": {listed(found)}'
            raise InputError(path, cause, "Name those to read with --column")
    keys = {gauge: matches[gauge][0] for gauge in ids if gauge in matches}
    absent = [gauge for gauge in ids if gauge not in matches]
    taken = set(keys.values())
    left = [label for label in labels if label not in taken]
    for label in left:
        gauge = _resembled(label, absent) or ""
        if gauge or asked:
            hint = f'Did you mean "{gauge}"? ' if gauge else ""
            remedy = f"{hint}Rename it, or name only the {what} of gauges with --column"
            raise InputError(path, f"{quoted(label)} is no gauge of the site", remedy)
    if left:
        notes.append(f"These {what} match no gauge and are left out: {listed(left)}.")
    return keys


def _resembled(label: str, gauge_ids: Sequence[str]) -> str | None:
    by_fold = {fold(gauge): gauge for gauge in gauge_ids}
    near = get_close_matches(bare_id(label), by_fold, n=1, cutoff=0.7)
    return by_fold[near[0]] if near else None


def _rain_columns(table: Table, free: list[str]) -> list[str]:
    """List the columns that are likeliest to hold the rain."""
    if len(free) == 1 and not names_other_quantity(free[0]):
        return free
    kinds = {name: table.kind(name) for name in free}
    possible = [name for name in free if not names_other(name)]
    numeric = [name for name in possible if kinds[name] is Kind.NUMBER]
    found = (
        [name for name in possible if names_rain(name) and kinds[name] is not Kind.WORD]
        or [name for name in numeric if names_tips(name)]
        or numeric
        or possible[: len(possible) == 1]
    )
    # A second column in a unit of rain is more likely a second gauge than anything else.
    found += [name for name in numeric if found and name not in found and unit_in_name(name)]
    return [name for name in found if _is_amount(name)] or found


def _lone_rain_column(table: Table, free: list[str], notes: list[str]) -> str:
    if not (found := _rain_columns(table, free)):
        cause = "it has no column of rain" + (f", only {listed(free)}" if free else "")
        if free:
            remedy = "If one of these is the rain, name it with --column"
        else:
            remedy = "Put a comma between time and rain or, if each row is one tip, give --tip-mm"
        raise InputError(table.path, cause, remedy)
    if len(found) > 1:
        raise _several(table.path, "columns", found, ())
    numeric = [name for name in free if not names_other(name) and table.kind(name) is Kind.NUMBER]
    if len(numeric) > 1:
        left = [name for name in numeric if name != found[0]]
        notes.append(f"The rain is taken from {quoted(found[0])}, not {listed(left, 4)}.")
    return found[0]


def _is_amount(name: str) -> bool:
    return not (names_running_total(name) or names_rate(name))


def _own_name(label: str) -> str:
    """Drop the unit in brackets from a label, as the series is in mm."""
    head, _, tail = label.rpartition("(")
    return head.strip() if head and unit_in_name(f"({tail}") else label


def _several(path: Path, what: str, labels: list[str], ids: Sequence[str]) -> InputError:
    gauges = f"the site's gauges ({listed(list(ids))})" if ids else "the site's gauges"
    cause = f"several {what} may hold the rain: {listed(labels)}"
    return InputError(path, cause, f"Choose one with --column, or name them after {gauges}")


def _known_station_column(table: Table, service: Service, wanted: list[str]) -> str | None:
    """Of a service's columns of stations, the one that has the wanted names, or else the first."""
    names = [name for pattern in service.station for name in columns_like(table, pattern)[:1]]
    matching = (name for name in names if match_gauges(list(set(table.columns[name])), wanted))
    return next(matching, next(iter(names), None))


def _find_station_column(table: Table, times: TimeColumns, gauge_ids: Sequence[str]) -> str | None:
    """Find the column of a long table that says whose rain each row is."""
    free = [name for name in table.names if name not in times.used]
    if len(free) < 2:
        return None
    stamps = list(zip(*(table.columns[name] for name in times.used), strict=True))
    times_repeat = len(set(stamps)) < len(table)
    ranks = {}
    for name in free:
        named, worded = names_station(name), table.kind(name) is Kind.WORD
        cells = table.columns[name]
        if name in gauge_ids or not (named or (worded and not names_other(name) and all(cells))):
            continue
        labels = list(dict.fromkeys(cells))
        if not worded and _holds_amounts(cells, stamps):
            continue  # a gauge at a railway station, say
        if match_gauges(labels, gauge_ids) and (worded or fold(name) != "id" or times_repeat):
            ranks[name] = 0
        elif len(labels) > max(len(table) / 2, 1) and not (times_repeat and worded):
            continue  # row numbers or remarks
        elif named or (times_repeat and len(labels) > 1):
            ranks[name] = 1 if named else 2
    return min(ranks, key=ranks.__getitem__, default=None)


def _holds_amounts(cells: list[str], times: list[tuple[str, ...]]) -> bool:
    """Tell rain from stations' numbers, which tell rows of one time apart or change in blocks."""
    labels = set(cells)
    if len(labels) == 1 or len(set(zip(times, cells, strict=True))) > len(set(times)):
        return False
    in_blocks = sum(1 for _ in groupby(cells)) == len(labels)
    return not in_blocks or not all(re.fullmatch(r"0*[1-9]\d*(\.0)?", label) for label in labels)


def _rows_by_station(table: Table, name: str) -> dict[str, list[int]]:
    """Group rows by station. Spellings that differ only in case or width are one station."""
    first_spelling: dict[str, str] = {}
    labels = {
        cell: first_spelling.setdefault(plain(cell).casefold(), cell)
        for cell in dict.fromkeys(table.text(name))
    }
    rows: dict[str, list[int]] = {}
    for row, station in enumerate(table.text(name)):
        if not station:
            raise table.error(row, name, "the row names no station", "Fill it in on every row")
        rows.setdefault(labels[station], []).append(row)
    return rows
