"""The error from the false width of a peak, once `growth` has magnified it.

`methods/bins/growth_errors.py` measures it while the run is solved.
"""

import math

from coagsurvey.core.diagnostics import LARGEST_MAGNIFIED_ERROR
from coagsurvey.core.diameters import log_diameters
from coagsurvey.core.estimate import BOUND, ErrorTerm, error_term
from coagsurvey.core.predicates import is_physical
from coagsurvey.core.reasons import Cause, Reason, Remedy
from coagsurvey.core.solution import Solution
from coagsurvey.methods.bins.errors.peak_width import FALSE_VARIANCE
from coagsurvey.methods.error_model import Observable

# More bins are advised unless the false width in ln m is over this. The limits allow some four
# times the default, which does not bring a wider one within the range of the term.
_WIDEST_THAT_BINS_MEND = 1.5


@error_term(
    BOUND,
    "Values at the last output and `misfit`, with `growth`",
    Remedy.MORE_BINS,
    calibrated=1,
    order=2,
)
def magnified_width(change: float) -> float:
    """Growth keeps a peak 1.6 bins wide, and where the paths of its particles then drift apart,
    that false width is magnified. The run follows the spectrum of each output along those paths to
    the end. This is C times the largest change that the false width makes on the way.
    """
    return change


def magnified_term(run: Solution, observable: Observable, value: float) -> list[ErrorTerm]:
    """Return the term of one value, if the run has it."""
    size = _size(run, observable)
    if not size or observable is Observable.HALVING_TIME:
        return []
    term = magnified_width(size if observable is Observable.MISFIT else size * value)
    return [term._replace(remedy=_remedy(run))]


def why_too_magnified(run: Solution, observable: Observable) -> Reason | None:
    """Return why a value is withheld, if its term or that of the number is too large to trust."""
    size = _size(run, observable)
    if size and observable is not Observable.HALVING_TIME:
        size = max(size, _size(run, Observable.NUMBER))
    return Reason(Cause.MAGNIFIED, _remedy(run)) if size >= LARGEST_MAGNIFIED_ERROR else None


def _size(run: Solution, observable: Observable) -> float:
    """Return the relative error of a value. That of the misfit is absolute."""
    found = run.diagnostics.magnification
    if found is None:
        return 0.0
    if observable is Observable.HALVING_TIME:  # the error of the number, against half of the first
        return float(found.number * run.moment(0)[-1] / (run.moment(0).max() / 2))
    if observable in (Observable.GSD, Observable.MISFIT) and is_physical(run):
        spread = log_diameters(run).spread
        narrowing = spread - math.sqrt(max(spread**2 - found.variance, 0))
        widening = math.sqrt(spread**2 + found.variance) - spread
        change = max(narrowing, widening)
        if observable is Observable.GSD:
            return change
        has_channels = run.channel is not None and run.channel.size > 1
        return found.number + (change / spread if has_channels and spread else 0.0)
    return {
        Observable.NUMBER: found.number,
        Observable.MISFIT: found.number,
        Observable.MASS: found.mass,
        Observable.SECOND_MOMENT: max(found.second_moment, found.mass),
        Observable.MEAN_DIAMETER: found.log_diameter,
    }.get(observable, 0.0)


def _remedy(run: Solution) -> Remedy | None:
    assert run.diagnostics.magnification
    width = math.sqrt(FALSE_VARIANCE) * run.diagnostics.spacing
    is_mendable = run.diagnostics.magnification.factor * width < _WIDEST_THAT_BINS_MEND
    return Remedy.MORE_BINS if is_mendable else None
