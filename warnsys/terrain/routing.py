"""The drainage network laid out for a fast sweep.

Cells are renumbered so that each comes after all that drain into it, and fall into blocks that
threads can work on at once. First comes one for each strip of the raster, which takes water from no
other. Then comes a seam for each border between strips: what drains across it, and all below that.
The last block has what the seams share. The layout depends on the terrain alone, which is why
results do not depend on the number of threads.

Each node lists where its water comes from, not where it goes. Fetching it is several times faster
than handing it on, because the processor need not wait for one store before the next load.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from warnsys.arrays import Bools, Floats, Floats32, Ints
from warnsys.compiled import inlined, kernel
from warnsys.terrain.gradients import Gradients
from warnsys.terrain.graph import Graph, Indices, find_seam, topological_order
from warnsys.terrain.gullies import NOWHERE, Drainage, Kind

BATCH_CELLS = 16_384
STRIP_CELLS = 100_000  # a thread is not worth waking for less
STRIP_ROWS = 200  # in thinner strips too much of the ground lies below a border
MOST_STRIPS = 64
MOST_APART = 8  # as many as the sweep takes at once
EXITS = (Kind.EDGE, Kind.HOLLOW)
Nodes = NDArray[np.uint32]
Links = tuple[Nodes, Nodes, Floats32]  # from, to and share


class Routing(NamedTuple):
    """The sources of each node. The nodes are the cells, then the gullies, then the two `EXITS`.

    The exits count as gullies. They take what cells shed over the rim, and what lies on flat
    cells. Few cells have more than two sources, so each has two `donors`, and any others are links.
    Indices are unsigned because compiled code then skips the test for a negative one.
    """

    donors: Nodes  # (2, cells). A missing donor is the cell itself, with no share
    donor_shares: Floats32  # of each donor's outflow
    apart: NDArray[np.uint8]  # how many in a row, from each cell on, have no donor among them
    link_from: Nodes
    link_to: Nodes  # rising
    link_share: Floats32
    gully_links: Nodes  # where each gully's links start, and the last one's end
    gully_after: Nodes  # a gully is due once this many cells are done
    sink_kind: NDArray[np.uint8]  # of each gully
    blocks: Ints  # the first cell, link and gully of each block, and then the ends


def build_routing(
    drainage: Drainage, gradients: Gradients, strips: int
) -> tuple[Routing, Indices, Indices]:
    """Lay a network out in blocks. Also returns the old numbers of its cells and its gullies."""
    n_cells = len(drainage.receivers)
    order, block_nodes = _order_in_blocks(drainage, strips)
    is_cell = order < n_cells
    cells, gullies = order[is_cell], order[~is_cell]
    gully_places = np.flatnonzero(~is_cell)
    rank = np.empty(order.size, np.uint32)
    rank[cells] = np.arange(n_cells, dtype=np.uint32)
    rank[gullies] = np.arange(n_cells, order.size, dtype=np.uint32)

    graph = drainage.graph
    donors = np.tile(np.arange(n_cells, dtype=np.uint32), (2, 1))
    shares = np.zeros(donors.shape, np.float32)
    left = np.ones(graph.nnz, np.bool_)
    _assign_donors(graph.indptr, graph.indices, graph.data, rank, donors, shares, left)
    links = _links(drainage, gradients, rank, np.flatnonzero(left))

    gully_after = gully_places - np.arange(gullies.size)
    block_gullies = np.searchsorted(gully_places, block_nodes)
    bounds = block_nodes - block_gullies, block_gullies
    kinds = drainage.gullies.kind[gullies - n_cells]
    routing = _assemble(donors, shares, links, gully_after, kinds, *bounds)
    return routing, cells, gullies - n_cells


def upslope_routing(routing: Routing, cells: Indices) -> tuple[Routing, Indices]:
    """Cut out these cells and all that drains into them. Also returns the part's old numbers.

    Water only moves downhill, so the part has the very same water as it has in the whole, and
    cutting it out costs by its own size. What it sheds is booked nowhere, so its ledger does not
    close.
    """
    n_cells = routing.donors.shape[1]
    nodes = _upslope_nodes(routing, cells)
    kept, gullies = np.split(nodes, [np.searchsorted(nodes, np.uint32(n_cells))])
    gullies = gullies - np.uint32(n_cells)

    def renumbered(old: Nodes) -> Nodes:
        return np.searchsorted(nodes, old).astype(np.uint32)

    first = np.searchsorted(routing.link_to, nodes)
    counts = np.searchsorted(routing.link_to, nodes, side="right") - first
    own = np.repeat(first - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
    ends = renumbered(routing.link_from[own]), renumbered(routing.link_to[own])
    part = _assemble(
        donors=renumbered(routing.donors.take(kept, axis=1)),
        shares=routing.donor_shares.take(kept, axis=1),
        links=(*ends, routing.link_share[own]),
        gully_after=np.searchsorted(kept, routing.gully_after[gullies]),
        kinds=routing.sink_kind[gullies],
        block_cells=np.searchsorted(kept, routing.blocks[:, 0]),
        block_gullies=np.searchsorted(gullies, routing.blocks[:, 2]),
    )
    return part, kept.astype(np.int32)


def count_strips(n_cells: int, rows: int) -> int:
    """Choose the number of strips: a power of two, which shares out evenly among usual cores."""
    most = max(1, min(n_cells // STRIP_CELLS, rows // STRIP_ROWS, MOST_STRIPS))
    return 1 << (most.bit_length() - 1)


@inlined
def blocks_needed(block: int, n_blocks: int) -> int:
    """Count the first blocks that must be done before this one."""
    strips = n_blocks // 2
    if block == n_blocks - 1:
        return block
    return 0 if block < strips else block - strips + 2


def to_graph(routing: Routing) -> Graph:
    """Return the same network as a graph of the cells and the gullies, without the exits."""
    n_cells = routing.donors.shape[1]
    size = n_cells + routing.sink_kind.size - len(EXITS)
    cells = np.broadcast_to(np.arange(n_cells, dtype=np.uint32), routing.donors.shape)
    seated, inside = routing.donors != cells, routing.link_to < size
    sources = np.append(routing.donors[seated], routing.link_from[inside]).astype(np.int32)
    targets = np.append(cells[seated], routing.link_to[inside]).astype(np.int32)
    shares = np.append(routing.donor_shares[seated], routing.link_share[inside])
    return csr_array((shares.astype(np.float64), (sources, targets)), shape=(size, size))


def limit_ledger(routing: Routing, cells: Bools) -> Routing:
    """Return the same flows, with only these cells' water booked where it leaves the model."""
    is_sink = np.append(np.zeros_like(cells), routing.sink_kind != Kind.GULLY)
    unbooked = is_sink[routing.link_to]
    unbooked[unbooked] = ~cells[routing.link_from[unbooked]]
    return routing._replace(link_share=np.where(unbooked, np.float32(0), routing.link_share))


def _assemble(
    donors: Nodes,
    shares: Floats32,
    links: Links,
    gully_after: Ints,
    kinds: NDArray[np.uint8],
    block_cells: Ints,
    block_gullies: Ints,
) -> Routing:
    """Add the `EXITS` to the last block, and index the links by gully and by block."""
    n_cells, link_to = donors.shape[1], links[1]
    apart = np.full(n_cells, MOST_APART, np.uint8)
    _count_apart(donors, apart)
    gully_nodes = np.arange(n_cells, n_cells + kinds.size + len(EXITS) + 1, dtype=np.uint32)
    blocks = np.column_stack([block_cells, np.searchsorted(link_to, block_cells), block_gullies])
    blocks[-1, 2] += len(EXITS)
    return Routing(
        donors,
        shares,
        apart,
        *links,
        gully_links=np.searchsorted(link_to, gully_nodes).astype(np.uint32),
        gully_after=np.append(gully_after, [n_cells] * len(EXITS)).astype(np.uint32),
        sink_kind=np.append(kinds, EXITS).astype(np.uint8),
        blocks=blocks.astype(np.int64),
    )


def _links(drainage: Drainage, gradients: Gradients, rank: Nodes, left: NDArray[np.intp]) -> Links:
    """The graph's entries that are `left`, and the ways out of the model, by their targets."""
    graph = drainage.graph
    spilling, axis = np.divmod(np.flatnonzero(drainage.receivers == NOWHERE), 2)
    spilled = np.where(axis, 1 - gradients.share_x[spilling], gradients.share_x[spilling])
    spilling, spilled = spilling[spilled > 0], spilled[spilled > 0]
    exits = rank.size + (gradients.outflow_width_m[spilling] == 0)
    rows = np.searchsorted(graph.indptr, left.astype(np.int32), side="right") - 1
    targets = np.append(rank[graph.indices[left]], exits).astype(np.uint32)
    by_target = np.argsort(targets, kind="stable")
    shares = np.append(graph.data[left], spilled).astype(np.float32)
    return rank[np.append(rows, spilling)][by_target], targets[by_target], shares[by_target]


@kernel
def _count_apart(donors: Nodes, apart: NDArray[np.uint8]) -> None:
    """Going backwards, a cell has heard from all that it gives to by the time of its turn."""
    after = MOST_APART
    for cell in range(apart.size - 1, -1, -1):
        after = apart[cell] = min(apart[cell], after + 1)
        for seat in range(2):
            donor = donors[seat, cell]
            if cell - MOST_APART < donor < cell:
                apart[donor] = min(apart[donor], cell - donor)


@kernel
def _assign_donors(
    starts: Indices,
    targets: Indices,
    shares: Floats,
    rank: Nodes,
    donors: Nodes,
    donor_shares: Floats32,
    left: Bools,
) -> None:
    """Make the first two sources of each cell its donors, and strike them from `left`."""
    for node in range(rank.size):
        for link in range(starts[node], starts[node + 1]):
            cell = rank[targets[link]]
            if cell < donors.shape[1] and donors[1, cell] == cell:
                seat = 0 if donors[0, cell] == cell else 1
                donors[seat, cell], donor_shares[seat, cell] = rank[node], shares[link]
                left[link] = False


def _order_in_blocks(drainage: Drainage, strips: int) -> tuple[Indices, NDArray[np.intp]]:
    """The nodes in the order of the sweep, and the bounds of the blocks in that order."""
    n_cells = len(drainage.receivers)
    strip_cells = -(-n_cells // strips)
    home = np.concatenate([np.arange(n_cells, dtype=np.int32), drainage.feeder])
    block = home // np.int32(strip_cells)
    seams = np.flatnonzero(find_seam(drainage.graph, block))
    nearest_border = np.clip((home[seams] + strip_cells // 2) // strip_cells, 1, strips - 1)
    block[seams] = strips - 1 + nearest_border
    block[find_seam(drainage.graph, block, strips)] = 2 * strips - 1
    batch = block * np.int32(n_cells // BATCH_CELLS + 1) + home // np.int32(BATCH_CELLS)
    bounds = np.append(0, np.cumsum(np.bincount(block, minlength=2 * strips)))
    del home, block, seams, nearest_border
    return topological_order(drainage.graph, n_cells, batch), bounds


def _upslope_nodes(routing: Routing, cells: Indices) -> Nodes:
    n_nodes = routing.donors.shape[1] + routing.sink_kind.size
    # Only the pages of these two that the walk touches take any time or memory.
    found, seen = np.empty(n_nodes, np.uint32), np.zeros(n_nodes, np.bool_)
    count = _walk_up(routing, np.ascontiguousarray(cells, np.int32), found, seen)
    return np.sort(found[:count])


@kernel
def _walk_up(routing: Routing, cells: Indices, found: Nodes, seen: Bools) -> int:
    count = done = 0
    for cell in cells:
        count = _note(np.uint32(cell), count, found, seen)
        while done < count:
            node = found[done]
            done += 1
            if node < routing.donors.shape[1]:
                count = _note(routing.donors[0, node], count, found, seen)
                count = _note(routing.donors[1, node], count, found, seen)
            link = _first_link(routing.link_to, node)
            while link < routing.link_to.size and routing.link_to[link] == node:
                count = _note(routing.link_from[link], count, found, seen)
                link += 1
    return count


@kernel
def _note(node: np.uint32, count: int, found: Nodes, seen: Bools) -> int:
    if seen[node]:
        return count
    seen[node], found[count] = True, node
    return count + 1


@kernel
def _first_link(link_to: Nodes, node: np.uint32) -> int:
    """`np.searchsorted`, which takes seconds to compile."""
    low, high = 0, link_to.size
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if link_to[middle] < node else (low, middle)
    return low
