"""What a replay hands to a GIS: when and how likely each cell fails, and zone_results.gpkg."""

import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from rasterio.features import shapes
from rasterio.transform import Affine

from warnsys.alerts.zones import Zone
from warnsys.arrays import Floats32
from warnsys.errors import InputError
from warnsys.replay.findings import Findings
from warnsys.terrain.network import Terrain
from warnsys.terrain.rasters import affine, write_raster
from warnsys.times import HOUR_S, format_time

Record = dict[str, str | float | None]

_NUMBERS = (
    *("from_km", "to_km", "severity", "hours_at_highest", "fs_min", "unstable_area_m2"),
    *("failure_probability", "hours_without_data", "computed_fraction", "ground_area_m2"),
)


def write_handover(folder: Path, found: Findings) -> None:
    """Write first_failure_h.tif, failure_probability_max.tif and zone_results.gpkg."""
    site, run = found.site, found.run
    terrain, records = site.ground.terrain, [_record(found, n) for n in range(len(site.zones))]

    hours = run.extremes.first_failure_step.astype(np.float32)
    hours *= np.float32(run.engine.step_s / HOUR_S)
    hours[run.extremes.fs_min >= 1] = np.inf
    hours[~run.engine.model.computed] = np.nan
    write_raster(folder / "first_failure_h.tif", terrain.to_grid(hours), terrain.grid)
    for record, zone in zip(records, site.zones, strict=True):
        first_h = _worst(np.fmin, hours, zone)
        steps = round(first_h * HOUR_S / run.engine.step_s) if first_h < math.inf else math.inf
        record["first_failure"] = _time(found, run.start_s + steps * run.engine.step_s)
    del hours

    chance = site.slope_metrics.probability_at(run.extremes.groundwater_ratio_max)
    write_raster(folder / "failure_probability_max.tif", terrain.to_grid(chance), terrain.grid)
    for record, zone in zip(records, site.zones, strict=True):
        record["failure_probability"] = float(f"{_worst(np.fmax, chance, zone):.4g}")
    del chance

    layers = {
        "zones": [zone.geometry for zone in site.zones],
        "ground": [_outline(terrain, zone) for zone in site.zones],
    }
    _write_layers(folder / "zone_results.gpkg", layers, records, terrain)


def _record(found: Findings, number: int) -> Record:
    site, zone = found.site, found.site.zones[number]
    figures = found.summary["zones"][zone.id]
    from_m, to_m = zone.span_m or (math.nan, math.nan)
    cells = site.ground.terrain.pixels[zone.cells].size
    return {
        "zone": zone.id,
        "name": found.words.zone(number),
        "from_km": from_m / 1000,
        "to_km": to_m / 1000,
        "structures": ", ".join(zone.kinds),
        "highest_level": figures["highest_level"],
        "severity": None if found.unknown[number] else float(found.severities[number]),
        "highest_from": _time(found, found.from_s[number]),
        "hours_at_highest": figures["hours_at_level"].get(figures["highest_level"]),
        "unreachable_levels": ", ".join(site.level_reach.unreachable.get(zone.id, ())),
        "fs_min": figures["fs_min"],
        "unstable_area_m2": figures["unstable_area_m2"],
        "hours_without_data": figures["hours_without_data"],
        "computed_fraction": float(site.slope_metrics.computed_fraction[number]),
        "ground_area_m2": cells * site.ground.grid.cell_area_m2,
    }


def _time(found: Findings, time_s: float) -> str | None:
    return format_time(time_s, found.site.settings.zone_info) if time_s < math.inf else None


def _worst(choose: np.ufunc, values: Floats32, zone: Zone) -> float:
    return float(choose.reduce(values[zone.cells], initial=np.nan))


def _outline(terrain: Terrain, zone: Zone) -> Any:
    """The cells whose failure can reach a zone as one multipolygon, or None if there is none."""
    pixels, width = terrain.pixels[zone.cells], terrain.grid.columns
    if not pixels.size:
        return None
    top, stop = int(pixels.min()) // width, int(pixels.max()) // width + 1
    inside = np.zeros((stop - top) * width, np.uint8)
    inside[pixels - top * width if top else pixels] = 1
    rows = inside.reshape(-1, width)
    left, right = np.flatnonzero(rows.any(axis=0))[[0, -1]].tolist()
    window = np.ascontiguousarray(rows[:, left : right + 1])
    whole = affine(terrain.grid)
    placed = Affine(whole.a, 0, whole.c + left * whole.a, 0, whole.e, whole.f + top * whole.e)
    found = shapes(window, window, transform=placed)
    return shapely.MultiPolygon([shapely.geometry.shape(polygon) for polygon, _ in found])


def _write_layers(
    path: Path, layers: dict[str, list[Any]], records: list[Record], terrain: Terrain
) -> None:
    """Write layers that have the same records. A value that is not known is null."""
    from pyogrio import raw
    from pyogrio.errors import DataLayerError, DataSourceError

    names, crs = list(records[0]), terrain.grid.crs
    columns = [
        np.array([record[name] for record in records], np.float64 if name in _NUMBERS else object)
        for name in names
    ]
    for layer, geometries in layers.items():
        kinds = {one.geom_type for one in geometries if one is not None} or {"MultiPolygon"}
        several = {f"Multi{kind.removeprefix('Multi')}" for kind in kinds}
        kind = "Unknown" if len(several) > 1 else min(kinds if len(kinds) == 1 else several)
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "'crs' was not provided")
                raw.write(
                    *(str(path), shapely.to_wkb(geometries), columns, names),
                    layer=layer,
                    driver="GPKG",
                    geometry_type=kind,
                    crs=crs and crs.to_wkt(),
                    promote_to_multi=kind.startswith("Multi"),
                    dataset_options={"VERSION": "1.2"},  # which older GDALs open without a warning
                )
        except (DataLayerError, DataSourceError) as error:
            remedy = "Check the folder, its rights and its space"
            raise InputError(path.name, f"it cannot be written: {error}", remedy) from None
