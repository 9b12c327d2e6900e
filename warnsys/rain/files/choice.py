"""Which columns or stations of a table hold rain, and for which gauges."""

from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path

from warnsys.errors import InputError, suggest
from warnsys.rain.files import names
from warnsys.rain.files.layouts import find_station_column, rows_by_station
from warnsys.rain.files.stamps import TimeColumns
from warnsys.rain.files.units import unit_in_name
from warnsys.tables import Table
from warnsys.tables.cells import fold, listed, quoted
from warnsys.tables.table import Kind


@dataclass(frozen=True, eq=False)
class Pick:
    table: Table  # the rows of one station, or all of them
    column: str


def choose_series(
    table: Table, times: TimeColumns, gauge_ids: Sequence[str], asked: str | None, notes: list[str]
) -> dict[str, Pick]:
    """By gauge id, or else by the name in the file. What is left out is added to `notes`."""
    station = find_station_column(table, times, gauge_ids)
    free = [name for name in table.names if name not in times.used and name != station]
    rows = rows_by_station(table, station) if station else {}
    wanted = _resolve(table.path, asked, [*free, *rows])
    columns = [name for name in wanted if name in free]
    if len(rows) > 1 or names.match_gauges(list(rows), gauge_ids):
        if len(columns) > 1:
            cause = "a table with a row for each station has one rain column"
            raise InputError(table.path, cause, "Give --column one name")
        column = columns[0] if columns else _lone_rain_column(table, free, notes)
        stations = [name for name in wanted if name not in free]
        keys = _keys(
            table.path, "stations", stations or list(rows), gauge_ids, bool(stations), notes
        )
        return {key: Pick(table.take(rows[label]), column) for key, label in keys.items()}
    if columns:
        keys = _keys(table.path, "columns", columns, gauge_ids, True, notes)
    elif names.match_gauges(free, gauge_ids):
        keys = _keys(table.path, "columns", free, gauge_ids, False, notes)
    else:
        column = _lone_rain_column(table, free, notes)
        keys = {_own_name(column): column}
        if gauge := _resembled(column, gauge_ids):
            notes.append(f'{quoted(column)} is no gauge id. Did you mean "{gauge}"?')
    return {key: Pick(table, column) for key, column in keys.items()}


def _resolve(path: Path, asked: str | None, labels: list[str]) -> list[str]:
    """The labels that --column names."""
    if asked is None:
        return []
    parts = [asked] if names.match_gauges(labels, [asked]) else asked.split(",")
    chosen = []
    for part in map(str.strip, parts):
        found = names.match_gauges(labels, [part]).get(part, [])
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
    """The label of each series."""
    matches = names.match_gauges(labels, ids)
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
    near = get_close_matches(names.bare_id(label), by_fold, n=1, cutoff=0.7)
    return by_fold[near[0]] if near else None


def _lone_rain_column(table: Table, free: list[str], notes: list[str]) -> str:
    kinds = {name: table.kind(name) for name in free}
    possible = [name for name in free if not names.names_other(name)]
    if len(free) == 1 and not names.names_other_quantity(free[0]):
        return free[0]
    numeric = [name for name in possible if kinds[name] is Kind.NUMBER]
    found = (
        [name for name in possible if names.names_rain(name) and kinds[name] is not Kind.WORD]
        or [name for name in numeric if names.names_tips(name)]
        or numeric
        or possible[: len(possible) == 1]
    )
    # A second column in a unit of rain is more likely a second gauge than anything else.
    found += [name for name in numeric if found and name not in found and unit_in_name(name)]
    found = [name for name in found if _is_amount(name)] or found
    if not found:
        cause = "it has no column of rain" + (f", only {listed(free)}" if free else "")
        if free:
            remedy = "If one of these is the rain, name it with --column"
        else:
            remedy = "Put a comma between time and rain or, if each row is one tip, give --tip-mm"
        raise InputError(table.path, cause, remedy)
    if len(found) > 1:
        raise _several(table.path, "columns", found, ())
    if len(numeric) > 1:
        left = [name for name in numeric if name != found[0]]
        notes.append(f"The rain is taken from {quoted(found[0])}, not {listed(left, 4)}.")
    return found[0]


def _is_amount(name: str) -> bool:
    return not (names.names_running_total(name) or names.names_rate(name))


def _own_name(label: str) -> str:
    """Without the unit in brackets, as the series is in mm."""
    head, _, tail = label.rpartition("(")
    return head.strip() if head and unit_in_name(f"({tail}") else label


def _several(path: Path, what: str, labels: list[str], ids: Sequence[str]) -> InputError:
    gauges = f"the site's gauges ({listed(list(ids))})" if ids else "the site's gauges"
    cause = f"several {what} may hold the rain: {listed(labels)}"
    return InputError(path, cause, f"Choose one with --column, or name them after {gauges}")
