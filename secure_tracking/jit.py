"""Compilation with numba, where it is installed and not switched off by NUMBA_DISABLE_JIT."""

from collections.abc import Callable
from itertools import accumulate
from typing import Any, TypeVar

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.compile_notice import LOGGER

F = TypeVar("F", bound=Callable[..., Any])

try:
    import numba
    from numba.core import cgutils, event, types
    from numba.extending import intrinsic

    COMPILING = not vars(numba.config)["DISABLE_JIT"]
except ImportError:
    COMPILING = False

# All of fast maths, but for the assumption that no value is NaN or infinite.
_FAST_MATHS = {"reassoc", "contract", "arcp", "nsz", "afn"}
# No kernel is passed as a value, so none needs the C wrapper, which takes time to compile.
_OPTIONS: dict[str, Any] = {"fastmath": _FAST_MATHS, "error_model": "numpy", "no_cfunc_wrapper": True}


def compiled(function: F) -> F:
    """Compile on first use and keep the result on disk. Without numba, return the function as it is."""
    return _cached(function, _nrt=True)


def kernel(function: F) -> F:
    """`compiled`, for a function that makes no array but `scratch`, and returns none.

    With no references to count, it is quicker to compile and to call.
    """
    return _cached(function, _nrt=False)


def helper(function: F) -> F:
    """A `kernel` that only compiled functions call, so that it needs no entry for Python."""
    return _jitable(function, forceinline=False)


def inlined(function: F) -> F:
    """A small `helper`, in a loop that must become vector instructions."""
    return _jitable(function, forceinline=True)


def scratch(*shape: int) -> Array:
    """Zeros. In a kernel they lie on the stack until it returns, so take a few rows at most, and not in a loop."""
    return np.zeros(shape)


def cache_folder(kernel: Any) -> str | None:
    """Where a compiled function is kept, if anywhere."""
    folder: str | None = kernel.stats.cache_path
    return folder


def _cached(function: F, **options: Any) -> F:
    if not COMPILING:
        return function
    try:
        # In a read-only install, numba turns to the user's cache folder by itself.
        result: Any = numba.njit(cache=True, **_OPTIONS, **options)(function)
    except RuntimeError:
        # That folder is not writable either.
        result = numba.njit(**_OPTIONS, **options)(function)
    return result


def _jitable(function: F, **options: Any) -> F:
    if COMPILING:
        # Python goes on calling the function itself, and compiled code its twin. The twin's type holds it only weakly.
        options.update(_OPTIONS, _nrt=False, no_cpython_wrapper=True)
        twin = numba.njit(**options)(function)
        vars(function).update(_numba_type_=types.Dispatcher(twin), twin=twin)
    return function


if COMPILING:

    @intrinsic
    def scratch(typing_context: Any, *shape: Any) -> Any:
        """For kernels, where numba has no such function: an array of float64 on zeroed room from `alloca`."""
        result = types.Array(types.float64, len(shape), "C")

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            sizes, item = cgutils.unpack_tuple(builder, arguments[0]), context.get_constant(types.intp, 8)
            strides = list(accumulate(reversed(sizes), builder.mul, initial=item))[::-1]
            data = builder.alloca(context.get_data_type(types.float64), builder.udiv(strides[0], item))
            cgutils.memset(builder, data, strides[0], 0)
            array = context.make_array(result)(context, builder)
            return context.populate_array(
                array, data=data, shape=sizes, strides=strides[1:], itemsize=item, meminfo=None
            )._getvalue()

        return result(types.StarArgTuple([types.intp] * len(shape))), generate

    class _Progress(event.Listener):
        """Logs this package's kernels as they compile. numba has no event for one that it loads from its cache."""

        done = pending = 0

        def on_start(self, event: Any) -> None:
            self._log("Compiling", event.data["dispatcher"].py_func, 0, 1)

        def on_end(self, event: Any) -> None:
            self._log("Compiled", event.data["dispatcher"].py_func, 1, -1)

        def _log(self, verb: str, function: Any, done: int, pending: int) -> None:
            if str(function.__module__).startswith(f"{__package__}."):
                self.done, self.pending = self.done + done, self.pending + pending
                LOGGER.info("%s %s", verb, function.__name__, extra={"done": self.done, "pending": self.pending})

    event.register("numba:compile", _Progress())
