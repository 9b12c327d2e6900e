"""A made-up site with the quirks of a surveyed one, and a storm that brings its slopes down."""

from pathlib import Path

import numpy as np
import rasterio
from affine import Affine

GRIDS = Path(__file__).parents[2] / "grids"
# A local projection, which has no EPSG code.
CRS = "+proj=tmerc +lat_0=7 +lon_0=-72.5 +x_0=500000 +y_0=300000 +ellps=GRS80 +units=m"
TRANSFORM = Affine(10, 0, 501_234.5, 0, -10, 302_345.5)
HOURLY_MM = (45, 70, 85, 20, 5)
SITE = """name = "hillside"
timezone = "America/Lima"

[terrain]
dem = "dem.tif"

[soil]
depth_m = "depth.tif"
conductivity_m_s = 5e-5
cohesion_kpa = 4.0
friction_deg = 28.0
"""


def example_raster(name):
    """The western half of `grids/example_<name>.tif`, less a corner that was not surveyed."""
    with rasterio.open(GRIDS / f"example_{name}.tif") as source:
        values = source.read(1)[:, :120].astype(np.float32)
    values[np.indices(values.shape).sum(axis=0) < 25] = np.nan
    return values


def write_geotiff(path, values, nodata, transform=TRANSFORM, crs=CRS):
    rows, columns = values.shape
    with rasterio.open(
        path, "w", "GTiff", columns, rows, 1, crs, transform, "float32", nodata
    ) as raster:
        raster.write(np.where(np.isnan(values), nodata, values).astype(np.float32), 1)
    return path


def write_hillside(folder):
    """Write site.toml, rain.csv, and dem.tif and depth.tif, each with its own nodata value."""
    write_geotiff(folder / "dem.tif", example_raster("dem"), -9999)
    write_geotiff(folder / "depth.tif", example_raster("depth"), np.finfo(np.float32).min)
    rows = [f"2026-03-10 {hour}:00,{mm}\n" for hour, mm in enumerate(HOURLY_MM, 15)]
    (folder / "rain.csv").write_text("".join(["time,rain_mm\n", *rows]))
    (folder / "site.toml").write_text(SITE)
    return folder
