"""The stiff stepper: RODAS, a Rosenbrock method of order 4 (Hairer and Wanner 1996).

Each stage solves a linear system with the Jacobian, whose columns sum to zero, so a step keeps the
mass. The rounding of that sum is put into the fullest entry, as if it followed from the others.
"""

import math

import numpy as np

from coagsurvey.core.arrays import Array, Indices
from coagsurvey.methods.bins.mass_budget import GEL, SIGNED, SIGNS, balance
from coagsurvey.methods.bins.stepping.linear import LinearSystems
from coagsurvey.methods.bins.stepping.linearised import Jacobian
from coagsurvey.methods.bins.stepping.state import AT_TIME, FLUSH, STALLED
from coagsurvey.methods.bins.stepping.step_size import tick
from coagsurvey.methods.bins.system import System
from coagsurvey.methods.compiled.jit import in_python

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
_TIMES = (0.0, 0.386, 0.21, 0.63, 1.0, 1.0)  # of the stages, as shares of the step
_BY_TIME = (0.25, -0.1043, 0.1035, -0.0362, 0.0, 0.0)  # their weights of the rates' derivative in t
# A bin's error is weighed against its mass, or against its even share of any low moment.
_JOINS = 1e-9  # the share of that at which a bin starts to react
# How far the embedded estimate, which is of lower order, may pass rtol. On the way to an outcome
# that is no cycle, only the end has to be precise.
CAREFUL, HASTY = 2.0, 100.0
# A step that goes from one marked time to the next, as across a short pulse, is the same in the
# coarse-grid run, which therefore cannot show its error. It may take up only this share of the
# tolerance, which leaves the 0.1 rtol of the error term `time_stepping`.
_OF_A_SHARED_STEP = 0.1 / CAREFUL
_NUDGE = 1e-5  # of a step, for the rates' derivative in t
_MOST_MOVED = 1e-7  # the share of the mass that rounding and negative bins may shift in a step
_OF_A_SOLVE = 0.02  # the share of these tolerances that a linear solve may take up


class Rosenbrock:
    def __init__(self, system: System) -> None:
        self._system, self._rules = system, system.plan.stiff
        self.rtol, self.leniency, self.longest_step = system.plan.numerics.rtol, CAREFUL, math.inf
        self._is_at_marked_time = False
        self._fit_to_grid()
        system.work.carry[:] = 0
        self._settle(system.work.state.copy())

    def _fit_to_grid(self) -> None:
        self._grid, self.jacobian = self._system.grid, Jacobian(self._system)
        self._linear = LinearSystems(self._grid)

    def scale(self, state: Array) -> Array:
        """What each bin's error is weighed against, and last the gel's."""
        system, content = self._system, np.maximum(state[:GEL], 0)
        mass, h, orders = system.grid.mass, system.grid.spacing, np.array(self._rules.orders)
        weights = (mass / mass[max(system.front.last - 1, 0)]) ** (orders[:, None] - 1) + 1e-290
        with np.errstate(over="ignore"):
            floor = ((weights * content).sum(axis=1, keepdims=True) / weights).min(axis=0)
        of_gel = abs(state[GEL]) + floor[-1] if self._rules.with_gel else state.max()
        return np.asarray(np.append(content + h * np.minimum(floor, content.sum()), of_gel) + FLUSH)

    def advance(self) -> int:
        """One accepted step, and the mark that it has reached."""
        system, clock, step = self._system, self._system.clock, self._system.step
        if system.grid is not self._grid:
            self._fit_to_grid()
        state, unknowns = system.work.state.copy(), self.jacobian.unknowns()
        scale, matrices, growth = self.scale(state), self.jacobian.among(unknowns), 4.0
        left = (system.marks.t - clock.t) - clock.carry
        while 1e-290 < (dt := min(step.dt, self.longest_step, left)) < 1e290:
            dt = left / 2 if dt < left < 1.3 * dt else dt  # or a sliver of a step would be left
            with np.errstate(all="ignore"):  # whatever is not finite fails the test below
                trial, estimate = self._try(state, *matrices, unknowns, scale[unknowns], dt)
                error = self._error(state, trial, estimate, np.maximum(scale, self.scale(trial)))
            if self._is_at_marked_time and dt == left:
                error /= _OF_A_SHARED_STEP
            factor = min(max(0.85 * max(error, 1e-10) ** -0.25, 0.2), growth)
            if error <= 1:
                cut_short = dt < 0.9 * step.dt and factor > 1
                step.dt = max(dt * factor, step.dt if cut_short else 0)
                in_python(tick)(clock, dt, dt == left, system.marks.t)
                event = self._settle(_conserving(state, trial))
                self._is_at_marked_time = dt == left
                return AT_TIME if dt == left else event
            step.dt, growth = dt * factor, 1.0
        system.take(state)
        return STALLED

    def _try(
        self, state: Array, bins: Array, budget: Array, unknowns: Indices, scale: Array, dt: float
    ) -> tuple[Array, Array]:
        """The state after a step, and the estimate of its error."""
        system, shift = self._system, 1 / (_GAMMA * dt)

        def is_small(error: Array) -> bool:
            within = np.abs(error / scale).max() < _OF_A_SOLVE * self.leniency * self.rtol
            return bool(within and abs(error.sum()) < _OF_A_SOLVE * _MOST_MOVED * state.max())

        stages, trial, rates = np.zeros((6, state.size)), state, system.work.rates
        drift = 0 * rates  # dt times their derivative in t
        if any(term.turn for term in system.terms):
            drift = (system.evaluate(state, ahead=_NUDGE * dt) - rates) / _NUDGE
        for k, (a, c) in enumerate(zip(_A, _C, strict=True)):
            if k:
                trial = state + np.dot(a, stages[:k])
                rates = system.evaluate(trial, ahead=_TIMES[k] * dt) + np.dot(c, stages[:k]) / dt
            rates = rates + _BY_TIME[k] * drift
            if not k:
                change, solve = self._linear.first(bins, shift, scale, rates[unknowns], is_small)
            else:
                change = solve(rates[unknowns])
            stages[k, GEL:] = (rates[GEL:] + budget @ change) / shift
            stages[k, unknowns] = change
        return trial + stages[5], stages[5]

    def _error(self, state: Array, trial: Array, estimate: Array, scale: Array) -> float:
        """Over the tolerance. A bin that goes negative is wrong by at least that much."""
        wrong = np.maximum(np.abs(estimate), -trial)[: scale.size]
        moved = abs(balance(_clipped(trial) - state)) / max(np.abs(trial).max(), FLUSH)
        error = max(float((wrong / scale).max()) / (self.leniency * self.rtol), moved / _MOST_MOVED)
        return error if math.isfinite(error + moved) else math.inf

    def _settle(self, state: Array) -> int:
        """Take the state, with the bins that matter to it active."""
        system, grid, content = self._system, self._system.grid, state[:GEL]
        floor = np.maximum(system.plan.rules.n_min * grid.mass, _JOINS * self.scale(state)[:-1])
        last = int(np.flatnonzero(content > floor).max(initial=0)) + 1 + self._rules.lead
        if self._rules.with_gel and state[GEL] and last < system.front.last - grid.per_decade:
            # The gel has eaten the top of the spectrum, and takes the last trace of it.
            state[GEL] += content[last:].sum()
            content[last:], system.front.last = 0, last
        system.front.last = min(max(system.front.last, last), grid.size)
        return system.take(state)


def _clipped(trial: Array) -> Array:
    kept = np.where(trial > FLUSH, trial, 0)
    kept[GEL:][SIGNED] = trial[GEL:][SIGNED]
    return kept


def _conserving(state: Array, trial: Array) -> Array:
    kept = _clipped(trial)
    signs = np.append(np.ones(kept.size + GEL), SIGNS)
    fullest = np.argmax(kept * signs)
    kept[fullest] -= signs[fullest] * balance(kept - state)
    return kept
