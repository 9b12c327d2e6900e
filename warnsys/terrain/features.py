"""The gullies of a terrain as map features."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyproj import Transformer

from warnsys.terrain.grid import Grid
from warnsys.terrain.gullies import Kind
from warnsys.terrain.network import Terrain


def gully_features(
    terrain: Terrain, to_lon_lat: Transformer | None = None
) -> Iterator[dict[str, Any]]:
    """One GeoJSON MultiLineString for each gully, by default in the grid's own coordinates.

    `kind` says where its water goes: back into the slope (`gully`), off the map (`edge`), into a
    `stream`, or nowhere (`hollow`). `lowest_*` is the corner at which the water gathers.
    """
    gullies = terrain.gullies
    by_gully = np.argsort(gullies.edge_gully, kind="stable")
    bounds = np.searchsorted(gullies.edge_gully[by_gully], np.arange(terrain.n_gullies + 1))
    points = _corner_points_m(gullies.edge_corners[by_gully], terrain.grid)
    if to_lon_lat:
        points[..., 0], points[..., 1] = to_lon_lat.transform(points[..., 0], points[..., 1])
        points.round(7, out=points)
    kinds = {kind.value: kind.name.lower() for kind in Kind}
    lowest_points_m = _corner_points_m(gullies.lowest_corner, terrain.grid)
    for index in range(terrain.n_gullies):
        lines = points[bounds[index] : bounds[index + 1]].tolist()
        yield {
            "type": "Feature",
            "geometry": {"type": "MultiLineString", "coordinates": lines},
            "properties": {
                "kind": kinds[gullies.kind[index]],
                "contributing_area_m2": round(float(gullies.area_m2[index]), 1),
                "lowest_x_m": float(lowest_points_m[index, 0]),
                "lowest_y_m": float(lowest_points_m[index, 1]),
                "lowest_height_m": round(float(gullies.lowest_m[index]), 2),
            },
        }


def _corner_points_m(corners: NDArray[np.intp], grid: Grid) -> NDArray[np.float64]:
    row, column = np.divmod(corners, grid.columns + 1)
    x_m, y_m = grid.west_m + column * grid.cell_x_m, grid.north_m - row * grid.cell_y_m
    return np.stack([x_m, y_m], axis=-1, dtype=np.float64)
