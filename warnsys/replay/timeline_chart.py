"""The rain, the safety factor and each zone's levels along one time axis."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from markupsafe import Markup

from warnsys.arrays import Bools, Floats, Ints
from warnsys.rain.field import Quality
from warnsys.replay.findings import Findings
from warnsys.report.charts import (
    BLUE,
    INK,
    Axis,
    clock_ticks,
    line,
    shortened,
    text,
    text_width_px,
    x_grid,
    y_grid,
)
from warnsys.report.page import HATCH, drawing, legend, note, tag
from warnsys.report.palette import SEVERITY_COLOURS, SEVERITY_INKS

MOST_STRIPS = 30
_WIDTH_PX, _RIGHT_PX = 1040, 1006
_RAIN_PX, _FS_PX, _STRIPS_PX = (156, 26), (318, 218), 374  # the first two are (bottom, top)
_ROW_PX, _STRIP_PX = 22, 18
_THINNEST_PX = 2.0  # so that ten minutes in ten years can be seen
_HIGHEST_FS = 3.0
# Normal is most of the chart, and must not outshine the rest.
_NORMAL_TINT = "#cfe1f0"
_DEGRADED_GREY = "#6b6b6b"


class _Strip(NamedTuple):
    """One row of levels. The arrays are by bin."""

    name: str
    ranks: Ints
    looks: dict[int, tuple[str, str]]  # the colour and name of each rank, lowest first
    blind: Bools
    quality: Ints


def timeline_chart(found: Findings) -> Markup:
    """Draw the chart at the full width of the page, with its legend and notes."""
    return _Chart(found).draw()


class _Chart:
    def __init__(self, found: Findings) -> None:
        self._found, self._timeline, self._words = found, found.timeline, found.words
        self._zones = sorted(found.worst_first[:MOST_STRIPS])
        self._left_out = len(found.site.zones) > MOST_STRIPS
        widest_px = max(text_width_px(self._words.zone(zone)) for zone in self._zones)
        left_px = min(max(widest_px + 10, 140 if self._left_out else 56), 200)
        edges_s = self._timeline.edges_s
        self._bin_s = edges_s[1] - edges_s[0]
        self._x = Axis(edges_s[0], edges_s[-1], left_px, _RIGHT_PX)
        self._edges_px = self._x(edges_s)
        # A level is known at the end of a step, and stands from then on.
        self._level_edges_px = self._x(np.minimum(edges_s + found.run.engine.step_s, edges_s[-1]))
        self._blind = (self._timeline.quality == Quality.NONE) | found.run.engine.unjudged

    def draw(self) -> Markup:
        found, words, x = self._found, self._words, self._x
        bottom_px = _STRIPS_PX + _ROW_PX * (len(self._zones) + self._left_out)
        times = clock_ticks(x.low, x.high, found.site.settings.zone_info, words)
        ticks = [(x(time_s), label) for time_s, label in times]
        grids = [x_grid(ticks, top, bottom) for bottom, top in (_RAIN_PX, _FS_PX)]
        grids.append(x_grid(ticks, _STRIPS_PX, bottom_px))
        parts = [*grids, *self._rain(), *self._safety_factor(), *self._strips()]
        chart = drawing(words("course"), _WIDTH_PX, bottom_px + 24, *parts)
        key = [(_tinted(colour), name) for colour, name in found.level_key()]
        if self._blind.any():
            key.append((HATCH, words("no_data")))
        if (self._timeline.quality == Quality.DEGRADED).any():
            key.append((_DEGRADED_GREY, words("degraded")))
        notes = []
        if self._bin_s > found.run.engine.step_s:
            notes.append(note(words("binned", span=words.duration(self._bin_s))))
        if self._left_out:
            notes.append(note(words("worst_zones", count=MOST_STRIPS)))
        return Markup().join([tag("div", chart, class_="wide"), legend(key), *notes])

    def _rain(self) -> Iterator[Markup]:
        rain_mm, (bottom_px, top_px) = self._timeline.rain_mm, _RAIN_PX
        y = Axis.around(0, rain_mm.max(), bottom_px, top_px)
        title = self._words("rain_axis", span=self._words.duration(self._bin_s))
        yield from (y_grid(y, self._x), self._heading(title, top_px))
        quality = self._timeline.quality
        yield self._spans((quality == Quality.NONE).any(axis=1), top_px, bottom_px - top_px, HATCH)
        yield self._spans((quality == Quality.DEGRADED).any(axis=1), top_px - 3, 3, _DEGRADED_GREY)
        bars = (
            f"M{left:.1f} {bottom_px}V{height:.1f}h{max(right - left + 0.1, 1):.1f}V{bottom_px}z"
            for (left, right), height in zip(pairwise(self._edges_px), y(rain_mm), strict=True)
            if height < bottom_px
        )
        yield tag("path", d="".join(bars), fill=BLUE)

    def _safety_factor(self) -> Iterator[Markup]:
        fs, x = np.minimum(np.fmin.reduce(self._timeline.fs_min, axis=1), _HIGHEST_FS), self._x
        y = Axis.around(np.fmin.reduce(fs, initial=0.9), np.fmax.reduce(fs, initial=1.2), *_FS_PX)
        capped = f" (≤ {_HIGHEST_FS:g})" if (fs == _HIGHEST_FS).any() else ""
        yield from (y_grid(y, x), self._heading(self._words("fs_axis") + capped, y.to_px))
        blind = (self._timeline.quality == Quality.NONE).any(axis=1)
        yield self._spans(blind, y.to_px, y.from_px - y.to_px, HATCH)
        yield line((x.from_px, x.to_px), y((1, 1)), SEVERITY_COLOURS[-1], dashed=True)
        yield line(self._edges_px, y(np.append(fs[0], fs)), INK)

    def _strips(self) -> Iterator[Markup]:
        found, timeline, top_px = self._found, self._timeline, _STRIPS_PX
        yield self._heading(self._words("levels_axis"), top_px + 6)
        strips = [self._worst_strip()] if self._left_out else []
        for zone in self._zones:
            ranks, quality = timeline.ranks[:, zone], timeline.quality[:, zone]
            looks = {rank: found.look(zone, rank) for rank in np.unique(ranks).tolist()}
            strips.append(
                _Strip(self._words.zone(zone), ranks, looks, self._blind[:, zone], quality)
            )
        for row, strip in enumerate(strips):
            yield from self._draw_strip(strip, top_px + row * _ROW_PX)

    def _worst_strip(self) -> _Strip:
        site, timeline = self._found.site, self._timeline
        zones, ranks = range(len(site.zones)), range(len(site.levels) + 1)
        severity = np.array([[site.severity(zone, rank) for zone in zones] for rank in ranks])
        return _Strip(
            self._words("every_zone", count=len(zones)),
            np.take_along_axis(severity, timeline.ranks, axis=0).max(axis=1),
            {SEVERITY_COLOURS.index(look[0]): look for look in self._found.level_key()},
            self._blind.any(axis=1),
            timeline.quality.max(axis=1),
        )

    def _draw_strip(self, strip: _Strip, top_px: int) -> Iterator[Markup]:
        left_px = self._x.from_px
        label = text(shortened(strip.name, left_px - 8), left_px - 8, top_px + 13, "end", None)
        yield tag("g", tag("title", strip.name), label)
        # Without data nothing is normal. A raised level stands, and is hatched over.
        yield self._spans(~strip.blind, top_px, _STRIP_PX, _NORMAL_TINT)
        for rank, (colour, level) in strip.looks.items():
            runs_px = _runs(strip.ranks == rank, self._level_edges_px)
            if rank and runs_px:
                names = [
                    text(level, left + 5, top_px + 13, style=None)
                    for left, right in runs_px
                    if right - left > text_width_px(level) + 6
                ]
                boxes = _boxes(runs_px, top_px, _STRIP_PX, colour)
                ink = SEVERITY_INKS[SEVERITY_COLOURS.index(colour)]
                yield tag("g", tag("title", f"{strip.name}: {level}"), boxes, *names, fill=ink)
        yield self._spans(strip.blind, top_px, _STRIP_PX, HATCH)
        degraded = strip.quality == Quality.DEGRADED
        yield self._spans(degraded, top_px + _STRIP_PX - 3, 3, _DEGRADED_GREY)

    def _spans(self, chosen: Bools, top_px: float, height_px: float, fill: str) -> Markup:
        return _boxes(_runs(chosen, self._edges_px), top_px, height_px, fill)

    def _heading(self, title: str, top_px: float) -> Markup:
        return tag("text", title, x=self._x.from_px, y=top_px - 12, font_weight=600)


def _runs(chosen: Bools, edges_px: Floats) -> list[list[float]]:
    """The two ends of each unbroken run of bins."""
    ends = np.flatnonzero(np.diff(chosen, prepend=False, append=False))
    return list(edges_px[ends].reshape(-1, 2).tolist())


def _boxes(runs_px: list[list[float]], top_px: float, height_px: float, fill: str) -> Markup:
    path = "".join(
        f"M{left:.1f} {top_px}h{max(right - left, _THINNEST_PX):.1f}v{height_px}H{left:.1f}z"
        for left, right in runs_px
    )
    return tag("path", d=path, fill=fill) if path else Markup()


def _tinted(colour: str) -> str:
    return _NORMAL_TINT if colour == SEVERITY_COLOURS[0] else colour
