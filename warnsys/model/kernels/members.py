"""Which cells belong to which zones, listed by the chunks in which the model works."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from warnsys.arrays import Ints
from warnsys.compiled import kernel
from warnsys.model.kernels.chunks import CHUNK, chunk_number
from warnsys.model.kernels.simd.functions import count, unpack
from warnsys.model.kernels.simd.values import LANES
from warnsys.terrain.graph import Indices
from warnsys.terrain.routing import Routing

LEAST_GROUP_CELLS = 10  # on average. Fewer are quicker to take one by one


class Members(NamedTuple):
    """The cells of every zone, in runs and groups.

    A run is the cells of one zone in one chunk, and a group those of them in one vector. A run
    has either groups or, if its cells are scattered, singles.
    """

    chunk_runs: Ints  # where each chunk's runs start, and the last one's end
    run_zone: Indices
    run_groups: Ints  # where each run's groups start, and the last one's end
    groups: NDArray[np.uint32]  # in rows: the offset in the chunk, and a bit for each lane
    run_singles: Ints
    singles: NDArray[np.uint16]  # offsets in the chunk


NO_MEMBERS = Members(
    chunk_runs=np.empty(0, np.int64),
    run_zone=np.empty(0, np.int32),
    run_groups=np.empty(0, np.int64),
    groups=np.empty((0, 2), np.uint32),
    run_singles=np.empty(0, np.int64),
    singles=np.empty(0, np.uint16),
)


def list_members(zones: Sequence[Indices], routing: Routing) -> Members:
    """Sort the zones' cells into runs. The cells of each must rise, and be of this routing."""
    block_starts = np.ascontiguousarray(routing.blocks[:, 0])
    chunks, groups = [np.empty(0, np.int32)], [np.empty((0, 2), np.uint32)]
    for cells in zones:
        # Only the pages that get filled take any memory.
        own_chunks, own = np.empty(cells.size, np.int32), np.empty((cells.size, 2), np.uint32)
        found = _find_groups(cells, block_starts, own_chunks, own)
        chunks.append(own_chunks[:found].copy())
        groups.append(own[:found].copy())
    zone = np.repeat(np.arange(-1, len(zones), dtype=np.int32), [one.size for one in chunks])
    chunk = np.concatenate(chunks)
    by_chunk = np.argsort(chunk, kind="stable")
    chunk, zone = chunk[by_chunk], zone[by_chunk]
    firsts = np.flatnonzero(np.diff(chunk, prepend=-1) | np.diff(zone, prepend=-1))
    n_chunks = chunk_number(block_starts[-1], block_starts.size)
    run_groups = np.append(firsts, chunk.size).astype(np.int64)
    all_groups, run_singles = np.concatenate(groups)[by_chunk], np.zeros_like(run_groups)
    singles = np.empty(LEAST_GROUP_CELLS * chunk.size, np.uint16)
    _single_out(run_groups, all_groups, run_singles, singles)
    return Members(
        chunk_runs=np.searchsorted(chunk[firsts], np.arange(n_chunks)).astype(np.int64),
        run_zone=zone[firsts],
        run_groups=run_groups,
        groups=all_groups[: run_groups[-1]].copy(),
        run_singles=run_singles,
        singles=singles[: run_singles[-1]].copy(),
    )


@kernel
def _find_groups(
    cells: Indices, block_starts: Ints, chunks: Indices, groups: NDArray[np.uint32]
) -> int:
    found = block = 0
    last = -1
    for cell in cells:
        while cell >= block_starts[block + 1]:
            block += 1
        offset = cell - max(cell // CHUNK * CHUNK, block_starts[block])
        lane = offset % LANES
        if cell - lane != last:
            chunks[found] = chunk_number(cell, block)
            groups[found, 0], groups[found, 1] = offset - lane, 0
            found, last = found + 1, cell - lane
        groups[found - 1, 1] |= 1 << lane
    return found


@kernel
def _single_out(
    run_groups: Ints, groups: NDArray[np.uint32], run_singles: Ints, singles: NDArray[np.uint16]
) -> None:
    """Turn the scattered runs' groups into singles, and close up the groups that are left."""
    first = n_groups = n_singles = 0
    for run in range(1, run_groups.size):
        stop, n_cells = run_groups[run], 0
        for group in range(first, stop):
            n_cells += count(unpack(groups[group, 1]))
        for group in range(first, stop):
            offset, bits = groups[group, 0], groups[group, 1]
            if n_cells >= LEAST_GROUP_CELLS * (stop - first):
                groups[n_groups, 0], groups[n_groups, 1] = offset, bits
                n_groups += 1
                continue
            for lane in range(LANES):
                if bits >> lane & 1:
                    singles[n_singles] = offset + lane
                    n_singles += 1
        first, run_groups[run], run_singles[run] = stop, n_groups, n_singles
