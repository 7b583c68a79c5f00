"""The error models of the two methods for a finite system, `montecarlo` and `leaping`.

The analysis measures the statistical error of a mean over the realizations. It then asks the
method's `ErrorModel` for any further terms. The exact Marcus-Lushnikov process has none.
Tau-leaping has a bias, so it is repeated with twice the `leap_tolerance` ε. That second ensemble is
stored as `run.check`, where other methods have their coarse-grid run, and ε takes the place of a
grid's spacing.

A function under `@error_term` is one named term. Users' scripts see its name in the results, so
that must not change. Its docstring is copied into docs/method.md. ν is the kernel's exponent in the
heavier mass. With ν > 1 there is a *runaway*: one particle outgrows the rest, and sweeps them up.

C is a term's `calibrated` factor, which the decorator applies. It is empirical, and may be lowered
only as far as `scripts/calibrate.py` allows. The orders in ε follow from the scheme in `leap.py`,
and are not to be tuned. Nothing here changes a simulation.
"""

from coagsurvey.core.estimate import BOUND, STANDARD_ERROR, ErrorTerm, Estimate, error_term
from coagsurvey.core.reasons import Reason, Remedy
from coagsurvey.core.regime import ROUNDING
from coagsurvey.core.solution import Solution
from coagsurvey.methods.error_model import ErrorModel, Observable
from coagsurvey.methods.roughness_error import kernel_roughness


@error_term(STANDARD_ERROR, "Tau-leaping", Remedy.LOWER_LEAP_TOLERANCE)
def leap_size(grid_error: float) -> float:
    """1.25 Δ / 3, where Δ is the difference from a second ensemble with twice the `leap_tolerance`.
    It counts as a standard error, since Δ is mostly the scatter of the two ensembles.
    """
    return grid_error  # Roache's index 1.25 Δ / (2² - 1), which `converged` has worked out


@error_term(BOUND, "Tau-leaping, ν ≤ 1", Remedy.LOWER_LEAP_TOLERANCE, calibrated=0.1)
def leap_bias(tolerance: float, value: float) -> float:
    """A relative C ε², where ε is the `leap_tolerance`. Where the output times set the leaps, both
    ensembles take the same ones, and their difference misses this bias.
    """
    return tolerance**2 * value


@error_term(BOUND, "Tau-leaping, ν > 1", Remedy.LOWER_LEAP_TOLERANCE, calibrated=0.04)
def runaway_delay(tolerance: float, value: float) -> float:
    """A relative C × `leap_tolerance`. A lone particle merges at most once in half a leap, which
    delays a runaway at first order.
    """
    return tolerance * value


class ExactProcessErrors(ErrorModel):
    """Gillespie's algorithm follows the Marcus-Lushnikov process without any discretisation."""

    @property
    def order(self) -> float:
        return 0  # a placeholder, as there is no second resolution to compare with

    def converged(self, observable: Observable, on_grids: dict[Solution, Estimate]) -> Estimate:
        return on_grids[self.run]


class LeapingErrors(ErrorModel):
    """The bias of tau-leaping, and its error where the kernel varies within a class of mass."""

    @property
    def order(self) -> float:
        """The order in ε of the weak trapezoidal rule, by which the leaps are taken."""
        return 2

    def adapted(self, reason: Reason) -> Reason:
        """Advise the exact process for a kernel that varies between neighbouring masses."""
        if reason.remedy is Remedy.MORE_LINEAR_BINS:
            return reason._replace(remedy=Remedy.EXACT_PROCESS)
        return reason

    def terms_of_one_grid(self, observable: Observable, value: float) -> list[ErrorTerm]:
        return [kernel_roughness(self.run, observable, value)]

    def converged(self, observable: Observable, on_grids: dict[Solution, Estimate]) -> Estimate:
        """Return the run's own value, with the measured bias and a bound on the rest of it."""
        own = on_grids[self.run]
        if self.run.check:
            grid_error = self.grid_error(own.value, on_grids[self.run.check].value)
            own = own.with_terms(leap_size(grid_error))
        bias = runaway_delay if self.run.nu > 1 + ROUNDING else leap_bias
        scale = 1.0 if observable is Observable.MISFIT else own.value  # a misfit is relative itself
        return own.with_terms(bias(self.run.settings["leap_tolerance"], scale))
