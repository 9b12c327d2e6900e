"""The proof that a tile's results do not depend on anything beyond its window.

It holds for every DEM that agrees with the window. The window alone is one, the region is another,
and so is any larger window, so all three give the tile the same results. The unknown ground may
send any water to any node at its border, and take any back. Three things can depend on it:

- Loops. An outlet that climbs is dropped if it lies in one, and a loop may close out of sight.
- Streams. They are decided by the area that arrives before any is cut. A gully is surely a stream
  if enough arrives over links that are certain; if not, it needs all of its catchment in sight.
- Water. It is in doubt below the border and below doubtful gullies, but a sure stream ends that.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from warnsys.arrays import Bools
from warnsys.cluster.known_network import KnownNetwork, Links, find_known_network
from warnsys.terrain.graph import Graph, accumulate, topological_order
from warnsys.terrain.network import Terrain

AREA_MARGIN = 1e-3  # for the rounding of shares


def sides_in_doubt(
    heights_m: NDArray[np.floating[Any]],
    terrain: Terrain,
    cut_sides: Sequence[bool],
    tile: Bools,
    stream_area_m2: float,
) -> list[bool]:
    """The sides from beyond which the cells in `tile` could be affected. None means proven.

    That covers their water, and the ledger's term for any of it that leaves by a gully. They must
    lie at least `UNKNOWN_RINGS` from each cut side.
    """
    net = find_known_network(heights_m, terrain, cut_sides)
    size, outlets = net.unknown + 1, net.outlets
    dropped, undecided = _break_loops(net)
    least_m2 = _least_area_in_cells(net, dropped, undecided) * terrain.grid.cell_area_m2
    is_piece = np.arange(size) >= net.n_cells
    sure_stream = is_piece & (least_m2 > stream_area_m2 * (1 + AREA_MARGIN))

    doubted = net.border_sides > 0
    doubted[outlets.source[undecided]] = True
    area_in_doubt = _reached(doubted, net.flows, outlets.only(~dropped))
    doubted |= area_in_doubt & is_piece
    running = outlets.only(~dropped & ~sure_stream[outlets.source])
    doubted = _reached(doubted, net.flows, running) & ~sure_stream

    needed = np.zeros(size, np.bool_)
    needed[: net.n_cells] = tile
    needed[net.flows.target[needed[net.flows.source] & is_piece[net.flows.target]]] = True
    needed[net.unknown] = False
    if not (needed & doubted).any():
        return [False] * len(cut_sides)
    upslope = _reached(needed & doubted, *(Links(*links[::-1]) for links in (net.flows, outlets)))
    sides = int(np.bitwise_or.reduce(net.border_sides[upslope]))
    return [bool(sides >> side & 1) for side in range(len(cut_sides))]


def _break_loops(net: KnownNetwork) -> tuple[Bools, Bools]:
    """The outlets that are surely dropped, and those that may be or may not exist at all."""
    border = np.flatnonzero(net.border_sides).astype(np.int32)
    inward = Links(np.full_like(border, net.unknown), border)
    outward = Links(*inward.only(net.is_open[border])[::-1])
    of_open_piece = net.is_open[net.outlets.source]

    def in_a_loop(*links: Links) -> Bools:
        _, loop = connected_components(_graph(net.unknown + 1, *links), connection="strong")
        return np.asarray(loop[net.outlets.source] == loop[net.outlets.target])

    dropped = net.climbs & in_a_loop(net.flows, net.outlets.only(~of_open_piece))
    droppable = net.climbs & in_a_loop(net.flows, net.outlets, inward, outward)
    return dropped, ~dropped & (droppable | of_open_piece)


def _least_area_in_cells(
    net: KnownNetwork, dropped: Bools, undecided: Bools
) -> NDArray[np.float64]:
    """An outlet that is surely kept has at least the share that it has if all the rest are."""
    size, kept = net.unknown + 1, net.outlets.only(~dropped & ~undecided)
    most_outlets = np.bincount(net.outlets.source[~dropped], minlength=size)
    shares = np.append(net.flow_shares, 1 / most_outlets[kept.source])
    graph = _graph(size, net.flows, kept, shares=shares)
    cells = np.zeros(size)
    cells[: net.n_cells] = 1
    accumulate(graph, topological_order(graph, net.n_cells), cells)
    return cells


def _reached(start: Bools, *links: Links) -> Bools:
    """These nodes, and all to which the links lead from them."""
    root, seeds = start.size, np.flatnonzero(start).astype(np.int32)
    graph = _graph(root + 1, *links, Links(np.full_like(seeds, root), seeds))
    reached = np.zeros(root + 1, np.bool_)
    reached[breadth_first_order(graph, root, return_predecessors=False)] = True
    return reached[:root]


def _graph(size: int, *links: Links, shares: NDArray[np.float64] | None = None) -> Graph:
    source, target = (np.concatenate(nodes) for nodes in zip(*links, strict=True))
    values = np.ones(source.size) if shares is None else shares
    return csr_array((values, (source, target)), shape=(size, size))
