"""Takes cells' results, a chunk at a time, into each zone's worst values and its metrics.

Floats32 are compared by their bits, as unsigned integers. That keeps the order of numbers that are
not negative and puts NaN above them all. Minima, maxima and counts do not depend on the order in
which they are taken, nor therefore on the number of threads.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from warnsys.arrays import Bools, Floats, Floats32, Ints
from warnsys.compiled import inlined, kernel
from warnsys.model.kernels.balance import Water
from warnsys.model.kernels.chunks import CHUNK, chunk_stop, places
from warnsys.model.kernels.coefficients import Spread, Strength
from warnsys.model.kernels.members import NO_MEMBERS, Members, chunk_number
from warnsys.model.kernels.simd.functions import (
    count,
    highest,
    least,
    lowest,
    most,
    singles,
    unpack,
    unsigned_bits,
    where,
)
from warnsys.model.kernels.simd.memory import load, prefetch, store
from warnsys.model.kernels.simd.values import LANES, Lanes
from warnsys.model.kernels.stability import (
    failure_probability,
    forces,
    reliability_index,
    safety_factor,
)

Bits: TypeAlias = NDArray[np.uint32]

# A tally: least FS, least FS/FS_initial, highest Rh, highest probability, unstable cells.
FS, KEPT, RATIO, PROBABILITY, UNSTABLE = range(5)
_NAN_BITS = 0x7FC00000
EMPTY_TALLY = np.array([_NAN_BITS, _NAN_BITS, 0, 0, 0], np.uint32)


class Survey(NamedTuple):
    """What a pass measures, and where it puts it. The last three are skipped if they are empty."""

    members: Members
    strength: Strength
    spread: Spread
    fs_initial: Floats32
    probability: bool
    tallies: Bits  # by thread and zone, each starting as `EMPTY_TALLY`
    fs_min: Floats32  # so far, by cell
    ratio_max: Floats32
    unstable: Bools


_NONE = np.empty(0, np.float32)
NO_SURVEY = Survey(
    NO_MEMBERS,
    Strength(_NONE, _NONE, _NONE, _NONE),
    Spread(_NONE, _NONE, _NONE),
    fs_initial=_NONE,
    probability=False,
    tallies=np.empty((0, 0, 0), np.uint32),
    fs_min=_NONE,
    ratio_max=_NONE,
    unstable=np.empty(0, np.bool_),
)


class Results(NamedTuple):
    """The values of each cell of a chunk. The last two are not written where they would be zero."""

    fs: Floats32
    kept: Floats32
    ratio: Floats32
    probability: Floats32


@inlined
def tally_chunk(
    survey: Survey,
    water: Water,
    wet: bool,
    results: Results,
    tallies: Bits,
    chunk: int,
    start: int,
    stop: int,
) -> None:
    """Evaluate one chunk, and take it into one thread's `tallies` and the survey's maps.

    `wet` may be false only if there is no water table anywhere.
    """
    members = survey.members
    in_a_zone = members.chunk_runs[chunk] < members.chunk_runs[chunk + 1]
    if not (in_a_zone or survey.fs_min.size or survey.unstable.size):
        return
    uncertain = survey.probability and in_a_zone and wet
    _evaluate_chunk(survey, water, wet, uncertain, results, start, stop)
    if uncertain:
        _to_probability(survey.spread, results, start, stop)
    if survey.fs_min.size:
        _keep_extremes(survey, wet, results, start, stop)
    if survey.unstable.size:
        for cell in range(start, stop, LANES):
            at, here = places(cell, start, stop)
            store(survey.unstable, at, load(results.fs, here) < 1)
    for run in range(members.chunk_runs[chunk], members.chunk_runs[chunk + 1]):
        tally = tallies[members.run_zone[run]]
        if members.run_groups[run] < members.run_groups[run + 1]:
            _tally_groups(members, run, wet, uncertain, results, tally)
        else:
            _tally_singles(members, run, wet, uncertain, results, tally)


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


@inlined
def _evaluate_chunk(
    survey: Survey,
    water: Water,
    wet: bool,
    uncertain: bool,
    results: Results,
    start: int,
    stop: int,
) -> None:
    """Fill `results`. If `uncertain`, the reliability index stands in for the probability."""
    strength, spread = survey.strength, survey.spread
    for cell in range(start, stop, LANES):
        at, here = places(cell, start, stop)
        rh = load(water.ratio, at) if wet else singles(0)
        acting = forces(strength, water.saturation, rh, at)
        fs, initial = safety_factor(*acting), load(survey.fs_initial, at)
        if uncertain:
            scatter = load(spread.cohesion_sd, at), load(spread.friction_sd, at)
            store(results.probability, here, reliability_index(*acting, *scatter))
            prefetch(spread.stood, at, 0)
        store(results.fs, here, fs)
        # A soil without any strength has none to lose.
        store(results.kept, here, where(initial == 0, 1, fs / initial))
        if wet:
            store(results.ratio, here, rh)
        prefetch(strength.cohesion, at, CHUNK)
        prefetch(strength.friction, at, CHUNK)
        prefetch(survey.fs_initial, at, CHUNK)


@inlined
def _to_probability(spread: Spread, results: Results, start: int, stop: int) -> None:
    for cell in range(start, stop, LANES):
        at, here = places(cell, start, stop)
        rh, chance = load(results.ratio, here), singles(0)
        if count(rh > 0):
            chance = failure_probability(
                load(results.probability, here), load(spread.stood, at), rh
            )
        store(results.probability, here, chance)
        prefetch(spread.cohesion_sd, at, CHUNK)
        prefetch(spread.friction_sd, at, CHUNK)


@inlined
def _keep_extremes(survey: Survey, wet: bool, results: Results, start: int, stop: int) -> None:
    """The NaN of a cell without a result stays."""
    for cell in range(start, stop, LANES):
        at, here = places(cell, start, stop)
        store(survey.fs_min, at, least(load(survey.fs_min, at), load(results.fs, here)))
        prefetch(survey.fs_min, at, CHUNK)
        if wet:
            store(survey.ratio_max, at, most(load(survey.ratio_max, at), load(results.ratio, here)))
            prefetch(survey.ratio_max, at, CHUNK)


@inlined
def _tally_groups(
    members: Members, run: int, wet: bool, uncertain: bool, results: Results, tally: Bits
) -> None:
    fs, kept = unsigned_bits(tally[FS]), unsigned_bits(tally[KEPT])
    rh, chance, unstable = unsigned_bits(tally[RATIO]), unsigned_bits(tally[PROBABILITY]), 0
    for group in range(np.uint64(members.run_groups[run]), np.uint64(members.run_groups[run + 1])):
        offset = int(members.groups[group, 0])
        here, own = (offset, offset + LANES), unpack(members.groups[group, 1])
        fs = _lower(fs, load(results.fs, here), own)
        kept = _lower(kept, load(results.kept, here), own)
        if wet:
            rh = _raise(rh, load(results.ratio, here), own)
        if uncertain:
            chance = _raise(chance, load(results.probability, here), own)
        unstable += count(own & (load(results.fs, here) < 1))
    tally[FS], tally[KEPT] = lowest(fs), lowest(kept)
    tally[RATIO], tally[PROBABILITY] = highest(rh), highest(chance)
    tally[UNSTABLE] += unstable


@inlined
def _tally_singles(
    members: Members, run: int, wet: bool, uncertain: bool, results: Results, tally: Bits
) -> None:
    fs, kept, rh, chance, unstable = tally[FS], tally[KEPT], tally[RATIO], tally[PROBABILITY], 0
    first, stop = np.uint64(members.run_singles[run]), np.uint64(members.run_singles[run + 1])
    for single in range(first, stop):
        i = members.singles[single]
        fs, kept = min(fs, _bits(results.fs[i])), min(kept, _bits(results.kept[i]))
        rh, chance = max(rh, _bits(results.ratio[i])), max(chance, _bits(results.probability[i]))
        unstable += results.fs[i] < 1
    tally[FS], tally[KEPT] = fs, kept
    if wet:
        tally[RATIO] = rh
    if uncertain:
        tally[PROBABILITY] = chance
    tally[UNSTABLE] += unstable


@inlined
def _bits(value: float) -> np.uint32:
    return np.float32(value).view(np.uint32)


@inlined
def _lower(bits: Lanes, values: Lanes, own: Lanes) -> Lanes:
    return where(own, least(bits, unsigned_bits(values)), bits)


@inlined
def _raise(bits: Lanes, values: Lanes, own: Lanes) -> Lanes:
    return where(own, most(bits, unsigned_bits(values)), bits)
