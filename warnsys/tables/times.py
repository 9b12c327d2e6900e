"""Dates and times in whatever spelling, as a clock showed them and as instants."""

import math
import re
from dataclasses import dataclass
from datetime import date, datetime, timedelta, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from warnsys.arrays import Floats, Ints
from warnsys.errors import suggest
from warnsys.tables.cells import CellError, plain, quoted
from warnsys.times import DAY_S, HOUR_S

_OFFSET = r"(?:z|utc|gmt|jst)(?: ?[+-]\d\d?(?::?\d\d)?)?|[+-]\d\d(?::?\d\d)?"
_CLOCK = re.compile(
    r"(?<!\d)(?P<half>午[前後])? ?(?P<hour>\d\d?)(?=[:時h]| ?[ap]\.? ?m)"
    r"(?:[:時h](?P<minute>\d\d?)?(?:[:分](?P<second>\d\d?(?:[.,]\d+)?)?秒?)?)?"
    rf"(?: ?(?P<meridiem>[ap])(?:\.? ?m\.?|$))?(?: ?\(?(?P<offset>{_OFFSET})\)?)?"
)
# Forms with no colon: 2024013118, 20240131T180000Z, 2024-01-31 18 and 31.01.2024 18.00.
_COMPACT = re.compile(r"((?:19|20)\d{6})[t _]?(\d\d)(\d\d)?(\d\d)?(z|[+-][\d:]+)?")
_NO_COLON = re.compile(r"(\d+[-/.]\d+[-/.]\d+)[t _](\d\d?)(?:\.?(\d\d))?(?:\.(\d\d))?(z)?")
_SERIAL_1970 = 25569
_SERIALS = (10_000, 80_000)  # 1927 to 2119
_EPOCHS_S = (1e8, 5e9)
DATE_ORDERS = ("dmy", "mdy", "ymd")
FIRST_YEAR, LAST_YEAR = 1800, 2200
_ORDINAL_1970 = date(1970, 1, 1).toordinal()
_ERAS = {"令和": 2018, "平成": 1988, "昭和": 1925, "r": 2018, "h": 1988, "s": 1925}
_ERA = re.compile(r"(令和|平成|昭和|[rhs]) ?(\d{1,2}|元)(?=[年./])")
# English, then Spanish, Portuguese, French, German and Italian where they differ.
_MONTH_NAMES = (
    "jan|ene|gen",
    "feb|fev|fév",
    "mar|mär|mrz",
    "apr|abr|avr",
    "may|mai|mag",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|ago|aoû|aou",
    "sep|set",
    "oct|out|okt|ott",
    "nov",
    "dec|dic|dez|déc",
)
_MONTH = re.compile(rf"(?<![^\W\d])(?:{'|'.join(f'({n})' for n in _MONTH_NAMES)})[^\W\d]{{0,7}}")
_FILLER = re.compile(
    r"\([月火水木金土日]\)|\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(?:st|nd|rd|th)|\b(?:de|at)\b"
)
_NUMERIC = re.compile(
    r"(\d{1,4}) ?([-/.年]) ?(\d{1,2}) ?[-/.月] ?(\d{1,4})[日.]?|(\d{4})()(\d\d)(\d\d)"
)
_BY_NAME = re.compile(r"[-/., ]*(\d{1,4})[-/., ]+(\d{1,4})[., ]*")
_WALL_1970 = datetime.fromisoformat("1970-01-01")


@dataclass(frozen=True, eq=False)
class WallTimes:
    """Seconds since 1970 on a clock, NaN for an empty cell."""

    seconds: Floats
    offset_s: Floats  # of that clock from UTC; NaN where the cell does not say
    has_clock: bool  # False if every cell is a date alone


def parse_wall_times(cells: list[str], order: str | None) -> WallTimes:
    """Read dates with or without a time of day, a spreadsheet's serial days, or epoch numbers.

    `order` is one of `DATE_ORDERS`, or None to go by the dates. Raises CellError for a cell that is
    no time, or may be two.
    """
    places: dict[str, int] = {}
    rows = [places.setdefault(cell, len(places)) for cell in cells]
    try:
        times = _parse_distinct(list(places), order)
    except CellError as error:
        raise CellError(rows.index(error.row), error.cause, error.remedy) from None
    return WallTimes(times.seconds[rows], times.offset_s[rows], times.has_clock)


def parse_clocks(cells: list[str]) -> WallTimes:
    """Read times of day such as 18:30, 6:30 PM, 18時30分 and 24:00 as seconds since midnight."""
    known = {"": (math.nan, math.nan)}
    for cell in dict.fromkeys(filter(None, cells)):
        if (clock := _read_clock(plain(cell).lower())) is None:
            remedy = "Write it as 18:00, from 0:00 to 24:00"
            raise CellError(cells.index(cell), f"{quoted(cell)} is no time of day", remedy)
        known[cell] = clock
    pairs = np.array([known[cell] for cell in cells], np.float64).reshape(-1, 2)
    return WallTimes(pairs[:, 0], pairs[:, 1], has_clock=True)


def to_instants_s(times: WallTimes, zone: tzinfo) -> Floats:
    """Turn clock readings into seconds since 1970, in `zone` where they state no offset.

    In the hour that autumn repeats, the order of the rows decides. Raises CellError for a time that
    spring skips.
    """
    wall_s, offset_s = times.seconds, times.offset_s.copy()
    rows = np.flatnonzero(np.isnan(offset_s) & ~np.isnan(wall_s))
    if np.sign(np.diff(wall_s[rows])).sum() < 0:
        rows = rows[::-1]  # newest first
    days, day_of_row = np.unique(wall_s[rows] // DAY_S, return_inverse=True)
    at_start = np.array([_utc_offset_s(zone, day * DAY_S, 0) for day in days])
    at_end = np.array([_utc_offset_s(zone, (day + 1) * DAY_S, 1) for day in days])
    offset_s[rows] = at_start[day_of_row]
    # A change at midnight shows at neither end of the day that it begins.
    after_start = np.array([_utc_offset_s(zone, day * DAY_S, 1) for day in days])
    for changing in np.flatnonzero((at_start != at_end) | (at_start != after_start)):
        of_day = rows[day_of_row == changing]
        offset_s[of_day] = _offsets_on_change(wall_s, of_day, zone)
    return wall_s - offset_s


def find_timezone(name: str) -> tzinfo:
    """Look up an IANA time zone. Raise ValueError("cause|remedy"), as site validators do."""
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        remedy = suggest(name, available_timezones()) or 'Use a name such as "Asia/Tokyo"'
        raise ValueError(f'"{name}" is no time zone|{remedy}') from None


def stated_offset_s(name: str) -> float | None:
    """Find the offset from UTC in a heading such as "Date Time, GMT-06:00" or "hour_jst"."""
    found = re.search(rf"(?<![a-z])(?=utc|gmt|jst)({_OFFSET})(?![a-z])", plain(name).lower())
    offset_s = _offset_s(found[1]) if found else math.inf
    return offset_s if abs(offset_s) < DAY_S else None


def looks_like_date(text: str) -> bool:
    """Tell whether a text begins with a date. A bare number such as 20240131 does not count."""
    head = re.split(r"[ T_]*\d{1,2}[:時]", text, maxsplit=1)[0]
    heads = {head, head.partition(" ")[0]}
    return any(not one.isdecimal() and _spelling(one) for one in heads)


def _parse_distinct(cells: list[str], order: str | None) -> WallTimes:
    texts = [plain(cell[:100]).lower() for cell in cells]
    if all(re.fullmatch(r"(\d+\.0)?", text) for text in texts):  # whole numbers saved as floats
        texts = [text.removesuffix(".0") for text in texts]
    if (counted := _parse_counts(texts)) is not None:
        return counted
    dates, clocks = [], []
    for text in texts:
        found = _CLOCK.search(text) or _CLOCK.search(text := _with_colons(text))
        if found:
            before = text[: found.start()].removesuffix(" ").removesuffix(" at").rstrip(" ,_-t")
            text = f"{before} {text[found.end() :]}".strip() or text
        dates.append(text)
        clocks.append(found[0].strip() if found else "")
    days = _parse_days(dates, order)
    day_s = DAY_S * np.array([days.get(text, math.nan) for text in dates], np.float64)
    of_day = parse_clocks(clocks)
    return WallTimes(day_s + np.nan_to_num(of_day.seconds), of_day.offset_s, any(clocks))


def _with_colons(text: str) -> str:
    found = _COMPACT.fullmatch(text) or _NO_COLON.fullmatch(text)
    if not found:
        return text
    return f"{found[1]} {found[2]}:{found[3] or '00'}:{found[4] or '00'}{found[5] or ''}"


def _read_clock(text: str) -> tuple[float, float] | None:
    if not (found := _CLOCK.fullmatch(text)):
        return None
    hour, minute = int(found["hour"]), int(found["minute"] or 0)
    second = float((found["second"] or "0").replace(",", "."))
    if half := found["meridiem"] or found["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + 12 * (half in ("p", "午後"))
    seconds = hour * HOUR_S + minute * 60 + second
    offset_s = _offset_s(found["offset"]) if found["offset"] else math.nan
    if minute > 59 or second >= 61 or seconds > DAY_S or abs(offset_s) > 15 * HOUR_S:
        return None
    return seconds, offset_s


def _offset_s(text: str) -> float:
    if signed := re.search(r"([+-])(\d\d??):?(\d\d)?$", text):
        return int(f"{signed[1]}1") * (int(signed[2]) * HOUR_S + int(signed[3] or 0) * 60)
    return 9 * HOUR_S if text == "jst" else 0


def _parse_counts(texts: list[str]) -> WallTimes | None:
    """A spreadsheet's serial days, or seconds or milliseconds since 1970."""
    filled = [text for text in texts if text]
    if not filled or not all(re.fullmatch(r"\d{5,13}([.,]\d+)?", text) for text in filled):
        return None
    if all(_COMPACT.fullmatch(text) and "01" <= text[4:6] <= "12" for text in filled):
        return None
    counts = np.array([text.replace(",", ".") or "nan" for text in texts], np.float64)
    low, high = np.nanmin(counts), np.nanmax(counts)
    if _SERIALS[0] <= low and high < _SERIALS[1]:
        seconds = (counts - _SERIAL_1970) * DAY_S
        # Serials are often saved to four decimals, which is nine seconds.
        minutes_s = np.round(seconds / 60) * 60
        seconds = minutes_s if np.nanmax(abs(seconds - minutes_s)) < 5 else np.round(seconds)
        return WallTimes(seconds, np.full(len(texts), np.nan), bool(np.nanmax(counts % 1)))
    for per_second in (1, 1000):
        if _EPOCHS_S[0] <= low / per_second and high / per_second < _EPOCHS_S[1]:
            return WallTimes(counts / per_second, np.zeros(len(texts)), has_clock=True)
    return None


class _Spelling(NamedTuple):
    numbers: tuple[int, int, int]
    orders: tuple[str, ...]  # those that it can be read in


def _parse_days(dates: list[str], order: str | None) -> dict[str, int]:
    """Read dates as days since 1970, in the one order of day and month that fits them all."""
    texts = [text for text in dict.fromkeys(dates) if text]
    spellings = {}
    for text in texts:
        if (spelling := _spelling(text)) is None:
            remedy = "Write it as 2024-01-31 18:00"
            raise CellError(dates.index(text), f"{quoted(text)} is no date", remedy)
        spellings[text] = spelling
    readings = [_read_all(spellings, one) for one in ((order,) if order else DATE_ORDERS)]
    whole = [days for days in readings if len(days) == len(texts)]
    if not whole:
        text = texts[max(map(len, readings))]
        cause = f"{quoted(text)} is no day from {FIRST_YEAR} to {LAST_YEAR}"
        if len(spellings[text].orders) > 1:
            cause += f" in the order {order or 'of the other dates'}"
        raise CellError(dates.index(text), cause, "Mend the date, or check --date-order")
    for text, *days in zip(texts, *whole, strict=True):
        if len(set(days)) > 1:
            options = " or ".join(str(date.fromordinal(day + _ORDINAL_1970)) for day in days)
            cause = f"the date {quoted(text)} is ambiguous: {options}"
            raise CellError(dates.index(text), cause, "Say which with --date-order dmy, mdy or ymd")
    return dict(zip(texts, whole[0], strict=True))


def _read_all(spellings: dict[str, _Spelling], order: str) -> list[int]:
    """The days as far as the order fits."""
    days = []
    for numbers, orders in spellings.values():
        if len(orders) > 1 and order not in orders:
            break
        parts = dict(zip(order if len(orders) > 1 else orders[0], numbers, strict=True))
        year = parts["y"]
        if year < 100:
            year += 2000 if year < 69 else 1900
        try:
            day = date(year, parts["m"], parts["d"])
        except ValueError:
            break
        if not FIRST_YEAR <= year <= LAST_YEAR:
            break
        days.append(day.toordinal() - _ORDINAL_1970)
    return days


def _spelling(text: str) -> _Spelling | None:
    text = _FILLER.sub(" ", text[:100].lower()).strip(" ,")
    if era := _ERA.match(text):
        text = f"{_ERAS[era[1]] + int(era[2].replace('元', '1'))}{text[era.end() :]}"
    if numeric := _NUMERIC.fullmatch(text):
        first, mark, second, third = (part for part in numeric.groups() if part is not None)
        if len(first) == 4 or mark == "年":
            orders: tuple[str, ...] = ("ymd",)
        else:
            orders = ("dmy", "mdy") if len(third) == 4 else DATE_ORDERS
        return _Spelling((int(first), int(second), int(third)), orders)
    month = _MONTH.search(text)
    rest = month and _BY_NAME.fullmatch(f"{text[: month.start()]} {text[month.end() :]}")
    if not month or not rest:
        return None
    numbers = (int(rest[1]), month.lastindex or 0, int(rest[2]))
    return _Spelling(numbers, ("ymd",) if len(rest[1]) == 4 else ("dmy",))


def _utc_offset_s(zone: tzinfo, wall_s: float, fold: int) -> float:
    offset = zone.utcoffset((_WALL_1970 + timedelta(seconds=wall_s)).replace(fold=fold))
    return offset.total_seconds() if offset else 0.0


def _offsets_on_change(wall_s: Floats, rows: Ints, zone: tzinfo) -> list[float]:
    offsets_s = []
    shown = set(wall_s[rows].tolist())
    latest_s, set_back = -np.inf, False
    for row in rows.tolist():
        time_s = float(wall_s[row])
        old_s, new_s = _utc_offset_s(zone, time_s, 0), _utc_offset_s(zone, time_s, 1)
        if old_s > new_s:
            set_back = set_back or time_s <= latest_s
            latest_s = time_s
        elif old_s < new_s:
            # The moment of the change may be stamped by the old clock, if not by the new one too.
            at_change = _utc_offset_s(zone, time_s - 1, 1) == old_s
            if not at_change or time_s + new_s - old_s in shown:
                raise _skipped(row, time_s, old_s, zone)
        offsets_s.append(new_s if set_back and old_s > new_s else old_s)
    return offsets_s


def _skipped(row: int, wall_s: float, winter_s: float, zone: tzinfo) -> CellError:
    moment = _WALL_1970 + timedelta(seconds=wall_s)
    hours, minutes = divmod(round(abs(winter_s)) // 60, HOUR_S // 60)
    offset = f"UTC{'-' if winter_s < 0 else '+'}{hours:02}:{minutes:02}"
    return CellError(
        row,
        f"{moment:%Y-%m-%d %H:%M} does not exist in {zone}, where daylight saving skips it",
        "If the clock keeps one time all year, give a timezone without daylight saving, "
        f'or put its offset in the column\'s name, as in "time ({offset})"',
    )
