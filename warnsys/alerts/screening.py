"""Screens out the cells that cannot change a zone's level, however much it rains."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from warnsys.alerts.metrics import SlopeMetrics
from warnsys.alerts.rules import Condition
from warnsys.arrays import Bools
from warnsys.model.slope import SlopeModel
from warnsys.terrain.graph import Indices

_SLACK = 1e-4  # well over the rounding of the kernels


def can_meet(conditions: Sequence[Condition], model: SlopeModel, metrics: SlopeMetrics) -> Bools:
    """Mark the cells that could meet one of these conditions in full soil, the worst case."""
    loosest: dict[str, float] = {}
    for one in conditions:
        choose = max if one.below else min
        loosest[one.metric] = choose(loosest.get(one.metric, one.threshold), one.threshold)
    full = model.saturated_state()
    fs = model.evaluate(full).fs
    found = fs < loosest.get("fs_min", -1) + _SLACK
    if loosest.keys() & {"unstable_area_m2", "unstable_fraction"}:
        found |= fs < 1 + _SLACK
    if "fs_drop_max" in loosest:
        found |= fs <= model.fs_initial * (1 - loosest["fs_drop_max"] + _SLACK)
    if "failure_probability" in loosest:
        found |= metrics.cell_probability(full) >= loosest["failure_probability"] - _SLACK
    if "groundwater_ratio_max" in loosest:
        found |= model.computed
    return found


class FailingGround:
    """The cells that fail in full soil, of which any cluster of unstable cells is made."""

    def __init__(self, model: SlopeModel) -> None:
        self._terrain = terrain = model.terrain
        cells = np.flatnonzero(model.evaluate(model.saturated_state()).fs < 1 + _SLACK)
        self._cell_at = np.full(terrain.grid.shape, -1, np.int32)
        self._cell_at.ravel()[terrain.pixels[cells]] = cells

    def joined_to(self, cells: Indices, reach: int) -> Indices:
        """Find those that a cluster can join to one of these cells in at most `reach` moves."""
        if not (reach and cells.size):
            return np.empty(0, np.int32)
        rows, columns = np.divmod(self._terrain.pixels[cells], self._terrain.grid.columns)
        top, left = max(rows.min() - reach, 0), max(columns.min() - reach, 0)
        window = self._cell_at[top : rows.max() + reach + 1, left : columns.max() + reach + 1]
        fails, given = window >= 0, np.zeros(window.shape, np.bool_)
        given[rows - top, columns - left] = True
        joined = ndimage.binary_dilation(given & fails, np.ones((3, 3)), reach, mask=fails)
        return np.asarray(window[joined])
