"""How far a run is from what was measured."""

import numpy as np

from coagsurvey.analysis.estimate import Estimate, UnsupportedError
from coagsurvey.analysis.history import History
from coagsurvey.core import stops
from coagsurvey.core.solution import Solution

# The grid's errors in the channels cancel in part, and by chance more so in the check run. So this
# share of all their changes counts too.
_UNCANCELLED = 0.1


def is_measured(run: Solution) -> bool:
    return run.measured is not None


def misfit(history: History) -> dict[str, Estimate]:
    run = history.run
    assert run.measured is not None and run.modelled is not None and run.scan_time is not None
    if not np.isfinite(run.modelled).all():
        why = stops.MEANING[run.stop_reason]
        raise UnsupportedError(f"it ended before the last measurement, as {why}")
    later = run.scan_time > 0
    measured, total = run.measured[later], np.nansum(run.measured[later])
    error = history.jitter * np.nansum(run.modelled[later]) / total
    if run.check and run.check.modelled is not None:
        error += _UNCANCELLED * np.abs(run.check.modelled - run.modelled)[later].sum() / total
    if run.moments_err is not None:
        error += (run.moments_err[1:, list(run.order).index(0)] / run.moment(0)[1:]).max()
    return {"misfit": Estimate(np.nansum(np.abs(run.modelled[later] - measured)) / total, error)}
