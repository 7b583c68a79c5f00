"""The compiler's flags, in one place."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from coagsurvey.core.errors import InputError
from coagsurvey.methods.compiled.internals import FLAGS, NOT_FROM_PYTHON

if numba.config.DISABLE_JIT:
    raise InputError("NUMBA_DISABLE_JIT is set, and the solvers run only compiled: unset it")

_Function = TypeVar("_Function", bound=Callable[..., Any])

_INTERNAL = FLAGS | NOT_FROM_PYTHON


def jit(function: _Function) -> _Function:
    """Compile for use by other compiled code. It takes no liberties with rounding.

    Not even fused multiply-add: a loop's vector and scalar versions can fuse differently, and
    which one runs depends on where the arrays lie in memory, so results would not repeat.
    """
    return cast(_Function, numba.njit(**_INTERNAL)(function))


def jit_inline(function: _Function) -> _Function:
    """As `jit`, for the small functions inside loops that must vectorise."""
    compiler = numba.njit(forceinline=True, **_INTERNAL)
    return cast(_Function, compiler(function))


def jit_reduction(function: _Function) -> _Function:
    """As `jit`, and sums and maxima may be reordered, which lets them vectorise.

    For loops that write no floating-point arithmetic to memory, and so have one version only.
    """
    flags = {"reassoc", "nsz", "nnan"}
    return cast(_Function, numba.njit(fastmath=flags, **_INTERNAL)(function))


def in_python(function: _Function) -> _Function:
    """The plain form of a compiled function, for Python's own use."""
    return cast(_Function, cast(Any, function).py_func)
