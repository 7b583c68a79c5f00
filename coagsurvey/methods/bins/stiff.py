"""The stiff stepper: RODAS, a Rosenbrock method of order 4 (Hairer and Wanner 1996).

Each stage solves a linear system with the Jacobian, whose columns sum to zero, so a step keeps the
mass. The rounding of that sum is put into the fullest entry, as if it followed from the others.
"""

import math

import numpy as np
from scipy.linalg import lapack

from coagsurvey.core.arrays import Array, Indices
from coagsurvey.methods.bins.linearised import Jacobian
from coagsurvey.methods.bins.stage import FED, GEL, LEDGER, SUNK
from coagsurvey.methods.bins.state import AT_TIME, FLUSH, PAUSED, STALLED
from coagsurvey.methods.bins.system import System

_GAMMA = 0.25
_LAST = (1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895)
_A = (
    (),
    (1.544,),
    (0.9466785280815826, 0.2557011698983284),
    (3.314825187068521, 2.896124015972201, 0.9986419139977817),
    _LAST,
    (*_LAST, 1.0),
)
_C = (
    (),
    (-5.6688,),
    (-2.430093356833875, -0.2063599157091915),
    (-0.1073529058151375, -9.594562251023355, -20.47028614809616),
    (7.496443313967647, -10.24680431464352, -33.99990352819905, 11.7089089320616),
    (
        8.083246795921522,
        -7.981132988064893,
        -31.52159432874371,
        16.31930543123136,
        -6.058818238834054,
    ),
)
# A bin's error is weighed against its mass, or against its even share of any low moment.
_JOINS = 1e-9  # the share of that at which a bin starts to react
# How far the embedded estimate, which is of lower order, may pass rtol. On the way to an outcome
# that is no cycle, only the end has to be precise.
CAREFUL, HASTY = 2.0, 100.0
_MOST_MOVED = 1e-7  # the share of the mass that rounding and negative bins may shift in a step


class Rosenbrock:
    def __init__(self, system: System, rtol: float) -> None:
        self._system, self.rtol, self.longest_step = system, rtol, math.inf
        self.leniency = CAREFUL
        self._memory = np.empty(0)
        self._grid, self.jacobian = system.grid, Jacobian(system)
        system.work.carry[:] = 0
        self._settle(system.work.state.copy())

    def scale(self, state: Array) -> Array:
        """What each bin's error is weighed against, and last the gel's."""
        system, content = self._system, np.maximum(state[:-LEDGER], 0)
        mass, h = system.grid.mass, system.grid.spacing
        # With nu > 1 a far thinner tail can matter.
        orders = np.array([-1, 2, 5] if system.control["runaway"] else [-1, 0, 2])[:, None]
        weights = (mass / mass[max(system.control["last"] - 1, 0)]) ** orders + 1e-290
        with np.errstate(over="ignore"):
            floor = ((weights * content).sum(axis=1, keepdims=True) / weights).min(axis=0)
        of_gel = abs(state[GEL]) + floor[-1] if system.problem.reactive_gel else state.max()
        return np.asarray(np.append(content + h * np.minimum(floor, content.sum()), of_gel) + FLUSH)

    def step(self, until: float) -> int:
        """One accepted step, that goes no further than this time."""
        system, control = self._system, self._system.control
        if system.grid is not self._grid:
            self._grid, self.jacobian = system.grid, Jacobian(system)
        state, rates = system.work.state.copy(), system.work.rates.copy()
        count = min(control["last"] + system.grid.reach + 1, system.grid.size)
        scale, growth = self.scale(state), 4.0
        matrices, unknowns = self.jacobian.of_bins(count), np.arange(count)
        if system.problem.reactive_gel:
            unknowns = np.append(unknowns, system.grid.size)
        left = (until - control["t"]) - control["t_carry"]
        while 1e-290 < (dt := min(control["dt"], self.longest_step, left)) < 1e290:
            dt = left / 2 if dt < left < 1.3 * dt else dt
            with np.errstate(all="ignore"):  # whatever is not finite fails the test below
                trial, estimate = self._try(state, rates, *matrices, unknowns, scale[unknowns], dt)
                error = self._error(state, trial, estimate, np.maximum(scale, self.scale(trial)))
            factor = min(max(0.85 * max(error, 1e-10) ** -0.25, 0.2), growth)
            if error <= 1:
                cut_short = dt < 0.9 * control["dt"] and factor > 1
                control["dt"] = max(dt * factor, control["dt"] if cut_short else 0)
                self._tick(dt, until if dt == left else None)
                self._settle(_conserving(state, trial))
                return AT_TIME if dt == left else PAUSED
            control["dt"], growth = dt * factor, 1.0
        system.evaluate(state)
        return STALLED

    def _try(
        self,
        state: Array,
        rates: Array,
        bins: Array,
        ledger: Array,
        unknowns: Indices,
        scale: Array,
        dt: float,
    ) -> tuple[Array, Array]:
        """The state after a step, and the estimate of its error."""
        count, shift = scale.size, 1 / (_GAMMA * dt)
        # Its transpose is factorised, so that the pivots are chosen along the scaled rows.
        if self._memory.size < count**2:
            self._memory = np.empty((self._grid.size + 1) ** 2)
        matrix = np.multiply(bins, -scale, out=self._memory[: count**2].reshape(count, count))
        matrix[np.diag_indices(count)] += shift * scale
        factors, pivots, _ = lapack.dgetrf(matrix.T, overwrite_a=True)
        stages, trial = np.zeros((6, state.size)), state
        for k, (a, c) in enumerate(zip(_A, _C, strict=True)):
            if k:
                trial = state + np.dot(a, stages[:k])
                rates = self._system.evaluate(trial) + np.dot(c, stages[:k]) / dt
            change = scale * lapack.dgetrs(factors, pivots, rates[unknowns], trans=1)[0]
            stages[k, -LEDGER:] = (rates[-LEDGER:] + ledger @ change) / shift
            stages[k, unknowns] = change
        return trial + stages[5], stages[5]

    def _error(self, state: Array, trial: Array, estimate: Array, scale: Array) -> float:
        """Over the tolerance. A bin that goes negative is wrong by at least that much."""
        wrong = np.maximum(np.abs(estimate), -trial)[:SUNK]
        moved = abs(_balance(np.maximum(trial, 0) - state)) / max(trial.max(), FLUSH)
        error = max(float((wrong / scale).max()) / (self.leniency * self.rtol), moved / _MOST_MOVED)
        return error if math.isfinite(error + moved) else math.inf

    def _tick(self, dt: float, arrival: float | None) -> None:
        control = self._system.control
        step = dt + control["t_carry"]
        later = arrival or control["t"] + step
        control["t_carry"] = 0.0 if arrival else step - (later - control["t"])
        control["t"], control["steps"] = later, control["steps"] + 1

    def _settle(self, state: Array) -> None:
        """Take the state, with the bins that matter to it active."""
        grid, control = self._system.grid, self._system.control
        content = state[:-LEDGER]
        matters = content > np.maximum(
            control["n_min"] * grid.mass, _JOINS * self.scale(state)[:-1]
        )
        front = np.flatnonzero(matters).max(initial=0) + 1
        # A step moves the front by several bins, which must be active before it gets there.
        front += 0 if control["runaway"] else grid.per_decade // 8
        if (
            self._system.problem.reactive_gel
            and state[GEL]
            and front < control["last"] - grid.per_decade
        ):
            # The gel has eaten the top of the spectrum, and takes the last trace of it.
            state[GEL] += content[front:].sum()
            content[front:], control["last"] = 0, front
        control["last"] = min(max(control["last"], front), grid.size)
        self._system.evaluate(state)


def _balance(change: Array) -> float:
    return math.fsum(change[:FED].tolist()) - float(change[FED])


def _conserving(state: Array, trial: Array) -> Array:
    kept = np.where(trial > FLUSH, trial, 0)
    kept[np.argmax(kept[:FED])] -= _balance(kept - state)
    return kept
