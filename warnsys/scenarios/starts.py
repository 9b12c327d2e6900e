"""The state from which a scenario or a trial storm begins: a kind of soil, or a saved one."""

import math
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from warnsys.arrays import Arrays, Floats
from warnsys.engine.core import Engine
from warnsys.engine.state import State
from warnsys.hazard.index import Timing, resting_water_mm
from warnsys.model.kernels.chunks import per_cell
from warnsys.model.parameters import Value
from warnsys.model.slope import SlopeModel
from warnsys.site.site import Site
from warnsys.times import format_time
from warnsys.warning_text import Translated, warning

STARTS = ("dry", "site", "wet")
WET_SHARE = 0.1  # of a timed site's record is wetter than its `wet` start
# The parts of a state that tell of instruments and of alerts, and not of the rain that has fallen.
_NOT_CARRIED = ("neighbours", "field", "evidence", "levels", "wettest_water", "wettest_indices")


@dataclass(frozen=True, eq=False)
class SavedStart:
    """The soil's water and the rain indices of a replay or a daemon, as arrays of a `State`."""

    name: str
    arrays: Arrays
    notes: list[Translated] = field(default_factory=list)
    warnings: list[Translated] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)

    def __str__(self) -> str:
        return self.name


Start = str | SavedStart  # a text is one of `STARTS`


def saved_start(name: str, site: Site, computed: Site, state: State) -> SavedStart:
    """Make a start of a state of `computed`, which may be only a part of the site's ground."""
    arrays = {k: v for k, v in state.to_arrays().items() if k.split(".")[0] not in _NOT_CARRIED}
    del arrays["water.ledger_m"]  # a scenario's water balance is its own
    when, warnings = format_time(state.time_s, site.settings.zone_info), []
    whole, part = site.ground.terrain, computed.ground.terrain
    if part is not whole:  # it numbers its cells in its own way
        by_pixel = np.zeros(whole.grid.rows * whole.grid.columns)
        by_pixel[whole.pixels] = start_saturation(site.ground.model, "wet")
        by_pixel[part.pixels] = state.water.saturation
        arrays["water.saturation"] = by_pixel[whole.pixels]
    if part.n_cells < whole.n_cells:
        warnings.append(warning("start_partial", name=name))
    if not state.field.started[0]:
        warnings.append(warning("start_guessed", name=name))
    elif state.wettest_water or state.field.gap_matters_s.any() or state.field.blind_s.any():
        warnings.append(warning("start_doubted", name=name))
    return SavedStart(name, arrays, [warning("start_time", name=name, time=when)], warnings)


def start_saturation(model: SlopeModel, start: Start) -> Value:
    """Return the saturation of a start.

    `dry` is where drying stops. `wet` is the most that the soil holds without a water table, which
    is how it stands once earlier rain has drained. Neither passes the site's own on the wrong side.
    """
    if isinstance(start, SavedStart):
        return start.arrays["water.saturation"]
    own = model.soil.initial_saturation
    if start == "dry":
        return np.minimum(own, model.soil.min_saturation)
    table = per_cell(model.hydraulics.table_saturation, model.terrain.n_cells)
    return np.maximum(own, table.astype(np.float64)) if start == "wet" else own


def start_state(engine: Engine, start: Start, time_s: float = 0.0) -> State:
    """Return a site's state at a start, with no level standing. Only a saved one has had rain."""
    arrays = engine.initial_state(time_s).to_arrays()
    if isinstance(start, SavedStart):
        arrays |= start.arrays
        arrays |= {f"wettest_{k}": v for k, v in start.arrays.items() if k.startswith("indices.")}
    elif (timing := engine.site.timing) and start != "site":
        for key in ("indices.members_mm", "wettest_indices.members_mm"):
            arrays[key][:] = _members_mm(timing, start)
    saturation = start_saturation(engine.model, start)
    arrays["water.saturation"] = np.broadcast_to(saturation, engine.model.computed.shape)
    return engine.restore(time_s, arrays)


def with_start(site: Site, start: Start) -> Site:
    """Return the site with a start's saturation as its initial one."""
    if start == "site":
        return site
    model = site.ground.model
    soil = replace(model.soil, initial_saturation=start_saturation(model, start))
    ground = replace(site.ground, soil=soil, model=SlopeModel(model.terrain, soil))
    return replace(site, ground=ground)


def _members_mm(timing: Timing, start: str) -> Floats:
    """The hazard index's soils at the record's driest, or drained from a wet spell of it."""
    scale, rarity = timing.scale, -math.log(WET_SHARE) if start == "wet" else 0.0
    seen_mm = [np.interp(rarity, scale.rarity, points_mm) for points_mm in scale.water_mm]
    return resting_water_mm(timing.members, np.minimum(seen_mm, timing.members.table_mm))
