"""How far a run is from what was measured."""

import numpy as np

from coagsurvey.analysis.approximation import interpolate
from coagsurvey.analysis.history import History
from coagsurvey.analysis.terms import interpolation, sampling
from coagsurvey.analysis.withheld import WithheldError
from coagsurvey.core.estimate import Estimate
from coagsurvey.core.reasons import Cause, from_stop
from coagsurvey.core.solution import Solution


def is_measured(run: Solution) -> bool:
    return run.measured is not None


def misfit(history: History) -> dict[str, Estimate]:
    """Return sum |model - measured| / sum measured, over the channels and the scans after t = 0."""
    run = history.run
    assert run.measured is not None and run.modelled is not None and run.scan_time is not None
    if not np.isfinite(run.modelled).all():
        raise WithheldError(from_stop(run.stop_reason, Cause.ENDED_BEFORE_MEASUREMENT))
    later = run.scan_time > 0
    measured, modelled = run.measured[later], run.modelled[later]
    total = np.nansum(measured)
    terms = [history.noise.scaled(modelled.sum() / total)]
    if run.channel is not None and not run.channel.any():  # a log of the total number
        cubic = interpolate(run.t, run.moment(0), run.scan_time[later], points=4)
        terms.append(interpolation(np.abs(modelled[:, 0] - cubic).sum() / total, 0.0))
    if run.moments_err is not None:
        number_errors = run.moments_err[1:, list(run.order).index(0)] / run.moment(0)[1:]
        terms.append(sampling(number_errors.max()))
    return {"misfit": Estimate(np.nansum(np.abs(modelled - measured)) / total, tuple(terms))}
