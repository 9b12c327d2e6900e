"""Keys of [soil] that a program gives in place of the site file's, as numbers, paths or arrays."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import ValidationError

from warnsys.arrays import Floats, Floats32
from warnsys.errors import InputError, suggest
from warnsys.site.schema.ground import SOIL_RANGES, RetentionKeys, SoilTable
from warnsys.site.schema.settings import explain_fault
from warnsys.terrain.grid import Grid
from warnsys.terrain.network import Terrain


def amend_soil(
    table: SoilTable, overrides: Mapping[str, Any], terrain: Terrain
) -> tuple[SoilTable, dict[str, Floats32]]:
    """Return the table with these keys stated, and by cell the values of those that are arrays.

    Raises InputError for what the site file would not take either.
    """
    plain, arrays = {}, {}
    for key, value in overrides.items():
        if key not in SoilTable.model_fields:
            remedy = suggest(str(key), list(SoilTable.model_fields)) or "Use the keys of [soil]"
            raise InputError(None, f'unknown key "{key}"', remedy, "soil")
        if key in SOIL_RANGES and np.ndim(value):
            arrays[key] = _by_cell(key, value, terrain)
            plain[key] = SOIL_RANGES[key][1]  # only so that it counts as stated
        elif isinstance(value, os.PathLike):
            plain[key] = os.fspath(value)
        else:
            plain[key] = value.item() if hasattr(value, "item") else value
    curve = {key: getattr(table, key) for key in RetentionKeys.model_fields}
    try:
        checked = SoilTable.model_validate(curve | plain)
    except ValidationError as error:
        fault = error.errors()[0]
        place = ".".join(map(str, ("soil", *fault["loc"])))
        cause, remedy = explain_fault(fault)
        raise InputError(None, cause, remedy, place) from None
    return table.model_copy(update={key: getattr(checked, key) for key in plain}), arrays


def on_grid(values: Any, grid: Grid, what: str) -> Floats:
    """Put an array on the model's grid, with NaN where it is masked or does not reach.

    An xarray with the coordinates x and y gives each cell its nearest value. Any other array
    must have the grid's shape, with north first.
    """
    if hasattr(values, "dims") and set(values.dims) == {"x", "y"}:
        values = values.transpose("y", "x")
        for axis, centres_m in (("x", grid.x_m), ("y", grid.y_m)):
            if axis in values.coords:
                values = values.sortby(axis)
                half_m = np.diff(values[axis]).max(initial=0) / 2 or None
                if half_m and np.abs(values[axis].values[:, None] - centres_m).min() > half_m:
                    cause = f"{what} lies beside the site, by its {axis}"
                    raise InputError(None, cause, "Give coordinates in the DEM's CRS")
                values = values.reindex({axis: centres_m}, method="nearest", tolerance=half_m)
    elif hasattr(values, "dims") and values.coords.keys() & set(values.dims):
        cause = f"{what} has the dimensions {', '.join(map(str, values.dims))}"
        raise InputError(None, cause, "Project it to the DEM's CRS, and call them y and x")
    try:
        raster: Floats = np.ma.filled(np.ma.asarray(values).astype(np.float64), np.nan)
    except (ValueError, TypeError):
        raise InputError(None, f"{what} is no array of numbers", "Give numbers") from None
    if raster.shape != grid.shape:
        cause = f"{what} has the shape {raster.shape}, and the site's grid has {grid.shape}"
        raise InputError(None, cause, "Give that shape, or an xarray with coordinates y and x")
    return raster


def _by_cell(key: str, array: Any, terrain: Terrain) -> Floats32:
    values = terrain.from_grid(on_grid(array, terrain.grid, key)).astype(np.float32)
    low, high = SOIL_RANGES[key]
    wrong = (values < np.float32(low)) | (values > np.float32(high))
    if (wrong := wrong & (values != 0) if key == "depth_m" else wrong).any():
        remedy = f"Give values from {low:g} to {high:g}, in the key's unit"
        raise InputError(None, f"{values[wrong][0]:g} is out of range", remedy, f"soil.{key}")
    return np.nan_to_num(values) if key == "surcharge_kpa" else values
