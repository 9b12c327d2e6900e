"""From the threads' tallies to each zone's metrics."""

import numpy as np

from warnsys.arrays import Bools, Floats, Ints
from warnsys.compiled import kernel
from warnsys.lanes.functions import count, unpack
from warnsys.lanes.memory import load
from warnsys.model.chunks import chunk_stop
from warnsys.model.members import Members, chunk_number
from warnsys.model.tallies import FS, KEPT, PROBABILITY, RATIO, UNSTABLE, Bits


@kernel
def recount_unstable(members: Members, blocks: Ints, unstable: Bools, tallies: Bits) -> None:
    """Replace the counts of unstable cells by counts of these flags."""
    tallies[:, :, UNSTABLE] = 0
    for block in range(len(blocks) - 1):
        start = blocks[block, 0]
        while start < blocks[block + 1, 0]:
            chunk, stop = chunk_number(start, block), chunk_stop(start, blocks[block + 1, 0])
            for run in range(members.chunk_runs[chunk], members.chunk_runs[chunk + 1]):
                found = 0
                for group in range(members.run_groups[run], members.run_groups[run + 1]):
                    flags = load(unstable, (start + members.groups[group, 0], stop))
                    found += count(flags & unpack(members.groups[group, 1]))
                for single in range(members.run_singles[run], members.run_singles[run + 1]):
                    found += unstable[start + members.singles[single]]
                tallies[0, members.run_zone[run], UNSTABLE] += found
            start = stop


@kernel
def write_metrics(
    tallies: Bits, computed_cells: Ints, cell_area_m2: float, probability: bool, out: Floats
) -> None:
    """Join the threads' tallies into `out`, whose rows are those of `metrics.SLOPE_METRICS`."""
    joined, values = tallies[0], tallies[0].view(np.float32)
    for zone in range(computed_cells.size):
        for thread in range(1, len(tallies)):
            other = tallies[thread, zone]
            for term in (FS, KEPT):
                joined[zone, term] = min(joined[zone, term], other[term])
            for term in (RATIO, PROBABILITY):
                joined[zone, term] = max(joined[zone, term], other[term])
            joined[zone, UNSTABLE] += other[UNSTABLE]
        unstable = joined[zone, UNSTABLE]
        out[0, zone] = values[zone, FS]
        out[1, zone] = 1.0 - values[zone, KEPT]
        out[2, zone] = unstable * cell_area_m2
        out[3, zone] = unstable / computed_cells[zone]
        out[4, zone] = values[zone, RATIO]
        out[5, zone] = values[zone, PROBABILITY] if probability else np.nan
        if computed_cells[zone] == 0:
            for metric in range(out.shape[0]):
                out[metric, zone] = np.nan
