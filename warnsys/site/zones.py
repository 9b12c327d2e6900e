"""The zones of a site: places from vector files, and the cells that can harm each."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import rasterio
import shapely
from numpy.typing import NDArray
from scipy.spatial import KDTree

from warnsys.alerts.zones import WHOLE_SITE, Zone
from warnsys.arrays import Floats, Ints
from warnsys.errors import InputError
from warnsys.messages import LANGUAGES, in_every_language
from warnsys.site.places import Place, gather_lines, gather_places, zone_id
from warnsys.site.schema.alerts import LINE_KEYS, ZonesTable
from warnsys.site.sections import MOST_ZONES, cut_line
from warnsys.site.structures import read_structures
from warnsys.terrain.graph import Indices
from warnsys.terrain.grid import Grid
from warnsys.terrain.network import Terrain
from warnsys.terrain.runout import Runout, trace_paths
from warnsys.terrain.vectors import Feature, as_area, explain_miss, pixels_under, read_features
from warnsys.warning_text import Translated, joined, warning

DEFAULT_BUFFER_M = 10.0  # for points and lines, which stand for things that have a width
MOST_LISTED = 5
NO_CELL = -1


def load_zones(
    tables: Sequence[ZonesTable], terrain: Terrain, heights_m: NDArray[np.floating[Any]]
) -> tuple[list[Zone], list[Translated]]:
    """Build the zones of all tables, and warnings about them. `heights_m` is the DEM's raster.

    With no table, the whole site is one zone.
    """
    grid = terrain.grid
    if not tables:
        box = shapely.box(*grid.bounds_m)
        names = in_every_language("zone.whole_site")
        return [Zone(WHOLE_SITE, WHOLE_SITE, names, slice(None), box)], []
    warnings: list[Translated] = []
    places = [_read_places(table, grid, warnings) for table in tables]
    _check_ids(tables, places)
    paths = trace_paths(heights_m, grid)
    cell_at = np.full(heights_m.size, NO_CELL, np.int32)
    cell_at[terrain.pixels] = np.arange(terrain.n_cells, dtype=np.int32)
    zones: list[Zone] = []
    for table, own_places in zip(tables, places, strict=True):
        runout = Runout(paths, grid, table.travel_angle_deg)
        with rasterio.Env():
            own = [
                _build_zone(table, place, grid, heights_m, cell_at, runout) for place in own_places
            ]
        exposed = [zone for zone in own if not zone.clear_of_slopes]
        if not exposed and table.structures:
            warnings.append(
                warning("sheltered", structures=table.structures.name, file=table.file.name)
            )
        elif not any(map(_has_cells, exposed)):
            raise explain_miss(table.file, grid, layer=table.layer, crs=table.crs)
        warnings += _off_dem_warnings(table, exposed) + _undercut_warnings(table, own)
        zones += own
    return zones, warnings


def _read_places(table: ZonesTable, grid: Grid, warnings: list[Translated]) -> list[Place]:
    features = read_features(
        table.file, grid.crs, layer=table.layer, crs=table.crs, warnings=warnings, near=grid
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
        routes = {line.key: line for line in gather_lines(table, lines)}
        structures = {}
        if table.structures:
            structures = read_structures(table.structures, table.id_field, list(routes), warnings)
        for key, line in routes.items():
            places += cut_line(table, line, posts, structures.get(key, []), warnings)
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
    table: ZonesTable,
    place: Place,
    grid: Grid,
    heights_m: NDArray[np.floating[Any]],
    cell_at: Indices,
    runout: Runout,
) -> Zone:
    geometry = place.shapes[0] if len(place.shapes) == 1 else shapely.union_all(place.shapes)
    watched = geometry if place.watched is None else place.watched
    zone = Zone(
        id=zone_id(table.id, place.key),
        group=table.id,
        names=place.names or dict.fromkeys(LANGUAGES, place.key or table.id),
        cells=np.empty(0, np.int32),
        geometry=geometry,
        span_m=place.span_m,
        structures=place.structures,
        clear_of_slopes=watched.is_empty,
    )
    if zone.clear_of_slopes:
        return zone

    def on_dem(pixels: Ints) -> Ints:
        return np.compress(cell_at[pixels] != NO_CELL, pixels)

    ground = as_area(watched)
    under = pixels_under(ground, grid)
    own, share = on_dem(under), 0.0
    if own.size:
        on_grid = shapely.intersection(ground, shapely.box(*grid.bounds_m)).area / ground.area
        share = on_grid * own.size / under.size
    buffer_m = _buffer_m(table, geometry)
    widened = on_dem(pixels_under(as_area(watched, buffer_m), grid)) if buffer_m else own
    pixels = runout.sources_of(widened)
    if table.undercut_m and own.size:
        near = on_dem(pixels_under(as_area(watched, table.undercut_m), grid))
        pixels = np.union1d(pixels, _lower_than(own, near, grid, heights_m))
    return replace(zone, cells=np.sort(cell_at[pixels]), on_dem_fraction=round(share, 3))


def _buffer_m(table: ZonesTable, geometry: Any) -> float:
    if table.buffer_m is None:
        return 0.0 if geometry.area else DEFAULT_BUFFER_M
    return table.buffer_m


def _lower_than(own: Ints, near: Ints, grid: Grid, heights_m: NDArray[np.floating[Any]]) -> Ints:
    """Pick the pixels of `near` that lie below the zone, whose own pixels are `own`.

    Each is held against the highest of the zone's pixels that are about as near to it as any,
    because a line that crosses a slope overlaps pixels on both its sides.
    """

    def places_m(pixels: Ints) -> Floats:
        rows, columns = np.divmod(pixels, grid.columns)
        return np.column_stack([rows * grid.cell_y_m, columns * grid.cell_x_m])

    near = np.setdiff1d(near, own)
    away_m, nearest = KDTree(places_m(own)).query(places_m(near), range(1, min(own.size, 4) + 1))
    as_near = away_m <= away_m[:, :1] + max(grid.cell_x_m, grid.cell_y_m)
    zone_m = heights_m.flat[own[nearest]].max(axis=1, where=as_near, initial=-np.inf)
    return np.asarray(near[heights_m.flat[near] < zone_m])


def _undercut_warnings(table: ZonesTable, zones: Sequence[Zone]) -> list[Translated]:
    """Warn where ground below a zone seems meant to be watched, and none is beyond its buffer."""
    buffer_m = min(_buffer_m(table, zone.geometry) for zone in zones)
    if 0 < table.undercut_m <= buffer_m:
        return [warning("idle_undercut", file=table.file.name, buffer=buffer_m)]
    fills = [zone.id for zone in zones if "fill" in zone.kinds]
    if fills and not table.undercut_m:
        return [warning("fill_feet", zones=joined(fills, MOST_LISTED), buffer=buffer_m)]
    return []


def _has_cells(zone: Zone) -> bool:
    return isinstance(zone.cells, slice) or zone.cells.size > 0


def _off_dem_warnings(table: ZonesTable, zones: Sequence[Zone]) -> list[Translated]:
    wholly = [zone.id for zone in zones if not _has_cells(zone)]
    partly = [
        warning("share_off", zone=zone.id, share=1 - zone.on_dem_fraction)
        for zone in zones
        if zone.on_dem_fraction < 1 and _has_cells(zone)
    ]
    findings: dict[str, Sequence[str]] = {"off_dem": wholly, "partly_off_dem": partly}
    return [
        warning(finding, file=table.file.name, zones=joined(names, MOST_LISTED))
        for finding, names in findings.items()
        if names
    ]
