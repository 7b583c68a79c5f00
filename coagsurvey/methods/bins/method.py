"""The entry point of the sectional method (`method: bins`): its implementation of `Solver`.

The method is that of Lee (2001), which steps the mass in each bin of a grid through time. Messages
call that work "the paper", and `stepper: paper` takes its time steps. A `BinsMethod` is one problem
together with its numerical settings. It does no numerical work itself, but serves three callers:

1. The config reader calls `read`, which reads the settings and refuses those that cannot work.
2. The runner calls `integrate`, which hands the problem to a driver. For the error estimates it
   then asks for a *coarse-grid run*: the same problem, usually with half the bins. With an
   `accuracy` it also asks for ever finer grids, the *refinement levels*.
3. The analysis calls `error_model`.

A system is *open* if it has a source, a sink, fragmentation or growth (`resizes`), and otherwise
*closed*. Growth without mergers is solved along the particles' paths, the *characteristics*. The
kernel goes as i^mu j^nu for masses i << j, and its *regime* says whether it makes a gel.

This module is loaded by every command. So whatever needs NumPy or numba is imported inside the
function that uses it, and must stay there. Users' configs depend on the name "bins" and on `_KEYS`.
The refusals (`choice.error`) are necessary, since such a run would overflow, never end, or pass a
limit of the method. The warnings (`choice.notice`) are advice. The numbers in `cost` and `is_slow`
are heuristics and change no result, but `cost` must depend on the config alone, since batch jobs
divide the runs by it.
"""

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
from coagsurvey.methods.solver import Deterministic, RawResult, Traits, decades_before_overflow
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

# A refinement level counts as slow above this work, in time steps times pairs of bins of like
# mass. Together with the levels below it, that is the work of about twenty default runs.
_SLOW_WORK = 2.5e7


class BinsMethod(Deterministic[BinsNumerics]):
    """The sectional method, set to one problem at one resolution."""

    traits = Traits("bins", "", _KEYS)  # its name, no label in run names, and its own settings

    @classmethod
    def read(cls, choice: Choice, problem: Problem, schedule: Schedule) -> Self:
        """Return the solver for one run's settings, `choice`. Raise InputError if they fail."""
        numerics = read_numerics(choice, problem)
        _check_range(choice, problem, numerics, schedule)
        if problem.kernel.form != "power" or problem.processes:  # a plain power law needs no check
            _check_rates(choice, problem, numerics)
        if problem.varies:
            _check_time_dependent_rates(choice, problem, numerics)
        _check_that_the_run_ends(choice, problem, schedule)
        _check_stepper(choice, problem, numerics.stepper, schedule)
        numerics = levels.with_refinement(choice, problem, schedule, numerics)
        return cls(problem, schedule, numerics)

    @staticmethod
    def error_model(run: "Solution") -> "ErrorModel":
        from coagsurvey.methods.bins.errors.characteristics import CharacteristicErrors
        from coagsurvey.methods.bins.errors.model import SectionalErrors

        if run.diagnostics.is_along_characteristics:
            return CharacteristicErrors(run)
        return SectionalErrors(run)

    @property
    def cost(self) -> int:
        """A rough run time in milliseconds, by which the runs of a survey are sorted.

        The formula is empirical. Its numbers are fitted to the times of the shipped configs.
        """
        problem, numerics = self.problem, self.numerics
        t_end = self.schedule.t_end
        mu, nu = problem.exponents.finite_powers

        decades = float(numerics.decades)
        if t_end is not None and problem.regime in KEEPS_MASS:
            # The typical mass grows as t^(1 / (1 - mu - nu)), and may fill only part of the grid.
            decades_reached = round(math.log10(1 + t_end) / max(1 - mu - nu, 0.05)) + 2.0
            decades = min(decades, decades_reached)
        fineness = numerics.per_decade / 40  # 1 at the default resolution
        cost = (decades + 2) * (decades + 8) * fineness * (1 + fineness) * (1 + fineness) / 14

        if numerics.refinement:
            cost *= 0.3 + (1e-4 / numerics.refinement.accuracy) ** 0.75
        if problem.processes:
            cost *= 15
        elif problem.regime == INSTANTANEOUS:
            cost = 5 * cost + 250 * fineness * fineness
        elif mu < 0:
            cost *= 1.5
        if numerics.stepper == "paper":
            cost *= 25
        if not is_sum_of_powers(problem.kernel):
            cost *= 2.5
        return round(cost) + 10

    @cached_property
    def plan(self) -> "Plan":
        """The numerical scheme of this run."""
        from coagsurvey.methods.bins.plan import plan_of

        return plan_of(self.problem, self.schedule, self.numerics)

    def prepare(self) -> None:
        """Load or compile the routines that the run will call."""
        if follows_characteristics(self.problem, self.numerics):
            return  # that solver has no compiled code
        from coagsurvey.methods.bins.system import routines_of
        from coagsurvey.methods.compiled.probe import prepare

        prepare(routines_of(self.first_level.plan))

    def integrate(self, deadline: float) -> RawResult:
        """Solve the problem with the driver that suits it, until `time.monotonic()` is deadline."""
        if follows_characteristics(self.problem, self.numerics):
            from coagsurvey.methods.bins.characteristics.driver import integrate

            return integrate(self.plan, deadline)
        from coagsurvey.methods.bins import driver, fragments

        if self.problem.follows_fragments and not self.numerics.is_coarse_grid_run:
            return fragments.integrate_with_fragments(self.plan, deadline)
        return driver.integrate(self.plan, deadline)

    def _with_numerics(self, numerics: BinsNumerics) -> Self:
        return type(self)(self.problem, self.schedule, numerics)

    def coarser(self) -> Self:
        """Return a cheaper solver, for the first trials of a fit."""
        return self._with_numerics(self.numerics.for_coarse_grid(self.problem))

    def coarse_grid_solver(self, main: RawResult) -> Self:
        """Return the solver of the coarse-grid run that goes with the solved run `main`."""
        from coagsurvey.methods.bins import fragments

        problem = self.problem
        numerics = self.numerics.for_coarse_grid(problem)
        if self.numerics.refinement:
            numerics = levels.at_level(self.numerics, problem, numerics.per_decade)
        if problem.follows_fragments:
            problem = fragments.for_coarse_grid(self.plan, main)
        if problem.coarse_initial:  # a restart goes on from the earlier run's coarse-grid run
            problem = problem._replace(initial=problem.coarse_initial)
        return type(self)(problem, self.schedule, numerics._replace(is_coarse_grid_run=True))

    @cached_property
    def first_level(self) -> Self:
        """The solver of the first refinement level, or this one if there is no `accuracy`."""
        if not self.numerics.refinement:
            return self
        numerics = levels.at_level(self.numerics, self.problem, levels.FIRST_LEVEL)
        return self._with_numerics(numerics)

    def next_level(self, main: RawResult, factor: float) -> Self | None:
        """Return the solver of the level after `main`, or None if it is not worth solving.

        The `accuracy` needs the resolution to grow by `factor` in all.
        """
        heaviest_reached = float(main.arrays["m_front"].max())
        numerics = levels.next_level(self.numerics, self.problem, heaviest_reached, factor)
        return self._with_numerics(numerics) if numerics else None

    def is_slow(self, main: RawResult) -> bool:
        """Return whether `main` took so much work that a faster method is worth a mention."""
        # The work of a step lies in the pairs of like mass. Their number a bin goes as 1 / spacing.
        near_pairs = main.arrays["mass"].size / main.diagnostics.spacing
        return main.steps * near_pairs > _SLOW_WORK

    @property
    def chooses_range(self) -> bool:
        """Whether `decades` is left to the run's `accuracy`."""
        return self.numerics.refinement is not None and self.numerics.refinement.may_lengthen

    def with_longer_range(self) -> Self | None:
        """Return the first level again with more decades, or None if the limits allow no more."""
        numerics = levels.lengthened(self.numerics, self.problem, self.schedule)
        return self._with_numerics(numerics).first_level if numerics else None


def _check_range(
    choice: Choice, problem: Problem, numerics: BinsNumerics, schedule: Schedule
) -> None:
    """Refuse a grid that is too short for the initial condition, too long, or too large."""
    bin_count, decades = numerics.extent(problem)
    # A grid that is not fitted to the problem's masses has one bin for each of the first per_decade
    # whole masses, and then `decades` of logarithmic bins.
    top_mass = numerics.per_decade * 10.0**numerics.decades
    if not problem.needs_fitted_grid and problem.particles.masses[-1] > top_mass / 4:
        message = "the heaviest mass given is too near the top of the grid. Raise decades."
        raise choice.error(message, INITIAL)

    if problem.exponents.largest > 2 * limits.EXPONENT:  # the largest may be mu + nu
        raise choice.error(
            f"the kernel's exponents are over the limit of {limits.EXPONENT}. "
            "Use a kernel that changes less steeply with the masses.",
            KERNEL,
        )

    most_decades = decades_before_overflow(problem, schedule)
    if decades > most_decades:
        raise choice.error(
            f"with these exponents and moments, {decades} decades would overflow, and the limit is "
            f"{most_decades}. Lower decades.",
            DECADES,
            MOMENTS,
        )

    most_bins = numerics.most_bins(problem)
    if bin_count > most_bins:
        applies_to = ""
        if most_bins < limits.BINS:
            applies_to = (
                " for an open or stiff run, or a kernel that is not homogeneous or changes in time"
            )
        raise choice.error(
            f"a grid of {bin_count:,} bins is over the limit of {most_bins:,}{applies_to}. "
            "Lower decades or bins_per_decade.",
            DECADES,
            BINS_PER_DECADE,
        )


def _check_rates(choice: Choice, problem: Problem, numerics: BinsNumerics) -> None:
    """Examine the processes' rates on the grid, and the kernel if it is constant in time."""
    from coagsurvey.methods.bins.checks import check_kernel, check_process  # imports NumPy

    grid = numerics.grid(problem)
    if problem.kernel.form != "power" and not problem.kernel.varies:
        check_kernel(choice, problem, grid)
    for process in problem.processes:
        check_process(choice, problem, process, grid)


def _check_time_dependent_rates(choice: Choice, problem: Problem, numerics: BinsNumerics) -> None:
    """Approximate each rate as a weighted sum of itself at fixed times, and report any trouble."""
    from coagsurvey.methods.bins.checks import check_kernel  # imports NumPy
    from coagsurvey.methods.bins.plan import low_rank_builders

    for name, build in low_rank_builders(problem, numerics).items():
        with choice.blaming(name):
            low_rank = build()
        if name == KERNEL.name:
            # Examine the kernel at two of the fixed times, from the middle piece of the run.
            middle_times = low_rank.times[len(low_rank.times) // 2]
            for t in middle_times[:2]:
                frozen = problem._replace(kernel=problem.kernel.at(float(t)))
                check_kernel(choice, frozen, numerics.grid(problem))
        if low_rank.unresolved is not None:
            choice.notice(
                "fast",
                f"the {name} changes too fast to be followed near t = {low_rank.unresolved:.9g}, "
                "and the error estimates miss that. Make it smoother there.",
                name,
            )
        if low_rank.is_piecewise_linear:
            choice.report(
                f"The {name} changes its shape in time, and is interpolated between "
                f"{low_rank.knots.size:,} times. The error estimates cover that."
            )


def _check_that_the_run_ends(choice: Choice, problem: Problem, schedule: Schedule) -> None:
    """Refuse a closed system without a `t_end`, unless its spectrum is sure to fill the grid."""
    # A power law with a logarithm fills any grid, whatever its regime.
    fills_grid = problem.regime != UNKNOWN or problem.exponents.has_logarithm
    if fills_grid or schedule.t_end or problem.is_open:
        return
    if vanishes(problem.kernel):
        fault = "is zero"
    else:
        fault = "shows no power law at large masses, as far as its values can be trusted"
    raise choice.error(
        f"the kernel {fault}, so the run needs a t_end. "
        "Give one, such as t_end: 10, or with units t_end: 1 h.",
        KERNEL,
    )


def _check_stepper(choice: Choice, problem: Problem, stepper: str, schedule: Schedule) -> None:
    """Refuse a stepper that cannot solve the problem, and warn of one that suits it badly."""
    if stepper == "paper":
        if problem.resizes:
            message = "the paper's stepper takes no growth. Use stepper: adaptive."
            raise choice.error(message, STEPPER)
        if problem.is_open and schedule.t_end is None:
            message = "the paper's stepper cannot find an open system's outcome. Set t_end."
            raise choice.error(message, STEPPER)
        _, heaviest = problem.particles.ends(COVERAGE)
        if heaviest > 2:  # monomers and dimers form no narrow peak
            choice.notice(
                "paper",
                "the paper's scheme moves a narrow peak of heavy particles too fast, by an amount "
                "that its error estimates miss. For this initial condition, use stepper: adaptive.",
                STEPPER,
            )
    elif stepper == "stiff":
        if has_characteristics(problem):
            choice.notice(
                "stiff",
                "the stiff stepper makes this run use the sectional method, though following the "
                "particles' paths would be more accurate. To follow them, use stepper: adaptive.",
                STEPPER,
            )
        if not problem.is_open:
            choice.notice(
                "stiff",
                "in a closed system the stiff stepper takes over once the grid is full. Until then "
                "the steps are those of `adaptive`, which the thin front of the spectrum needs.",
                STEPPER,
            )
