"""Maps: a shaded picture of the cells, under zones, gauges, a scale and a legend in SVG.

The picture has a bounded size, so memory does not grow with the site.
"""

import base64
import io
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import numpy as np
import shapely
from markupsafe import Markup
from numpy.typing import NDArray
from PIL import Image, ImageColor

from warnsys.messages.words import Words
from warnsys.report.charts import INK, round_down, shortened, text, text_width_px
from warnsys.report.page import HATCH, drawing, figure, legend, note, tag
from warnsys.report.palette import NO_RESULT_COLOUR, Scale, hillshade
from warnsys.site.ground import Ground
from warnsys.site.site import Site

WIDTH_PX, TALLEST_PX, _FOOT_PX = 520, 560, 26
_MANY_ZONES = 100
LONGEST_SIDE_PX = 800
BARE = "#ffffff"
_CELLS_AT_ONCE = 1 << 18
_SHADES = 20
_FULL_LIGHT = 0.9  # ground that is lit this much gets the lightest shade
# Ranks within a pixel. A cell with no result hides cells of the mildest class, and no others.
NO_CELL, MILDEST, NO_RESULT = 0, 1, 2


@dataclass(frozen=True)
class Classes:
    """Colours and labels from the lowest values up, with the bounds between them.

    A value on a bound is in the class above it. There can be ten classes.
    """

    bounds: Sequence[float]
    colours: Sequence[str]
    labels: Sequence[str]
    low_is_worst: bool = False

    @classmethod
    def of(cls, scale: Scale, write: Callable[[float], str] = "{:g}".format) -> Self:
        """Label a scale of the palette with its bounds, as `write` writes them."""
        bounds = [write(bound) for bound in scale.bounds]
        labels = [f"< {bounds[0]}", *map("–".join, pairwise(bounds)), f"≥ {bounds[-1]}"]
        colours = [colour or BARE for colour in scale.colours]
        return cls(scale.bounds, colours, labels, scale.low_is_worse)


class MapMaker:
    """Draws the maps of one site, each half the page wide, in the site's language."""

    def __init__(self, site: Site) -> None:
        self._site, self._words = site, Words(site.settings.language)
        self._picture = Picture(site.ground)
        grid = self._grid = site.ground.grid
        size_m = np.array([grid.columns * grid.cell_x_m, grid.rows * grid.cell_y_m])
        self._px_per_m = float(min((WIDTH_PX, TALLEST_PX) / size_m))
        self._width_px, self._height_px = np.maximum(size_m * self._px_per_m, 1)
        shapes = shapely.transform([zone.geometry for zone in site.zones], self.to_px)
        self._shapes = shapely.simplify(shapes, 0.3)

    def to_px(self, xy_m: NDArray[Any]) -> NDArray[np.float64]:
        """Turn rows of (x, y) in the grid's coordinates into positions on the drawing."""
        corner_m = (self._grid.west_m, self._grid.north_m)
        return np.asarray((xy_m - corner_m) * (self._px_per_m, -self._px_per_m))

    def cell_map(self, title: str, values: NDArray[Any], classes: Classes, *over: Markup) -> Markup:
        """Draw one value for each cell, NaN for none, and the zones' outlines.

        `over` is more SVG, placed with `to_px`.
        """
        outlines = self._outlines()
        key = list(zip(classes.colours, classes.labels, strict=True))
        return self._figure(title, values, classes, [outlines, *over], key)

    def zone_map(
        self, title: str, fills: Sequence[tuple[int, str, str]], key: Sequence[tuple[str, str]]
    ) -> Markup:
        """Draw the zones in colour, with their names and the gauges.

        `fills` has every zone as (number, fill, what it means), the most important first.
        """
        zones, shapes = self._site.zones, []
        size = 1.0 if len(zones) < _MANY_ZONES else 0.5
        # Points and lines lie over areas, and within each kind the important over the rest.
        by_kind = sorted(fills, key=lambda fill: shapely.get_dimensions(self._shapes[fill[0]]))
        for zone, fill, meaning in reversed(by_kind):
            hint = tag("title", f"{self._name(zone)}: {meaning}")
            shapes.append(tag("g", hint, _filled(self._shapes[zone], fill, size)))
        labels = self._labels([zone for zone, _, _ in fills] if len(zones) > 1 else [])
        plain = np.where(self._site.ground.model.computed, np.float16(0), np.float16("nan"))
        over = [*shapes, *self._gauges(), *labels]
        signs = f"▲ {self._words.say('map.gauge')}" if self._site.settings.gauges else ""
        return self._figure(title, plain, Classes([], [BARE], [""]), over, key, signs)

    def _figure(
        self,
        title: str,
        values: NDArray[Any],
        classes: Classes,
        over: Sequence[Markup],
        key: Sequence[tuple[str, str]],
        signs: str = "",
    ) -> Markup:
        picture, grid, say = self._picture, self._grid, self._words.say
        size = {"width": self._width_px, "height": self._height_px}
        rows, columns = (count * picture.stride for count in picture.shape)
        image = tag(
            "image",
            href=picture.data_url(values, classes),
            width=self._width_px * columns / grid.columns,
            height=self._height_px * rows / grid.rows,
            preserveAspectRatio="none",
            # Shrinking without smoothing would drop whole pixels.
            image_rendering="pixelated" if picture.shape[1] < self._width_px / 2 else None,
        )
        frame = tag("rect", fill="none", stroke="#78838c", **size)
        clipped = tag("svg", tag("rect", fill=HATCH, **size), image, frame, **size)
        ground = tag("svg", clipped, *over, width=WIDTH_PX, height=self._height_px)
        svg = drawing(title, WIDTH_PX, self._height_px + _FOOT_PX, ground, self._scale(signs))
        if np.isnan(values.max()):
            key = [*key, (NO_RESULT_COLOUR, say("map.not_computed"))]
        if values.size < grid.rows * grid.columns:
            key = [*key, (HATCH, say("map.no_ground"))]
        reduced = classes.bounds and picture.stride > 1
        remark = note(say("map.reduced", count=picture.stride)) if reduced else None
        return figure(title, svg, legend(key), remark)

    def _outlines(self) -> Markup:
        path = "".join(_path(shape, 2.5) for shape in self._shapes)
        width = 1.0 if len(self._shapes) < _MANY_ZONES else 0.3
        halo = tag("path", d=path, stroke="#fff", stroke_opacity=0.7, stroke_width=2.6 * width)
        return tag("g", halo, tag("path", d=path, stroke=INK, stroke_width=width), fill="none")

    def _scale(self, signs: str) -> Markup:
        length_m = round_down(WIDTH_PX / 4 / self._px_per_m)
        length_px, y_px = length_m * self._px_per_m, self._height_px + 18
        label = f"{length_m / 1000:g} km" if length_m >= 1000 else f"{length_m:g} m"
        bar = tag("path", d=f"M1 {y_px - 7:.1f}v6h{length_px:.1f}v-6", fill="none", stroke=INK)
        parts = [bar, text(label, length_px + 8, y_px)]
        signs = f"{signs}\u2003{self._words.say('map.north')}"
        parts.append(text(signs, max(self._width_px, 330), y_px, "end"))
        return tag("g", *parts)

    def _gauges(self) -> Iterator[Markup]:
        site = self._site
        for gauge, (x, y) in zip(site.settings.gauges, self.to_px(site.gauges_xy_m), strict=False):
            hint = tag("title", f"{self._words.say('map.gauge')} {gauge.id}")
            yield tag("path", hint, d=f"M{x:.1f} {y - 5:.1f}l5 9h-10z", fill=INK, stroke="#fff")

    def _labels(self, zones: Sequence[int]) -> Iterator[Markup]:
        """Place as many names as fit without touching, in this order."""
        taken: list[Any] = []
        for zone in zones[: 24 if len(self._shapes) < _MANY_ZONES else 5]:
            shape = self._shapes[zone] & shapely.box(0, 0, self._width_px, self._height_px)
            if shape.is_empty:
                continue
            name, middle = shortened(self._name(zone), 150), shape.centroid
            half_px = 0.46 * text_width_px(name)
            x = min(max(middle.x, half_px), WIDTH_PX - half_px)
            for rise in (-4, 10, -18) if shape.area else (11, -19):
                y = middle.y - rise
                box = shapely.box(x - half_px - 4, y - 12, x + half_px + 4, y + 3)
                if 11 < y < self._height_px and not shapely.intersects(box, taken).any():
                    taken.append(box)
                    yield tag("g", text(name, x, y, "middle", "halo"), font_size=11)
                    break

    def _name(self, zone: int) -> str:
        return self._words.own(self._site.zones[zone].names) or self._site.zones[zone].id


class Picture:
    """A site's ground, in pixels of `stride` by `stride` cells."""

    def __init__(self, ground: Ground) -> None:
        grid = ground.grid
        self._terrain = ground.terrain
        self.stride = math.ceil(max(grid.shape) / LONGEST_SIDE_PX)
        heights_m = ground.heights_m[:: self.stride, :: self.stride].astype(np.float64)
        self.shape = heights_m.shape
        light = hillshade(heights_m, self.stride * grid.cell_x_m, self.stride * grid.cell_y_m)
        self._shade = np.rint(np.minimum(light / _FULL_LIGHT, 1) * (_SHADES - 1)).astype(np.uint8)

    def worst_classes(self, values: NDArray[Any], classes: Classes) -> NDArray[np.int8]:
        """Rank each pixel by its worst cell.

        A rank is `NO_CELL`, `MILDEST` or `NO_RESULT`, or one more for each class that is worse.
        """
        ranks = np.full(self._shade.size, NO_CELL, np.int8)
        for first in range(0, values.size, _CELLS_AT_ONCE):
            part = values[first : first + _CELLS_AT_ONCE]
            pixels = self._terrain.pixels[first : first + _CELLS_AT_ONCE]
            row, column = np.divmod(pixels, self._terrain.grid.columns)
            rank = np.full(part.size, NO_RESULT, np.int8)
            for bound in classes.bounds:
                rank += part < bound if classes.low_is_worst else part >= bound
            rank -= (rank == NO_RESULT) & ~np.isnan(part)
            np.maximum.at(ranks, row // self.stride * self.shape[1] + column // self.stride, rank)
        return ranks.reshape(self.shape)

    def data_url(self, values: NDArray[Any], classes: Classes) -> str:
        """Encode the shaded classes as a PNG, which is clear where the DEM has no cell."""
        index = self.worst_classes(values, classes).astype(np.uint8) * _SHADES + self._shade
        mildest, *worse = classes.colours[:: -1 if classes.low_is_worst else 1]
        shades = [_shades(colour) for colour in (BARE, mildest, NO_RESULT_COLOUR, *worse)]
        image, png = Image.fromarray(index), io.BytesIO()
        image.putpalette(b"".join(shades))
        image.save(png, "PNG", transparency=bytes(_SHADES), compress_level=4)
        return "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()


def _shades(colour: str) -> bytes:
    """Darken a colour by steps: less than bare ground, so that it stays that of the legend."""
    light = np.linspace(0.55 if colour == BARE else 0.78, 1, _SHADES)
    return np.outer(light, ImageColor.getrgb(colour)).round().astype(np.uint8).tobytes()


def _filled(shape: Any, fill: str, size: float) -> Markup:
    path = _path(shape, 5 * size)
    if shapely.get_dimensions(shape) == 1:
        strokes = ((INK, 7.5), (fill, 5.5))
        lines = (
            tag("path", d=path, fill="none", stroke=colour, stroke_width=width * size)
            for colour, width in strokes
        )
        ends = _path(shape.boundary, 2 * size) if shape.length > 12 else ""
        return tag("g", *lines, tag("path", d=ends, fill="#fff", stroke=INK))
    style = {"fill_opacity": 0.75 if shape.area else 1, "fill_rule": "evenodd"}
    return tag("path", d=path, fill=fill, stroke=INK, stroke_width=size, **style)


def _path(shape: Any, radius_px: float) -> str:
    if hasattr(shape, "geoms"):
        return "".join(_path(part, radius_px) for part in shape.geoms)
    if shape.is_empty:
        return ""
    if shape.geom_type == "Polygon":
        return "".join(_path(ring, radius_px) + "Z" for ring in (shape.exterior, *shape.interiors))
    if shape.geom_type == "Point":
        arc = f"a{radius_px:g} {radius_px:g} 0 1 0 {{:g}} 0"
        start = f"M{shape.x - radius_px:.1f} {shape.y:.1f}"
        return start + arc.format(2 * radius_px) + arc.format(-2 * radius_px)
    return "M" + "L".join(f"{x:.1f} {y:.1f}" for x, y in shapely.get_coordinates(shape).tolist())
