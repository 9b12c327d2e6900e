"""Rain between the gauges, on patches of cells: by inverse distance, or from scaled radar."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from warnsys.arrays import Bools, Floats
from warnsys.terrain.grid import Grid
from warnsys.times import HOUR_S

NEAREST_GAUGES = 8

# Small sites get a value for each cell. Large ones get blocks, none wider than a radar pixel.
ENOUGH_PATCHES = 16_384
WIDEST_PATCH_M = 250.0
RATIO_HALF_LIFE_S = HOUR_S
# Added to both sums, so that a few drops cannot swing the ratio.
STEADYING_MM = 1.0
MOST_RATIO = 3.0


@dataclass(frozen=True)
class Weights:
    """What each gauge counts for at each point."""

    matrix: csr_array  # (point, gauge); a row sums to 1, or to 0 where blind
    blind: Bools  # no usable gauge is within reach of the point


class Interpolator:
    """Weights 1/d² of the nearest usable gauges within reach of each point."""

    def __init__(self, gauges_xy_m: Floats, points_xy_m: Floats, reach_m: float) -> None:
        self._gauges_xy_m = gauges_xy_m
        self._points_xy_m = points_xy_m
        # However far off it is, a point's nearest gauge serves it.
        nearest_m, _ = KDTree(gauges_xy_m).query(points_xy_m)
        self._reach_m = np.maximum(reach_m, nearest_m * 1.001)[:, np.newaxis]
        self._cached = lru_cache(maxsize=8)(self._compute)

    def weights(self, usable: Bools) -> Weights:
        """Return the weights that use only these gauges. The last few are cached."""
        return self._cached(usable.tobytes())

    def _compute(self, usable_bytes: bytes) -> Weights:
        usable = np.flatnonzero(np.frombuffer(usable_bytes, dtype=np.bool_))
        shape = (len(self._points_xy_m), len(self._gauges_xy_m))
        if usable.size == 0:
            return Weights(csr_array(shape), np.ones(shape[0], dtype=np.bool_))
        ranks = list(range(1, min(NEAREST_GAUGES, usable.size) + 1))
        distance_m, found = KDTree(self._gauges_xy_m[usable]).query(self._points_xy_m, ranks)
        weight = (distance_m <= self._reach_m) / np.maximum(distance_m, 1e-3) ** 2
        total = weight.sum(axis=1, keepdims=True)
        np.divide(weight, total, out=weight, where=total > 0)
        starts = np.arange(shape[0] + 1) * len(ranks)
        matrix = csr_array((weight.ravel(), usable[found].ravel(), starts), shape=shape)
        return Weights(matrix, total[:, 0] == 0)


@dataclass(frozen=True)
class Patches:
    """The blocks of cells that each get one value of rain."""

    of_cell: NDArray[np.int32]
    xy_m: Floats  # (patch, 2): the centre of its cells

    def __len__(self) -> int:
        return len(self.xy_m)

    def shares(self, cell_sets: Sequence[NDArray[Any] | slice]) -> csr_array:
        """Build a (set, patch) matrix that turns values on patches into each set's mean."""
        rows = []
        for cells in cell_sets:
            counts = np.bincount(self.of_cell[cells], minlength=len(self))
            used = np.flatnonzero(counts)
            rows.append((used, counts[used] / counts.sum()))
        starts = np.cumsum([0, *(len(used) for used, _ in rows)])
        columns, values = (np.concatenate(parts) for parts in zip(*rows, strict=True))
        return csr_array((values, columns, starts), shape=(len(rows), len(self)))


def make_patches(grid: Grid, pixels: NDArray[Any]) -> Patches:
    """Group the cells at the flat raster indices `pixels` into square blocks."""
    widest = max(1, int(WIDEST_PATCH_M // max(grid.cell_x_m, grid.cell_y_m)))
    side = min(math.ceil(math.sqrt(pixels.size / ENOUGH_PATCHES)), widest)
    row, column = np.divmod(pixels, grid.columns)
    block = (row // side) * math.ceil(grid.columns / side) + column // side
    counts = np.bincount(block)
    used = counts > 0
    x_m = grid.west_m + (np.bincount(block, column)[used] / counts[used] + 0.5) * grid.cell_x_m
    y_m = grid.north_m - (np.bincount(block, row)[used] / counts[used] + 0.5) * grid.cell_y_m
    number = (np.cumsum(used) - 1).astype(np.int32)
    return Patches(number[block], np.column_stack([x_m, y_m]))


def scale_to_gauges(
    radar_mm: Floats,
    gauge_mm: Floats,
    reporting: Bools,
    recent_mm: Floats,
    to_patches: Interpolator,
    step_s: float,
) -> Floats:
    """Scale the radar to the gauges. Return the rain by patch, NaN where the radar has none.

    Radar knows where rain falls, and gauges know how much. The radar is multiplied by the ratio of
    what the gauges caught to what it saw over them lately. What then still differs at each gauge is
    spread by inverse distance and added, so that the result agrees with every gauge.

    `radar_mm` is by patch and then by gauge. `recent_mm` holds, by gauge, the fading sums of what
    it caught and of what the radar saw over it, and is updated.
    """
    on_patches_mm, over_gauges_mm = np.split(radar_mm, [radar_mm.size - gauge_mm.size])
    paired = reporting & np.isfinite(over_gauges_mm)
    recent_mm *= 0.5 ** (step_s / RATIO_HALF_LIFE_S)
    recent_mm[:, paired] += [gauge_mm[paired], over_gauges_mm[paired]]
    caught_mm, seen_mm = recent_mm + STEADYING_MM
    ratio = np.clip(caught_mm / seen_mm, 1 / MOST_RATIO, MOST_RATIO)
    informed = paired | (recent_mm.max(axis=0) > STEADYING_MM)
    scaled_mm = on_patches_mm * (1 + to_patches.weights(informed).matrix @ (ratio - 1))
    left_mm = np.where(paired, gauge_mm - ratio * over_gauges_mm, 0)
    return np.asarray(np.maximum(scaled_mm + to_patches.weights(paired).matrix @ left_mm, 0))
