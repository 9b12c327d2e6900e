"""Some cells with all that drains into them, as a network of their own.

Water only moves downhill, so such a part has the very same water as it has in the whole. The cost
of cutting one out grows with the part, and not with the whole.
"""

import numpy as np
from numpy.typing import NDArray

from warnsys.compiled import kernel
from warnsys.terrain.graph import Indices
from warnsys.terrain.routing import EXITS, Routing, count_apart

Nodes = NDArray[np.uint32]


def cut_out(routing: Routing, cells: Indices) -> tuple[Routing, Indices]:
    """The part's routing, and the number that each of its cells has in the whole.

    What the part sheds is booked nowhere, so its ledger does not close.
    """
    n_cells = routing.donors.shape[1]
    nodes = _upslope_nodes(routing, cells)
    kept, gullies = np.split(nodes, [np.searchsorted(nodes, np.uint32(n_cells))])
    gullies = gullies - np.uint32(n_cells)

    def renumbered(old: Nodes) -> Nodes:
        return np.searchsorted(nodes, old).astype(np.uint32)

    first = np.searchsorted(routing.link_to, nodes)
    counts = np.searchsorted(routing.link_to, nodes, side="right") - first
    links = np.repeat(first - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
    link_to = renumbered(routing.link_to[links])
    gully_nodes = np.arange(kept.size, nodes.size + len(EXITS) + 1, dtype=np.uint32)
    gully_after = np.searchsorted(kept, routing.gully_after[gullies])
    block_cells = np.searchsorted(kept, routing.blocks[:, 0])
    block_gullies = np.searchsorted(gullies, routing.blocks[:, 2])
    block_gullies[-1] += len(EXITS)
    blocks = np.column_stack([block_cells, np.searchsorted(link_to, block_cells), block_gullies])
    donors = renumbered(routing.donors.take(kept, axis=1))
    part = Routing(
        donors=donors,
        apart=count_apart(donors),
        donor_shares=routing.donor_shares.take(kept, axis=1),
        link_from=renumbered(routing.link_from[links]),
        link_to=link_to,
        link_share=routing.link_share[links],
        gully_links=np.searchsorted(link_to, gully_nodes).astype(np.uint32),
        gully_after=np.append(gully_after, [kept.size] * len(EXITS)).astype(np.uint32),
        sink_kind=np.append(routing.sink_kind[gullies], EXITS).astype(np.uint8),
        blocks=blocks.astype(np.int64),
    )
    return part, kept.astype(np.int32)


def _upslope_nodes(routing: Routing, cells: Indices) -> Nodes:
    n_nodes = routing.donors.shape[1] + routing.sink_kind.size
    # Only the pages of these two that the walk touches take any time or memory.
    found, seen = np.empty(n_nodes, np.uint32), np.zeros(n_nodes, np.bool_)
    count = _walk_up(routing, np.ascontiguousarray(cells, np.int32), found, seen)
    return np.sort(found[:count])


@kernel
def _walk_up(routing: Routing, cells: Indices, found: Nodes, seen: NDArray[np.bool_]) -> int:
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
def _note(node: np.uint32, count: int, found: Nodes, seen: NDArray[np.bool_]) -> int:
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
