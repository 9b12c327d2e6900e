"""Rain as rasters: one for each interval, or one with a band for each."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from pyproj import CRS
from rasterio.windows import Window

from warnsys.arrays import Floats, Ints
from warnsys.errors import InputError
from warnsys.rain.grids.fields import RENAME, Field, GridFile, choose_unit, gather, interval_in
from warnsys.rain.grids.meshes import WGS84, EvenMesh
from warnsys.terrain.rasters.crs import horizontal
from warnsys.terrain.rasters.gridding import looks_like_degrees
from warnsys.terrain.rasters.opening import open_raster
from warnsys.terrain.rasters.tiles import Raster, open_tile, read_band


def read_fields(file: GridFile) -> Iterator[Field]:
    """Yield a field for each band, timed by the file's name or by the band's description."""
    path, zone, unit = file.path, file.zone, file.unit
    tile = open_tile(path)
    if tile.is_picture or tile.transform.is_identity:
        cause = "it is a colour picture" if tile.is_picture else "it is not georeferenced"
        raise InputError(path, cause, "Give a GeoTIFF of amounts or rates of rain")
    crs = horizontal(file.crs or tile.crs)
    if crs is None and looks_like_degrees(tile, widest=0.5):
        crs = CRS(WGS84)
    mesh = EvenMesh(tile.shape, crs, tile.transform)
    with open_raster(path) as dataset:
        tags = {key.lower(): value for key, value in (dataset.tags() | dataset.tags(1)).items()}
        names = [name or "" for name in dataset.descriptions]
    stated = tile.unit or tags.get("units") or tags.get("unit")
    for band, name in enumerate(names, 1):
        interval = interval_in(name, path, zone)
        if len(names) == 1:
            interval = interval_in(path.stem, path, zone) or interval
        if interval is None and len(names) == 1:
            raise InputError(path, "its name holds no time", RENAME)
        if interval is None:
            remedy = "Describe each band by its time, or write one file for each interval"
            raise InputError(path, f"it has {len(names)} bands, not all with a time", remedy)
        read = partial(_read, path, band, tile.shape)
        yield Field(path, mesh, read, choose_unit(path, stated, unit), interval[1], interval[0])


def _read(path: Path, band: int, shape: tuple[int, int], rows: Ints, columns: Ints) -> Floats:
    with open_raster(path) as dataset:
        if dataset.shape != shape or dataset.count < band:
            raise InputError(path, "it changed while it was being read", "Try again")

        def read(down: slice, across: slice) -> Raster:
            return read_band(dataset, band, Window.from_slices(down, across), np.float64)

        scale, offset = float(dataset.scales[band - 1]), float(dataset.offsets[band - 1])
        return gather(read, rows, columns) * scale + offset
