"""Hands the blocks of a pass to threads, which keep in step through atomic counters.

A pass over all cells is a sub-step, with any survey while each chunk is in the cache. Waking a
thread can take as long as a dry pass. So each thread is woken once and takes blocks until none is
left, and then stays awake for a moment in case another pass follows. One thread alone can
take the passes of many steps in one call.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import types

from warnsys.arrays import Floats32, Ints
from warnsys.compiled import inlined, instruction, kernel
from warnsys.model.kernels.balance import SubStep, Water, advance_chunk
from warnsys.model.kernels.chunks import CHUNK, chunk_number, chunk_stop, positive_between
from warnsys.model.kernels.simd.memory import LINE_BYTES
from warnsys.model.kernels.simd.values import LANES
from warnsys.model.kernels.sweep import Rows, book_sinks
from warnsys.model.kernels.tallies import UNSTABLE, Bits, Results, Survey, tally_chunk
from warnsys.model.threads import run_on_threads
from warnsys.terrain.routing import Routing, blocks_needed

_ROWS = len(Rows._fields)
_ROW_LENGTH = CHUNK + 4 * LANES  # a power of two would put all rows in the same sets of the cache
_SHARED_WAKEUPS = np.zeros(1, np.int64)  # it rises when waiting threads should return
MOST_POLLS = 1_500_000  # of a counter, which take about half a millisecond


class Series(NamedTuple):
    """The steps for one thread to take in a call. Without any, it takes one pass as given."""

    rain_mm: Floats32  # by step, what `SubStep.rain_mm` is filled with
    substeps: int
    tallies: Bits  # by step, in place of `Survey.tallies`


ONE_PASS = Series(np.empty((0, 0), np.float32), 1, np.empty((0, 0, 0, 0), np.uint32))


def run_series(step: SubStep, water: Water, survey: Survey, series: Series) -> int:
    """Take steps on this thread, and count them. One whose clusters need joining is the last."""
    counters = np.zeros(1, np.int64), new_progress(step.routing)
    return work_on_pass(0, *counters, step, water, survey, series)


def run_pass(step: SubStep, water: Water, survey: Survey, threads: int) -> None:
    """Apply a sub-step to `water` and take a survey of it, on up to this many threads."""
    wakeups = _SHARED_WAKEUPS if threads > 1 else np.zeros(1, np.int64)
    shared = wakeups, new_progress(step.routing), step, water, survey, ONE_PASS
    run_on_threads(lambda thread: work_on_pass(thread, *shared) > 0, threads)


def new_progress(routing: Routing) -> Ints:
    """Make a pass's counters: by block, whether taken and whether done; last, how many are done."""
    return np.zeros((2, len(routing.blocks)), np.int64)


@kernel
def work_on_pass(
    thread: int,
    wakeups: Ints,
    progress: Ints,
    step: SubStep,
    water: Water,
    survey: Survey,
    series: Series,
) -> int:
    """Take blocks until none is free, as one thread of a pass, or take a series alone.

    Returns the steps that are over, which for one pass is 0 or 1. The loop over a series is here
    since a kernel that called this one would have all of it compiled again.
    """
    woken = _read(wakeups, 0) if thread else _increment(wakeups, 0)
    room = np.empty(_ROWS * _ROW_LENGTH + LINE_BYTES, np.float32)
    aligned = room[-np.int64(room.ctypes.data) % LINE_BYTES // room.itemsize :]
    scratch = aligned[: _ROWS * _ROW_LENGTH].reshape(_ROWS, _ROW_LENGTH)
    taken, done, n_blocks = progress[0], progress[1], len(step.routing.blocks) - 1
    n_steps, tallies, flowing = len(series.rain_mm), survey.tallies, step.flowing
    finished = left = 0
    while True:
        if n_steps:
            for block in range(n_blocks + 1):
                taken[block] = done[block] = 0
            left = (left or series.substeps) - 1
            tallies = series.tallies[finished]
            raining = _fill_rain(step.rain_mm, series.rain_mm[finished])
            flowing = raining or (flowing and positive_between(water.ratio, 0, water.ratio.size))
        now = SubStep(*step[:-1], flowing)
        surveyed = tallies.size > 0 and not left
        while True:
            block = _take_block(taken, done, n_blocks, flowing)
            if block == n_blocks:
                break
            _do_block(thread, block, now, water, survey, surveyed, tallies, scratch)
            _increment(done, block)
            if _increment(done, n_blocks) == n_blocks - 1:
                _add_to_ledger(step, water)
                if surveyed and survey.fs_min.size:
                    survey.taken[0] += 1
                _increment(done, n_blocks)
        if not n_steps:
            break
        finished += not left
        if finished == n_steps or (surveyed and survey.unstable.size and _any_unstable(tallies)):
            return finished
    over = _await_count(done, n_blocks, n_blocks + 1)
    if thread:
        _await_count(wakeups, 0, woken + 1)
    elif not over:
        _increment(wakeups, 0)
    return int(over)


@inlined
def _fill_rain(rain_mm: Floats32, row_mm: Floats32) -> bool:
    """Copy a step's rain by patch, or spread its one value. Returns whether there is any."""
    raining = False
    for i in range(rain_mm.size):
        rain_mm[i] = row_mm[i if row_mm.size > 1 else 0]
        raining |= rain_mm[i] > 0
    return raining


@inlined
def _any_unstable(tallies: Bits) -> bool:
    found = False
    for zone in range(tallies.shape[1]):
        found |= tallies[0, zone, UNSTABLE] > 0
    return found


@inlined
def _take_block(taken: Ints, done: Ints, n_blocks: int, in_order: bool) -> int:
    """The first that is free, or `n_blocks`. Whoever finishes what another waits for finds it."""
    first = 0
    while first < n_blocks and _read(done, first):
        first += 1
    for block in range(first, n_blocks):
        ready = not in_order or blocks_needed(block, n_blocks) <= first
        if ready and not _read(taken, block) and not _increment(taken, block):
            return block
    return n_blocks


@inlined
def _do_block(
    thread: int,
    block: int,
    step: SubStep,
    water: Water,
    survey: Survey,
    surveyed: bool,
    tallies: Bits,
    scratch: Floats32,
) -> None:
    first_four = scratch[0], scratch[1], scratch[2], scratch[3]
    rows, results = Rows(*first_four, scratch[4], scratch[5], scratch[6]), Results(*first_four)
    routing, booked_m, resting = step.routing, step.work.block_ledger_m[block], step.work.resting
    start, block_stop = routing.blocks[block, 0], routing.blocks[block + 1, 0]
    for term in range(booked_m.size):
        booked_m[term] = 0
    # A block without cells can still have gullies, so it gets one empty chunk.
    while True:
        chunk, stop = chunk_number(start, block), chunk_stop(start, block_stop)
        wet = advance_chunk(step, water, rows, booked_m, chunk, start, stop)
        if surveyed:
            wet, own = wet and positive_between(water.ratio, start, stop), tallies[thread]
            resting[chunk] = tally_chunk(
                survey, water, wet, resting[chunk], results, own, chunk, start, stop
            )
        if stop == block_stop:
            break
        start = stop
    if step.flowing:
        book_sinks(routing, step.work.outflow_m, block, booked_m)


@inlined
def _add_to_ledger(step: SubStep, water: Water) -> None:
    """In the order of the blocks, whichever thread did them."""
    booked_m = step.work.block_ledger_m
    for block in range(len(booked_m)):
        for term in range(booked_m.shape[1]):
            water.ledger_m[term] += booked_m[block, term]


def _pointer(context: Any, b: Any, signature: Any, values: Any) -> Any:
    return b.gep(context.make_array(signature.args[0])(context, b, values[0]).data, [values[1]])


def _emit_increment(typing: Any, counters: Any, index: Any) -> Any:
    def emit(context: Any, b: Any, signature: Any, values: Any) -> Any:
        pointer = _pointer(context, b, signature, values)
        return b.atomic_rmw("add", pointer, context.get_constant(types.int64, 1), "seq_cst")

    return types.int64(counters, types.int64), emit


def _emit_read(typing: Any, counters: Any, index: Any) -> Any:
    def emit(context: Any, b: Any, signature: Any, values: Any) -> Any:
        return b.load_atomic(_pointer(context, b, signature, values), "seq_cst", 8)

    return types.int64(counters, types.int64), emit


# Adds one and gives the count before. Whoever sees the new count also sees all written before it.
_increment: Callable[[Ints, int], int] = instruction(_emit_increment)
_read: Callable[[Ints, int], int] = instruction(_emit_read)


@inlined
def _await_count(counters: Ints, index: int, wanted: int) -> bool:
    """Whether a counter gets there soon. A thread that slept instead could take longer to wake."""
    polls = 0
    while _read(counters, index) < wanted:
        polls += 1
        if polls > MOST_POLLS:
            return False
    return True
