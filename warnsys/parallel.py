"""How independent runs are carried out. A job is a picklable function and a picklable item."""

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
    """The kernels and numpy release the GIL, so threads do nearly as well as processes."""
    with ThreadPoolExecutor(available_cores()) as pool:
        yield from pool.map(function, items)


def _no_progress(title: str, total: int) -> AbstractContextManager[Callable[[], None]]:
    return nullcontext(lambda: None)


@dataclass(frozen=True)
class Jobs:
    map: Map = thread_map
    progress: Progress = _no_progress

    def run(
        self, title: str, function: Callable[[Item], Result], items: Sequence[Item]
    ) -> list[Result]:
        results = []
        with self.progress(title, len(items)) as advance:
            for result in self.map(function, items):
                results.append(result)
                advance()
        return results
