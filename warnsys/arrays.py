"""Array types, and the base of every piece of state that is copied and checkpointed.

`Floats` is float64 throughout the package.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Floats32 = NDArray[np.float32]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Arrays = dict[str, NDArray[Any]]


def count_leading(flags: Bools | np.bool_) -> int:
    """Count the true values before the first false one."""
    return flags.size if flags.all() else int(flags.argmin())


CELLS_AT_ONCE = 1 << 16


def cell_blocks(n_cells: int) -> list[slice]:
    """Divide the cells into blocks, so that work on one makes only small temporary arrays."""
    firsts = range(0, max(n_cells, 1), CELLS_AT_ONCE)
    return [slice(first, min(first + CELLS_AT_ONCE, n_cells)) for first in firsts]


@dataclass
class ArrayState:
    """A dataclass whose fields are all arrays."""

    def to_arrays(self) -> Arrays:
        """Return the fields by name, for a checkpoint. The arrays are not copied."""
        return dict(vars(self))

    def copy(self) -> Self:
        """Return a state that shares no array with this one."""
        return type(self)(**{name: array.copy() for name, array in vars(self).items()})
