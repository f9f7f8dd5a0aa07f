"""Compilation with numba, where it is installed and not switched off by NUMBA_DISABLE_JIT."""

from collections.abc import Callable
from typing import Any, TypeVar

F = TypeVar("F", bound=Callable[..., Any])

try:
    import numba

    COMPILING = not vars(numba.config)["DISABLE_JIT"]
except ImportError:
    COMPILING = False

# All of fast maths, but for the assumption that no value is NaN or infinite.
_FAST_MATHS = {"reassoc", "contract", "arcp", "nsz", "afn"}
# No kernel is passed as a value, so none needs the C wrapper, which takes time to compile.
_OPTIONS: dict[str, Any] = {"fastmath": _FAST_MATHS, "error_model": "numpy", "no_cfunc_wrapper": True}


def compiled(function: F) -> F:
    """Compile on first use and keep the result on disk. Without numba, return the function as it is."""
    if not COMPILING:
        return function
    try:
        # In a read-only install, numba turns to the user's cache folder by itself.
        result: Any = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        # That folder is not writable either.
        result = numba.njit(**_OPTIONS)(function)
    return result


def inlined(function: F) -> F:
    """For a small function that only kernels call, in a loop that must become vector instructions."""
    if not COMPILING:
        return function
    result: Any = numba.njit(forceinline=True, **_OPTIONS)(function)
    return result
