"""The loops that take cells' results, a chunk at a time, into each zone's worst values.

Floats are compared by their bits, as unsigned integers. That keeps the order of numbers that are
not negative, puts NaN above them all, and lets a minimum vectorise. Minima, maxima and counts do
not depend on the order in which they are taken, nor therefore on the number of threads.
"""

from typing import TypeAlias

import numpy as np
from numpy import float32 as f32
from numpy import uint32 as u32
from numpy.typing import NDArray

from warnsys.alerts.members import Members
from warnsys.arrays import Bools, Floats, Floats32, Ints
from warnsys.compiled import kernel
from warnsys.model.chunks import CHUNK, any_positive, window
from warnsys.model.coefficients import Strength
from warnsys.model.physics import reliability_index, safety_factor, soil_weight
from warnsys.model.probability import Spread, to_probability

Bits: TypeAlias = NDArray[np.uint32]
Tally: TypeAlias = tuple[u32, u32, u32, u32, u32]

# A tally: least FS, least FS/FS_initial, highest Rh, highest probability, unstable cells.
FS, KEPT, RATIO, PROBABILITY, UNSTABLE = range(5)
_ONE_BITS = 0x3F800000
_NAN_BITS = 0x7FC00000


@kernel
def tally_part(
    part: int,
    parts: int,
    members: Members,
    strength: Strength,
    spread: Spread,
    fs_initial: Floats32,
    saturation: Floats,
    ratio: Floats32,
    probability: bool,
    fs_min: Floats32,
    ratio_max: Floats32,
    unstable: Bools,
    tallies: Bits,
) -> None:
    """Fill `tallies[part]` from that share of the cells.

    The running `fs_min` and `ratio_max` and the flags `unstable` are skipped if they are empty.
    """
    tally, n_chunks = tallies[part], members.chunk_runs.size - 1
    tally[:, :RATIO] = _NAN_BITS
    tally[:, RATIO:] = 0
    scratch = np.zeros((4, min(CHUNK, ratio.size)), f32)
    for chunk in range(n_chunks * part // parts, n_chunks * (part + 1) // parts):
        in_a_zone = members.chunk_runs[chunk] < members.chunk_runs[chunk + 1]
        if not (in_a_zone or fs_min.size or unstable.size):
            continue
        start, stop = chunk * CHUNK, min((chunk + 1) * CHUNK, ratio.size)
        fs, kept, rh = scratch[0, : stop - start], scratch[1, : stop - start], ratio[start:stop]
        uncertain = probability and in_a_zone and any_positive(rh)
        chance = scratch[2 if uncertain else 3, : stop - start]
        water = saturation[start:stop], rh
        _judge(start, strength, spread, fs_initial, *water, fs, kept, chance, uncertain)
        if fs_min.size:
            _keep_extremes(fs, rh, fs_min[start:stop], ratio_max[start:stop])
        if unstable.size:
            _flag_unstable(fs, unstable[start:stop])
        if in_a_zone:
            bits = (fs.view(u32), kept.view(u32), rh.view(u32), chance.view(u32))
            _tally_runs(members, chunk, *bits, tally)


@kernel
def recount_unstable(members: Members, unstable: Bools, tallies: Bits) -> None:
    """Replace the counts of unstable cells by counts of these flags."""
    tallies[:, :, UNSTABLE] = 0
    for chunk in range(members.chunk_runs.size - 1):
        flags = unstable[chunk * CHUNK : (chunk + 1) * CHUNK]
        in_chunk = 0
        for i in range(flags.size):
            in_chunk += flags[i]
        if in_chunk == 0:
            continue
        for run in range(members.chunk_runs[chunk], members.chunk_runs[chunk + 1]):
            offsets = members.offsets[members.run_offsets[run] : members.run_offsets[run + 1]]
            count = 0 if offsets.size else in_chunk
            for i in range(offsets.size):
                count += flags[offsets[i]]
            tallies[0, members.run_zone[run], UNSTABLE] += count


@kernel
def write_metrics(
    tallies: Bits, computed_cells: Ints, cell_area_m2: float, probability: bool, out: Floats
) -> None:
    """Join the parts' tallies into `out`, whose rows are those of `metrics.SLOPE_METRICS`."""
    values = tallies[0].view(f32)
    for zone in range(computed_cells.size):
        for part in range(1, tallies.shape[0]):
            t = tallies[part, zone]
            _merge(tallies[0], zone, (t[FS], t[KEPT], t[RATIO], t[PROBABILITY], t[UNSTABLE]))
        unstable = tallies[0, zone, UNSTABLE]
        out[0, zone] = values[zone, FS]
        out[1, zone] = 1.0 - values[zone, KEPT]
        out[2, zone] = unstable * cell_area_m2
        out[3, zone] = unstable / computed_cells[zone]
        out[4, zone] = values[zone, RATIO]
        out[5, zone] = values[zone, PROBABILITY] if probability else np.nan
        if computed_cells[zone] == 0:
            for metric in range(out.shape[0]):
                out[metric, zone] = np.nan


@kernel
def _tally_runs(
    members: Members, chunk: int, fs: Bits, kept: Bits, rh: Bits, chance: Bits, tally: Bits
) -> None:
    nothing = (u32(_NAN_BITS), u32(_NAN_BITS), u32(0), u32(0), u32(0))
    for run in range(members.chunk_runs[chunk], members.chunk_runs[chunk + 1]):
        first, last = members.run_offsets[run], members.run_offsets[run + 1]
        worst = nothing
        if first == last:
            for i in range(fs.size):
                worst = _with_cell(worst, fs[i], kept[i], rh[i], chance[i])
        else:
            for member in range(np.uint64(first), np.uint64(last)):
                cell = members.offsets[member]
                worst = _with_cell(worst, fs[cell], kept[cell], rh[cell], chance[cell])
        _merge(tally, members.run_zone[run], worst)


@kernel
def _with_cell(worst: Tally, fs: u32, kept: u32, rh: u32, chance: u32) -> Tally:
    return (
        min(worst[0], fs),
        min(worst[1], kept),
        max(worst[2], rh),
        max(worst[3], chance),
        u32(worst[4] + u32(fs < u32(_ONE_BITS))),
    )


@kernel
def _merge(tally: Bits, zone: int, other: Tally) -> None:
    tally[zone, FS] = min(tally[zone, FS], other[0])
    tally[zone, KEPT] = min(tally[zone, KEPT], other[1])
    tally[zone, RATIO] = max(tally[zone, RATIO], other[2])
    tally[zone, PROBABILITY] = max(tally[zone, PROBABILITY], other[3])
    tally[zone, UNSTABLE] += other[4]


@kernel
def _judge(
    start: int,
    strength: Strength,
    spread: Spread,
    fs_initial: Floats32,
    sr: Floats,
    rh: Floats32,
    fs: Floats32,
    kept: Floats32,
    chance: Floats32,
    uncertain: bool,
) -> None:
    """Fill `fs`, `kept` and, if `uncertain`, `chance` for one chunk.

    One loop reads nearly all the arrays, as memory is much faster with many streams at once.
    """
    stop, n = start + sr.size, fs_initial.size
    solids = window(strength.solids, start, stop, n)
    porosity = window(strength.porosity, start, stop, n)
    cohesion = window(strength.cohesion, start, stop, n)
    friction = window(strength.friction, start, stop, n)
    initial = fs_initial[start:stop]
    if not uncertain:
        for i in range(sr.size):
            now = safety_factor(f32(sr[i]), rh[i], solids[i], porosity[i], cohesion[i], friction[i])
            fs[i], kept[i] = now, _share_kept(now, initial[i])
        return
    cohesion_sd, friction_sd = spread.cohesion_sd[start:stop], spread.friction_sd[start:stop]
    for i in range(sr.size):
        soil = f32(sr[i]), rh[i], solids[i], porosity[i]
        grip = cohesion[i], friction[i]
        now = safety_factor(*soil, *grip)
        index = reliability_index(soil_weight(*soil), rh[i], *grip, cohesion_sd[i], friction_sd[i])
        fs[i], kept[i], chance[i] = now, _share_kept(now, initial[i]), index
    to_probability(chance, spread.stood[start:stop], rh)


@kernel
def _share_kept(fs: f32, fs_initial: f32) -> f32:
    """FS/FS_initial. A soil without any strength has none to lose."""
    share = fs / fs_initial
    return f32(1) if fs_initial == f32(0) else share


@kernel
def _keep_extremes(fs: Floats32, rh: Floats32, fs_min: Floats32, ratio_max: Floats32) -> None:
    """Written so that the NaN of a cell without a result stays."""
    for i in range(fs.size):
        now, table, least, highest = fs[i], rh[i], fs_min[i], ratio_max[i]
        fs_min[i] = now if now < least else least
        ratio_max[i] = table if table > highest else highest


@kernel
def _flag_unstable(fs: Floats32, out: Bools) -> None:
    for i in range(fs.size):
        out[i] = fs[i] < f32(1)
