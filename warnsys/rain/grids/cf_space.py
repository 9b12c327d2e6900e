"""Where the cells of a NetCDF variable lie."""

import hashlib
import math
from functools import lru_cache
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from pyproj import CRS
from pyproj.exceptions import CRSError

from warnsys.arrays import Floats
from warnsys.errors import InputError
from warnsys.rain.grids.cf_variables import Variable, siblings, text_of, values_of
from warnsys.rain.grids.meshes import (
    MOST_CURVED_CELLS,
    MOST_MESH_CELLS,
    WGS84,
    AxesMesh,
    CurvedMesh,
    Mesh,
)
from warnsys.terrain.rasters.crs import horizontal, unit_m
from warnsys.terrain.rasters.opening import refuse_beyond

_LON = ("lon", "longitude", "degrees_east", "degree_east", "degrees_e", "xlong")
_LAT = ("lat", "latitude", "degrees_north", "degree_north", "degrees_n", "xlat")
_X = ("x", "projection_x_coordinate", "grid_longitude", "easting", "rlon")
_Y = ("y", "projection_y_coordinate", "grid_latitude", "northing", "rlat")
_LENGTHS_M = {"m": 1.0, "metre": 1.0, "meter": 1.0, "metres": 1.0, "meters": 1.0, "km": 1000.0}
_CUT = "Cut out the area that you need"
# A series of files repeats one mesh, which is then held and searched once.
_SHARED: WeakValueDictionary[tuple[Any, ...], Mesh] = WeakValueDictionary()


def find_mesh(rain: Variable) -> tuple[Mesh, str, str]:
    """The mesh, and the names of the dimensions of its rows and its columns."""
    crs = _grid_mapping(rain)
    lon, lat = _find(rain, _LON, 1), _find(rain, _LAT, 1)
    x, y = _find(rain, _X, 1), _find(rain, _Y, 1)
    if lon is not None and lat is not None and lon.dimensions != lat.dimensions:
        plain = crs is not None and crs.is_geographic and not crs.is_derived
        return _axes(lon, lat, crs if plain else _crs(WGS84))
    lon, lat = _find(rain, _LON, 2), _find(rain, _LAT, 2)
    if crs is None and lon is not None and lat is not None and lon.dimensions == lat.dimensions:
        refuse_beyond(None, math.prod(lon.shape), MOST_CURVED_CELLS, "cells", _CUT)
        _require_extent(lon.shape)
        lons, lats = values_of(lon), values_of(lat)
        return _shared(CurvedMesh(lons, lats), lons, lats), lon.dimensions[0], lon.dimensions[1]
    if x is not None and y is not None and x.dimensions != y.dimensions:
        return _axes(x, y, crs)
    cause = f'"{rain.name}" has no coordinates for its rows and columns'
    raise InputError(None, cause, "Give it latitude and longitude, or x and y with a grid_mapping")


def _find(rain: Variable, words: tuple[str, ...], rank: int) -> "Variable | None":
    for variable in siblings(rain):
        said = [text_of(variable, key) for key in ("standard_name", "units", "axis")]
        if variable.ndim == rank and any(word.lower() in words for word in [variable.name, *said]):
            return variable
    return None


@lru_cache(maxsize=16)
def _crs(text: str) -> CRS:
    return CRS.from_user_input(text)


def _grid_mapping(rain: Variable) -> CRS | None:
    variables = rain.group().variables
    names = (text_of(rain, "grid_mapping").partition(":")[0], "crs", "spatial_ref")
    mapping = next((variables[name] for name in names if name in variables), None)
    if mapping is None:
        return None
    keys = ("crs_wkt", "spatial_ref", "proj4", "proj4_params", "epsg_code")
    text = next(filter(None, (text_of(mapping, key) for key in keys)), None)
    try:
        return horizontal(_crs(text) if text else CRS.from_cf(mapping.__dict__))
    except (CRSError, KeyError) as error:
        cause = f'its grid mapping "{mapping.name}" cannot be read: {error}'
        raise InputError(None, cause, "Give it a crs_wkt attribute") from None


def _require_extent(shape: tuple[int, ...]) -> None:
    if min(shape) < 2:
        cause = "it has a single row or column, so the size of its cells is unknown"
        raise InputError(None, cause, "Cut it out with at least two of each")


def _axes(x: Variable, y: Variable, crs: CRS | None) -> tuple[Mesh, str, str]:
    refuse_beyond(None, x.shape[0] * y.shape[0], MOST_MESH_CELLS, "cells", _CUT)
    _require_extent(x.shape + y.shape)
    xs, ys = _centres(x, crs), _centres(y, crs)
    return _shared(AxesMesh(crs, xs, ys), xs, ys), y.dimensions[0], x.dimensions[0]


def _centres(axis: Variable, crs: CRS | None) -> Floats:
    centres = values_of(axis)
    if crs is not None and crs.is_geographic:
        centres = np.unwrap(centres, period=360)
    elif length_m := _LENGTHS_M.get(text_of(axis, "units").lower()):
        centres = centres * length_m / unit_m(crs)
    steps = np.diff(centres)
    if not ((steps > 0).all() or (steps < 0).all()):
        raise InputError(None, f'"{axis.name}" does not run one way', "Sort the grid by it")
    return centres


def _shared(mesh: Mesh, x: Floats, y: Floats) -> Mesh:
    digest = hashlib.sha256(x.tobytes() + y.tobytes()).digest()
    return _SHARED.setdefault((mesh.crs, mesh.shape, digest), mesh)
