"""How the map is cut into tiles. It stays in the grid's coordinates, so no cell is resampled."""

import math
from dataclasses import dataclass

import numpy as np

from warnsys.arrays import Floats
from warnsys.terrain.grid import Grid

TILE_PIXELS = 256
_ZOOMS_PAST_CELLS = 5


@dataclass(frozen=True)
class Tiling:
    """Tiles count from the north-west corner. At zoom 0 one tile holds the whole site."""

    grid: Grid

    @property
    def cell_m(self) -> float:
        return min(self.grid.cell_x_m, self.grid.cell_y_m)

    @property
    def cell_zoom(self) -> int:
        """The zoom at which a pixel is a cell."""
        west, south, east, north = self.grid.bounds_m
        tiles = max(east - west, north - south) / self.cell_m / TILE_PIXELS
        return max(math.ceil(math.log2(tiles)), 0)

    @property
    def max_zoom(self) -> int:
        return self.cell_zoom + _ZOOMS_PAST_CELLS

    def pixel_m(self, zoom: int) -> float:
        return self.cell_m * 2.0 ** (self.cell_zoom - zoom)


@dataclass(frozen=True)
class Tile:
    tiling: Tiling
    zoom: int
    x: int
    y: int

    @property
    def exists(self) -> bool:
        in_zoom = 0 <= self.zoom <= self.tiling.max_zoom
        return in_zoom and all(0 <= number < 1 << self.zoom for number in (self.x, self.y))

    @property
    def halvings(self) -> int:
        """How often the grid can be halved and still have a value for each pixel."""
        return max(self.tiling.cell_zoom - self.zoom, 0)

    @property
    def cells_per_pixel(self) -> tuple[float, float]:
        """Down and across."""
        grid, pixel_m = self.tiling.grid, self.tiling.pixel_m(self.zoom)
        return pixel_m / grid.cell_y_m, pixel_m / grid.cell_x_m

    def centres(self, margin: int = 0) -> tuple[Floats, Floats]:
        """The row and the column of the pixels' centres, with cell n lying from n to n + 1."""
        along = np.arange(-margin, TILE_PIXELS + margin) + 0.5
        down, across = self.cells_per_pixel
        return (self.y * TILE_PIXELS + along) * down, (self.x * TILE_PIXELS + along) * across
