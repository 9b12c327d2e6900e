"""The safety factor of every cell."""

from dataclasses import dataclass

import numpy as np

from warnsys.compiled import kernel
from warnsys.model.chunks import CHUNK, Doubles, Floats, window
from warnsys.model.coefficients import Strength
from warnsys.model.physics import safety_factor


@dataclass(frozen=True, eq=False)
class Stability:
    """Per-cell results, NaN where a cell has none."""

    fs: Floats
    groundwater_ratio: Floats

    @classmethod
    def empty(cls, n_cells: int) -> "Stability":
        return cls(np.empty(n_cells, np.float32), np.empty(n_cells, np.float32))


@kernel
def evaluate_cells(
    first: int,
    last: int,
    strength: Strength,
    saturation: Doubles,
    ratio: Floats,
    fs_out: Floats,
    ratio_out: Floats,
) -> None:
    """Fill both outputs for the cells from `first` up to `last`."""
    for start in range(first, last, CHUNK):
        stop = min(start + CHUNK, last)
        rh, fs, shown = ratio[start:stop], fs_out[start:stop], ratio_out[start:stop]
        _chunk_safety_factor(start, strength, saturation, ratio, fs)
        for i in range(fs.size):
            value, table = fs[i], rh[i]
            shown[i] = value if np.isnan(value) else table


@kernel
def _chunk_safety_factor(
    start: int, strength: Strength, saturation: Doubles, ratio: Floats, out: Floats
) -> None:
    """Fill `out`, of at most one chunk, for the cells from `start` on."""
    stop, n = start + out.size, saturation.size
    solids = window(strength.solids, start, stop, n)
    porosity = window(strength.porosity, start, stop, n)
    cohesion = window(strength.cohesion, start, stop, n)
    friction = window(strength.friction, start, stop, n)
    sr, rh = saturation[start:stop], ratio[start:stop]
    for i in range(out.size):
        out[i] = safety_factor(
            np.float32(sr[i]), rh[i], solids[i], porosity[i], cohesion[i], friction[i]
        )
