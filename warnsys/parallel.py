"""Running independent jobs on threads or a cluster. A job's function and item must pickle."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any, TypeVar

from warnsys.model.threads import available_cores

Item = TypeVar("Item")
Result = TypeVar("Result")
# Like the built-in `map`: results come in the order of the items.
Map = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]
# Opens a bar with a title and a length, and gives the function that moves it on by one.
Progress = Callable[[str, int], AbstractContextManager[Callable[[], None]]]


def thread_map(function: Callable[[Item], Result], items: Sequence[Item]) -> Iterable[Result]:
    """Map a function over items with a thread for each core, keeping their order.

    The kernels and numpy release the GIL, so threads do nearly as well as processes.
    """
    with ThreadPoolExecutor(available_cores()) as pool:
        yield from pool.map(function, items)


def _no_progress(title: str, total: int) -> AbstractContextManager[Callable[[], None]]:
    return nullcontext(lambda: None)


@dataclass(frozen=True)
class Jobs:
    """Where jobs run, and how their progress is shown."""

    map: Map = thread_map
    progress: Progress = _no_progress

    def run(
        self, title: str, function: Callable[[Item], Result], items: Sequence[Item]
    ) -> list[Result]:
        """Apply `function` to every item under one progress bar, and return results in order."""
        results = []
        with self.progress(title, len(items)) as advance:
            for result in self.map(function, items):
                results.append(result)
                advance()
        return results
