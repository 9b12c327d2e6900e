"""The [terrain] and [soil] tables, made into a model that is ready to run."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pyproj import CRS

from warnsys.arrays import Floats32
from warnsys.errors import InputError
from warnsys.model.parameters import Soil, Value
from warnsys.model.slope import SlopeModel
from warnsys.site.retention import retention_warnings
from warnsys.site.settings import Settings
from warnsys.site.soil_rasters import Sources
from warnsys.site.soil_values import SPREADS, soil_values
from warnsys.terrain.cache import cached_terrain
from warnsys.terrain.grid import Grid
from warnsys.terrain.network import Terrain
from warnsys.terrain.rasters import read_dem
from warnsys.terrain.rasters.finding import blaming

_DEM_OPTIONS = {"crs", "clip", "cell_m", "height_unit", "nodata", "smooth_m"}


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
    dem = read_dem(table.dem, **table.model_dump(include=_DEM_OPTIONS))
    with blaming(table.dem[0]):
        terrain = cached_terrain(dem.heights_m, dem.grid, table.stream_area_m2)
    sources = Sources(terrain, dem.source_crs, dem.notes, dem.warnings, dem.files)
    heights_m = dem.heights_m.astype(np.float32, copy=False)
    del dem
    with blaming(site_file, "[soil]"):
        values = soil_values(settings.soil, sources)
        sources.warnings.extend(retention_warnings(settings.soil))
        spreads = {key: values.pop(key) for key in SPREADS}
        model = SlopeModel(terrain, Soil(**values))
        _review(model, sources)
    return Ground(
        grid=terrain.grid,
        heights_m=heights_m,
        terrain=terrain,
        soil=model.soil,
        model=model,
        **spreads,
        notes=list(dict.fromkeys(sources.notes)),
        warnings=sources.warnings,
        files=list(dict.fromkeys(sources.files)),
        dem_crs=sources.dem_crs,
    )


def _review(model: SlopeModel, sources: Sources) -> None:
    if not model.computed.any():
        cause = "no cell has both soil and every value, so nothing can be computed"
        raise InputError(None, cause, "Check the depth, and that the soil maps cover one another")
    if model.strengthened.any():
        sources.warnings.append(
            f"Cohesion was raised in {sources.share(model.strengthened)}, which with the given"
            " soil would be below min_rest_fs before any water table forms."
        )
