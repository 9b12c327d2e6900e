"""The columns that hold a rain table's times, in one piece or several."""

import re
from dataclasses import dataclass, replace
from datetime import tzinfo
from itertools import accumulate

import numpy as np

from warnsys.arrays import Floats
from warnsys.errors import InputError
from warnsys.tables import Table
from warnsys.tables.cells import listed, plain, stem
from warnsys.tables.table import Kind, names_time, stated_timezone
from warnsys.tables.times import (
    WallTimes,
    looks_like_date,
    parse_clocks,
    parse_wall_times,
    to_instants_s,
)
from warnsys.times import DAY_S

_PARTS = {
    "year": "year|yr|yyyy|yy|年|año|ano|jahr|année",
    "month": "month|mon|mo|月|mes|mês|monat|mois",
    "day": "day|dd|dy|日|día|dia|tag|jour",
    "hour": "(hour|hr|hh|hhmm|time|hora|stunde|heure)( (ending|of day|[0-9]+|utc|gmt|jst|local))*"
    "|時|時刻|時間",
    "minute": "minute|min|mi|分|minuto",
}
_START = re.compile(r"\b(start|from|begin|beginning)\b|開始")
_END = re.compile(r"\b(end|ending|to|until)\b|終了")


@dataclass(frozen=True)
class TimeColumns:
    date: tuple[str, ...]  # one column, which may hold the time of day too; or year, month, day
    hour: str | None
    minute: str | None
    start: str | None  # the beginnings of the intervals, where the table has both ends
    used: frozenset[str]  # every column that tells time, so that none is taken for rain

    @property
    def marks_start(self) -> bool:
        return any(_START.search(stem(name)) for name in (self.date[0], self.hour or ""))

    def zone(self) -> tzinfo | None:
        return stated_timezone(self.hour or "") or stated_timezone(self.date[0])


@dataclass(frozen=True, eq=False)
class Stamps:
    """Each row's time, NaN if it has none."""

    end_s: Floats
    start_s: Floats | None
    whole_days: bool


def find_time_columns(table: Table) -> TimeColumns:
    kinds = {name: table.kind(name) for name in table.names}
    parts = {
        part: name
        for name in reversed(table.names)
        for part, pattern in _PARTS.items()
        if re.fullmatch(pattern, stem(name))
    }
    timed = [name for name in table.names if kinds[name] is Kind.TIME]
    dated = [name for name in timed if looks_like_date(plain(_first(table, name)))]
    clocks = [name for name in timed if name not in dated and name not in parts.values()]
    if not dated and {"year", "month", "day"} <= parts.keys():
        date: tuple[str, ...] = (parts["year"], parts["month"], parts["day"])
    else:
        dated = dated or _undecided_dates(table, timed, parts.get("hour"))
        dated.sort(key=lambda name: ":" not in _first(table, name))
        date = (next((name for name in dated if _END.search(stem(name))), dated[0]),)
    clocks.sort(key=lambda name: not _END.search(stem(name)))
    hour = parts.get("hour") if parts.get("hour") not in (*date, *dated) else None
    hour = hour or next(iter(clocks), None)
    start = next((name for name in dated if name != date[0] and _START.search(stem(name))), None)
    used = frozenset((*date, *timed, *parts.values()))
    return TimeColumns(date, hour, parts.get("minute"), start, used)


def _undecided_dates(table: Table, timed: list[str], hour: str | None) -> list[str]:
    """Columns of serial or epoch numbers, or of dates whose fault the parser will name."""
    named = [name for name in table.names if names_time(name)]
    named = [name for name in named if name != hour] or named
    counted = [name for name in table.names[:1] if re.match(r"\d{5}", _first(table, name))]
    if not (found := named or counted or timed):
        cause = f"none of its columns ({listed(table.names)}) holds dates and times"
        raise InputError(table.path, cause, 'Add a column "time" of times such as 2024-01-31 18:00')
    return found


def _first(table: Table, name: str) -> str:
    return next(filter(None, table.columns[name]), "")


def fill_dates(table: Table, columns: TimeColumns) -> Table:
    """Forms and merged cells give the date on each day's first row only."""
    if not columns.hour:
        return table
    filled = {name: list(accumulate(table.columns[name], _or_above)) for name in columns.date}
    return replace(table, columns=table.columns | filled)


def _or_above(above: str, cell: str) -> str:
    return cell or above


def read_stamps(table: Table, columns: TimeColumns, zone: tzinfo, order: str | None) -> Stamps:
    if len(columns.date) == 1:
        times = table.wall_times(columns.date[0], order)
    else:
        times = _join_date(table, columns.date)
    if columns.hour and not np.any(times.seconds % DAY_S > 0):
        times = _add_clock(table, times, columns.hour, columns.minute)
    if whole_days := not times.has_clock and not columns.start:
        times = replace(times, seconds=times.seconds + (0 if columns.marks_start else DAY_S))
    with table.errors_in(columns.hour or columns.date[0]):
        end_s = to_instants_s(times, zone)
    start_s = table.times_s(columns.start, zone, order) if columns.start else None
    return Stamps(end_s, start_s, whole_days)


def _join_date(table: Table, names: tuple[str, ...]) -> WallTimes:
    parts = [[_whole(cell) for cell in table.text(name)] for name in names]
    texts = [
        f"{year}-{month}-{day}" if year or month or day else ""
        for year, month, day in zip(*parts, strict=True)
    ]
    with table.errors_in(names[-1]):
        return parse_wall_times(texts, "ymd")


def _add_clock(table: Table, dates: WallTimes, hour: str, minute: str | None) -> WallTimes:
    hours = table.text(hour)
    spelled = {cell: _whole(cell) for cell in dict.fromkeys(hours)}
    packed = any(re.fullmatch(r"\d{3,4}", text) for text in spelled.values())
    spelled = {cell: _as_clock(text, packed) for cell, text in spelled.items()}
    texts = [spelled[cell] for cell in hours]
    if minute:
        pairs = zip(texts, table.text(minute), strict=True)
        texts = [f"{text[:-2]}{_whole(m)}" if text.endswith(":00") else text for text, m in pairs]
    with table.errors_in(hour):
        clocks = parse_clocks(texts)
    return replace(clocks, seconds=dates.seconds + clocks.seconds)


def _whole(cell: str) -> str:
    return plain(cell).removesuffix(".0").removesuffix(" UTC").rstrip("年月日時分")


def _as_clock(text: str, packed: bool) -> str:
    """Makes 18:00 of 18, of 17:00-18:00 and, if the column is `packed`, of 1800."""
    if span := re.fullmatch(r"(\d\d?(?::\d\d)?)時? ?[-~〜] ?(\d\d?(?::\d\d)?)", text):
        text = span[2] if span[2].strip("0:") else "24"
    if text.isdecimal():
        return f"{text[:-2] or 0}:{text[-2:]}" if packed else f"{text}:00"
    return f"{text}分" if "時" in text else text
