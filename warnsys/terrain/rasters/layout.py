"""Choosing the model's grid for a DEM's tiles."""

import math
from collections.abc import Sequence

import numpy as np
from pyproj import CRS

from warnsys.arrays import Floats
from warnsys.errors import InputError
from warnsys.terrain.grid import Grid
from warnsys.terrain.rasters import placing
from warnsys.terrain.rasters.mosaic import SLACK_CELLS
from warnsys.terrain.rasters.tiles import Tile

Bounds = tuple[float, float, float, float]  # west, south, east, north


def centre(tile: Tile) -> tuple[float, float]:
    x, y = tile.transform @ (tile.shape[1] / 2, tile.shape[0] / 2)
    return x, y


def cell_sides_m(tile: Tile, *, on_ground: bool) -> tuple[float, float]:
    """A cell's width and height, as the CRS has them or as they truly are."""
    t = tile.transform
    if tile.crs is None or not on_ground:
        return math.hypot(t.a, t.d), math.hypot(t.b, t.e)
    width_m = placing.ground_length_m(tile.crs, *centre(tile), t.a, t.d)
    return width_m, placing.ground_length_m(tile.crs, *centre(tile), t.b, t.e)


def choose_crs(tiles: Sequence[Tile]) -> CRS | None:
    """The first tile's CRS if it is true to scale, or else the UTM zone of the middle tile."""
    first = tiles[0]
    if first.crs is None or placing.is_true_to_scale(first.crs, *centre(first)):
        return first.crs
    places = [placing.lon_lat(tile.crs, *centre(tile)) for tile in tiles if tile.crs]
    return placing.utm_at(*sorted(places)[len(places) // 2])


def bounds_in(crs: CRS | None, source: CRS | None, x: Floats, y: Floats) -> Bounds:
    if crs is not None and source is not None and not placing.same_crs(source, crs):
        x, y = placing.transformer(source, crs).transform(x, y)
    if not (np.isfinite(x).all() and np.isfinite(y).all()):
        raise InputError(None, "it spans too much of the earth for one grid", "Cut out the site")
    return float(x.min()), float(y.min()), float(x.max()), float(y.max())


def choose_grid(
    tiles: Sequence[Tile], crs: CRS | None, cell_m: float | None, clip: Bounds | None
) -> Grid:
    """The first tile's own lattice wherever that will do, over all the tiles within `clip`."""
    first = tiles[0]
    t, projected = first.transform, not placing.same_crs(first.crs, crs)
    sides_m = cell_sides_m(first, on_ground=projected)
    upright = math.hypot(t.b * first.shape[0], t.d * first.shape[1]) < SLACK_CELLS * min(sides_m)
    anchor = (t.c, t.f) if upright and not projected else (0.0, 0.0)
    if cell_m is not None:
        sides_m = cell_m, cell_m
    elif projected or not upright:
        side_m = float(f"{math.sqrt(math.prod(sides_m)):.2g}")
        sides_m = side_m, side_m
    if not min(sides_m) >= 0.01:
        cause = f"its cells are {min(sides_m):.2g} m wide"
        raise InputError(None, cause, "Check its CRS, or set cell_m under [terrain]")
    west, south, east, north = _extent(tiles, crs, clip)
    left, columns = _span(west - anchor[0], east - anchor[0], sides_m[0])
    top, rows = _span(anchor[1] - north, anchor[1] - south, sides_m[1])
    west_m, north_m = anchor[0] + left * sides_m[0], anchor[1] - top * sides_m[1]
    return Grid(rows, columns, west_m, north_m, *sides_m, crs)


def _extent(tiles: Sequence[Tile], crs: CRS | None, clip: Bounds | None) -> Bounds:
    boxes = np.array([bounds_in(crs, t.crs, *placing.outline(t.transform, t.shape)) for t in tiles])
    low, high = boxes[:, :2], boxes[:, 2:]
    if clip is not None:
        low, high = np.maximum(low, clip[:2]), np.minimum(high, clip[2:])
        inside = (low < high).all(axis=1)
        if not inside.any():
            x, y = placing.outline(tiles[0].transform, tiles[0].shape)
            cause = (
                f"clip lies outside the DEM, which covers x {x.min():.8g} to {x.max():.8g}"
                f" and y {y.min():.8g} to {y.max():.8g}"
            )
            raise InputError(None, cause, "Give [west, south, east, north] in the DEM's own CRS")
        low, high = low[inside], high[inside]
    (west, south), (east, north) = low.min(axis=0).tolist(), high.max(axis=0).tolist()
    return west, south, east, north


def _span(start: float, end: float, side: float) -> tuple[int, int]:
    first = math.floor(start / side + SLACK_CELLS)
    return first, max(1, math.ceil(end / side - SLACK_CELLS) - first)
