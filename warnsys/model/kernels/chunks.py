"""Per-cell arrays, taken in chunks that stay in the processor's nearest cache.

A value that is the same in every cell is stored as one vector's worth. It then costs no memory or
bandwidth, and one compiled kernel serves every mix of numbers and rasters.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from warnsys.arrays import Floats32
from warnsys.compiled import inlined, kernel
from warnsys.model.kernels.simd.memory import Place
from warnsys.model.kernels.simd.values import LANES

CHUNK = 1024


def column(value: ArrayLike) -> Floats32:
    """Convert a number or a per-cell array to the form that `load_column` reads."""
    if np.ndim(value) == 0:
        return np.full(LANES, value, np.float32)
    return np.require(value, np.float32, ["C", "W", "E"])


def per_cell(values: Floats32, n_cells: int) -> Floats32:
    """View a `column` as a read-only array with a value for each cell."""
    return np.broadcast_to(values if values.size == n_cells else values[0], n_cells)


def column_at(values: Floats32, cells: NDArray[np.int32], n_cells: int) -> Floats32:
    """Return the `column` of some of the cells."""
    return column(values[cells] if values.size == n_cells else values[0])


@inlined
def chunk_number(cell: int, block: int) -> int:
    """Number the chunk of a cell. It rises from each chunk to the next, though it may skip."""
    return cell // CHUNK + block


@inlined
def chunk_stop(start: int, block_stop: int) -> int:
    """Return the end of a chunk: the next multiple of `CHUNK`, or the end of its block."""
    return min((start | (CHUNK - 1)) + 1, block_stop)


@inlined
def places(cell: int, start: int, stop: int) -> tuple[Place, Place]:
    """Locate a vector of a chunk: in a per-cell array, and whole in a row of `CHUNK` values."""
    return (cell, stop), (cell - start, cell - start + LANES)


@inlined
def positive_between(values: Floats32, start: int, stop: int) -> bool:
    """Tell whether a value from `start` up to `stop` is above zero."""
    if start < stop and values[start] > 0:
        return True
    found = False
    for i in range(np.uint64(start), np.uint64(stop)):
        found |= values[i] > np.float32(0)
    return found


@kernel
def any_positive(values: Floats32) -> bool:
    """Tell whether a value is above zero, stopping at the first chunk that has one."""
    for start in range(0, values.size, CHUNK):
        if positive_between(values, start, min(start + CHUNK, values.size)):
            return True
    return False


@kernel
def all_below(values: Floats32, limit: float) -> bool:
    """Tell whether all are numbers from 0 up to the limit."""
    within = True
    for i in range(values.size):
        within &= (values[i] >= np.float32(0)) & (values[i] < np.float32(limit))
    return within
