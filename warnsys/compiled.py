"""The one way in which the package compiles a loop."""

import re
from collections.abc import Callable
from functools import cache, partial
from hashlib import sha256
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])

_IMPORT = r"(?m)^from (warnsys[.\w]*) import (\([^)]*|.*)"


def kernel(function: Function) -> Function:
    """Compile at the first call, cache on disk, and run without the GIL.

    Arithmetic is strict IEEE, so NaN keeps its meaning and a vectorised loop gives the same bits
    as a scalar one. Division by zero gives inf or NaN, as in numpy. Indices are not checked.
    """
    return _compile(function, fastmath=False)


def summing_kernel(function: Function) -> Function:
    """A `kernel` that may reorder additions, without which a sum cannot be vectorised."""
    return _compile(function, fastmath={"reassoc"})


def _compile(function: Function, fastmath: bool | set[str]) -> Function:
    jit = partial(
        numba.njit, nogil=True, error_model="numpy", fastmath=fastmath, no_cfunc_wrapper=True
    )
    try:
        compiled: Any = jit(cache=True)(function)
        # numba watches only a kernel's own file, so after an upgrade it would go on running old
        # copies of the kernels and constants that this one takes from other files.
        index = compiled._cache._cache_file
        index._source_stamp = (index._source_stamp, source_digest(function.__module__))
    except (RuntimeError, AttributeError):
        # No directory can be written, or numba's cache has changed: start slowly, but start.
        compiled = jit()(function)
    return cast(Function, compiled)


@cache
def source_digest(module: str) -> str:
    """A digest of this module of the package and all that it imports, directly or not."""
    found = [module]
    for name in found:
        found += [other for other in _read(name)[1] if other not in found]
    return sha256(b"".join(_read(name)[0] for name in found)).hexdigest()


@cache
def _read(module: str) -> tuple[bytes, list[str]]:
    """The source, which is empty if there is no such file, and the modules that it may import."""
    path = Path(__file__).parents[1].joinpath(*module.split(".")).with_suffix(".py")
    source = path.read_bytes() if path.is_file() else b""
    imported = []
    for parent, names in re.findall(_IMPORT, source.decode()):
        imported += [parent, *(f"{parent}.{name}" for name in re.findall(r"\b[a-z]\w*", names))]
    return source, imported


def _multiply_add(typing_context: Any, a: Any, b: Any, c: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        single = arguments[0].type
        shape = ir.FunctionType(single, [single] * 3)
        return builder.call(
            builder.module.declare_intrinsic("llvm.fmuladd", [single], shape), arguments
        )

    return numba.float32(numba.float32, numba.float32, numba.float32), generate


# a·b + c inside a kernel, in one instruction where the processor has it. Unlike the "contract"
# flag, this leaves the compiler no choice that could differ between a vector and a scalar loop.
multiply_add = cast(
    Callable[[np.float32, np.float32, np.float32], np.float32], intrinsic(_multiply_add)
)
