"""Plain threads for kernels that have released the GIL.

numba's own parallel loops are not used: their fallback threading layer aborts the process when
two Python threads enter it at once, as the daemon's forecasts and live steps do.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from queue import Empty, SimpleQueue


def available_cores() -> int:
    """The cores that this process may run on."""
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

    def work() -> None:
        while True:
            try:
                part = pending.get_nowait()
            except Empty:
                return
            job(part)

    others = []
    try:
        for _ in range(min(threads, parts) - 1):
            others.append(_pool(os.getpid()).submit(work))
    except RuntimeError:
        pass  # The interpreter is shutting down, so this thread finishes the step alone.
    try:
        work()
    finally:
        for other in others:
            # One that is still queued behind another caller's work has nothing left to do.
            if not other.cancel():
                other.result()


@cache
def _pool(process_id: int) -> ThreadPoolExecutor:
    """One pool for each process, because threads do not survive a fork."""
    return ThreadPoolExecutor(available_cores(), thread_name_prefix="warnsys-model")
