"""Measures `misfit`: how far a run is from the laboratory data that its config names as `measured`.

The data are *scans* at several times. Each gives the number of particles in each of an instrument's
size *channels*, or only their total. The run stores them as `measured`, and its own numbers for the
same times and channels as `modelled`. Both are indexed by (scan, channel). The misfit is

    Σ |modelled - measured| / Σ measured,

summed over the channels and over the scans after t = 0. A missing measurement is NaN, and is
skipped. Users' scripts depend on this definition, so it must not change.

The error terms are the numerical errors of the modelled numbers, and not those of the instrument.
They are estimates, and may be improved. `measure.py` calls `misfit` for the run on each grid, and
adds the error of the discretisation.
"""

import numpy as np

from coagsurvey.analysis.approximation import interpolate
from coagsurvey.analysis.history import History
from coagsurvey.analysis.terms import interpolation, sampling
from coagsurvey.analysis.withheld import WithheldError
from coagsurvey.core.estimate import Estimate
from coagsurvey.core.reasons import Cause, from_stop
from coagsurvey.core.solution import Solution


def is_measured(run: Solution) -> bool:
    """Return whether the run has data to be compared with."""
    return run.measured is not None


def misfit(history: History) -> dict[str, Estimate]:
    """Return the misfit, or raise `WithheldError` if the run ended before the last scan."""
    run = history.run
    assert run.measured is not None and run.modelled is not None and run.scan_time is not None
    if not np.isfinite(run.modelled).all():
        raise WithheldError(from_stop(run.stop_reason, Cause.ENDED_BEFORE_MEASUREMENT))
    is_later = run.scan_time > 0
    measured = run.measured[is_later]
    modelled = run.modelled[is_later]
    total = np.nansum(measured)
    value = np.nansum(np.abs(modelled - measured)) / total

    # The time steps leave a relative error in each modelled number.
    terms = [history.noise.scaled(modelled.sum() / total)]

    # A log of the total number has one channel, at the mass 0. It may have more times than the run
    # has outputs, so its modelled numbers are set against a cubic through the total
    # number M_0 at the outputs.
    has_totals_only = run.channel is not None and not run.channel.any()
    if has_totals_only:
        cubic = interpolate(run.t, run.moment(0), run.scan_time[is_later], points=4)
        difference = np.abs(modelled[:, 0] - cubic).sum() / total
        terms.append(interpolation(difference, 0.0))

    # A stochastic run adds the largest relative standard error of its number of particles.
    if run.moments_err is not None:
        column = list(run.order).index(0)
        relative_errors = run.moments_err[1:, column] / run.moment(0)[1:]
        terms.append(sampling(relative_errors.max()))
    return {"misfit": Estimate(value, tuple(terms))}
