"""The times of a rain table: the columns that hold them, and the intervals that they mark."""

import re
from calendar import monthrange
from dataclasses import dataclass, replace
from datetime import date, timedelta, timezone, tzinfo
from itertools import accumulate

import numpy as np

from warnsys.arrays import Bools, Floats, Ints
from warnsys.errors import InputError
from warnsys.rain.files.options import RainOptions, column_like
from warnsys.rain.files.statements import parse_zone, zone_column
from warnsys.rain.steps import PUNCTUAL_INTERVALS
from warnsys.tables import Table
from warnsys.tables.cells import listed, plain, quoted, stem
from warnsys.tables.table import Kind, names_time, stated_timezone
from warnsys.tables.times import (
    WallTimes,
    looks_like_date,
    parse_clocks,
    parse_wall_times,
    to_instants_s,
)
from warnsys.times import DAY_S, format_duration

_PARTS = {
    "year": "year|yr|yyyy|yy|年|año|ano|jahr|année",
    "month": "month|mon|mo|月|mes|mês|monat|mois",
    "day": "day|dd|dy|日|día|dia|tag|jour",
    "day of year": "doy|day of (the )?year|julian day|jday",
    "hour": "(hour|hr|hh|hhmm|time|hora|stunde|heure)( (ending|of day|[0-9]+|utc|gmt|jst|local))*"
    "|時|時刻|時間",
    "minute": "minute|min|mi|分|minuto",
}
_START = re.compile(r"\b(start|from|begin|beginning)\b|開始")
_END = re.compile(r"\b(end|ending|to|until)\b|終了")

_OTHER_TIME = re.compile(
    r"\b(sun ?(rise|set)|moon\w*|max|maximum|minimum|peak|gust|tm[xn]|updated|modified|issued)\b"
    r"|起時"
)

_SHORTEST_GRID_S = 300
_JITTER = 1.25
_COMMON_SHARE = 0.2
_REGULAR_SHARE = 0.75
# So many equal spacings in a row are a change of the logging interval, not as many gaps.
_NEW_STEP_ROWS = 6


@dataclass(frozen=True)
class TimeColumns:
    """The names of the columns that together give each row's time."""

    # One column, which may hold the time of day too; or year and day of year; or year, month, day.
    date: tuple[str, ...]
    hour: str | None
    minute: str | None
    start: str | None  # the beginnings of the intervals, where the table has both ends
    used: frozenset[str]  # every column that tells time, so that none is taken for rain
    marks_start: bool  # the times are the starts of their intervals, and not the ends
    zone_column: str | None  # where each row states its time zone

    def zone(self) -> tzinfo | None:
        """Return the time zone that the headings state, if any."""
        return stated_timezone(self.hour or "") or stated_timezone(self.date[0])


@dataclass(frozen=True, eq=False)
class Stamps:
    """Each row's time in seconds since 1970, NaN if it has none."""

    end_s: Floats
    start_s: Floats | None
    whole_days: bool
    clock_s: Floats  # the same as `end_s`, as the file's clock showed it
    zone: tzinfo  # of that clock


def find_time_columns(table: Table, options: RainOptions) -> TimeColumns:
    """Find the date, hour, minute and start columns by their headings and their cells."""
    kinds = {name: table.kind(name) for name in table.names}
    parts = {
        part: name
        for name in reversed(table.names)
        for part, pattern in _PARTS.items()
        if all(re.fullmatch(pattern, stem(language)) for language in name.split("/"))
        or re.fullmatch(pattern, stem(name))
    }
    timed = [name for name in table.names if kinds[name] is Kind.TIME]
    start = None
    if options.time_column:
        date, hour, minute = _named_columns(table, options.time_column)
    else:
        date, hour, start = _likely_columns(table, timed, parts)
        minute = parts.get("minute")
    headed_start = any(_START.search(stem(name)) for name in (date[0], hour or ""))
    marks_start = options.stamp == "start" if options.stamp else headed_start
    zones = zone_column(table)
    used = frozenset(filter(None, (*date, hour, minute, zones, *timed, *parts.values())))
    return TimeColumns(date, hour, minute, start, used, marks_start, zones)


def _named_columns(table: Table, asked: str) -> tuple[tuple[str, ...], str | None, str | None]:
    """The date, hour and minute that --time-column lists, from the largest part down."""
    parts = [asked] if table.find(asked) else asked.split(",")
    names = [column_like(table, part.strip()) for part in parts]
    count = 1
    if len(names) > 1 and re.fullmatch(r"\d\d(\d\d)?", _whole(_first(table, names[0]))):
        count = 2 if len(names) == 2 or re.fullmatch(_PARTS["day of year"], stem(names[1])) else 3
    if len(names) > count + 2:
        remedy = "List a date or its year, month and day, and then any hour and minute"
        raise InputError(table.path, "--time-column lists too many columns", remedy)
    hour, minute, *_ = [*names[count:], None, None]
    return tuple(names[:count]), hour, minute


def _likely_columns(
    table: Table, timed: list[str], parts: dict[str, str]
) -> tuple[tuple[str, ...], str | None, str | None]:
    """The date, the hour and the start."""
    own = [name for name in timed if not _OTHER_TIME.search(stem(name))]
    dated = [name for name in own if looks_like_date(plain(_first(table, name)))]
    clocks = [name for name in own if name not in dated and name not in parts.values()]
    if not dated and {"year", "month", "day"} <= parts.keys():
        date: tuple[str, ...] = (parts["year"], parts["month"], parts["day"])
    elif not dated and {"year", "day of year"} <= parts.keys():
        date = (parts["year"], parts["day of year"])
    else:
        dated = dated or _undecided_dates(table, timed, parts.get("hour"))
        dated.sort(key=lambda name: ":" not in _first(table, name))
        date = (next((name for name in dated if _END.search(stem(name))), dated[0]),)
    clocks.sort(key=lambda name: not _END.search(stem(name)))
    hour = parts.get("hour") if parts.get("hour") not in (*date, *dated) else None
    start = next((name for name in dated if name != date[0] and _START.search(stem(name))), None)
    return date, hour or next(iter(clocks), None), start


def _undecided_dates(table: Table, timed: list[str], hour: str | None) -> list[str]:
    """Columns of serial or epoch numbers, or of dates whose fault the parser will name."""
    named = [name for name in table.names if names_time(name)]
    named = [name for name in named if name != hour] or named
    counted = [name for name in table.names[:1] if re.match(r"\d{5}", _first(table, name))]
    if not (found := named or counted or timed):
        cause = f"none of its columns ({listed(table.names)}) holds dates and times"
        remedy = 'Name it with --time-column, or add a column "time" of times like 2024-01-31 18:00'
        raise InputError(table.path, cause, remedy)
    return found


def _first(table: Table, name: str) -> str:
    return next(filter(None, table.columns[name]), "")


def fill_dates(table: Table, columns: TimeColumns) -> Table:
    """Copy dates down into empty cells, since forms and merged cells give each day's only once."""
    if not columns.hour:
        return table
    filled = {name: list(accumulate(table.columns[name], _or_above)) for name in columns.date}
    return replace(table, columns=table.columns | filled)


def _or_above(above: str, cell: str) -> str:
    return cell or above


def days_beyond_month(table: Table, columns: TimeColumns) -> list[int]:
    """List the rows of days such as 30 February, which forms keep so that months are alike."""
    if len(columns.date) != 3:
        return []
    dates = zip(*(table.columns[name] for name in columns.date), strict=True)
    return [
        row
        for row, (year, month, day) in enumerate(dates)
        if day in ("29", "30", "31")
        and re.fullmatch(r"\d{4}-(0?[1-9]|1[0-2])", f"{year}-{month}")
        and int(day) > monthrange(int(year), int(month))[1]
    ]


def read_stamps(table: Table, columns: TimeColumns, zone: tzinfo, options: RainOptions) -> Stamps:
    """Read each row's time from its columns. A date alone stands for its whole day.

    `zone` is for times that state none.
    """
    order, day_end_s = options.date_order, options.day_end_s()
    if len(columns.date) == 1:
        times = table.wall_times(columns.date[0], order)
    else:
        times = _join_date(table, columns.date)
    if columns.hour and not np.any(times.seconds % DAY_S > 0):
        times = _add_clock(table, times, columns.hour, columns.minute)
    dates_alone = not times.has_clock or bool(day_end_s and not np.any(times.seconds % DAY_S > 0))
    if whole_days := dates_alone and not columns.start:
        shift_s = (day_end_s or 0) % DAY_S if columns.marks_start else day_end_s or DAY_S
        times = replace(times, seconds=times.seconds + shift_s)
    if columns.zone_column and not options.file_timezone:
        times = _in_row_zones(table, columns.zone_column, times, zone)
    with table.errors_in(columns.hour or columns.date[0]):
        end_s = to_instants_s(times, zone)
    start_s = None
    if columns.start and columns.zone_column:
        start_s = table.wall_times(columns.start, order).seconds + (end_s - times.seconds)
    elif columns.start:
        start_s = table.times_s(columns.start, zone, order)
    for offset_s in times.offset_s[~np.isnan(times.offset_s)][:1]:
        zone = timezone(timedelta(seconds=offset_s))
    return Stamps(end_s, start_s, whole_days, times.seconds, zone)


def _in_row_zones(table: Table, name: str, times: WallTimes, site: tzinfo) -> WallTimes:
    """Give each time that states no offset that of the zone in its row."""
    cells, offset_s = np.array(table.columns[name], object), times.offset_s.copy()
    for cell in dict.fromkeys(filter(None, cells)):
        rows = (cells == cell) & np.isnan(offset_s)
        if not rows.any() or cell.lower() == "local":
            continue
        if (zone := parse_zone(cell, site)) is None:
            cause = f"{quoted(cell)} is no known time zone"
            raise table.error(int(rows.argmax()), name, cause, "Give it with --file-timezone")
        own = replace(times, seconds=np.where(rows, times.seconds, np.nan))
        with table.errors_in(name):
            offset_s[rows] = (times.seconds - to_instants_s(own, zone))[rows]
    return replace(times, offset_s=offset_s)


def _join_date(table: Table, names: tuple[str, ...]) -> WallTimes:
    parts = [[_whole(cell) for cell in table.text(name)] for name in names]
    if len(parts) == 2:
        texts = [_from_day_of_year(*pair) for pair in zip(*parts, strict=True)]
    else:
        texts = ["-".join(ymd) if any(ymd) else "" for ymd in zip(*parts, strict=True)]
    with table.errors_in(names[-1]):
        return parse_wall_times(texts, "ymd")


def _from_day_of_year(year: str, day: str) -> str:
    """Write the date, or leave the two as they are for the parser to refuse."""
    if re.fullmatch(r"[12][0-9]{3} [0-9]{1,3}", text := f"{year} {day}"):
        found = date(int(year), 1, 1) + timedelta(int(day) - 1)
        return str(found) if found.year == int(year) else text
    return text.strip()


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
    """Make 18:00 of 18, of 17:00-18:00 and, if the column is `packed`, of 1800."""
    if span := re.fullmatch(r"(\d\d?(?::\d\d)?)時? ?[-~〜] ?(\d\d?(?::\d\d)?)", text):
        text = span[2] if span[2].strip("0:") else "24"
    if text.isdecimal():
        return f"{text[:-2] or 0}:{text[-2:]}" if packed else f"{text}:00"
    return f"{text}分" if "時" in text else text


def merge_repeats(
    table: Table,
    name: str,
    end_s: Floats,
    values: Floats,
    record_numbers: list[str] | None,
    notes: list[str],
) -> tuple[Ints, Floats]:
    """Return one row for each time, in time order, and its value. Rows with no time are dropped."""
    timed = np.flatnonzero(~np.isnan(end_s))
    backward = np.diff(end_s[timed]) < 0
    if backward.sum() == 1 and backward[-1] and np.isnan(values[timed[-1]]):
        notes.append(f"Line {table.line(timed[-1])} is cut short, and is left out.")
        timed = timed[:-1]
    elif backward.any():
        notes.append("The rows are not in time order, and have been sorted.")
    order = timed[np.argsort(end_s[timed], kind="stable")]
    firsts = np.flatnonzero(np.diff(end_s[order], prepend=-np.inf))
    lows = np.fmin.reduceat(values[order], firsts)
    merged = np.fmax.reduceat(values[order], firsts)
    bounds = np.append(firsts, len(order))
    if record_numbers:
        # A logger whose clock is set back writes new rain under old times.
        for at in np.flatnonzero((np.diff(bounds) > 1) & (merged > 0)):
            rows = order[bounds[at] : bounds[at + 1]]
            merged[at] = np.nansum(
                list({record_numbers[row]: values[row] for row in rows}.values())
            )
    elif (differing := np.flatnonzero(lows < merged)).size:
        rows = order[bounds[differing[0]] : bounds[differing[0] + 1]]
        first, second = sorted(
            int(rows[pick(values[rows])]) for pick in (np.nanargmin, np.nanargmax)
        )
        cause = f"the time of line {table.line(first)} comes again, with other rain"
        remedy = "Keep one of the rows or, if the clock has daylight saving, give its timezone"
        raise table.error(second, name, cause, remedy)
    if repeats := len(order) - len(firsts):
        how = "copies are dropped and new records added" if record_numbers else "each counts once"
        notes.append(f"Rows that repeat a time: {repeats:,}; {how}.")
    return order[firsts], merged


def find_step_s(end_s: Floats) -> float:
    """Find the shortest spacing that is common, give or take a logger's jitter."""
    spacings = np.sort(np.diff(end_s))
    alike = np.searchsorted(spacings, spacings * _JITTER, side="right") - np.arange(len(spacings))
    common = np.flatnonzero(alike >= _COMMON_SHARE * len(spacings))
    first = common[0] if common.size else np.argmax(alike)
    step_s = float(spacings[first + alike[first] // 2])
    # In a list of wet hours only, the step shows in no common spacing but divides them all.
    on_grid = spacings[0] >= _SHORTEST_GRID_S and not np.any(spacings % spacings[0])
    if on_grid and np.mean(spacings % step_s == 0) < _REGULAR_SHARE:
        return float(spacings[0])
    minutes_s = round(step_s / 60) * 60
    return float(minutes_s) if abs(step_s - minutes_s) < 0.02 * step_s else step_s


def find_starts_s(end_s: Floats, step_s: float, step_is_given: bool, notes: list[str]) -> Floats:
    """Find each interval's start: the row before, unless rows are absent between the two."""
    spacings = np.diff(end_s)
    joined = spacings <= PUNCTUAL_INTERVALS * step_s
    first_s = step_s
    if not step_is_given and not joined.all():
        on_step = abs(spacings - np.round(spacings / step_s) * step_s) <= 0.1 * step_s
        if np.mean(on_step | joined) < _REGULAR_SHARE:
            joined |= spacings <= DAY_S
            notes.append(
                "The times are irregular, so each row covers the time since the one before, "
                "up to a day. If rows are absent, give --interval."
            )
        elif (slower := _in_long_runs(spacings) & ~joined).any():
            joined |= slower
            first_s = spacings[0] if slower[0] else step_s
            steps = f"{format_duration(step_s)} and {format_duration(spacings[slower][0])}"
            notes.append(f"The step changes between {steps}. If rows are absent, give --interval.")
    return np.append(end_s[0] - first_s, np.where(joined, end_s[:-1], end_s[1:] - step_s))


def _in_long_runs(spacings: Floats) -> Bools:
    run = np.cumsum(np.diff(spacings, prepend=spacings[0]) != 0)
    in_long: Bools = np.bincount(run)[run] >= _NEW_STEP_ROWS
    return in_long
