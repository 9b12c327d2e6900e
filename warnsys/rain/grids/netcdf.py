"""Rain in CF NetCDF: which variable holds it, and its values."""

import math
import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import tzinfo
from functools import partial
from pathlib import Path

from netCDF4 import Dataset

from warnsys.arrays import Floats, Ints
from warnsys.errors import InputError, suggest
from warnsys.rain.grids.cf_space import find_mesh
from warnsys.rain.grids.cf_time import find_times
from warnsys.rain.grids.cf_variables import Variable, text_of, values_of
from warnsys.rain.grids.frames import Field
from warnsys.rain.grids.units import choose_unit
from warnsys.rain.grids.windows import gather
from warnsys.terrain.rasters.finding import blaming

_RAIN_WORDS = r"rain|precip|prcp|apcp|降水|雨量|^(tp|pr|pre|prate|rr|r1h|ppt|pcp|tot_prec)\b"
_OTHER_WORDS = r"error|quality|probab|flag|count|uncertain|type|terrain|drain|grain"
_SINCE_START = r"(since|(start|beginning) of) (the )?(forecast|run|model|simulation|init)"
_LOCK = threading.Lock()  # the NetCDF library is not safe in threads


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


def fields(path: Path, zone: tzinfo, unit: str | None, variable: str | None) -> Iterator[Field]:
    with _opened(path) as dataset:
        name, rain = _choose(dataset, variable)
        mesh, y, x = find_mesh(rain)
        times = find_times(rain, (y, x), path, zone)
        chosen = choose_unit(path, text_of(rain, "units") or text_of(rain, "unit"), unit)
        keys = ("long_name", "description", "comment", "GRIB_stepType")
        said = " ".join([rain.name, *(text_of(rain, key) for key in keys)]).lower()
        if chosen.accumulated is None and re.search(_SINCE_START, said):
            chosen = replace(chosen, accumulated=True)
        may_accumulate = bool(re.search(r"cumul|accum|^tp ", said))
        dimensions = rain.dimensions
    axes = dimensions.index(y), dimensions.index(x)
    for index, start_s, end_s, issued_s in times:
        read = partial(_read, path, name, index, axes)
        yield Field(path, mesh, read, chosen, end_s, start_s, issued_s, may_accumulate)


def _choose(dataset: Dataset, wanted: str | None) -> tuple[str, Variable]:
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
    return not text_of(variable, "standard_name")


def _is_rain(variable: Variable) -> bool:
    said = f"{variable.name} {text_of(variable, 'standard_name')} {text_of(variable, 'long_name')}"
    return bool(re.search(_RAIN_WORDS, said.lower())) and not re.search(_OTHER_WORDS, said.lower())


def _read(
    path: Path, name: str, index: tuple[int, ...], axes: tuple[int, int], rows: Ints, columns: Ints
) -> Floats:
    with _opened(path) as dataset:

        def read(down: slice, across: slice) -> Floats:
            key: list[int | slice] = list(index)
            key[axes[0]], key[axes[1]] = down, across
            values = values_of(dataset[name], tuple(key))
            return values if axes[0] < axes[1] else values.T

        return gather(read, rows, columns)
