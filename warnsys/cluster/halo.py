"""The check that a tile's halo, the margin of its window, holds all that the tile depends on.

A corner's height depends on pixels up to two away, so a cell three or more pixels from a cut side
has its true fall, and so have its neighbours. Such cells are *known*. A *piece* is a connected set
of gully edges along them. It is a whole gully, unless it is *open*: it reaches their border, and
may go on beyond it and join other pieces there.

The proof holds for every DEM that agrees with the window. The window alone is one, the region is
another, and so is any larger window, so all three give the tile the same results. The unknown
ground may send any water to any node at its border, and take any back. Three things can depend on
it:

- Loops. An outlet that climbs is dropped if it lies in one, and a loop may close out of sight.
- Streams. They are decided by the area that arrives before any is cut. A gully is surely a stream
  if enough arrives over links that are certain; if not, it needs all of its catchment in sight.
- Water. It is in doubt below the border and below doubtful gullies, but a sure stream ends that.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from warnsys.arrays import Bools, Ints
from warnsys.terrain.gradients import Surface, build_surface
from warnsys.terrain.graph import Graph, Indices, accumulate, topological_order
from warnsys.terrain.network import Terrain

AREA_MARGIN = 1e-3  # for the rounding of shares
UNKNOWN_RINGS = 3
NONE = -1


class Links(NamedTuple):
    """Directed links between the nodes of a `KnownNetwork`, as two parallel arrays."""

    source: Indices
    target: Indices

    def only(self, chosen: Bools) -> "Links":
        """Return the links at which `chosen` is true."""
        return Links(self.source[chosen], self.target[chosen])


@dataclass(frozen=True, eq=False)
class KnownNetwork:
    """What a window shows for certain of the region's drainage.

    Its nodes are the terrain's cells, then the pieces, and last one for all that is unknown.
    """

    n_cells: int
    flows: Links  # from each known cell
    flow_shares: NDArray[np.float64]
    outlets: Links  # from each piece to the cells at its lowest corner, before loops are broken
    climbs: Bools  # by outlet: it is dropped if it lies in a loop
    is_open: Bools  # by node
    border_sides: NDArray[np.uint8]  # by node: a bit for each side at which it meets the unknown

    @property
    def unknown(self) -> int:
        """The index of the node that stands for all ground out of sight."""
        return self.is_open.size - 1


def sides_in_doubt(
    heights_m: NDArray[np.floating[Any]],
    terrain: Terrain,
    cut_sides: Sequence[bool],
    tile: Bools,
    stream_area_m2: float,
) -> list[bool]:
    """Tell for each side whether ground beyond it could affect the cells in `tile`.

    If none could, the halo is wide enough. That covers their water, and the ledger's term for any
    of it that leaves by a gully. They must lie at least `UNKNOWN_RINGS` from each cut side.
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


def find_known_network(
    heights_m: NDArray[np.floating[Any]], terrain: Terrain, cut_sides: Sequence[bool]
) -> KnownNetwork:
    """Reduce a window's drainage to the part that no ground beyond it can change.

    `terrain` is that of the window's heights alone, whose cut sides it takes for a rim.
    """
    n_cells, (rows, columns) = terrain.n_cells, terrain.grid.shape
    known_corner, corner_sides = _borders((rows + 1, columns + 1), cut_sides)
    known_cell, cell_sides = _borders((rows, columns), cut_sides)
    known_cell, cell_sides = known_cell[terrain.pixels], cell_sides[terrain.pixels]
    edges = np.sort(terrain.gullies.edge_corners, axis=1)
    edges = edges[known_corner[edges].all(axis=1)]
    surface = build_surface(heights_m)
    edge_piece, lowest_corner = _join(edges, surface.corners_m.ravel())
    size = n_cells + lowest_corner.size + 1

    cell_at = np.full((rows + 2) * (columns + 2), NONE, np.int32)
    cell_at[terrain.pixels + 2 * (terrain.pixels // columns) + columns + 3] = np.arange(n_cells)
    # Both faces through which a cell drains meet at one corner, so it feeds one piece at most.
    around = _cells_around(edges[:, 0], cell_at, columns)
    feeders = np.where((edges[:, 1] - edges[:, 0] == 1)[:, None], around[:, 1::2], around[:, 2:])
    fed = np.full(n_cells, NONE, np.int32)
    fed[feeders] = n_cells + edge_piece[:, None]

    sides = np.zeros(size, np.uint8)
    sides[:n_cells] = cell_sides
    np.bitwise_or.at(sides, n_cells + edge_piece.repeat(2), corner_sides[edges.ravel()])
    outlets = _outlets(_cells_around(lowest_corner, cell_at, columns), fed, known_cell)
    climbs = _climbs(outlets, fed, terrain, surface, size)
    is_open = (sides > 0) & (np.arange(size) >= n_cells)
    flows, shares = _flows(terrain, fed, known_cell, size - 1)
    return KnownNetwork(n_cells, flows, shares, outlets, climbs, is_open, sides)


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


def _borders(shape: tuple[int, int], cut_sides: Sequence[bool]) -> tuple[Bools, NDArray[np.uint8]]:
    """By flat index: whether it is known, and the sides at which it is the outermost that is."""
    known, sides = np.ones(shape, np.bool_), np.zeros(shape, np.uint8)

    def from_each_side(raster: NDArray[Any]) -> list[NDArray[Any]]:
        return [raster, raster[::-1], raster.T, raster.T[::-1]]

    for side in np.flatnonzero(cut_sides).tolist():
        from_each_side(known)[side][:UNKNOWN_RINGS] = False
        from_each_side(sides)[side][UNKNOWN_RINGS : UNKNOWN_RINGS + 1] |= np.uint8(1 << side)
    return known.ravel(), (sides * known).ravel()


def _join(edges: Ints, corners_m: NDArray[np.float64]) -> tuple[Indices, Ints]:
    """The piece of each edge, and the lowest corner of each piece: on a tie, the first by row."""
    corners, ends = np.unique(edges.ravel(), return_inverse=True)
    joined = coo_array((np.ones(len(edges)), (ends[::2], ends[1::2])), (corners.size + 1,) * 2)
    piece = connected_components(joined, directed=False)[1][:-1]
    lowest_first = np.argsort(corners_m[corners], kind="stable")
    _, first = np.unique(piece[lowest_first], return_index=True)
    return piece[ends[::2]], corners[lowest_first[first]]


def _cells_around(corners: Ints, cell_at: Indices, columns: int) -> Indices:
    """North-west, north-east, south-west and south-east of each corner."""
    north_west = corners + corners // (columns + 1)
    return np.asarray(cell_at[north_west[:, None] + [0, 1, columns + 2, columns + 3]])


def _outlets(around_lowest: Indices, fed: Indices, known_cell: Bools) -> Links:
    pieces = np.arange(len(around_lowest), dtype=np.int32) + np.int32(fed.size)
    on_rim = (around_lowest == NONE).any(axis=1, keepdims=True)
    taking = ~on_rim & known_cell[around_lowest] & (fed[around_lowest] != pieces[:, None])
    return Links(pieces[np.nonzero(taking)[0]], around_lowest[taking])


def _climbs(outlets: Links, fed: Indices, terrain: Terrain, surface: Surface, size: int) -> Bools:
    """Whether each outlet's centre is not below that of the lowest cell that feeds its piece."""
    feeders = np.flatnonzero(fed != NONE)
    feeder_m, outlet_m = (
        surface.centres_m(terrain.pixels[cells].astype(np.intp))
        for cells in (feeders, outlets.target)
    )
    lowest_m = np.full(size, np.inf)
    np.minimum.at(lowest_m, fed[feeders], feeder_m)
    return np.asarray(outlet_m >= lowest_m[outlets.source])


def _flows(
    terrain: Terrain, fed: Indices, known_cell: Bools, unknown: int
) -> tuple[Links, NDArray[np.float64]]:
    graph = terrain.downstream()[: terrain.n_cells].tocoo()
    chosen = known_cell[graph.row]
    source, target = (nodes[chosen].astype(np.int32) for nodes in (graph.row, graph.col))
    to_gully = target >= terrain.n_cells
    target[~to_gully & ~known_cell.take(target, mode="clip")] = unknown
    target[to_gully] = fed[source[to_gully]]
    return Links(source, target), graph.data[chosen]
