"""The tiles' pieces of a map, joined block by block into one Cloud-Optimised GeoTIFF."""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement

import numpy as np
import rasterio
import rasterio.shutil
from affine import Affine
from rasterio._err import CPLE_BaseError
from rasterio.errors import RasterioError
from rasterio.windows import Window as GdalWindow

from warnsys.cluster.region import Window, split
from warnsys.errors import InputError
from warnsys.terrain.grid import Grid
from warnsys.terrain.rasters import affine

# An overview shows the worst cell under each pixel. A mean would hide a slope that fails.
WORST = {
    "fs_initial": np.fmin,
    "fs_min": np.fmin,
    "fs_drop_max": np.fmax,
    "groundwater_ratio_max": np.fmax,
    "slope_deg": np.fmax,
    "strengthened": np.fmax,
}
BLOCK_SIDE = 512
CACHE_BYTES = 128 * 1024**2
_FORMAT = {"compress": "deflate", "bigtiff": "if_safer", "sparse_ok": True}


def piece_path(folder: Path, name: str, tile: Window) -> Path:
    """Return where a tile's piece of the map `name` waits to be joined."""
    return folder / f"{name}-{tile.top}-{tile.left}.tif"


def join_pieces(folder: Path, grid: Grid, tiles: Sequence[Window], name: str) -> Path:
    """Join the pieces of a map in `folder`, and return its path. Ground in no tile is nodata."""
    whole = folder / f"{name}.tif"
    try:
        with (
            rasterio.Env(GDAL_CACHEMAX=CACHE_BYTES),
            tempfile.TemporaryDirectory(dir=folder) as scratch,
        ):
            mosaic, made = Path(scratch, "mosaic.vrt"), Path(scratch, whole.name)
            pieces = {tile: piece_path(folder, name, tile) for tile in tiles}
            _write_mosaic(mosaic, grid, pieces, [])
            _write_mosaic(mosaic, grid, pieces, _overviews(mosaic, WORST[name]))
            options = {"blocksize": BLOCK_SIDE, "level": 1, "predictor": "yes", **_FORMAT}
            rasterio.shutil.copy(mosaic, made, driver="COG", **options)
            made.replace(whole)
    except (RasterioError, CPLE_BaseError) as error:
        cause = f"it cannot be written: {error.__cause__ or error}"
        raise InputError(whole.name, cause, "Check the rights and the space of --out") from None
    return whole


def _write_mosaic(
    path: Path, grid: Grid, pieces: dict[Window, Path], overviews: list[Path]
) -> None:
    root = Element("VRTDataset", rasterXSize=str(grid.columns), rasterYSize=str(grid.rows))
    if grid.crs:
        SubElement(root, "SRS").text = grid.crs.to_wkt()
    SubElement(root, "GeoTransform").text = ",".join(map(str, affine(grid).to_gdal()))
    band = SubElement(root, "VRTRasterBand", dataType="Float32", band="1")
    SubElement(band, "NoDataValue").text = "nan"
    for tile, piece in pieces.items():
        source = SubElement(band, "SimpleSource")
        SubElement(source, "SourceFilename").text = str(piece)
        size = {"xSize": str(tile.shape[1]), "ySize": str(tile.shape[0])}
        SubElement(source, "SrcRect", size, xOff="0", yOff="0")
        SubElement(source, "DstRect", size, xOff=str(tile.left), yOff=str(tile.top))
    for overview in overviews:
        SubElement(SubElement(band, "Overview"), "SourceFilename").text = str(overview)
    ElementTree(root).write(path, encoding="utf-8")


def _overviews(mosaic: Path, worst: np.ufunc) -> list[Path]:
    """Files of half the size, and half again, down to one block."""
    levels = [mosaic]
    while True:
        with rasterio.open(levels[-1]) as fine:
            if max(fine.shape) <= BLOCK_SIDE:
                return levels[1:]
            levels.append(mosaic.with_name(f"overview-{len(levels)}.tif"))
            _halve(fine, levels[-1], worst)


def _halve(fine: rasterio.DatasetReader, path: Path, worst: np.ufunc) -> None:
    rows, columns = (-(-side // 2) for side in fine.shape)
    layout = {"tiled": True, "blockxsize": BLOCK_SIDE, "blockysize": BLOCK_SIDE, "nodata": np.nan}
    place = {"crs": fine.crs, "transform": fine.transform @ Affine.scale(2)}
    options = {"dtype": "float32", "zlevel": 1, **place, **layout, **_FORMAT}
    with rasterio.open(path, "w", "GTiff", columns, rows, 1, **options) as coarse:
        for block in split(fine.shape, 2 * BLOCK_SIDE):
            values = fine.read(1, window=GdalWindow.from_slices(*block.part))
            values = np.pad(values, [(0, side % 2) for side in values.shape], mode="edge")
            values = worst(values[::2], values[1::2])
            values = worst(values[:, ::2], values[:, 1::2])
            at = GdalWindow(block.left // 2, block.top // 2, *values.shape[::-1])
            coarse.write(values, 1, window=at)
