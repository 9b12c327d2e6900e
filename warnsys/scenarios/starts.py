"""The state of the soil from which a scenario or a trial storm begins."""

import numpy as np

from warnsys.engine.core import Engine
from warnsys.engine.state import State
from warnsys.model.kernels.chunks import per_cell
from warnsys.model.parameters import Value
from warnsys.model.slope import SlopeModel

STARTS = ("dry", "site", "wet")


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
    return state
