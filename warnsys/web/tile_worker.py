"""Heavy work for the page: one job at a time, so that it takes one core at most from the model."""

import asyncio
from collections import OrderedDict
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from warnsys.service.stepping.stepper import Stepper
from warnsys.web.refusals import Refusal

MOST_WAITING = 200
CACHE_BYTES = 200 << 20
_MOST_ENTRIES = 4000
_LONGEST_WAY_S = 1.0

Result = TypeVar("Result")


def give_way(stepper: Stepper) -> None:
    """Let a step that is being computed finish first, but not a long catch-up."""
    if stepper.step_lock.acquire(timeout=_LONGEST_WAY_S):
        stepper.step_lock.release()


class TileWorker:
    def __init__(self) -> None:
        self._worker = ThreadPoolExecutor(1, thread_name_prefix="web-tile_worker")
        self._waiting = 0
        self._cache: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
        self._cached_bytes = 0

    async def run(self, job: Callable[[], Result]) -> Result:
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
        """Only for jobs on the tile_worker. What was used longest ago makes room."""
        if key not in self._cache:
            value = make()
            self._cache[key] = value, size(value)
            self._cached_bytes += size(value)
        self._cache.move_to_end(key)
        while len(self._cache) > 1 and (
            self._cached_bytes > CACHE_BYTES or len(self._cache) > _MOST_ENTRIES
        ):
            self._cached_bytes -= self._cache.popitem(last=False)[1][1]
        result: Result = self._cache[key][0]
        return result

    def close(self) -> None:
        self._worker.shutdown(wait=False, cancel_futures=True)
