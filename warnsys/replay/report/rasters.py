"""Per-cell values as a small shaded picture, in memory that does not grow with the site."""

import base64
import io
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageColor

from warnsys.alerts.palette import NO_RESULT_COLOUR, Scale
from warnsys.arrays import Floats
from warnsys.site.ground import Ground

LONGEST_SIDE_PX = 800
BARE = "#ffffff"
_CELLS_AT_ONCE = 1 << 18
_SHADES = 20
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
        """A scale of the palette, labelled with its bounds as `write` writes them."""
        bounds = [write(bound) for bound in scale.bounds]
        labels = [f"< {bounds[0]}", *map("–".join, pairwise(bounds)), f"≥ {bounds[-1]}"]
        colours = [colour or BARE for colour in scale.colours]
        return cls(scale.bounds, colours, labels, scale.low_is_worse)


class Picture:
    """A site's ground, in pixels of `stride` by `stride` cells."""

    def __init__(self, ground: Ground) -> None:
        grid = ground.grid
        self._terrain = ground.terrain
        self.stride = math.ceil(max(grid.shape) / LONGEST_SIDE_PX)
        heights_m = ground.heights_m[:: self.stride, :: self.stride].astype(np.float64)
        self.shape = heights_m.shape
        light = _hillshade(heights_m, self.stride * grid.cell_x_m, self.stride * grid.cell_y_m)
        self._shade = np.rint(light * (_SHADES - 1)).astype(np.uint8)

    def worst_classes(self, values: NDArray[Any], classes: Classes) -> NDArray[np.int8]:
        """Each pixel's `NO_CELL`, `MILDEST` or `NO_RESULT`, or one more for each class worse."""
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
        """A PNG that is clear where the DEM has no cell."""
        index = self.worst_classes(values, classes).astype(np.uint8) * _SHADES + self._shade
        mildest, *worse = classes.colours[:: -1 if classes.low_is_worst else 1]
        shades = [_shades(colour) for colour in (BARE, mildest, NO_RESULT_COLOUR, *worse)]
        image, png = Image.fromarray(index), io.BytesIO()
        image.putpalette(b"".join(shades))
        image.save(png, "PNG", transparency=bytes(_SHADES), compress_level=4)
        return "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()


def _shades(colour: str) -> bytes:
    """Colours are shaded less than bare ground, so that each stays the one in the legend."""
    light = np.linspace(0.55 if colour == BARE else 0.78, 1, _SHADES)
    return np.outer(light, ImageColor.getrgb(colour)).round().astype(np.uint8).tobytes()


def _hillshade(heights_m: Floats, cell_x_m: float, cell_y_m: float) -> Floats:
    """From 0 to 1, lit from 45° above the north-west. Ground beside nodata counts as flat."""
    south, east = (
        np.nan_to_num(np.gradient(heights_m, cell_m, axis=axis))
        if heights_m.shape[axis] > 1
        else np.zeros(heights_m.shape)
        for axis, cell_m in enumerate((cell_y_m, cell_x_m))
    )
    lit = (math.sqrt(0.5) + 0.5 * (east + south)) / np.sqrt(1 + east**2 + south**2)
    return np.asarray(np.clip(lit / 0.9, 0, 1))
