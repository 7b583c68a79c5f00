"""The error model of the collocation method, which tells the analysis how accurate a run is.

The analysis measures a value on a run and on its coarse-grid run, `run.check`, which is the next
coarser level of resolution. `CollocationErrors` adds two terms that rest on different evidence:
the difference of the two values, and the drift of the mass M_1, which the scheme does not conserve
by construction. It also turns the analysis's advice into keys that this method has.

A function under `@error_term` is one named term. Users' scripts see its name in the results, so
that must not change. Its docstring is copied into docs/method.md. There m_* = M_3 / M_2 is the
characteristic mass, which grows as t^z.

The two orders below are facts of the scheme, and are not to be tuned. _LINEAR_ERROR and the rules
of `mass_drift` are heuristics. They change no solution, but a looser one can make an error too
small, so run `scripts/accuracy.py --collocation` after a change.
"""

import numpy as np

from coagsurvey.core import stops
from coagsurvey.core.estimate import BOUND, ErrorTerm, Estimate, error_term
from coagsurvey.core.predicates import steepness_of_growth
from coagsurvey.core.reasons import Cause, Reason, Remedy
from coagsurvey.core.solution import Solution
from coagsurvey.methods.error_model import ErrorModel, Observable, grid_convergence_index

_ORDER = 8  # the lowest of all the levels' rules, and that of the time steps
_ORDER_OF_STORED_BINS = 2  # of a value that is read from the bins in which the spectrum is stored
_LINEAR_ERROR = 0.1  # up to this share, M_2 changes in proportion to an error in the time
_EXPONENTS = (Observable.ANOMALOUS_EXPONENT, Observable.SHAPE)
_NEEDS_FINER_LEVEL = (Remedy.MORE_BINS, Remedy.LOWER_RTOL, Remedy.LOWER_N_MIN)


@error_term(BOUND, "Collocation runs", Remedy.MORE_ACCURACY, order=_ORDER)
def second_resolution(change: float, ratio: float) -> float:
    """About 1.25 times the value's whole difference from the run at the next coarser level. The
    solver's own error is some 20 times less than that difference. But a value that is read from the
    stored bins has an error of the second order in their width, and for that this is Roache's
    index, with 1.4 times as many bins in the run.
    """
    # 1.25 change / (ratio² - 1). `change` is the coarser level's value less the run's, and `ratio`
    # is the width of its stored bins over the run's.
    return grid_convergence_index(change, ratio, _ORDER_OF_STORED_BINS)


@error_term(BOUND, "Collocation runs", Remedy.MORE_ACCURACY, order=_ORDER)
def mass_drift(run: Solution, observable: Observable, value: float) -> float:
    """The largest relative change of M_1 in the run, taken as the value's relative error. For M_2
    it is multiplied by d ln m_* / d ln t, if that is above 1. An exponent has forgotten the early
    times, and takes the drift per e-fold of m_* over the run's second half. That shifts 1/z by as
    much, so it is multiplied by the square of an exponent above 1.
    """
    drift = run.moment(1) / run.moment(1)[0] - 1
    if observable in _EXPONENTS:
        log_m_star = np.log(run.m_star)
        middle = int(np.argmax(log_m_star >= log_m_star[-1] / 2))
        per_e_fold = np.ptp(drift[middle:]) / max(log_m_star[-1] - log_m_star[middle], 1)
        return float(per_e_fold) * max(value**2, 1)
    largest = float(np.abs(drift).max())
    if observable is Observable.MISFIT:  # to measurements, which is a relative quantity already
        return largest
    if observable is Observable.SECOND_MOMENT:
        return largest * max(steepness_of_growth(run), 1) * value
    return largest * value


class CollocationErrors(ErrorModel):
    """The errors of one collocation run."""

    @property
    def order(self) -> float:
        """The order in the width of the stored bins, since that is the run's `spacing`."""
        return _ORDER_OF_STORED_BINS

    @property
    def precision(self) -> float:
        """The least relative error that is claimed."""
        return 1e-9

    @property
    def is_cut_off_at_front(self) -> bool:
        """False, as the spectrum is continued above the heaviest node that takes part."""
        return False

    @property
    def is_below_default(self) -> bool:
        """Whether the coarse-grid run failed. That makes one more level worth trying."""
        return self.run.check is not None and not self.run.check.complete

    @property
    def has_used_its_range(self) -> bool:
        return self.run.stop_reason in (stops.GRID_FULL, stops.OUTGROWN)

    def adapted(self, reason: Reason) -> Reason:
        """Return the reason with a remedy that a collocation run can take."""
        if reason.remedy in _NEEDS_FINER_LEVEL:
            return reason._replace(remedy=Remedy.MORE_ACCURACY)
        if reason.remedy is Remedy.MORE_DECADES and self.run.diagnostics.has_longest_range:
            if self.run.stop_reason == stops.OUTGROWN:
                return reason._replace(remedy=Remedy.EARLIER_T_END)
            return Reason(Cause.LONGEST_TOO_SHORT, Remedy.LAMBDA_FURTHER_FROM_ONE)
        return reason

    def terms_of_one_grid(self, observable: Observable, value: float) -> list[ErrorTerm]:
        return [mass_drift(self.run, observable, value)]

    def why_unreliable(self, observable: Observable) -> Reason | None:
        """Return a reason to report no M_2, if t_end is about as near the gel time as its error.

        Every level then gives a finite M_2, but it means nothing. The test is on the relative
        error of the time, multiplied by d ln m_* / d ln t.
        """
        if observable is not Observable.SECOND_MOMENT:
            return None
        # The drift's term for a time of 1 is a relative error.
        error_of_time = self.step_noise.size + mass_drift(self.run, Observable.GEL_TIME, 1).size
        if error_of_time * steepness_of_growth(self.run) < _LINEAR_ERROR:
            return None
        return Reason(Cause.NEAR_GELATION, Remedy.T_END_OFF_GELATION)

    def converged(self, observable: Observable, on_grids: dict[Solution, Estimate]) -> Estimate:
        """Return the run's own value, with the term from its difference to the coarse-grid run."""
        assert self.run.check
        own, coarse = on_grids[self.run], on_grids[self.run.check]
        if observable is Observable.MISFIT:
            return own.with_terms(self.channel_term()._replace(remedy=Remedy.MORE_ACCURACY))
        ratio = self.spacing_ratio(self.run.check)
        return own.with_terms(second_resolution(coarse.value - own.value, ratio))
