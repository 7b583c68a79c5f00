"""Steps one run of the Laplace method from its initial condition to its stop.

The method follows the transform G_2(s) = Σ k² n_k exp(-s k) of the spectrum, as W = exp(s) G_2 on a
grid in ln s. The *state* is [t, n_1 ... n_32, W at the active nodes], and `rates.py` gives its
derivative with respect to x = ln(M_2 / M_2(0)). `method.py` calls `LaplaceRun.integrate`, which:

1. Takes steps in x with SciPy's DOP853, an explicit Runge-Kutta method of order 8.
2. Records an output at each requested time, and a *regular* output at each quarter of a decade in
   the characteristic mass m_* = M_3 / M_2. Both come from the stepper's dense output.
3. Extends the *active* part of the grid to smaller s after about every two decades of m_*, since
   the transform varies near s = 1 / m_*. The stepper then starts afresh.
4. Stops at t_end, after a given number of decades, or once the exponents have converged.

M_p = Σ k^p n_k is a moment. The kernel is (i^μ j^ν + i^ν j^μ) / 2, and its degree is μ + ν.

The layout of the state must match `rates.py`. SIZES and the datasets' names are documented as part
of the file format, so they must not change. The other constants may be tuned:

- Those for the outputs and for convergence decide what is stored and when a run ends. Sparser
  outputs or an earlier end leave the analysis with less accurate exponents.
- Those for the grid and the absolute tolerances trade speed against the accuracy of the solution,
  which tests/methods/laplace checks against exact ones. W at the lowest node stands for M_2, with
  a relative error of about _LOWEST_S × _EXTEND_AFTER, so that product must stay tiny.
"""

import math
import time
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import DOP853
from scipy.optimize import brentq

from coagsurvey.core import stops
from coagsurvey.core.arrays import Array
from coagsurvey.core.diagnostics import Diagnostics
from coagsurvey.core.limits import DECADES_LAPLACE
from coagsurvey.core.regime import BORDERLINE, GELLING
from coagsurvey.methods.compiled.packing import Packed
from coagsurvey.methods.laplace.moments import TransformSeries
from coagsurvey.methods.laplace.numerics import LaplaceNumerics
from coagsurvey.methods.laplace.operators import Nodes, build_operators
from coagsurvey.methods.laplace.rates import LAPLACE_RATES, empty_work
from coagsurvey.methods.solver import RawResult
from coagsurvey.problem.problem import Problem
from coagsurvey.problem.schedule import Schedule

SIZES = 32  # the number of n_k that are followed
_HEAD = 1 + SIZES  # the entries of a state before W

_LOWEST_S = 1e-12  # the active nodes reach down to this over m_*
_EXTEND_AFTER = 90.0  # they are extended once m_* has grown by this factor

_FIRST_STEP = 1e-3  # in x
_ATOL = 1e-14  # of t and of W, relative to their scales; see `_new_stepper`
_ATOL_OF_SIZES = 1e-16  # likewise of the n_k
_STEEPEST_GROWTH = 1e15  # past this d ln m_* / d ln t, a double can no longer tell the times apart

_OUTPUTS_PER_DECADE = 4  # of m_*
_STORED_NODE_STRIDE = 3  # every third node of the transform is stored

# The test of convergence; see `_has_converged`.
_WINDOW = 4 * _OUTPUTS_PER_DECADE  # the regular outputs over which an exponent is measured
_CONVERGED_CHANGE = 2e-8  # of an exponent, from one window to the next
_LEAST_E_FOLDS = 3.0  # by which d ln M_2 / dt must have changed over the run


class _Output(NamedTuple):
    """What is kept of the state at one time."""

    t: float
    m_star: float
    m_star_rate: float  # d ln m_* / dt
    second_moment_rate: float  # d ln M_2 / dt
    n: Array  # of the sizes 1 to SIZES
    moments: Array  # of the schedule's orders
    transform: Array  # G_2 at the active nodes. Its first value is M_2.


class LaplaceRun:
    """One run at one resolution. `integrate` may be called only once.

    Attributes:
        decades: The growth of m_* after which the run stops at the latest.
        s: All the nodes that the run may need. The active ones are the highest of them.
        times: The requested times that are still to come, with infinity last.
        outputs: All the outputs so far.
        regular_outputs: Those of them that are evenly spaced in ln m_*.
    """

    def __init__(self, problem: Problem, numerics: LaplaceNumerics, schedule: Schedule) -> None:
        self.problem = problem
        self.numerics = numerics
        self.schedule = schedule
        self.times = schedule.stops
        self.outputs: list[_Output] = []
        self.regular_outputs: list[_Output] = []

        # A run that must reach t_end goes on to it, however many decades that takes.
        if schedule.t_end or not numerics.decades:
            self.decades = DECADES_LAPLACE
        else:
            self.decades = numerics.decades

        sizes, numbers = np.array(problem.initial.sizes).T
        # The nodes reach low enough for the last m_*, with a decade to spare.
        nodes = Nodes(numerics.spacing, _LOWEST_S / (sizes.max() * 10.0 ** (self.decades + 1)))
        self.s = nodes.s
        self.operators = build_operators(nodes, problem.exponents.mu, problem.exponents.nu, SIZES)
        self._packed_operators = Packed(self.operators)
        self._packed_work = Packed(empty_work(self.s.size, _HEAD))

        self.total_mass = float((sizes * numbers).sum())
        self.initial_m_star = float((sizes**3 * numbers).sum() / (sizes**2 * numbers).sum())
        active_s = self.s[self.s >= _LOWEST_S / sizes.max(), None]
        n = [numbers[sizes == k].sum() for k in range(1, SIZES + 1)]
        # W = Σ k² n_k exp(-s (k - 1))
        w = (sizes**2 * numbers * np.exp(-active_s * (sizes - 1))).sum(axis=1)
        self.initial_state = np.concatenate([[0.0], n, w])

    def integrate(self, deadline: float) -> RawResult:
        """Solve the problem, and stop early once `time.monotonic()` passes the deadline."""
        self.regular_outputs.append(self._record(self.initial_state))
        extended_at = self.initial_m_star
        stepper = self._new_stepper(0.0, self.initial_state, extended_at, _FIRST_STEP)
        due_x = self._next_regular_x(0.0)
        steps = 0
        reason = None
        while reason is None:
            m_star = self.regular_outputs[-1].m_star
            if m_star > _EXTEND_AFTER * extended_at:
                extended_at = m_star
                stepper = self._new_stepper(stepper.t, stepper.y, m_star, stepper.h_abs)
            stepper.step()
            steps += 1
            x, state = stepper.t, stepper.y  # SciPy calls its independent variable t
            if stepper.status == "failed":
                reason = stops.STALLED
            elif self._w_of_lightest(state) <= 0:
                reason = stops.DIGITS_LOST
            elif due_x <= x or self.times[0] <= state[0]:
                due_x, reason = self._record_passed_outputs(stepper, due_x)
            if reason is None and time.monotonic() > deadline:
                reason = stops.MAX_SECONDS
        return RawResult(self._datasets(), reason, steps, Diagnostics(self.numerics.spacing))

    def _rates(self, _x: float, state: Array) -> Array:
        """Return d state / dx."""
        work = self._packed_work.data
        work.state[: state.size] = state
        work.length[0] = state.size
        LAPLACE_RATES(self._packed_operators, self._packed_work)
        return work.rates[: state.size].copy()

    def _lowest_active(self, state: Array) -> int:
        """Return the index in `s` of the lowest node at which this state has a value."""
        return self.s.size + _HEAD - state.size

    def _w_of_lightest(self, state: Array) -> float:
        """Return W at s = 1 / m, for the lightest initial mass m.

        The true value is positive. But for μ = 0 and ν near 0 it falls faster than its errors do,
        and after dozens of decades it is lost in them.
        """
        node = np.searchsorted(self.s, 1 / self.problem.initial.masses[0])
        return float(state[node - self.s.size])  # the state and the grid end at the same node

    def _new_stepper(self, x: float, state: Array, m_star: float, first_step: float) -> Any:
        """Return a stepper that begins at x, with the state extended to suit this m_*."""
        state = self._extended(state, m_star)
        # Without monomers W falls to zero at large s, where only its absolute error matters.
        scale_of_w = self._w_of_lightest(state)
        time_per_e_fold = self._rates(x, state)[0]
        atol = np.full(state.size, _ATOL * scale_of_w)
        atol[0] = _ATOL * time_per_e_fold
        atol[1:_HEAD] = _ATOL_OF_SIZES * scale_of_w / self.problem.initial.masses[0] ** 2
        rtol = self.numerics.rtol
        # math.inf is the end of x. The run's own tests decide when the steps stop.
        return DOP853(self._rates, x, state, math.inf, rtol=rtol, atol=atol, first_step=first_step)

    def _extended(self, state: Array, m_star: float) -> Array:
        """Return the state on active nodes that reach far enough below 1 / m_*.

        All the nodes far below, old and new, are set from the power series at s = 0. Rounding
        errors there stand for a trace of very heavy particles, which for a kernel of a degree near
        2 would outgrow the true spectrum.
        """
        low = self._lowest_active(state)
        w = state[_HEAD:]
        series = TransformSeries(self.s[low:], w * self.operators.decay[low:])
        new_low = min(low, np.searchsorted(self.s, _LOWEST_S / m_star))
        far_below = self.s[new_low : np.searchsorted(self.s, series.exact_below)]
        kept = w[self.s[low:] >= series.exact_below]
        return np.concatenate([state[:_HEAD], series.evaluate(w, far_below), kept])

    def _record(self, state: Array) -> _Output:
        """Add the state to `outputs`, and return the new output."""
        rates = self._rates(0, state)  # they do not depend on x
        time_per_e_fold = rates[0]  # dt/dx
        low = self._lowest_active(state)
        decay = self.operators.decay[low:]
        transform = state[_HEAD:] * decay
        transform_rate = rates[_HEAD:] * decay / time_per_e_fold  # dG_2/dt

        series = TransformSeries(self.s[low:], transform)
        second = series.moment(transform, 2)
        third = series.moment(transform, 3)
        second_rate = series.moment(transform_rate, 2)
        third_rate = series.moment(transform_rate, 3)
        # Before gelation M_1 is known exactly, as it is conserved.
        moments = [
            self.total_mass if order == 1 else series.moment(transform, order)
            for order in self.schedule.orders
        ]
        output = _Output(
            t=state[0],
            m_star=third / second,
            m_star_rate=third_rate / third - second_rate / second,
            second_moment_rate=1 / time_per_e_fold,
            n=np.maximum(state[1:_HEAD], 0),
            moments=np.array(moments),
            transform=transform,
        )
        self.outputs.append(output)
        return output

    def _next_regular_x(self, x: float) -> float:
        """Return the x at which the next regular output is due, given the x of the last one.

        It is extrapolated with the last dx / d ln m_*, so the spacing is only roughly even. The
        output aims at a tenth of a spacing further in ln m_* at least, and lies at most two
        spacings further in x.
        """
        last = self.regular_outputs[-1]
        spacing = math.log(10) / _OUTPUTS_PER_DECADE
        growth_so_far = math.log(last.m_star / self.initial_m_star)
        growth_to_go = max(len(self.regular_outputs) * spacing - growth_so_far, 0.1 * spacing)
        x_per_growth = last.second_moment_rate / max(last.m_star_rate, 1e-300)
        return x + min(growth_to_go * x_per_growth, 2 * spacing)

    def _record_passed_outputs(self, stepper: Any, due_x: float) -> tuple[float, str | None]:
        """Record, in order, the requested and the regular outputs that the last step has passed.

        Return the x at which the next regular output is due, and the reason to stop, if any.
        """
        state_at = stepper.dense_output()
        while True:
            x = min(due_x, stepper.t)
            state = state_at(x)
            if self.times[0] <= state[0]:
                t = self.times.pop(0)
                # Find the x of that time to the last digit.
                x = brentq(lambda x, t=t: state_at(x)[0] - t, stepper.t_old, x, xtol=1e-300)
                self._record(np.concatenate([[t], state_at(x)[1:]]))
                if t == self.schedule.t_end:
                    return due_x, stops.T_END
            elif due_x <= stepper.t:
                self.regular_outputs.append(self._record(state))
                due_x = self._next_regular_x(due_x)
                if reason := self._reason_to_stop():
                    return due_x, reason
            else:
                return due_x, None

    def _reason_to_stop(self) -> str | None:
        """Return why the run ends at the last regular output, or None if it goes on."""
        last = self.regular_outputs[-1]
        gels = self.problem.regime == GELLING
        # The margin of 0.1 decade allows for the uneven spacing of the outputs.
        has_covered_range = math.log10(last.m_star / self.initial_m_star) > self.decades - 0.1
        if self.schedule.t_end is not None:
            if has_covered_range or last.t * last.m_star_rate > _STEEPEST_GROWTH:
                return stops.GELLED if gels else stops.STALLED
            return None
        if has_covered_range:
            return stops.RANGE_LIMIT

        # A given range is covered in full. Requested times are reached, unless it may gel first.
        awaits_a_time = self.times[0] < math.inf and not gels
        if self.numerics.decades or awaits_a_time:
            return None
        return stops.CONVERGED if self._has_converged() else None

    def _has_converged(self) -> bool:
        """Return whether the spectrum has become self-similar, as far as two exponents show.

        They are the powers of M_2 with which d ln M_2 / dt goes and, for μ = 0, the lightest n_k.
        Each is measured over the last three windows of four decades in m_*, and must change by
        less than _CONVERGED_CHANGE from one to the next. Unless the kernel's degree is 1, the power
        law must also have changed d ln M_2 / dt by _LEAST_E_FOLDS over the run.
        """
        count = len(self.regular_outputs)
        if count % _WINDOW != 1 or count <= 4 * _WINDOW:  # only at a window's end, from the fourth
            return False
        ends = self.regular_outputs[-1 - 3 * _WINDOW :: _WINDOW]
        watched = [[output.second_moment_rate for output in ends]]
        if self.problem.exponents.mu == 0 and ends[-1].n.any():
            watched.append([output.n[np.flatnonzero(output.n)[0]] for output in ends])
        second_moments = [output.transform[0] for output in ends]
        # A row for each watched quantity, and a column for each window.
        exponents = np.diff(np.log(watched)) / np.diff(np.log(second_moments))

        initial_second_moment = self.regular_outputs[0].transform[0]
        e_folds = abs(exponents[0, -1]) * math.log(second_moments[-1] / initial_second_moment)
        if self.problem.regime != BORDERLINE and e_folds < _LEAST_E_FOLDS:
            return False
        return bool(np.abs(np.diff(exponents)).max() < _CONVERGED_CHANGE)

    def _datasets(self) -> dict[str, Array]:
        """Return the arrays of a `Solution`. Its spectrum has a bin for each of the SIZES."""
        outputs = self.outputs
        # An earlier output has fewer nodes. Below them its transform is constant.
        nodes = outputs[-1].transform.size
        transform = np.array(
            [np.pad(each.transform, (nodes - each.transform.size, 0), "edge") for each in outputs]
        )
        sizes = np.arange(1.0, SIZES + 1)
        n = np.array([each.n for each in outputs])
        return {
            "t": np.array([each.t for each in outputs]),
            "m_star": np.array([each.m_star for each in outputs]),
            "m_star_rate": np.array([each.m_star_rate for each in outputs]),
            "n": n,
            "moments": np.array([each.moments for each in outputs]),
            "mass": sizes,
            "edges": np.arange(SIZES + 1) + 0.5,
            "bin_number": n,
            "bin_mass": n * sizes,
            "width": np.ones(SIZES),
            "order": np.array(self.schedule.orders),
            "gel_mass": np.zeros(len(outputs)),
            "s": self.s[-nodes::_STORED_NODE_STRIDE].copy(),
            "transform": np.maximum(transform[:, ::_STORED_NODE_STRIDE], 0),
        }
