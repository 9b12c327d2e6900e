"""One sub-step of the water balance, for one chunk of cells.

A loop finds what leaves the soil, a sweep hands water downhill, and two more loops give the new
saturation and water table. Flows are float32 depths in metres; what accumulates over time
(saturation and the ledger) is float64. The loops with the most sums prefetch for the others, so
that memory and arithmetic are busy at once.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from warnsys.arrays import Bools, Floats, Floats32
from warnsys.compiled import inlined, kernel
from warnsys.model.kernels.approximations import drying_share, power
from warnsys.model.kernels.chunks import CHUNK, column, places, positive_between
from warnsys.model.kernels.coefficients import Hydraulics
from warnsys.model.kernels.dry_ground import (
    GULLY,
    LINK,
    ChunkNetwork,
    any_outflow,
    clear_outflow,
    is_fed,
)
from warnsys.model.kernels.simd.functions import (
    count,
    doubles,
    least,
    most,
    singles,
    square_root,
    total,
    where,
)
from warnsys.model.kernels.simd.memory import Place, load, load_column, prefetch, store
from warnsys.model.kernels.simd.values import LANES, Lanes
from warnsys.model.kernels.sweep import Rows, sweep
from warnsys.model.parameters import LEAST_SOAKED_M
from warnsys.terrain.graph import Indices
from warnsys.terrain.routing import Routing

STILL_RISE_PER_S = 1e-4 / 3600  # soil that wets more slowly than this can dry
DRYING_MARGIN = 1e-4  # of saturation, above Srh
NO_PATCHES = np.empty(0, np.int32)
# Edge, stream and hollow have the places that their numbers in `gullies.Kind` give them.
LEDGER_TERMS = ("rain", "edge", "stream", "hollow", "bedrock", "drying", "held")
RAIN, BEDROCK, DRYING, HELD = map(LEDGER_TERMS.index, ("rain", "bedrock", "drying", "held"))


class Water(NamedTuple):
    """A `WaterState` as the kernels take it."""

    saturation: Floats
    ratio: Floats32
    ledger_m: Floats


class Workspace(NamedTuple):
    """Scratch arrays for one step. What earlier steps left in them only saves time."""

    # What each node passed on in this sub-step. Surface water is the real part and groundwater the
    # imaginary, so that the two share a cache line.
    outflow_m: NDArray[np.complex64]
    block_ledger_m: Floats
    even_rain_mm: Floats32
    network: ChunkNetwork
    patch_spans: Indices  # by chunk, its least patch and one past its greatest; 0 until found
    wet: Bools  # by chunk. False only if it has no water table, and nothing in `outflow_m`
    resting: Bools  # by chunk. It has only dried since `tally_chunk` found it past its worst

    @classmethod
    def for_routing(cls, routing: Routing, network: ChunkNetwork) -> "Workspace":
        """Allocate the outflow of every node of this network, and a ledger for each block."""
        n_cells, n_chunks = routing.donors.shape[1], len(network.firsts)
        return cls(
            np.zeros(n_cells + routing.sink_kind.size, np.complex64),
            np.zeros((len(routing.blocks) - 1, len(LEDGER_TERMS))),
            column(0),
            network,
            np.zeros((n_chunks, 2), np.int32),
            wet=np.ones(n_chunks, np.bool_),
            resting=np.zeros(n_chunks, np.bool_),
        )


class SubStep(NamedTuple):
    """All that one sub-step reads, besides the water itself."""

    routing: Routing
    soil: Hydraulics
    work: Workspace
    counted: Bools  # the cells that the ledger covers, or empty if it covers all
    rain_mm: Floats32  # a column, or by patch
    patch_of_cell: Indices  # empty if the rain is a column
    rain_scale: float  # turns `rain_mm` into metres in this sub-step
    dt_s: float
    flowing: bool  # false only if no cell has rain or a water table


@inlined
def advance_chunk(
    step: SubStep, water: Water, rows: Rows, booked_m: Floats, chunk: int, start: int, stop: int
) -> bool:
    """Advance the cells from `start` up to `stop`, and add their ledger terms to `booked_m`.

    Returns false if they were dry ground, which is left without a water table.
    """
    work, firsts, n_cells = step.work, step.work.network.firsts, water.ratio.size
    gully, stop_gully = firsts[chunk, GULLY], firsts[chunk + 1, GULLY]
    own_water = step.flowing and (
        (work.wet[chunk] and positive_between(water.ratio, start, stop))
        or _may_have_rain(step, n_cells, chunk, start, stop)
    )
    if not (own_water or (step.flowing and is_fed(work.network, work.wet, chunk))):
        if work.wet[chunk]:
            clear_outflow(work.outflow_m, start, stop)
            clear_outflow(work.outflow_m, n_cells + gully, n_cells + stop_gully)
            work.wet[chunk] = False
        _dry_only(step, water, booked_m, start, stop)
        return False
    work.resting[chunk] = False
    if step.patch_of_cell.size:
        for i in range(np.uint64(stop - start)):
            patch = np.uint32(step.patch_of_cell[np.uint64(start) + np.uint64(i)])
            rows.surface[i] = step.rain_mm[patch]
    _drain(step, water, rows, booked_m, start, stop)
    inlets = step.routing.gully_links
    due = np.uint64(firsts[chunk, LINK]), np.uint64(inlets[gully]), np.uint64(inlets[stop_gully])
    sweep(step.routing, work.outflow_m, rows, np.uint64(start), np.uint64(stop), due)
    _update_saturation(step, water, rows, booked_m, start, stop)
    _update_water_table(step, water, rows, start, stop)
    work.wet[chunk] = (
        own_water
        or positive_between(water.ratio, start, stop)
        or any_outflow(work.outflow_m, start, stop)
        or any_outflow(work.outflow_m, n_cells + gully, n_cells + stop_gully)
    )
    return True


@kernel
def find_water_table(soil: Hydraulics, saturation: Floats, ratio: Floats32) -> None:
    """Fill `ratio` with h/D, to the very bits that a sub-step would have left there."""
    for cell in range(0, ratio.size, LANES):
        at = cell, ratio.size
        store(ratio, at, _ratio_of(soil, singles(load(saturation, at)), at))


@inlined
def _may_have_rain(step: SubStep, n_cells: int, chunk: int, start: int, stop: int) -> bool:
    """False if no rain falls on the chunk. Patches are numbered by rows, so its own lie close."""
    if step.patch_of_cell.size:
        span = step.work.patch_spans[chunk]
        if span[1] == 0:
            first, last = np.int32(step.rain_mm.size), np.int32(-1)
            for cell in range(np.uint64(start), np.uint64(stop)):
                patch = step.patch_of_cell[cell]
                first, last = min(first, patch), max(last, patch)
            span[0], span[1] = first, last + 1
        return bool(span[0] < span[1]) and positive_between(step.rain_mm, span[0], span[1])
    if step.rain_mm.size == n_cells:
        return positive_between(step.rain_mm, start, stop)
    return bool(step.rain_mm[0] > 0)


@inlined
def _drain(
    step: SubStep, water: Water, rows: Rows, booked_m: Floats, start: int, stop: int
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
        store(rows.infiltration_capacity, here, _infiltration_capacity(soil, spare, dt_s, at))
        store(rows.room, here, (1 - sr) * pore + (sideways + down))
        store(rows.lateral, here, sideways)
        store(rows.lost, here, sideways + down)
        rained_m += _counted_part(rain_m, step.counted, at)
        leaked_m += _counted_part(down, step.counted, at)
        prefetch(step.routing.donor_shares, at, 0)
        prefetch(step.routing.donor_shares, at, water.ratio.size)
    booked_m[RAIN] += total(rained_m)
    booked_m[BEDROCK] += total(leaked_m)


@inlined
def _infiltration_capacity(soil: Hydraulics, above_srh_m: Lanes, dt_s: float, at: Place) -> Lanes:
    """k·Δt (3-8), and what suction draws in besides. See `reference.infiltration_capacity_m`."""
    gravity_m = load_column(soil.conductivity_m_s, at) * dt_s
    suction_m = load_column(soil.storage_suction_m, at)
    if not count(suction_m > 0):
        return gravity_m
    soaked_m = most(above_srh_m, LEAST_SOAKED_M) + gravity_m * 0.5
    pull_m2 = 2 * gravity_m * suction_m
    return gravity_m + pull_m2 / (soaked_m + square_root(soaked_m * soaked_m + pull_m2))


@inlined
def _update_saturation(
    step: SubStep, water: Water, rows: Rows, booked_m: Floats, start: int, stop: int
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
            dried_m += _counted_part(loss * pore, step.counted, at)
        store(water.saturation, at, sr)
        store(rows.taken, here, singles(sr))
        prefetch(soil.table_exponent, at, CHUNK)
        prefetch(soil.storage_suction_m, at, CHUNK)
        prefetch(step.work.outflow_m, at, CHUNK)
    booked_m[DRYING] += total(dried_m)


@inlined
def _update_water_table(step: SubStep, water: Water, rows: Rows, start: int, stop: int) -> None:
    soil, routing = step.soil, step.routing
    for cell in range(start, stop, LANES):
        at, here = places(cell, start, stop)
        store(water.ratio, at, _ratio_of(soil, load(rows.taken, here), at))
        prefetch(water.saturation, at, CHUNK)
        prefetch(water.ratio, at, CHUNK)
        prefetch(soil.table_saturation, at, CHUNK)
        prefetch(soil.lateral_m_s, at, CHUNK)
        prefetch(routing.donors, at, CHUNK)
        prefetch(routing.donors, at, CHUNK + water.ratio.size)
        prefetch(routing.apart, at, CHUNK)


@inlined
def _ratio_of(soil: Hydraulics, sr: Lanes, at: Place) -> Lanes:
    srh = load_column(soil.table_saturation, at)
    if not count(sr > srh):
        return singles(0)
    return _groundwater_ratio(sr - srh, srh, load_column(soil.table_exponent, at))


@inlined
def _dry_only(step: SubStep, water: Water, booked_m: Floats, start: int, stop: int) -> None:
    """What a chunk comes to when no water moves."""
    soil, dried_m = step.soil, singles(0)
    share = drying_share(singles(soil.drying_per_s[0]) * step.dt_s)
    for cell in range(start, stop, LANES):
        at = cell, stop
        if soil.drying_per_s.size == water.ratio.size:
            share = drying_share(load(soil.drying_per_s, at) * step.dt_s)
        sr, loss = _dried(soil, load(water.saturation, at), share, at)
        store(water.saturation, at, sr)
        dried_m += _counted_part(loss * load_column(soil.pore_m, at), step.counted, at)
        prefetch(water.saturation, at, CHUNK)
    booked_m[DRYING] += total(dried_m)


@inlined
def _dried(soil: Hydraulics, sr: Lanes, share: Lanes, at: Place) -> tuple[Lanes, Lanes]:
    """The saturation that is left, and the loss."""
    before = singles(sr)
    loss = least(before * share, most(before - load_column(soil.min_saturation, at), 0))
    return most(sr - doubles(loss), 0), loss


@inlined
def _counted_part(depth_m: Lanes, counted: Bools, at: Place) -> Lanes:
    return where(load(counted, at), depth_m, 0) if counted.size else depth_m


@inlined
def _groundwater_ratio(excess: Lanes, table_saturation: Lanes, exponent: Lanes) -> Lanes:
    """Rh = h/D = ((Sr − Srh)/(1 − Srh))^n above Srh, else 0 (5-5, 5-6). `excess` is Sr − Srh."""
    filled = least(excess / (1 - table_saturation), 1)
    return where(filled > 0, power(most(filled, 1e-30), exponent), 0)
