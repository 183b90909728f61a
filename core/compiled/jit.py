"""The `kernel` decorator: Numba compilation with a disk cache that cannot go stale.

Numba judges a cached function by its own file alone, although the machine code also holds the helpers
it calls. Here the stamp covers every beambits module that the file imports, directly or not.
"""

import hashlib
import logging
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import caching
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])

Flag = bool | np.bool_
"""Kernels pass `np.bool_(True)` to each other: for a plain constant, Numba would compile the callee again."""

_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}
_IMPORT = re.compile(rb"^(?:from|import) (beambits[\w.]*)(?: import (\([^)]*\)|.*))?", re.MULTILINE)


@cache
def _read(path: str) -> tuple[bytes, tuple[str, ...]]:
    """A file's digest, and the files of the beambits modules it imports at its top level."""
    source = Path(path).read_bytes()
    files = []
    for module, names in _IMPORT.findall(source):
        for name in (module, *(module + b"." + word for word in re.findall(rb"\w+", names))):
            file = getattr(sys.modules.get(name.decode()), "__file__", None)
            # A package that lends only its submodules is no dependency itself.
            if file and not (name == module and _only_submodules(module, names)):
                files.append(file)
    return hashlib.sha256(source).digest(), tuple(files)


def _only_submodules(module: bytes, names: bytes) -> bool:
    words = re.findall(rb"\w+", re.sub(rb"\bas \w+", b"", names))
    return bool(words) and all((module + b"." + word).decode() in sys.modules for word in words)


@cache
def _stamp(path: str) -> str:
    digests, pending = {}, [path]
    while pending:
        file = pending.pop()
        if file not in digests:
            digests[file], imported = _read(file)
            pending += imported
    return hashlib.sha256(b"".join(sorted(digests.values()))).hexdigest()


class _Stamped:
    _py_file: str
    _lineno: int

    def get_source_stamp(self) -> str:
        return _stamp(self._py_file)

    def get_disambiguator(self) -> str:
        # Numba writes its index before the code. With the stamp in the file name, a reader that comes
        # between the two writes finds no file rather than the old code.
        return f"{self._lineno}-{_stamp(self._py_file)[:12]}"


class _Storage(caching.CompileResultCacheImpl):
    _locator_classes = tuple(
        type(place.__name__, (_Stamped, place), {})
        for place in (
            caching.UserProvidedCacheLocator,
            caching.InTreeCacheLocator,
            caching.UserWideCacheLocator,
        )
    )


@cache
def _announce(kept: bool) -> None:
    logging.getLogger("beambits").info(
        "Compiling kernels for this machine. Later runs start at once."
        if kept
        else "Compiling kernels. No cache folder is writable; set NUMBA_CACHE_DIR to keep them."
    )


class _Cache(caching.FunctionCache):
    _impl_class = _Storage

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            # Numba's own method first imports all that compiling needs, which takes half a second.
            rtsys.initialize(target_context)
            loaded = self._load_overload(sig, target_context)
        except Exception:  # A damaged cache file costs a compilation, not the run.
            loaded = None
            with suppress(OSError):
                self.flush()
        if loaded is None:
            _announce(kept=True)
        return loaded

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):  # A full disk, say: the compiled code is in memory all the same.
            super().save_overload(sig, data)


class _NoCache(caching.NullCache):
    def load_overload(self, *_: Any) -> None:
        _announce(kept=False)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk where a folder is writable.

    Division by zero follows NumPy. Multiplications and additions may fuse, but nothing is reordered.
    """
    compiled = numba.njit(**_OPTIONS)(function)
    try:
        compiled._cache = _Cache(function)
    except RuntimeError:
        compiled._cache = _NoCache()
    return cast(Function, compiled)


def helper(function: Function) -> Function:
    """Compile a function that only kernels call. It compiles faster, and is cached inside them."""
    return cast(Function, _inner(function))


def inlined(function: Function) -> Function:
    """A `helper` that is always merged into its caller, for the body of a hot loop."""
    return cast(Function, _inner(function, forceinline=True))


@numba.extending.intrinsic
def out_of_line(_: Any) -> Any:
    """Keep the calling function from being copied into each of its callers, which slows compiling."""

    def emit(_context: Any, builder: Any, *_: Any) -> None:
        builder.function.attributes.add("noinline")

    return numba.types.none(), emit


def spliced(function: Function) -> Function:
    """A large function with one call site, compiled as part of its caller instead of before it as well."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


def reordering(function: Function) -> Function:
    """A `helper` whose sums may be taken in any order, so that they vectorize."""
    return cast(Function, _inner(function, fastmath={"contract", "reassoc"}))


def _inner(function: Callable[..., Any], **options: Any) -> Any:
    return numba.extending.register_jitable(**{**_OPTIONS, **options})(function)
