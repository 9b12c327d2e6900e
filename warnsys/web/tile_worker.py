"""Heavy work for the page: one job at a time, so that it takes one core at most from the model."""

import asyncio
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from operator import itemgetter
from typing import Any, TypeVar

from cachetools import LRUCache

from warnsys.service.stepping.stepper import Stepper
from warnsys.web.refusals import Refusal

MOST_WAITING = 200
CACHE_BYTES = 200 << 20
_MOST_ENTRIES = 4000
_LONGEST_WAIT_S = 1.0

Result = TypeVar("Result")


def give_way(stepper: Stepper) -> None:
    """Let a step that is being computed finish first, but not a long catch-up."""
    if stepper.step_lock.acquire(timeout=_LONGEST_WAIT_S):
        stepper.step_lock.release()


class TileWorker:
    """One thread for tiles and charts, with a cache of what it has made."""

    def __init__(self) -> None:
        self._worker = ThreadPoolExecutor(1, thread_name_prefix="web-tiles")
        self._waiting = 0
        self._cache: LRUCache[Hashable, tuple[Any, int]] = LRUCache(CACHE_BYTES, itemgetter(1))

    async def run(self, job: Callable[[], Result]) -> Result:
        """Run a job on the thread. Refuses with 503 while too many are waiting."""
        if self._waiting >= MOST_WAITING:
            raise Refusal(503, "too many maps and charts are waiting", "Try again in a moment")
        self._waiting += 1
        try:
            return await asyncio.wrap_future(self._worker.submit(job))
        finally:
            self._waiting -= 1

    def cached(
        self, key: Hashable, make: Callable[[], Result], size: Callable[[Any], int] = len
    ) -> Result:
        """Return what `make` gave for this key, or make it. `size` measures it in bytes.

        What was used longest ago makes room. It takes no lock, so only jobs may call it.
        """
        if key not in self._cache:
            value = make()
            # Small ones must not pile up, and one that is too large still stays, alone.
            counted_bytes = min(max(size(value), CACHE_BYTES // _MOST_ENTRIES), CACHE_BYTES)
            self._cache[key] = value, counted_bytes
        result: Result = self._cache[key][0]
        return result

    def close(self) -> None:
        """Drop the waiting jobs, without waiting for the one that runs."""
        self._worker.shutdown(wait=False, cancel_futures=True)
