"""The one way in which the package compiles a loop, and the disk cache of the machine code."""

import logging
import multiprocessing
import pickle
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.extending import intrinsic, register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

log = logging.getLogger(__name__)

_IMPORT = r"(?m)^from (warnsys[.\w]*) import (\([^)]*|.*)"


def kernel(function: Function) -> Function:
    """Compile at the first call, cache on disk, and run without the GIL.

    Arithmetic is strict IEEE, so NaN keeps its meaning and a vectorised loop gives the same bits
    as a scalar one. Division by zero gives inf or NaN, as in numpy. Indices are not checked.
    """
    jit: Any = numba.njit
    compiled = jit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)(function)
    # No directory can be written, or numba's cache has changed: start slowly, but start.
    with suppress(RuntimeError, AttributeError, OSError):
        compiled._cache = _ForgivingCache(function)
    return cast(Function, compiled)


def inlined(function: Function) -> Function:
    """Mark a piece of a kernel, which Python cannot call.

    It may neither make nor return an array. That spares it the counting of references, which
    costs more than its sums.
    """
    jit = register_jitable(error_model="numpy", forceinline=True, _nrt=False)
    return jit(function)


def instruction(definition: Callable[..., Any]) -> Callable[..., Any]:
    """Make a piece of a kernel from a definition that emits LLVM's own language."""
    return cast(Callable[..., Any], intrinsic(definition))


class _Notice(event.Listener):
    """Says once that kernels are being compiled, as a silent wait would look like a hang."""

    given = False

    def on_start(self, started: Any) -> None:
        compiled = started.data["dispatcher"]
        ours = compiled.py_func.__module__.startswith("warnsys.")
        if self.given or not ours or multiprocessing.parent_process():
            return
        self.given = True
        again = "Later runs start at once."
        if not isinstance(compiled._cache, _ForgivingCache):
            again = "To keep the result, set NUMBA_CACHE_DIR to a folder that can be written."
        # Where no log is set up, Python prints warnings on standard error, and nothing less.
        level = logging.INFO if log.hasHandlers() else logging.WARNING
        log.log(level, f"Compiling for this computer, which can take half a minute. {again}")

    def on_end(self, ended: Any) -> None:
        pass


_notice = _Notice()
event.register("numba:compile", _notice)


class _ForgivingCache(FunctionCache):
    """Keeps a kernel on disk. A cache that fails, in whatever way, costs only time."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)  # type: ignore[no-untyped-call]
        sealed: Any = _SealedFiles(self._cache_file, source_digest(function.__module__))
        self._cache_file = sealed

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(Exception):  # a damaged pickle can raise anything
            return super().load_overload(sig, target_context)  # type: ignore[no-untyped-call]
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)  # type: ignore[no-untyped-call]


class _SealedFiles:
    """Checks what numba's files hold, since damaged machine code would crash or miscalculate."""

    def __init__(self, files: Any, digest: str) -> None:
        # numba watches only a kernel's own file, so after an upgrade it would go on running old
        # copies of the kernels and constants that this one takes from other files.
        self._stamp = files._source_stamp = (files._source_stamp, digest)
        self._files, self.flush = files, files.flush

    def load(self, key: Any) -> Any:
        checksum, pickled = self._files.load(key) or (None, b"")
        if checksum != sha256(pickled).digest():
            return None
        # The index is written first, so after a kill it can name a file that holds other code.
        stamp, saved_key, code = pickle.loads(pickled)
        return code if (stamp, saved_key) == (self._stamp, key) else None

    def save(self, key: Any, code: Any) -> None:
        pickled = self._files._dump((self._stamp, key, code))
        sealed = (sha256(pickled).digest(), pickled)
        try:
            self._files.save(key, sealed)
        except Exception:  # numba reads the index before it adds to it
            self.flush()
            self._files.save(key, sealed)


@cache
def source_digest(module: str) -> str:
    """Return a digest of this module's source and all that it imports, directly or not.

    It follows only unindented `from warnsys... import` lines, and reads no `__init__.py`. So a
    module with kernels must import each name from the module that defines it.
    """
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
