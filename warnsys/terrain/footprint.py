"""The pixels that a shape covers."""

import math
from typing import Any

import numpy as np
import shapely
from rasterio.features import rasterize
from rasterio.transform import Affine

from warnsys.arrays import Ints
from warnsys.terrain.grid import Grid

HAIR_M = 0.01


def as_area(geometry: Any, buffer_m: float = 0.0) -> Any:
    """A shape and its buffer as a polygon: for a bare point or line, one a hair wide."""
    if buffer_m == 0 and geometry.geom_type.endswith("Polygon"):
        return geometry
    return geometry.buffer(max(buffer_m, 2 * HAIR_M), quad_segs=8)


def pixels_under(area: Any, grid: Grid) -> Ints:
    """The flat index of each pixel that a polygon overlaps, however little, but not just abuts.

    Taking only the pixels whose centres are inside would let debris through a narrow zone.
    """
    on_grid = shapely.intersection(area, shapely.box(*grid.bounds_m))
    if on_grid.area == 0:
        return np.empty(0, np.int64)
    inner = on_grid.buffer(-HAIR_M, join_style="mitre")
    on_grid = on_grid if inner.is_empty else inner
    west_m, south_m, east_m, north_m = on_grid.bounds
    left = max(0, math.floor((west_m - grid.west_m) / grid.cell_x_m))
    top = max(0, math.floor((grid.north_m - north_m) / grid.cell_y_m))
    right = min(grid.columns, math.ceil((east_m - grid.west_m) / grid.cell_x_m))
    bottom = min(grid.rows, math.ceil((grid.north_m - south_m) / grid.cell_y_m))
    corner_m = grid.west_m + left * grid.cell_x_m, grid.north_m - top * grid.cell_y_m
    window = rasterize(
        [on_grid],
        out_shape=(bottom - top, right - left),
        transform=Affine(grid.cell_x_m, 0, corner_m[0], 0, -grid.cell_y_m, corner_m[1]),
        all_touched=True,
        dtype="uint8",
    )
    rows, columns = np.nonzero(window)
    return np.ravel_multi_index((rows + top, columns + left), grid.shape)
