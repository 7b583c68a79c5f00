"""The `Solver` class of the collocation method, a high-order solver for smooth kernels.

The method interpolates the logarithm of the spectrum between a few nodes in each decade of mass. So
it needs a smooth kernel, an initial condition of monomers, and an exponential tail, which rules out
times past gelation, and kernels that go as j^ν with ν > 1 in the heavier mass j. The class refuses
other problems, reads the method's keys from a config, and hands the work to `driver.py`. That is
imported only when needed, so that reading a config stays fast.

A run's resolution is a *level*, an index into `resolution.LEVELS`, and its *range* is the number of
decades of mass that it covers. `accuracy` chooses the first of each. `runner/refinement.py` then
asks for finer levels or a longer range until the errors are small enough. The level below a run's
own is its coarse-grid run, from which those errors are estimated.

The estimate of the cost and _TRIAL_DECADES may be tuned freely. _TRIAL_ERROR must stay a true
bound, or a t_end before gelation could be refused. A refusal may be relaxed only with a test that
the errors still hold for the problems that it lets through. The method's `name` and `label`, and
_DEFAULT_ACCURACY, enter the names of stored runs, so they must not change.
"""

import math
from typing import TYPE_CHECKING, NamedTuple, Self

from coagsurvey.core import stops
from coagsurvey.core.regime import GELLING, INSTANTANEOUS, UNKNOWN
from coagsurvey.kernels.keys import KERNEL
from coagsurvey.kernels.named import is_sum_of_powers
from coagsurvey.kernels.read import vanishes
from coagsurvey.methods.collocation import ranges
from coagsurvey.methods.collocation.resolution import LEVELS, level_for
from coagsurvey.methods.keys import ACCURACY, BINS_PER_DECADE, DECADES, RTOL
from coagsurvey.methods.solver import (
    Deterministic,
    RawResult,
    Refusal,
    Traits,
    refusal_unless_closed_and_constant,
)
from coagsurvey.parsing.choice import Choice
from coagsurvey.problem.keys import INITIAL, MOMENTS, T_END
from coagsurvey.problem.problem import Problem
from coagsurvey.problem.schedule import Schedule

if TYPE_CHECKING:
    from coagsurvey.core.solution import Solution
    from coagsurvey.methods.error_model import ErrorModel

_DEFAULT_ACCURACY = 1e-6
_HIGHEST_MOMENT = 6  # a higher one lies too near the heaviest node that takes part
# The trial run that looks for the gel time covers so many decades above the mass at which the
# kernel becomes homogeneous. _TRIAL_ERROR is a bound on the relative error of its times.
_TRIAL_DECADES = 12
_TRIAL_ERROR = 1e-5


class CollocationNumerics(NamedTuple):
    """The resolution and the range of a collocation run."""

    level: int  # an index into LEVELS
    decades: int  # of mass
    most_decades: int | None = None  # the limit of the range; None if the config fixes it


class CollocationMethod(Deterministic[CollocationNumerics]):
    """`method: collocation`, set to one problem at one level."""

    traits = Traits(
        name="collocation",
        label="collocation",
        keys=(ACCURACY, DECADES),
        authority=1,  # its runs are a reference for sectional ones, but yield to Laplace runs
        first_format=4,  # of the results file
        is_high_order=True,
    )
    coarse_grid_ratio = 1.0  # the level just below is far less accurate already

    @classmethod
    def refusal(cls, problem: Problem, schedule: Schedule) -> Refusal | None:
        if refusal := refusal_unless_closed_and_constant(problem):
            return refusal
        # `modes` are continuous distributions, such as a lognormal.
        if problem.initial.modes or not _are_monomers(problem.initial.masses):
            return Refusal("an initial condition of monomers alone", INITIAL)
        if schedule.orders[-1] > _HIGHEST_MOMENT:
            return Refusal(f"moments of an order up to {_HIGHEST_MOMENT}", MOMENTS)
        if needs := _needs_of_kernel(problem, schedule):
            return Refusal(needs, KERNEL)
        if schedule.t_end and problem.regime == GELLING:
            latest = cls._gel_time_bound(problem, schedule)
            if schedule.t_end >= latest:
                unit = " s" if problem.scales else ""
                needs = f"t_end before gelation, which comes by t = {latest:.4g}{unit}"
                return Refusal(needs, T_END)
        return None

    @classmethod
    def _gel_time_bound(cls, problem: Problem, schedule: Schedule) -> float:
        """Return a time by which the problem has gelled, from a short and coarse run to t_end."""
        from coagsurvey.methods.gel_time_bound import gel_time_bound  # imports NumPy

        decades = _TRIAL_DECADES + math.log10(problem.exponents.scaling_mass)
        if decades > _longest_range(problem, schedule):
            return math.inf
        # The trial takes the coarsest level, 0.
        trial = cls(problem, schedule._replace(times=()), CollocationNumerics(0, int(decades)))
        trial.prepare()
        found = trial.integrate(math.inf)
        if found.stop_reason != stops.GELLED:
            return math.inf
        arrays = found.arrays
        bound = gel_time_bound(arrays["t"], arrays["m_star"], arrays["m_star_rate"])
        return bound * (1 + _TRIAL_ERROR)

    @classmethod
    def read(cls, choice: Choice, problem: Problem, schedule: Schedule) -> Self:
        accuracy = choice.get(ACCURACY, _DEFAULT_ACCURACY)
        if problem.regime == UNKNOWN and not (problem.exponents.has_logarithm or schedule.t_end):
            message = (
                "the kernel shows no power law at large masses, so the run needs a t_end. Add one."
            )
            raise choice.error(message, KERNEL)
        most = _longest_range(problem, schedule)
        if choice.given(DECADES):
            numerics = CollocationNumerics(level_for(accuracy), choice.get(DECADES))
        else:
            decades = min(ranges.first_range(problem, schedule, accuracy), most)
            numerics = CollocationNumerics(level_for(accuracy), decades, most)
        _check_range(choice, problem, schedule, numerics.decades)
        return cls(problem, schedule, numerics)

    @staticmethod
    def error_model(run: "Solution") -> "ErrorModel":
        from coagsurvey.methods.collocation.errors import CollocationErrors

        return CollocationErrors(run)

    @property
    def cost(self) -> int:
        """Rough milliseconds. The steps go as the decades, each over the nodes and their pairs."""
        # A run to a t_end builds only the nodes that it needs, and is taken to use 6 decades.
        decades = 6 if self.schedule.t_end else self.numerics.decades
        return round(20 + 2.0**self.numerics.level * decades * decades * (decades + 40) / 1000)

    def prepare(self) -> None:
        from coagsurvey.methods.collocation.rates import COLLOCATION_RATES
        from coagsurvey.methods.collocation.stepping import ADVANCE
        from coagsurvey.methods.compiled.probe import prepare

        prepare([COLLOCATION_RATES, ADVANCE])

    def integrate(self, deadline: float) -> RawResult:
        from coagsurvey.methods.collocation.driver import CollocationRun

        resolution, decades = LEVELS[self.numerics.level], self.numerics.decades
        run = CollocationRun(self.problem, self.schedule, resolution, ranges.top_mass(decades))
        integration = run.integrate(deadline)
        if self.schedule.t_end and self.chooses_range:  # store the decades that it has used
            decades = math.ceil(math.log10(run.reach / ranges.top_mass(0)))
        chosen = {
            BINS_PER_DECADE.name: resolution.bins_per_decade,
            DECADES.name: decades,
            RTOL.name: resolution.rtol,
        }
        return integration._replace(chosen=chosen)

    def _with(self, numerics: CollocationNumerics) -> Self:
        return type(self)(self.problem, self.schedule, numerics)

    def coarser(self) -> Self:
        return self._with(self.numerics._replace(level=max(self.numerics.level - 1, 0)))

    def coarse_grid_solver(self, main: RawResult) -> Self:
        return self.coarser()

    def next_level(self, main: RawResult, factor: float) -> Self | None:
        level = self.numerics.level + 1
        return self._with(self.numerics._replace(level=level)) if level < len(LEVELS) else None

    @property
    def chooses_range(self) -> bool:
        return self.numerics.most_decades is not None

    def with_longer_range(self) -> Self | None:
        decades, most = self.numerics.decades, self.numerics.most_decades
        if most is None or decades >= most:
            return None
        return self._with(self.numerics._replace(decades=ranges.lengthened(decades, most)))


def _are_monomers(masses: list[float]) -> bool:
    """Return whether the only mass is 1. With units, the unit is the monomer's, to 12 digits."""
    return len(masses) == 1 and math.isclose(masses[0], 1, rel_tol=1e-10)


def _needs_of_kernel(problem: Problem, schedule: Schedule) -> str | None:
    """Return what the method needs of a kernel and this one lacks, if anything."""
    exponents = problem.exponents
    if vanishes(problem.kernel):
        return "a kernel that is not zero"
    if exponents.regime == INSTANTANEOUS:
        return f"a kernel with nu <= 1, not nu = {exponents.nu:g}"
    from coagsurvey.methods.collocation.smoothness import FaultKind, outgrows_mass  # imports NumPy

    limit = ranges.smooth_range(problem, schedule)
    if limit and limit.decades < ranges.USUAL_DECADES:
        fault = limit.fault
        if fault.kind is FaultKind.NO_RATE:  # `read` refuses that, as no other method would take it
            return None
        return f"a smooth kernel, and this one {fault.words(problem.kernel)}"
    # Where the exponents do not describe the kernel at all masses, its values are tested instead.
    is_described = exponents.is_homogeneous and exponents.regime != UNKNOWN
    if not is_described and outgrows_mass(problem.kernel, ranges.top_mass(ranges.USUAL_DECADES)):
        return "a kernel that grows no faster than the heavier mass, as with nu <= 1"
    return None


def _longest_range(problem: Problem, schedule: Schedule) -> int:
    """Return the most decades on which nothing overflows and the kernel is smooth."""
    decades = ranges.decades_within_limits(problem, schedule)
    limit = ranges.smooth_range(problem, schedule)
    return min(decades, limit.decades) if limit else decades


def _check_range(choice: Choice, problem: Problem, schedule: Schedule, decades: int) -> None:
    """Refuse a range on which numbers would overflow, or the kernel is invalid or not smooth."""
    most = ranges.decades_within_limits(problem, schedule)
    if most < max(decades, 1):
        message = (
            f"with these exponents and moments, method collocation takes up to {most} decades."
        )
        if most >= 1:
            message += " Lower decades."
        raise choice.error(message, DECADES, MOMENTS, KERNEL)
    if is_sum_of_powers(problem.kernel):  # which is valid and smooth at all masses
        return
    from coagsurvey.core.grid import Grid  # imports NumPy
    from coagsurvey.kernels.examine import validate_on_grid

    needed = decades if choice.given(DECADES) else min(ranges.USUAL_DECADES, most)
    with choice.blaming(KERNEL):  # the kernel is tried at 10 masses a decade
        validate_on_grid(problem.kernel, Grid.lattice(10, needed))
    limit = ranges.smooth_range(problem, schedule)
    if limit and limit.decades < needed:
        if limit.decades >= 1:
            advice = f"Set decades to {limit.decades} or less, or use method: bins."
        else:
            advice = "Use method: bins."
        message = f"the kernel {limit.fault.words(problem.kernel)}. {advice}"
        raise choice.error(message, DECADES, KERNEL)
