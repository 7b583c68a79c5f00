"""One grid's equations and their state, as Python sees them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from coagsurvey.core.arrays import Array
from coagsurvey.core.grid import Grid
from coagsurvey.core.regime import INSTANTANEOUS
from coagsurvey.kernels.kernel import Kernel
from coagsurvey.kernels.named import is_sum_of_powers
from coagsurvey.methods.bins.merging import far, near
from coagsurvey.methods.bins.merging.tables import merging_terms
from coagsurvey.methods.bins.numerics import Adaptive, BinsNumerics, PapersRule
from coagsurvey.methods.bins.profile import BALANCED, PAPERS, profile_term
from coagsurvey.methods.bins.stage import Term, empty_stage
from coagsurvey.methods.bins.state import empty_work
from coagsurvey.methods.bins.steppers import ADVANCE
from coagsurvey.methods.compiled.routine import Packed, load_routines
from coagsurvey.problem.problem import Problem

_FIRST_STEP = 1e-7  # in units of the shortest time in which a bin could empty
_WORK_BETWEEN_PAUSES = 100_000  # steps times bins: a few hundredths of a second

Rewrite = Callable[[list[Term]], list[Term]]


class Snapshot(NamedTuple):
    t: float
    m_star_rate: float
    last: int
    state: Array  # (bin + 1), with the gel last
    tilt: Array  # (bin)


def _takes_papers_scheme(problem: Problem, numerics: BinsNumerics, grid: Grid) -> bool:
    return problem.start.masses == [grid.unit] or isinstance(numerics.stepper, PapersRule)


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
        self.grid = grid = numerics.grid(problem)
        papers = _takes_papers_scheme(problem, numerics, grid)
        merging = merging_terms(grid, Kernel(problem.kernel), problem.exponents.degree, papers)
        terms = rewrite([profile_term(grid, papers), *merging])
        self._data = [Packed(term.data) for term in terms]
        pairs = zip(terms, self._data, strict=True)
        addresses = np.array([(term.routine.address, data.address) for term, data in pairs])
        self.stage = empty_stage(grid)
        self.work = empty_work(self.stage.state.size, addresses)
        self._arguments = Packed(self.work), Packed(self.stage)
        self.control = control = self.work.controls[0]
        control["rtol" if isinstance(numerics.stepper, Adaptive) else "delta_m"] = numerics.stepper[
            0
        ]
        control["n_min"], control["runaway"] = numerics.n_min, problem.regime == INSTANTANEOUS
        control["last_error"], control["until_gel"] = 1.0, np.inf
        start = np.append(grid.distribute(problem.start.sizes), 0.0)
        filled = np.flatnonzero(start)
        control["first"], control["last"] = filled[0], filled[-1] + 1
        fastest = np.max(-self.evaluate(start)[filled] / start[filled])
        control["dt"] = _FIRST_STEP / fastest if fastest > 0 else np.inf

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
