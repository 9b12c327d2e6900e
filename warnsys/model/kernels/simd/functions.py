"""Functions of lanes. Arithmetic is strict IEEE, so each lane's result is its own alone."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types

from warnsys.compiled import instruction
from warnsys.model.kernels.simd.values import (
    FLAGS,
    I32,
    LANES,
    Lanes,
    LanesType,
    call_llvm,
    common_type,
    compare,
    suffix,
)


def _chooser(relation: str) -> Callable[[Lanes, Lanes | float], Lanes]:
    def choose(typing: Any, first: Any, second: Any) -> Any:
        if not (kind := common_type(first, second)):
            return None

        def emit(context: Any, b: Any, signature: Any, two: Any) -> Any:
            return b.select(compare(b, kind, relation, two[1], two[0]), two[1], two[0])

        return kind(kind, kind), emit

    return instruction(choose)


# Where either is NaN, these give the first.
least, most = _chooser("<"), _chooser(">")


def _where(typing: Any, flags: Any, chosen: Any, other: Any) -> Any:
    if kind := common_type(chosen, other):
        return kind(FLAGS, kind, kind), lambda context, b, signature, values: b.select(*values)


where: Callable[[Lanes, Lanes | float, Lanes | float], Lanes] = instruction(_where)


def _llvm(name: str) -> Callable[..., Any]:
    def emit(context: Any, b: Any, signature: Any, values: Any) -> Any:
        return call_llvm(b, f"{name}.{suffix(values[0].type)}", values[0].type, *values)

    return emit


def _of_one(name: str) -> Callable[[Lanes], Lanes]:
    return instruction(lambda typing, value: (value(value), _llvm(name)))


absolute, nearest, square_root = _of_one("fabs"), _of_one("rint"), _of_one("sqrt")


def _multiply_add(typing: Any, first: Any, second: Any, added: Any) -> Any:
    if kind := common_type(first, second, added):
        return kind(kind, kind, kind), _llvm("fmuladd")
    return types.float32(*[types.float32] * 3), _llvm("fmuladd")


# a·b + c, in one instruction where the processor has it. It also takes three plain float32.
multiply_add: Callable[..., Any] = instruction(_multiply_add)


def _converter(dtype: Any, **ways: str) -> Callable[[Any], Lanes]:
    """`ways` has the instruction for each type of lanes. A plain number fills every lane."""
    wanted = LanesType(dtype)

    def convert(typing: Any, value: Any) -> Any:
        if not isinstance(value, LanesType):
            return wanted(wanted), lambda context, b, signature, values: values[0]
        way = ways[str(value.dtype)]

        def emit(context: Any, b: Any, signature: Any, values: Any) -> Any:
            return getattr(b, way)(values[0], context.get_value_type(wanted))

        return wanted(value), emit

    return instruction(convert)


singles = _converter(types.float32, float64="fptrunc", int32="sitofp")
doubles = _converter(types.float64, float32="fpext")
integers = _converter(types.int32, float32="fptosi")
# These three keep the bits as they are.
signed_bits = _converter(types.int32, float32="bitcast")
unsigned_bits = _converter(types.uint32, float32="bitcast")
from_bits = _converter(types.float32, int32="bitcast")


def _unpack(typing: Any, bits: Any) -> Any:
    def emit(context: Any, b: Any, signature: Any, values: Any) -> Any:
        return b.bitcast(b.trunc(values[0], ir.IntType(LANES)), context.get_value_type(FLAGS))

    return FLAGS(types.uint32), emit


def _count(typing: Any, flags: Any) -> Any:
    def emit(context: Any, b: Any, signature: Any, values: Any) -> Any:
        bits = b.zext(b.bitcast(values[0], ir.IntType(LANES)), I32)
        return b.ctpop(bits)

    return types.int32(FLAGS), emit


unpack: Callable[[Any], Lanes] = instruction(_unpack)  # a flag for each bit, the lowest first
count: Callable[[Lanes], int] = instruction(_count)  # of the flags that are set


def _folder(join: Callable[..., Any]) -> Callable[[Lanes], Any]:
    """The halves are joined until one lane is left, in the same order on every processor."""

    def fold(typing: Any, kind: Any) -> Any:
        def emit(context: Any, b: Any, signature: Any, values: Any) -> Any:
            value = values[0]
            while (half := value.type.count // 2) > 0:
                picks = (ir.VectorType(I32, half)([*range(k, k + half)]) for k in (0, half))
                value = join(b, kind, *(b.shuffle_vector(value, value, pick) for pick in picks))
            return b.extract_element(value, I32(0))

        return kind.dtype(kind), emit

    return instruction(fold)


total = _folder(lambda b, kind, low, high: b.fadd(low, high))
lowest = _folder(lambda b, kind, *two: b.select(compare(b, kind, "<", *two), *two))
highest = _folder(lambda b, kind, *two: b.select(compare(b, kind, ">", *two), *two))
