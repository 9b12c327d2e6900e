"""A place that is warned, and the cells that can harm it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import NDArray

WHOLE_SITE = "all"

StructureKind = Literal["tunnel", "bridge", "fill", "cutting"]
STRUCTURE_KINDS: tuple[StructureKind, ...] = get_args(StructureKind)


@dataclass(frozen=True)
class Structure:
    """A stretch of line that is built in one way, between two distances along the line."""

    kind: StructureKind
    from_m: float
    to_m: float
    name: str = ""


@dataclass(frozen=True, eq=False)
class Zone:
    """A place that is warned as one, with the model's cells whose failure can reach it."""

    id: str
    group: str  # the id of the [[zones]] table that it came from
    names: Mapping[str, str]  # by language: "en" and "ja"
    cells: NDArray[np.int32] | slice  # sorted; the slice is every cell. Empty if none can
    geometry: Any  # the shapely point, line or polygon itself, in the grid's coordinates
    on_dem_fraction: float = 1.0  # the share of its own ground for which the DEM has heights
    span_m: tuple[float, float] | None = None  # a section's ends, along its line
    structures: tuple[Structure, ...] = ()  # those that a section has any part of
    clear_of_slopes: bool = False  # all in a tunnel or on a bridge, so that it needs no cells

    @property
    def kinds(self) -> list[StructureKind]:
        """The kinds of its structures, in the order of the line."""
        return list(dict.fromkeys(one.kind for one in self.structures))

    @property
    def underground(self) -> bool:
        """Whether it lies wholly in a tunnel, where no weather can harm it."""
        return self.clear_of_slopes and self.kinds == ["tunnel"]
