"""Gridded rain, observed or forecast: CF NetCDF, GeoTIFF series, and JMA's and MRMS's GRIB2."""

from warnsys.rain.grids.frames import Frame
from warnsys.rain.grids.reading import RainGrids, grid_files, is_rain_grid, open_rain_grids
from warnsys.rain.grids.sampler import Sampler

__all__ = ["Frame", "RainGrids", "Sampler", "grid_files", "is_rain_grid", "open_rain_grids"]
