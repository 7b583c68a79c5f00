"""Carries one Laplace run from its start to its stop, extending the grid as m_* grows."""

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
from coagsurvey.methods.laplace.moments import Expansion
from coagsurvey.methods.laplace.numerics import LaplaceNumerics
from coagsurvey.methods.laplace.operators import Nodes, build_operators
from coagsurvey.methods.laplace.rates import LAPLACE_RATES, empty_rows
from coagsurvey.methods.solver import Integration
from coagsurvey.problem.problem import Problem
from coagsurvey.problem.schedule import Schedule

SIZES = 32  # the n_k that are followed

_HEAD = 1 + SIZES
_OUTPUTS_PER_DECADE = 4
_STORED_NODES = 3  # every third node of the transform is stored
_MARGIN = 1e-12  # the grid reaches down to s = _MARGIN / m_*, renewed when m_* has grown ...
_RENEWAL = 90.0  # ... by this factor
_WINDOW = 4 * _OUTPUTS_PER_DECADE  # the exponents have converged when, from one such window ...
_CONVERGED = 2e-8  # ... to the next, they change by less than this
_E_FOLDS = 3.0  # and, unless lambda = 1, the rate of growth has changed by this many e-folds


class _Output(NamedTuple):
    t: float
    m_star: float
    m_star_rate: float
    second_moment_rate: float  # d ln M_2 / dt
    n: Array
    moments: Array
    transform: Array  # at the active nodes


class LaplaceRun:
    def __init__(self, problem: Problem, numerics: LaplaceNumerics, schedule: Schedule) -> None:
        self.problem, self.numerics, self.schedule = problem, numerics, schedule
        sizes, numbers = np.array(problem.initial.sizes).T
        self.total_mass = float((sizes * numbers).sum())
        self.first_m_star = float((sizes**3 * numbers).sum() / (sizes**2 * numbers).sum())
        # A run that must reach t_end goes on to it, however soon its exponents converge.
        self.decades = (not schedule.t_end and numerics.decades) or DECADES_LAPLACE
        nodes = Nodes(numerics.spacing, _MARGIN / (sizes.max() * 10.0 ** (self.decades + 1)))
        mu, nu = problem.exponents.mu, problem.exponents.nu
        self.s, self.operators = nodes.s, build_operators(nodes, mu, nu, SIZES)
        self._packed, self._work = Packed(self.operators), Packed(empty_rows(self.s.size, _HEAD))
        self.times = schedule.stops
        s = self.s[self.s >= _MARGIN / sizes.max(), None]
        n = [numbers[sizes == k].sum() for k in range(1, SIZES + 1)]
        w = (sizes**2 * numbers * np.exp(-s * (sizes - 1))).sum(axis=1)
        self.start = np.concatenate([[0.0], n, w])
        self.outputs: list[_Output] = []
        self.marks: list[_Output] = []  # the outputs that are evenly spaced in ln m_*

    def _rates(self, _log_second_moment: float, state: Array) -> Array:
        rows = self._work.data
        rows.state[: state.size], rows.length[0] = state, state.size
        LAPLACE_RATES(self._packed, self._work)
        return rows.rates[: state.size].copy()

    def _record(self, state: Array) -> _Output:
        change, low = self._rates(0, state), self.s.size + _HEAD - state.size
        decay = self.operators.decay[low:]
        transform, growth = state[_HEAD:] * decay, change[_HEAD:] * decay / change[0]
        expansion = Expansion(self.s[low:], transform)
        second, third = expansion.moment(transform, 2), expansion.moment(transform, 3)
        rate = expansion.moment(growth, 3) / third - expansion.moment(growth, 2) / second
        # M_1 has its own closed equation before gelation: it is constant.
        moments = [
            self.total_mass if order == 1 else expansion.moment(transform, order)
            for order in self.schedule.orders
        ]
        n = np.maximum(state[1:_HEAD], 0)
        output = _Output(
            state[0], third / second, rate, 1 / change[0], n, np.array(moments), transform
        )
        self.outputs.append(output)
        return output

    def _stepper(self, x: float, state: Array, m_star: float, step: float | None) -> Any:
        """A stepper for the state on a grid that reaches far enough below 1 / m_*.

        The nodes far below are set from the power series. Rounding errors there stand for a trace
        of very heavy particles, which near lambda = 2 would outgrow the true spectrum.
        """
        low = self.s.size + _HEAD - state.size
        expansion = Expansion(self.s[low:], state[_HEAD:] * self.operators.decay[low:])
        lowest = min(low, np.searchsorted(self.s, _MARGIN / m_star))
        s = self.s[lowest : np.searchsorted(self.s, expansion.safe)]
        kept = state[_HEAD:][self.s[low:] >= expansion.safe]
        state = np.concatenate([state[:_HEAD], expansion.series(state[_HEAD:], s), kept])
        # Without monomers W falls to zero at large s, where only its absolute error matters.
        lightest, level = self.problem.initial.masses[0], self._light_end(state)
        floor = np.full(state.size, 1e-14 * level)
        floor[0] = 1e-14 * self._rates(x, state)[0]
        floor[1:_HEAD] = 1e-16 * level / lightest**2
        return DOP853(
            self._rates, x, state, math.inf, rtol=self.numerics.rtol, atol=floor, first_step=step
        )

    def _light_end(self, state: Array) -> float:
        """Return W at the s that belongs to the lightest particles.

        It is positive. But for mu = 0 and nu near 0 it falls faster than its errors do, and after
        dozens of decades it is lost in them.
        """
        lightest = self.problem.initial.masses[0]
        return float(state[np.searchsorted(self.s, 1 / lightest) - self.s.size])

    def _next_mark(self, x: float) -> float:
        """The ln M_2 at which m_* is due at its next evenly spaced value."""
        last, spacing = self.marks[-1], math.log(10) / _OUTPUTS_PER_DECADE
        left = len(self.marks) * spacing - math.log(last.m_star / self.first_m_star)
        per_log_m_star = last.second_moment_rate / max(last.m_star_rate, 1e-300)
        return x + min(max(left, 0.1 * spacing) * per_log_m_star, 2 * spacing)

    def integrate(self, deadline: float) -> Integration:
        self.marks.append(self._record(self.start))
        renewed_at, steps, reason = self.first_m_star, 0, None
        stepper, mark = self._stepper(0.0, self.start, renewed_at, 1e-3), self._next_mark(0.0)
        while reason is None:
            if self.marks[-1].m_star > _RENEWAL * renewed_at:
                renewed_at = self.marks[-1].m_star
                stepper = self._stepper(stepper.t, stepper.y, renewed_at, stepper.h_abs)
            stepper.step()
            steps += 1
            if stepper.status == "failed":
                reason = stops.STALLED
            elif self._light_end(stepper.y) <= 0:
                reason = stops.DIGITS_LOST
            elif mark <= stepper.t or self.times[0] <= stepper.y[0]:
                mark, reason = self._take_outputs(stepper, mark)
            if reason is None and time.monotonic() > deadline:
                reason = stops.MAX_SECONDS
        return Integration(self._arrays(), reason, steps, Diagnostics(self.numerics.spacing))

    def _take_outputs(self, stepper: Any, mark: float) -> tuple[float, str | None]:
        """Record, in order, the times and marks that the last step has passed."""
        within = stepper.dense_output()
        while True:
            x = min(mark, stepper.t)
            state = within(x)
            if self.times[0] <= state[0]:
                t = self.times.pop(0)
                x = brentq(lambda x, t=t: within(x)[0] - t, stepper.t_old, x, xtol=1e-300)
                self._record(np.concatenate([[t], within(x)[1:]]))
                if t == self.schedule.t_end:
                    return mark, stops.T_END
            elif mark <= stepper.t:
                self.marks.append(self._record(state))
                mark = self._next_mark(mark)
                if reason := self._reason_to_stop():
                    return mark, reason
            else:
                return mark, None

    def _reason_to_stop(self) -> str | None:
        gels, last = self.problem.regime == GELLING, self.marks[-1]
        covered = math.log10(last.m_star / self.first_m_star) > self.decades - 0.1
        if self.schedule.t_end is not None:
            out_of_digits = last.t * last.m_star_rate > 1e15
            if covered or out_of_digits:
                return stops.GELLED if gels else stops.STALLED
            return None
        if covered:
            return stops.RANGE_LIMIT
        # Times that were asked for are reached first, unless gelation comes before them.
        waiting = self.times[0] < math.inf and not gels
        free = not (self.numerics.decades or waiting)
        return stops.CONVERGED if free and self._converged() else None

    def _converged(self) -> bool:
        if len(self.marks) % _WINDOW != 1 or len(self.marks) <= 4 * _WINDOW:
            return False
        marks = self.marks[-1 - 3 * _WINDOW :: _WINDOW]
        watched = [[mark.second_moment_rate for mark in marks]]
        if self.problem.exponents.mu == 0 and marks[-1].n.any():
            watched.append([mark.n[np.flatnonzero(mark.n)[0]] for mark in marks])
        second_moments = [mark.transform[0] for mark in marks]
        exponents = np.diff(np.log(watched)) / np.diff(np.log(second_moments))
        far = abs(exponents[0, -1]) * math.log(second_moments[-1] / self.marks[0].transform[0])
        if self.problem.regime != BORDERLINE and far < _E_FOLDS:
            return False
        return bool(np.abs(np.diff(exponents)).max() < _CONVERGED)

    def _arrays(self) -> dict[str, Array]:
        outputs = self.outputs
        count = outputs[-1].transform.size
        transform = np.array(
            [
                np.pad(output.transform, (count - output.transform.size, 0), "edge")
                for output in outputs
            ]
        )
        columns = {
            name: np.array([getattr(output, name) for output in outputs])
            for name in ("t", "m_star", "m_star_rate", "n", "moments")
        }
        sizes = np.arange(1.0, SIZES + 1)
        return columns | {
            "mass": sizes,
            "edges": np.arange(SIZES + 1) + 0.5,
            "bin_number": columns["n"],
            "bin_mass": columns["n"] * sizes,
            "width": np.ones(SIZES),
            "order": np.array(self.schedule.orders),
            "gel_mass": np.zeros(len(outputs)),
            "s": self.s[-count::_STORED_NODES].copy(),
            "transform": np.maximum(transform[:, ::_STORED_NODES], 0),
        }
