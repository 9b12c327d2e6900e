"""The zones of a site: places from vector files, and the cells that can harm each."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import rasterio
import shapely
from numpy.typing import NDArray

from warnsys.alerts.zones import WHOLE_SITE, Zone
from warnsys.errors import InputError
from warnsys.messages import LANGUAGES, in_every_language
from warnsys.site.places import Place, gather_lines, gather_places, zone_id
from warnsys.site.schema.alerts import LINE_KEYS, ZonesTable
from warnsys.site.sections import MOST_ZONES, cut_line
from warnsys.terrain.graph import Indices
from warnsys.terrain.grid import Grid
from warnsys.terrain.network import Terrain
from warnsys.terrain.runout import Runout, trace_paths
from warnsys.terrain.vectors import Feature, as_area, explain_miss, pixels_under, read_features

DEFAULT_BUFFER_M = 10.0  # for points and lines, which stand for things that have a width
MOST_LISTED = 5
NO_CELL = -1


def load_zones(
    tables: Sequence[ZonesTable], terrain: Terrain, heights_m: NDArray[np.floating[Any]]
) -> tuple[list[Zone], list[str]]:
    """Build the zones of all tables, and warnings about them. `heights_m` is the DEM's raster.

    With no table, the whole site is one zone.
    """
    grid = terrain.grid
    if not tables:
        box = shapely.box(*grid.bounds_m)
        names = in_every_language("zone.whole_site")
        return [Zone(WHOLE_SITE, WHOLE_SITE, names, slice(None), box)], []
    warnings: list[str] = []
    places = [_read_places(table, grid, warnings) for table in tables]
    _check_ids(tables, places)
    paths = trace_paths(heights_m, grid)
    cell_at = np.full(heights_m.size, NO_CELL, np.int32)
    cell_at[terrain.pixels] = np.arange(terrain.n_cells, dtype=np.int32)
    zones: list[Zone] = []
    for table, own_places in zip(tables, places, strict=True):
        runout = Runout(paths, grid, table.travel_angle_deg)
        with rasterio.Env():
            own = [_build_zone(table, place, grid, cell_at, runout) for place in own_places]
        if not any(map(_has_cells, own)):
            raise explain_miss(table.file, grid, layer=table.layer, crs=table.crs)
        warnings += _off_dem_warnings(table, own)
        zones += own
    return zones, warnings


def _read_places(table: ZonesTable, grid: Grid, warnings: list[str]) -> list[Place]:
    features = read_features(
        table.file, grid.crs, layer=table.layer, crs=table.crs, warnings=warnings
    )
    if not features:
        raise InputError(table.file, "it holds no point, line or polygon", "Draw the zones in it")
    lines: list[Feature] = []
    others: list[Feature] = []
    for feature in features:
        is_line = feature.geometry.geom_type in ("LineString", "MultiLineString")
        (lines if is_line and table.section_m else others).append(feature)
    for key in LINE_KEYS:
        if not lines and getattr(table, key) not in (0, ZonesTable.model_fields[key].default):
            raise InputError(table.file, f"it has no line for `{key}` to act on", "Leave that out")
    places = gather_places(table, others, warnings) if others else []
    if lines:
        posts_file = table.kilometre_posts
        posts = read_features(posts_file, grid.crs, crs=table.crs) if posts_file else []
        for line in gather_lines(table, lines):
            places += cut_line(table, line, posts, warnings)
    return places


def _check_ids(tables: Sequence[ZonesTable], places: Sequence[list[Place]]) -> None:
    """Refuse too many zones, and ids that differ only in case, as some file systems see none."""
    taken: set[str] = set()
    for table, own_places in zip(tables, places, strict=True):
        if len(taken) + len(own_places) > MOST_ZONES:
            cause = f"it takes the site past the limit of {MOST_ZONES:,} zones"
            raise InputError(table.file, cause, "Merge zones, or clip the file to the site")
        for name in (zone_id(table.id, place.key) for place in own_places):
            if name.casefold() in taken:
                remedy = "Change the id of one of them, or of its [[zones]] table"
                raise InputError(table.file, f'two zones would have the id "{name}"', remedy)
            taken.add(name.casefold())


def _build_zone(
    table: ZonesTable, place: Place, grid: Grid, cell_at: Indices, runout: Runout
) -> Zone:
    geometry = place.shapes[0] if len(place.shapes) == 1 else shapely.union_all(place.shapes)
    buffer_m = table.buffer_m
    if buffer_m is None:
        buffer_m = 0.0 if geometry.area else DEFAULT_BUFFER_M
    ground = as_area(geometry)
    pixels = pixels_under(ground, grid)
    on_dem = 0.0
    if pixels.size:
        on_grid = shapely.intersection(ground, shapely.box(*grid.bounds_m)).area / ground.area
        on_dem = on_grid * float(np.mean(cell_at[pixels] != NO_CELL))
    if buffer_m:
        pixels = pixels_under(as_area(geometry, buffer_m), grid)
    return Zone(
        id=zone_id(table.id, place.key),
        group=table.id,
        names=place.names or dict.fromkeys(LANGUAGES, place.key or table.id),
        cells=np.sort(cell_at[runout.sources_of(pixels[cell_at[pixels] != NO_CELL])]),
        geometry=geometry,
        on_dem_fraction=round(on_dem, 3),
    )


def _has_cells(zone: Zone) -> bool:
    return isinstance(zone.cells, slice) or zone.cells.size > 0


def _off_dem_warnings(table: ZonesTable, zones: Sequence[Zone]) -> list[str]:
    wholly = [zone.id for zone in zones if not _has_cells(zone)]
    partly = [
        f"{zone.id} ({1 - zone.on_dem_fraction:.1%} off)"
        for zone in zones
        if zone.on_dem_fraction < 1 and _has_cells(zone)
    ]
    findings = {
        "off the DEM, so no slope is watched for": wholly,
        "partly off the DEM, so only some slopes are watched for": partly,
    }
    return [
        f"Zones of {table.file.name} lie {finding} {_listed(names)}."
        for finding, names in findings.items()
        if names
    ]


def _listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - MOST_LISTED:,} more" if len(names) > MOST_LISTED else ""
    return ", ".join(names[:MOST_LISTED]) + more
