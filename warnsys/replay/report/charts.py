"""Charts as inline SVG, whose text the reader's own fonts draw."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from markupsafe import Markup
from numpy.typing import ArrayLike

from warnsys.replay.report.page import drawing, figure, legend, tag

BLUE, INK = "#2b6cb0", "#1c2329"


@dataclass(frozen=True)
class Axis:
    """Turns values into positions on a drawing."""

    low: float
    high: float
    from_px: float
    to_px: float

    @classmethod
    def around(cls, low: float, high: float, from_px: float, to_px: float) -> Self:
        """One that ends on round numbers."""
        high = high if high > low else low + 1
        step = _tick_step(high - low)
        return cls(math.floor(low / step) * step, math.ceil(high / step) * step, from_px, to_px)

    def __call__(self, value: ArrayLike) -> Any:
        share = (np.asarray(value, np.float64) - self.low) / (self.high - self.low)
        return self.from_px + share * (self.to_px - self.from_px)

    @property
    def ticks(self) -> list[float]:
        step = _tick_step(self.high - self.low)
        first, last = math.ceil(self.low / step - 1e-9), math.floor(self.high / step + 1e-9)
        return [number * step for number in range(first, last + 1)]


@dataclass(frozen=True)
class Curve:
    label: str
    x: ArrayLike
    y: ArrayLike  # NaN breaks the line
    colour: str = BLUE
    dashed: bool = False


def round_down(value: float) -> float:
    """The largest of 1, 2 and 5 times a power of ten that is not above a positive value."""
    power = 10.0 ** math.floor(math.log10(value))
    return max((n * power for n in (2, 5) if n * power <= value), default=power)


def line_chart(title: str, x_label: str, y_label: str, curves: Sequence[Curve]) -> Markup:
    """A figure of half the page's width."""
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
    """A bar for a table's cell, full at 1."""
    bar = tag("rect", width=f"{min(abs(share), 1):.1%}", height="100%", fill=BLUE)
    return tag("svg", bar, class_="bar", aria_hidden="true")


def text(
    words: str, x_px: float, y_px: float, anchor: str | None = None, style: str | None = "axis"
) -> Markup:
    return tag("text", words, x=x_px, y=y_px, text_anchor=anchor, class_=style)


def text_width_px(words: str) -> float:
    """A little more than it takes at the drawings' size of type."""
    return sum(12.5 if ord(char) >= 0x2E80 else 8.5 if char.isupper() else 7 for char in words)


def shortened(words: str, width_px: float) -> str:
    if text_width_px(words) <= width_px:
        return words
    words = words[: int(width_px / 7)]
    while words and text_width_px(words + "…") > width_px:
        words = words[:-1]
    return words + "…"


def line(x_px: Any, y_px: Any, colour: str, *, dashed: bool = False) -> Markup:
    moves, drawing_on = [], False
    for x, y in zip(x_px, y_px, strict=True):
        if known := math.isfinite(x + y):
            moves.append(f"{'L' if drawing_on else 'M'}{x:.1f} {y:.1f}")
        drawing_on = known
    dashes = "5 4" if dashed else None
    style = {"stroke_width": 1.6, "stroke_linejoin": "round", "stroke_dasharray": dashes}
    return tag("path", d="".join(moves), fill="none", stroke=colour, **style)


def y_grid(y: Axis, x: Axis) -> Markup:
    parts = []
    for tick in y.ticks:
        parts.append(tag("path", d=f"M{x.from_px} {y(tick):.1f}H{x.to_px}", class_="grid"))
        parts.append(text(f"{tick:,g}", x.from_px - 8, y(tick) + 4, "end"))
    return tag("g", *parts)


def x_grid(ticks: Sequence[tuple[float, str]], top_px: float, bottom_px: float) -> Markup:
    """Each tick is (position, label)."""
    parts = []
    for x_px, label in ticks:
        parts.append(tag("path", d=f"M{x_px:.1f} {top_px}V{bottom_px + 4}", class_="grid"))
        parts.append(text(label, x_px, bottom_px + 18, "middle"))
    return tag("g", *parts)


def _tick_step(span: float) -> float:
    return round_down(span / 2.5)


def _span(arrays: Sequence[ArrayLike]) -> tuple[float, float]:
    values = np.concatenate([np.ravel(array) for array in arrays])
    values = values[np.isfinite(values)]
    return (float(values.min()), float(values.max())) if values.size else (0.0, 1.0)
