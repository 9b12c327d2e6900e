"""Per-cell arrays, taken in chunks that stay in the processor's nearest caches.

A value that is the same in every cell is stored once, as a single chunk. It then costs no memory
or bandwidth, and one compiled kernel serves every mix of numbers and rasters.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from warnsys.compiled import kernel, summing_kernel

CHUNK = 4096

Floats: TypeAlias = NDArray[np.float32]
Doubles: TypeAlias = NDArray[np.float64]


def column(value: ArrayLike, n_cells: int) -> Floats:
    """A number or a per-cell array in the form that `window` reads."""
    if np.ndim(value) == 0:
        return np.full(min(CHUNK, n_cells), value, np.float32)
    return np.require(value, np.float32, ["C", "W", "E"])


def per_cell(values: Floats, n_cells: int) -> Floats:
    """A `column` as a read-only array with a value for each cell."""
    return np.broadcast_to(values if values.size == n_cells else values[0], n_cells)


def column_at(values: Floats, cells: NDArray[np.int32], n_cells: int) -> Floats:
    """A `column` for some of the cells."""
    return column(values[cells] if values.size == n_cells else values[0], cells.size)


@kernel
def window(values: Floats, start: int, stop: int, n_cells: int) -> Floats:
    """The part of a `column` for at most one chunk of cells."""
    first = start if values.size == n_cells else 0
    return values[first : first + stop - start]


@summing_kernel
def total(values: Floats, counted: NDArray[np.bool_]) -> float:
    """The sum of those `counted`, or of all if that is empty, taken in float64."""
    result = 0.0
    if counted.size:
        for i in range(values.size):
            result += values[i] * np.float32(counted[i])
        return result
    for i in range(values.size):
        result += values[i]
    return result


@kernel
def any_positive(values: Floats) -> bool:
    for start in range(0, values.size, CHUNK):
        chunk, found = values[start : start + CHUNK], False
        for i in range(chunk.size):
            found |= chunk[i] > np.float32(0)
        if found:
            return True
    return False


@kernel
def all_below(values: Floats, limit: float) -> bool:
    """Whether all are numbers from 0 up to the limit."""
    within = True
    for i in range(values.size):
        within &= (values[i] >= np.float32(0)) & (values[i] < np.float32(limit))
    return within
