"""The Laplace method, as the rest of the package sees it."""

import math
from typing import NamedTuple

from coagsurvey.methods.protocol import Outcome, Refusal, Traits
from coagsurvey.problem.problem import Problem
from coagsurvey.problem.schedule import Schedule
from coagsurvey.settings import keys
from coagsurvey.settings.choice import Choice

RTOL = 1e-10


class LaplaceNumerics(NamedTuple):
    decades: int | None  # of growth in m_*. None goes on until the exponents have converged.
    rtol: float
    spacing: float = 0.2  # in ln s


class LaplaceMethod:
    # The order is far too modest.
    traits = Traits(
        "laplace",
        "laplace",
        (keys.DECADES, keys.RTOL),
        4,
        1e3,
        has_spectrum=False,
        is_reference=True,
    )

    def refusal(self, problem: Problem, schedule: Schedule) -> Refusal | None:
        (mu, nu, _), sizes = problem.exponents, problem.start.sizes
        if problem.is_open:
            key = keys.key_of(problem.processes[0])
            return Refusal(f"a closed system, and takes no {key.name}", key)
        if problem.kernel.form != "power":
            return Refusal("the power kernel", keys.KERNEL)
        if problem.start.modes:
            return Refusal("a start of whole masses, and no continuous one", keys.INITIAL)
        if mu < 0 or nu > 1:
            return Refusal(f"0 <= mu <= nu <= 1, not ({mu:g}, {nu:g})", keys.KERNEL)
        if not -4 <= schedule.orders[0] <= schedule.orders[-1] <= 3:
            return Refusal("moments from -4 to 3", keys.MOMENTS)
        if any(not float(mass).is_integer() or mass > 1e6 for mass, _ in sizes):
            return Refusal("whole initial masses up to 1e6", keys.INITIAL)
        # The transform is scaled by exp(s), which suits a spectrum that starts near mass 1.
        if sum(n for mass, n in sizes if mass <= 4) < 0.01 * problem.start.moment(0):
            return Refusal("at least 1% of the initial particles at masses up to 4", keys.INITIAL)
        if schedule.t_end is not None:
            from coagsurvey.methods.laplace.gelation import latest_gelation

            if schedule.t_end >= (latest := latest_gelation(problem, schedule.t_end)):
                needs = f"t_end before gelation, which comes by t = {latest:.4g}"
                return Refusal(needs, keys.T_END)
        return None

    def numerics(self, choice: Choice, problem: Problem, schedule: Schedule) -> LaplaceNumerics:
        # A tolerance meant for the bins must not spoil the Laplace run of the same config.
        choice.settle(keys.RTOL, rtol := min(choice.get(keys.RTOL, RTOL), RTOL))
        decades = choice.get(keys.DECADES) if choice.given(keys.DECADES) else None
        return LaplaceNumerics(decades, rtol)

    def cost(self, problem: Problem, numerics: LaplaceNumerics, schedule: Schedule) -> int:
        distance = abs(problem.exponents.mu + problem.exponents.nu - 1)
        decades = numerics.decades or min(20 + 5 / max(distance, 0.01), 140)
        return round(8 * decades + decades * decades / 25)

    def prepare(self, problem: Problem, numerics: LaplaceNumerics) -> None:
        from coagsurvey.methods.laplace.driver import prepare

        prepare()

    def integrate(
        self, problem: Problem, numerics: LaplaceNumerics, schedule: Schedule, deadline: float
    ) -> Outcome:
        from coagsurvey.methods.laplace.driver import Run

        return Run(problem, numerics, schedule).integrate(deadline)

    def check_run(
        self,
        problem: Problem,
        numerics: LaplaceNumerics,
        schedule: Schedule,
        deadline: float,
        main: Outcome,
    ) -> Outcome:
        """The same range on a wider grid and at a looser tolerance: about ten times the error."""
        m_star = main.arrays["m_star"]
        decades = numerics.decades or max(round(math.log10(m_star[-1] / m_star[0])), 1)
        wider = LaplaceNumerics(decades, 10 * numerics.rtol, spacing=0.25)
        return self.integrate(problem, wider, schedule, deadline)
