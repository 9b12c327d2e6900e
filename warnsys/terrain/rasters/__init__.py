"""Rasters as people have them, read onto a north-up grid in metres; and maps written back."""

from warnsys.terrain.rasters.aligning import read_on_grid
from warnsys.terrain.rasters.dem import Dem, read_dem
from warnsys.terrain.rasters.placing import affine
from warnsys.terrain.rasters.writing import write_raster

__all__ = ["Dem", "affine", "read_dem", "read_on_grid", "write_raster"]
