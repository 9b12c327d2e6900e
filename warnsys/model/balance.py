"""One sub-step of the water balance.

Each chunk of cells goes through a vectorised pass for what leaves the soil, a scalar sweep that
hands water downhill, and vectorised passes for the new saturation and water table. Only the sweep
depends on the order of the cells. Flows are float32 depths in metres; what accumulates over time
(saturation and the ledger) is float64.
"""

import numpy as np
from numpy import float32 as f32
from numpy.typing import NDArray

from warnsys.compiled import kernel
from warnsys.model.chunks import CHUNK, Doubles, Floats, total, window
from warnsys.model.coefficients import Hydraulics
from warnsys.model.physics import drying_share, groundwater_ratio
from warnsys.model.state import BEDROCK, DRYING, EDGE, HOLLOW, RAIN, STREAM, Workspace
from warnsys.terrain.routing import Routing

STILL_RISE_PER_S = 1e-4 / 3600  # soil that wets more slowly than this can dry
DRYING_MARGIN = 1e-4  # of saturation, above Srh


@kernel
def advance(
    first_block: int,
    stop_block: int,
    routing: Routing,
    soil: Hydraulics,
    work: Workspace,
    saturation: Doubles,
    ratio: Floats,
    ledger_m: Doubles,
    rain_mm: Floats,
    rain_scale: float,
    dt_s: float,
    flowing: bool,
) -> None:
    """Advance these blocks by `dt_s`. The last block must follow all others, and books the ledger.

    `rain_scale` turns `rain_mm` into metres in this sub-step. `flowing` may be false only when
    there is neither rain nor a water table anywhere, and then all but drying is skipped.
    """
    n = saturation.size
    scratch = np.zeros((7, CHUNK), f32)
    for block in range(first_block, stop_block):
        link, stop_link = routing.block_links[block], routing.block_links[block + 1]
        rained_m = leaked_m = dried_m = 0.0
        for start in range(routing.block_cells[block], routing.block_cells[block + 1], CHUNK):
            stop = min(start + CHUNK, routing.block_cells[block + 1])
            size = stop - start
            rain, soak, lateral = scratch[0, :size], scratch[1, :size], scratch[2, :size]
            leak, room = scratch[3, :size], scratch[4, :size]
            taken, dried = scratch[5, :size], scratch[6, :size]
            sr, rh = saturation[start:stop], ratio[start:stop]
            pore = window(soil.pore_m, start, stop, n)
            srh = window(soil.table_saturation, start, stop, n)
            if flowing:
                _scale(window(rain_mm, start, stop, n), f32(rain_scale), rain)
                _scale(window(soil.soak_m_s, start, stop, n), f32(dt_s), soak)
                _scale(window(soil.lateral_m_s, start, stop, n), f32(dt_s), lateral)
                _scale(window(soil.leak_m_s, start, stop, n), f32(dt_s), leak)
                _drain(sr, rh, pore, srh, lateral, leak, room)
                link = _sweep(
                    routing, work.inflow_m, start, link, stop_link, rain, soak, lateral, room, taken
                )
                rained_m += total(rain)
                leaked_m += total(leak)
            rate = window(soil.drying_per_s, start, stop, n)
            floor = window(soil.min_saturation, start, stop, n)
            _store(sr, taken, lateral, leak, pore, srh, rate, floor, f32(dt_s), dried)
            dried_m += total(dried)
            if flowing:
                _raise_table(sr, srh, window(soil.table_exponent, start, stop, n), rh)
        if flowing:
            _empty_gullies(routing, work.inflow_m, link, stop_link, n)
        work.block_ledger_m[block, RAIN] = rained_m
        work.block_ledger_m[block, BEDROCK] = leaked_m
        work.block_ledger_m[block, DRYING] = dried_m

    if stop_block == routing.block_cells.size - 1:
        for block in range(stop_block):
            for term in range(ledger_m.size):
                ledger_m[term] += work.block_ledger_m[block, term]
        if flowing:
            _book_sinks(routing.sink_kind, work.inflow_m[n:], ledger_m)


@kernel
def find_water_table(soil: Hydraulics, saturation: Doubles, ratio: Floats) -> None:
    """Fill `ratio` with the very bits that `advance` would have left there."""
    n = saturation.size
    for start in range(0, n, CHUNK):
        stop = min(start + CHUNK, n)
        srh = window(soil.table_saturation, start, stop, n)
        exponent = window(soil.table_exponent, start, stop, n)
        _raise_table(saturation[start:stop], srh, exponent, ratio[start:stop])


@kernel
def has_water_table(ratio: Floats) -> bool:
    for start in range(0, ratio.size, CHUNK):  # noqa: SIM110 (numba has no generators in `any`)
        if total(ratio[start : start + CHUNK]) > 0:
            return True
    return False


@kernel
def _scale(values: Floats, factor: f32, out: Floats) -> None:
    for i in range(out.size):
        out[i] = values[i] * factor


@kernel
def _drain(
    sr: Doubles, rh: Floats, pore: Floats, srh: Floats, lateral: Floats, leak: Floats, room: Floats
) -> None:
    """Lateral outflow (4-2, 4-3) and leak (4-4), together at most the water above Srh.

    `lateral` and `leak` come in as their values for a full water table. `room` is what the cell
    can then take before it is saturated.
    """
    for i in range(sr.size):
        spare = max(f32(sr[i] - srh[i]), f32(0)) * pore[i]
        sideways, down = lateral[i] * rh[i], leak[i]
        scale = min(spare / max(sideways + down, f32(1e-30)), f32(1))
        sideways, down = sideways * scale, down * scale
        lateral[i], leak[i] = sideways, down
        room[i] = f32(1.0 - sr[i]) * pore[i] + (sideways + down)


@kernel
def _sweep(
    routing: Routing,
    inflow: NDArray[np.complex64],
    start: int,
    link: int,
    stop_link: int,
    rain: Floats,
    soak: Floats,
    lateral: Floats,
    room: Floats,
    taken: Floats,
) -> int:
    """Let each cell take what it can (3-8) and pass the rest on (3-9 to 3-12).

    Gullies are emptied as they fall due. Returns the first link that is still to do.
    """
    done, stop = start, start + rain.size
    while done < stop:
        link = _empty_gullies(routing, inflow, link, stop_link, done)
        until = min(np.int64(routing.link_after[link]), stop) if link < stop_link else stop
        for cell in range(np.uint64(done), np.uint64(until)):
            i = cell - np.uint64(start)
            arrived = inflow[cell]
            inflow[cell] = 0
            supply = rain[i] + arrived.real
            kept = min(min(supply, soak[i]) + arrived.imag, room[i])
            taken[i] = kept
            runoff, seepage = (supply + arrived.imag) - kept, lateral[i]
            outflow = complex(runoff, seepage)
            along_x = complex(runoff * routing.share_x[cell], seepage * routing.share_x[cell])
            inflow[routing.receiver_x[cell]] += along_x
            inflow[routing.receiver_y[cell]] += outflow - along_x
        done = int(until)
    return link


@kernel
def _empty_gullies(
    routing: Routing, inflow: NDArray[np.complex64], link: int, stop_link: int, cells_done: int
) -> int:
    """Both flows of a gully enter the soil of its outlet cells (3-1)."""
    while link < stop_link and routing.link_after[link] <= cells_done:
        gathered = inflow[routing.link_from[link]]
        share = (gathered.real + gathered.imag) * routing.link_share[link]
        inflow[routing.link_to[link]] += complex(f32(0), share)
        link += 1
    return link


@kernel
def _store(
    sr: Doubles,
    taken: Floats,
    lateral: Floats,
    leak: Floats,
    pore: Floats,
    srh: Floats,
    drying_per_s: Floats,
    floor: Floats,
    dt_s: f32,
    dried: Floats,
) -> None:
    """The new saturation (3-1, 5-1), less drying where the soil is still (7-1 to 7-6)."""
    still_rise = f32(STILL_RISE_PER_S) * dt_s
    for i in range(sr.size):
        rise = (taken[i] - (lateral[i] + leak[i])) / max(pore[i], f32(1e-30))
        wetted = min(max(sr[i] + rise, 0.0), 1.0)
        dries = (rise <= still_rise) & (f32(wetted - srh[i]) <= f32(DRYING_MARGIN))
        share = drying_share(drying_per_s[i] * dt_s)
        loss = min(wetted * (share if dries else f32(0)), max(wetted - floor[i], 0.0))
        sr[i] = wetted - loss
        dried[i] = f32(loss) * pore[i]


@kernel
def _raise_table(sr: Doubles, srh: Floats, exponent: Floats, rh: Floats) -> None:
    for i in range(sr.size):
        rh[i] = groundwater_ratio(sr[i], srh[i], exponent[i])


@kernel
def _book_sinks(kind: NDArray[np.uint8], inflow: NDArray[np.complex64], ledger_m: Doubles) -> None:
    """Book what has reached edges, streams and hollows, and clear all gullies and exits."""
    edge = stream = hollow = 0.0
    for i in range(kind.size):
        water = np.float64(inflow[i].real + inflow[i].imag)
        inflow[i] = 0
        edge += water * (kind[i] == EDGE)
        stream += water * (kind[i] == STREAM)
        hollow += water * (kind[i] == HOLLOW)
    ledger_m[EDGE] += edge
    ledger_m[STREAM] += stream
    ledger_m[HOLLOW] += hollow
