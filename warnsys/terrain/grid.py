"""Where a raster lies on the ground."""

from dataclasses import dataclass

import numpy as np
from pyproj import CRS

from warnsys.arrays import Floats


@dataclass(frozen=True)
class Grid:
    """A north-up grid in metres. Row 0 is the northern edge."""

    rows: int
    columns: int
    west_m: float
    north_m: float
    cell_x_m: float
    cell_y_m: float
    crs: CRS | None = None

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns, as numpy has them."""
        return self.rows, self.columns

    @property
    def cell_area_m2(self) -> float:
        """The map area of one cell."""
        return self.cell_x_m * self.cell_y_m

    @property
    def bounds_m(self) -> tuple[float, float, float, float]:
        """The outer edges: west, south, east, north."""
        south_m = self.north_m - self.rows * self.cell_y_m
        return self.west_m, south_m, self.west_m + self.columns * self.cell_x_m, self.north_m

    @property
    def x_m(self) -> Floats:
        """The centre of each column."""
        return self.west_m + (np.arange(self.columns, dtype=np.float64) + 0.5) * self.cell_x_m

    @property
    def y_m(self) -> Floats:
        """The centre of each row."""
        return self.north_m - (np.arange(self.rows, dtype=np.float64) + 0.5) * self.cell_y_m
