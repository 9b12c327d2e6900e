"""A plane of 30° that falls to the south, and zones on it."""

import math

import numpy as np
import shapely
from pyproj import CRS

from tests.terrain.vector_samples import PLANE, write_geojson
from warnsys.site.schema.alerts import ZonesTable
from warnsys.site.zones import load_zones
from warnsys.terrain.grid import Grid
from warnsys.terrain.network import build_terrain

GRID = Grid(40, 100, 20000, -189000, 10, 10, CRS(PLANE))
HEIGHTS_M = np.repeat(np.arange(400.0, 0, -10)[:, None], 100, axis=1) * math.tan(math.radians(30))


def placed(shape):
    """From metres east and south of the grid's north-west corner."""
    return shapely.transform(shape, lambda xy: xy * [1, -1] + [GRID.west_m, GRID.north_m])


def line(*points):
    return placed(shapely.LineString(points))


def point(east_m, south_m):
    return placed(shapely.Point(east_m, south_m))


def box(*bounds_m):
    return placed(shapely.box(*bounds_m))


def load(folder, *features, heights_m=HEIGHTS_M, **keys):
    """The zones of one table, its warnings, and the cells of each zone as a raster."""
    table = ZonesTable(id="z", file=write_geojson(folder / "z.geojson", *features), **keys)
    terrain = build_terrain(heights_m, GRID, 1e5)
    zones, warnings = load_zones([table], terrain, heights_m)
    cells = np.arange(terrain.n_cells)
    return zones, warnings, [terrain.to_grid(np.isin(cells, zone.cells)) == 1 for zone in zones]
