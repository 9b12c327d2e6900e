"""The safety factor of every cell."""

from dataclasses import dataclass

import numpy as np

from warnsys.compiled import inlined, kernel
from warnsys.lanes.functions import singles, where
from warnsys.lanes.memory import Place, load, load_column, store
from warnsys.lanes.values import LANES, Lanes
from warnsys.model.chunks import Doubles, Floats
from warnsys.model.coefficients import Strength
from warnsys.model.physics import safety_factor, soil_weight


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
    for cell in range(first, last, LANES):
        at = cell, last
        rh = load(ratio, at)
        fs = safety_factor(*forces(strength, saturation, rh, at))
        store(fs_out, at, fs)
        store(ratio_out, at, where(fs == fs, rh, fs))


@inlined
def forces(
    strength: Strength, saturation: Doubles, rh: Lanes, at: Place
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The arguments of `safety_factor`."""
    solids, porosity = load_column(strength.solids, at), load_column(strength.porosity, at)
    weight = soil_weight(singles(load(saturation, at)), rh, solids, porosity)
    return weight, rh, load(strength.cohesion, at), load(strength.friction, at)
