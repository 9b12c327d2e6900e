"""Rain in CF NetCDF: which variable holds it, where its cells lie, and when each grid fell."""

import hashlib
import math
import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime, tzinfo
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias
from weakref import WeakValueDictionary

import netCDF4
import numpy as np
from netCDF4 import Dataset, date2num
from pyproj import CRS
from pyproj.exceptions import CRSError

from warnsys.arrays import Floats, Ints
from warnsys.errors import InputError, suggest
from warnsys.rain.grids.fields import MOST_FRAMES, Field, GridFile, choose_unit, gather, interval_in
from warnsys.rain.grids.meshes import (
    MOST_CURVED_CELLS,
    MOST_MESH_CELLS,
    WGS84,
    AxesMesh,
    CurvedMesh,
    Mesh,
    cached_crs,
)
from warnsys.terrain.rasters.crs import horizontal, unit_m
from warnsys.terrain.rasters.finding import blaming
from warnsys.terrain.rasters.opening import refuse_beyond

Variable: TypeAlias = "netCDF4.Variable[Any]"
_RAIN_WORDS = r"rain|precip|prcp|apcp|降水|雨量|^(tp|pr|pre|prate|rr|r1h|ppt|pcp|tot_prec)\b"
_OTHER_WORDS = r"error|quality|probab|flag|count|uncertain|type|terrain|drain|grain"
_SINCE_START = r"(since|(start|beginning) of) (the )?(forecast|run|model|simulation|init)"
_ECMWF_NAMES = ("tp", "total_precipitation")
_LOCK = threading.Lock()  # the NetCDF library is not safe in threads
_LON = ("lon", "longitude", "degrees_east", "degree_east", "degrees_e", "xlong")
_LAT = ("lat", "latitude", "degrees_north", "degree_north", "degrees_n", "xlat")
_X = ("x", "projection_x_coordinate", "grid_longitude", "easting", "rlon")
_Y = ("y", "projection_y_coordinate", "grid_latitude", "northing", "rlat")
_LENGTHS_M = {"m": 1.0, "metre": 1.0, "meter": 1.0, "metres": 1.0, "meters": 1.0, "km": 1000.0}
_CUT = "Cut out the area that you need"
# A series of files repeats one mesh, which is then held and searched once.
_SHARED: WeakValueDictionary[tuple[Any, ...], Mesh] = WeakValueDictionary()
_ISSUE = {"forecast_reference_time", "reference_time", "reftime", "init_time", "issue_time"}
_LEAD = {"forecast_period", "step", "lead_time", "leadtime"}
_UNITS_S = {"ns": 1e-9, "nano": 1e-9, "micro": 1e-6, "milli": 1e-3, "s": 1, "min": 60}
_UNITS_S |= {"h": 3600, "d": 86400}
_STATE_TIME = 'Give its time variable units such as "minutes since 2024-07-01 00:00:00 +09:00"'
EARLIEST_S, LATEST_S = -4e9, 8e9
Timing = tuple[tuple[int, ...], float | None, float, float | None]  # index, start, end, issue


def read_fields(file: GridFile) -> Iterator[Field]:
    """Yield a field for each time of the rain's variable, without reading its values."""
    path = file.path
    with _opened(path) as dataset:
        name, rain = _choose_variable(dataset, file.variable)
        mesh, y, x = _find_mesh(rain, file.crs)
        times = _find_times(rain, (y, x), path, file.zone)
        chosen = choose_unit(path, _text_of(rain, "units") or _text_of(rain, "unit"), file.unit)
        keys = ("long_name", "description", "comment", "GRIB_stepType")
        said = " ".join([rain.name, *(_text_of(rain, key) for key in keys)]).lower()
        if chosen.accumulated is None and re.search(_SINCE_START, said):
            chosen = replace(chosen, accumulated=True)
        from_ecmwf = rain.name in _ECMWF_NAMES and _text_of(rain, "units") == "m"
        may_accumulate = from_ecmwf or bool(re.search(r"cumul|accum|^tp ", said))
        if from_ecmwf and not chosen.per_s and "accumulated" not in (file.unit or "").lower():
            chosen = replace(chosen, accumulated=chosen.accumulated or None)  # "m" leaves it open
        dimensions = rain.dimensions
    axes = dimensions.index(y), dimensions.index(x)
    for index, start_s, end_s, issued_s in times:
        read = partial(_read, path, name, index, axes)
        yield Field(path, mesh, read, chosen, end_s, start_s, issued_s, may_accumulate, from_ecmwf)


@contextmanager
def _opened(path: Path) -> Iterator[Dataset]:
    try:
        with _LOCK, blaming(path), warnings.catch_warnings(), Dataset(path.absolute()) as dataset:
            warnings.simplefilter("ignore", UserWarning)
            # The classic format reads zeros, which would pass for dry weather, beyond its end.
            if dataset.disk_format == "NETCDF3" and path.stat().st_size < _classic_bytes(dataset):
                raise OSError("it is cut short")
            yield dataset
    except InputError:
        raise
    except (OSError, RuntimeError, LookupError, ValueError, TypeError, AttributeError) as error:
        detail = getattr(error, "strerror", None) or error
        remedy = "Check that it is whole and follows the CF conventions"
        raise InputError(path, f"it cannot be read as NetCDF: {detail}", remedy) from None


def _classic_bytes(dataset: Dataset) -> int:
    """The least that a whole file holds: its header, in words of four bytes, and its values."""

    def padded(size: int) -> int:
        return -(-size // 4) * 4

    def attributes(owner: "Dataset | Variable") -> int:
        values = {name: owner.getncattr(name) for name in owner.ncattrs()}
        sizes = {k: len(v) if isinstance(v, str | bytes) else v.nbytes for k, v in values.items()}
        return 8 + sum(12 + padded(len(name)) + padded(size) for name, size in sizes.items())

    size = 24 + attributes(dataset) + sum(8 + padded(len(name)) for name in dataset.dimensions)
    for name, variable in dataset.variables.items():
        size += 20 + padded(len(name)) + 4 * variable.ndim + attributes(variable)
        size += math.prod(variable.shape) * variable.dtype.itemsize
    return size


def _choose_variable(dataset: Dataset, wanted: str | None) -> tuple[str, Variable]:
    grids = {
        f"{group.path}/{name}".lstrip("/"): variable
        for group in (dataset, *dataset.groups.values())
        for name, variable in group.variables.items()
        if variable.ndim >= 2 and not re.search(r"b(ou)?nds$|^x?(lat|lon)", name.lower())
    }
    if wanted is None:
        names = [name for name, variable in grids.items() if _is_rain(variable)] or list(grids)
    else:
        names = [name for name, variable in grids.items() if wanted in (name, variable.name)]
    if len(names) == 1 and (wanted or _is_rain(grids[names[0]]) or _is_unnamed(grids[names[0]])):
        return names[0], grids[names[0]]
    remedy = f"Set the variable option to one of: {', '.join((names or list(grids))[:20])}"
    if not grids:
        raise InputError(None, "it holds no grid", "Give rain on a grid of rows and columns")
    if wanted is not None:
        raise InputError(None, f'it has no grid "{wanted}"', suggest(wanted, grids) or remedy)
    raise InputError(None, "it is not clear which of its variables is the rain", remedy)


def _is_unnamed(variable: Variable) -> bool:
    return not _text_of(variable, "standard_name")


def _is_rain(variable: Variable) -> bool:
    said = (
        f"{variable.name} {_text_of(variable, 'standard_name')} {_text_of(variable, 'long_name')}"
    )
    return bool(re.search(_RAIN_WORDS, said.lower())) and not re.search(_OTHER_WORDS, said.lower())


def _read(
    path: Path, name: str, index: tuple[int, ...], axes: tuple[int, int], rows: Ints, columns: Ints
) -> Floats:
    with _opened(path) as dataset:

        def read(down: slice, across: slice) -> Floats:
            key: list[int | slice] = list(index)
            key[axes[0]], key[axes[1]] = down, across
            values = _values_of(dataset[name], tuple(key))
            return values if axes[0] < axes[1] else values.T

        return gather(read, rows, columns)


def _text_of(variable: Variable, attribute: str) -> str:
    return str(variable.getncattr(attribute)).strip() if attribute in variable.ncattrs() else ""


def _values_of(variable: Variable, key: Any = Ellipsis) -> Floats:
    """Read a variable unpacked, with NaN for fill values."""
    return np.asarray(np.ma.filled(np.ma.asarray(variable[key], np.float64), np.nan))


def _siblings(variable: Variable) -> list[Variable]:
    """The other variables that have no dimension beyond this one's, and so can describe it."""
    others = variable.group().variables.values()
    return [
        v for v in others if v is not variable and set(v.dimensions) <= set(variable.dimensions)
    ]


def _find_mesh(rain: Variable, given: CRS | None) -> tuple[Mesh, str, str]:
    """The mesh, and the names of the dimensions of its rows and its columns."""
    crs = horizontal(given) or _grid_mapping(rain)
    lon, lat = _find_axis(rain, _LON, 1), _find_axis(rain, _LAT, 1)
    x, y = _find_axis(rain, _X, 1), _find_axis(rain, _Y, 1)
    if lon is not None and lat is not None and lon.dimensions != lat.dimensions:
        plain = crs is not None and crs.is_geographic and not crs.is_derived
        return _axes(lon, lat, crs if plain else cached_crs(WGS84))
    lon, lat = _find_axis(rain, _LON, 2), _find_axis(rain, _LAT, 2)
    if crs is None and lon is not None and lat is not None and lon.dimensions == lat.dimensions:
        refuse_beyond(None, math.prod(lon.shape), MOST_CURVED_CELLS, "cells", _CUT)
        _require_extent(lon.shape)
        lons, lats = _values_of(lon), _values_of(lat)
        return (
            _shared_mesh(CurvedMesh(lons, lats), lons, lats),
            lon.dimensions[0],
            lon.dimensions[1],
        )
    if x is not None and y is not None and x.dimensions != y.dimensions:
        return _axes(x, y, crs)
    cause = f'"{rain.name}" has no coordinates for its rows and columns'
    raise InputError(None, cause, "Give it latitude and longitude, or x and y with a grid_mapping")


def _find_axis(rain: Variable, words: tuple[str, ...], rank: int) -> "Variable | None":
    for variable in _siblings(rain):
        said = [_text_of(variable, key) for key in ("standard_name", "units", "axis")]
        if variable.ndim == rank and any(word.lower() in words for word in [variable.name, *said]):
            return variable
    return None


def _grid_mapping(rain: Variable) -> CRS | None:
    variables = rain.group().variables
    names = (_text_of(rain, "grid_mapping").partition(":")[0], "crs", "spatial_ref")
    mapping = next((variables[name] for name in names if name in variables), None)
    if mapping is None:
        return None
    keys = ("crs_wkt", "spatial_ref", "proj4", "proj4_params", "epsg_code")
    text = next(filter(None, (_text_of(mapping, key) for key in keys)), None)
    try:
        return horizontal(cached_crs(text) if text else CRS.from_cf(mapping.__dict__))
    except (CRSError, KeyError) as error:
        cause = f'its grid mapping "{mapping.name}" cannot be read: {error}'
        raise InputError(
            None, cause, "Set the crs option, or give it a crs_wkt attribute"
        ) from None


def _require_extent(shape: tuple[int, ...]) -> None:
    if min(shape) < 2:
        cause = "it has a single row or column, so the size of its cells is unknown"
        raise InputError(None, cause, "Cut it out with at least two of each")


def _axes(x: Variable, y: Variable, crs: CRS | None) -> tuple[Mesh, str, str]:
    refuse_beyond(None, x.shape[0] * y.shape[0], MOST_MESH_CELLS, "cells", _CUT)
    _require_extent(x.shape + y.shape)
    xs, ys = _centres(x, crs), _centres(y, crs)
    return _shared_mesh(AxesMesh(crs, xs, ys), xs, ys), y.dimensions[0], x.dimensions[0]


def _centres(axis: Variable, crs: CRS | None) -> Floats:
    centres = _values_of(axis)
    if crs is not None and crs.is_geographic:
        centres = np.unwrap(centres, period=360)
    elif length_m := _LENGTHS_M.get(_text_of(axis, "units").lower()):
        centres = centres * length_m / unit_m(crs)
    steps = np.diff(centres)
    if not ((steps > 0).all() or (steps < 0).all()):
        raise InputError(None, f'"{axis.name}" does not run one way', "Sort the grid by it")
    return centres


def _shared_mesh(mesh: Mesh, x: Floats, y: Floats) -> Mesh:
    digest = hashlib.sha256(x.tobytes() + y.tobytes()).digest()
    return _SHARED.setdefault((mesh.crs, mesh.shape, digest), mesh)


def _find_times(rain: Variable, across: tuple[str, str], path: Path, zone: tzinfo) -> list[Timing]:
    """Time each grid. CF times with no offset are UTC; `zone` is for a time in the file's name."""
    shape = [
        1 if name in across else n for name, n in zip(rain.dimensions, rain.shape, strict=True)
    ]
    refuse_beyond(None, math.prod(shape), MOST_FRAMES, "grids", "Give a shorter period")
    near = [v for v in _siblings(rain) if not set(v.dimensions) & set(across)]
    times = [v for v in near if " since " in _text_of(v, "units")]
    issue = next((v for v in times if _names(v) & _ISSUE), None)
    lead = next((v for v in near if _names(v) & _LEAD and v not in times), None)
    if issue is None and lead is not None and lead.ndim and len(times) == 1:
        issue = times[0] if lead.dimensions != times[0].dimensions else None
    others = [v for v in times if v is not issue]
    valid = max(others, key=lambda v: (v.ndim, "start" not in v.name), default=None)
    issued = None if issue is None else _span(issue, rain)[1]
    start: Floats | None
    if valid is not None:
        start, end = _span(valid, rain)
    elif issued is not None and lead is not None:
        start, end = _span(lead, rain)
        start, end = None if start is None else start + issued, end + issued
    elif issue is not None:
        (start, end), issued = _span(issue, rain), None
    elif math.prod(shape) == 1 and (named := interval_in(path.stem, path, zone)):
        return [((0,) * len(shape), *named, None)]
    else:
        raise InputError(None, f'"{rain.name}" has no times', _STATE_TIME)
    for name, size, covered in zip(rain.dimensions, shape, end.shape, strict=True):
        if size > covered:
            cause = f'"{rain.name}" has {size} grids for each time, along "{name}"'
            raise InputError(None, cause, "Select one of them, or save their mean")
    if issued is not None and (issued >= end).all():
        issued = None
    columns = [_listed(values, shape) for values in (start, end, issued)]
    return list(zip(np.ndindex(*shape), *columns, strict=True))


def _names(variable: Variable) -> set[str]:
    return {variable.name.lower(), _text_of(variable, "standard_name")}


def _listed(times_s: Floats | None, shape: list[int]) -> list[Any]:
    if times_s is None:
        return [None] * math.prod(shape)
    if not ((times_s > EARLIEST_S) & (times_s < LATEST_S)).all():
        raise InputError(None, "one of its times is missing or impossible", _STATE_TIME)
    return list(np.broadcast_to(times_s.round(), shape).ravel().tolist())


def _span(time: Variable, rain: Variable) -> tuple[Floats | None, Floats]:
    """The starts, if there are bounds, and the ends, shaped to broadcast against the rain."""
    size_s, origin_s = _scale(time)
    order = np.argsort([rain.dimensions.index(name) for name in time.dimensions])
    sizes = dict(zip(time.dimensions, time.shape, strict=True))
    shape = [sizes.get(name, 1) for name in rain.dimensions]

    def seconds(values: Floats) -> Floats:
        return np.asarray(values).transpose(*order).reshape(shape) * size_s + origin_s

    variables = time.group().variables
    names = (_text_of(time, "bounds"), f"{time.name}_bnds", f"{time.name}_bounds")
    bounds = next((variables[name] for name in names if name in variables), None)
    if bounds is None or bounds.shape != (*time.shape, 2):
        return None, seconds(_values_of(time))
    if _text_of(bounds, "units"):  # xarray may encode them apart from their time
        size_s, origin_s = _scale(bounds)
    edges = _values_of(bounds)
    return seconds(edges.min(axis=-1)), seconds(edges.max(axis=-1))


def _scale(time: Variable) -> tuple[float, float]:
    """The seconds in a unit, and the origin."""
    units = _text_of(time, "units")
    word, since, origin = units.partition(" since ")
    size_s = next((s for start, s in _UNITS_S.items() if word.lower().startswith(start)), None)
    calendar = _text_of(time, "calendar").lower() or "standard"
    if calendar not in ("standard", "gregorian", "proleptic_gregorian", "julian"):
        raise InputError(None, f'its calendar "{calendar}" has no real dates', "Convert it")
    try:
        if size_s is not None:
            return size_s, _origin_s(origin, calendar) if since else 0.0
    except (ValueError, OverflowError):
        pass
    raise InputError(None, f'the unit of "{time.name}", "{units[:60]}", is unknown', _STATE_TIME)


def _origin_s(text: str, calendar: str) -> float:
    """Read a time axis's origin here, since cftime ignores offsets that it cannot parse."""
    found = re.fullmatch(
        r"(\d+-\d+-\d+(?:[T ]+\d+(?::\d+){0,2}(?:\.\d+)?)?) ?(Z|UTC|GMT|JST)? ?"
        r"(?:([+ -])?(\d\d?):?(\d\d)?)?",
        text.strip(),
    )
    if found is None:
        raise ValueError(text)
    offset_s = 9 * 3600 * (found[2] == "JST") + int(found[4] or 0) * 3600 + int(found[5] or 0) * 60
    moment = re.sub(r"[T ]+(\d+)$", r" \1:00", found[1])
    # Files that say "julian" of recent dates, as IMERG's do, mean the ordinary calendar.
    calendar = calendar.replace("julian", "standard")
    since_1970_s = date2num(datetime(1970, 1, 1), f"seconds since {moment}", calendar)  # noqa: DTZ001
    return -float(since_1970_s) + (offset_s if found[3] == "-" else -offset_s)
