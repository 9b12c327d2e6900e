"""A place that is warned, and the cells that can harm it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

WHOLE_SITE = "all"


@dataclass(frozen=True, eq=False)
class Zone:
    """A place that is warned as one, with the model's cells whose failure can reach it."""

    id: str
    group: str  # the id of the [[zones]] table that it came from
    names: Mapping[str, str]  # by language: "en" and "ja"
    cells: NDArray[np.int32] | slice  # sorted; the slice is every cell. Empty if off the DEM
    geometry: Any  # the shapely point, line or polygon itself, in the grid's coordinates
    on_dem_fraction: float = 1.0  # the share of its own ground for which the DEM has heights
