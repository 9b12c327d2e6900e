"""The blocks of cells on which rain is interpolated."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from warnsys.arrays import Floats
from warnsys.terrain.grid import Grid

# Small sites get a value for each cell. Large ones get blocks, none wider than a radar pixel.
ENOUGH_PATCHES = 16_384
WIDEST_PATCH_M = 250.0


@dataclass(frozen=True)
class Patches:
    of_cell: NDArray[np.int32]
    xy_m: Floats  # (patch, 2): the centre of its cells

    def __len__(self) -> int:
        return len(self.xy_m)

    def shares(self, cell_sets: Sequence[NDArray[Any] | slice]) -> csr_array:
        """A (set, patch) matrix that turns values on patches into each set's mean."""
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
