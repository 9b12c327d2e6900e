"""Which ground can send debris to a place.

A failure reaches a place if, along some flow path between them, fall ≥ tan(travel angle) × length,
the length being measured on the map. That is, the energy line, which starts at the failure and
sinks at the travel angle, is not below the ground when it arrives.
"""

import heapq
import math

import numpy as np

from warnsys.arrays import Floats, Ints
from warnsys.compiled import kernel
from warnsys.terrain.debris_paths import Paths
from warnsys.terrain.grid import Grid

SLACK_M = 1e-3  # so that rounding cannot shut out a slope of exactly the travel angle


class Runout:
    """Searches upslope from one place after another, each at the cost of what it finds."""

    def __init__(self, paths: Paths, grid: Grid, travel_angle_deg: float) -> None:
        self._paths = paths
        self._columns = grid.columns
        self._tangent = math.tan(math.radians(travel_angle_deg))
        self._highest_m = _highest_energy_m(paths, self._tangent)
        self._needed_m = np.full(paths.heights_m.size, np.inf)

    def sources_of(self, pixels: Ints) -> Ints:
        """These valid pixels, as flat raster indices, and all whose failure can reach one."""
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
