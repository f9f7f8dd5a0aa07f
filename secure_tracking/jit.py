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
_OPTIONS: dict[str, Any] = {"fastmath": {"reassoc", "contract", "arcp", "nsz", "afn"}, "error_model": "numpy"}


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
