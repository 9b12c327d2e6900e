"""A column of dates and times, read as the clock showed them."""

import math
import re
from dataclasses import dataclass

import numpy as np

from warnsys.arrays import Floats
from warnsys.tables.cells import CellError, plain, quoted
from warnsys.tables.dates import DateError, parse_days
from warnsys.times import DAY_S, HOUR_S

_OFFSET = r"(?:z|utc|gmt|jst)(?: ?[+-]\d\d?(?::?\d\d)?)?|[+-]\d\d(?::?\d\d)?"
_CLOCK = re.compile(
    r"(?<!\d)(?P<half>午[前後])? ?(?P<hour>\d\d?)(?=[:時h]| ?[ap]\.? ?m)"
    r"(?:[:時h](?P<minute>\d\d?)?(?:[:分](?P<second>\d\d?(?:[.,]\d+)?)?秒?)?)?"
    rf"(?: ?(?P<meridiem>[ap])\.? ?m\.?)?(?: ?\(?(?P<offset>{_OFFSET})\)?)?"
)
# Forms with no colon: 2024013118, 20240131T180000Z, 2024-01-31 18 and 31.01.2024 18.00.
_COMPACT = re.compile(r"((?:19|20)\d{6})[t _]?(\d\d)(\d\d)?(\d\d)?(z|[+-][\d:]+)?")
_NO_COLON = re.compile(r"(\d+[-/.]\d+[-/.]\d+)[t _](\d\d?)(?:\.?(\d\d))?(?:\.(\d\d))?(z)?")
_SERIAL_1970 = 25569
_SERIALS = (10_000, 80_000)  # 1927 to 2119
_EPOCHS_S = (1e8, 5e9)


@dataclass(frozen=True, eq=False)
class WallTimes:
    """Seconds since 1970 on a clock, NaN for an empty cell."""

    seconds: Floats
    offset_s: Floats  # of that clock from UTC; NaN where the cell does not say
    has_clock: bool  # False if every cell is a date alone


def parse_wall_times(cells: list[str], order: str | None) -> WallTimes:
    places: dict[str, int] = {}
    rows = [places.setdefault(cell, len(places)) for cell in cells]
    try:
        times = _parse_distinct(list(places), order)
    except CellError as error:
        raise CellError(rows.index(error.row), error.cause, error.remedy) from None
    return WallTimes(times.seconds[rows], times.offset_s[rows], times.has_clock)


def _parse_distinct(cells: list[str], order: str | None) -> WallTimes:
    texts = [plain(cell[:100]).lower() for cell in cells]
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
    try:
        days = parse_days([text for text in dict.fromkeys(dates) if text], order)
    except DateError as error:
        text, cause, remedy = error.args
        raise CellError(dates.index(text), cause, remedy) from None
    day_s = DAY_S * np.array([days.get(text, math.nan) for text in dates], np.float64)
    of_day = parse_clocks(clocks)
    return WallTimes(day_s + np.nan_to_num(of_day.seconds), of_day.offset_s, any(clocks))


def parse_clocks(cells: list[str]) -> WallTimes:
    """Times of day such as 18:30, 6:30 PM, 18時30分 and 24:00."""
    known = {"": (math.nan, math.nan)}
    for cell in dict.fromkeys(filter(None, cells)):
        if (clock := _read_clock(plain(cell).lower())) is None:
            remedy = "Write it as 18:00, from 0:00 to 24:00"
            raise CellError(cells.index(cell), f"{quoted(cell)} is no time of day", remedy)
        known[cell] = clock
    pairs = np.array([known[cell] for cell in cells], np.float64).reshape(-1, 2)
    return WallTimes(pairs[:, 0], pairs[:, 1], has_clock=True)


def stated_offset_s(name: str) -> float | None:
    """The offset in a column's name, such as "Date Time, GMT-06:00" or "hour_jst"."""
    found = re.search(rf"(?<![a-z])(?=utc|gmt|jst)({_OFFSET})(?![a-z])", plain(name).lower())
    offset_s = _offset_s(found[1]) if found else math.inf
    return offset_s if abs(offset_s) < DAY_S else None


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
