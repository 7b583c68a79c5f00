"""The decorators that compile a helper function with numba, for use by other compiled code.

They keep the compiler's flags in one place. A function under one of them cannot be called from
Python, except through `in_python`, and it cannot allocate arrays. The way from Python into compiled
code is a `Routine` (`routine.py`).

A run must give the same bits each time it is repeated on one machine. So no flag may be added that
lets the rounding depend on where the arrays lie in memory; the docstrings below say which would.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from coagsurvey.core.errors import InputError
from coagsurvey.methods.compiled.internals import FLAGS, NOT_FROM_PYTHON

if numba.config.DISABLE_JIT:
    raise InputError("NUMBA_DISABLE_JIT is set, but the solvers run only compiled. Unset it.")

_Function = TypeVar("_Function", bound=Callable[..., Any])

_HELPER_FLAGS = FLAGS | NOT_FROM_PYTHON


def jit(function: _Function) -> _Function:
    """Compile the function with its scalar floating-point operations exactly as written.

    Not even fused multiply-add is allowed. A loop's vector and scalar versions can fuse
    differently, and which one runs depends on where the arrays lie in memory.
    """
    return cast(_Function, numba.njit(**_HELPER_FLAGS)(function))


def jit_inline(function: _Function) -> _Function:
    """Compile as `jit` does, and inline the function, so that a loop around it can vectorise."""
    compiler = numba.njit(forceinline=True, **_HELPER_FLAGS)
    return cast(_Function, compiler(function))


def jit_reduction(function: _Function) -> _Function:
    """Compile as `jit` does, but let sums and maxima be reordered, so that they can vectorise.

    Use it only for loops that write no floating-point arithmetic to memory. Those have one version
    only, so their results repeat.
    """
    # LLVM may reassociate, ignore the sign of zero, and assume that there is no NaN.
    flags = {"reassoc", "nsz", "nnan"}
    return cast(_Function, numba.njit(fastmath=flags, **_HELPER_FLAGS)(function))


def in_python(function: _Function) -> _Function:
    """Return the original, uncompiled form of a decorated function, which Python can call."""
    return cast(_Function, cast(Any, function).py_func)
