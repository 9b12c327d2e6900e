"""What a zone's own ground adds to its hazard index: its kinds of hillside, and its weakness."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from warnsys.arrays import Floats, Floats32
from warnsys.hazard.members import HILLSIDE_LENGTHS_M, HILLSIDE_SLOPE_DEG
from warnsys.terrain.graph import Indices
from warnsys.terrain.network import Terrain

# A zone's weakness by the chance that its weakest ground fails when it is full of water. With the
# default soil the three points are slopes of about 18°, 24° and a cliff.
FAILING_CHANCES = (0.01, 0.05, 1.0)
FULL_WEAKNESS = 0.5  # from here up, a zone's return periods are those of its rain
WEAKNESSES = (0.0, FULL_WEAKNESS, 1.0)


class Hillsides(NamedTuple):
    """A sample of each zone's ground."""

    shares: Floats  # (zone, hillside): of the ground that can fail; a row sums to 1
    weakness: Floats  # by zone: 0 where nothing can fail, and NaN where nothing is computed


def sample_hillsides(
    terrain: Terrain, chance: Floats32, zones: Sequence[Indices | slice], least_cells: int
) -> Hillsides:
    """Sort each zone's ground into the members' hillsides, by how long it takes to drain.

    `chance` is each cell's probability of failing when it is full, NaN if it is not computed. A
    cell counts by that chance, and a zone is as weak as its `least_cells` weakest all are.
    """
    width_m, area_m2 = math.sqrt(terrain.grid.cell_area_m2), terrain.contributing_area_m2()
    kinds = np.eye(len(HILLSIDE_LENGTHS_M))
    shares = np.full((len(zones), len(kinds)), 1 / len(kinds))
    weakness = np.full(len(zones), np.nan)
    for zone, cells in enumerate(zones):
        own = chance[cells]
        if not (computed := own[np.isfinite(own)]).size:
            continue
        nth = min(max(least_cells, 1), computed.size)
        weakness[zone] = np.interp(np.partition(computed, -nth)[-nth], FAILING_CHANCES, WEAKNESSES)
        if (failing := own > FAILING_CHANCES[0]).any():
            gradient = np.sin(np.radians(terrain.slope_deg[cells][failing], dtype=np.float64))
            length_m = area_m2[cells][failing] / width_m
            log_m = np.log(length_m * math.sin(math.radians(HILLSIDE_SLOPE_DEG)) / gradient)
            parts = [np.interp(log_m, np.log(HILLSIDE_LENGTHS_M), kind) for kind in kinds]
            # Rounded, so that the order of the sums on a part of the DEM changes no bit.
            found = np.average(parts, axis=1, weights=own[failing].astype(np.float64)).round(3)
            shares[zone] = found / found.sum()
    return Hillsides(shares, weakness)
