"""Unstable cells that touch, by a side or a corner."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from warnsys.arrays import Bools, Floats32
from warnsys.compiled import kernel
from warnsys.terrain.network import Terrain


@dataclass(frozen=True)
class Cluster:
    """The position is the centre of the cell with the lowest safety factor."""

    x_m: float
    y_m: float
    area_m2: float
    fs_min: float


def drop_small_clusters(terrain: Terrain, unstable: Bools, least_cells: int) -> None:
    """Clear the flags of cells whose cluster has fewer cells than this."""
    cells = np.flatnonzero(unstable)
    label, sizes = _label(terrain.pixels[cells], terrain.grid.columns)
    unstable[cells] = sizes[label] >= least_cells


def worst_clusters(
    terrain: Terrain, fs: Floats32, within: NDArray[np.int32] | slice, least_cells: int, limit: int
) -> list[Cluster]:
    """The clusters that reach into these cells, lowest safety factor first.

    The area is the whole cluster's. The position and safety factor are of its part `within`.
    """
    grid, cells = terrain.grid, np.flatnonzero(fs < 1)
    pixels = terrain.pixels[cells]
    label, sizes = _label(pixels, grid.columns)
    inside = np.zeros(fs.size, np.bool_)
    inside[within] = True
    ranked = np.flatnonzero(inside[cells] & (sizes[label] >= least_cells))
    ranked = ranked[np.lexsort((pixels[ranked], -sizes[label[ranked]], fs[cells[ranked]]))]
    firsts = np.sort(np.unique(label[ranked], return_index=True)[1])
    return [
        Cluster(
            x_m=float(grid.x_m[pixels[worst] % grid.columns]),
            y_m=float(grid.y_m[pixels[worst] // grid.columns]),
            area_m2=float(sizes[label[worst]] * grid.cell_area_m2),
            fs_min=float(fs[cells[worst]]),
        )
        for worst in ranked[firsts[:limit]]
    ]


def _label(pixels: NDArray[np.int32], columns: int) -> tuple[NDArray[np.int32], NDArray[np.intp]]:
    """The cluster of each pixel, and each cluster's size, at a cost that ignores stable ground."""
    # With a spare column, the end of one row does not touch the start of the next.
    places = (pixels + pixels // columns).astype(np.int64)
    # The order rides in the low bits, as a plain sort is several times faster than argsort.
    keys = np.sort(places << 32 | np.arange(places.size))
    label = np.empty(places.size, np.int32)
    label[keys & 0xFFFFFFFF] = _join(keys >> 32, columns + 1)
    return label, np.bincount(label)


@kernel
def _join(places: NDArray[np.int64], stride: int) -> NDArray[np.int32]:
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
def _root(parent: NDArray[np.int32], node: int) -> int:
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node
