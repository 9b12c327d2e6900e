"""A pass over all cells: a sub-step, a survey, or both while each chunk is in the cache.

Waking a thread can take as long as a dry pass. So each thread is woken once and takes blocks until
none is left, and then stays awake for a moment in case another pass follows.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types

from warnsys.arrays import Floats32, Ints
from warnsys.compiled import inlined, instruction, kernel
from warnsys.model.kernels.balance import SubStep, Water, advance_chunk
from warnsys.model.kernels.chunks import CHUNK, chunk_stop
from warnsys.model.kernels.members import chunk_number
from warnsys.model.kernels.simd.memory import LINE_BYTES
from warnsys.model.kernels.simd.values import LANES
from warnsys.model.kernels.sweep import Rows, book_sinks, first_links
from warnsys.model.kernels.tallies import Results, Survey, tally_chunk
from warnsys.model.threads import team_up
from warnsys.terrain.routing import Routing, blocks_needed

_ROWS = len(Rows._fields)
_ROW_LENGTH = CHUNK + 4 * LANES  # a power of two would put all rows in the same sets of the cache
_BELL = np.zeros(1, np.int64)  # it rings when the other threads should stop waiting


def run_pass(step: SubStep, water: Water, survey: Survey, threads: int) -> None:
    bell = _BELL if threads > 1 else np.zeros(1, np.int64)
    shared = bell, new_progress(step.routing), step, water, survey
    team_up(lambda thread: work_on_pass(thread, *shared), threads)


def new_progress(routing: Routing) -> Ints:
    """By block, whether it is taken and whether it is done. The very last counts those done."""
    return np.zeros((2, len(routing.blocks)), np.int64)


@kernel
def work_on_pass(
    thread: int, bell: Ints, progress: Ints, step: SubStep, water: Water, survey: Survey
) -> bool:
    """One thread's share of a pass. Returns whether the pass is over."""
    rings = read(bell, 0) if thread else count_up(bell, 0)
    room = np.empty(_ROWS * _ROW_LENGTH + LINE_BYTES, np.float32)
    aligned = room[-np.int64(room.ctypes.data) % LINE_BYTES // room.itemsize :]
    scratch = aligned[: _ROWS * _ROW_LENGTH].reshape(_ROWS, _ROW_LENGTH)
    taken, done, n_blocks = progress[0], progress[1], len(step.routing.blocks) - 1
    while True:
        block = _take_block(taken, done, n_blocks, step.dt_s > 0 and step.flowing)
        if block == n_blocks:
            break
        _do_block(thread, block, step, water, survey, scratch)
        count_up(done, block)
        if count_up(done, n_blocks) == n_blocks - 1:
            _book(step, water)
            count_up(done, n_blocks)
    over = await_count(done, n_blocks, n_blocks + 1)
    if thread:
        await_count(bell, 0, rings + 1)
    elif not over:
        count_up(bell, 0)
    return over


@inlined
def _take_block(taken: Ints, done: Ints, n_blocks: int, in_order: bool) -> int:
    """The first that is free, or `n_blocks`. Whoever finishes what another waits for finds it."""
    first = 0
    while first < n_blocks and read(done, first):
        first += 1
    for block in range(first, n_blocks):
        ready = not in_order or blocks_needed(block, n_blocks) <= first
        if ready and not read(taken, block) and not count_up(taken, block):
            return block
    return n_blocks


@inlined
def _do_block(
    thread: int, block: int, step: SubStep, water: Water, survey: Survey, scratch: Floats32
) -> None:
    first_four = scratch[0], scratch[1], scratch[2], scratch[3]
    rows, results = Rows(*first_four, scratch[4], scratch[5], scratch[6]), Results(*first_four)
    routing, booked_m, moving = step.routing, step.work.block_ledger_m[block], step.dt_s > 0
    start, block_stop = routing.blocks[block, 0], routing.blocks[block + 1, 0]
    due = first_links(routing, block)
    for term in range(booked_m.size):
        booked_m[term] = 0
    # A block without cells can still have gullies, so it gets one empty chunk.
    while True:
        stop = chunk_stop(start, block_stop)
        if moving:
            due = advance_chunk(step, water, rows, booked_m, start, stop, due)
        if survey.tallies.size:
            chunk, own = chunk_number(start, block), survey.tallies[thread]
            tally_chunk(survey, water, step.flowing, results, own, chunk, start, stop)
        if stop == block_stop:
            break
        start = stop
    if moving and step.flowing:
        book_sinks(routing, step.work.outflow_m, block, booked_m)


@inlined
def _book(step: SubStep, water: Water) -> None:
    """In the order of the blocks, whichever thread did them."""
    booked_m = step.work.block_ledger_m
    for block in range(len(booked_m)):
        for term in range(booked_m.shape[1]):
            water.ledger_m[term] += booked_m[block, term]


PATIENCE = 1_500_000  # looks at a counter, which take about half a millisecond


def _pointer(context: Any, b: Any, signature: Any, values: Any) -> Any:
    return b.gep(context.make_array(signature.args[0])(context, b, values[0]).data, [values[1]])


def _count_up(typing: Any, counters: Any, index: Any) -> Any:
    def emit(context: Any, b: Any, signature: Any, values: Any) -> Any:
        pointer = _pointer(context, b, signature, values)
        return b.atomic_rmw("add", pointer, context.get_constant(types.int64, 1), "seq_cst")

    return types.int64(counters, types.int64), emit


def _look(typing: Any, counters: Any, index: Any) -> Any:
    def emit(context: Any, b: Any, signature: Any, values: Any) -> Any:
        return b.load_atomic(_pointer(context, b, signature, values), "seq_cst", 8)

    return types.int64(counters, types.int64), emit


# Adds one and gives the count before. Whoever sees the new count also sees all written before it.
count_up: Callable[[Ints, int], int] = instruction(_count_up)
read: Callable[[Ints, int], int] = instruction(_look)


@inlined
def await_count(counters: Ints, index: int, wanted: int) -> bool:
    """Whether a counter gets there soon. A thread that slept instead could take longer to wake."""
    looks = 0
    while read(counters, index) < wanted:
        looks += 1
        if looks > PATIENCE:
            return False
    return True
