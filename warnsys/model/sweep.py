"""The one part of a sub-step that depends on the order of the cells: water going downhill."""

from typing import TypeAlias

import numpy as np
from numpy import float32 as f32
from numpy import uint64 as index
from numpy.typing import NDArray

from warnsys.compiled import kernel, multiply_add
from warnsys.model.chunks import Doubles, Floats
from warnsys.model.lanes import LANES, pass_on_lanes
from warnsys.terrain.gullies import Kind
from warnsys.terrain.routing import Routing

Flows: TypeAlias = NDArray[np.complex64]

# The rows of a chunk's scratch array, all depths in metres over one sub-step.
SURFACE, GROUND, SOAK, ROOM, LATERAL, LEAK, TAKEN, DRYING_SHARE, DRIED = range(9)
SCRATCH_ROWS = 9


@kernel
def sweep(
    routing: Routing,
    outflow: Flows,
    scratch: Floats,
    ledger_m: Doubles,
    start: int,
    stop: int,
    link: int,
    gully: int,
    stop_gully: int,
) -> tuple[int, int]:
    """Fill `TAKEN` and `outflow` for one chunk of cells, and for the gullies that fall due in it.

    `SURFACE` comes in as the rain and `GROUND` as zero. Returns the next link and gully to do.
    """
    n_cells, done = routing.donors.shape[1], start
    while True:
        while gully < stop_gully and routing.gully_after[gully] <= done:
            water = _gather(routing, outflow, gully)
            # Both flows of a gully enter the soil of its outlet cells (3-1).
            outflow[n_cells + gully] = complex(f32(0), f32(water))
            if routing.sink_kind[gully] != Kind.GULLY.value:
                ledger_m[routing.sink_kind[gully]] += water
            gully += 1
        if done == stop:
            return link, gully
        until = stop
        if gully < stop_gully and routing.gully_after[gully] < until:
            until = routing.gully_after[gully]
        while link < routing.link_to.size and routing.link_to[link] < until:
            source, cell = routing.link_from[link], routing.link_to[link]
            if done <= source < n_cells:
                until = cell  # that source must have its turn first
                break
            scratch[SURFACE, cell - start] += outflow[source].real * routing.link_share[link]
            scratch[GROUND, cell - start] += outflow[source].imag * routing.link_share[link]
            link += 1
        _pass_on(routing, outflow, scratch, start, stop, done, until)
        done = until


@kernel
def _gather(routing: Routing, outflow: Flows, gully: int) -> float:
    water = 0.0
    for link in range(index(routing.gully_links[gully]), index(routing.gully_links[gully + 1])):
        given = outflow[routing.link_from[link]]
        water += (given.real + given.imag) * routing.link_share[link]
    return water


@kernel
def _pass_on(
    routing: Routing, outflow: Flows, scratch: Floats, start: int, stop: int, cell: int, last: int
) -> None:
    """Do the cells from `cell` up to `last`. Later ones in the chunk may get wrong values."""
    rows = (
        scratch[SURFACE],
        scratch[GROUND],
        scratch[SOAK],
        scratch[ROOM],
        scratch[LATERAL],
        scratch[TAKEN],
    )
    donors, shares = routing.donors, routing.donor_shares
    while cell < min(last, stop - LANES + 1):
        cell += pass_on_lanes(outflow, donors, shares, rows, cell, cell - start)
    for rest in range(cell, last):
        _pass_on_one(routing, outflow, scratch, index(rest), index(rest - start))


@kernel
def _pass_on_one(routing: Routing, outflow: Flows, scratch: Floats, cell: index, i: index) -> None:
    """Let a cell take what it can (3-8) and pass the rest on (3-9 to 3-12)."""
    one, one_share = outflow[routing.donors[0, cell]], routing.donor_shares[0, cell]
    two, two_share = outflow[routing.donors[1, cell]], routing.donor_shares[1, cell]
    surface = multiply_add(one.real, one_share, scratch[SURFACE, i])
    surface = multiply_add(two.real, two_share, surface)
    ground = multiply_add(one.imag, one_share, scratch[GROUND, i])
    ground = multiply_add(two.imag, two_share, ground)
    taken = min(min(surface, scratch[SOAK, i]) + ground, scratch[ROOM, i])
    scratch[TAKEN, i] = taken
    outflow[cell] = complex((surface + ground) - taken, scratch[LATERAL, i])
