"""The error from a rate that varies within a bin or a class, which all resolutions may share."""

from coagsurvey.core.estimate import BOUND, error_term
from coagsurvey.core.predicates import is_finite, is_open, steepness_of_growth
from coagsurvey.core.reasons import Remedy
from coagsurvey.core.solution import Solution
from coagsurvey.methods.error_model import Observable


# As the linear bins take in the spectrum, the term falls faster than any power of h. The high order
# lets an `accuracy` go on to the finest grids.
@error_term(
    BOUND, "A rate that varies between neighbouring masses", Remedy.MORE_LINEAR_BINS, order=12
)
def kernel_roughness(run: Solution, observable: Observable, value: float) -> float:
    """The share of the run that is [in doubt](#rough-kernels), taken as the value's relative error.
    An exponent takes the share at the last output, and the number its own. For M_2 the share is
    multiplied by d ln m_* / d ln t, if that is above 1.
    """
    shares = run.diagnostics.rough_mergers
    if shares is None or (observable is Observable.MASS and not is_open(run)):
        return 0.0
    if observable in (Observable.ANOMALOUS_EXPONENT, Observable.SHAPE) and not is_finite(run):
        return shares.last * max(abs(value), 1)
    if observable is Observable.GEL_MASS:
        return shares.largest * float(run.moment(1)[0])
    if observable is Observable.MISFIT:
        return max(shares)
    if observable.counts_particles:
        return shares.of_number * value
    if observable is Observable.SECOND_MOMENT:
        return shares.largest * max(steepness_of_growth(run), 1) * value
    return shares.largest * value
