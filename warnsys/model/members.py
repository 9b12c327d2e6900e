"""Which cells belong to which zones, listed by the chunks in which the model works."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from warnsys.arrays import Ints
from warnsys.compiled import inlined, kernel
from warnsys.lanes.values import LANES
from warnsys.model.chunks import CHUNK
from warnsys.terrain.graph import Indices
from warnsys.terrain.routing import Routing


class Members(NamedTuple):
    """A run is the cells of one zone in one chunk, and a group those of them in one vector."""

    chunk_runs: Ints  # where each chunk's runs start, and the last one's end
    run_zone: Indices
    run_groups: Ints  # where each run's groups start, and the last one's end
    groups: NDArray[np.uint32]  # in rows: the offset in the chunk, and a bit for each lane


NO_MEMBERS = Members(
    np.empty(0, np.int64), np.empty(0, np.int32), np.empty(0, np.int64), np.empty((0, 2), np.uint32)
)


def list_members(zones: Sequence[Indices], routing: Routing) -> Members:
    """The cells of each zone must rise, and be of this routing."""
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
    return Members(
        chunk_runs=np.searchsorted(chunk[firsts], np.arange(n_chunks)).astype(np.int64),
        run_zone=zone[firsts],
        run_groups=np.append(firsts, chunk.size).astype(np.int64),
        groups=np.concatenate(groups)[by_chunk],
    )


@inlined
def chunk_number(cell: int, block: int) -> int:
    """It rises from each chunk to the next, though it may skip."""
    return cell // CHUNK + block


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
