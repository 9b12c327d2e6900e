"""Maps as GeoTIFFs."""

import uuid
from contextlib import suppress
from pathlib import Path

import numpy as np
import rasterio
from numpy.typing import ArrayLike
from rasterio.io import MemoryFile
from rasterio.windows import Window

from warnsys.errors import InputError
from warnsys.terrain.grid import Grid
from warnsys.terrain.rasters.placing import affine

TILE_SIDE = 256


def write_raster(path: Path, raster: ArrayLike, grid: Grid) -> None:
    """A compressed float32 GeoTIFF whose nodata is NaN. It appears whole or not at all."""
    values, path = np.asarray(raster), Path(path)
    if values.shape != grid.shape:
        raise ValueError(f"a raster of shape {values.shape} on a grid of {grid.shape}")
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.part")
    # GDAL only logs a full disk when it closes a file, so the bytes are written from here.
    with rasterio.Env(GDAL_CACHEMAX=32 * 1024**2), MemoryFile() as memory:
        with memory.open(**_profile(grid)) as dataset:
            for row in range(0, grid.rows, TILE_SIDE):
                strip = values[row : row + TILE_SIDE].astype(np.float32)
                dataset.write(strip, 1, window=Window(0, row, grid.columns, len(strip)))
        try:
            partial.write_bytes(memory.getbuffer())
            partial.replace(path)
            # Statistics that a GIS saved beside the old map would misdraw the new one.
            path.with_name(f"{path.name}.aux.xml").unlink(missing_ok=True)
        except OSError as error:
            with suppress(OSError):
                partial.unlink()
            cause = f"it cannot be written: {error.strerror}"
            raise InputError(path, cause, "Check the folder, its rights and its space") from None


def _profile(grid: Grid) -> dict[str, object]:
    return {
        "driver": "GTiff",
        "height": grid.rows,
        "width": grid.columns,
        "count": 1,
        "dtype": "float32",
        "nodata": np.nan,
        "crs": grid.crs.to_wkt() if grid.crs else None,
        "transform": affine(grid),
        "tiled": True,
        "blockxsize": TILE_SIDE,
        "blockysize": TILE_SIDE,
        "compress": "deflate",
        "zlevel": 1,
        "predictor": 3,
    }
