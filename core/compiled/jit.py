"""Decorators that compile a function with Numba."""

import logging
from collections.abc import Callable
from functools import cache, wraps
from importlib import import_module
from typing import Any, NoReturn, TypeVar, cast

import numba
import numpy as np

from beambits.core.errors import BeambitsError

Function = TypeVar("Function", bound=Callable[..., Any])

Flag = bool | np.bool_
"""Kernels pass `np.bool_(True)` to each other: for a plain constant, Numba would compile the callee again."""

_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk where a folder is writable.

    Division by zero follows NumPy. Multiplications and additions may fuse, but nothing is reordered.
    """
    if numba.config.DISABLE_JIT:
        return cast(Function, wraps(function)(lambda *_: _refuse()))
    compiled = numba.njit(**_OPTIONS)(function)
    try:
        import_module("beambits.core.compiled.cache").attach(compiled, function)
    except (ImportError, AttributeError, TypeError):
        _report_lost_cache()
    return cast(Function, compiled)


def _refuse() -> NoReturn:
    raise BeambitsError(
        "beambits cannot run with NUMBA_DISABLE_JIT set: its kernels are made of SIMD instructions that have no "
        "Python form. Unset it; to debug a Numba function of your own, call its py_func"
    )


@cache
def _report_lost_cache() -> None:
    message = f"Compiled kernels cannot be kept with Numba {numba.__version__}, so every run compiles them anew."
    logging.getLogger("beambits").warning(message)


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
