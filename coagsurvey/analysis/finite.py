"""The times of a finite system, and of a sectional run whose reactive gel stands for one."""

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

# Outputs between which the gel's share grows by less than this would spoil the interpolation.
_LEAST_GAIN = 1e-3


def require_scatter(run: Solution) -> None:
    if run.settings["realizations"] < 2:
        raise WithheldError(Reason(Cause.ONE_REALIZATION, Remedy.MORE_REALIZATIONS))


def _mean_time(run: Solution, times: Array | None) -> Estimate:
    if times is None and run.stop_reason == stops.T_END:
        raise WithheldError(Reason(Cause.NOT_ALL_REACHED, Remedy.LATER_T_END))
    if times is None:
        raise WithheldError(from_stop(run.stop_reason))
    require_scatter(run)
    return Estimate(float(times.mean()), (sampling(standard_error_of_mean(times)),))


def half_time(history: History) -> dict[str, Estimate]:
    times = history.run.half_times
    if times is not None and not times.any():
        raise WithheldError(Reason(Cause.HALF_FROM_THE_START))
    return {"t_half": _mean_time(history.run, times)}


def merge_time(history: History) -> dict[str, Estimate]:
    return {"t_merged": _mean_time(history.run, history.run.merge_times)}


def half_time_of_gel(history: History) -> dict[str, Estimate]:
    run = history.run
    require_definite_end(run)
    share = run.gel_mass / run.moment(1)[0]
    if share[-1] < 0.5:
        raise WithheldError(Reason(Cause.GEL_BELOW_HALF, Remedy.LATER_T_END))
    rows = np.flatnonzero(np.diff(share, prepend=0) > _LEAST_GAIN)
    cubic, parabola = (
        interpolate(share[rows], run.t[rows], np.array([0.5]), points)[0] for points in (4, 3)
    )
    return {"t_half": Estimate(cubic, (interpolation(cubic, parabola),))}
