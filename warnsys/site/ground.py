"""The [terrain] and [soil] tables, made into a model that is ready to run."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from pyproj import CRS

from warnsys.arrays import Bools, Floats32
from warnsys.errors import InputError
from warnsys.model import parameters
from warnsys.model.parameters import Soil, Value
from warnsys.model.slope import SlopeModel
from warnsys.site.retention import retention_values, retention_warnings
from warnsys.site.schema.ground import SOIL_RANGES, DepthBySlope, RetentionKeys, SoilTable
from warnsys.site.schema.settings import Settings
from warnsys.site.soil_maps import NO_CLASS, Classes, SoilMaps, read_classes
from warnsys.site.soil_overrides import amend_soil
from warnsys.terrain.cache import cached_terrain
from warnsys.terrain.grid import Grid
from warnsys.terrain.network import Terrain
from warnsys.terrain.rasters import read_dem
from warnsys.terrain.rasters.finding import blaming
from warnsys.warning_text import Translated, warning

_DEM_OPTIONS = {"crs", "clip", "cell_m", "height_unit", "nodata", "smooth_m"}
SPREADS = ("cohesion_sd_kpa", "friction_sd_deg")
Values = dict[str, Any]  # a Value for each key of SOIL_RANGES, or None where a formula stands in


@dataclass(frozen=True, eq=False)
class Ground:
    """A site's terrain and soil, the slope model made of them, and the notes from reading them."""

    grid: Grid
    heights_m: Floats32  # a raster, NaN for nodata
    terrain: Terrain
    soil: Soil
    model: SlopeModel
    cohesion_sd_kpa: Value | None
    friction_sd_deg: Value
    notes: list[str]  # what was done
    warnings: list[Translated]  # what the user must know
    files: list[Path]  # every file read, sidecars too
    dem_crs: CRS | None  # the DEM file's own, which differs from the grid's if it was projected
    class_keys: dict[str, bool] = field(default_factory=dict)  # as in `SoilMaps`


def load_ground(settings: Settings, site_file: Path, overrides: Mapping[str, Any] = {}) -> Ground:
    """Read the DEM and the soil, and build the slope model. Faults in [soil] name `site_file`.

    `overrides` replace keys of [soil], as `amend_soil` takes them.
    """
    table = settings.terrain
    dem = read_dem(table.dem, **table.model_dump(include=_DEM_OPTIONS))
    with blaming(table.dem[0]):
        terrain = cached_terrain(dem.heights_m, dem.grid, table.stream_area_m2)
    maps = SoilMaps(terrain, dem.source_crs, dem.notes, dem.warnings, dem.files)
    heights_m = dem.heights_m.astype(np.float32, copy=False)
    del dem
    soil, arrays = amend_soil(settings.soil, overrides, terrain)
    fixed = {key: arrays.get(key) for key in SOIL_RANGES.keys() & overrides}
    with blaming(site_file, "[soil]"):
        values = soil_values(soil, maps, fixed)
        maps.warnings.extend(retention_warnings(soil))
        spreads = {key: values.pop(key) for key in SPREADS}
        model = SlopeModel(terrain, Soil(**values))
        _review(model, maps)
    return Ground(
        grid=terrain.grid,
        heights_m=heights_m,
        terrain=terrain,
        soil=model.soil,
        model=model,
        **spreads,
        notes=list(dict.fromkeys(maps.notes)),
        warnings=maps.warnings,
        files=list(dict.fromkeys(maps.files)),
        dem_crs=maps.dem_crs,
        class_keys=maps.class_keys,
    )


def soil_values(
    table: SoilTable, maps: SoilMaps, fixed: Mapping[str, Floats32 | None] = {}
) -> Values:
    """Resolve each key of [soil] to a number, or to a value for each cell with NaN for a gap.

    A class's row comes first, then [soil], then a retention curve. No class changes the keys
    of `fixed`, which has their values by cell, or None for the table's.
    """
    values: Values = {key: _value(key, getattr(table, key), maps) for key in SOIL_RANGES}
    values |= {key: array for key, array in fixed.items() if array is not None}
    if table.classes is None:
        values |= retention_values(table, maps.terrain.slope_deg, values)
    else:
        classes = read_classes(table.classes, table, maps)
        given = [{k: v for k, v in row.items() if k not in fixed} for row in classes.given]
        values = _by_class(values, replace(classes, given=given), maps, table.classes.table)
        if (unclassed := classes.of_cell == NO_CLASS).any():
            values["depth_m"] = np.where(unclassed, np.float32(np.nan), values["depth_m"])
            maps.warnings.append(
                warning(
                    "no_class",
                    file=table.classes.map.name,
                    share=maps.share(unclassed),
                    place=maps.first(unclassed),
                )
            )
    for key in SOIL_RANGES:
        if isinstance(path := getattr(table, key), Path):
            gaps = np.isnan(values[key])
            _warn_of_gaps(key, path, gaps if table.classes is None else gaps & ~unclassed, maps)
    if np.any(bare := values["depth_m"] == 0):
        maps.warnings.append(warning("bare_rock", share=maps.share(bare)))
    values = {k: v.astype(np.float32, copy=False) if np.ndim(v) else v for k, v in values.items()}
    return values | {"rest_rule": table.rest_rule}


def _review(model: SlopeModel, maps: SoilMaps) -> None:
    if not model.computed.any():
        cause = "no cell has both soil and every value, so nothing can be computed"
        raise InputError(None, cause, "Check the depth, and that the soil maps cover one another")
    if model.strengthened.any():
        raised = "strength" if model.soil.rest_rule == "scale" else "cohesion"
        maps.warnings.append(warning(f"{raised}_raised", share=maps.share(model.strengthened)))


def _value(key: str, given: float | Path | DepthBySlope | None, maps: SoilMaps) -> Value | None:
    if isinstance(given, Path):
        values = maps.soil_values(key, given)
        if key == "surcharge_kpa" and (gaps := np.isnan(values)).any():
            # A map of loads is drawn only where there are any.
            maps.notes.append(f"{given.name} leaves {maps.share(gaps)} without a surcharge.")
            return np.nan_to_num(values)
        return values
    if not isinstance(given, DepthBySlope):
        return given
    depth_m = np.interp(maps.terrain.slope_deg, given.slope_deg, given.depth_m)
    depth_m[depth_m < SOIL_RANGES[key][0]] = 0
    maps.notes.append(f"Depth follows slope, from {depth_m.min():.2f} to {depth_m.max():.2f} m.")
    return depth_m.astype(np.float32)


def _warn_of_gaps(key: str, path: Path, gaps: Bools, maps: SoilMaps) -> None:
    if gaps.any():
        lack = "no_spread" if key in SPREADS else "no_value"
        maps.warnings.append(
            warning(lack, file=path.name, key=key, share=maps.share(gaps), place=maps.first(gaps))
        )


def _by_class(common: Values, classes: Classes, maps: SoilMaps, file: Path) -> Values:
    slope_deg = maps.terrain.slope_deg
    order = np.argsort(classes.of_cell, kind="stable")
    edges = np.searchsorted(classes.of_cell[order], np.arange(len(classes.soils) + 1))
    members = {row: cells for row, cells in enumerate(np.split(order, edges)[1:-1]) if cells.size}
    soils, set_by_class, set_by_row = {}, {}, []
    for row, cells in members.items():
        own = {key: value for key, value in classes.given[row].items() if key in common}
        soil = {key: v[cells] if np.ndim(v) else v for key, v in common.items()} | own
        derived = retention_values(classes.soils[row], slope_deg[cells], soil)
        soils[row] = soil | derived
        set_by_class[row] = own.keys() | derived.keys()
        own_curve = classes.given[row].keys() & RetentionKeys.model_fields.keys()
        set_by_row.append(set_by_class[row] if own_curve else set(own))
    values = dict(common)
    for key in common:
        if not any(key in keys for keys in set_by_class.values()):
            continue
        if any(giving := [key in keys for keys in set_by_row]):
            maps.class_keys[key] = all(giving)
        values[key] = np.full(slope_deg.size, np.nan, np.float32)
        for row, cells in members.items():
            value = soils[row][key]
            if value is None and key in SPREADS:
                cause = f'the class "{classes.names[row]}" has no {key}, though others have'
                raise InputError(file, cause, "Fill it in, or give one under [soil]")
            values[key][cells] = (
                _default_for_masa(key, soils[row], slope_deg[cells]) if value is None else value
            )
    _warn_of_defaults(classes, set_by_class, maps, file)
    return values


def _warn_of_defaults(
    classes: Classes, set_by_class: dict[int, set[str]], maps: SoilMaps, file: Path
) -> None:
    """Warn of empty cells, which may be an oversight unless [soil] says what stands in for them."""
    columns = SOIL_RANGES.keys() & set().union(*classes.given)
    for key in sorted(columns):
        if bare := [
            f'"{classes.names[row][:40]}"'
            for row, keys in set_by_class.items()
            if key not in keys | classes.soils[row].model_fields_set
        ]:
            maps.warnings.append(
                warning("class_default", file=file.name, key=key, classes=", ".join(bare[:10]))
            )


def _default_for_masa(key: str, soil: Values, slope_deg: Floats32) -> Value:
    """The formula that the model would use if no class gave this key."""
    if key == "water_table_saturation":
        return parameters.masa_water_table_saturation(slope_deg)
    if key == "water_table_exponent":
        return parameters.masa_water_table_exponent(slope_deg)
    return parameters.masa_drying_per_hour(soil["conductivity_m_s"])
