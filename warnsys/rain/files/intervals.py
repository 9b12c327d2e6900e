"""Rows made into sorted intervals: repeats, the step and gaps."""

import numpy as np

from warnsys.arrays import Bools, Floats, Ints
from warnsys.rain.gauges.decoding import PUNCTUAL_INTERVALS
from warnsys.tables import Table
from warnsys.times import DAY_S, format_duration

_SHORTEST_GRID_S = 300
_JITTER = 1.25
_COMMON_SHARE = 0.2
_REGULAR_SHARE = 0.75
# So many equal spacings in a row are a change of the logging interval, not as many gaps.
_NEW_STEP_ROWS = 6


def merge_repeats(
    table: Table,
    name: str,
    end_s: Floats,
    values: Floats,
    record_numbers: list[str] | None,
    notes: list[str],
) -> tuple[Ints, Floats]:
    """One row for each time, in time order, and its value. Rows with no time are dropped."""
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
    """The shortest spacing that is common, give or take a logger's jitter."""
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
    """An interval starts at the row before, unless rows are absent between the two."""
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
