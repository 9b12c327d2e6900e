"""Rasters as people have them, read onto a north-up grid in metres; and maps written back."""

from warnsys.terrain.rasters.crs import affine
from warnsys.terrain.rasters.dem import Dem, read_dem
from warnsys.terrain.rasters.grid_io import read_on_grid, write_raster

__all__ = ["Dem", "affine", "read_dem", "read_on_grid", "write_raster"]
