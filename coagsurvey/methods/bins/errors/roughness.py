"""The error from a kernel that varies within the logarithmic bins, which all grids may share."""

from coagsurvey.core.estimate import BOUND, error_term
from coagsurvey.core.predicates import is_open
from coagsurvey.core.reasons import Remedy
from coagsurvey.core.solution import Solution
from coagsurvey.methods.bins.errors.position import steepness_of_growth
from coagsurvey.methods.error_model import Observable


# As the linear bins take in the spectrum, the term falls faster than any power of h. The high order
# lets an `accuracy` go on to the finest grids.
@error_term(
    BOUND, "A rate that varies between neighbouring masses", Remedy.MORE_LINEAR_BINS, order=12
)
def kernel_roughness(run: Solution, observable: Observable, value: float) -> float:
    """The share of the mergers' rate that is [in doubt](#rough-kernels) in the logarithmic bins,
    taken as the value's relative error. An exponent takes the share at the last output, and a time
    the largest at any output. For M_2 that is multiplied by d ln m_* / d ln t, if this is above 1.
    The number takes all the doubtful mergers of the run, over the number that is left.
    """
    shares = run.diagnostics.rough_mergers
    if shares is None or (observable is Observable.MASS and not is_open(run)):
        return 0.0
    if observable in (Observable.ANOMALOUS_EXPONENT, Observable.SHAPE):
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
