"""Loads a method's compiled routines, after a self-test if the installed numba is an untested one.

The compiled code rests on parts of numba that are not documented (see `internals.py`). A later
version could change their meaning, and give wrong numbers with no error. So with such a version,
two tiny routines first try each of these, and the result is compared with NumPy's:

- unpacking an integer, a float, an array and a mutable structure from an address;
- arithmetic on SIMD vectors;
- a call from one routine to another, by its address;
- an exception that has to come back through both routines to Python.

The test's arithmetic has no meaning of its own, and may change as long as it covers those four.
"""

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


def prepare(routines: list[Routine]) -> None:
    """Load or compile these routines. Raise SolverError if this numba cannot be trusted."""
    if not internals.is_tested():
        _probe()
    load_routines(routines)


@mutable
class _Tally(ctypes.Structure):
    calls: int  # 1 once the inner routine has run
    sum: float  # its result


class _Trial(NamedTuple):
    inner: int  # the address of the inner routine
    factor: float
    table: Matrix  # two rows, each of one SIMD vector
    tally: _Tally


def _inner(own: int, _shared: int) -> int:
    """Work out the sum that `_probe` expects, and return the table's size."""
    _, factor, table, tally = unpack(_Trial, own)
    len(range(0, 1, 1 - tally.calls))  # at the second call the step is 0, which raises ValueError
    first_row = load(table, 0)
    second_row = load(table, SIMD_WIDTH)
    store(table, 0, least(slide(first_row, second_row), factor * first_row) - 1)
    tally.calls = 1
    tally.sum = total(load(table, 0)) + table[1, 2]
    return table.size


def _outer(own: int, shared: int) -> int:
    return 1 + invoke(unpack(_Trial, own).inner, own, shared)


@cache  # once passed, it is not repeated
def _probe() -> None:
    """Run the self-test, and raise SolverError if it fails."""
    factor = 1.5
    values = np.sqrt(np.arange(2.0 * SIMD_WIDTH)).reshape(2, SIMD_WIDTH)
    slid = values.ravel()[SIMD_WIDTH - 1 : -1]
    expected_sum = np.minimum(slid, factor * values[0]).sum() - SIMD_WIDTH + values[1, 2]

    inner = Routine("inner", _inner)
    trial = Packed(_Trial(inner.address, factor, aligned(values), _Tally()))
    outer = Routine("outer", _outer)
    outer.load()
    with internals.blaming_numba():
        returned = outer(trial, trial)
        if returned != 1 + values.size or not math.isclose(trial.data.tally.sum, expected_sum):
            raise ArithmeticError("a trial gave a wrong result")
        with contextlib.suppress(ValueError):  # which the second call must raise
            outer(trial, trial)
            raise ArithmeticError("a trial lost an exception")
