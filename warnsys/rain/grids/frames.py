"""A grid as its file gives it, and as the rain of one interval."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from warnsys.arrays import Floats, Ints
from warnsys.rain.grids.meshes import Mesh
from warnsys.rain.grids.units import Unit
from warnsys.times import HOUR_S

MOST_FRAMES = 500_000
ROUNDING_MM = 0.05  # packed values may fall this far below zero, or below an earlier total

Reader = Callable[[Ints, Ints], Floats]  # the values at rows and columns, NaN where missing


@dataclass(frozen=True, eq=False, slots=True)
class Field:
    """What a file says of one grid, which may leave its interval open."""

    path: Path
    mesh: Mesh
    read: Reader
    unit: Unit
    end_s: float
    start_s: float | None = None
    issued_s: float | None = None
    may_accumulate: bool = False  # its description speaks of accumulation


@dataclass(frozen=True, eq=False, slots=True)
class Frame:
    """The rain of one interval. `read_mm` opens the file. Only a forecast has `issued_s`."""

    path: Path
    mesh: Mesh
    read_mm: Reader
    start_s: float
    end_s: float
    issued_s: float | None


def plausible(mm: Floats, duration_s: float) -> Floats:
    """NaN for the codes that radars write undeclared: below zero, or beyond any rain on earth."""
    # The world's records roughly follow 422 mm × hours^0.475.
    most_mm = 2 * 422 * (duration_s / HOUR_S) ** 0.475
    return np.where((mm >= -ROUNDING_MM) & (mm <= most_mm), np.maximum(mm, 0), np.nan)
