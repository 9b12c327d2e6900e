"""The state of the soil from which a scenario or a trial storm begins."""

import math

import numpy as np

from warnsys.arrays import Floats
from warnsys.engine.core import Engine
from warnsys.engine.state import State
from warnsys.hazard.index import Timing, resting_water_mm
from warnsys.model.kernels.chunks import per_cell
from warnsys.model.parameters import Value
from warnsys.model.slope import SlopeModel

STARTS = ("dry", "site", "wet")
WET_SHARE = 0.1  # of a timed site's record is wetter than its `wet` start


def start_saturation(model: SlopeModel, start: str) -> Value:
    """Return the saturation of one of `STARTS`.

    `dry` is where drying stops. `wet` is the most that the soil holds without a water table, which
    is how it stands once earlier rain has drained. Neither passes the site's own on the wrong side.
    """
    own = model.soil.initial_saturation
    if start == "dry":
        return np.minimum(own, model.soil.min_saturation)
    table = per_cell(model.hydraulics.table_saturation, model.terrain.n_cells)
    return np.maximum(own, table.astype(np.float64)) if start == "wet" else own


def start_state(engine: Engine, start: str) -> State:
    """Return a site's state with the soil of one of `STARTS`, and no rain behind it."""
    model, state = engine.model, engine.initial_state(0.0)
    saturation = np.broadcast_to(start_saturation(model, start), model.computed.shape)
    state.water = model.restore(state.water.to_arrays() | {"saturation": saturation})
    if (timing := engine.site.timing) and start != "site":
        state.indices.members_mm[:] = _members_mm(timing, start)
        state.wettest_indices.members_mm[:] = state.indices.members_mm
    return state


def _members_mm(timing: Timing, start: str) -> Floats:
    """The hazard index's soils at the record's driest, or drained from a wet spell of it."""
    scale, rarity = timing.scale, -math.log(WET_SHARE) if start == "wet" else 0.0
    seen_mm = [np.interp(rarity, scale.rarity, points_mm) for points_mm in scale.water_mm]
    return resting_water_mm(timing.members, np.minimum(seen_mm, timing.members.table_mm))
