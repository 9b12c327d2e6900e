"""Rectangles of a region's grid."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from warnsys.arrays import Bools
from warnsys.terrain.grid import Grid
from warnsys.terrain.rasters.mosaic import Part

SIDES = ("north", "south", "west", "east")  # the order of all that is given by side


@dataclass(frozen=True)
class Window:
    """`bottom` and `right` are the first row and column beyond it."""

    top: int
    bottom: int
    left: int
    right: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.bottom - self.top, self.right - self.left

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def part(self) -> Part:
        return slice(self.top, self.bottom), slice(self.left, self.right)

    def within(self, outer: "Window") -> Part:
        """Its rows and columns in a raster of `outer`."""
        rows = slice(self.top - outer.top, self.bottom - outer.top)
        return rows, slice(self.left - outer.left, self.right - outer.left)

    def holds(self, pixels: NDArray[Any], outer: "Window") -> Bools:
        """Which of these flat indices into a raster of `outer` lie in this window."""
        inside = np.zeros(outer.shape, np.bool_)
        inside[self.within(outer)] = True
        return np.asarray(inside.ravel()[pixels])

    def grown(self, margins: Sequence[int], region: Grid) -> "Window":
        north, south, west, east = margins
        rows = max(self.top - north, 0), min(self.bottom + south, region.rows)
        return Window(*rows, max(self.left - west, 0), min(self.right + east, region.columns))

    def aligned(self, side: int, region: Grid) -> "Window":
        """Grown to whole blocks of this side, counted from the region's corner."""
        margins = self.top % side, -self.bottom % side, self.left % side, -self.right % side
        return self.grown(margins, region)

    def cut_sides(self, region: Grid) -> list[bool]:
        """The sides beyond which the region goes on."""
        return [self.top > 0, self.bottom < region.rows, self.left > 0, self.right < region.columns]

    def grid(self, region: Grid) -> Grid:
        return replace(
            region,
            rows=self.shape[0],
            columns=self.shape[1],
            west_m=region.west_m + self.left * region.cell_x_m,
            north_m=region.north_m - self.top * region.cell_y_m,
        )


def split(shape: tuple[int, int], side: int) -> Iterator[Window]:
    """Squares that cover a raster, row by row. The last ones are cut short."""
    rows, columns = shape
    for top, left in product(range(0, rows, side), range(0, columns, side)):
        yield Window(top, min(top + side, rows), left, min(left + side, columns))
