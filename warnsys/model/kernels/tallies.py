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
from warnsys.model.kernels.chunks import CHUNK, chunk_number, chunk_stop, places, positive_between
from warnsys.model.kernels.coefficients import Spread, Strength
from warnsys.model.kernels.members import NO_MEMBERS, Members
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
    dry_safety_factor,
    failure_probability,
    forces,
    reliability_index,
    safety_factor,
)
from warnsys.model.parameters import FS_CAP

Bits: TypeAlias = NDArray[np.uint32]

# A tally: least FS, least FS/FS_initial, highest Rh, highest probability, unstable cells.
FS, KEPT, RATIO, PROBABILITY, UNSTABLE = range(5)
_NAN_BITS = 0x7FC00000
_ROUNDING = 1 + 1e-6  # more than rounding can take from a safety factor, as a ratio
EMPTY_TALLY = np.array([_NAN_BITS, _NAN_BITS, 0, 0, 0], np.uint32)


class Survey(NamedTuple):
    """What a pass measures, and where it puts it. The maps are skipped if they are empty."""

    members: Members
    strength: Strength
    spread: Spread
    fs_initial: Floats32
    stands_dry: bool  # no cell can be unstable without a water table
    probability: bool
    tallies: Bits  # by thread and zone, each starting as `EMPTY_TALLY`
    fs_min: Floats32  # so far, by cell
    ratio_max: Floats32
    first_failure: Bits  # the number of the survey, from 1, at which `fs_min` fell below 1
    taken: Ints  # one count, of the surveys that have gone into these three
    unstable: Bools


_NONE = np.empty(0, np.float32)
NO_SURVEY = Survey(
    NO_MEMBERS,
    Strength(_NONE, _NONE, _NONE, _NONE),
    Spread(_NONE, _NONE, _NONE),
    fs_initial=_NONE,
    stands_dry=False,
    probability=False,
    tallies=np.empty((0, 0, 0), np.uint32),
    fs_min=_NONE,
    ratio_max=_NONE,
    first_failure=np.empty(0, np.uint32),
    taken=np.empty(0, np.int64),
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
    resting: bool,
    results: Results,
    tallies: Bits,
    chunk: int,
    start: int,
    stop: int,
) -> bool:
    """Evaluate one chunk, and take it into one thread's `tallies` and the survey's maps.

    `wet` may be false only if the chunk has no water table. Drying only raises FS, so a chunk that
    is past its worst leaves the maps as they are until water next reaches it. Returns whether this
    one is `resting` so.
    """
    members = survey.members
    first_run, stop_run = members.chunk_runs[chunk], members.chunk_runs[chunk + 1]
    mapping = survey.fs_min.size > 0 and not resting
    flagging = survey.unstable.size > 0 and (wet or not survey.stands_dry)
    in_groups = members.run_groups[first_run] < members.run_groups[stop_run]
    if not (mapping or flagging or in_groups or (wet and first_run < stop_run)):
        if survey.unstable.size:
            for cell in range(np.uint64(start), np.uint64(stop)):
                survey.unstable[cell] = False
        for run in range(first_run, stop_run):
            _tally_dry_singles(survey, water, run, start, tallies[members.run_zone[run]])
        return resting
    uncertain = survey.probability and first_run < stop_run and wet
    _evaluate_chunk(survey, water, wet, uncertain, results, start, stop)
    if uncertain:
        _to_probability(survey.spread, results, start, stop)
    if mapping:
        resting = _keep_extremes(survey, wet, results, start, stop)
    if survey.unstable.size:
        for cell in range(start, stop, LANES):
            at, here = places(cell, start, stop)
            store(survey.unstable, at, load(results.fs, here) < 1)
    for run in range(first_run, stop_run):
        tally = tallies[members.run_zone[run]]
        if members.run_groups[run] < members.run_groups[run + 1]:
            _tally_groups(members, run, wet, uncertain, results, tally)
        else:
            _tally_singles(members, run, wet, uncertain, results, tally)
    return resting


@kernel
def survey_block(
    survey: Survey, water: Water, results: Results, thread: int, block: int, start: int, stop: int
) -> None:
    """Take a survey of one block's cells, without a step. It is far quicker to compile than one."""
    own, never = survey.tallies[thread], start < 0  # a literal would be compiled a second time
    while start < stop:
        chunk, end = chunk_number(start, block), chunk_stop(start, stop)
        wet = positive_between(water.ratio, start, end)
        tally_chunk(survey, water, wet, never, results, own, chunk, start, end)
        start = end


@inlined
def recount_unstable(members: Members, blocks: Ints, unstable: Bools, tallies: Bits) -> None:
    """Replace the counts of unstable cells by counts of these flags."""
    for thread in range(len(tallies)):
        for zone in range(tallies.shape[1]):
            tallies[thread, zone, UNSTABLE] = 0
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
    joined = tallies[0]
    for zone in range(computed_cells.size):
        for thread in range(1, len(tallies)):
            other = tallies[thread, zone]
            for term in (FS, KEPT):
                joined[zone, term] = min(joined[zone, term], other[term])
            for term in (RATIO, PROBABILITY):
                joined[zone, term] = max(joined[zone, term], other[term])
            joined[zone, UNSTABLE] += other[UNSTABLE]
        unstable = joined[zone, UNSTABLE]
        out[0, zone] = _value(joined[zone, FS])
        out[1, zone] = 1.0 - _value(joined[zone, KEPT])
        out[2, zone] = unstable * cell_area_m2
        out[3, zone] = unstable / computed_cells[zone]
        out[4, zone] = _value(joined[zone, RATIO])
        out[5, zone] = _value(joined[zone, PROBABILITY]) if probability else np.nan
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
def _keep_extremes(survey: Survey, wet: bool, results: Results, start: int, stop: int) -> bool:
    """Returns whether drying could lower no `fs_min`, not even by rounding. A NaN there stays."""
    near_worst = 0
    for cell in range(start, stop, LANES):
        at, here = places(cell, start, stop)
        worst, fs = load(survey.fs_min, at), load(results.fs, here)
        store(survey.fs_min, at, least(worst, fs))
        prefetch(survey.fs_min, at, CHUNK)
        failed = (fs < 1) & (worst >= 1)
        if count(failed):
            earlier = load(survey.first_failure, at)
            store(survey.first_failure, at, where(failed, survey.taken[0] + 1, earlier))
        if wet:
            store(survey.ratio_max, at, most(load(survey.ratio_max, at), load(results.ratio, here)))
            prefetch(survey.ratio_max, at, CHUNK)
        else:
            near_worst += count((fs < worst * _ROUNDING) & (fs < FS_CAP))
    return not (wet or near_worst)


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
def _tally_dry_singles(survey: Survey, water: Water, run: int, start: int, tally: Bits) -> None:
    """Evaluate only a run's own cells, which in a line's zones are few."""
    members, fs, kept, unstable = survey.members, tally[FS], tally[KEPT], 0
    first, stop = np.uint64(members.run_singles[run]), np.uint64(members.run_singles[run + 1])
    for single in range(first, stop):
        cell = np.uint64(start) + np.uint64(members.singles[single])
        now = dry_safety_factor(survey.strength, water.saturation, cell)
        initial = survey.fs_initial[cell]
        fs, kept = (
            min(fs, _bits(now)),
            min(kept, _bits(now / initial if initial else np.float32(1))),
        )
        unstable += int(now < 1)
    tally[FS], tally[KEPT] = fs, kept
    tally[UNSTABLE] += unstable


@inlined
def _bits(value: float | np.float32) -> np.uint32:
    return np.float32(value).view(np.uint32)


@inlined
def _value(bits: int) -> np.float32:
    return np.uint32(bits).view(np.float32)


@inlined
def _lower(bits: Lanes, values: Lanes, own: Lanes) -> Lanes:
    return where(own, least(bits, unsigned_bits(values)), bits)


@inlined
def _raise(bits: Lanes, values: Lanes, own: Lanes) -> Lanes:
    return where(own, most(bits, unsigned_bits(values)), bits)
