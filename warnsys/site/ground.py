"""The [terrain] and [soil] tables, made into a model that is ready to run."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pyproj import CRS

from warnsys.arrays import Floats32
from warnsys.model.parameters import Soil, Value
from warnsys.model.slope import SlopeModel
from warnsys.site.settings import Settings
from warnsys.terrain.grid import Grid
from warnsys.terrain.network import Terrain, build_terrain
from warnsys.terrain.rasters import read_dem
from warnsys.terrain.rasters.aligning import align
from warnsys.terrain.rasters.finding import blaming


@dataclass(frozen=True, eq=False)
class Ground:
    grid: Grid
    heights_m: Floats32  # a raster, NaN for nodata
    terrain: Terrain
    soil: Soil
    model: SlopeModel
    cohesion_sd_kpa: Value | None
    friction_sd_deg: Value
    notes: list[str]  # what was done
    warnings: list[str]  # what the user must know
    files: list[Path]  # every file read, sidecars too
    dem_crs: CRS | None  # the DEM file's own, which differs from the grid's if it was projected


def load_ground(settings: Settings, site_file: Path) -> Ground:
    table = settings.terrain
    dem = read_dem(table.dem, crs=table.crs)
    with blaming(table.dem[0]):
        terrain = build_terrain(dem.heights_m, dem.grid, table.stream_area_m2)
    values, files = dict(settings.soil), list(dem.files)
    for key, value in values.items():
        if isinstance(value, Path):
            aligned = align(value, dem.grid, categorical=True)
            values[key] = terrain.from_grid(aligned.values)
            files += aligned.files
    spreads = values.pop("cohesion_sd_kpa"), values.pop("friction_sd_deg")
    soil = Soil(**values)
    with blaming(site_file):
        model = SlopeModel(terrain, soil)
    heights_m = dem.heights_m.astype(np.float32, copy=False)
    return Ground(
        dem.grid,
        heights_m,
        terrain,
        soil,
        model,
        *spreads,
        dem.notes,
        dem.warnings,
        files,
        dem.source_crs,
    )
