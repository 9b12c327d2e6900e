"""Plain threads for kernels that have released the GIL.

numba's own parallel loops are not used: their fallback threading layer aborts the process when
two Python threads enter it at once, as the daemon's forecasts and live steps do.
"""

import os
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from queue import Empty, SimpleQueue


def available_cores() -> int:
    """Count the cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def share_out(job: Callable[[int], None], parts: int, threads: int) -> None:
    """Call `job` once for each part, on this thread and up to `threads` − 1 others."""
    if min(parts, threads) <= 1:
        for part in range(parts):
            job(part)
        return
    pending: SimpleQueue[int] = SimpleQueue()
    for part in range(parts):
        pending.put(part)

    def work(thread: int) -> bool:
        while True:
            try:
                part = pending.get_nowait()
            except Empty:
                return False
            job(part)

    run_on_threads(work, min(threads, parts))


def run_on_threads(work: Callable[[int], bool], threads: int) -> None:
    """Call `work` with 0 here, and with a number of its own on each other thread that is free.

    The calls share one job. If the one here says that it is over, the others are not waited for.
    """
    others = _start(work, threads)
    over = False
    try:
        over = work(0)
    finally:
        for other in others:
            # One that is still queued behind another caller's work has nothing left to do.
            if not (other.cancel() or over):
                other.result()


def _start(job: Callable[[int], object], threads: int) -> list[Future[object]]:
    others = []
    try:
        for thread in range(1, threads):
            others.append(_pool(os.getpid()).submit(job, thread))
    except RuntimeError:
        pass  # The interpreter is shutting down, so this thread finishes the step alone.
    return others


@cache
def _pool(process_id: int) -> ThreadPoolExecutor:
    """One pool for each process, because threads do not survive a fork."""
    return ThreadPoolExecutor(max(available_cores() - 1, 1), thread_name_prefix="warnsys-model")
