"""The error from the false width of a peak, once `growth` has magnified it.

Under condensation or evaporation, the sectional method keeps any peak at least 1.6 bins wide. If
the peak's particles later drift apart in ln m, that false width grows with them. It does so on the
coarse grid as on the fine one, so comparing the two does not show it.

`methods/bins/growth_errors.py` measures the effect while the run is solved, and stores it in the
run's diagnostics as a `Magnification`. This module reads that record for `model.py`. It gives each
value its error term, or the reason to *withhold* the value, which is to report no number for it, if
the term is too large to be trusted.

An `Observable` is the kind of a value. The gsd is the geometric standard deviation of the diameter
D, the halving time is that at which the number of particles has halved, and the misfit is the
difference from measured spectra. A *physical* run is one with units.

Users' scripts depend on the name `magnified_width`, so it must not change. The withholding is
necessary, since the term is only the first of a series. The factor C (`calibrated`) and the rules
of `_relative_error` are heuristics, to be tried with `scripts/calibrate.py` after a change.
`_WIDEST_THAT_BINS_MEND` changes only the advice to the user.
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

# More bins are advised only if the magnified false width, in ln m, is below this. The limits allow
# some four times the default number of bins, which is too few to mend a larger width.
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
    """Return a list with the value's `magnified_width`, or an empty one if it has no such term."""
    size = _relative_error(run, observable)
    # The halving time takes no such term, though it may be withheld.
    if not size or observable is Observable.HALVING_TIME:
        return []
    change = size if observable is Observable.MISFIT else size * value
    term = magnified_width(change)
    return [term._replace(remedy=_remedy(run))]


def why_too_magnified(run: Solution, observable: Observable) -> Reason | None:
    """Return why a value is withheld, if its term or that of the number is too large to trust."""
    size = _relative_error(run, observable)
    if size and observable is not Observable.HALVING_TIME:
        size = max(size, _relative_error(run, Observable.NUMBER))
    if size >= LARGEST_MAGNIFIED_ERROR:
        return Reason(Cause.MAGNIFIED, _remedy(run))
    return None


def _relative_error(run: Solution, observable: Observable) -> float:
    """Return the relative error of a value, or 0 if it has none.

    The misfit to measured spectra is a ratio already, so its error is absolute.
    """
    errors = run.diagnostics.magnification
    if errors is None:
        return 0.0
    if observable is Observable.HALVING_TIME:
        # The error of the final number is set against the number that defines the halving time.
        number = run.moment(0)
        return float(errors.number * number[-1] / (number.max() / 2))
    if observable in (Observable.GSD, Observable.MISFIT) and is_physical(run):
        # The spread is the standard deviation of ln D. As gsd = exp(spread), a change of the spread
        # is the relative change of the gsd. The false variance may have either sign.
        spread = log_diameters(run).spread
        narrowing = spread - math.sqrt(max(spread**2 - errors.variance, 0))
        widening = math.sqrt(spread**2 + errors.variance) - spread
        change = max(narrowing, widening)
        if observable is Observable.GSD:
            return change
        # A false width also moves particles between an instrument's size channels, if it has any.
        has_channels = run.channel is not None and run.channel.size > 1
        moved_share = change / spread if has_channels and spread else 0.0
        return errors.number + moved_share
    by_observable = {
        Observable.NUMBER: errors.number,
        Observable.MISFIT: errors.number,
        Observable.MASS: errors.mass,
        Observable.SECOND_MOMENT: max(errors.second_moment, errors.mass),
        Observable.MEAN_DIAMETER: errors.log_diameter,
    }
    return by_observable.get(observable, 0.0)


def _remedy(run: Solution) -> Remedy | None:
    """Return the advice to take more bins, or None if no allowed grid would be fine enough."""
    assert run.diagnostics.magnification
    # FALSE_VARIANCE is in bins squared, and `factor` is how far the paths have drifted apart.
    false_width = math.sqrt(FALSE_VARIANCE) * run.diagnostics.spacing
    final_width = run.diagnostics.magnification.factor * false_width
    return Remedy.MORE_BINS if final_width < _WIDEST_THAT_BINS_MEND else None
