"""Counters that kernels on several threads share."""

from collections.abc import Callable
from typing import Any

from numba import types

from warnsys.arrays import Ints
from warnsys.compiled import inlined, instruction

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
