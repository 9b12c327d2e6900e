"""One file's raster: where it lies, and how to read a part of it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from affine import Affine
from numpy.typing import NDArray
from pyproj import CRS
from rasterio.crs import CRS as GdalCrs
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.io import DatasetReader
from rasterio.windows import Window

from warnsys.errors import InputError
from warnsys.terrain.rasters.opening import (
    MOST_BLOCK_CELLS,
    open_raster,
    refuse_beyond,
    vrt_sources,
)

Raster = NDArray[np.floating[Any]]
# What programs write for "no value", often without declaring it.
SENTINELS = (-999.0, -9999.0, -99999.0, -999999.0, -32767.0, -32768.0, -(2.0**31))
SENTINELS_ABOVE = (9999.0, 32767.0, 65535.0, 99999.0)
HUGE = 1e30
NEAR = 100


@dataclass(frozen=True, eq=False)
class Tile:
    """One raster's place and size, from its header.

    `read` gives the rows and columns asked for, as `dtype`, with NaN for nodata.
    """

    path: Path
    shape: tuple[int, int]
    transform: Affine
    crs: CRS | None
    read: Callable[[slice, slice], Raster]
    files: tuple[Path, ...]
    dtype: type[np.floating[Any]] = np.float32
    unit: str | None = None
    is_picture: bool = False
    notes: list[str] = field(default_factory=list)  # `read` adds what it finds
    member: str | None = None  # of a zip

    @property
    def name(self) -> str:
        """The name of its own file, which may lie in a zip."""
        return self.member or self.path.name


def open_tile(path: Path, member: str | None = None, nodata: float | None = None) -> Tile:
    """Open the first band of a file that GDAL reads. `nodata` is one more value that means none."""
    sources = vrt_sources(path) if path.suffix.lower() == ".vrt" else []
    with open_raster(path, member, header_only=True) as dataset:
        _check_layout(path, dataset)
        notes = [f"Only the first of {dataset.count} bands was read."] if dataset.count > 1 else []
        dtype = np.float64 if dataset.dtypes[0] == "float64" else np.float32
        return Tile(
            path=path,
            shape=dataset.shape,
            transform=dataset.transform,
            crs=_parse_crs(dataset.crs.to_wkt()) if dataset.crs else None,
            read=partial(_read, path, member, dtype, nodata, notes),
            files=_files_of(path, sources or _beside(path, dataset)),
            dtype=dtype,
            unit=dataset.units[0] or None,
            is_picture=dataset.dtypes[0] == "uint8" and ColorInterp.green in dataset.colorinterp,
            notes=notes,
            member=member,
        )


@lru_cache(maxsize=16)
def _parse_crs(wkt: str) -> CRS:
    """ESRI's .prj files carry no code, and GDAL is better than pyproj at finding it."""
    crs = CRS.from_wkt(wkt)
    plain = len(crs.axis_info) == 2 and not crs.is_bound and "id" not in crs.to_json_dict()
    code = GdalCrs.from_wkt(wkt).to_epsg(confidence_threshold=90) if plain else None
    return CRS.from_epsg(code) if code else crs


def _check_layout(path: Path, dataset: DatasetReader) -> None:
    if dataset.count == 0:
        names = ", ".join(name.rpartition(":")[2] for name in dataset.subdatasets[:8])
        cause = f"it holds several rasters ({names})" if names else "it holds no raster"
        raise InputError(path, cause, "Export the one that you mean as a GeoTIFF")
    if dataset.dtypes[0].startswith("complex"):
        raise InputError(path, "it holds complex numbers", "Give a raster of real values")
    transform = dataset.transform
    if not np.isfinite(transform[:6]).all() or not 1e-20 < abs(transform.determinant) < 1e14:
        raise InputError(path, "its cells have no usable size", "Georeference it again")
    rows, columns = dataset.block_shapes[0]
    refuse_beyond(path, rows * columns, MOST_BLOCK_CELLS, "cells in one block", "Save it tiled")


def _beside(path: Path, dataset: DatasetReader) -> list[Path]:
    folder = path if path.is_dir() else path.parent
    return [folder / Path(name).name for name in dataset.files if not name.startswith("/vsi")]


def _files_of(path: Path, listed: list[Path]) -> tuple[Path, ...]:
    return tuple(dict.fromkeys(file.absolute() for file in [path, *listed] if file.is_file()))


def _read(
    path: Path,
    member: str | None,
    dtype: type[np.floating[Any]],
    nodata: float | None,
    notes: list[str],
    rows: slice,
    columns: slice,
) -> Raster:
    with open_raster(path, member) as dataset:
        values = read_band(dataset, 1, Window.from_slices(rows, columns), dtype)
        scale, offset = dataset.scales[0], dataset.offsets[0]
    if nodata is not None:
        values[values == dtype(nodata)] = np.nan
    for sentinel in _blank_sentinels(values):
        note = f"{sentinel} was taken as nodata, though the file does not declare it."
        if note not in notes:
            notes.append(note)
    if (scale, offset) != (1, 0):
        values *= scale
        values += offset
    return values


def read_band(
    dataset: DatasetReader, band: int, window: Window, dtype: type[np.floating[Any]]
) -> Raster:
    """Read stored values, with NaN where the file declares nodata by a value, a mask or alpha."""
    values: Raster = dataset.read(band, window=window, out_dtype=dtype)
    flags = dataset.mask_flag_enums[band - 1]
    if MaskFlags.all_valid not in flags and MaskFlags.nodata not in flags:
        values[dataset.read_masks(band, window=window) == 0] = np.nan
    if (nodata := dataset.nodatavals[band - 1]) is not None:
        with np.errstate(over="ignore"):
            values[values == dtype(nodata)] = np.nan
    return values


def _blank_sentinels(values: Raster) -> list[str]:
    found = []
    low, high = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
    if low < -HUGE or high > HUGE:
        values[np.abs(values) > HUGE] = np.nan
        found.append(f"{low if low < -HUGE else high:.2g}")
    for sentinel in (*SENTINELS, *SENTINELS_ABOVE):
        if not low <= sentinel <= high or not (hit := values == sentinel).any():
            continue
        # A real value, such as 9999 ft on a mountain, has others close to it.
        if not (~hit & (np.abs(values - sentinel) < NEAR)).any():
            values[hit] = np.nan
            found.append(f"{sentinel:.0f}")
    return found
