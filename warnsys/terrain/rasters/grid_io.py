"""Reading any raster onto the model's grid, and writing maps on that grid as GeoTIFFs."""

import uuid
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import rasterio
from numpy.typing import ArrayLike
from pyproj import CRS
from rasterio.enums import Resampling
from rasterio.io import MemoryFile
from rasterio.windows import Window

from warnsys.arrays import Floats32
from warnsys.errors import InputError
from warnsys.terrain.grid import Grid
from warnsys.terrain.rasters.crs import affine, crs_name, horizontal, outline
from warnsys.terrain.rasters.finding import blaming, files_of, find_tiles, notes_of
from warnsys.terrain.rasters.mosaic import Part, join, shape_of
from warnsys.terrain.rasters.tiles import Tile

TILE_SIDE = 256


@dataclass(frozen=True, eq=False)
class Aligned:
    """A raster's values on the model's grid, with what was done to it and the files read."""

    values: Floats32
    notes: list[str]
    files: list[Path]


def read_on_grid(path: Path, grid: Grid, *, categorical: bool = False) -> Floats32:
    """Read a raster onto `grid`, NaN where it has none. One that lies elsewhere is an error.

    Values are interpolated, or averaged if the raster is finer. If `categorical`, each cell takes
    the value under its centre. A raster with no CRS is taken to be in the grid's.
    """
    return align(path, grid, categorical=categorical).values


def align(
    path: Path,
    grid: Grid,
    *,
    categorical: bool,
    crs: CRS | None = None,
    part: Part | None = None,
    units: Mapping[str, float] | None = None,
) -> Aligned:
    """Do as `read_on_grid`, and say what was done. A raster with no CRS is in `crs`, if given.

    `units` gives the size of each unit, in lower case, that its band may state.
    """
    values = np.full(shape_of(part) if part else grid.shape, np.nan, np.float32)
    with blaming(path):
        tiles = find_tiles([Path(path)])
        notes = []
        if grid.crs is not None and any(tile.crs is None for tile in tiles):
            notes.append("It has no CRS, and was taken to be in the DEM's.")
        tiles = [replace(tile, crs=horizontal(tile.crs or crs)) for tile in tiles]
        tiles = [_pinned(t, grid, notes) if t.transform.is_identity else t for t in tiles]
        tiles = [_converted(tile, units, notes) for tile in tiles] if units else tiles
        mosaics = join(tiles)
        resampling = Resampling.nearest if categorical else Resampling.bilinear
        for mosaic in mosaics:
            mosaic.paint(values, grid, resampling, part)
        if not any(mosaic.overlaps(grid) for mosaic in mosaics):
            raise _elsewhere(tiles[0], grid)
        if not all(mosaic.lines_up_with(grid) for mosaic in mosaics):
            notes.append("It lies on another grid, and was aligned to the model's.")
    return Aligned(values, [*dict.fromkeys(notes), *notes_of(tiles)], files_of(tiles))


def write_raster(path: Path, raster: ArrayLike, grid: Grid) -> None:
    """Write a compressed float32 GeoTIFF whose nodata is NaN. It appears whole or not at all."""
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


def _converted(tile: Tile, units: Mapping[str, float], notes: list[str]) -> Tile:
    stated = (tile.unit or "").strip()
    size = units.get(stated.lower().replace("²", "2").replace("^2", "2"))
    if stated and size is None:
        notes.append(
            f'Its unit "{stated[:30]}" is unknown or of another quantity, and was ignored.'
        )
    if size is None or size == 1:
        return tile
    notes.append(f"Its values were converted from {stated}, the unit that it states.")
    return replace(tile, read=lambda rows, columns: tile.read(rows, columns) * size)


def _pinned(tile: Tile, grid: Grid, notes: list[str]) -> Tile:
    if tile.shape != grid.shape:
        cause = "it is not georeferenced, and has other rows and columns than the DEM"
        raise InputError(tile.path, cause, "Put its world file beside it")
    notes.append("It is not georeferenced, and was laid on the DEM cell for cell.")
    return replace(tile, transform=affine(grid), crs=grid.crs)


def _elsewhere(tile: Tile, grid: Grid) -> InputError:
    x, y = outline(tile.transform, tile.shape)
    spans = []
    for (west, south, east, north), crs in (
        ((x.min(), y.min(), x.max(), y.max()), tile.crs),
        (grid.bounds_m, grid.crs),
    ):
        system = f"in {crs_name(crs)}" if crs else "with no CRS"
        spans.append(f"x {west:.8g} to {east:.8g}, y {south:.8g} to {north:.8g} {system}")
    cause = f"it does not overlap the DEM: it covers {spans[0]}, and the DEM {spans[1]}"
    return InputError(tile.path, cause, "Check that it is of this site, and the CRS of both files")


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
