"""Charts as inline SVG, whose text the reader's own fonts draw."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo
from typing import Any, Self

import numpy as np
from markupsafe import Markup
from numpy.typing import ArrayLike

from warnsys.messages.words import Words
from warnsys.report.page import drawing, figure, legend, tag
from warnsys.times import DAY_S, HOUR_S

BLUE, INK = "#2b6cb0", "#1c2329"
MOST_TICKS = 10
_MONTH_S = 31 * DAY_S
_STRIDES_S = (
    *(1, 5, 15, 60, 300, 600, 1800),
    *(hours * HOUR_S for hours in (1, 3, 6, 12, 24, 48, 168)),
    *(months * _MONTH_S for months in (1, 3, 6, 12, 24, 60, 120, 1200)),
)


@dataclass(frozen=True)
class Axis:
    """Turns values into positions on a drawing."""

    low: float
    high: float
    from_px: float
    to_px: float

    @classmethod
    def around(cls, low: float, high: float, from_px: float, to_px: float) -> Self:
        """Make an axis that holds `low` and `high`, and ends on round numbers."""
        high = high if high > low else low + 1
        step = _tick_step(high - low)
        return cls(math.floor(low / step) * step, math.ceil(high / step) * step, from_px, to_px)

    def __call__(self, value: ArrayLike) -> Any:
        share = (np.asarray(value, np.float64) - self.low) / (self.high - self.low)
        return self.from_px + share * (self.to_px - self.from_px)

    @property
    def ticks(self) -> list[float]:
        """The round values within the axis, from two to eight of them."""
        step = _tick_step(self.high - self.low)
        first, last = math.ceil(self.low / step - 1e-9), math.floor(self.high / step + 1e-9)
        return [number * step for number in range(first, last + 1)]


class LogAxis(Axis):
    """An axis on which equal ratios are equally long."""

    def __call__(self, value: ArrayLike) -> Any:
        share = np.log(np.asarray(value, np.float64) / self.low) / math.log(self.high / self.low)
        return self.from_px + share * (self.to_px - self.from_px)

    @property
    def ticks(self) -> list[float]:
        """The values within the axis that are 1, 2 or 5 times a power of ten, or more if few."""
        powers = range(math.floor(math.log10(self.low)), math.ceil(math.log10(self.high)))
        factors = (1, 2, 5) if self.high > 10 * self.low else (1, 1.5, 2, 3, 4, 5, 7)
        values = (factor * 10.0**power for power in powers for factor in factors)
        return [value for value in values if self.low <= value <= self.high]


@dataclass(frozen=True)
class Curve:
    """One line of a chart, with its label in the legend."""

    label: str
    x: ArrayLike
    y: ArrayLike  # NaN breaks the line
    colour: str = BLUE
    dashed: bool = False


def line_chart(title: str, x_label: str, y_label: str, curves: Sequence[Curve]) -> Markup:
    """Draw curves on shared axes, as a figure of half the page's width."""
    x = Axis.around(*_span([curve.x for curve in curves]), 52, 500)
    y = Axis.around(*_span([curve.y for curve in curves]), 330, 26)
    parts = [
        y_grid(y, x),
        x_grid([(x(tick), f"{tick:,g}") for tick in x.ticks], y.to_px, y.from_px),
        text(y_label, 0, 12),
        text(x_label, x.to_px, y.from_px + 36, "end"),
        *(line(x(curve.x), y(curve.y), curve.colour, dashed=curve.dashed) for curve in curves),
    ]
    key = legend((curve.colour, curve.label) for curve in curves)
    return figure(title, drawing(title, 520, 372, *parts), key)


def share_bar(share: float) -> Markup:
    """Draw a bar for a table's cell, which is full at 1 or -1."""
    bar = tag("rect", width=f"{min(abs(share), 1):.1%}", height="100%", fill=BLUE)
    return tag("svg", bar, class_="bar", aria_hidden="true")


def text(
    words: str, x_px: float, y_px: float, anchor: str | None = None, style: str | None = "axis"
) -> Markup:
    """Place words on a drawing. `anchor` is SVG's `text-anchor`, and `style` a CSS class."""
    return tag("text", words, x=x_px, y=y_px, text_anchor=anchor, class_=style)


def text_width_px(words: str) -> float:
    """Estimate the width of words at the drawings' size of type, erring on the wide side."""
    return sum(12.5 if ord(char) >= 0x2E80 else 8.5 if char.isupper() else 7 for char in words)


def shortened(words: str, width_px: float) -> str:
    """Cut words to a width, ending them with an ellipsis if any are lost."""
    if text_width_px(words) <= width_px:
        return words
    words = words[: int(width_px / 7)]
    while words and text_width_px(words + "…") > width_px:
        words = words[:-1]
    return words + "…"


def line(x_px: Any, y_px: Any, colour: str, *, dashed: bool | str = False) -> Markup:
    """Draw a line through positions, broken where one is not finite. `dashed` may be a pattern."""
    moves, drawing_on = [], False
    for x, y in zip(x_px, y_px, strict=True):
        if known := math.isfinite(x + y):
            moves.append(f"{'L' if drawing_on else 'M'}{x:.1f} {y:.1f}")
        drawing_on = known
    dashes = "5 4" if dashed is True else dashed or None
    style = {"stroke_width": 1.6, "stroke_linejoin": "round", "stroke_dasharray": dashes}
    return tag("path", d="".join(moves), fill="none", stroke=colour, **style)


def y_grid(y: Axis, x: Axis) -> Markup:
    """Draw a labelled level line at each tick of `y`, as long as `x`."""
    parts = []
    for tick in y.ticks:
        parts.append(tag("path", d=f"M{x.from_px} {y(tick):.1f}H{x.to_px}", class_="grid"))
        parts.append(text(f"{tick:,g}", x.from_px - 8, y(tick) + 4, "end"))
    return tag("g", *parts)


def x_grid(ticks: Sequence[tuple[float, str]], top_px: float, bottom_px: float) -> Markup:
    """Draw a labelled upright line at each tick, given as (position, label)."""
    parts = []
    for x_px, label in ticks:
        parts.append(tag("path", d=f"M{x_px:.1f} {top_px}V{bottom_px + 4}", class_="grid"))
        parts.append(text(label, x_px, bottom_px + 18, "middle"))
    return tag("g", *parts)


def clock_ticks(
    start_s: float, end_s: float, zone: tzinfo, words: Words
) -> list[tuple[float, str]]:
    """Choose round local times for a time axis, as (time in seconds, label)."""
    stride_s = next((s for s in _STRIDES_S if s * MOST_TICKS >= end_s - start_s), _STRIDES_S[-1])
    start, end = (datetime.fromtimestamp(time_s, zone) for time_s in (start_s, end_s))
    # An hour that the clocks skip falls on the one after it, whose label is the right one.
    labels = {m.timestamp(): _label(m, stride_s, words) for m in _moments(start, end, stride_s)}
    return [(time_s, label) for time_s, label in labels.items() if start_s <= time_s <= end_s]


def round_down(value: float) -> float:
    """Round a positive value down to 1, 2 or 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(value))
    return max((n * power for n in (2, 5) if n * power <= value), default=power)


def _tick_step(span: float) -> float:
    return round_down(span / 2.5)


def _span(arrays: Sequence[ArrayLike]) -> tuple[float, float]:
    values = np.concatenate([np.ravel(array) for array in arrays])
    values = values[np.isfinite(values)]
    return (float(values.min()), float(values.max())) if values.size else (0.0, 1.0)


def _moments(start: datetime, end: datetime, stride_s: int) -> Iterator[datetime]:
    midnight = start.replace(hour=0, minute=0, second=0, microsecond=0)
    if stride_s >= _MONTH_S:
        for month in range(start.year * 12, (end.year + 1) * 12):
            if month % (stride_s // _MONTH_S) == 0:
                yield midnight.replace(year=month // 12, month=month % 12 + 1, day=1)
    else:
        stride = timedelta(seconds=stride_s)
        for count in range((start - midnight) // stride, (end - midnight) // stride + 1):
            yield midnight + count * stride


def _label(moment: datetime, stride_s: int, words: Words) -> str:
    if stride_s >= 12 * _MONTH_S:
        return words.say("format.year", time=moment)
    if stride_s >= _MONTH_S:
        return words.say("format.month", time=moment)
    if (moment.hour, moment.minute, moment.second) == (0, 0, 0):
        return words.say("format.day", time=moment)
    return f"{moment:%H:%M:%S}" if stride_s < 60 else f"{moment:%H:%M}"
