"""Which chunks a sub-step may take as dry ground: no rain, no water table and no water from above.

Such a chunk only dries. That gives the same bits as the whole balance, at a fraction of its cost.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from warnsys.arrays import Bools, Ints
from warnsys.compiled import inlined, kernel
from warnsys.model.kernels.chunks import chunk_number, chunk_stop
from warnsys.terrain.graph import Indices
from warnsys.terrain.routing import Routing

LINK, GULLY, SOURCE = range(3)


class ChunkNetwork(NamedTuple):
    """The drainage network from chunk to chunk. A gully is of the chunk in which it falls due."""

    firsts: Ints  # in rows: each chunk's first LINK, GULLY and SOURCE, and then the ends
    sources: Indices  # the other chunks that drain straight into each


def link_chunks(routing: Routing) -> ChunkNetwork:
    """Find each chunk's links and gullies, and the chunks from which it takes water."""
    n_chunks = chunk_number(routing.blocks[-1, 0], len(routing.blocks) - 1)
    firsts = np.zeros((n_chunks + 1, 3), np.int64)
    # Only the pages that get filled take any memory.
    sources = np.empty(min(routing.donors.size + routing.link_to.size, n_chunks**2), np.int32)
    gully_chunk, listed_by = np.empty(routing.sink_kind.size, np.int32), np.full(n_chunks, -1)
    _link_chunks(routing, firsts, sources, gully_chunk, listed_by)
    # A number that no chunk has gets nothing.
    np.maximum.accumulate(firsts, out=firsts)
    return ChunkNetwork(firsts, sources[: firsts[-1, SOURCE]].copy())


@inlined
def is_fed(network: ChunkNetwork, wet: Bools, chunk: int) -> bool:
    """Tell whether any chunk that drains into this one is `wet`."""
    fed = False
    for source in range(network.firsts[chunk, SOURCE], network.firsts[chunk + 1, SOURCE]):
        fed |= wet[network.sources[source]]
    return fed


@inlined
def any_outflow(outflow: NDArray[np.complex64], start: int, stop: int) -> bool:
    """Tell whether one of these nodes has passed water on."""
    found = False
    for node in range(np.uint64(start), np.uint64(stop)):
        found |= (outflow[node].real != 0) | (outflow[node].imag != 0)
    return found


@inlined
def clear_outflow(outflow: NDArray[np.complex64], start: int, stop: int) -> None:
    """Let these nodes pass nothing on."""
    for node in range(np.uint64(start), np.uint64(stop)):
        outflow[node] = 0


@kernel
def _link_chunks(
    routing: Routing, firsts: Ints, sources: Indices, gully_chunk: Indices, listed_by: Ints
) -> None:
    blocks, link, gully, found = routing.blocks, 0, 0, 0
    for block in range(len(blocks) - 1):
        start, block_stop = blocks[block, 0], blocks[block + 1, 0]
        while True:
            chunk, stop = chunk_number(start, block), chunk_stop(start, block_stop)
            first_link, first_inlet = link, routing.gully_links[gully]
            while link < routing.link_to.size and routing.link_to[link] < stop:
                link += 1
            while gully < blocks[block + 1, 2] and routing.gully_after[gully] <= stop:
                gully_chunk[gully] = chunk
                gully += 1
            listed_by[chunk] = chunk
            for nodes, first, last in (
                (routing.donors[0], start, stop),
                (routing.donors[1], start, stop),
                (routing.link_from, first_link, link),
                (routing.link_from, np.int64(first_inlet), np.int64(routing.gully_links[gully])),
            ):
                for at in range(first, last):
                    source = _chunk_of(nodes[at], blocks, block, gully_chunk)
                    if listed_by[source] != chunk:
                        listed_by[source], sources[found] = chunk, source
                        found += 1
            firsts[chunk + 1, LINK], firsts[chunk + 1, GULLY] = link, gully
            firsts[chunk + 1, SOURCE] = found
            if stop == block_stop:
                break
            start = stop


@inlined
def _chunk_of(node: int, blocks: Ints, block: int, gully_chunk: Indices) -> int:
    """The chunk of a cell or gully that lies in this block or an earlier one."""
    if node >= blocks[-1, 0]:
        return int(gully_chunk[node - blocks[-1, 0]])
    while node < blocks[block, 0]:
        block -= 1
    return chunk_number(node, block)
