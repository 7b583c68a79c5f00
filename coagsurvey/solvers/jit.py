"""The compiler's flags, in one place, and the entry points from Python into compiled code."""

import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from coagsurvey.solvers import cache

Function = TypeVar("Function", bound=Callable[..., Any])

# Compiled code allocates nothing, so it runs without numba's reference counting (_nrt), which
# would otherwise cost two atomic operations for each array in each call.
_FLAGS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_INTERNAL = _FLAGS | {"no_cpython_wrapper": True}


def jit(function: Function) -> Function:
    """Compile for use by other compiled code. It takes no liberties with rounding.

    Not even fused multiply-add: a loop's vector and scalar versions can fuse differently, and
    which one runs depends on where the arrays lie in memory, so results would not repeat.
    """
    return cast(Function, numba.njit(**_INTERNAL)(function))


def jit_inline(function: Function) -> Function:
    """As `jit`, for the small functions inside loops that must vectorise."""
    compiler = numba.njit(forceinline=True, **_INTERNAL)
    return cast(Function, compiler(function))


def jit_reduction(function: Function) -> Function:
    """As `jit`, and sums and maxima may be reordered, which lets them vectorise.

    For loops that write no floating-point arithmetic to memory, and so have one version only.
    """
    flags = {"reassoc", "nsz", "nnan"}
    return cast(Function, numba.njit(fastmath=flags, **_INTERNAL)(function))


class EntryPoint:
    """A compiled function that Python calls. Its first call loads it from the cache or fills it.

    It is compiled for the argument types of that first call, and refuses any others.
    """

    def __init__(self, name: str, function: Callable[..., Any]) -> None:
        self.name, self._first_call = name, threading.Lock()
        self.dispatcher = numba.njit(nogil=True, **_FLAGS)(function)

    def __call__(self, *arguments: Any) -> Any:
        with self._first_call:  # Dask's workers call from several threads
            if not self.dispatcher.overloads:
                signature = tuple(numba.typeof(argument) for argument in arguments)
                cache.load_or_compile(self.name, self.dispatcher, signature)
                self.dispatcher.disable_compile()
        return self.dispatcher(*arguments)
