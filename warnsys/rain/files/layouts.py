"""Tables that hold one row for each station, or one column for each hour."""

import re
from collections.abc import Sequence
from dataclasses import replace

from warnsys.rain.files.names import match_gauges, names_other, names_station
from warnsys.rain.files.stamps import TimeColumns
from warnsys.tables import Table
from warnsys.tables.cells import check_size, fold, plain
from warnsys.tables.table import Kind, names_time

_HOUR_NAME = re.compile(r"h?(\d\d?)(?::00(?::00)?|時|h)?( \(.*\))?")


def unfold_hours(table: Table) -> Table:
    """A row for each day with columns 1 to 24 becomes a row for each hour."""
    hours = {name: found for name in table.names if (found := _HOUR_NAME.fullmatch(plain(name)))}
    numbers = sorted(int(found[1]) for found in hours.values())
    others = [name for name in table.names if name not in hours]
    hourly = any(":" in table.columns[name][-1] or fold(name) == "hour" for name in others)
    if hourly or numbers not in (list(range(24)), list(range(1, 25))):
        return table
    kept = [
        name
        for name in others
        if table.kind(name) is Kind.TIME
        or names_time(name)
        or names_station(name)
        or fold(name) == "month"
    ]
    check_size(table.path, rows=24 * len(table))
    columns = {name: [cell for cell in table.columns[name] for _ in hours] for name in kept}
    columns["hour"] = [found[1] for found in hours.values()] * len(table)
    by_day = zip(*(table.columns[name] for name in hours), strict=True)
    unit = next(iter(hours.values()))[2] or ""
    columns[f"rain{unit}"] = [cell for day in by_day for cell in day]
    return replace(table, columns=columns, lines=[line for line in table.lines for _ in hours])


def find_station_column(table: Table, times: TimeColumns, gauge_ids: Sequence[str]) -> str | None:
    """The column of a long table that says whose rain each row is."""
    free = [name for name in table.names if name not in times.used]
    if len(free) < 2:
        return None
    stamps = set(zip(*(table.columns[name] for name in times.used), strict=True))
    times_repeat = len(stamps) < len(table)
    ranks = {}
    for name in free:
        named, worded = names_station(name), table.kind(name) is Kind.WORD
        cells = table.columns[name]
        if name in gauge_ids or not (named or (worded and not names_other(name) and all(cells))):
            continue
        labels = list(dict.fromkeys(cells))
        if match_gauges(labels, gauge_ids) and (worded or fold(name) != "id" or times_repeat):
            ranks[name] = 0
        elif len(labels) > max(len(table) / 2, 1) and not (times_repeat and worded):
            continue  # row numbers or remarks
        elif named or (times_repeat and len(labels) > 1):
            ranks[name] = 1 if named else 2
    return min(ranks, key=ranks.__getitem__, default=None)


def rows_by_station(table: Table, name: str) -> dict[str, list[int]]:
    """Spellings that differ only in case or width are one station."""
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
