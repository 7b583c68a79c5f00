"""One grid's equations and their state, as Python sees them."""

import dataclasses
from collections.abc import Callable

import numpy as np

from coagsurvey.core.arrays import Array
from coagsurvey.core.grid import Grid
from coagsurvey.core.regime import INSTANTANEOUS
from coagsurvey.kernels.named import is_sum_of_powers
from coagsurvey.methods.bins.merging import far, near
from coagsurvey.methods.bins.merging.tables import merging_terms
from coagsurvey.methods.bins.numerics import Adaptive, BinsNumerics, PapersRule
from coagsurvey.methods.bins.output import Snapshot, bin_numbers, lengthened
from coagsurvey.methods.bins.placement import place, with_number
from coagsurvey.methods.bins.profile import BALANCED, PAPERS, profile_term
from coagsurvey.methods.bins.stage import Term, empty_stage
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
    one_size = problem.start.masses == [grid.unit] and not problem.start.modes
    return one_size or isinstance(numerics.stepper, PapersRule)


def prepare(problem: Problem, numerics: BinsNumerics) -> None:
    """Load or compile the routines of this run, without building its tables."""
    grid = numerics.grid(problem)
    profile = PAPERS if _takes_papers_scheme(problem, numerics, grid) else BALANCED
    accretion = far.FAR_POWERS if is_sum_of_powers(problem.kernel.form) else far.FAR_TABLE
    lattice = [near.JUNCTION, near.LINEAR] if grid.linear else []
    load_routines([ADVANCE, near.NEAR, accretion, profile, *lattice])


class System:
    def __init__(self, problem: Problem, numerics: BinsNumerics, rewrite: Rewrite = list) -> None:
        """`rewrite` lets the tests and the benchmark put plain terms in place of the fast ones."""
        self._problem, self._numerics, self._rewrite = problem, numerics, rewrite
        self.whole_grid = grid = numerics.grid(problem)
        start = place(problem.start, grid, numerics.coverage)
        if problem.wants_fitted_grid:
            size = np.flatnonzero(start)[-1] + _HEADROOM * grid.per_decade + grid.linear
            grid = dataclasses.replace(grid, size=min(int(size), grid.size))
        self._build(grid)
        control = self.control
        control["rtol" if isinstance(numerics.stepper, Adaptive) else "delta_m"] = numerics.stepper[
            0
        ]
        control["n_min"], control["runaway"] = numerics.n_min, problem.regime == INSTANTANEOUS
        control["last_error"], control["until_gel"] = 1.0, np.inf
        control["negligible"], control["total_mass"] = _NEGLIGIBLE, start.sum()
        if problem.start.modes and problem.kernel.frame:
            control["negligible"], control["light_floor"] = _NEGLIGIBLE_IN_A_MODE, numerics.coverage
        start = start[: grid.size]
        if problem.start.modes:
            start = with_number(start, problem.start.moment(0), self._number)
        rates, filled = self._begin(start), np.flatnonzero(start)
        fastest = np.max(-rates[filled] / start[filled])
        control["dt"] = _FIRST_STEP / fastest if fastest > 0 else np.inf

    def _build(self, grid: Grid) -> None:
        self.grid, problem = grid, self._problem
        papers = _takes_papers_scheme(problem, self._numerics, grid)
        merging = merging_terms(grid, problem.kernel, problem.exponents.degree, papers)
        terms = self._rewrite([profile_term(grid, papers), *merging])
        self._data = [Packed(term.data) for term in terms]
        pairs = zip(terms, self._data, strict=True)
        addresses = np.array([(term.routine.address, data.address) for term, data in pairs])
        self.stage = empty_stage(grid)
        self.work = empty_work(self.stage.state.size, addresses)
        self._arguments = Packed(self.work), Packed(self.stage)
        self.control = self.work.controls[0]

    def _begin(self, content: Array) -> Array:
        filled = np.flatnonzero(content)
        self.control["first"], self.control["last"] = filled[0], filled[-1] + 1
        return self.evaluate(np.append(content, 0.0))

    def _number(self, content: Array) -> float:
        self._begin(content)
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

    def advance(self, t: float, log_m_star: float, last: int) -> int:
        """Step until one of these marks, or pause soon so that Python can handle signals."""
        control = self.control
        control["until_t"], control["until_log_m_star"], control["until_last"] = t, log_m_star, last
        control["tries"] = max(_WORK_BETWEEN_PAUSES // self.grid.size, 1)
        return ADVANCE(*self._arguments)

    def snapshot(self) -> Snapshot:
        """The present state. The last evaluation of the rates must have been at this state."""
        control = self.control
        tilt = self.stage.profile.tilt[: self.grid.size].copy()
        tilt[control["last"] :] = 0
        return Snapshot(
            control["t"], control["m_star_rate"], control["last"], self.work.state.copy(), tilt
        )
