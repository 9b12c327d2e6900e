"""Made-up hills and rain for the example site, for tests and for benchmarks.

Rivers wind from west to east across rising land. Streams cut into it by the stream-power law,
solved implicitly (Braun and Willett 2013), and creep rounds the ridges. The land is eroded first
on a coarse grid and then on finer ones, so that large valleys form in few steps.
"""

import heapq
import math

import numpy as np
from scipy import ndimage

from warnsys.arrays import Bools, Floats, Floats32, Ints
from warnsys.compiled import kernel

RIVER_SPACING_M = 1600.0
RIVER_GRADIENT = 0.02
MOUTH_HEIGHT_M = 80.0
FLOOR_WIDTH_M = 90.0
COARSEST_CELL_M = 80.0
STEEPEST = 0.82  # the gradient that a slope with no catchment tends to
CHANNEL_AREA_M2 = 3500.0  # the catchment at which a slope begins to flatten into a channel
CONCAVITY = 0.65
UPLIFT = 1.0  # in one step, as a share of the cell's size
CREEP_M = 6.0  # the reach of the smoothing in one step
WARP_CELLS, WARP_REACH_CELLS = 2.0, 9.0
FINEST_STEPS, MOST_STEPS = 10, 48  # each coarser grid takes twice the steps


def synthetic_hills(rows: int, columns: int, cell_m: float, seed: int) -> Floats32:
    """Make heights in metres, row 0 in the north. The same arguments give the same hills."""
    random = np.random.default_rng(seed)
    phases = random.uniform(0, 2 * math.pi, 3)
    size_m = rows * cell_m, columns * cell_m
    coarsest = max(0, math.floor(math.log2(min(COARSEST_CELL_M, min(size_m) / 8) / cell_m)))
    rock = 1 + 0.12 * np.tanh(random.standard_normal([math.ceil(m / 500) + 1 for m in size_m]))
    heights_m = None
    for level in range(coarsest, -1, -1):
        shape = math.ceil(rows / 2**level), math.ceil(columns / 2**level)
        step_m = cell_m * 2**level
        floor_m, beyond_m = _valley_floors(shape, size_m, phases)
        on_floor = beyond_m <= max(beyond_m.min(), step_m / 2)
        if heights_m is None:
            heights_m = floor_m + 0.01 * beyond_m + 10 * _noise(random, shape, 1)
        else:
            heights_m = _warped(_resized(heights_m, shape), random)
        hardness = _resized(rock, shape) + 0.1 * _noise(random, shape, 30 / step_m)
        hardness *= 0.35 + 0.65 * np.tanh(np.maximum(beyond_m, 0) / 70)
        for _ in range(min(MOST_STEPS, FINEST_STEPS * 2**level)):
            heights_m[on_floor] = floor_m[on_floor]
            drainage = _drain(heights_m, on_floor, random.random(shape))
            _incise(heights_m.reshape(-1), hardness.ravel(), step_m, *drainage)
            heights_m = ndimage.gaussian_filter(heights_m, min(1, CREEP_M / step_m), mode="nearest")
    return np.asarray(heights_m, np.float32)


def synthetic_rain(years: float, seed: int) -> Floats:
    """Return hourly rain in mm from 1 January, as in a humid climate with wet summers.

    Storms come at random, about 70 a year. Each has a length and a strength, and gusts within it.
    """
    random, hours = np.random.default_rng(seed), round(years * 8766)
    summer = (1 - np.cos(2 * np.pi * np.arange(hours) / 8766)) / 2
    rain_mm = np.zeros(hours)
    for start in np.flatnonzero(random.random(hours) < (0.5 + summer) * 70 / 8766):
        storm_mm = rain_mm[start : start + math.ceil(random.gamma(1.2, 9))]
        mean_mm = (0.6 + summer[start]) * random.lognormal(0.3, 0.7)
        storm_mm += mean_mm * random.gamma(1.0, 1.0, storm_mm.size)
    return np.asarray(np.minimum(rain_mm, 100).round(1))


def _valley_floors(
    shape: tuple[int, int], size_m: tuple[float, float], phases: Floats
) -> tuple[Floats, Floats]:
    """The height of the nearest river's floor, and how far beyond its edge each cell lies."""
    south_m = ((np.arange(shape[0]) + 0.5) * size_m[0] / shape[0])[:, None]
    east_m = (np.arange(shape[1]) + 0.5) * size_m[1] / shape[1]
    spacing_m = size_m[0] / max(1, round(size_m[0] / RIVER_SPACING_M))
    scale = min(1.0, spacing_m / RIVER_SPACING_M)
    river = south_m // spacing_m
    bends_m = 130 * np.sin(east_m / 370 + phases[0] + 2 * river)
    bends_m += 45 * np.sin(east_m / 150 + phases[1] + river)
    across_m = np.abs(south_m - (river + 0.5) * spacing_m - scale * bends_m)
    half_width_m = scale * FLOOR_WIDTH_M / 2 * (1 + 0.6 * np.sin(east_m / 210 + phases[2]))
    floor_m = MOUTH_HEIGHT_M + RIVER_GRADIENT * (size_m[1] - east_m) + 0.06 * across_m
    return floor_m, across_m - half_width_m


def _noise(random: np.random.Generator, shape: tuple[int, ...], reach_cells: float) -> Floats:
    """A smooth random field between -1 and 1."""
    knots = [math.ceil(side / max(1, reach_cells)) + 1 for side in shape]
    return np.tanh(_resized(random.standard_normal(knots), shape))


def _resized(values: Floats, shape: tuple[int, ...]) -> Floats:
    zoom = np.divide(shape, values.shape)
    return np.asarray(ndimage.zoom(values, zoom, order=2, mode="nearest", grid_mode=True))


def _warped(heights_m: Floats, random: np.random.Generator) -> Floats:
    """The land pushed sideways a little, to bend valleys that the coarser grid made straight."""
    shifts = [_noise(random, heights_m.shape, WARP_REACH_CELLS) for _ in range(2)]
    places = np.indices(heights_m.shape) + WARP_CELLS * np.array(shifts)
    return np.asarray(ndimage.map_coordinates(heights_m, places, order=1, mode="nearest"))


@kernel
def _drain(heights_m: Floats, fixed: Bools, chance: Floats) -> tuple[Ints, Ints, Floats]:
    """The cells from the rivers upwards, with each one's receiver and its distance in cells.

    A cell drains to the steepest of the neighbours listed before it, so a pit drains over its
    sill. Chance favours the diagonals or not, which hides the axes of the grid.
    """
    rows, columns = heights_m.shape
    order = np.empty(heights_m.size, np.int64)
    receivers, lengths = np.arange(heights_m.size), np.ones(heights_m.size)
    seen, listed = fixed.copy(), np.zeros_like(fixed)
    heap = [(heights_m.flat[cell], cell) for cell in np.flatnonzero(fixed)]
    heapq.heapify(heap)
    for place in range(order.size):
        height_m, cell = heapq.heappop(heap)
        row, column = divmod(cell, columns)
        steepest = np.inf if fixed[row, column] else -np.inf
        for y in range(max(0, row - 1), min(rows, row + 2)):
            for x in range(max(0, column - 1), min(columns, column + 2)):
                diagonal = y != row and x != column
                fall = (height_m - heights_m[y, x]) / (2 - chance[row, column] if diagonal else 1)
                if listed[y, x] and fall > steepest:
                    steepest, receivers[cell] = fall, y * columns + x
                    lengths[cell] = math.sqrt(2) if diagonal else 1
                elif not seen[y, x]:
                    seen[y, x] = True
                    heapq.heappush(heap, (heights_m[y, x], y * columns + x))
        order[place], listed[row, column] = cell, True
    return order, receivers, lengths


@kernel
def _incise(
    heights_m: Floats,
    hardness: Floats,
    cell_m: float,
    order: Ints,
    receivers: Ints,
    lengths: Floats,
) -> None:
    """One step of uplift and incision, in place."""
    area_m2 = np.full(heights_m.size, cell_m * cell_m)
    for cell in order[::-1]:
        area_m2[receivers[cell]] += area_m2[cell]
    uplift_m = UPLIFT * cell_m
    for cell in order:
        if receivers[cell] != cell:
            flattening = (1 + area_m2[cell] / CHANNEL_AREA_M2) ** -CONCAVITY
            power = UPLIFT / (STEEPEST * hardness[cell] * flattening * lengths[cell])
            below_m = heights_m[receivers[cell]]
            heights_m[cell] = (heights_m[cell] + uplift_m + power * below_m) / (1 + power)
