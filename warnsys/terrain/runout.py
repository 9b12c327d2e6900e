"""Which ground can send debris to a place.

A failure reaches a place if, along some flow path between them, fall ≥ tan(travel angle) × length,
the length being measured on the map. That is, the energy line, which starts at the failure and
sinks at the travel angle, is not below the ground when it arrives.

The paths are not the water model's, which ends at streams and hollows and crosses a gully in no
distance. Each pixel passes debris to the one or two neighbours that bracket its steepest way down
(D-infinity, Tarboton 1997). A pit or a flat passes it on over its lowest way out, because a real
valley floor is full of small pits that stop nothing.
"""

import heapq
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from warnsys.arrays import Floats, Floats32, Ints
from warnsys.compiled import kernel
from warnsys.terrain.graph import Indices
from warnsys.terrain.grid import Grid

SLACK_M = 1e-3  # so that rounding cannot shut out a slope of exactly the travel angle
# Anticlockwise from the east, so that the even ways are the cardinal ones.
WAY_ROWS = (0, -1, -1, -1, 0, 1, 1, 1)
WAY_COLUMNS = (1, 1, 0, -1, -1, -1, 0, 1)
LEAST_SHARE = 0.01  # less than this is the rounding of heights, not a way down
UNSEEN, RIM = -1, 8


class Paths(NamedTuple):
    """The ways that debris takes over a DEM.

    Its rasters are flat, with a ring of NaN round them, so that no neighbour needs a bounds check.
    """

    heights_m: Floats32
    ways: NDArray[np.uint8]  # per pixel, one bit for each neighbour that it passes debris to
    gradient: Floats32  # per pixel, along its steepest way down; zero on the way out of a pit
    order: Indices  # the valid pixels, nearly each before all that pass debris to it
    offsets: Ints  # per way
    steps_m: Floats


def trace_paths(heights_m: NDArray[np.floating[Any]], grid: Grid) -> Paths:
    """Link each pixel of a DEM, whose nodata is NaN, to those that it passes debris to."""
    padded = np.pad(heights_m.astype(np.float32, copy=False), 1, constant_values=np.nan).ravel()
    rows, columns = np.array(WAY_ROWS), np.array(WAY_COLUMNS)
    paths = Paths(
        heights_m=padded,
        ways=np.zeros(padded.size, np.uint8),
        gradient=np.zeros(padded.size, np.float32),
        order=np.empty(np.count_nonzero(~np.isnan(padded)), np.int32),
        offsets=rows * (grid.columns + 2) + columns,
        steps_m=np.hypot(rows * grid.cell_y_m, columns * grid.cell_x_m),
    )
    _link_downhill(paths)
    way_out = np.full(padded.size, UNSEEN, np.int8)
    _flood(paths, way_out)
    pits = paths.order[paths.ways[paths.order] == 0]
    _link_pits(paths, way_out, pits[np.argsort(padded[pits], kind="stable")])
    return paths


class Runout:
    """Searches upslope from one place after another, each at the cost of what it finds."""

    def __init__(self, paths: Paths, grid: Grid, travel_angle_deg: float) -> None:
        self._paths = paths
        self._columns = grid.columns
        self._tangent = math.tan(math.radians(travel_angle_deg))
        self._highest_m = _highest_energy_m(paths, self._tangent)
        self._needed_m = np.full(paths.heights_m.size, np.inf)

    def sources_of(self, pixels: Ints) -> Ints:
        """Return these valid pixels, as flat indices, and all whose failure can reach one."""
        width = self._columns + 2
        padded = pixels + 2 * (pixels // self._columns) + width + 1
        found = _search(self._paths, self._tangent, self._highest_m, self._needed_m, padded)
        return found - 2 * (found // width - 1) - width - 1


@kernel
def _length_m(paths: Paths, pixel: int, way: int) -> float:
    """A step's progress along the steepest way down, so that a zigzag costs nothing."""
    step_m: float = paths.steps_m[way]
    if paths.gradient[pixel] == 0:
        return step_m
    fall_m = np.float64(paths.heights_m[pixel]) - paths.heights_m[pixel + paths.offsets[way]]
    return min(step_m, float(fall_m / paths.gradient[pixel]))


@kernel
def _highest_energy_m(paths: Paths, tangent: float) -> Floats:
    """The highest energy line over each pixel. A search need not go where it is too low."""
    highest_m = paths.heights_m.astype(np.float64)
    passed = np.zeros(highest_m.size, np.bool_)
    waiting = [0][:0]
    for start in paths.order[::-1]:
        waiting.append(start)
        while waiting:
            pixel = waiting.pop()
            passed[pixel] = True
            for way in range(8):
                if paths.ways[pixel] >> way & 1:
                    below = pixel + paths.offsets[way]
                    energy_m = highest_m[pixel] - tangent * _length_m(paths, pixel, way)
                    if energy_m > highest_m[below]:
                        highest_m[below] = energy_m
                        if passed[below]:
                            waiting.append(below)
    return highest_m


@kernel
def _search(paths: Paths, tangent: float, highest_m: Floats, needed_m: Floats, ends: Ints) -> Ints:
    """Dijkstra's search for the least height that an energy line needs over each pixel.

    It goes on through pixels that are too low themselves, as a gentle stream bed is, and leaves
    `needed_m` infinite, as it found it.
    """
    heap = [(np.float64(paths.heights_m[pixel]), pixel) for pixel in ends]
    for height_m, pixel in heap:
        needed_m[pixel] = height_m
    heapq.heapify(heap)
    seen = [0][:0]
    while heap:
        height_m, pixel = heapq.heappop(heap)
        if height_m > needed_m[pixel]:
            continue
        seen.append(pixel)
        for way in range(8):
            above = pixel - paths.offsets[way]
            if paths.ways[above] >> way & 1:
                energy_m = height_m + tangent * _length_m(paths, above, way)
                if energy_m < needed_m[above] and energy_m <= highest_m[above] + SLACK_M:
                    needed_m[above] = energy_m
                    heapq.heappush(heap, (energy_m, above))
    visited = np.array(seen)
    sources: Ints = visited[needed_m[visited] <= paths.heights_m[visited] + SLACK_M]
    needed_m[visited] = np.inf
    return sources


@kernel
def _link_downhill(paths: Paths) -> None:
    heights_m, offsets, steps_m = paths.heights_m, paths.offsets, paths.steps_m
    for pixel in range(heights_m.size):
        height_m = np.float64(heights_m[pixel])
        if np.isnan(height_m):
            continue
        steepest, ways = 0.0, 0
        for way in range(8):
            gradient = (height_m - heights_m[pixel + offsets[way]]) / steps_m[way]
            if gradient > steepest:
                steepest, ways = gradient, 1 << way
        for facet in range(8):
            straight, diagonal = (facet + 1) & 6, facet | 1
            beside_m = np.float64(heights_m[pixel + offsets[straight]])
            along_m, across_m = steps_m[straight], steps_m[(straight + 2) & 7]
            along = (height_m - beside_m) / along_m
            across = (beside_m - heights_m[pixel + offsets[diagonal]]) / across_m
            if along > 0 and across > 0:
                share = across * along_m / (along * across_m)
                gradient = np.sqrt(along * along + across * across)
                if LEAST_SHARE < share < 1 - LEAST_SHARE and gradient > steepest:
                    steepest, ways = gradient, 1 << straight | 1 << diagonal
        paths.ways[pixel], paths.gradient[pixel] = ways, steepest


@kernel
def _flood(paths: Paths, way_out: NDArray[np.int8]) -> None:
    """Visit the pixels from the rim inwards, lowest first, and note the way back from each.

    A key is a height's bits, made to sort as an integer, and then the pixel's place in `found`,
    so that a flat is crossed breadth first.
    """
    heights_m, offsets = paths.heights_m, paths.offsets
    bits = heights_m.view(np.int32)
    found = np.empty(paths.order.size, np.int32)
    heap = [0][:0]
    for pixel in range(heights_m.size):
        if not np.isnan(heights_m[pixel]):
            for offset in offsets:
                if np.isnan(heights_m[pixel + offset]):
                    way_out[pixel], found[len(heap)] = RIM, pixel
                    heap.append(_key(bits[pixel], len(heap)))
                    break
    n_found = len(heap)
    heapq.heapify(heap)
    for place in range(found.size):
        pixel = paths.order[place] = found[heapq.heappop(heap) & 0xFFFFFFFF]
        for way in range(8):
            other = pixel - offsets[way]
            if way_out[other] == UNSEEN and not np.isnan(heights_m[other]):
                way_out[other], found[n_found] = way, other
                heapq.heappush(heap, _key(bits[other], n_found))
                n_found += 1


@kernel
def _key(bits: int, place: int) -> int:
    return (bits ^ (bits >> 31 & 0x7FFFFFFF)) << 32 | place


@kernel
def _link_pits(paths: Paths, way_out: NDArray[np.int8], pits: Indices) -> None:
    """Link each pit to lower ground. The lowest come first, so a later one can join their way."""
    for pit in pits:
        pixel = np.int64(pit)
        while way_out[pixel] != RIM and paths.heights_m[pixel] >= paths.heights_m[pit]:
            way, way_out[pixel] = way_out[pixel], RIM
            paths.ways[pixel] |= 1 << way
            paths.gradient[pixel] = 0
            pixel += paths.offsets[way]
