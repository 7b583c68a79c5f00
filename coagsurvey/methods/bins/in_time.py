"""The terms of a rate that changes in time: those of its tables at fixed times, with weights."""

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

_MOST_TERMS = 5  # of one table: the mergers have so many


@mutable
class Piece(ctypes.Structure):
    start: float
    length: float


class Weights(NamedTuple):
    piece: Piece  # the present one
    powers: Matrix  # (table, WEIGHT_COEFFICIENTS)


@jit
def weight_at(weights: Weights, table: int, t: float) -> float:
    x, value = 2 * (t - weights.piece.start) / weights.piece.length - 1, 0.0
    for k in range(WEIGHT_COEFFICIENTS - 1, -1, -1):
        value = value * x + weights.powers[table, k]
    return value


class LowRankWeights:
    """Holds the present piece's weights, and has each table loaded when it is first needed."""

    def __init__(self, low_rank: LowRankRate, load: Callable[[int, float], object]) -> None:
        self._blend, self._load, count = low_rank, load, low_rank.times.shape[1]
        self.weights = Weights(Piece(), np.zeros((count, WEIGHT_COEFFICIENTS)))
        self._loaded = np.full(count, np.nan)

    def turn(self, t: float) -> tuple[float, int]:
        knots, times, weights = self._blend[:3]
        at = min(int(knots.searchsorted(t, side="right")), len(times)) - 1
        piece, self.weights.powers[:] = self.weights.piece, weights[at]
        piece.start, piece.length = knots[at], knots[at + 1] - knots[at]
        for table in np.flatnonzero((self._loaded != times[at]) & weights[at].any(axis=1)):
            self._load(int(table), float(times[at, table]))
            self._loaded[table] = times[at, table]
        return float(knots[at + 1]), len(times) - at


class TimeDependentTerm(NamedTuple):
    weights: Weights
    calls: IndexMatrix  # (table, 2 _MOST_TERMS): the addresses of routines and of their data
    others: Matrix  # (4, bin): the flows of the terms before it
    own: Matrix  # and the weighted sum of its own, with the spill among the gain


@jit
def _set_aside(fluxes: Fluxes, into: Matrix) -> None:
    for row, array in enumerate((fluxes.gain, fluxes.spill, fluxes.loss, fluxes.budget)):
        for k in range(array.size):
            into[row, k], array[k] = array[k], 0.0


@jit
def _gather(array: Array, weight: float, into: Array) -> None:
    for k in range(min(array.size, into.size)):
        into[k] += weight * array[k]
        array[k] = 0.0


@jit_reduction
def _kept_share(gain: Array) -> float:
    """Of the positive gains, once they have made up for the negative ones."""
    whole = positive = 0.0
    for k in range(gain.size):
        whole, positive = whole + gain[k], positive + larger(gain[k], 0.0)
    return whole / positive if positive > 0 else -1.0 if whole < 0 else 1.0


def _add_blended(data: int, shared: int) -> int:
    """Where the rate is zero, a sum with weights of both signs may come out just below that.

    An empty bin would then go negative in a step of any length, so no gain is left below zero.
    """
    (weights, calls, others, own), stage = unpack(TimeDependentTerm, data), unpack(Stage, shared)
    now, fluxes = stage.now, stage.fluxes
    now.near_from, now.near_to = 0, EVERY_BIN
    _set_aside(fluxes, others)
    for table in range(calls.shape[0]):
        weight = weight_at(weights, table, now.t)
        if weight != 0:
            for k in range(0, calls.shape[1], 2):
                if calls[table, k]:
                    invoke(calls[table, k], calls[table, k + 1], shared)
            _gather(fluxes.gain, weight, own[0])
            _gather(fluxes.spill, weight, own[0, 1:])
            _gather(fluxes.loss, weight, own[2])
            _gather(fluxes.budget, weight, own[3])
    share = _kept_share(own[0]) if sum_of(own[2]) >= 0 else -1.0
    for k in range(own.shape[1]):
        own[0, k] = larger(own[0, k], 0.0) * share
    for row, array in enumerate((fluxes.gain, fluxes.spill, fluxes.loss, fluxes.budget)):
        _gather(others[row], 1.0, array)
        _gather(own[row], 1.0 if share >= 0 else 0.0, array)
    return 0


BLENDED = Routine("blended", _add_blended)


def blended(low_rank: LowRankRate, grid: Grid, terms_at: Callable[[float], list[Term]]) -> Term:
    count = low_rank.times.shape[1]
    calls, tables = np.zeros((count, 2 * _MOST_TERMS), np.int64), dict[int, list[Any]]()

    def load(table: int, t: float) -> None:
        tables[table] = terms = [(term, Packed(term.data)) for term in terms_at(t)]
        addresses = [each for term, data in terms for each in (term.routine.address, data.address)]
        calls[table] = addresses + [0] * (calls.shape[1] - len(addresses))

    def derive(packed: Packed[Derivatives]) -> None:
        stage, matrix = packed.data[:2]
        for table, terms in tables.items():
            weight = in_python(weight_at)(dial.weights, table, stage.now.t)
            if weight and any(term.derive for term, _ in terms):
                others = matrix.copy()
                matrix[:] = 0
                for term, _ in terms:
                    term.derive(packed)
                matrix *= weight
                matrix += others

    dial = LowRankWeights(low_rank, load)
    data = TimeDependentTerm(dial.weights, calls, padded(4, grid.room), padded(4, grid.room))
    return Term(BLENDED, data, derive, turn=dial.turn)
