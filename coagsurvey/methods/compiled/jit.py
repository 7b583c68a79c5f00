"""The compiler's flags, in one place, and the entry points from Python into compiled code."""

import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from coagsurvey.core.errors import InputError
from coagsurvey.methods.compiled import cache

if numba.config.DISABLE_JIT:
    raise InputError("NUMBA_DISABLE_JIT is set, and the solvers run only compiled: unset it")

Function = TypeVar("Function", bound=Callable[..., Any])

# Compiled code allocates nothing, so it runs without numba's reference counting (_nrt), which
# would otherwise cost two atomic operations for each array in each call.
_FLAGS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True, "no_rewrites": True}
_INTERNAL = _FLAGS | {"no_cpython_wrapper": True}
_FIRST_CALL = threading.Lock()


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

    def __init__(self, name: str, function: Callable[..., Any], from_python: bool = True) -> None:
        self.name = name
        self.dispatcher = numba.njit(nogil=True, **_FLAGS if from_python else _INTERNAL)(function)

    def compiled(self, signature: tuple[Any, ...]) -> Any:
        with _FIRST_CALL:  # Dask's workers call from several threads
            if not self.dispatcher.overloads:
                cache.load_or_compile(self.name, self.dispatcher, signature)
                self.dispatcher.disable_compile()
        return self.dispatcher.overloads[signature]

    def __call__(self, *arguments: Any) -> Any:
        if not self.dispatcher.overloads:
            self.compiled(tuple(numba.typeof(argument) for argument in arguments))
        return self.dispatcher(*arguments)
