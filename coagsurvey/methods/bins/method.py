"""The bins, as the rest of the package sees them."""

import math

from coagsurvey.core import limits
from coagsurvey.core.regime import INSTANTANEOUS, KEEPS_MASS, UNKNOWN
from coagsurvey.kernels.named import is_sum_of_powers
from coagsurvey.methods.bins.numerics import BinsNumerics, PapersRule, read_numerics
from coagsurvey.methods.protocol import Outcome, Refusal, Traits
from coagsurvey.problem.problem import Problem
from coagsurvey.problem.schedule import Schedule
from coagsurvey.problem.spectrum import COVERAGE
from coagsurvey.settings import keys
from coagsurvey.settings.choice import Choice

_KEYS = (keys.BINS_PER_DECADE, keys.DECADES, keys.N_MIN, keys.STEPPER, keys.RTOL, keys.DELTA_M)


class BinsMethod:
    traits = Traits("bins", "", (*_KEYS, keys.GEL, keys.N0), order=2, jitter=0.1)

    def refusal(self, problem: Problem, schedule: Schedule) -> Refusal | None:
        return None

    def numerics(self, choice: Choice, problem: Problem, schedule: Schedule) -> BinsNumerics:
        numerics = read_numerics(choice, problem)
        _check_range(choice, problem, numerics, schedule)
        if problem.kernel.form != "power":
            _check_kernel(choice, problem, numerics)
        if problem.is_open:
            _check_processes(choice, problem, numerics, schedule)
        elif problem.regime == UNKNOWN and schedule.t_end is None:
            raise choice.error(
                "the kernel shows no power law at large masses, as far as its values can be "
                "trusted, so the run needs a t_end",
                keys.KERNEL,
            )
        if isinstance(numerics.stepper, PapersRule) and problem.particles.ends(COVERAGE)[1] > 2:
            choice.notice(
                "paper",
                "the paper's scheme moves a narrow peak of heavy particles too fast, by an amount "
                "that its error bars miss; for this start use stepper: adaptive",
                keys.STEPPER,
            )
        if getattr(numerics.stepper, "stiff", False) and not problem.is_open:
            choice.notice(
                "stiff",
                "in a closed system the stiff stepper takes over once the grid is full; until then "
                "the steps are those of `adaptive`, which the thin front of the spectrum needs",
                keys.STEPPER,
            )
        return numerics

    def cost(self, problem: Problem, numerics: BinsNumerics, schedule: Schedule) -> int:
        (mu, nu, _), decades = problem.exponents, float(numerics.decades)
        if schedule.t_end is not None and problem.regime in KEEPS_MASS:
            orderly = math.log10(1 + schedule.t_end) / max(1 - mu - nu, 0.05)
            decades = min(decades, round(orderly) + 2.0)
        fineness = numerics.per_decade / 40
        cost = (decades + 2) * (decades + 8) * fineness * (1 + fineness) * (1 + fineness) / 14
        if problem.processes:
            cost *= 15
        elif problem.regime == INSTANTANEOUS:
            cost = 5 * cost + 250 * fineness * fineness
        elif mu < 0:
            cost *= 1.5
        if isinstance(numerics.stepper, PapersRule):
            cost *= 25
        return round(cost * (1 if is_sum_of_powers(problem.kernel.form) else 2.5)) + 10

    def prepare(self, problem: Problem, numerics: BinsNumerics) -> None:
        from coagsurvey.methods.bins.system import prepare

        prepare(problem, numerics)

    def integrate(
        self, problem: Problem, numerics: BinsNumerics, schedule: Schedule, deadline: float
    ) -> Outcome:
        from coagsurvey.methods.bins import driver, fragments

        solve = fragments.main_run if problem.follows_fragments else driver.integrate
        return solve(problem, numerics, schedule, deadline)

    def check_run(
        self,
        problem: Problem,
        numerics: BinsNumerics,
        schedule: Schedule,
        deadline: float,
        main: Outcome,
    ) -> Outcome:
        from coagsurvey.methods.bins import driver, fragments

        if problem.follows_fragments:
            problem = fragments.for_check(problem, numerics, schedule, main)
        return driver.integrate(problem, numerics.for_check(problem), schedule, deadline)


def _check_range(
    choice: Choice, problem: Problem, numerics: BinsNumerics, schedule: Schedule
) -> None:
    scaling_mass, decades = problem.exponents.scaling_mass, numerics.decades
    size = numerics.per_decade * (decades + 1)
    if problem.wants_fitted_grid:
        grid = numerics.grid(problem)
        size, decades = grid.size, round(math.log10(max(grid.mass[-1], 1 / grid.mass[0])))
    elif problem.particles.sizes[-1][0] > numerics.per_decade * 10.0**decades / 4:
        message = "the heaviest mass given is too near the top: raise decades"
        raise choice.error(message, keys.INITIAL)
    if problem.exponents.largest > 2 * limits.EXPONENT:
        message = f"the kernel's exponents are over the limit of {limits.EXPONENT}"
        raise choice.error(message, keys.KERNEL)
    if decades > (most := numerics.most_decades(problem, schedule)):
        raise choice.error(
            f"with these exponents and moments, {decades} decades would overflow; "
            f"the limit is {most}",
            keys.DECADES,
            keys.MOMENTS,
        )
    dense = (
        scaling_mass != 1 or bool(problem.processes) or getattr(numerics.stepper, "stiff", False)
    )
    if size > (most := limits.BINS_DENSE if dense else limits.BINS):
        kind = " for an open or stiff run, or a kernel that is not homogeneous" * dense
        raise choice.error(
            f"{size:,} bins is over the limit of {most:,}{kind}: lower decades or bins_per_decade",
            keys.DECADES,
            keys.BINS_PER_DECADE,
        )


def _check_kernel(choice: Choice, problem: Problem, numerics: BinsNumerics) -> None:
    from coagsurvey.kernels.examine import check_on_grid  # imports NumPy

    with choice.blaming(keys.KERNEL):
        noisy_from = check_on_grid(problem.kernel, numerics.grid(problem))
    if noisy_from is not None:
        choice.notice(
            "noise",
            f"the kernel loses its digits to rounding from a mass of about {noisy_from:.0e}: "
            "write its differences with expm1 and log1p, or keep the run below that",
            keys.KERNEL,
        )


def _check_processes(
    choice: Choice, problem: Problem, numerics: BinsNumerics, schedule: Schedule
) -> None:
    from coagsurvey.methods.bins.processes.rates import check_rate  # imports NumPy

    if isinstance(numerics.stepper, PapersRule) and schedule.t_end is None:
        message = "the paper's stepper cannot find an open system's outcome: give it a t_end"
        raise choice.error(message, keys.STEPPER)
    for process in problem.processes:
        with choice.blaming(process.name):
            check_rate(process, numerics.grid(problem), problem.smallest)
