"""The Laplace method, as the rest of the package sees it."""

import math
from typing import TYPE_CHECKING, Self

from coagsurvey.kernels.keys import KERNEL
from coagsurvey.methods.keys import ACCURACY, DECADES, RTOL
from coagsurvey.methods.laplace.numerics import LAPLACE_RTOL, LaplaceNumerics
from coagsurvey.methods.solver import (
    Deterministic,
    Integration,
    Refusal,
    Traits,
    read_accuracy,
    refusal_of_processes,
)
from coagsurvey.parsing.choice import Choice
from coagsurvey.problem.keys import INITIAL, MOMENTS, T_END
from coagsurvey.problem.problem import Problem
from coagsurvey.problem.schedule import Schedule

if TYPE_CHECKING:
    from coagsurvey.core.solution import Solution
    from coagsurvey.methods.error_model import ErrorModel


class LaplaceMethod(Deterministic[LaplaceNumerics]):
    traits = Traits(
        "laplace",
        "laplace",
        (ACCURACY, DECADES, RTOL),
        has_spectrum=False,
        authority=2,
    )

    @classmethod
    def refusal(cls, problem: Problem, schedule: Schedule) -> Refusal | None:
        mu, nu = problem.exponents.mu, problem.exponents.nu
        sizes = problem.initial.sizes
        if refusal := refusal_of_processes(problem):
            return refusal
        if problem.kernel.form != "power":
            return Refusal("the power kernel", KERNEL)
        if problem.initial.modes:
            return Refusal("a start of whole masses, and no continuous one", INITIAL)
        if mu < 0 or nu > 1:
            return Refusal(f"0 <= mu <= nu <= 1, not ({mu:g}, {nu:g})", KERNEL)
        if not -4 <= schedule.orders[0] <= schedule.orders[-1] <= 3:
            return Refusal("moments from -4 to 3", MOMENTS)
        if any(not float(mass).is_integer() or mass > 1e6 for mass, _ in sizes):
            return Refusal("whole initial masses up to 1e6", INITIAL)
        # The transform is scaled by exp(s), which suits a spectrum that starts near mass 1.
        if sum(n for mass, n in sizes if mass <= 4) < 0.01 * problem.initial.moment(0):
            return Refusal("at least 1% of the initial particles at masses up to 4", INITIAL)
        if schedule.t_end is not None:
            from coagsurvey.methods.laplace.gelation import latest_gelation

            if schedule.t_end >= (latest := latest_gelation(problem, schedule.t_end)):
                needs = f"t_end before gelation, which comes by t = {latest:.4g}"
                return Refusal(needs, T_END)
        return None

    @classmethod
    def read(cls, choice: Choice, problem: Problem, schedule: Schedule) -> Self:
        read_accuracy(choice, RTOL)  # with one resolution, it is only held against the errors
        # A tolerance meant for the bins must not spoil the Laplace run of the same config.
        choice.settle(RTOL, rtol := min(choice.get(RTOL, LAPLACE_RTOL), LAPLACE_RTOL))
        decades = choice.get(DECADES) if choice.given(DECADES) else None
        return cls(problem, schedule, LaplaceNumerics(decades, rtol))

    @staticmethod
    def error_model(run: "Solution") -> "ErrorModel":
        from coagsurvey.methods.laplace.errors import LaplaceErrors

        return LaplaceErrors(run)

    @property
    def cost(self) -> int:
        distance = abs(self.problem.exponents.degree - 1)
        decades = self.numerics.decades or min(20 + 5 / max(distance, 0.01), 140)
        return round(8 * decades + decades * decades / 25)

    def prepare(self) -> None:
        from coagsurvey.methods.compiled.probe import prepare
        from coagsurvey.methods.laplace.rates import LAPLACE_RATES

        prepare([LAPLACE_RATES])

    def integrate(self, deadline: float) -> Integration:
        from coagsurvey.methods.laplace.driver import LaplaceRun

        return LaplaceRun(self.problem, self.numerics, self.schedule).integrate(deadline)

    def coarse_grid_solver(self, main: Integration) -> Self:
        """The same range on a wider grid and at a looser tolerance: about ten times the error."""
        m_star = main.arrays["m_star"]
        decades = self.numerics.decades or max(round(math.log10(m_star[-1] / m_star[0])), 1)
        wider = LaplaceNumerics(decades, 10 * self.numerics.rtol, spacing=0.25)
        return type(self)(self.problem, self.schedule, wider)
