"""The type that holds one number for each of `LANES` cells, and its operators.

The compiler's own vectoriser gives up on loops that prefetch, skip work or read many arrays. These
are portable LLVM vectors, which become whatever the processor has. They exist only in kernels. A
plain number that meets one is taken as its type, in every lane.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core.typeconv.castgraph import Conversion
from numba.extending import lower_builtin, lower_cast, models, register_model, type_callable

LANES = 32  # more than a register holds, so that long chains of sums overlap

Lanes: TypeAlias = Any  # only numba knows the type

I32, I64 = ir.IntType(32), ir.IntType(64)


class LanesType(types.Type):
    """numba's type for a vector of `LANES` values of `dtype`."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")

    def can_convert_from(self, typing: Any, other: Any) -> Any:
        """Let a plain number stand for lanes that all hold it."""
        return Conversion.safe if isinstance(other, types.Number | types.Boolean) else None


FLAGS = LanesType(types.boolean)


def _model(manager: Any, kind: LanesType) -> Any:
    element = manager.lookup(kind.dtype).get_value_type()
    return models.PrimitiveModel(manager, kind, ir.VectorType(element, LANES))


def common_type(*kinds: Any) -> LanesType | None:
    """Return the one type of lanes among these, if all the others are plain numbers."""
    found = {kind for kind in kinds if not isinstance(kind, types.Number | types.Boolean)}
    only = found.pop() if len(found) == 1 else None
    return only if isinstance(only, LanesType) else None


def compare(b: Any, kind: LanesType, relation: str, first: Any, second: Any) -> Any:
    """Emit a comparison such as "<", lane by lane. One with NaN is false."""
    if isinstance(kind.dtype, types.Float):
        return b.fcmp_ordered(relation, first, second)
    return (b.icmp_signed if kind.dtype.signed else b.icmp_unsigned)(relation, first, second)


def call_llvm(b: Any, name: str, result: Any, *values: Any) -> Any:
    """Emit a call of the intrinsic `llvm.<name>`, whose result has the type `result`."""
    shape = ir.FunctionType(result, [value.type for value in values])
    return b.call(b.module.declare_intrinsic(f"llvm.{name}", (), shape), values)


def suffix(kind: Any) -> str:
    """Return what the name of an LLVM intrinsic ends in, for this type."""
    if isinstance(kind, ir.VectorType):
        return f"v{kind.count}{kind.element.intrinsic_name}"
    return str(kind.intrinsic_name)


def _from_number(context: Any, b: Any, given: Any, wanted: LanesType, value: Any) -> Any:
    value = context.cast(b, value, given, wanted.dtype)
    one = b.insert_element(ir.VectorType(value.type, LANES)(None), value, I32(0))
    return b.shuffle_vector(one, one, ir.VectorType(I32, LANES)(None))


def _define(function: Callable[..., Any], emit: Callable[..., Any], result: Any = None) -> None:
    def typer(first: Any, second: Any) -> Any:
        kind = common_type(first, second)
        return (result or kind)(kind, kind) if kind else None

    type_callable(function)(lambda context: typer)
    lower_builtin(function, LanesType, LanesType)(
        lambda context, b, signature, values: emit(b, signature.args[0], *values)
    )


def _define_arithmetic(name: str, for_floats: str | None, for_integers: str | None) -> None:
    def emit(b: Any, kind: LanesType, first: Any, second: Any) -> Any:
        instruction = for_floats if isinstance(kind.dtype, types.Float) else for_integers
        if instruction is None:
            raise TypeError(f"{kind} has no {name}")
        return getattr(b, instruction)(first, second)

    for spelling in (name, "i" + name.rstrip("_")):
        _define(getattr(operator, spelling), emit)


def _define_comparison(name: str, relation: str) -> None:
    _define(getattr(operator, name), lambda b, kind, *two: compare(b, kind, relation, *two), FLAGS)


register_model(LanesType)(_model)
lower_cast(types.Number, LanesType)(_from_number)
lower_cast(types.Boolean, LanesType)(_from_number)
_define_arithmetic("add", "fadd", "add")
_define_arithmetic("sub", "fsub", "sub")
_define_arithmetic("mul", "fmul", "mul")
_define_arithmetic("truediv", "fdiv", None)
_define_arithmetic("and_", None, "and_")
_define_arithmetic("lshift", None, "shl")
_define_arithmetic("rshift", None, "ashr")
_define_comparison("lt", "<")
_define_comparison("le", "<=")
_define_comparison("gt", ">")
_define_comparison("ge", ">=")
_define_comparison("eq", "==")
