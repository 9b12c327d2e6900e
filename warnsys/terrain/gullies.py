"""Where each cell drains to: its neighbours, the gullies between them, and the gullies' outlets."""

from dataclasses import dataclass, fields
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from warnsys.arrays import Bools, Floats, Floats32
from warnsys.terrain.gradients import Surface
from warnsys.terrain.graph import Graph, GraphBuilder, Indices, accumulate, topological_order

NOWHERE = -1


class Kind(IntEnum):
    """What becomes of a gully's water. All kinds but the first take it out of the model."""

    GULLY = 0
    EDGE = 1
    STREAM = 2
    HOLLOW = 3


@dataclass(frozen=True)
class Gullies:
    """The gullies of a terrain. A corner is a flat index into a (rows + 1, columns + 1) raster."""

    kind: NDArray[np.uint8]
    area_m2: Floats  # contributing area, before any stream is cut
    lowest_corner: NDArray[np.intp]
    lowest_m: Floats
    edge_corners: NDArray[np.intp]  # the two ends of each gully edge
    edge_gully: Indices

    def renumbered(self, order: Indices) -> "Gullies":
        """Return the same gullies, listed in this order."""
        rank = np.empty_like(order)
        rank[order] = np.arange(order.size)
        per_gully = [field.name for field in fields(self) if not field.name.startswith("edge_")]
        return Gullies(
            **{name: getattr(self, name)[order] for name in per_gully},
            edge_corners=self.edge_corners,
            edge_gully=rank[self.edge_gully],
        )


@dataclass(frozen=True)
class Drainage:
    """A network without loops. Its nodes are the valid pixels in row order, then the gullies."""

    receivers: Indices  # per cell, through the x face and the y face; NOWHERE leaves the model
    gullies: Gullies
    feeder: Indices  # per gully, one of the cells that drain into it
    graph: Graph


def find_drainage(
    surface: Surface, share_x: Floats32, cell_area_m2: float, stream_area_m2: float
) -> Drainage:
    """Link the cells, join gully edges into gullies, break the loops and cut the streams."""
    pixels = np.flatnonzero(surface.valid)
    n_cells = pixels.size
    # A ring of NOWHERE spares every look at a neighbour its bounds check.
    cell_at = np.full((surface.valid.shape[0] + 2, surface.valid.shape[1] + 2), NOWHERE, np.int32)
    cell_at[1:-1, 1:-1][surface.valid] = np.arange(n_cells, dtype=np.int32)

    edge_corners, edge_cells, edge_axis = _find_edges(surface, cell_at)
    edge_gully, lowest_corner = _join_edges(edge_corners, surface.corners_m.ravel())
    receivers = _link_neighbours(surface, cell_at)
    receivers[edge_cells, edge_axis[:, None]] = n_cells + edge_gully[:, None]
    # A face that carries nothing points where the other does, so that it is no way out.
    for axis, fall_m in enumerate((surface.fall_x_m, surface.fall_y_m)):
        unused = np.flatnonzero((fall_m == 0)[surface.valid])
        receivers[unused, axis] = receivers[unused, 1 - axis]

    outlets, on_rim = _find_outlets(lowest_corner, cell_at, receivers)
    del cell_at
    builder = GraphBuilder(receivers, share_x, len(outlets))
    loops = _in_a_loop(builder.with_outlets(outlets), outlets) & (outlets != NOWHERE)
    edges = np.flatnonzero(loops.any(axis=1)[edge_gully])
    feeders_m = np.minimum(*surface.centres_m(pixels[edge_cells[edges]]).T)
    lowest_feeder_m = np.full(lowest_corner.size, np.inf)
    np.minimum.at(lowest_feeder_m, edge_gully[edges], feeders_m)
    looping = outlets[loops]
    not_lower = surface.centres_m(pixels[looping]) >= lowest_feeder_m[np.nonzero(loops)[0]]
    outlets[loops] = np.where(not_lower, NOWHERE, looping)
    del pixels

    graph = builder.with_outlets(outlets)
    area_m2 = _gully_area_in_cells(graph, n_cells) * cell_area_m2
    del graph
    kind = np.where((outlets == NOWHERE).all(axis=1), Kind.HOLLOW, Kind.GULLY).astype(np.uint8)
    kind[on_rim] = Kind.EDGE
    # A catchment of exactly the limit must not become a stream by the rounding of its shares.
    kind[area_m2 > stream_area_m2 * (1 + 1e-12)] = Kind.STREAM
    outlets[kind == Kind.STREAM] = NOWHERE

    feeder = np.zeros(kind.size, np.int32)
    np.maximum.at(feeder, edge_gully, edge_cells[:, 0])
    lowest_m = surface.corners_m.ravel()[lowest_corner]
    gullies = Gullies(kind, area_m2, lowest_corner, lowest_m, edge_corners, edge_gully)
    return Drainage(receivers, gullies, feeder, builder.with_outlets(outlets))


def _link_neighbours(surface: Surface, cell_at: Indices) -> Indices:
    """The neighbour on the low side of each cell, along x and along y."""
    receivers = np.empty((np.count_nonzero(surface.valid), 2), np.int32)
    for axis, (fall_m, ahead, behind) in enumerate(
        [
            (surface.fall_x_m, cell_at[1:-1, 2:], cell_at[1:-1, :-2]),
            (surface.fall_y_m, cell_at[2:, 1:-1], cell_at[:-2, 1:-1]),
        ]
    ):
        neighbour = np.where(fall_m > 0, ahead, behind)
        neighbour[fall_m == 0] = NOWHERE
        receivers[:, axis] = neighbour[surface.valid]
    return receivers


def _find_edges(
    surface: Surface, cell_at: Indices
) -> tuple[NDArray[np.intp], Indices, NDArray[np.intp]]:
    """Each edge across which two cells drain at each other: its corners, its cells, their axis."""
    stride = surface.corners_m.shape[1]
    row, column = np.nonzero((surface.fall_x_m[:, :-1] > 0) & (surface.fall_x_m[:, 1:] < 0))
    corners_x = (row * stride + column + 1)[:, None] + [0, stride]
    cells_x = np.column_stack([cell_at[row + 1, column + 1], cell_at[row + 1, column + 2]])
    row, column = np.nonzero((surface.fall_y_m[:-1] > 0) & (surface.fall_y_m[1:] < 0))
    corners_y = ((row + 1) * stride + column)[:, None] + [0, 1]
    cells_y = np.column_stack([cell_at[row + 1, column + 1], cell_at[row + 2, column + 1]])
    axis = np.repeat([0, 1], [len(cells_x), len(cells_y)])
    return np.concatenate([corners_x, corners_y]), np.concatenate([cells_x, cells_y]), axis


def _join_edges(
    edge_corners: NDArray[np.intp], corners_m: Floats
) -> tuple[Indices, NDArray[np.intp]]:
    """The gully of each edge, and the lowest corner of each gully: on a tie, the first by row."""
    number = np.zeros(corners_m.size, np.int32)
    number[edge_corners] = 1
    if not (corners := np.flatnonzero(number)).size:
        return np.empty(0, np.int32), corners
    number[corners] = np.arange(corners.size)
    ends = number[edge_corners.ravel()]
    joined = coo_array((np.ones(len(edge_corners)), (ends[::2], ends[1::2])), (corners.size,) * 2)
    n_gullies, gully = connected_components(joined, directed=False)
    lowest_m = np.full(n_gullies, np.inf)
    np.minimum.at(lowest_m, gully, corners_m[corners])
    at_bottom = corners_m[corners] == lowest_m[gully]
    lowest_corner = np.full(n_gullies, corners_m.size)
    np.minimum.at(lowest_corner, gully[at_bottom], corners[at_bottom])
    return gully[ends[::2]], lowest_corner


def _find_outlets(
    lowest_corner: NDArray[np.intp], cell_at: Indices, receivers: Indices
) -> tuple[Indices, Bools]:
    """The cells at each lowest corner that have no edge in its gully, and if it is on the rim."""
    row, column = np.divmod(lowest_corner[:, None], cell_at.shape[1] - 1)
    outlets = cell_at[row + np.array([0, 0, 1, 1]), column + np.array([0, 1, 0, 1])]
    on_rim = np.asarray((outlets == NOWHERE).any(axis=1))
    own_node = len(receivers) + np.arange(lowest_corner.size)
    outlets[(receivers[outlets] == own_node[:, None, None]).any(axis=2)] = NOWHERE
    outlets[on_rim] = NOWHERE
    return outlets, on_rim


def _in_a_loop(graph: Graph, outlets: Indices) -> Bools:
    """Whether each outlet lies in the same strongly connected component as its gully."""
    _, component = connected_components(graph, connection="strong")
    return np.asarray(component[outlets] == component[graph.shape[0] - len(outlets) :, None])


def _gully_area_in_cells(graph: Graph, n_cells: int) -> Floats:
    cells = np.zeros(graph.shape[0])
    cells[:n_cells] = 1
    accumulate(graph, topological_order(graph, n_cells), cells)
    return cells[n_cells:]
