"""The `Solver` class of the Laplace method, which solves for the Laplace transform of the spectrum.

The class says which problems the method takes, reads its keys, and hands the work to `driver.py`.
That is imported only when a run is solved, so that reading a config needs no SciPy or numba.

The method has one resolution, and a second, coarser one for its error estimate. It needs the
`power` kernel (i^μ j^ν + i^ν j^μ) / 2 with 0 ≤ μ ≤ ν ≤ 1, for which the transform obeys a closed
equation, and it cannot go past gelation. Those conditions come from the mathematics. The limits
on the initial condition below are practical ones, and docs/config.md states them too. One may be
relaxed only with a test that the errors still hold. The estimate of the cost only orders the runs,
and is free to tune. Stored runs depend on the method's `name` and `label`, which must not change.
"""

import math
from typing import TYPE_CHECKING, Self

from coagsurvey.core.limits import DECADES_LAPLACE
from coagsurvey.kernels.keys import KERNEL
from coagsurvey.methods.keys import ACCURACY, DECADES, RTOL
from coagsurvey.methods.laplace.numerics import LAPLACE_RTOL, LaplaceNumerics
from coagsurvey.methods.solver import (
    Deterministic,
    RawResult,
    Refusal,
    Traits,
    read_accuracy,
    refusal_unless_closed_and_constant,
)
from coagsurvey.parsing.choice import Choice
from coagsurvey.problem.keys import INITIAL, MOMENTS, T_END
from coagsurvey.problem.problem import Problem
from coagsurvey.problem.schedule import Schedule

if TYPE_CHECKING:
    from coagsurvey.core.solution import Solution
    from coagsurvey.methods.error_model import ErrorModel

_LOWEST_ORDER = -4  # of the moments M_p = Σ k^p n_k that a config may ask for
_HIGHEST_ORDER = 3  # `moments.py` gives none above this
_HEAVIEST_INITIAL_MASS = 1e6
# The transform is scaled by exp(s), which suits a spectrum that begins near the mass 1. So at least
# this share of the initial particles must have at most this mass.
_LEAST_LIGHT_SHARE = 0.01
_LIGHT_MASS = 4

# The coarse-grid run has about ten times the error of the run itself. Both settings must stay
# coarser than the run's own, or the difference between the two would not show the error.
_COARSE_SPACING = 0.25  # in ln s
_COARSE_RTOL_FACTOR = 10


class LaplaceMethod(Deterministic[LaplaceNumerics]):
    """`method: laplace`. It gives the moments and the first few n_k, but no whole spectrum."""

    traits = Traits(
        name="laplace",
        label="laplace",
        keys=(ACCURACY, DECADES, RTOL),
        has_spectrum=False,
        authority=2,  # the highest: its runs are the reference for those of the other methods
    )

    @classmethod
    def refusal(cls, problem: Problem, schedule: Schedule) -> Refusal | None:
        mu, nu = problem.exponents.mu, problem.exponents.nu
        sizes = problem.initial.sizes
        if refusal := refusal_unless_closed_and_constant(problem):
            return refusal
        if problem.kernel.form != "power":
            return Refusal("the power kernel", KERNEL)
        if problem.initial.modes:  # continuous distributions, such as a lognormal
            return Refusal("an initial condition of whole masses, not a continuous one", INITIAL)
        if mu < 0 or nu > 1:
            return Refusal(f"0 <= mu <= nu <= 1, not ({mu:g}, {nu:g})", KERNEL)
        if schedule.orders[0] < _LOWEST_ORDER or schedule.orders[-1] > _HIGHEST_ORDER:
            return Refusal(f"moments from {_LOWEST_ORDER} to {_HIGHEST_ORDER}", MOMENTS)
        if any(not float(mass).is_integer() or mass > _HEAVIEST_INITIAL_MASS for mass, _ in sizes):
            return Refusal("whole initial masses up to 1e6", INITIAL)
        light_number = sum(number for mass, number in sizes if mass <= _LIGHT_MASS)
        if light_number < _LEAST_LIGHT_SHARE * problem.initial.moment(0):
            return Refusal("at least 1% of the initial particles at masses up to 4", INITIAL)
        if schedule.t_end is not None:
            from coagsurvey.methods.laplace.gelation import latest_gelation

            latest = latest_gelation(problem, schedule.t_end)
            if schedule.t_end >= latest:
                needs = f"t_end before gelation, which comes by t = {latest:.4g}"
                return Refusal(needs, T_END)
        return None

    @classmethod
    def read(cls, choice: Choice, problem: Problem, schedule: Schedule) -> Self:
        # An `accuracy` refines nothing here. It is recorded, for the analysis to test the errors.
        read_accuracy(choice, RTOL)
        # A tolerance meant for the sectional method must not spoil this run of the same config.
        rtol = min(choice.get(RTOL, LAPLACE_RTOL), LAPLACE_RTOL)
        choice.settle(RTOL, rtol)
        decades = choice.get(DECADES) if choice.given(DECADES) else None
        return cls(problem, schedule, LaplaceNumerics(decades, rtol))

    @staticmethod
    def error_model(run: "Solution") -> "ErrorModel":
        from coagsurvey.methods.laplace.errors import LaplaceErrors

        return LaplaceErrors(run)

    @property
    def cost(self) -> int:
        """Rough milliseconds. The steps go as the decades, and so do the nodes in each step."""
        # The exponents take more decades to converge as the kernel's degree comes near 1. The
        # numbers here are rough, and change no result.
        distance_from_one = max(abs(self.problem.exponents.degree - 1), 0.01)
        decades = self.numerics.decades or min(20 + 5 / distance_from_one, DECADES_LAPLACE)
        return round(8 * decades + decades * decades / 25)

    def prepare(self) -> None:
        from coagsurvey.methods.compiled.probe import prepare
        from coagsurvey.methods.laplace.rates import LAPLACE_RATES

        prepare([LAPLACE_RATES])

    def integrate(self, deadline: float) -> RawResult:
        from coagsurvey.methods.laplace.driver import LaplaceRun

        return LaplaceRun(self.problem, self.numerics, self.schedule).integrate(deadline)

    def coarse_grid_solver(self, main: RawResult) -> Self:
        """Return a solver for the decades of `main`, with a coarser grid and tolerance."""
        m_star = main.arrays["m_star"]
        decades = self.numerics.decades or max(round(math.log10(m_star[-1] / m_star[0])), 1)
        coarse = LaplaceNumerics(decades, _COARSE_RTOL_FACTOR * self.numerics.rtol, _COARSE_SPACING)
        return type(self)(self.problem, self.schedule, coarse)
