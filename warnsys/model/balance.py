"""One sub-step of the water balance, for one chunk of cells.

A loop finds what leaves the soil, a sweep hands water downhill, and two more loops give the new
saturation and water table. Flows are float32 depths in metres; what accumulates over time
(saturation and the ledger) is float64. The loops with the most sums prefetch for the others, so
that memory and arithmetic are busy at once.
"""

from typing import NamedTuple

import numpy as np

from warnsys.arrays import Bools
from warnsys.compiled import inlined, kernel
from warnsys.lanes.functions import count, doubles, least, most, singles, total, where
from warnsys.lanes.memory import Place, load, load_column, prefetch, store
from warnsys.lanes.values import LANES, Lanes
from warnsys.model.chunks import CHUNK, Doubles, Floats, places
from warnsys.model.coefficients import Hydraulics
from warnsys.model.physics import drying_share, groundwater_ratio
from warnsys.model.state import BEDROCK, DRYING, RAIN, Water, Workspace
from warnsys.model.sweep import Cursor, Rows, sweep
from warnsys.terrain.graph import Indices
from warnsys.terrain.routing import Routing

STILL_RISE_PER_S = 1e-4 / 3600  # soil that wets more slowly than this can dry
DRYING_MARGIN = 1e-4  # of saturation, above Srh
NO_PATCHES = np.empty(0, np.int32)


class SubStep(NamedTuple):
    routing: Routing
    soil: Hydraulics
    work: Workspace
    counted: Bools  # the cells that the ledger covers, or empty if it covers all
    rain_mm: Floats  # a column, or by patch
    patch_of_cell: Indices  # empty if the rain is a column
    rain_scale: float  # turns `rain_mm` into metres in this sub-step
    dt_s: float  # 0 leaves the water as it is
    flowing: bool  # false only with neither rain nor a water table, when all but drying is skipped


@inlined
def advance_chunk(
    step: SubStep, water: Water, rows: Rows, booked_m: Doubles, start: int, stop: int, due: Cursor
) -> Cursor:
    if not step.flowing:
        _dry(step, water, booked_m, start, stop)
        return due
    if step.patch_of_cell.size:
        for i in range(np.uint64(stop - start)):
            patch = np.uint32(step.patch_of_cell[np.uint64(start) + np.uint64(i)])
            rows.surface[i] = step.rain_mm[patch]
    _drain(step, water, rows, booked_m, start, stop)
    due = sweep(step.routing, step.work.outflow_m, rows, np.uint64(start), np.uint64(stop), due)
    _store(step, water, rows, booked_m, start, stop)
    _raise_table(step, water, rows, start, stop)
    return due


@kernel
def find_water_table(soil: Hydraulics, saturation: Doubles, ratio: Floats) -> None:
    """Fill `ratio` with the very bits that a sub-step would have left there."""
    for cell in range(0, ratio.size, LANES):
        at = cell, ratio.size
        store(ratio, at, _table(soil, singles(load(saturation, at)), at))


@inlined
def _drain(
    step: SubStep, water: Water, rows: Rows, booked_m: Doubles, start: int, stop: int
) -> None:
    """Lateral outflow (4-2, 4-3) and leak (4-4), together at most the water above Srh."""
    soil, dt_s = step.soil, step.dt_s
    rained_m = leaked_m = singles(0)
    for cell in range(start, stop, LANES):
        at, here = places(cell, start, stop)
        sr, pore = singles(load(water.saturation, at)), load_column(soil.pore_m, at)
        spare = most(sr - load_column(soil.table_saturation, at), 0) * pore
        sideways = load(soil.lateral_m_s, at) * dt_s * load(water.ratio, at)
        down = load_column(soil.leak_m_s, at) * dt_s
        if count(sideways + down > spare):
            scale = where(sideways + down > spare, spare / (sideways + down), 1)
            sideways, down = sideways * scale, down * scale
        if step.patch_of_cell.size:
            rain_m = load(rows.surface, (cell - start, stop - start)) * step.rain_scale
        else:
            rain_m = load_column(step.rain_mm, at) * step.rain_scale
        store(rows.surface, here, rain_m)
        store(rows.ground, here, 0)
        store(rows.soak, here, load_column(soil.soak_m_s, at) * dt_s)
        store(rows.room, here, (1 - sr) * pore + (sideways + down))
        store(rows.lateral, here, sideways)
        store(rows.lost, here, sideways + down)
        rained_m += _booked(rain_m, step.counted, at)
        leaked_m += _booked(down, step.counted, at)
        prefetch(step.routing.donor_shares, at, 0)
        prefetch(step.routing.donor_shares, at, water.ratio.size)
    booked_m[RAIN] += total(rained_m)
    booked_m[BEDROCK] += total(leaked_m)


@inlined
def _store(
    step: SubStep, water: Water, rows: Rows, booked_m: Doubles, start: int, stop: int
) -> None:
    """The new saturation (3-1, 5-1), less drying where the soil is still (7-1 to 7-6).

    It is also left in `rows.taken`, as float32.
    """
    soil, dried_m = step.soil, singles(0)
    still_rise = np.float32(STILL_RISE_PER_S) * np.float32(step.dt_s)
    for cell in range(start, stop, LANES):
        at, here = places(cell, start, stop)
        pore, srh = load_column(soil.pore_m, at), load_column(soil.table_saturation, at)
        gained = load(rows.taken, (cell - start, stop - start)) - load(rows.lost, here)
        rise = gained / most(pore, 1e-30)
        sr = least(most(load(water.saturation, at) + doubles(rise), 0), 1)
        dries = (rise <= still_rise) & (singles(sr) - srh <= DRYING_MARGIN)
        if count(dries):
            share = drying_share(load_column(soil.drying_per_s, at) * step.dt_s)
            sr, loss = _dried(soil, sr, where(dries, share, 0), at)
            dried_m += _booked(loss * pore, step.counted, at)
        store(water.saturation, at, sr)
        store(rows.taken, here, singles(sr))
        prefetch(soil.table_exponent, at, CHUNK)
        prefetch(step.work.outflow_m, at, CHUNK)
    booked_m[DRYING] += total(dried_m)


@inlined
def _raise_table(step: SubStep, water: Water, rows: Rows, start: int, stop: int) -> None:
    soil, routing = step.soil, step.routing
    for cell in range(start, stop, LANES):
        at, here = places(cell, start, stop)
        store(water.ratio, at, _table(soil, load(rows.taken, here), at))
        prefetch(water.saturation, at, CHUNK)
        prefetch(water.ratio, at, CHUNK)
        prefetch(soil.table_saturation, at, CHUNK)
        prefetch(soil.lateral_m_s, at, CHUNK)
        prefetch(routing.donors, at, CHUNK)
        prefetch(routing.donors, at, CHUNK + water.ratio.size)
        prefetch(routing.apart, at, CHUNK)


@inlined
def _table(soil: Hydraulics, sr: Lanes, at: Place) -> Lanes:
    srh = load_column(soil.table_saturation, at)
    if not count(sr > srh):
        return singles(0)
    return groundwater_ratio(sr - srh, srh, load_column(soil.table_exponent, at))


@inlined
def _dry(step: SubStep, water: Water, booked_m: Doubles, start: int, stop: int) -> None:
    """What a chunk comes to when no water moves."""
    soil, dried_m = step.soil, singles(0)
    share = drying_share(singles(soil.drying_per_s[0]) * step.dt_s)
    for cell in range(start, stop, LANES):
        at = cell, stop
        if soil.drying_per_s.size == water.ratio.size:
            share = drying_share(load(soil.drying_per_s, at) * step.dt_s)
        sr, loss = _dried(soil, load(water.saturation, at), share, at)
        store(water.saturation, at, sr)
        dried_m += _booked(loss * load_column(soil.pore_m, at), step.counted, at)
        prefetch(water.saturation, at, CHUNK)
    booked_m[DRYING] += total(dried_m)


@inlined
def _dried(soil: Hydraulics, sr: Lanes, share: Lanes, at: Place) -> tuple[Lanes, Lanes]:
    """The saturation that is left, and the loss."""
    before = singles(sr)
    loss = least(before * share, most(before - load_column(soil.min_saturation, at), 0))
    return most(sr - doubles(loss), 0), loss


@inlined
def _booked(depth_m: Lanes, counted: Bools, at: Place) -> Lanes:
    return where(load(counted, at), depth_m, 0) if counted.size else depth_m
