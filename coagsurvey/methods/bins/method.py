"""The bins, as the rest of the package sees them."""

import math
from functools import cached_property
from typing import TYPE_CHECKING, Self

from coagsurvey.core import limits
from coagsurvey.core.regime import INSTANTANEOUS, KEEPS_MASS, UNKNOWN
from coagsurvey.kernels.keys import KERNEL
from coagsurvey.kernels.named import is_sum_of_powers
from coagsurvey.kernels.read import vanishes
from coagsurvey.methods.bins import levels
from coagsurvey.methods.bins.numerics import (
    BinsNumerics,
    follows_characteristics,
    has_characteristics,
    read_numerics,
)
from coagsurvey.methods.keys import (
    ACCURACY,
    BINS_PER_DECADE,
    DECADES,
    DELTA_M,
    N_MIN,
    RTOL,
    STEPPER,
)
from coagsurvey.methods.solver import Deterministic, Integration, Traits, decades_before_overflow
from coagsurvey.parsing.choice import Choice
from coagsurvey.problem.keys import INITIAL, MOMENTS, N0
from coagsurvey.problem.problem import Problem
from coagsurvey.problem.schedule import Schedule
from coagsurvey.processes.gel import GEL_KIND
from coagsurvey.spectra.spectrum import COVERAGE

if TYPE_CHECKING:
    from coagsurvey.core.solution import Solution
    from coagsurvey.methods.bins.plan import Plan
    from coagsurvey.methods.error_model import ErrorModel

_KEYS = (ACCURACY, BINS_PER_DECADE, DECADES, N_MIN, STEPPER, RTOL, DELTA_M, GEL_KIND, N0)

_SLOW_WORK = (
    2.5e7  # in steps times near pairs. With the levels below it, that is twenty default runs.
)


class BinsMethod(Deterministic[BinsNumerics]):
    traits = Traits("bins", "", _KEYS)

    @classmethod
    def read(cls, choice: Choice, problem: Problem, schedule: Schedule) -> Self:
        numerics = read_numerics(choice, problem)
        _check_range(choice, problem, numerics, schedule)
        if problem.kernel.form != "power" or problem.processes:
            _check_rates(choice, problem, numerics)
        if problem.varies:
            _check_in_time(choice, problem, numerics)
        # A power law with a logarithm fills any grid, whatever its regime.
        fills_grid = problem.regime != UNKNOWN or problem.exponents.has_logarithm
        if not (fills_grid or schedule.t_end or problem.is_open):
            why = "shows no power law at large masses, as far as its values can be trusted"
            why = "is zero" if vanishes(problem.kernel) else why
            raise choice.error(f"the kernel {why}, so the run needs a t_end", KERNEL)
        _check_stepper(choice, problem, numerics.stepper, schedule)
        return cls(problem, schedule, levels.with_refinement(choice, problem, schedule, numerics))

    @staticmethod
    def error_model(run: "Solution") -> "ErrorModel":
        from coagsurvey.methods.bins.errors.characteristics import CharacteristicErrors
        from coagsurvey.methods.bins.errors.model import SectionalErrors

        if run.diagnostics.is_along_characteristics:
            return CharacteristicErrors(run)
        return SectionalErrors(run)

    @property
    def cost(self) -> int:
        """Its factors are fitted to the times of the shipped configs."""
        problem, t_end, decades = self.problem, self.schedule.t_end, float(self.numerics.decades)
        mu, nu = problem.exponents.finite_powers
        fineness = self.numerics.per_decade / 40
        if t_end is not None and problem.regime in KEEPS_MASS:
            decades = min(decades, round(math.log10(1 + t_end) / max(1 - mu - nu, 0.05)) + 2.0)
        cost = (decades + 2) * (decades + 8) * fineness * (1 + fineness) * (1 + fineness) / 14
        if self.numerics.refinement:
            cost *= 0.3 + (1e-4 / self.numerics.refinement.accuracy) ** 0.75
        if problem.processes:
            cost *= 15
        elif problem.regime == INSTANTANEOUS:
            cost = 5 * cost + 250 * fineness * fineness
        elif mu < 0:
            cost *= 1.5
        cost *= 25 if self.numerics.stepper == "paper" else 1
        return round(cost * (1 if is_sum_of_powers(problem.kernel) else 2.5)) + 10

    @cached_property
    def plan(self) -> "Plan":
        from coagsurvey.methods.bins.plan import plan_of

        return plan_of(self.problem, self.schedule, self.numerics)

    def prepare(self) -> None:
        if follows_characteristics(self.problem, self.numerics):
            return
        from coagsurvey.methods.bins.system import routines_of
        from coagsurvey.methods.compiled.probe import prepare

        prepare(routines_of(self.first_level.plan))

    def integrate(self, deadline: float) -> Integration:
        if follows_characteristics(self.problem, self.numerics):
            from coagsurvey.methods.bins.characteristics.driver import integrate

            return integrate(self.plan, deadline)
        from coagsurvey.methods.bins import driver, fragments

        if self.problem.follows_fragments and not self.numerics.is_coarse_grid_run:
            return fragments.main_run(self.plan, deadline)
        return driver.integrate(self.plan, deadline)

    def _with(self, numerics: BinsNumerics) -> Self:
        return type(self)(self.problem, self.schedule, numerics)

    def coarser(self) -> Self:
        return self._with(self.numerics.for_coarse_grid(self.problem))

    def coarse_grid_solver(self, main: Integration) -> Self:
        from coagsurvey.methods.bins import fragments

        problem = self.problem
        numerics = self.numerics.for_coarse_grid(problem)
        if self.numerics.refinement:
            numerics = levels.at_level(self.numerics, problem, numerics.per_decade)
        if problem.follows_fragments:
            problem = fragments.for_coarse_grid(self.plan, main)
        if problem.coarse_initial:
            problem = problem._replace(initial=problem.coarse_initial)
        return type(self)(problem, self.schedule, numerics._replace(is_coarse_grid_run=True))

    @cached_property
    def first_level(self) -> Self:
        if not self.numerics.refinement:
            return self
        return self._with(levels.at_level(self.numerics, self.problem, levels.FIRST_LEVEL))

    def next_level(self, main: Integration, factor: float) -> Self | None:
        front = float(main.arrays["m_front"].max())
        numerics = levels.next_level(self.numerics, self.problem, front, factor)
        return self._with(numerics) if numerics else None

    def is_slow(self, main: Integration) -> bool:
        near_pairs = main.arrays["mass"].size / main.diagnostics.spacing
        return main.steps * near_pairs > _SLOW_WORK

    @property
    def chooses_range(self) -> bool:
        return self.numerics.refinement is not None and self.numerics.refinement.may_lengthen

    def with_longer_range(self) -> Self | None:
        numerics = levels.lengthened(self.numerics, self.problem, self.schedule)
        return self._with(numerics).first_level if numerics else None


def _check_range(
    choice: Choice, problem: Problem, numerics: BinsNumerics, schedule: Schedule
) -> None:
    (size, decades), top = numerics.size(problem), numerics.per_decade * 10.0**numerics.decades
    if not problem.needs_fitted_grid and problem.particles.sizes[-1][0] > top / 4:
        message = "the heaviest mass given is too near the top: raise decades"
        raise choice.error(message, INITIAL)
    if problem.exponents.largest > 2 * limits.EXPONENT:
        message = f"the kernel's exponents are over the limit of {limits.EXPONENT}"
        raise choice.error(message, KERNEL)
    if decades > (most := decades_before_overflow(problem, schedule)):
        raise choice.error(
            f"with these exponents and moments, {decades} decades would overflow; "
            f"the limit is {most}",
            DECADES,
            MOMENTS,
        )
    if size > (most := numerics.most_bins(problem)):
        dense = most < limits.BINS
        kind = " for an open or stiff run, or a kernel that is not homogeneous or varies" * dense
        raise choice.error(
            f"{size:,} bins is over the limit of {most:,}{kind}: lower decades or bins_per_decade",
            DECADES,
            BINS_PER_DECADE,
        )


def _check_rates(choice: Choice, problem: Problem, numerics: BinsNumerics) -> None:
    from coagsurvey.methods.bins.checks import check_kernel, check_process  # imports NumPy

    grid = numerics.grid(problem)
    if problem.kernel.form != "power" and not problem.kernel.varies:
        check_kernel(choice, problem, grid)
    for process in problem.processes:
        check_process(choice, problem, process, grid)


def _check_in_time(choice: Choice, problem: Problem, numerics: BinsNumerics) -> None:
    from coagsurvey.methods.bins.checks import check_kernel  # imports NumPy
    from coagsurvey.methods.bins.plan import low_rank_rates_of

    for name, find in low_rank_rates_of(problem, numerics).items():
        with choice.blaming(name):
            low_rank = find()
        for t in low_rank.times[len(low_rank.times) // 2][:2] if name == KERNEL.name else ():
            frozen = problem._replace(kernel=problem.kernel.at(float(t)))
            check_kernel(choice, frozen, numerics.grid(problem))
        if low_rank.unresolved is not None:
            message = (
                f"the {name} changes too fast to be followed near t = {low_rank.unresolved:.9g}"
            )
            choice.notice("fast", f"{message}, and the error estimates miss that", name)
        if low_rank.is_coarse:
            choice.report(
                f"The {name} changes its shape in time, and is interpolated between "
                f"{low_rank.knots.size:,} times. The error estimates cover that."
            )


def _check_stepper(choice: Choice, problem: Problem, stepper: str, schedule: Schedule) -> None:
    if stepper == "paper" and problem.resizes:
        raise choice.error("the paper's stepper takes no growth: use stepper: adaptive", STEPPER)
    if stepper == "paper" and problem.is_open and schedule.t_end is None:
        message = "the paper's stepper cannot find an open system's outcome: give it a t_end"
        raise choice.error(message, STEPPER)
    if stepper == "paper" and problem.particles.ends(COVERAGE)[1] > 2:
        choice.notice(
            "paper",
            "the paper's scheme moves a narrow peak of heavy particles too fast, by an amount "
            "that its error estimates miss; for this start use stepper: adaptive",
            STEPPER,
        )
    if stepper == "stiff" and has_characteristics(problem):
        choice.notice(
            "stiff",
            "the stiff stepper keeps this run on the bins. Without it the particles follow their "
            "paths, which is more accurate",
            STEPPER,
        )
    if stepper == "stiff" and not problem.is_open:
        choice.notice(
            "stiff",
            "in a closed system the stiff stepper takes over once the grid is full; until then "
            "the steps are those of `adaptive`, which the thin front of the spectrum needs",
            STEPPER,
        )
