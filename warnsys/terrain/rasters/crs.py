"""Coordinate systems: comparing them, measuring in them, and finding one in true metres."""

import math
from functools import lru_cache

import numpy as np
from affine import Affine
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from warnsys.arrays import Floats
from warnsys.errors import InputError
from warnsys.terrain.grid import Grid

MOST_DISTORTION = 0.02  # a projection that stretches lengths by more would falsify slopes


def affine(grid: Grid) -> Affine:
    """Return a grid's transform from column and row to x and y, as rasterio takes it."""
    return Affine(grid.cell_x_m, 0, grid.west_m, 0, -grid.cell_y_m, grid.north_m)


def tile_y(lat: Floats) -> Floats:
    """Return how far down Web Mercator's one tile of zoom 0 a latitude lies, from 0 to 1."""
    return np.asarray(0.5 - np.arcsinh(np.tan(np.radians(lat))) / math.tau)


def outline(transform: Affine, shape: tuple[int, ...]) -> tuple[Floats, Floats]:
    """Return x and y of points all round a raster's edge, which may be curved in another CRS."""
    along, zero = np.linspace(0, 1, 17), np.zeros(17)
    columns = np.concatenate([along, zero + 1, along[::-1], zero]) * shape[1]
    rows = np.concatenate([zero, along, zero + 1, along[::-1]]) * shape[0]
    return apply(transform, columns, rows)


def apply(t: Affine, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Transform many points at once. Those at infinity come out as NaN or stay there."""
    with np.errstate(invalid="ignore"):
        return t.a * x + t.b * y + t.c, t.d * x + t.e * y + t.f


@lru_cache(maxsize=64)
def same_crs(one: CRS | None, other: CRS | None) -> bool:
    """Tell whether two systems are equal but for the order of their axes, or are both None."""
    if one is None or other is None:
        return one is other
    return one.equals(other, ignore_axis_order=True)


@lru_cache(maxsize=64)
def transformer(source: CRS, target: CRS) -> Transformer:
    """Return a cached converter between two systems. It takes and gives x or longitude first."""
    try:
        return Transformer.from_crs(source, target, always_xy=True)
    except ProjError:
        cause = f"there is no way from {crs_name(source)} to {crs_name(target)}"
        raise InputError(None, cause, "Give the files a standard CRS") from None


def crs_name(crs: CRS) -> str:
    """Name a system for a message, with its code if it has one."""
    code = crs.to_authority()
    return f"{crs.name} ({':'.join(code)})" if code else crs.name


@lru_cache(maxsize=64)
def horizontal(crs: CRS | None) -> CRS | None:
    """Return the CRS without heights, or None for one that is tied to no place on earth."""
    if crs is None or not (crs.is_geographic or crs.is_projected):
        return None
    return crs.to_2d() if len(crs.axis_info) > 2 else crs


def unit_m(crs: CRS | None) -> float:
    """Return the metres in one unit of x and y; 1 for angles, and where there is no CRS."""
    if crs is None or crs.is_geographic or not crs.axis_info:
        return 1.0
    return crs.axis_info[0].unit_conversion_factor


@lru_cache(maxsize=64)
def crs_in_metres(crs: CRS) -> CRS:
    """Return the same projection with its axes in metres, so that cells need no resampling."""
    description = crs.to_json_dict()
    projected = description.get("source_crs", description)
    projected.pop("id", None)
    projected["name"] += " in metres"
    for axis in projected["coordinate_system"]["axis"]:
        axis["unit"] = "metre"
    return CRS.from_json_dict(description)


def lon_lat(crs: CRS, x: float, y: float) -> tuple[float, float]:
    """Convert a point to degrees on WGS 84. One that is not on the earth is an InputError."""
    lon, lat = transformer(crs, CRS.from_epsg(4326)).transform(x, y)
    if not (math.isfinite(lon) and abs(lat) <= 90):
        cause = f"x = {x:g}, y = {y:g} is no place on earth in {crs_name(crs)}"
        raise InputError(None, cause, "Check its CRS")
    return lon, lat


def ground_length_m(crs: CRS, x: float, y: float, step_x: float, step_y: float) -> float:
    """Measure a step from a point, given in the units of `crs`, on the WGS 84 ellipsoid."""
    geod = CRS.from_epsg(4326).get_geod()
    assert geod is not None
    return float(geod.inv(*lon_lat(crs, x, y), *lon_lat(crs, x + step_x, y + step_y))[2])


def is_true_to_scale(crs: CRS, x: float, y: float) -> bool:
    """Tell whether a unit of this CRS is a metre on the ground here. Web Mercator never is."""
    if crs.is_geographic or "Pseudo Mercator" in crs.to_wkt():
        return False
    lengths_m = ground_length_m(crs, x, y, 1, 0), ground_length_m(crs, x, y, 0, 1)
    return all(abs(length_m - 1) <= MOST_DISTORTION for length_m in lengths_m)


def utm_at(lon: float, lat: float) -> CRS:
    """Return the UTM zone of a place, or the polar grid beyond UTM's reach."""
    zone = int((lon + 180) % 360 // 6) + 1 if -80 <= lat <= 84 else 61
    return CRS.from_epsg((32600 if lat >= 0 else 32700) + zone)
