"""A zone's two charts: critical rain by duration, and hourly against continuous rain."""

from collections.abc import Sequence

import numpy as np
from markupsafe import Markup

from warnsys.arrays import Floats
from warnsys.replay.findings import Phrases
from warnsys.report.charts import Axis, LogAxis, line, text, x_grid, y_grid
from warnsys.report.page import drawing, figure, tag
from warnsys.report.palette import SEVERITY_COLOURS
from warnsys.scenarios.rules.curves import Curves
from warnsys.scenarios.rules.lines import Lines
from warnsys.scenarios.rules.record import Storm
from warnsys.times import HOUR_S

STORM_COLOUR = "#6f7b85"
# The page's yellow is too pale for a thin line on white.
LINE_COLOURS = (SEVERITY_COLOURS[0], "#c9a800", *SEVERITY_COLOURS[2:])
_DASHES = (None, "7 4", "2 3", "9 3 2 3")
_HEAVY_HOURLY_MM = 110.0
_LEFT_PX, _RIGHT_PX, _TOP_PX, _BOTTOM_PX = 52, 500, 26, 290


def dashes(curves: Curves, start: int) -> str | None:
    """Return the pattern of a start's curves. That of the lowest curves is a full line."""
    order = np.argsort(np.minimum(curves.total_mm, 1e6).sum(axis=(1, 2, 3)), kind="stable")
    return _DASHES[order.tolist().index(start) % len(_DASHES)]


def duration_chart(
    words: Phrases, curves: Curves, zone: int, storms: Sequence[Storm], storm_step_s: int
) -> Markup | None:
    """Draw each level's curve from each start, with the most that each storm brought."""
    site, hours = curves.engine.site, np.array(curves.durations_s) / HOUR_S
    levels = np.flatnonzero(site.ruled_zones[:, zone]).tolist()
    steps = [max(round(duration_s / storm_step_s), 1) for duration_s in curves.durations_s]
    storms_mm = [storm.most_mm(steps) for storm in storms]
    amounts_mm = np.concatenate([curves.total_mm[:, :, levels, zone].ravel(), *storms_mm])
    amounts_mm = amounts_mm[np.isfinite(amounts_mm) & (amounts_mm > 0)]
    if not amounts_mm.size:
        return None
    x = LogAxis(hours[0] / 1.1, hours[-1] * 1.1, _LEFT_PX, _RIGHT_PX)
    y = LogAxis(amounts_mm.min() / 1.3, amounts_mm.max() * 1.3, _BOTTOM_PX, _TOP_PX)
    parts = [_track(x(hours), y(mm), number, -1) for number, mm in enumerate(storms_mm, 1)]
    for level in levels:
        colour = LINE_COLOURS[site.severity(zone, level + 1)]
        for start, total_mm in enumerate(curves.total_mm[:, :, level, zone]):
            x_px, y_px = x(hours), y(np.where(total_mm > 0, total_mm, np.nan))
            parts.append(line(x_px, y_px, colour, dashed=dashes(curves, start) or False))
            if np.isfinite(y_px).sum() == 1:
                at = np.isfinite(y_px).argmax()
                parts.append(tag("circle", cx=x_px[at], cy=y_px[at], r=3, fill=colour))
    ticks = [hour for hour in (1, 2, 3, 6, 12, 24, 48, 72, 168, 720) if x.low < hour < x.high]
    labels = words.each("rules.duration_chart", "rules.duration_axis", "rules.total_axis")
    return _frame(labels, x, y, ticks or hours.tolist(), parts)


def hourly_chart(
    words: Phrases, curves: Curves, lines: Lines, zone: int, storms: Sequence[Storm]
) -> Markup | None:
    """Draw each level's line, with each storm's course."""
    site = curves.engine.site
    own = {level: one.points_mm for (level, number), one in lines.items() if number == zone}
    if not (own or storms):
        return None
    # A line's ends are those of rain that hardly falls, and would squeeze all else into a corner.
    right_mm = max(
        [min(points[-1][0], 4 * points[0][0] + 200) for points in own.values()]
        + [storm.continuous_mm.max() for storm in storms]
    )
    top_mm = max(
        [min(points[0][1], _HEAVY_HOURLY_MM) for points in own.values()]
        + [storm.hourly_mm.max() for storm in storms]
    )
    x = Axis.around(0, 1.05 * right_mm, _LEFT_PX, _RIGHT_PX)
    y = Axis.around(0, 1.05 * top_mm, _BOTTOM_PX, _TOP_PX)
    parts = []
    for number, storm in enumerate(storms, 1):
        shown = np.flatnonzero(storm.continuous_mm > 0)
        track_px = x(storm.continuous_mm[shown]), y(storm.hourly_mm[shown])
        parts.append(_track(*track_px, number, int(storm.hourly_mm[shown].argmax())))
    for level, points in own.items():
        continuous_mm, hourly_mm = np.array([(0, points[0][1]), *points]).T
        colour = LINE_COLOURS[site.severity(zone, level + 1)]
        parts.append(_clipped(line(x(continuous_mm), y(hourly_mm), colour)))
    labels = words.each("rules.hourly_chart", "rules.continuous_axis", "rules.hourly_axis")
    return _frame(labels, x, y, x.ticks, parts)


def _track(x_px: Floats, y_px: Floats, number: int, label_at: int) -> Markup:
    """A storm in grey with its number. Points within a pixel of the last are left out."""
    moved = np.diff(x_px.round(), prepend=-1).astype(bool)
    moved |= np.diff(y_px.round(), prepend=-1).astype(bool)
    label = text(str(number), x_px[label_at] + 3, y_px[label_at] - 3, style="axis halo")
    return tag("g", tag("g", line(x_px[moved], y_px[moved], STORM_COLOUR), opacity=0.55), label)


def _clipped(part: Markup) -> Markup:
    box = {
        "x": _LEFT_PX,
        "y": _TOP_PX,
        "width": _RIGHT_PX - _LEFT_PX,
        "height": _BOTTOM_PX - _TOP_PX,
    }
    return tag("svg", part, viewBox=" ".join(map(str, box.values())), **box)


def _frame(
    labels: Sequence[str], x: Axis, y: Axis, ticks: Sequence[float], parts: Sequence[Markup]
) -> Markup:
    title, x_label, y_label = labels
    grid = y_grid(y, x), x_grid([(x(tick), f"{tick:,.4g}") for tick in ticks], _TOP_PX, _BOTTOM_PX)
    names = text(y_label, 0, 12), text(x_label, _RIGHT_PX, _BOTTOM_PX + 36, "end")
    return figure(title, drawing(title, 520, _BOTTOM_PX + 42, *grid, *names, *parts))
