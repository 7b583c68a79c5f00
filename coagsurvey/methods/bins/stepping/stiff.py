"""The sectional method's stiff stepper: RODAS, a Rosenbrock method of order 4.

It takes over from the explicit stepper where some bins turn over far faster than the spectrum
changes. For dy/dt = f(y, t) with the Jacobian J, a step solves six linear systems (Hairer and
Wanner 1996):

    (I / (γ dt) - J) u_k = f(y + Σ a_kj u_j, t + α_k dt) + Σ c_kj u_j / dt + d_k dt ∂f/∂t,

with the sums over j < k. The new state is the sixth argument of f, plus u_6. That argument is a
solution of order 3, so u_6 is the error estimate.

The state y is the mass in each bin, and then the *mass budget*: the gel (the mass that has left the
grid), and what each process has added or removed. GEL is the gel's index, and is negative: y[:GEL]
is the bins, and y[GEL:] the budget. The sum of y, with the SIGNS of the budget, is constant, and a
step keeps it, since J is built to. What rounding adds to that sum, and the clipping of negative
bins, is taken out of the fullest entry again.

`linearised.py` assembles J, and `linear.py` solves the systems. The bins below `system.front.last`
react. A *marked* time is one at which a step must end, such as that of an output.

- The coefficients of RODAS and the controller's power -1/4 must not change, and a step must keep
  the signed sum.
- The tolerances, with `Rosenbrock.scale`, define what the user's `rtol` means here. The reported
  error estimates rest on them, so to loosen one can make those too small.
- The controller's constants are heuristics. They may be tuned, which changes the number of steps,
  and the results within the tolerance. _SAFETY and _MIN_FACTOR must stay below 1.
- _TIME_INCREMENT may be tuned, between the errors of truncation and of rounding.
"""

import math

import numpy as np

from coagsurvey.core.arrays import Array, Indices
from coagsurvey.methods.bins.mass_budget import GEL, SIGNED, SIGNS, balance
from coagsurvey.methods.bins.stepping.linear import LinearSystems
from coagsurvey.methods.bins.stepping.linearised import Jacobian
from coagsurvey.methods.bins.stepping.state import AT_TIME, FLUSH, STALLED
from coagsurvey.methods.bins.stepping.step_size import LONGEST_STEP, SHORTEST_STEP, tick
from coagsurvey.methods.bins.system import System
from coagsurvey.methods.compiled.jit import in_python

# The coefficients of RODAS: γ, a_kj, c_kj, α_k and d_k.
_GAMMA = 0.25
_A_FIFTH_ROW = (1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895)
_A = (
    (),
    (1.544,),
    (0.9466785280815826, 0.2557011698983284),
    (3.314825187068521, 2.896124015972201, 0.9986419139977817),
    _A_FIFTH_ROW,
    (*_A_FIFTH_ROW, 1.0),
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
_ALPHA = (0.0, 0.386, 0.21, 0.63, 1.0, 1.0)
_D = (0.25, -0.1043, 0.1035, -0.0362, 0.0, 0.0)
_TIME_INCREMENT = 1e-5  # as a share of the step, for the finite difference that gives ∂f/∂t

# The tolerances. The error estimate is of lower order than the step, so it may exceed rtol by a
# factor, the `leniency`. That is LOOSE_LENIENCY where only the final state of a run has to be
# precise.
STRICT_LENIENCY = 2.0
LOOSE_LENIENCY = 100.0
# A run's errors are estimated by repeating it on a coarser grid. A step from one marked time to the
# next, as across a short pulse, is the same in both, so its error does not show. It may take up
# only this share of the tolerance, which leaves the 0.1 rtol of the error term `time_stepping`.
_SHARE_BETWEEN_MARKS = 0.1 / STRICT_LENIENCY
_MAX_MASS_DEFECT = 1e-7  # the share of the mass that rounding and clipping may shift in a step
_SHARE_OF_LINEAR_SOLVE = 0.02  # the share of the tolerances that a linear solve may take up
_ACTIVE_FROM = 1e-9  # a bin starts to react when its mass is this share of its error scale
_TINY = 1e-290  # keeps the weight of a bin in a moment from underflowing to zero

# The controller multiplies the step by _SAFETY error^(-1/4), within these limits.
_SAFETY = 0.85
_MIN_FACTOR = 0.2
_MAX_FACTOR = 4.0
_MIN_ERROR = 1e-10  # a smaller error counts as this
_TWO_STEPS_WITHIN = 1.3  # a marked time within this many steps is reached in two equal ones
_CUT_SHORT = 0.9  # a step below this share of the proposed one was limited by something else


class Rosenbrock:
    """Steps a `System` onwards from its present state, one step for each call of `advance`.

    Attributes:
        leniency: The factor by which the error estimate may exceed `rtol`. Callers may set it.
        longest_step: A limit on the step, which callers may set to resolve an oscillation.
        jacobian: The assembler of J on the present grid.
    """

    def __init__(self, system: System) -> None:
        self._system = system
        self._rules = system.plan.stiff
        self.rtol = system.plan.numerics.rtol
        self.leniency = STRICT_LENIENCY
        self.longest_step = math.inf
        self._is_at_marked_time = False
        self._fit_to_grid()
        system.work.carry[:] = 0  # the explicit stepper's remainders from Kahan summation
        self._adopt(system.work.state.copy())

    def _fit_to_grid(self) -> None:
        """Allocate for the system's grid, which is extended as the spectrum grows."""
        self._grid = self._system.grid
        self.jacobian = Jacobian(self._system)
        self._linear = LinearSystems(self._grid)

    def scale(self, state: Array) -> Array:
        """Return the mass against which each bin's error is weighed, and last that of the gel.

        For a bin this is its own mass plus its even share of a low moment. That share is h, the
        bins' width in ln m, times the least mass with which the bin alone would make up one of the
        moments. So a bin that matters to no moment does not set the step. With y_k for the mass in
        bin k, m_k for that of its particles, and p running over the plan's `orders`, the scale is

            y_k + h min(Σ y_i, min over p of Σ y_i (m_i / m_k)^(p - 1)).

        A gel that reacts gets its own mass plus the inner minimum of the top bin. One that does not
        gets the state's largest entry.
        """
        system = self._system
        content = np.maximum(state[:GEL], 0)
        mass, h = system.grid.mass, system.grid.spacing
        orders = np.array(self._rules.orders)
        relative_mass = mass / mass[max(system.front.last - 1, 0)]
        weights = relative_mass ** (orders[:, None] - 1) + _TINY  # (moment, bin)
        with np.errstate(over="ignore"):
            moments = (weights * content).sum(axis=1, keepdims=True)
            whole_moment = (moments / weights).min(axis=0)
        of_bins = content + h * np.minimum(whole_moment, content.sum())
        of_gel = abs(state[GEL]) + whole_moment[-1] if self._rules.with_gel else state.max()
        return np.asarray(np.append(of_bins, of_gel) + FLUSH)

    def advance(self) -> int:
        """Take one step, retrying until it is accepted. Return one of the events of `state.py`."""
        system = self._system
        clock, step = system.clock, system.step
        if system.grid is not self._grid:
            self._fit_to_grid()
        state = system.work.state.copy()
        scale = self.scale(state)
        unknowns = self.jacobian.unknowns()
        jacobians = self.jacobian.among(unknowns)
        time_left = (system.marks.t - clock.t) - clock.carry  # to the marked time, as of an output
        max_factor = _MAX_FACTOR

        while True:
            dt = min(step.dt, self.longest_step, time_left)
            if not SHORTEST_STEP < dt < LONGEST_STEP:
                system.take(state)
                return STALLED
            if dt < time_left < _TWO_STEPS_WITHIN * dt:  # or a sliver of a step would be left
                dt = time_left / 2
            reaches_mark = dt == time_left

            with np.errstate(all="ignore"):  # whatever is not finite gives an infinite error
                trial, estimate = self._try(state, jacobians, unknowns, scale[unknowns], dt)
                error = self._error(state, trial, estimate, np.maximum(scale, self.scale(trial)))
            if self._is_at_marked_time and reaches_mark:
                error /= _SHARE_BETWEEN_MARKS
            factor = _SAFETY * max(error, _MIN_ERROR) ** -0.25
            factor = min(max(factor, _MIN_FACTOR), max_factor)
            if error <= 1:
                break
            step.dt = dt * factor
            max_factor = 1.0  # after a rejection, the step may not grow at once

        # A good step that was cut short is no reason to shorten the next.
        was_cut_short = dt < _CUT_SHORT * step.dt and factor > 1
        step.dt = max(dt * factor, step.dt) if was_cut_short else dt * factor
        in_python(tick)(clock, dt, reaches_mark, system.marks.t)
        event = self._adopt(_with_mass_restored(state, trial))
        self._is_at_marked_time = reaches_mark
        return AT_TIME if reaches_mark else event

    def _try(
        self,
        state: Array,
        jacobians: tuple[Array, Array],
        unknowns: Indices,
        scale: Array,
        dt: float,
    ) -> tuple[Array, Array]:
        """Return the state after a step of dt, and the estimate of its error.

        Args:
            jacobians: The rows of J for the unknowns, and those for the mass budget.
            unknowns: The entries of the state that the linear systems are solved for.
            scale: The error scale of those entries.
        """
        system = self._system
        jacobian, budget_jacobian = jacobians
        shift = 1 / (_GAMMA * dt)

        def is_small(error: Array) -> bool:
            """Return whether this error of a linear solve is acceptable, in each bin and in sum."""
            tolerance = _SHARE_OF_LINEAR_SOLVE * self.leniency * self.rtol
            mass_tolerance = _SHARE_OF_LINEAR_SOLVE * _MAX_MASS_DEFECT * state.max()
            is_accurate = np.abs(error / scale).max() < tolerance
            return bool(is_accurate and abs(error.sum()) < mass_tolerance)

        rates = system.work.rates
        by_time = 0 * rates  # dt ∂f/∂t
        if any(term.turn for term in system.terms):  # only such a term depends on the time
            by_time = (system.evaluate(state, ahead=_TIME_INCREMENT * dt) - rates) / _TIME_INCREMENT

        u = np.zeros((len(_A), state.size))
        argument = state
        for k, (a, c) in enumerate(zip(_A, _C, strict=True)):  # u[k] is u_(k+1) of the formula
            if k == 0:
                right_side = rates + _D[k] * by_time
                solution, solve = self._linear.first(
                    jacobian, shift, scale, right_side[unknowns], is_small
                )
            else:
                argument = state + np.dot(a, u[:k])
                rates = system.evaluate(argument, ahead=_ALPHA[k] * dt)
                right_side = rates + np.dot(c, u[:k]) / dt + _D[k] * by_time
                solution = solve(right_side[unknowns])
            # No rate depends on the budget, so its rows need no solve. A reactive gel is an
            # unknown, and the second line overwrites its entry.
            u[k, GEL:] = (right_side[GEL:] + budget_jacobian @ solution) / shift
            u[k, unknowns] = solution
        return argument + u[-1], u[-1]

    def _error(self, state: Array, trial: Array, estimate: Array, scale: Array) -> float:
        """Return the step's error over its tolerance: in the worst bin, or in the total mass."""
        # A bin that goes negative is wrong by at least that much.
        bin_errors = np.maximum(np.abs(estimate), -trial)[: scale.size]
        worst_bin = float((bin_errors / scale).max()) / (self.leniency * self.rtol)
        mass_defect = abs(balance(_clipped(trial) - state)) / max(np.abs(trial).max(), FLUSH)
        error = max(worst_bin, mass_defect / _MAX_MASS_DEFECT)
        return error if math.isfinite(error + mass_defect) else math.inf

    def _adopt(self, state: Array) -> int:
        """Make this the system's state, update the bins that react, and return the event reached.

        The bins react up to the last that has over n_min particles and matters beside its error
        scale, and for `lead` bins further, into which the next step can carry the spectrum. n_min
        is a setting of the user's. That range shrinks only under a gel that reacts, and only by
        over a decade of mass at once.
        """
        system, grid = self._system, self._system.grid
        content = state[:GEL]
        threshold = np.maximum(
            system.plan.rules.n_min * grid.mass, _ACTIVE_FROM * self.scale(state)[:-1]
        )
        last = int(np.flatnonzero(content > threshold).max(initial=0)) + 1 + self._rules.lead
        if self._rules.with_gel and state[GEL] and last < system.front.last - grid.per_decade:
            # The gel has eaten the top of the spectrum, and takes the last trace of it.
            state[GEL] += content[last:].sum()
            content[last:] = 0
            system.front.last = last
        system.front.last = min(max(system.front.last, last), grid.size)
        return system.take(state)


def _clipped(trial: Array) -> Array:
    """Return a copy with negative and tiny entries set to zero, unless they may have any sign."""
    clipped = np.where(trial > FLUSH, trial, 0)
    clipped[GEL:][SIGNED] = trial[GEL:][SIGNED]
    return clipped


def _with_mass_restored(state: Array, trial: Array) -> Array:
    """Return the clipped trial, with its fullest entry changed to keep the state's signed sum."""
    clipped = _clipped(trial)
    bin_count = clipped.size + GEL  # GEL is negative
    signs = np.append(np.ones(bin_count), SIGNS)
    fullest = np.argmax(clipped * signs)
    clipped[fullest] -= signs[fullest] * balance(clipped - state)
    return clipped
