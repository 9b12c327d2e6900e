"""Clusters: unstable cells that touch, by a side or a corner."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from warnsys.arrays import Bools, Floats32, Ints
from warnsys.compiled import kernel
from warnsys.model.slope import SlopeModel, WaterState
from warnsys.terrain.graph import Indices
from warnsys.terrain.network import Terrain

FIRST_MARGIN = 8  # pixels round a zone
LARGEST_WINDOW_SHARE = 0.1  # of the site. Past it, picking cells out is slower than taking all


@dataclass(frozen=True)
class Cluster:
    """Unstable ground, placed at the centre of its cell with the lowest safety factor."""

    x_m: float
    y_m: float
    area_m2: float
    fs_min: float


def drop_small_clusters(terrain: Terrain, unstable: Bools, least_cells: int) -> None:
    """Clear the flags of cells whose cluster has fewer cells than this."""
    cells = np.flatnonzero(unstable)
    label, sizes = _label(terrain.pixels[cells], terrain.grid.columns)
    unstable[cells] = sizes[label] >= least_cells


class ClusterFinder:
    """Finds the clusters of a zone.

    It looks only at the ground round the zone, as a storm can raise a thousand zones at once.
    """

    def __init__(self, model: SlopeModel, least_cells: int) -> None:
        self._model, self._terrain, self._least_cells = model, model.terrain, least_cells

    def worst(self, state: WaterState, within: Indices | slice, limit: int) -> list[Cluster]:
        """Find the clusters that reach into these sorted cells, lowest safety factor first."""
        grid, own_pixels = self._terrain.grid, self._terrain.pixels[within]
        if not own_pixels.size:
            return []
        margin = FIRST_MARGIN
        while True:
            cells, fs, on_border = self._unstable_near(state, own_pixels, margin)
            pixels = self._terrain.pixels[cells]
            label, sizes = _label(pixels, grid.columns)
            inside = _among(cells, within, self._terrain.n_cells)
            if not np.isin(label[on_border], label[inside]).any():
                break
            margin *= 4  # one of the zone's clusters may go on beyond the window
        ranked = np.flatnonzero(inside & (sizes[label] >= self._least_cells))
        ranked = ranked[np.lexsort((pixels[ranked], -sizes[label[ranked]], fs[ranked]))]
        firsts = np.sort(np.unique(label[ranked], return_index=True)[1])
        return [
            Cluster(
                x_m=float(grid.x_m[pixels[weakest] % grid.columns]),
                y_m=float(grid.y_m[pixels[weakest] // grid.columns]),
                area_m2=float(sizes[label[weakest]] * grid.cell_area_m2),
                fs_min=float(fs[weakest]),
            )
            for weakest in ranked[firsts[:limit]]
        ]

    def _unstable_near(
        self, state: WaterState, own_pixels: Indices, margin: int
    ) -> tuple[NDArray[np.intp], Floats32, Bools]:
        """The unstable cells of a window, their safety factors, and which lie on its border."""
        grid = self._terrain.grid
        most_pixels = LARGEST_WINDOW_SHARE * grid.rows * grid.columns
        if own_pixels.size < most_pixels:
            rows, columns = np.divmod(own_pixels, grid.columns)
            top, bottom = int(rows.min()) - margin, int(rows.max()) + margin
            left, right = int(columns.min()) - margin, int(columns.max()) + margin
            if (bottom - top) * (right - left) < most_pixels:
                window = self._cell_at[max(top, 0) : bottom + 1, max(left, 0) : right + 1]
                cells = window[window >= 0].astype(np.intp)
                fs = self._model.safety_factors(state, cells)
                cells, fs = cells[fs < 1], fs[fs < 1]
                rows, columns = np.divmod(self._terrain.pixels[cells], grid.columns)
                on_border = (rows == top) | (rows == bottom) | (columns == left)
                return cells, fs, on_border | (columns == right)
        fs = self._model.evaluate(state).fs
        cells = np.flatnonzero(fs < 1)
        return cells, fs[cells], np.zeros(cells.size, np.bool_)

    @cached_property
    def _cell_at(self) -> Indices:
        """A raster of cell numbers, negative where there is none."""
        raster = np.full(self._terrain.grid.shape, -1, np.int32)
        raster.ravel()[self._terrain.pixels] = np.arange(self._terrain.n_cells, dtype=np.int32)
        return raster


def _among(cells: NDArray[np.intp], within: Indices | slice, n_cells: int) -> Bools:
    if isinstance(within, slice):
        start, stop, step = within.indices(n_cells)
        return np.asarray((cells >= start) & (cells < stop) & ((cells - start) % step == 0))
    places = np.searchsorted(within, cells.astype(within.dtype))
    return np.asarray(within.take(places, mode="clip") == cells)


def _label(pixels: Indices, columns: int) -> tuple[Indices, NDArray[np.intp]]:
    """The cluster of each pixel, and each cluster's size, at a cost that ignores stable ground."""
    # With a spare column, the end of one row does not touch the start of the next.
    places = (pixels + pixels // columns).astype(np.int64)
    # The order rides in the low bits, as a plain sort is several times faster than argsort.
    keys = np.sort(places << 32 | np.arange(places.size))
    label = np.empty(places.size, np.int32)
    label[keys & 0xFFFFFFFF] = _join(keys >> 32, columns + 1)
    return label, np.bincount(label)


@kernel
def _join(places: Ints, stride: int) -> Indices:
    """Union-find over sorted places. Each gets the index of the first in its cluster."""
    parent = np.arange(places.size).astype(np.int32)
    above = 0
    for i in range(places.size):
        if i > 0 and places[i - 1] == places[i] - 1:
            parent[i] = parent[i - 1]
        while places[above] < places[i] - stride - 1:
            above += 1
        other = above
        while places[other] <= places[i] - stride + 1:
            first, second = _root(parent, i), _root(parent, other)
            parent[max(first, second)] = min(first, second)
            other += 1
    for i in range(places.size):
        parent[i] = parent[parent[i]]
    return parent


@kernel
def _root(parent: Indices, node: int) -> int:
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node
