"""The times of a finite system, and of the bins that stand for one."""

import math

import numpy as np

from coagsurvey.analysis.estimate import Estimate, UnsupportedError, interpolate
from coagsurvey.analysis.history import History
from coagsurvey.core import stops
from coagsurvey.core.arrays import Array
from coagsurvey.core.regime import ROUNDING, can_sweep
from coagsurvey.core.solution import Solution


def is_finite(run: Solution) -> bool:
    return run.largest is not None


def has_reactive_gel(run: Solution) -> bool:
    """With nu < 1, or with no gel at all, asking for one changes nothing."""
    return run.settings.get("gel") == "reactive" and can_sweep(run.mu, run.nu)


def unseen_bias(run: Solution) -> float:
    """The relative bias of the leaps that their check can miss.

    Where outputs set the leaps, a run and its check take the same ones. And a lone particle merges
    at most once in half a leap, which for nu > 1 can delay the runaway at first order.
    """
    tolerance = run.settings.get("leap_tolerance", 0.0)
    return float(0.02 * tolerance if run.nu > 1 + ROUNDING else 0.1 * tolerance**2)


def require_scatter(run: Solution) -> None:
    if run.settings["realizations"] < 2:
        raise UnsupportedError("one realization gives no error bar: raise realizations")


def _mean(run: Solution, times: Array | None) -> Estimate:
    if times is None and run.stop_reason == stops.T_END:
        raise UnsupportedError(
            "not all the realizations got that far: raise t_end, or leave it out"
        )
    if times is None:
        raise UnsupportedError(stops.MEANING[run.stop_reason])
    require_scatter(run)
    return Estimate(float(times.mean()), float(times.std(ddof=1)) / math.sqrt(times.size))


def half_time(history: History) -> dict[str, Estimate]:
    return {"t_half": _mean(history.run, history.run.half_times)}


def merge_time(history: History) -> dict[str, Estimate]:
    return {"t_merged": _mean(history.run, history.run.merge_times)}


def half_time_of_gel(history: History) -> dict[str, Estimate]:
    run = history.run
    share = run.gel_mass / run.moment(1)[0]
    if share[-1] < 0.5:
        raise UnsupportedError("the gel does not hold half of the mass yet: raise t_end")
    rows = np.flatnonzero(np.diff(share, prepend=0) > 1e-3)
    fine, coarse = (interpolate(share[rows], run.t[rows], np.array([0.5]), k)[0] for k in (4, 3))
    return {"t_half": Estimate(fine, abs(fine - coarse))}
