"""The driest and the wettest that weather can make each cell."""

import numpy as np

from warnsys.arrays import cell_blocks
from warnsys.model.kernels.balance import find_water_table
from warnsys.model.kernels.chunks import per_cell
from warnsys.model.kernels.coefficients import Hydraulics
from warnsys.model.slope import SlopeModel, WaterState

HEAVIEST_RAIN_MM_H = 401.0  # the world's record for an hour
_SETTLED = 1e-4  # of the groundwater ratio
_MOST_CELL_ROUNDS = 20_000_000
_ROUNDS = (3, 300)  # the least and the most


def driest_state(model: SlopeModel) -> WaterState:
    """Return the water after a drought without end: drained to Srh, then dried if it can dry."""
    soil, state = _by_cell(model), model.initial_state()
    np.minimum(state.saturation, soil.table_saturation, out=state.saturation)
    dries = soil.drying_per_s > 0
    np.minimum(state.saturation, soil.min_saturation, out=state.saturation, where=dries)
    find_water_table(model.hydraulics, state.saturation, state.groundwater_ratio)
    return state


def wettest_state(model: SlopeModel) -> WaterState:
    """Return the water under `HEAVIEST_RAIN_MM_H` without end, or at the start if that is wetter.

    Most soils are then full, but not one that drains as fast as water can enter it. The search
    comes down from full soil, so where a large site cuts it short the result is too wet, never too
    dry.
    """
    soil, state = _by_cell(model), model.saturated_state()
    if all(_stays_full(soil, at) for at in cell_blocks(model.terrain.n_cells)):
        return state
    for _ in range(np.clip(_MOST_CELL_ROUNDS // model.terrain.n_cells, *_ROUNDS)):
        if not _lower_water_tables(model, state):
            break
        _rain_on(model, state)  # a cell that drains at once still holds one sub-step's inflow
    start = model.soil.initial_saturation
    np.maximum(state.saturation, start, out=state.saturation, where=model.computed)
    find_water_table(model.hydraulics, state.saturation, state.groundwater_ratio)
    return state


def _stays_full(soil: Hydraulics, at: slice) -> bool:
    intake_m_s = np.minimum(soil.conductivity_m_s[at], HEAVIEST_RAIN_MM_H / 3.6e6)
    return bool((intake_m_s >= soil.lateral_m_s[at] + soil.leak_m_s[at]).all())


def _lower_water_tables(model: SlopeModel, state: WaterState) -> bool:
    """Move each cell that loses water to where it would lose what it gains. False if none does."""
    soil, ratio, rise = _by_cell(model), state.groundwater_ratio.copy(), -state.saturation
    _rain_on(model, state)
    rise += state.saturation
    moved = False
    for at in cell_blocks(rise.size):
        gain_m_s = rise[at] * soil.pore_m[at] / model.longest_substep_s
        change = gain_m_s / np.maximum(soil.lateral_m_s[at], 1e-30)
        filled = np.clip(ratio[at] + change, 0, 1) ** (1 / soil.table_exponent[at])
        steady = 1 - (1 - soil.table_saturation[at]) * (1 - filled)
        # Suction takes in more as the table falls, so this would leave such a cell too dry.
        falls = (change < -_SETTLED) & (soil.storage_suction_m[at] == 0)
        np.copyto(state.saturation[at], steady, where=falls)
        moved |= bool(falls.any())
    find_water_table(model.hydraulics, state.saturation, state.groundwater_ratio)
    return moved


def _rain_on(model: SlopeModel, state: WaterState) -> None:
    dt_s = model.longest_substep_s
    model.step(state, HEAVIEST_RAIN_MM_H * dt_s / 3600, dt_s, no_drying=True)


def _by_cell(model: SlopeModel) -> Hydraulics:
    return Hydraulics(*(per_cell(values, model.terrain.n_cells) for values in model.hydraulics))
