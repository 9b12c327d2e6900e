"""The one way in which the package compiles a loop."""

import re
from collections.abc import Callable
from functools import cache, partial
from hashlib import sha256
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import intrinsic, register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

_IMPORT = r"(?m)^from (warnsys[.\w]*) import (\([^)]*|.*)"


def kernel(function: Function) -> Function:
    """Compile at the first call, cache on disk, and run without the GIL.

    Arithmetic is strict IEEE, so NaN keeps its meaning and a vectorised loop gives the same bits
    as a scalar one. Division by zero gives inf or NaN, as in numpy. Indices are not checked.
    """
    jit = partial(numba.njit, nogil=True, error_model="numpy", no_cfunc_wrapper=True)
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


def inlined(function: Function) -> Function:
    """A piece of a kernel, which Python cannot call. It may neither make nor return an array.

    That spares it the counting of references, which costs more than its sums.
    """
    jit = register_jitable(error_model="numpy", forceinline=True, _nrt=False)
    return jit(function)


def instruction(definition: Callable[..., Any]) -> Callable[..., Any]:
    """A piece of a kernel that is written in LLVM's own language."""
    return cast(Callable[..., Any], intrinsic(definition))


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
