"""One sub-step of the water balance.

Each chunk of cells goes through a vectorised pass for what leaves the soil, a scalar sweep that
hands water downhill, and vectorised passes for the new saturation and water table. Flows are
float32 depths in metres; what accumulates over time (saturation and the ledger) is float64.
"""

import numpy as np
from numpy import float32 as f32

from warnsys.arrays import Bools
from warnsys.compiled import kernel
from warnsys.model import sweep as row
from warnsys.model.chunks import CHUNK, Doubles, Floats, total, window
from warnsys.model.coefficients import Hydraulics
from warnsys.model.physics import drying_share, groundwater_ratio
from warnsys.model.state import BEDROCK, DRYING, RAIN, Workspace
from warnsys.model.sweep import SCRATCH_ROWS, sweep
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
    counted: Bools,
) -> None:
    """Advance these blocks by `dt_s`. The last block must follow all others, and books the ledger.

    `rain_scale` turns `rain_mm` into metres in this sub-step. `flowing` may be false only when
    there is neither rain nor a water table anywhere, and then all but drying is skipped.
    `counted` marks the cells that the ledger covers, and is empty if it covers all.
    """
    n, blocks, dt = saturation.size, routing.blocks, f32(dt_s)
    scratch = np.empty((SCRATCH_ROWS, min(CHUNK, n)), f32)
    share, dried = scratch[row.DRYING_SHARE], scratch[row.DRIED]
    if soil.drying_per_s.size < n:  # the same in every chunk
        _drying_shares(soil.drying_per_s, dt, share)
    for block in range(first_block, stop_block):
        booked_m = work.block_ledger_m[block]
        booked_m[:] = 0
        link, gully, stop_gully = blocks[block, 1], blocks[block, 2], blocks[block + 1, 2]
        # A block without cells can still have gullies, so it gets one empty chunk.
        for start in range(blocks[block, 0], blocks[block + 1, 0] + 1, CHUNK):
            stop = min(start + CHUNK, blocks[block + 1, 0])
            sr, rh = saturation[start:stop], ratio[start:stop]
            pore = window(soil.pore_m, start, stop, n)
            floor = window(soil.min_saturation, start, stop, n)
            if soil.drying_per_s.size == n:
                _drying_shares(soil.drying_per_s[start:stop], dt, share)
            if flowing:
                srh = window(soil.table_saturation, start, stop, n)
                _supply(window(rain_mm, start, stop, n), f32(rain_scale), scratch)
                _drain(soil, start, n, sr, rh, dt, scratch)
                booked_m[RAIN] += total(scratch[row.SURFACE, : sr.size], counted[start:stop])
                booked_m[BEDROCK] += total(scratch[row.LEAK, : sr.size], counted[start:stop])
                link, gully = sweep(
                    routing, work.outflow_m, scratch, booked_m, start, stop, link, gully, stop_gully
                )
                _store(sr, pore, srh, floor, dt, scratch)
                _raise_table(sr, srh, window(soil.table_exponent, start, stop, n), rh)
            else:
                _dry(sr, pore, floor, share, dried)
            booked_m[DRYING] += total(dried[: sr.size], counted[start:stop])

    if stop_block == len(blocks) - 1:
        for block in range(stop_block):
            for term in range(ledger_m.size):
                ledger_m[term] += work.block_ledger_m[block, term]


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
def _drying_shares(drying_per_s: Floats, dt_s: f32, out: Floats) -> None:
    for i in range(drying_per_s.size):
        out[i] = drying_share(drying_per_s[i] * dt_s)


@kernel
def _supply(rain_mm: Floats, rain_scale: f32, scratch: Floats) -> None:
    surface, ground = scratch[row.SURFACE], scratch[row.GROUND]
    for i in range(rain_mm.size):
        surface[i], ground[i] = rain_mm[i] * rain_scale, 0


@kernel
def _drain(
    soil: Hydraulics, start: int, n: int, sr: Doubles, rh: Floats, dt_s: f32, scratch: Floats
) -> None:
    """Lateral outflow (4-2, 4-3) and leak (4-4), together at most the water above Srh.

    `ROOM` is what the cell can then take before it is saturated, and `SOAK` the most from above.
    """
    stop = start + sr.size
    pore, srh = window(soil.pore_m, start, stop, n), window(soil.table_saturation, start, stop, n)
    lateral_m_s = window(soil.lateral_m_s, start, stop, n)
    leak_m_s = window(soil.leak_m_s, start, stop, n)
    soak_m_s = window(soil.soak_m_s, start, stop, n)
    lateral, leak = scratch[row.LATERAL], scratch[row.LEAK]
    room, soak = scratch[row.ROOM], scratch[row.SOAK]
    for i in range(sr.size):
        spare = max(f32(sr[i] - srh[i]), f32(0)) * pore[i]
        sideways, down = lateral_m_s[i] * dt_s * rh[i], leak_m_s[i] * dt_s
        scale = min(spare / max(sideways + down, f32(1e-30)), f32(1))
        sideways, down = sideways * scale, down * scale
        lateral[i], leak[i] = sideways, down
        room[i] = f32(1.0 - sr[i]) * pore[i] + (sideways + down)
        soak[i] = soak_m_s[i] * dt_s


@kernel
def _store(
    sr: Doubles, pore: Floats, srh: Floats, floor: Floats, dt_s: f32, scratch: Floats
) -> None:
    """The new saturation (3-1, 5-1), less drying where the soil is still (7-1 to 7-6)."""
    taken, lateral, leak = scratch[row.TAKEN], scratch[row.LATERAL], scratch[row.LEAK]
    share, dried = scratch[row.DRYING_SHARE], scratch[row.DRIED]
    still_rise = f32(STILL_RISE_PER_S) * dt_s
    for i in range(sr.size):
        rise = (taken[i] - (lateral[i] + leak[i])) / max(pore[i], f32(1e-30))
        wetted = min(max(sr[i] + rise, 0.0), 1.0)
        dries = (rise <= still_rise) & (f32(wetted - srh[i]) <= f32(DRYING_MARGIN))
        loss = _drying_loss(wetted, share[i] * f32(dries), floor[i])
        sr[i], dried[i] = wetted - loss, f32(loss) * pore[i]


@kernel
def _dry(sr: Doubles, pore: Floats, floor: Floats, share: Floats, dried: Floats) -> None:
    """What `_store` comes to when no water moves."""
    for i in range(sr.size):
        loss = _drying_loss(sr[i], share[i], floor[i])
        sr[i], dried[i] = sr[i] - loss, f32(loss) * pore[i]


@kernel
def _drying_loss(saturation: float, share: f32, floor: f32) -> float:
    return min(saturation * float(share), max(saturation - float(floor), 0.0))


@kernel
def _raise_table(sr: Doubles, srh: Floats, exponent: Floats, rh: Floats) -> None:
    for i in range(sr.size):
        rh[i] = sr[i] - srh[i]
    # Apart from the float64 above, this loop runs twice as wide.
    for i in range(sr.size):
        rh[i] = groundwater_ratio(rh[i], srh[i], exponent[i])
