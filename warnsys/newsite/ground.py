"""The area that a new site protects, and a DEM that reaches the ridges above it."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from pyproj import CRS, Transformer
from scipy.ndimage import binary_erosion

from warnsys.arrays import Bools, Floats32
from warnsys.errors import InputError
from warnsys.site.schema.alerts import ZonesTable
from warnsys.site.schema.ground import TerrainTable
from warnsys.sources.client import Client
from warnsys.sources.elevation import GSI, HeightSource, sources_at
from warnsys.tables.cells import quoted
from warnsys.terrain.grid import Grid
from warnsys.terrain.network import build_terrain
from warnsys.terrain.runout import Runout, trace_paths
from warnsys.terrain.vector_layer import WGS84
from warnsys.terrain.vectors import pixels_under, read_features

MOST_CELLS = 4_000_000
MOST_PIXELS = 25_000_000  # of the box around a long line
MARGINS_CELLS = (50, 100, 200)
_RIM_CELLS = 2
_LEAST_COVER = 0.98  # of the land that the next source knows


@dataclass(frozen=True)
class Area:
    """A shape in metres of its UTM zone, and its middle in degrees."""

    lon: float
    lat: float
    crs: CRS
    shape: Any
    origin: str | Path  # the option or the file that gave it


@dataclass(frozen=True, eq=False)
class Dem:
    """Heights on a grid, with NaN for the sea and for ground far from the area."""

    source: HeightSource
    grid: Grid
    heights_m: Floats32
    fetched: Bools
    inside: Bools  # the area's own pixels

    @property
    def land_m2(self) -> float:
        """How much of the area has a height."""
        return float(np.isfinite(self.heights_m[self.inside]).sum()) * self.grid.cell_area_m2


def area_around(position: str, radius_km: float) -> Area:
    """Make a circle around "LAT,LON"."""
    try:
        lat, lon = map(float, re.split(r"\s*[,，]\s*|\s+", position.strip().replace("−", "-")))
    except ValueError:
        remedy = "Write latitude and longitude in degrees, as 33.39,130.72"
        raise InputError("--at", f"{quoted(position)} is no position", remedy) from None
    if not 0.1 <= radius_km <= 1000:
        raise InputError("--radius-km", f"{radius_km:g} is out of range", "Give 0.1 or more, in km")
    crs = _utm("--at", lon, lat)
    middle = shapely.Point(Transformer.from_crs(WGS84, crs, always_xy=True).transform(lon, lat))
    return Area(lon, lat, crs, middle.buffer(1000 * radius_km), "--radius-km")


def area_of(file: Path) -> Area:
    """Take the area from a file of lines, districts or points."""
    if not (features := read_features(file, WGS84)):
        raise InputError(file, "it holds no point, line or polygon", "Draw the zones in it")
    west, south, east, north = shapely.total_bounds([one.geometry for one in features]).tolist()
    if max(-west, east) > 180 or max(-south, north) > 90:
        cause = "its coordinates are no degrees, and it names no system for them"
        raise InputError(file, cause, "Save it with its CRS, or as longitude and latitude")
    if east - west > 180:  # across the antimeridian
        lons = shapely.get_coordinates([one.geometry for one in features])[:, 0] % 360
        west, east = float(lons.min()), float(lons.max())
    if max(east - west, north - south) > 3:
        raise InputError(file, "the area is too large for one site", "Split it into several")
    lon, lat = ((west + east) / 2 + 180) % 360 - 180, (south + north) / 2
    crs = _utm(file, lon, lat)
    shapes = [one.geometry for one in read_features(file, crs)]
    return Area(lon, lat, crs, shapely.union_all(shapely.buffer(shapes, 30, quad_segs=2)), file)


def fetch_dem(client: Client, area: Area) -> tuple[Dem, bool]:
    """Fetch the best DEM, and widen it until it holds every slope above the area.

    Also tells whether it does, since the margin has a limit.
    """
    dem = _best(client, area)
    for margin in MARGINS_CELLS[1:]:
        if _reaches_ridges(dem):
            return dem, True
        if not (wider := _sample(client, area, dem.source, margin)):
            return dem, False
        dem = wider
    return dem, _reaches_ridges(dem)


def _utm(origin: str | Path, lon: float, lat: float) -> CRS:
    if not (-80 <= lat <= 84 and -180 <= lon <= 180):
        cause = f"latitude {lat:g} and longitude {lon:g} are off the map"
        raise InputError(origin, cause, "Give the latitude first, from -80 to 84")
    return CRS.from_epsg((32601 if lat >= 0 else 32701) + int((lon + 180) // 6) % 60)


def _best(client: Client, area: Area) -> Dem:
    """Sources are never mixed, since the step from bare earth to tree tops would be a cliff."""
    best = None
    for source in sources_at(area.lon, area.lat):
        if not (dem := _sample(client, area, source, MARGINS_CELLS[0])):
            most_km2 = MOST_CELLS * source.cell_m**2 / 1e6
            cause = (
                f"the area is too large: with its margin, a site of {source.cell_m:g} m cells"
                f" can cover {most_km2:,.0f} km², in a box of {MOST_PIXELS / MOST_CELLS:.0f}"
                " times that"
            )
            raise InputError(area.origin, cause, "Make it smaller, or split it into several sites")
        if _LEAST_COVER * dem.land_m2 > (best.land_m2 if best else 0):
            best = dem
        # What GSI lacks is sea, as Japan has no land border. What 3DEP lacks may be abroad.
        if best and (source is GSI or np.isfinite(dem.heights_m[dem.inside]).all()):
            break
    if not best:
        cause = f"no source has ground at latitude {area.lat:g}, longitude {area.lon:g}"
        remedy = "Check their order and signs, and any mirror; or give `init` a DEM of your own"
        raise InputError(None, cause, remedy)
    return best


def _sample(client: Client, area: Area, source: HeightSource, margin_cells: int) -> Dem | None:
    """Returns None for too many cells."""
    cell_m = source.cell_m
    cover = area.shape.simplify(cell_m).buffer(margin_cells * cell_m)
    if cover.envelope.area < min(1.5 * cover.area, MOST_CELLS * cell_m**2):
        cover = cover.envelope
    if cover.area > MOST_CELLS * cell_m**2 or cover.envelope.area > MOST_PIXELS * cell_m**2:
        return None
    west, south, east, north = (math.floor(edge / cell_m + 0.5) for edge in cover.bounds)
    grid = Grid(north - south, east - west, west * cell_m, north * cell_m, cell_m, cell_m, area.crs)
    fetched, inside = np.zeros((2, *grid.shape), np.bool_)
    fetched.flat[pixels_under(cover, grid)] = inside.flat[pixels_under(area.shape, grid)] = True
    rows, columns = np.nonzero(fetched)
    to_degrees = Transformer.from_crs(area.crs, WGS84, always_xy=True)
    heights_m = np.full(grid.shape, np.nan, np.float32)
    lon, lat = to_degrees.transform(grid.x_m[columns], grid.y_m[rows])
    heights_m[fetched] = source.heights_m(client, lon, lat)
    return Dem(source, grid, heights_m, fetched, inside)


def _reaches_ridges(dem: Dem) -> bool:
    """Whether the slopes whose debris can reach the area, and all that drains to them, are whole.

    Streams do not count: the model's water leaves by them.
    """
    stream_area_m2 = TerrainTable.model_fields["stream_area_m2"].default
    angle_deg = ZonesTable.model_fields["travel_angle_deg"].default
    terrain = build_terrain(dem.heights_m, dem.grid, stream_area_m2)
    runout = Runout(trace_paths(dem.heights_m, dem.grid), dem.grid, angle_deg)
    harmful = dem.inside.copy()
    harmful.flat[runout.sources_of(np.flatnonzero(dem.inside & np.isfinite(dem.heights_m)))] = True
    _, above = terrain.above(np.flatnonzero(terrain.from_grid(harmful)).astype(np.int32))
    core = binary_erosion(dem.fetched, iterations=_RIM_CELLS)
    return bool(terrain.from_grid(core)[above].all())
