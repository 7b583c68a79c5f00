"""Measures the two times that mark the end of coagulation in a system of finitely many particles.

- `t_half` is when the heaviest particle first holds half of the mass.
- `t_merged` is when only one particle is left.

A stochastic method simulates the system many times over, and stores both times for each of these
realizations. The value is their mean, with its standard error. The sectional method can stand in
for such a system if its gel, the mass that has left the grid, goes on sweeping up particles. The
gel then plays the heaviest particle, and `t_half` is interpolated between the outputs.

The functions that take a `History` are estimators, which `fields.py` lists. Each returns its value
by name, or raises `WithheldError` with the reason why there is none. Users' scripts depend on the
two names and their definitions. `_LEAST_GAIN` and the degree of the interpolation are choices,
which shift a sectional run's `t_half` by about its error of interpolation.
"""

import numpy as np

from coagsurvey.analysis.approximation import interpolate
from coagsurvey.analysis.history import History
from coagsurvey.analysis.terms import interpolation, sampling, standard_error_of_mean
from coagsurvey.analysis.withheld import WithheldError, require_definite_end
from coagsurvey.core import stops
from coagsurvey.core.arrays import Array
from coagsurvey.core.estimate import Estimate
from coagsurvey.core.reasons import Cause, Reason, Remedy, from_stop
from coagsurvey.core.solution import Solution

# An output at which the gel's share of the mass has grown by less than this is left out. The time
# is interpolated as a function of that share, which nearly equal shares would spoil.
_LEAST_GAIN = 1e-3


def require_scatter(run: Solution) -> None:
    """Report no mean over the realizations if there is only one, which gives no standard error."""
    if run.settings["realizations"] < 2:
        raise WithheldError(Reason(Cause.ONE_REALIZATION, Remedy.MORE_REALIZATIONS))


def _mean_time(run: Solution, times: Array | None) -> Estimate:
    """Return the mean of the realizations' times, which are None unless all of them got so far."""
    if times is None and run.stop_reason == stops.T_END:
        raise WithheldError(Reason(Cause.NOT_ALL_REACHED, Remedy.LATER_T_END))
    if times is None:
        raise WithheldError(from_stop(run.stop_reason))
    require_scatter(run)
    return Estimate(float(times.mean()), (sampling(standard_error_of_mean(times)),))


def half_time(history: History) -> dict[str, Estimate]:
    """Return t_half of a stochastic run."""
    times = history.run.half_times
    if times is not None and not times.any():
        raise WithheldError(Reason(Cause.HALF_FROM_THE_START))
    return {"t_half": _mean_time(history.run, times)}


def merge_time(history: History) -> dict[str, Estimate]:
    """Return t_merged of a stochastic run."""
    return {"t_merged": _mean_time(history.run, history.run.merge_times)}


def half_time_of_gel(history: History) -> dict[str, Estimate]:
    """Return t_half of a sectional run, as the time at which its gel holds half of the mass.

    The value is from a cubic through the nearest outputs. A parabola shows its error.
    """
    run = history.run
    require_definite_end(run)  # a runaway's time must not depend on where a lognormal is cut off
    gel_share = run.gel_mass / run.moment(1)[0]
    if gel_share[-1] < 0.5:
        raise WithheldError(Reason(Cause.GEL_BELOW_HALF, Remedy.LATER_T_END))
    rows = np.flatnonzero(np.diff(gel_share, prepend=0) > _LEAST_GAIN)
    half = np.array([0.5])
    cubic = interpolate(gel_share[rows], run.t[rows], half, points=4)[0]
    parabola = interpolate(gel_share[rows], run.t[rows], half, points=3)[0]
    return {"t_half": Estimate(cubic, (interpolation(cubic, parabola),))}
