"""The one part of a sub-step that depends on the order of the cells: water going downhill.

Indices are unsigned, because compiled code then skips the test for a negative one.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy import float32 as f32
from numpy import uint64 as Index
from numpy.typing import NDArray

from warnsys.arrays import Floats, Floats32
from warnsys.compiled import inlined
from warnsys.model.kernels.simd.functions import multiply_add
from warnsys.model.kernels.sweep_simd import pass_on
from warnsys.terrain.gullies import Kind
from warnsys.terrain.routing import MOST_APART, Routing

Flows: TypeAlias = NDArray[np.complex64]
# A chunk's first link into a cell, its first into a gully, and the end of those into gullies.
Links: TypeAlias = tuple[Index, Index, Index]

_ONE = Index(1)


class Rows(NamedTuple):
    """For each cell of a chunk, depths in metres over one sub-step."""

    surface: Floats32  # comes in as the rain
    ground: Floats32  # comes in as zero
    infiltration_capacity: Floats32  # the most that can enter from above
    room: Floats32  # what the cell can take before it is saturated
    lateral: Floats32
    lost: Floats32  # sideways and down
    taken: Floats32


@inlined
def sweep(
    routing: Routing, outflow: Flows, rows: Rows, start: Index, stop: Index, due: Links
) -> None:
    """Fill `rows.taken` and `outflow` for one chunk, and for the gullies that fall due in it."""
    link, inlet, stop_inlet = due
    n_cells, done = Index(routing.apart.size), start
    while True:
        inlet, until = _fill_gullies(routing, outflow, inlet, stop_inlet, done, stop)
        if done == stop:
            return
        while link < Index(routing.link_to.size) and routing.link_to[link] < until:
            source, cell = routing.link_from[link], routing.link_to[link]
            if source - done < n_cells - done:
                until = Index(cell)  # that source is a cell that must have its turn first
                break
            given, share = outflow[source], routing.link_share[link]
            rows.surface[cell - start] += given.real * share
            rows.ground[cell - start] += given.imag * share
            link += _ONE
        # This may run past `until`, and those cells are done again.
        while done < until and done + Index(MOST_APART) <= stop:
            pass_on(outflow, routing.donors, routing.donor_shares, rows, done, done - start)
            done += routing.apart[done]
        while done < until:
            _pass_on_one(routing, outflow, rows, done, done - start)
            done += _ONE
        done = until


@inlined
def book_sinks(routing: Routing, outflow: Flows, block: int, booked_m: Floats) -> None:
    """Write into `booked_m` what has left the model through this block's gullies."""
    n_cells, edge, stream, hollow = Index(routing.apart.size), 0.0, 0.0, 0.0
    for gully in range(Index(routing.blocks[block, 2]), Index(routing.blocks[block + 1, 2])):
        water, kind = float(outflow[n_cells + Index(gully)].imag), routing.sink_kind[gully]
        edge += water * (kind == Kind.EDGE.value)
        stream += water * (kind == Kind.STREAM.value)
        hollow += water * (kind == Kind.HOLLOW.value)
    booked_m[Kind.EDGE.value], booked_m[Kind.STREAM.value] = edge, stream
    booked_m[Kind.HOLLOW.value] = hollow


@inlined
def _fill_gullies(
    routing: Routing, outflow: Flows, inlet: Index, stop_inlet: Index, done: Index, stop: Index
) -> tuple[Index, Index]:
    """Do those that are due. Returns the next link, and the cell before which that one is due.

    It is one loop over all their links, as the end of each gully's could not be predicted.
    """
    n_cells, gully, water = Index(routing.apart.size), np.uint32(0), 0.0
    while inlet < stop_inlet:
        node = routing.link_to[inlet]
        after = Index(routing.gully_after[node - n_cells])
        if after > done:
            return inlet, min(after, stop)
        given = outflow[routing.link_from[inlet]]
        water = water if node == gully else 0.0
        water += (given.real + given.imag) * routing.link_share[inlet]
        # Both flows of a gully enter the soil of its outlet cells (3-1).
        outflow[node], gully = complex(f32(0), f32(water)), node
        inlet += _ONE
    return inlet, stop


@inlined
def _pass_on_one(routing: Routing, outflow: Flows, rows: Rows, cell: Index, i: Index) -> None:
    """Let a cell take what it can (3-8) and pass the rest on (3-9 to 3-12)."""
    one, one_share = outflow[routing.donors[0, cell]], routing.donor_shares[0, cell]
    two, two_share = outflow[routing.donors[1, cell]], routing.donor_shares[1, cell]
    surface = multiply_add(one.real, one_share, rows.surface[i])
    surface = multiply_add(two.real, two_share, surface)
    ground = multiply_add(one.imag, one_share, rows.ground[i])
    ground = multiply_add(two.imag, two_share, ground)
    taken = min(min(surface, rows.infiltration_capacity[i]) + ground, rows.room[i])
    rows.taken[i] = taken
    outflow[cell] = complex((surface + ground) - taken, rows.lateral[i])
