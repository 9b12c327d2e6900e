"""Array types, and the base of every piece of state that is copied and checkpointed."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Floats32 = NDArray[np.float32]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Arrays = dict[str, NDArray[Any]]


@dataclass
class ArrayState:
    """A dataclass whose fields are all arrays."""

    def to_arrays(self) -> Arrays:
        return dict(vars(self))

    def copy(self) -> Self:
        return type(self)(**{name: array.copy() for name, array in vars(self).items()})
