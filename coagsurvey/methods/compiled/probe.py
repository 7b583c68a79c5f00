"""Tries a numba that the tests have not seen, before any run relies on it."""

import contextlib
import ctypes
import math
from functools import cache
from typing import NamedTuple

import numpy as np

from coagsurvey.core.arrays import Matrix
from coagsurvey.methods.compiled import internals
from coagsurvey.methods.compiled.packing import Packed, mutable, unpack
from coagsurvey.methods.compiled.routine import Routine, invoke, load_routines
from coagsurvey.methods.compiled.simd import SIMD_WIDTH, aligned, least, load, slide, store, total


@mutable
class _Tally(ctypes.Structure):
    calls: int
    sum: float


class _Trial(NamedTuple):
    inner: int
    factor: float
    table: Matrix
    tally: _Tally


def _inner(own: int, _shared: int) -> int:
    _, factor, table, tally = unpack(_Trial, own)
    len(range(0, 1, 1 - tally.calls))  # raises ValueError at the second call
    one, other = load(table, 0), load(table, SIMD_WIDTH)
    store(table, 0, least(slide(one, other), factor * one) - 1)
    tally.calls, tally.sum = 1, total(load(table, 0)) + table[1, 2]
    return table.size


def _outer(own: int, shared: int) -> int:
    return 1 + invoke(unpack(_Trial, own).inner, own, shared)


def prepare(routines: list[Routine]) -> None:
    """Load these routines. Raises SolverError if this numba cannot be trusted with them."""
    if not internals.is_tested():
        _probe()
    load_routines(routines)


@cache
def _probe() -> None:
    """Each of the things that rest on numba's internals, against NumPy."""
    values, inner = (
        np.sqrt(np.arange(2.0 * SIMD_WIDTH)).reshape(2, SIMD_WIDTH),
        Routine("inner", _inner),
    )
    expected = np.minimum(values.ravel()[SIMD_WIDTH - 1 : -1], 1.5 * values[0]).sum() - SIMD_WIDTH
    trial = Packed(_Trial(inner.address, 1.5, aligned(values), _Tally()))
    outer = Routine("outer", _outer)
    outer.load()
    with internals.blaming_numba():
        count, found = outer(trial, trial), trial.data.tally.sum
        if count != 1 + values.size or not math.isclose(found, expected + values[1, 2]):
            raise ArithmeticError("a trial gave a wrong result")
        with contextlib.suppress(ValueError):
            outer(trial, trial)
            raise ArithmeticError("a trial lost an exception")
