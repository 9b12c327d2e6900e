"""The sweep's sums for a few cells at once, in portable LLVM IR.

They give the same bits as `sweep._pass_on_one`.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types

from warnsys.compiled import instruction
from warnsys.model.kernels.simd.values import I32, I64, call_llvm, suffix
from warnsys.terrain.routing import MOST_APART

_FLOATS = ir.VectorType(ir.FloatType(), MOST_APART)


class _Emitter:
    def __init__(self, builder: Any) -> None:
        self.b = builder

    def pointer(self, data: Any, offset: Any, kind: Any) -> Any:
        return self.b.bitcast(self.b.gep(data, [offset]), kind.as_pointer())

    def load(self, data: Any, offset: Any, kind: Any = _FLOATS) -> Any:
        return self.b.load(self.pointer(data, offset, kind), align=4)

    def store(self, value: Any, data: Any, offset: Any) -> None:
        self.b.store(value, self.pointer(data, offset, value.type), align=4)

    def pick(self, first: Any, second: Any, lanes: list[int]) -> Any:
        return self.b.shuffle_vector(first, second, ir.VectorType(I32, len(lanes))(lanes))

    def multiply_add(self, *values: Any) -> Any:
        return call_llvm(self.b, f"fmuladd.{suffix(_FLOATS)}", _FLOATS, *values)

    def least(self, first: Any, second: Any) -> Any:
        return self.b.select(self.b.fcmp_ordered("<", second, first), second, first)

    def fetch_pairs(self, pairs: Any, indices: Any, offset: Any) -> list[Any]:
        """The real and the imaginary parts. Plain loads are faster than a gather instruction."""
        b, pair, halves = self.b, ir.DoubleType(), []
        # In this order, the parts come apart without crossing the middle of a register.
        for lanes in ((0, 1, 4, 5), (2, 3, 6, 7)):
            found = ir.VectorType(pair, len(lanes))(None)
            for place, lane in enumerate(lanes):
                index = b.zext(self.load(indices, b.add(offset, I64(lane)), I32), I64)
                found = b.insert_element(found, self.load(pairs, index, pair), I32(place))
            halves.append(b.bitcast(found, _FLOATS))
        reals = (0, 2, 8, 10, 4, 6, 12, 14)
        return [self.pick(halves[0], halves[1], [k + part for k in reals]) for part in (0, 1)]


def _pass_on(
    typing: Any, outflow: Any, donors: Any, shares: Any, rows: Any, cell: Any, at: Any
) -> Any:
    def emit(context: Any, b: Any, signature: Any, values: Any) -> Any:
        def array(kind: Any, value: Any) -> Any:
            return context.make_array(kind)(context, b, value)

        def row(name: str) -> Any:
            return array(rows.dtype, b.extract_value(values[3], rows.fields.index(name))).data

        flows, givers, parts = map(array, signature.args[:3], values)
        do, (cell, at) = _Emitter(b), values[4:]
        surface, ground = do.load(row("surface"), at), do.load(row("ground"), at)
        for seat in (cell, b.add(cell, b.extract_value(givers.shape, 1))):
            share = do.load(parts.data, seat)
            runoff, seepage = do.fetch_pairs(flows.data, givers.data, seat)
            surface = do.multiply_add(runoff, share, surface)
            ground = do.multiply_add(seepage, share, ground)
        soaked = do.least(surface, do.load(row("infiltration_capacity"), at))
        taken = do.least(b.fadd(soaked, ground), do.load(row("room"), at))
        do.store(taken, row("taken"), at)
        excess = b.fsub(b.fadd(surface, ground), taken)
        in_pairs = [half + lane for lane in range(MOST_APART) for half in (0, MOST_APART)]
        do.store(do.pick(excess, do.load(row("lateral"), at), in_pairs), flows.data, cell)
        return context.get_dummy_value()

    if {array.layout for array in (outflow, donors, shares, rows.dtype)} != {"C"}:
        return None  # numba then refuses the call
    return types.void(outflow, donors, shares, rows, types.int64, types.int64), emit


# (outflow, donors, shares, rows, cell, at) does `MOST_APART` cells from `cell`, which is `at` in
# the rows. One whose donor is among them takes its water too soon, and must be done again.
pass_on: Callable[..., None] = instruction(_pass_on)
