"""Which cells belong to which zones, listed by the chunks in which the model works."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from warnsys.alerts.zones import Zone
from warnsys.model.chunks import CHUNK


class Members(NamedTuple):
    """A run is the cells of one zone in one chunk. A run without offsets is the whole chunk."""

    chunk_runs: NDArray[np.int64]  # where each chunk's runs start, and the last one's end
    run_zone: NDArray[np.int32]
    run_offsets: NDArray[np.int64]  # where each run's offsets start, and the last one's end
    offsets: NDArray[np.uint16]  # of cells, from the start of their chunk


def list_members(zones: Sequence[Zone], n_cells: int) -> Members:
    """Raises ValueError for cells that are not sorted or not of this site."""
    edges = np.append(np.arange(0, n_cells, CHUNK), n_cells)
    chunks, owners, lengths = ([np.empty(0, np.int64)] for _ in range(3))
    offsets = [np.empty(0, np.uint16)]
    for index, zone in enumerate(zones):
        cells = _checked_cells(zone, n_cells)
        counts = np.diff(np.searchsorted(cells, edges.astype(cells.dtype)))
        touched = np.flatnonzero(counts)
        counts = counts[touched]
        partial = counts < edges[touched + 1] - edges[touched]
        chunks.append(touched)
        owners.append(np.full(touched.size, index))
        lengths.append(counts * partial)
        offsets.append((cells[np.repeat(partial, counts)] % CHUNK).astype(np.uint16))

    chunk, length = np.concatenate(chunks), np.concatenate(lengths)
    by_chunk = np.argsort(chunk, kind="stable")
    return Members(
        chunk_runs=np.searchsorted(chunk[by_chunk], np.arange(edges.size)).astype(np.int64),
        run_zone=np.concatenate(owners)[by_chunk].astype(np.int32),
        run_offsets=np.append(0, np.cumsum(length[by_chunk])),
        offsets=np.concatenate(offsets)[np.argsort(np.repeat(chunk, length), kind="stable")],
    )


def _checked_cells(zone: Zone, n_cells: int) -> NDArray[np.int32]:
    if isinstance(zone.cells, slice):
        return np.arange(*zone.cells.indices(n_cells), dtype=np.int32)
    cells = zone.cells
    if cells.size and not (cells[0] >= 0 and cells[-1] < n_cells and (np.diff(cells) > 0).all()):
        raise ValueError(f"the cells of zone {zone.id} must rise, and lie in 0 to {n_cells - 1}")
    return cells.astype(np.int32, copy=False)
