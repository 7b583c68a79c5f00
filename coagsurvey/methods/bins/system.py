"""One grid's equations and their state, as Python sees them."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from coagsurvey.core.arrays import Array
from coagsurvey.core.grid import Grid
from coagsurvey.core.regime import GELLING, INSTANTANEOUS
from coagsurvey.kernels.named import is_sum_of_powers
from coagsurvey.methods.bins.evaluation import CHOOSE_LIVE, EVALUATE
from coagsurvey.methods.bins.merging import far, far_table, jacobian, near
from coagsurvey.methods.bins.merging.tables import merging_terms, takes_panels
from coagsurvey.methods.bins.numerics import Adaptive, BinsNumerics, PapersRule
from coagsurvey.methods.bins.output import Snapshot, bin_numbers, lengthened
from coagsurvey.methods.bins.placement import place, with_number
from coagsurvey.methods.bins.profile import BALANCED, PAPERS, profile_term
from coagsurvey.methods.bins.stage import LEDGER, Term, empty_stage
from coagsurvey.methods.bins.state import empty_work
from coagsurvey.methods.bins.steppers import ADVANCE
from coagsurvey.methods.compiled.routine import Packed, load_routines
from coagsurvey.problem.problem import Problem

_FIRST_STEP = 1e-7  # in units of the shortest time in which a bin could empty
_NEGLIGIBLE = 1e-25  # `a` is read far down the light flank
_NEGLIGIBLE_IN_A_MODE = 1e-9  # in a physical run, where it is far less than the grid leaves out
_HEADROOM = 3  # decades by which a fitted grid is built ahead of the spectrum
_WORK_BETWEEN_PAUSES = 100_000  # steps times bins: a few hundredths of a second

Rewrite = Callable[[list[Term]], list[Term]]


def _takes_papers_scheme(problem: Problem, numerics: BinsNumerics, grid: Grid) -> bool:
    one_size = problem.particles.masses == [grid.unit] and not problem.particles.modes
    return one_size or isinstance(numerics.stepper, PapersRule)


def _takes_papers_profile(problem: Problem, numerics: BinsNumerics, grid: Grid) -> bool:
    """An open system can send narrow pulses up the grid, whatever it starts from."""
    if problem.is_open:
        return isinstance(numerics.stepper, PapersRule)
    return _takes_papers_scheme(problem, numerics, grid)


def _process_terms(problem: Problem, numerics: BinsNumerics, grid: Grid) -> list[Term]:
    if not problem.processes:  # a closed run does not even import them
        return []
    from coagsurvey.methods.bins.processes.terms import process_term

    return [process_term(each, problem, grid, numerics.coverage) for each in problem.processes]


def prepare(problem: Problem, numerics: BinsNumerics) -> None:
    """Load or compile the routines of this run, without building the mergers' tables."""
    grid = numerics.grid(problem)
    profile = PAPERS if _takes_papers_profile(problem, numerics, grid) else BALANCED
    routines = [ADVANCE, near.NEAR, EVALUATE, profile]
    if is_sum_of_powers(problem.kernel.form):
        routines += [far.FAR_POWERS]
    else:  # and the plain table, if it turns out to need that
        routines += [far_table.FAR_PANELS if takes_panels(grid) else far_table.FAR_TABLE]
    routines += [near.JUNCTION, near.LINEAR] if grid.linear else []
    if problem.processes:
        coarse = numerics._replace(per_decade=4)
        routines += [term.routine for term in _process_terms(problem, coarse, coarse.grid(problem))]
        routines += [jacobian.OF_NEAR, jacobian.OF_FAR]
        routines += [jacobian.OF_JUNCTION, jacobian.OF_LINEAR] if grid.linear else []
    load_routines([*routines, CHOOSE_LIVE])  # with the quickest to compile last


class System:
    def __init__(self, problem: Problem, numerics: BinsNumerics, rewrite: Rewrite = list) -> None:
        """`rewrite` lets the tests and the benchmark put plain terms in place of the fast ones."""
        self.problem, self._numerics, self._rewrite = problem, numerics, rewrite
        self.whole_grid = grid = numerics.grid(problem)
        start = place(problem.start, grid, numerics.coverage)
        fed = place(problem.supply, grid, numerics.coverage)
        filled = np.flatnonzero(start + fed)
        if problem.wants_fitted_grid:
            size = filled[-1] + _HEADROOM * grid.per_decade + grid.linear
            grid = dataclasses.replace(grid, size=min(int(size), grid.size))
        self._build(grid)
        control, stepper = self.control, numerics.stepper
        control["rtol" if isinstance(stepper, Adaptive) else "delta_m"] = stepper[0]
        control["n_min"], control["runaway"] = numerics.n_min, problem.regime == INSTANTANEOUS
        control["last_error"], control["until_gel"], control["open"] = 1.0, np.inf, problem.is_open
        # The other regimes have values that shift with the steps' length.
        control["most_growth"] = np.inf
        control["lengthen"] = problem.regime == GELLING
        control["negligible"], control["total_mass"] = _NEGLIGIBLE, start.sum()
        if problem.smallest or fed.any():  # light bins are filled again
            control["negligible"] = 0
        elif problem.start.modes and problem.kernel.frame:
            control["negligible"], control["light_floor"] = _NEGLIGIBLE_IN_A_MODE, numerics.coverage
        control["first"] = 0 if problem.smallest else max(filled[0] - bool(problem.start.modes), 0)
        control["last"] = filled[-1] + 1 + bool(problem.start.modes)
        start, fed = start[: grid.size], fed[: grid.size]
        if problem.start.modes:
            start = with_number(start, problem.start.moment(0), self._number)
        # A supply meets itself after a time that goes as the inverse root of its rate of loss.
        fastest = max(math.sqrt(self._fastest_loss(fed)), self._fastest_loss(start))
        control["dt"] = _FIRST_STEP / (fastest or 1)

    def _build(self, grid: Grid) -> None:
        self.grid, problem = grid, self.problem
        papers = _takes_papers_scheme(problem, self._numerics, grid)
        merging = merging_terms(grid, problem.kernel, problem.exponents.degree, papers)
        profile = profile_term(grid, _takes_papers_profile(problem, self._numerics, grid))
        self.process_terms = _process_terms(problem, self._numerics, grid)
        self.terms = self._rewrite([profile, *merging, *self.process_terms])
        self._data = [Packed(term.data) for term in self.terms]
        pairs = zip(self.terms, self._data, strict=True)
        addresses = np.array(
            [(term.routine.address, data.address, term.is_near) for term, data in pairs]
        )
        self.stage = empty_stage(grid)
        self.work = empty_work(
            self.stage.state.size, grid.room, addresses, EVALUATE.address, CHOOSE_LIVE.address
        )
        self._arguments = Packed(self.work), Packed(self.stage)
        self.control = self.work.controls[0]

    def _fastest_loss(self, content: Array) -> float:
        self.evaluate(np.append(content, np.zeros(LEDGER)))
        filled = np.flatnonzero(content)
        losses = self.stage.flows.loss if self.problem.is_open else -self.work.rates
        return float(np.max(losses[filled] / content[filled], initial=0))

    def _number(self, content: Array) -> float:
        self.evaluate(np.append(content, np.zeros(LEDGER)))
        return float(bin_numbers(self.grid, self.snapshot()).sum())

    @property
    def safe_front(self) -> int:
        """From this number of active bins on, the grid must grow, if it can."""
        grid = self.grid
        return grid.size - (0 if grid.size == self.whole_grid.size else 2 * grid.reach + 2)

    def extend(self) -> None:
        """Go on with more of the whole grid."""
        old, size = self.work, self.grid.size
        longer = size + max(_HEADROOM * self.grid.per_decade, size // 3)
        self._build(dataclasses.replace(self.grid, size=min(longer, self.whole_grid.size)))
        self.work.controls[:], self.work.carry[:size] = old.controls, old.carry[:size]
        self.evaluate(lengthened(old.state, self.grid.size))

    def evaluate(self, state: Array) -> Array:
        """Take this state, and return its dM/dt."""
        self.work.state[:] = state
        self.control["tries"] = 0
        ADVANCE(*self._arguments)
        return self.work.rates.copy()

    def apply(self, term: Term) -> None:
        """Call one of the terms, at the stage's state."""
        term.routine(
            self._data[[id(each) for each in self.terms].index(id(term))], self._arguments[1]
        )

    def advance(self, t: float, log_m_star: float, last: int) -> int:
        """Step until one of these marks, or pause soon so that Python can handle signals."""
        control = self.control
        control["until_t"], control["until_log_m_star"], control["until_last"] = t, log_m_star, last
        control["tries"] = max(
            _WORK_BETWEEN_PAUSES // max(self.grid.size, 800 * control["open"]), 1
        )
        return ADVANCE(*self._arguments)

    def snapshot(self) -> Snapshot:
        """The present state. The last evaluation of the rates must have been at this state."""
        control = self.control
        tilt = self.stage.profile.tilt[: self.grid.size].copy()
        tilt[control["last"] :] = 0
        return Snapshot(
            control["t"], control["m_star_rate"], control["last"], self.work.state.copy(), tilt
        )
