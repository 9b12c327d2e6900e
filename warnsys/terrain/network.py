"""A DEM made into cells and the network that drains them, and its gullies as map features."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, TypedDict, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pyproj import Transformer

from warnsys.arrays import Bools, Floats, Floats32
from warnsys.errors import InputError
from warnsys.terrain.gradients import build_gradients, build_surface
from warnsys.terrain.graph import Graph, Indices, accumulate, topological_order
from warnsys.terrain.grid import Grid
from warnsys.terrain.gullies import Gullies, Kind, find_drainage
from warnsys.terrain.routing import Routing, build_routing, count_strips, to_graph, upslope_routing

MOST_PIXELS = 500_000_000  # so that nodes and links can be counted in 32 bits
_GULLIES_AT_ONCE = 4096  # keeps the temporary arrays small
_KIND_NAMES = {kind.value: kind.name.lower() for kind in Kind}

Scalar = TypeVar("Scalar", bound=np.generic)


@dataclass(frozen=True, eq=False)
class Terrain:
    """The valid pixels of a DEM as cells. Per-cell arrays list each cell after all above it."""

    grid: Grid
    pixels: Indices  # the flat raster index of each cell
    slope_deg: Floats32
    outflow_width_m: Floats32  # |Ix|·Ly + |Iy|·Lx, zero on a flat cell
    gullies: Gullies
    routing: Routing

    @property
    def n_cells(self) -> int:
        """The number of valid pixels, and so the length of every per-cell array."""
        return self.pixels.size

    @property
    def n_gullies(self) -> int:
        """The number of gullies of every kind, with streams, hollows and those on the rim."""
        return self.gullies.kind.size

    def to_grid(self, values: ArrayLike) -> Floats32:
        """Lay per-cell values out as a raster, with NaN where there is no cell."""
        raster = np.full(self.grid.rows * self.grid.columns, np.nan, np.float32)
        raster[self.pixels] = values
        return raster.reshape(self.grid.shape)

    def from_grid(self, raster: NDArray[Scalar]) -> NDArray[Scalar]:
        """Pick each cell's value from a raster on this grid."""
        if raster.shape != self.grid.shape:
            raise ValueError(f"a raster of shape {raster.shape} on a grid of {self.grid.shape}")
        return raster.ravel()[self.pixels]

    def downstream(self) -> Graph:
        """Build a sparse matrix of the share of its outflow that each row gives each column.

        The nodes are the cells and then the gullies. What a row lacks of 1 leaves the model.
        """
        return to_graph(self.routing)

    def contributing_area_m2(self) -> Floats:
        """Sum the area that drains through each cell, its own included. Streams pass none on."""
        graph = self.downstream()
        area_m2 = np.zeros(graph.shape[0])
        area_m2[: self.n_cells] = self.grid.cell_area_m2
        accumulate(graph, topological_order(graph, self.n_cells), area_m2)
        return area_m2[: self.n_cells]

    def above(self, wanted: Indices) -> tuple["Terrain", Indices]:
        """Cut out these cells and all upslope of them, and return their numbers here too.

        The part's `gullies` stays whole.
        """
        routing, cells = upslope_routing(self.routing, wanted)
        part = replace(
            self,
            pixels=self.pixels[cells],
            slope_deg=self.slope_deg[cells],
            outflow_width_m=self.outflow_width_m[cells],
            routing=routing,
        )
        return part, cells

    def upslope_of(self, cells: Bools) -> Bools:
        """Widen a per-cell mask by every cell whose water can reach it."""
        marked = np.zeros(self.n_cells, np.bool_)
        marked[upslope_routing(self.routing, np.flatnonzero(cells).astype(np.int32))[1]] = True
        return marked


class GullyFeature(TypedDict):
    """One gully as a GeoJSON feature."""

    type: str
    geometry: dict[str, object]
    properties: dict[str, str | float]


def build_terrain(
    heights_m: NDArray[np.floating[Any]],
    grid: Grid,
    stream_area_m2: float,
    *,
    strips: int | None = None,
) -> Terrain:
    """Find the cells, gullies and drainage of a DEM whose nodata is NaN.

    A gully that drains more than `stream_area_m2` is a stream. `strips` is the most threads that
    can share a step; by default it grows with the DEM.
    """
    if heights_m.shape != grid.shape:
        raise ValueError(f"heights of shape {heights_m.shape} on a grid of {grid.shape}")
    if heights_m.size > MOST_PIXELS:
        cause = f"the DEM has {heights_m.size:,} pixels, and one site can have {MOST_PIXELS:,}"
        raise InputError(None, cause, "Divide it into several sites")
    surface = build_surface(heights_m)
    if not surface.valid.any():
        raise InputError(None, "the DEM holds only nodata", "Check its extent and nodata value")
    gradients = build_gradients(surface, grid)
    surface = surface.with_signs_only()
    drainage = find_drainage(surface, gradients.share_x, grid.cell_area_m2, stream_area_m2)
    pixels = np.flatnonzero(surface.valid).astype(np.int32)
    del surface
    strips = strips or count_strips(pixels.size, grid.rows)
    routing, cells, gullies = build_routing(drainage, gradients, strips)
    unordered = drainage.gullies
    del drainage
    return Terrain(
        grid=grid,
        pixels=pixels[cells],
        slope_deg=gradients.slope_deg[cells],
        outflow_width_m=gradients.outflow_width_m[cells],
        gullies=unordered.renumbered(gullies),
        routing=routing,
    )


def gully_features(
    terrain: Terrain, to_lon_lat: Transformer | None = None
) -> Iterator[GullyFeature]:
    """Yield a GeoJSON MultiLineString for each gully, by default in the grid's own coordinates.

    `kind` says where its water goes: back into the slope (`gully`), off the map (`edge`), into a
    `stream`, or nowhere (`hollow`). `lowest_*` is the corner at which the water gathers.
    """
    gullies = terrain.gullies
    by_gully = np.argsort(gullies.edge_gully, kind="stable")
    bounds = np.searchsorted(gullies.edge_gully[by_gully], np.arange(terrain.n_gullies + 1))
    for first in range(0, terrain.n_gullies, _GULLIES_AT_ONCE):
        own = bounds[first : first + _GULLIES_AT_ONCE + 1]
        points = _corner_points_m(gullies.edge_corners[by_gully[own[0] : own[-1]]], terrain.grid)
        if to_lon_lat:
            points[..., 0], points[..., 1] = to_lon_lat.transform(points[..., 0], points[..., 1])
            points.round(7, out=points)
        lowest_m = _corner_points_m(gullies.lowest_corner[first:][: own.size - 1], terrain.grid)
        for index, (lines, (x_m, y_m)) in enumerate(
            zip(np.split(points, own[1:-1] - own[0]), lowest_m.tolist(), strict=True), first
        ):
            yield {
                "type": "Feature",
                "geometry": {"type": "MultiLineString", "coordinates": lines.tolist()},
                "properties": {
                    "kind": _KIND_NAMES[gullies.kind[index]],
                    "contributing_area_m2": round(float(gullies.area_m2[index]), 1),
                    "lowest_x_m": x_m,
                    "lowest_y_m": y_m,
                    "lowest_height_m": round(float(gullies.lowest_m[index]), 2),
                },
            }


def _corner_points_m(corners: NDArray[np.intp], grid: Grid) -> Floats:
    row, column = np.divmod(corners, grid.columns + 1)
    x_m, y_m = grid.west_m + column * grid.cell_x_m, grid.north_m - row * grid.cell_y_m
    return np.stack([x_m, y_m], axis=-1, dtype=np.float64)
