"""The curves as lines of hourly against continuous rain: to paste, and to print as a table."""

import json
import math
from collections.abc import Iterator, Sequence
from itertools import count, pairwise

import numpy as np

from warnsys.alerts.rules import Entry
from warnsys.arrays import Floats
from warnsys.rain.indices import CONTINUOUS, CriticalLine
from warnsys.scenarios.rules.curves import Curves
from warnsys.times import HOUR_S, format_duration

Lines = dict[tuple[int, int], CriticalLine]  # by (level, zone), where rain brings the level
Points = tuple[tuple[float, float], ...]

_ROUND_HOURLY_MM = (2, 3, 5, *range(10, 55, 5), 60, 70, 80, 100, 120)
_RUNG_RATIO = 1.025  # the most by which the search rounds an amount up
_LONGEST_ID = 58  # which leaves room for a number


def draw_lines(curves: Curves) -> Lines:
    """Make a line of each lowest curve. Zones and levels whose points are the same share one."""
    site = curves.engine.site
    taken = {line.name for line in site.lines}
    by_points: dict[Points, CriticalLine] = {}
    lines = {}
    for zone, level in np.argwhere(site.ruled_zones.T).tolist():
        if curves.overall(level, zone) != "rain":
            continue
        points = line_points(curves.durations_s, curves.lowest_mm[:, level, zone])
        if points not in by_points:
            stem = f"{site.levels[level].name}-{site.zones[zone].id}"[:_LONGEST_ID]
            names = (f"{stem}{f'-{n}' * (n > 1)}_ratio" for n in count(1))
            taken.add(name := next(name for name in names if name not in taken))
            by_points[points] = CriticalLine(name, CONTINUOUS, points)
        lines[level, zone] = by_points[points]
    return lines


def line_points(durations_s: Sequence[int], total_mm: Floats) -> Points:
    """Turn even storms of an hour or more into a falling line of (continuous, hourly) rain.

    It starts where the two are equal, and drops to no hourly rain at the longest storm's total.
    """
    last = np.flatnonzero(np.isfinite(total_mm))[-1] + 1
    continuous_mm = np.minimum.accumulate(total_mm[:last][::-1])[::-1]
    hourly_mm = np.append(continuous_mm[0], total_mm[:last] * HOUR_S / durations_s[:last])
    hourly_mm = np.maximum(np.floor(np.minimum.accumulate(hourly_mm) * 100 + 1e-6) / 100, 0.01)
    xs = np.r_[continuous_mm[0], continuous_mm, continuous_mm[-1]].tolist()
    points = list(dict.fromkeys(zip(xs, [*hourly_mm.tolist(), 0.0], strict=True)))
    points = list(dict.fromkeys(_with_corners(points)))
    inner = [
        point
        for before, point, after in zip(points, points[1:], points[2:], strict=False)
        if before[0] != after[0] and before[1] != after[1]
    ]
    return (points[0], *inner, points[-1])


def _with_corners(points: list[tuple[float, float]]) -> Iterator[tuple[float, float]]:
    """Go round the corner that a rule on both hourly and continuous rain makes between two storms.

    Its signs are a level stretch after it, or an upright one before. A chord would come late there.
    """
    for number, (x, y) in enumerate(points):
        if 0 < number < len(points) - 1:
            level = points[number + 1][1] * _RUNG_RATIO >= y
            if level or (number > 1 and points[number - 2][0] == points[number - 1][0]):
                yield points[number - 1][0], y
        yield x, y


def continuous_limit_mm(line: CriticalLine, below_hourly_mm: Floats) -> Floats:
    """Return the least continuous rain that reaches a line with hourly rain just under these."""
    continuous_mm, hourly_mm = np.array(line.points_mm[::-1]).T
    return np.asarray(np.interp(below_hourly_mm - 1e-6, hourly_mm, continuous_mm))


def hourly_bands(lines: Sequence[CriticalLine], most: int) -> list[int]:
    """Choose where up to `most` bands of hourly rain begin, so that a table wastes the least."""
    flats = {int(a[1]) for line in lines for a, b in pairwise(line.points_mm) if a[1] == b[1]}
    edges_mm = np.array([*sorted({*_ROUND_HOURLY_MM, *flats} - {0}), math.inf])
    # Continuous rain is never less than the hour's, so a lower limit wastes no more.
    limits = np.log([continuous_limit_mm(line, edges_mm) for line in lines])
    least = np.log(np.append(1, edges_mm[:-1]))
    widths = np.sqrt(np.diff(np.r_[0, edges_mm[:-1], edges_mm[-2] + 20]) / np.exp(least))

    def worth(chosen: list[int]) -> float:
        tops = np.array(sorted(chosen))
        top_of_each = tops[np.searchsorted(tops, np.arange(edges_mm.size))]
        return float((np.maximum(limits[:, top_of_each], least) @ widths).sum())

    chosen = [edges_mm.size - 1]
    while len(chosen) < most:
        best = max(range(edges_mm.size), key=lambda edge: worth([*chosen, edge]))
        if worth([*chosen, best]) <= worth(chosen) + 1e-9:
            break
        chosen.append(best)
    return [0, *(int(edges_mm[edge]) for edge in sorted(chosen)[:-1])]


def table_row(line: CriticalLine, bands_mm: Sequence[int]) -> list[int]:
    """Give each band of hourly rain its limit of continuous rain, or 0 if any will do.

    A limit is the lowest in its band, rounded down, so the table is never later than the line.
    """
    limits_mm = continuous_limit_mm(line, np.array([*bands_mm[1:], math.inf])) + 1e-6
    rounded = [int(mm // 5 * 5 if mm >= 100 else mm) for mm in limits_mm]
    return [mm if mm > from_mm else 0 for mm, from_mm in zip(rounded, bands_mm, strict=True)]


def lines_to_paste(curves: Curves, lines: Lines) -> str:
    """Write the lines as TOML, with comments on how to use them and on each level that has none."""
    site = curves.engine.site
    text = [
        "# Written by `warnsys rules`. Paste it at the end of the site file. Each line is hourly",
        f"# against continuous rain, from the worst of these starts: {json.dumps(curves.starts)}.",
    ]
    for line in dict.fromkeys(lines.values()):
        points = ", ".join(f"[{x:g}, {y:g}]" for x, y in line.points_mm)
        text += ["", "[[critical_lines]]", f"id = {_quoted(line.name.removesuffix('_ratio'))}"]
        text += [f'index = "{CONTINUOUS}"', f"points_mm = [{points}]"]
    for level, one in enumerate(site.levels):
        text += [
            "",
            f'# To use them, put these in the level "{one.name}", in place of its when_in.',
        ]
        text += [f"# {row}" for row in _uses(curves, lines, level)]
    return "\n".join(text) + "\n"


def written(entry: Entry) -> str:
    """Write an entry of the rules as the site file has it."""
    keys = [f"{_key(one.key)} = {one.threshold:.12g}" for one in entry.conditions]
    keys += [f'within = "{format_duration(entry.within_s)}"'] if entry.within_s else []
    return f"{{ {', '.join(keys)} }}"


def _uses(curves: Curves, lines: Lines, level: int) -> Iterator[str]:
    """A `when_in` replaces `when`, so each repeats the entries that its zone has now."""
    site = curves.engine.site
    for zone in np.flatnonzero(site.ruled_zones[level]).tolist():
        entries = [written(entry) for entry, zones in site.levels[level].entries if zones[zone]]
        line, lack = lines.get((level, zone)), ""
        if line:
            entries.append(f"{{ {_key(line.name)} = 1 }}")
        else:
            lack = f"  # no line: {curves.overall(level, zone).replace('_', ' ')}"
        yield f"when_in.{_quoted(site.zones[zone].id)} = [{', '.join(entries)}]{lack}"


def _key(name: str) -> str:
    return name if name.isascii() and "." not in name else _quoted(name)


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)
