"""Resampling one block, so that a plane stays a plane and a gap stays a gap."""

import math
from dataclasses import dataclass

import numpy as np
from affine import Affine
from pyproj import CRS
from rasterio.crs import CRS as GdalCrs
from rasterio.enums import Resampling
from rasterio.warp import reproject

from warnsys.terrain.rasters.tiles import Raster

COARSENING = 1.5  # from this ratio of cell sizes up, a cell is a mean of those within it
FARTHEST_EXTENSION = 10  # cells
_PLAIN_METRES = 'LOCAL_CS["plain",UNIT["metre",1]]'


@dataclass(frozen=True)
class Warp:
    """Cubic is for heights: it rounds ridges off less than bilinear does."""

    source_crs: CRS | None
    target_crs: CRS | None
    method: Resampling
    ratio: float  # source cells along one of the target's

    @property
    def margin(self) -> int:
        """The source cells around a block that can bear on it."""
        return 1 if self.method == Resampling.nearest else 2 * math.ceil(max(self.ratio, 1)) + 2

    def apply(self, source: Raster, at: Affine, to: Affine, shape: tuple[int, int]) -> Raster:
        nearest = self._reproject(source, at, to, shape, Resampling.nearest)
        if self.method == Resampling.nearest:
            return nearest
        method = self.method
        if method == Resampling.cubic:
            reach = min(self.margin - 1, FARTHEST_EXTENSION)
            source, at = _extended(source, reach), at @ Affine.translation(-reach, -reach)
        # GDAL's mean is over a box, which is a cell's true outline only if nothing turns.
        square = self.source_crs is None and at.is_rectilinear
        if self.ratio >= COARSENING and (square or method != Resampling.cubic):
            method = Resampling.average
        values = self._reproject(source, at, to, shape, method)
        np.copyto(values, nearest, where=np.isnan(values) | np.isnan(nearest))
        return values

    def _reproject(
        self, source: Raster, at: Affine, to: Affine, shape: tuple[int, int], method: Resampling
    ) -> Raster:
        values = np.full(shape, np.nan, source.dtype)
        # Left to itself, GDAL would choose the kernel's width anew for each block.
        scale = 1 / self.ratio if self.ratio >= COARSENING else 1
        reproject(
            source,
            values,
            src_transform=at,
            src_crs=_for_gdal(self.source_crs),
            dst_transform=to,
            dst_crs=_for_gdal(self.target_crs),
            src_nodata=np.nan,
            dst_nodata=np.nan,
            resampling=method,
            XSCALE=scale,
            YSCALE=scale,
        )
        return values


def _for_gdal(crs: CRS | None) -> GdalCrs:
    return GdalCrs.from_wkt(crs.to_wkt() if crs else _PLAIN_METRES)


def _extended(heights: Raster, reach: int) -> Raster:
    """Heights carried on linearly past their rim, where a kernel cut in half would bend them."""
    padded = np.pad(heights, reach, constant_values=np.nan)
    for axis in (padded, padded.T):
        for view in (axis, axis[::-1]):
            gap = np.isnan(view)
            rows, columns = np.nonzero(gap[2:] & ~gap[1:-1] & ~gap[:-2])
            for _ in range(reach):
                view[rows + 2, columns] = 2 * view[rows + 1, columns] - view[rows, columns]
                rows, columns = rows[rows + 3 < len(view)] + 1, columns[rows + 3 < len(view)]
                still = np.isnan(view[rows + 2, columns])
                rows, columns = rows[still], columns[still]
    return padded
