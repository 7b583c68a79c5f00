"""The error term for a *rough* rate: one that varies between neighbouring whole masses.

A kernel that depends on parity is an example. A bin, or a class of tau-leaping, holds many masses
and cannot resolve that. A coarser grid misses the same thing, so the difference between two grids
does not show the error. Instead, the solver measures which share of the run involves such rates,
and stores it as `Diagnostics.rough_mergers`. "Rough kernels" in docs/method.md says how.

The error models of the sectional method and of tau-leaping turn that share into an error of each
value with `kernel_roughness`. Users' scripts see the function's name in the results, so it must not
change. The first paragraph of its docstring is copied into the docs. There M_2 is the second
moment, and m_* = M_3 / M_2 is the characteristic mass.

The term has no constant to tune. Its rules are cautious estimates and no proven bounds, and they
change only the reported errors. One may be loosened only if the errors still cover the true ones.
"""

from coagsurvey.core.estimate import BOUND, error_term
from coagsurvey.core.predicates import is_finite, is_open, steepness_of_growth
from coagsurvey.core.reasons import Remedy
from coagsurvey.core.solution import Solution
from coagsurvey.methods.error_model import Observable


# A finer grid has more linear bins, which hold one mass each and are exact. As they take in the
# spectrum, the term falls faster than any power of the spacing. So it is declared to be of a high
# order, which lets a run with an `accuracy` go on to the finest grids.
@error_term(
    BOUND, "A rate that varies between neighbouring masses", Remedy.MORE_LINEAR_BINS, order=12
)
def kernel_roughness(run: Solution, observable: Observable, value: float) -> float:
    """The share of the run that is [in doubt](#rough-kernels), taken as the value's relative error.
    An exponent takes the share at the last output, and the number its own. For M_2 the share is
    multiplied by d ln m_* / d ln t, if that is above 1.

    Args:
        observable: The kind of the value.
        value: The value as measured. The error is returned in the same unit.
    """
    # The shares are the `largest` over the run, that at the `last` output, and the relative error
    # `of_number` that is left in the number of particles.
    shares = run.diagnostics.rough_mergers
    if shares is None:  # no rate is rough
        return 0.0
    # Mergers conserve the mass. It is in doubt only in an open system, with a source or the like.
    if observable is Observable.MASS and not is_open(run):
        return 0.0
    # An exponent or a shape has forgotten the early times. Below 1, its error is the share itself.
    # A finite system, of whole particles that merge at random, takes the last rule instead.
    if observable in (Observable.ANOMALOUS_EXPONENT, Observable.SHAPE) and not is_finite(run):
        return shares.last * max(abs(value), 1)
    if observable is Observable.GEL_MASS:  # the error is a share of the whole initial mass
        return shares.largest * float(run.moment(1)[0])
    if observable is Observable.MISFIT:  # which is a relative quantity already
        return max(shares)
    if observable.counts_particles:
        return shares.of_number * value
    if observable is Observable.SECOND_MOMENT:  # a small delay changes it much where growth is fast
        return shares.largest * max(steepness_of_growth(run), 1) * value
    return shares.largest * value
