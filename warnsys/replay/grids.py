"""A replay's gridded results: GeoTIFFs, the gullies, and fields under the CF conventions."""

import json
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from warnsys.alerts.metrics import Extremes
from warnsys.arrays import Floats32
from warnsys.model.slope import SlopeModel, WaterState
from warnsys.site.site import Site
from warnsys.terrain.grid import Grid
from warnsys.terrain.network import gully_features
from warnsys.terrain.rasters import write_raster

LONG_NAMES = {
    "saturation": "degree of saturation",
    "groundwater_ratio": "height of the water table over the depth of the soil",
    "fs": "infinite-slope safety factor, capped at 10",
}


def write_maps(folder: Path, site: Site, extremes: Extremes) -> None:
    """Write a GeoTIFF of each cell's initial and worst values, its slope and its strengthening."""
    model = site.ground.model

    def write(name: str, values: np.ndarray) -> None:
        write_raster(folder / f"{name}.tif", model.terrain.to_grid(values), site.ground.grid)

    write("fs_initial", model.fs_initial)
    write("fs_min", extremes.fs_min)
    write("fs_drop_max", fs_drop(model.fs_initial, extremes.fs_min))
    write("groundwater_ratio_max", extremes.groundwater_ratio_max)
    write("slope_deg", model.terrain.slope_deg)
    write("strengthened", np.where(model.computed, model.strengthened, np.float32("nan")))


def fs_drop(initial: np.ndarray, lowest: np.ndarray) -> np.ndarray:
    """Return the safety factor's relative drop, (FS_initial − FS) / FS_initial.

    A cell with no strength at all has nothing to lose.
    """
    return np.asarray((initial - lowest) / np.maximum(initial, np.float32(1e-30)))


def write_gullies(path: Path, site: Site) -> None:
    """Write the gullies as GeoJSON: in WGS 84, or in the DEM's coordinates if it has no CRS."""
    with path.open("w", encoding="utf-8") as file:
        file.write('{"type": "FeatureCollection", "features": [')
        for number, feature in enumerate(gully_features(site.ground.terrain, site.to_lon_lat)):
            file.write(("," if number else "") + "\n" + json.dumps(feature))
        file.write("\n]}\n")


def field_rasters(model: SlopeModel, water: WaterState) -> Iterator[tuple[str, Floats32]]:
    """Yield the fields of `LONG_NAMES` one at a time, with NaN where a cell was not computed."""
    now = model.evaluate(water)
    yield "saturation", model.terrain.to_grid(np.where(model.computed, water.saturation, np.nan))
    yield "groundwater_ratio", model.terrain.to_grid(now.groundwater_ratio)
    yield "fs", model.terrain.to_grid(now.fs)


def axis_attributes(axis: str) -> dict[str, str]:
    """Return the CF attributes of the projected coordinate "x" or "y"."""
    return {"standard_name": f"projection_{axis}_coordinate", "units": "m", "axis": axis.upper()}


def field_attributes(long_name: str, grid: Grid) -> dict[str, str]:
    """Return the CF attributes of a field with no unit, which name the grid's CRS if it has one."""
    return {"long_name": long_name, "units": "1"} | ({"grid_mapping": "crs"} if grid.crs else {})


def crs_attributes(grid: Grid) -> dict[str, Any]:
    """Return the CF grid mapping, which is empty for a grid with no CRS."""
    return grid.crs.to_cf() if grid.crs else {}


class FieldsFile:
    """fields.nc, written one time at a time."""

    def __init__(self, path: Path, model: SlopeModel, title: str) -> None:
        grid = model.terrain.grid
        self._model = model
        self._file = file = netCDF4.Dataset(path, "w")
        file.setncatts(
            {"Conventions": "CF-1.8", "title": title, "source": f"warnsys {version('warnsys')}"}
        )
        file.createDimension("time", None)
        file.createVariable("time", "f8", "time").setncatts(
            {"standard_name": "time", "units": "seconds since 1970-01-01", "calendar": "standard"}
        )
        for axis, centres_m in (("y", grid.y_m), ("x", grid.x_m)):
            file.createDimension(axis, centres_m.size)
            file.createVariable(axis, "f8", axis).setncatts(axis_attributes(axis))
            file[axis][:] = centres_m
        if grid.crs:
            file.createVariable("crs", "i4").setncatts(crs_attributes(grid))
        chunk = (1, min(grid.rows, 512), min(grid.columns, 512))
        for name, long_name in LONG_NAMES.items():
            variable = file.createVariable(
                name,
                "f4",
                ("time", "y", "x"),
                "zlib",
                complevel=1,
                chunksizes=chunk,
                fill_value=np.nan,
            )
            variable.setncatts(field_attributes(long_name, grid))
            variable.set_var_chunk_cache(size=4 << 20)

    def add(self, time_s: float, water: WaterState) -> None:
        """Append the fields of a state along `time`."""
        index = len(self._file["time"])
        self._file["time"][index] = time_s
        for name, raster in field_rasters(self._model, water):
            self._file[name][index] = raster

    def close(self) -> None:
        """Flush what is left to the disk, and release the file."""
        self._file.close()
