"""The sweep's sums for eight cells at once, in vector instructions that the compiler cannot find.

It cannot know that neighbours in the sweep's order seldom drain into one another. The code is
portable LLVM IR, and gives the same bits as `sweep._pass_on_one`.
"""

from collections.abc import Callable
from typing import Any, cast

import numba
from llvmlite import ir
from numba.extending import intrinsic

LANES = 8

_I32, _I64 = ir.IntType(32), ir.IntType(64)
_FLOATS, _INDICES = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(_I32, LANES)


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
        return self.b.shuffle_vector(first, second, ir.VectorType(_I32, len(lanes))(lanes))

    def call(self, name: str, *values: Any) -> Any:
        shape = ir.FunctionType(values[0].type, [value.type for value in values])
        return self.b.call(self.b.module.declare_intrinsic(name, (), shape), values)

    def least(self, first: Any, second: Any) -> Any:
        return self.b.select(self.b.fcmp_ordered("<", second, first), second, first)

    def fetch_pairs(self, pairs: Any, indices: Any, offset: Any) -> tuple[Any, Any]:
        """The real and the imaginary parts. Plain loads are faster than a gather instruction."""
        b, found = self.b, ir.VectorType(_I64, LANES)(None)
        for lane in range(LANES):
            index = b.zext(self.load(indices, b.add(offset, _I64(lane)), _I32), _I64)
            found = b.insert_element(found, self.load(pairs, index, _I64), _I32(lane))
        parts = b.bitcast(found, ir.VectorType(ir.FloatType(), 2 * LANES))
        real, imaginary = (self.pick(parts, parts, [*range(k, 2 * LANES, 2)]) for k in (0, 1))
        return real, imaginary

    def ready_lanes(self, donors: list[Any], cell: Any) -> Any:
        """How many lanes come before the first whose donor is in an earlier lane."""
        b = self.b
        first = b.insert_element(_INDICES(None), b.trunc(cell, _I32), _I32(0))
        first, lanes = self.pick(first, first, [0] * LANES), _INDICES([*range(LANES)])
        waits = b.or_(*(b.icmp_unsigned("<", b.sub(one, first), lanes) for one in donors))
        bits = b.or_(b.zext(b.bitcast(waits, ir.IntType(LANES)), _I64), _I64(1 << LANES))
        return b.cttz(bits, ir.IntType(1)(0))


def _pass_on_lanes(
    typing_context: Any, outflow: Any, donors: Any, shares: Any, rows: Any, cell: Any, at: Any
) -> Any:
    def generate(context: Any, b: Any, signature: Any, arguments: Any) -> Any:
        def array(kind: Any, value: Any) -> Any:
            return context.make_array(kind)(context, b, value)

        flows, givers, parts = map(array, signature.args[:3], arguments)
        surface_row, ground_row, soak, room, lateral, taken_row = (
            array(rows.dtype, b.extract_value(arguments[3], k)).data for k in range(len(rows))
        )
        do, (cell, at) = _Emitter(b), arguments[4:]
        seats = [cell, b.add(cell, b.extract_value(givers.shape, 1))]
        surface, ground = do.load(surface_row, at), do.load(ground_row, at)
        for seat in seats:
            share = do.load(parts.data, seat)
            runoff, seepage = do.fetch_pairs(flows.data, givers.data, seat)
            surface = do.call(f"llvm.fmuladd.v{LANES}f32", runoff, share, surface)
            ground = do.call(f"llvm.fmuladd.v{LANES}f32", seepage, share, ground)
        taken = do.least(b.fadd(do.least(surface, do.load(soak, at)), ground), do.load(room, at))
        do.store(taken, taken_row, at)
        excess = b.fsub(b.fadd(surface, ground), taken)
        in_pairs = [half + lane for lane in range(LANES) for half in (0, LANES)]
        do.store(do.pick(excess, do.load(lateral, at), in_pairs), flows.data, cell)
        return do.ready_lanes([do.load(givers.data, seat, _INDICES) for seat in seats], cell)

    if {array.layout for array in (outflow, donors, shares, rows.dtype)} != {"C"}:
        return None  # numba then refuses the call
    return numba.int64(outflow, donors, shares, rows, numba.int64, numba.int64), generate


# (outflow, donors, shares, rows, cell, at) does `LANES` cells from `cell`, which is `at` in each of
# the rows: surface, ground, soak, room, lateral and taken. It returns how many of them are right,
# at least one. The others took a donor's water too soon, and must be done again.
pass_on_lanes = cast(Callable[..., int], intrinsic(_pass_on_lanes))
