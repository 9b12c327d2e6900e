"""Clock readings made into instants, across changes of daylight saving."""

from datetime import datetime, timedelta, tzinfo
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from warnsys.arrays import Floats, Ints
from warnsys.errors import suggest
from warnsys.tables.cells import CellError
from warnsys.tables.clocks import WallTimes
from warnsys.times import DAY_S, HOUR_S

_WALL_1970 = datetime.fromisoformat("1970-01-01")


def find_zone(name: str) -> tzinfo:
    """Raises ValueError("cause|remedy"), as the site file's validators do."""
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        remedy = suggest(name, available_timezones()) or 'Use a name such as "Asia/Tokyo"'
        raise ValueError(f'"{name}" is no time zone|{remedy}') from None


def to_instants_s(times: WallTimes, zone: tzinfo) -> Floats:
    """Seconds since 1970. In the hour that autumn repeats, the order of the rows decides."""
    wall_s, offset_s = times.seconds, times.offset_s.copy()
    rows = np.flatnonzero(np.isnan(offset_s) & ~np.isnan(wall_s))
    if np.sign(np.diff(wall_s[rows])).sum() < 0:
        rows = rows[::-1]  # newest first
    days, day_of_row = np.unique(wall_s[rows] // DAY_S, return_inverse=True)
    at_start = np.array([_offset_s(zone, day * DAY_S, 0) for day in days])
    at_end = np.array([_offset_s(zone, (day + 1) * DAY_S, 1) for day in days])
    offset_s[rows] = at_start[day_of_row]
    # A change at midnight shows at neither end of the day that it begins.
    after_start = np.array([_offset_s(zone, day * DAY_S, 1) for day in days])
    for changing in np.flatnonzero((at_start != at_end) | (at_start != after_start)):
        of_day = rows[day_of_row == changing]
        offset_s[of_day] = _offsets_on_change(wall_s, of_day, zone)
    return wall_s - offset_s


def _offset_s(zone: tzinfo, wall_s: float, fold: int) -> float:
    offset = zone.utcoffset((_WALL_1970 + timedelta(seconds=wall_s)).replace(fold=fold))
    return offset.total_seconds() if offset else 0.0


def _offsets_on_change(wall_s: Floats, rows: Ints, zone: tzinfo) -> list[float]:
    offsets_s = []
    shown = set(wall_s[rows].tolist())
    latest_s, set_back = -np.inf, False
    for row in rows.tolist():
        time_s = float(wall_s[row])
        old_s, new_s = _offset_s(zone, time_s, 0), _offset_s(zone, time_s, 1)
        if old_s > new_s:
            set_back = set_back or time_s <= latest_s
            latest_s = time_s
        elif old_s < new_s:
            # The moment of the change may be stamped by the old clock, if not by the new one too.
            at_change = _offset_s(zone, time_s - 1, 1) == old_s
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
