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

from warnsys.alerts.palette import Scale
from warnsys.arrays import Floats
from warnsys.site.ground import Ground

LONGEST_SIDE_PX = 800
BARE = "#ffffff"
_CELLS_AT_ONCE = 1 << 18
_SHADES = 20
_DARKEST = 0.5
# Ranks within a pixel. A cell with no result hides cells of the mildest class, and no others.
_NO_CELL, _MILDEST, _NO_RESULT = 0, 1, 2


@dataclass(frozen=True)
class Classes:
    """Colours and labels from the lowest values up, with the bounds between them.

    A value on a bound is in the class above it. There can be twelve classes.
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
        """The worst class in each pixel, from 0 for the mildest. -1 is a pixel with no result."""
        ranks = np.full(self._shade.size, _NO_CELL, np.int8)
        for first in range(0, values.size, _CELLS_AT_ONCE):
            part = values[first : first + _CELLS_AT_ONCE]
            pixels = self._terrain.pixels[first : first + _CELLS_AT_ONCE]
            row, column = np.divmod(pixels, self._terrain.grid.columns)
            rank = np.zeros(part.size, np.int8)
            for bound in classes.bounds:
                rank += part < bound if classes.low_is_worst else part >= bound
            rank = np.where(rank > 0, rank + _NO_RESULT, np.int8(_MILDEST))
            rank[np.isnan(part)] = _NO_RESULT
            np.maximum.at(ranks, row // self.stride * self.shape[1] + column // self.stride, rank)
        by_rank = np.array([-1, 0, -1, *range(1, len(classes.colours))], np.int8)
        return by_rank[ranks].reshape(self.shape)

    def data_url(self, values: NDArray[Any], classes: Classes) -> str:
        """A PNG that is clear wherever there is no result."""
        worst = self.worst_classes(values, classes)
        index = np.where(worst < 0, 0, 1 + worst.astype(np.uint8) * _SHADES + self._shade)
        colours = classes.colours[:: -1 if classes.low_is_worst else 1]
        rgb = np.array([ImageColor.getrgb(colour) for colour in colours])
        shaded = rgb[:, np.newaxis] * np.linspace(_DARKEST, 1, _SHADES)[:, np.newaxis]
        image, png = Image.fromarray(index.astype(np.uint8)), io.BytesIO()
        image.putpalette(bytes(3) + shaded.round().astype(np.uint8).tobytes())
        image.save(png, "PNG", transparency=0, compress_level=4)
        return "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()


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
