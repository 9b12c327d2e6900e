"""The one way in which the package compiles a loop."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile at the first call, cache on disk, and run without the GIL.

    Arithmetic is strict IEEE, so NaN keeps its meaning and a vectorised loop gives the same bits
    as a scalar one. Division by zero gives inf or NaN, as in numpy. Indices are not checked.

    numba's cache watches only a kernel's own file. After editing a kernel that another file's
    kernel calls, touch that file too.
    """
    return _compile(function, fastmath=False)


def summing_kernel(function: Function) -> Function:
    """A `kernel` that may reorder additions, without which a sum cannot be vectorised."""
    return _compile(function, fastmath={"reassoc"})


def _compile(function: Function, fastmath: bool | set[str]) -> Function:
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": fastmath}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        # No directory can be written, as in a read-only container: start slowly, but start.
        return cast(Function, numba.njit(**options)(function))
