"""Makes a term of the sectional equations from a rate that changes in time.

`kernels/low_rank.py` approximates such a rate as a short sum of itself at fixed times t_r:

    A(i, j, t) = sum over r of w_r(t) A(i, j, t_r).

The run's time is cut into *pieces*, whose ends are the *knots*. On each piece the weights w_r are
polynomials, and the t_r may differ from one piece to the next. A *table* is the data for one r.

The mass fluxes between the bins are linear in the rate. So `time_dependent_term` builds the
ordinary terms of a constant rate at each t_r, and returns one term that adds up their fluxes with
the weights, and their Jacobians likewise. `system.py` uses it for the kernel, and `terms` for the
processes. The fluxes of growth are not linear in its rate, so that term takes only the weights from
here.

A *term* is a compiled routine with its data. It adds to the fluxes of a `Stage`, the record of one
evaluation of dM/dt: each bin's *gain* and *loss* of mass, its *spill* into the next bin up, and the
*budget* of the mass that processes add or remove.

Nothing here is a tuning parameter. Compiled code reads the arrays by their addresses, so they must
be updated in place. The rows of the two buffers in `TimeDependentTerm` must keep the order gain,
spill, loss, budget. Step 2 of `_add_low_rank_sum` is necessary, and must conserve the mass.
"""

import ctypes
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from coagsurvey.core.arrays import Array, IndexMatrix, Matrix
from coagsurvey.core.grid import Grid
from coagsurvey.kernels.low_rank import WEIGHT_COEFFICIENTS, LowRankRate
from coagsurvey.methods.bins.stage import Derivatives, Fluxes, Stage, Term
from coagsurvey.methods.bins.stepping.evaluation import EVERY_BIN
from coagsurvey.methods.bins.stepping.step_size import sum_of
from coagsurvey.methods.compiled.elementary import larger
from coagsurvey.methods.compiled.jit import in_python, jit, jit_reduction
from coagsurvey.methods.compiled.packing import Packed, mutable, unpack
from coagsurvey.methods.compiled.routine import Routine, invoke
from coagsurvey.methods.compiled.simd import padded

_MOST_TERMS = 5  # of one table. It must be at least the number that the mergers have.
_GAIN, _SPILL, _LOSS, _BUDGET = range(4)  # the rows of a buffer, named as in `Fluxes`


@mutable
class Piece(ctypes.Structure):
    """The interval of time between two knots."""

    start: float
    length: float


class Weights(NamedTuple):
    """The polynomials w_r on the present piece, in an x that goes from -1 to 1 across it."""

    piece: Piece
    powers: Matrix  # (table, WEIGHT_COEFFICIENTS): the coefficients of 1, x, x², ...


@jit
def weight_at(weights: Weights, table: int, t: float) -> float:
    """Return a table's weight at a time in the present piece, by Horner's rule."""
    x = 2 * (t - weights.piece.start) / weights.piece.length - 1
    value = 0.0
    for k in range(WEIGHT_COEFFICIENTS - 1, -1, -1):
        value = value * x + weights.powers[table, k]
    return value


class LowRankWeights:
    """Keeps `weights` at the present piece of time, and has each table built when it is needed.

    Args:
        load: `load(r, t_r)` must build the table r from the rate at the time t_r.
    """

    def __init__(self, low_rank: LowRankRate, load: Callable[[int, float], object]) -> None:
        table_count = low_rank.times.shape[1]
        self.weights = Weights(Piece(), np.zeros((table_count, WEIGHT_COEFFICIENTS)))
        self._low_rank = low_rank
        self._load = load
        self._loaded_times = np.full(table_count, np.nan)  # the t_r that each table now holds

    def turn(self, t: float) -> tuple[float, int]:
        """Turn to the piece that goes on from t. Return its end, and the number of pieces left."""
        knots = self._low_rank.knots
        piece_count = len(self._low_rank.times)
        index = min(int(knots.searchsorted(t, side="right")), piece_count) - 1
        times = self._low_rank.times[index]
        coefficients = self._low_rank.weights[index]

        self.weights.powers[:] = coefficients
        self.weights.piece.start = knots[index]
        self.weights.piece.length = knots[index + 1] - knots[index]
        is_stale = self._loaded_times != times
        is_used = coefficients.any(axis=1)
        for table in np.flatnonzero(is_stale & is_used):
            self._load(int(table), float(times[table]))
            self._loaded_times[table] = times[table]
        return float(knots[index + 1]), piece_count - index


class TimeDependentTerm(NamedTuple):
    """The data of the compiled routine that forms the weighted sum."""

    weights: Weights
    # (table, 2 _MOST_TERMS): for each of a table's terms, the addresses of its routine and of its
    # data. Zeros fill the rest of the row.
    calls: IndexMatrix
    earlier: Matrix  # (4, bin): a buffer for the fluxes of the terms that came before this one
    own: Matrix  # (4, bin): a buffer for the weighted sum, which is zero between calls


@jit
def _set_aside(fluxes: Fluxes, buffer: Matrix) -> None:
    """Move the fluxes into a buffer, and leave them zero."""
    for row, array in enumerate((fluxes.gain, fluxes.spill, fluxes.loss, fluxes.budget)):
        for k in range(array.size):
            buffer[row, k] = array[k]
            array[k] = 0.0


@jit
def _transfer(source: Array, weight: float, target: Array) -> None:
    """Add `weight` times the source to the target, and leave the source zero."""
    for k in range(min(source.size, target.size)):
        target[k] += weight * source[k]
        source[k] = 0.0


@jit_reduction
def _share_of_gains_kept(gain: Array) -> float:
    """Return the sum of all gains over that of the positive ones. It is negative if the sum is."""
    total = 0.0
    positive = 0.0
    for k in range(gain.size):
        total = total + gain[k]
        positive = positive + larger(gain[k], 0.0)
    if positive > 0:
        return total / positive
    return -1.0 if total < 0 else 1.0


def _add_low_rank_sum(data_address: int, stage_address: int) -> int:
    """Add the weighted sum of the tables' fluxes to those of the stage."""
    weights, calls, earlier, own = unpack(TimeDependentTerm, data_address)
    stage = unpack(Stage, stage_address)
    now, fluxes = stage.now, stage.fluxes
    now.near_from = 0  # the inner terms are to take every pair of bins
    now.near_to = EVERY_BIN

    # 1. Let each table's terms add to empty fluxes, and collect those with the table's weight.
    _set_aside(fluxes, earlier)
    for table in range(calls.shape[0]):
        weight = weight_at(weights, table, now.t)
        if weight != 0:
            for k in range(0, calls.shape[1], 2):
                if calls[table, k]:
                    invoke(calls[table, k], calls[table, k + 1], stage_address)
            _transfer(fluxes.gain, weight, own[_GAIN])
            _transfer(fluxes.spill, weight, own[_GAIN, 1:])  # a spill is a gain of the next bin
            _transfer(fluxes.loss, weight, own[_LOSS])
            _transfer(fluxes.budget, weight, own[_BUDGET])

    # 2. Where the true rate is zero, a sum with weights of both signs may come out just below it.
    # An empty bin would then go negative in a step of any length. So negative gains are set to
    # zero, and the others are scaled down to conserve the mass.
    share = _share_of_gains_kept(own[_GAIN]) if sum_of(own[_LOSS]) >= 0 else -1.0
    for k in range(own.shape[1]):
        own[_GAIN, k] = larger(own[_GAIN, k], 0.0) * share

    # 3. Put the earlier fluxes back, and add the sum, unless its total gain or loss is negative.
    for row, array in enumerate((fluxes.gain, fluxes.spill, fluxes.loss, fluxes.budget)):
        _transfer(earlier[row], 1.0, array)
        _transfer(own[row], 1.0 if share >= 0 else 0.0, array)
    return 0


LOW_RANK_SUM = Routine("low-rank-sum", _add_low_rank_sum)


def time_dependent_term(
    low_rank: LowRankRate, grid: Grid, terms_at: Callable[[float], list[Term]]
) -> Term:
    """Return the term of a time-dependent rate: the weighted sum of its terms at fixed times.

    Args:
        terms_at: Builds the terms of the rate as it is at a given time.
    """
    table_count = low_rank.times.shape[1]
    calls = np.zeros((table_count, 2 * _MOST_TERMS), np.int64)
    # Each table's terms, with their packed data, which must live as long as `calls` points to it.
    tables: dict[int, list[tuple[Any, Packed[Any]]]] = {}

    def load(table: int, t: float) -> None:
        tables[table] = [(term, Packed(term.data)) for term in terms_at(t)]
        addresses = []
        for term, data in tables[table]:
            addresses += [term.routine.address, data.address]
        unused = [0] * (calls.shape[1] - len(addresses))
        calls[table] = addresses + unused

    def add_jacobian(derivatives: Packed[Derivatives]) -> None:
        t = derivatives.data.stage.now.t
        matrix = derivatives.data.matrix
        # A term only adds to the matrix. So it adds to an empty one, which is then weighted.
        for table, terms in tables.items():
            weight = in_python(weight_at)(present.weights, table, t)
            if weight and any(term.derive for term, _ in terms):
                earlier = matrix.copy()
                matrix[:] = 0
                for term, _ in terms:
                    term.derive(derivatives)
                matrix *= weight
                matrix += earlier

    present = LowRankWeights(low_rank, load)
    data = TimeDependentTerm(
        present.weights, calls, earlier=padded(4, grid.room), own=padded(4, grid.room)
    )
    return Term(LOW_RANK_SUM, data, add_jacobian, turn=present.turn)
