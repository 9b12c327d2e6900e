"""From a DEM's tiles to the model's grid: their CRS and units, then its lattice and extent."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from affine import Affine
from pyproj import CRS

from warnsys.arrays import Floats
from warnsys.errors import InputError
from warnsys.terrain.grid import Grid
from warnsys.terrain.rasters.crs import (
    crs_in_metres,
    ground_length_m,
    horizontal,
    is_true_to_scale,
    lon_lat,
    outline,
    same_crs,
    transformer,
    unit_m,
    utm_at,
)
from warnsys.terrain.rasters.mosaic import SLACK_CELLS
from warnsys.terrain.rasters.tiles import Raster, Tile
from warnsys.warning_text import Translated, warning

HEIGHT_UNITS_M = {"m": 1.0, "ft": 0.3048, "us-ft": 1200 / 3937, "dm": 0.1, "cm": 0.01, "mm": 0.001}
LENGTH_SPELLINGS = {
    "m": ("metre", "meter", "metres", "meters"),
    "ft": ("foot", "feet", "international foot", "foot_intl"),
    "us-ft": ("us survey foot", "us survey feet", "foot_us", "ftus", "us_survey_foot"),
    "dm": ("decimetre", "decimeter"),
    "cm": ("centimetre", "centimeter", "centimetres", "centimeters"),
    "mm": ("millimetre", "millimeter"),
}
Bounds = tuple[float, float, float, float]  # west, south, east, north


@dataclass
class Remarks:
    """What was done, and what the user must know. Each is said once, however many the tiles."""

    notes: list[str] = field(default_factory=list)
    warnings: list[Translated] = field(default_factory=list)

    def note(self, text: str) -> None:
        """Record something that was done to the DEM."""
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: Translated) -> None:
        """Record something that may make the results wrong."""
        if text not in self.warnings:
            self.warnings.append(text)


def georeference(tile: Tile, crs: CRS | None, cell_m: float | None, remarks: Remarks) -> Tile:
    """Give a tile its own CRS, or else `crs`, or else degrees if it can be in nothing else."""
    if tile.is_picture:
        raise InputError(tile.path, "it is a colour picture", "Give a raster of heights")
    if tile.transform.is_identity:
        if cell_m is None:
            remedy = "Put its world file beside it, or give the size with cell_m under [terrain]"
            raise InputError(tile.path, "it does not say how large its cells are", remedy)
        remarks.note(f"The DEM is not georeferenced, and its cells were taken as {cell_m:g} m.")
        north_m = tile.shape[0] * cell_m
        return replace(tile, transform=Affine(cell_m, 0, 0, 0, -cell_m, north_m), crs=None)
    if horizontal(tile.crs) is not None:
        if crs is not None and not _agree(crs, tile.crs):
            remarks.warn(warning("own_crs"))
        return tile
    if crs is None and looks_like_degrees(tile, widest=0.01):
        remarks.warn(warning("taken_as_degrees"))
        crs = CRS.from_epsg(4326)
    return replace(tile, crs=crs or tile.crs)


def looks_like_degrees(tile: Tile, widest: float) -> bool:
    """Tell whether a tile fits longitudes and latitudes, in cells no wider than `widest`."""
    x, y = outline(tile.transform, tile.shape)
    small = math.sqrt(abs(tile.transform.determinant)) <= widest
    return small and bool(x.min() >= -181 and x.max() <= 361 and np.abs(y).max() <= 91)


def height_unit_m(tile: Tile, given: str | None, remarks: Remarks) -> float:
    """Find the metres in a unit of height: as given, as the band or CRS says, or as x and y."""
    stated = (tile.unit or "").strip().lower()
    name = given or next(
        (k for k, words in LENGTH_SPELLINGS.items() if stated in (k, *words)), None
    )
    axes = tile.crs.axis_info if tile.crs else []
    if name is not None:
        size_m = HEIGHT_UNITS_M[name]
    elif len(axes) > 2:
        size_m, name = axes[2].unit_conversion_factor, axes[2].unit_name
    elif (size_m := unit_m(tile.crs)) != 1:
        name = axes[0].unit_name
        remarks.warn(warning("no_height_unit", unit=name))
    elif stated:
        remarks.warn(warning("unknown_height_unit", unit=stated[:30]))
    if size_m != 1:
        remarks.note(f"Heights were converted from {name} to metres.")
    return size_m


def tile_in_metres(tile: Tile, height_m: float, remarks: Remarks) -> Tile:
    """Convert a tile's CRS and heights to metres. `height_m` is its unit of height."""
    crs, transform = horizontal(tile.crs), tile.transform
    if (length_m := unit_m(tile.crs)) != 1 and tile.crs is not None:
        remarks.note(f"The grid was converted from {tile.crs.axis_info[0].unit_name} to metres.")
        crs, transform = crs and crs_in_metres(crs), Affine.scale(length_m) @ transform

    def read(rows: slice, columns: slice) -> Raster:
        heights = tile.read(rows, columns)
        heights *= height_m
        return heights

    return replace(tile, crs=crs, transform=transform, read=tile.read if height_m == 1 else read)


def choose_crs(tiles: Sequence[Tile]) -> CRS | None:
    """Choose the first tile's CRS if it is true to scale, or else the middle tile's UTM zone."""
    first = tiles[0]
    if first.crs is None or is_true_to_scale(first.crs, *_centre(first)):
        return first.crs
    places = [lon_lat(tile.crs, *_centre(tile)) for tile in tiles if tile.crs]
    return utm_at(*sorted(places)[len(places) // 2])


def choose_grid(
    tiles: Sequence[Tile], crs: CRS | None, cell_m: float | None, clip: Bounds | None
) -> Grid:
    """Lay a grid over all tiles within `clip`, on the first one's lattice wherever that will do."""
    first = tiles[0]
    t, projected = first.transform, not same_crs(first.crs, crs)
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


def bounds_in(crs: CRS | None, source: CRS | None, x: Floats, y: Floats) -> Bounds:
    """Return the box in `crs` round points that are given in `source`."""
    if crs is not None and source is not None and not same_crs(source, crs):
        x, y = transformer(source, crs).transform(x, y)
    if not (np.isfinite(x).all() and np.isfinite(y).all()):
        raise InputError(None, "it spans too much of the earth for one grid", "Cut out the site")
    return float(x.min()), float(y.min()), float(x.max()), float(y.max())


def cell_sides_m(tile: Tile, *, on_ground: bool) -> tuple[float, float]:
    """Return a cell's width and height, as the CRS has them or as they truly are."""
    t = tile.transform
    if tile.crs is None or not on_ground:
        return math.hypot(t.a, t.d), math.hypot(t.b, t.e)
    width_m = ground_length_m(tile.crs, *_centre(tile), t.a, t.d)
    return width_m, ground_length_m(tile.crs, *_centre(tile), t.b, t.e)


def _agree(given: CRS, own: CRS | None) -> bool:
    one, other = horizontal(given), horizontal(own)
    if one is None or other is None:
        return False
    return same_crs(one, other) or (one.to_epsg() or 0) == other.to_epsg()


def _centre(tile: Tile) -> tuple[float, float]:
    x, y = tile.transform @ (tile.shape[1] / 2, tile.shape[0] / 2)
    return x, y


def _extent(tiles: Sequence[Tile], crs: CRS | None, clip: Bounds | None) -> Bounds:
    boxes = np.array([bounds_in(crs, t.crs, *outline(t.transform, t.shape)) for t in tiles])
    low, high = boxes[:, :2], boxes[:, 2:]
    if clip is not None:
        low, high = np.maximum(low, clip[:2]), np.minimum(high, clip[2:])
        inside = (low < high).all(axis=1)
        if not inside.any():
            x, y = outline(tiles[0].transform, tiles[0].shape)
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
