"""Lanes to and from arrays. A place is (index, stop), and lanes from `stop` on touch no memory."""

from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numpy.typing import NDArray

from warnsys.compiled import instruction
from warnsys.model.kernels.simd.values import I32, I64, LANES, Lanes, LanesType, call_llvm, suffix

Place: TypeAlias = tuple[int, int]

LINE_BYTES = 64

_PLACE = types.UniTuple(types.int64, 2)


def masks_are_free(context: Any) -> bool:
    """Tell whether the processor has AVX-512. Elsewhere only a run's last vector is masked."""
    return "+avx512f" in context.codegen().magic_tuple()[2]


class _Access:
    """One vector's worth of an array."""

    def __init__(self, context: Any, b: Any, kind: Any, array: Any, place: Any) -> None:
        self.b, self.array = b, context.make_array(kind)(context, b, array)
        self.index, self._stop = (b.extract_value(place, k) for k in (0, 1))
        self._element = context.get_data_type(kind.dtype)
        self._masks_are_free = masks_are_free(context)

    @property
    def vector(self) -> Any:
        return ir.VectorType(self._element, LANES)

    def column_index(self) -> Any:
        """The index, or 0 in an array that does not reach as far as the place."""
        reaches = self.b.icmp_signed("<=", self._stop, self.array.nitems)
        return self.b.and_(self.index, self.b.sext(reaches, I64))

    def load(self, index: Any) -> Any:
        b, pointer = self.b, self._pointer(index)

        def masked() -> Any:
            name, zeros = f"masked.load.{suffix(self.vector)}.p0", self.vector(None)
            return call_llvm(b, name, self.vector, pointer, I32(1), self._mask(), zeros)

        if self._masks_are_free:
            return masked()
        with b.if_else(self._is_whole(), likely=True) as (whole, partial):
            with whole:
                first = b.load(pointer, align=1), b.block
            with partial:
                second = masked(), b.block
        value = b.phi(self.vector)
        value.add_incoming(*first)
        value.add_incoming(*second)
        return value

    def store(self, value: Any) -> None:
        b, pointer = self.b, self._pointer(self.index)

        def masked() -> None:
            name = f"masked.store.{suffix(self.vector)}.p0"
            call_llvm(b, name, ir.VoidType(), value, pointer, I32(1), self._mask())

        if self._masks_are_free:
            return masked()
        with b.if_else(self._is_whole(), likely=True) as (whole, partial):
            with whole:
                b.store(value, pointer, align=1)
            with partial:
                masked()

    def _pointer(self, index: Any) -> Any:
        return self.b.bitcast(self.b.gep(self.array.data, [index]), self.vector.as_pointer())

    def _is_whole(self) -> Any:
        return self.b.icmp_signed(">=", self.b.sub(self._stop, self.index), I64(LANES))

    def _mask(self) -> Any:
        b = self.b
        left = b.select(self._is_whole(), I64(LANES), b.sub(self._stop, self.index))
        bits = b.trunc(b.sub(b.shl(I64(1), left), I64(1)), ir.IntType(LANES))
        return b.bitcast(bits, ir.VectorType(ir.IntType(1), LANES))


def _is_row(kind: Any) -> bool:
    return isinstance(kind, types.Array) and kind.ndim == 1 and kind.layout == "C"


def _loader(may_be_short: bool) -> Callable[[NDArray[Any], Place], Lanes]:
    def load(typing: Any, array: Any, place: Any) -> Any:
        def emit(context: Any, b: Any, signature: Any, values: Any) -> Any:
            at = _Access(context, b, array, *values)
            found = at.load(at.column_index() if may_be_short else at.index)
            if array.dtype == types.boolean:
                return b.icmp_unsigned("!=", found, at.vector(None))
            return found

        return (LanesType(array.dtype)(array, _PLACE), emit) if _is_row(array) else None

    return instruction(load)


load = _loader(may_be_short=False)  # lanes from `stop` on are zero
load_column = _loader(may_be_short=True)  # here, `LANES` equal values stand for any number of them


def _store(typing: Any, array: Any, place: Any, value: Any) -> Any:
    def emit(context: Any, b: Any, signature: Any, values: Any) -> Any:
        at = _Access(context, b, array, *values[:2])
        at.store(b.zext(values[2], at.vector) if array.dtype == types.boolean else values[2])
        return context.get_dummy_value()

    return (types.void(array, _PLACE, LanesType(array.dtype)), emit) if _is_row(array) else None


store: Callable[[NDArray[Any], Place, Lanes | float], None] = instruction(_store)


def _prefetch(typing: Any, array: Any, place: Any, ahead: Any) -> Any:
    def emit(context: Any, b: Any, signature: Any, values: Any) -> Any:
        at = _Access(context, b, array, *values[:2])
        first = b.gep(at.array.data, [b.add(at.column_index(), values[2])])
        first = b.bitcast(first, ir.IntType(8).as_pointer())
        to_read, second_level, data = I32(0), I32(2), I32(1)
        for byte in range(0, LANES * array.dtype.bitwidth // 8, LINE_BYTES):
            line = b.gep(first, [I64(byte)])
            call_llvm(b, "prefetch.p0", ir.VoidType(), line, to_read, second_level, data)
        return context.get_dummy_value()

    return types.void(array, _PLACE, types.int64), emit


# Asks the cache for the vector that many elements further on. Past the array's end it does nothing.
prefetch: Callable[[NDArray[Any], Place, int], None] = instruction(_prefetch)
