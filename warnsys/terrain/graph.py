"""Walks over a drainage graph: a sparse matrix of the share that each row sends to each column."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from warnsys.arrays import Bools, Floats, Floats32
from warnsys.compiled import kernel

Graph: TypeAlias = Any  # a scipy.sparse.csr_array with int32 indices and float64 shares
Indices: TypeAlias = NDArray[np.int32]


class GraphBuilder:
    """Joins cells and gullies into one graph, whose nodes are the cells and then the gullies.

    `receivers` has the two nodes that each cell drains to, and is negative for none.
    """

    def __init__(self, receivers: Indices, share_x: Floats32, n_gullies: int) -> None:
        self._size, most = len(receivers) + n_gullies, receivers.size + 4 * n_gullies
        self._rows = np.zeros(self._size + 1, np.int32), np.empty(most, np.int32), np.empty(most)
        _fill_cell_rows(receivers, share_x, *self._rows)

    def with_outlets(self, outlets: Indices) -> Graph:
        """Build the graph in which each gully drains to its row of up to four `outlets`.

        It spoils the graph of an earlier call.
        """
        starts, targets, shares = self._rows
        _fill_gully_rows(outlets, starts[self._size - len(outlets) :], targets, shares)
        used = starts[-1]
        return csr_array((shares[:used], targets[:used], starts), shape=(self._size, self._size))


def topological_order(graph: Graph, n_cells: int, batch: Indices | None = None) -> Indices:
    """Order all nodes, each after all that drain into it.

    Nodes are admitted batch by batch, which keeps neighbours close in memory. What is admitted
    is taken breadth first, so that a cell seldom has to wait for the sums of the one before it,
    and gullies are put off until no cell is ready, so that they come in runs.
    """
    size = graph.shape[0]
    if batch is None:
        scan = np.arange(size, dtype=np.int32)
        batch = scan >> 12
    else:
        scan = np.argsort(batch, kind="stable").astype(np.int32)
    order, waiting = np.empty(size, np.int32), np.ones(size, np.int32)
    held = np.empty(size - n_cells, np.int32)
    if _order(graph.indptr, graph.indices, n_cells, scan, batch, waiting, held, order) < size:
        raise RuntimeError("the drainage network has a loop")
    return order


def accumulate(graph: Graph, order: Indices, amounts: Floats) -> None:
    """Add to each node's amount its share of all that lies upslope, in place."""
    _accumulate(graph.indptr, graph.indices, graph.data, order, amounts)


def find_seam(graph: Graph, strip: Indices, least: int = 0) -> Bools:
    """Mark the nodes of strips from `least` on that drain into another, and all below them."""
    seam = np.zeros(strip.size, np.bool_)
    _mark_seam(graph.indptr, graph.indices, strip, least, np.empty_like(strip), seam)
    return seam


@kernel
def _fill_cell_rows(
    receivers: Indices,
    share_x: Floats32,
    starts: Indices,
    targets: Indices,
    shares: Floats,
) -> None:
    link = 0
    for cell in range(len(receivers)):
        along_x, along_y = receivers[cell, 0], receivers[cell, 1]
        share = 1.0 if along_x == along_y else share_x[cell]
        if along_x >= 0:
            targets[link], shares[link] = along_x, share
            link += 1
        if along_y >= 0 and along_y != along_x:
            targets[link], shares[link] = along_y, 1 - share
            link += 1
        starts[cell + 1] = link


@kernel
def _fill_gully_rows(outlets: Indices, starts: Indices, targets: Indices, shares: Floats) -> None:
    link = starts[0]
    for gully in range(len(outlets)):
        first = link
        for corner in range(outlets.shape[1]):
            if outlets[gully, corner] >= 0:
                targets[link] = outlets[gully, corner]
                link += 1
        for outlet in range(first, link):
            shares[outlet] = 1 / (link - first)
        starts[gully + 1] = link


@kernel
def _order(
    starts: Indices,
    targets: Indices,
    n_cells: int,
    scan: Indices,
    batch: Indices,
    waiting: Indices,
    held: Indices,
    order: Indices,
) -> int:
    """Kahn's algorithm, in which a node waits for its donors and for its own admission."""
    for target in targets:
        waiting[target] += 1
    done = queued = n_held = 0
    for position in range(scan.size):
        node = scan[position]
        waiting[node] -= 1
        if waiting[node] == 0:
            order[queued] = node
            queued += 1
        if position + 1 < scan.size and batch[scan[position + 1]] == batch[node]:
            continue
        while done < queued:
            for link in range(starts[order[done]], starts[order[done] + 1]):
                target = targets[link]
                waiting[target] -= 1
                if waiting[target] == 0 and target < n_cells:
                    order[queued] = target
                    queued += 1
                elif waiting[target] == 0:
                    held[n_held] = target
                    n_held += 1
            done += 1
            if done == queued:
                for index in range(n_held):
                    order[queued + index] = held[index]
                queued += n_held
                n_held = 0
    return done


@kernel
def _accumulate(
    starts: Indices,
    targets: Indices,
    shares: Floats,
    order: Indices,
    amounts: Floats,
) -> None:
    for node in order:
        for link in range(starts[node], starts[node + 1]):
            amounts[targets[link]] += amounts[node] * shares[link]


@kernel
def _mark_seam(
    starts: Indices,
    targets: Indices,
    strip: Indices,
    least: int,
    found: Indices,
    seam: Bools,
) -> None:
    count = done = 0
    for node in range(seam.size):
        if strip[node] < least:
            continue
        crosses = False
        for link in range(starts[node], starts[node + 1]):
            crosses |= strip[targets[link]] != strip[node]
        if crosses:
            seam[node], found[count] = True, node
            count += 1
    while done < count:
        for link in range(starts[found[done]], starts[found[done] + 1]):
            if not seam[targets[link]]:
                seam[targets[link]], found[count] = True, targets[link]
                count += 1
        done += 1
