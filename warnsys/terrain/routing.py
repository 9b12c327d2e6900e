"""The drainage network laid out for a fast sweep.

Cells are renumbered so that each comes after all that drain into it, and fall into blocks. Each
block but the last lies in one strip of the raster, takes water from no other block and gives it
only to cells of its own strip, so those blocks can run at once. The last block is the seam: what
drains across the border of a strip, and all below it. The layout depends on the terrain alone,
which is why results do not depend on the number of threads.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from warnsys.terrain.gradients import Gradients
from warnsys.terrain.graph import Indices, find_seam, topological_order
from warnsys.terrain.gullies import NOWHERE, Drainage, Kind

BATCH_CELLS = 4096
STRIP_CELLS = 100_000  # a thread is not worth waking for less
STRIP_ROWS = 200  # in thinner strips too much of the ground lies below a border
MOST_STRIPS = 64


class Routing(NamedTuple):
    """Links between nodes: the cells, then the gullies, then the exits.

    An exit takes what one cell sheds over the rim or, if the cell is flat, holds as a puddle. A
    link carries a share of a gully's water to an outlet cell. Indices are unsigned because
    compiled code then skips the test for a negative one.
    """

    receiver_x: NDArray[np.uint32]  # per cell
    receiver_y: NDArray[np.uint32]
    share_x: NDArray[np.float32]
    link_after: NDArray[np.uint32]  # per link: it is due once this many cells are done
    link_from: NDArray[np.uint32]
    link_to: NDArray[np.uint32]
    link_share: NDArray[np.float32]
    sink_kind: NDArray[np.uint8]  # per gully and exit
    block_cells: NDArray[np.int64]  # where each block starts, and the last one ends
    block_links: NDArray[np.int64]


def count_strips(n_cells: int, rows: int) -> int:
    """A power of two, which shares out evenly among the usual numbers of cores."""
    most = max(1, min(n_cells // STRIP_CELLS, rows // STRIP_ROWS, MOST_STRIPS))
    return 1 << (most.bit_length() - 1)


def lay_out(
    drainage: Drainage, gradients: Gradients, strips: int
) -> tuple[Routing, Indices, Indices]:
    """The routing, and the old numbers of its cells and of its gullies."""
    n_cells = len(drainage.receivers)
    order, block_nodes = _order_in_blocks(drainage, strips)
    is_cell = order < n_cells
    cells, gullies = order[is_cell], order[~is_cell]
    gully_places = np.flatnonzero(~is_cell)
    block_gullies = np.searchsorted(gully_places, block_nodes)
    rank = np.empty(order.size, np.uint32)
    rank[cells] = np.arange(n_cells, dtype=np.uint32)
    rank[gullies] = np.arange(n_cells, order.size, dtype=np.uint32)

    old_x, old_y = drainage.receivers[cells, 0], drainage.receivers[cells, 1]
    spilling = np.flatnonzero((old_x == NOWHERE) | (old_y == NOWHERE))
    exits = order.size + np.arange(spilling.size)
    exit_kind = np.where(gradients.outflow_width_m[cells[spilling]] > 0, Kind.EDGE, Kind.HOLLOW)
    receiver_x, receiver_y = rank[old_x], rank[old_y]
    for new, old in ((receiver_x, old_x), (receiver_y, old_y)):
        new[spilling] = np.where(old[spilling] == NOWHERE, exits, new[spilling])

    links = drainage.graph[gullies]
    outlets_of = np.diff(links.indptr)
    routing = Routing(
        receiver_x=receiver_x,
        receiver_y=receiver_y,
        share_x=gradients.share_x[cells],
        link_after=np.repeat(gully_places - np.arange(gullies.size), outlets_of).astype(np.uint32),
        link_from=np.repeat(rank[gullies], outlets_of),
        link_to=rank[links.indices],
        link_share=links.data.astype(np.float32),
        sink_kind=np.append(drainage.gullies.kind[gullies - n_cells], exit_kind.astype(np.uint8)),
        block_cells=(block_nodes - block_gullies).astype(np.int64),
        block_links=links.indptr[block_gullies].astype(np.int64),
    )
    return routing, cells, gullies - n_cells


def _order_in_blocks(drainage: Drainage, strips: int) -> tuple[Indices, NDArray[np.intp]]:
    """The nodes in the order of the sweep, and the bounds of the blocks in that order."""
    n_cells = len(drainage.receivers)
    strip_cells = -(-n_cells // strips)
    home = np.concatenate([np.arange(n_cells, dtype=np.int32), drainage.feeder])
    block = home // np.int32(strip_cells)
    block[find_seam(drainage.graph, drainage.order, block)] = strips
    batch = block * np.int32(n_cells // BATCH_CELLS + 1) + home // np.int32(BATCH_CELLS)
    bounds = np.append(0, np.cumsum(np.bincount(block, minlength=strips + 1)))
    del home, block
    return topological_order(drainage.graph, n_cells, batch), bounds
