"""How the analysis declines to report a value that a run cannot support.

Such a value is *withheld*: it is left out of the results, and a note says why and what to do. Any
function that measures a value may raise `WithheldError` with a `Reason`, which pairs a cause with a
remedy. `measure.py` catches it, records the reason, and goes on to the next value. So the exception
is part of the normal course of an analysis, and must never reach the user.

The causes, the remedies and their wording are in `core/reasons.py`. This module adds only the
reasons and the checks that several measurements share. Neither check is a heuristic: without them
a value would be reported whose error is not known.
"""

from coagsurvey.core.predicates import has_endless_mode
from coagsurvey.core.reasons import Cause, Reason, Remedy, from_stop
from coagsurvey.core.regime import INSTANTANEOUS
from coagsurvey.core.solution import Solution

# The reasons that several modules give.
TOO_COARSE = Reason(Cause.TOO_COARSE, Remedy.MORE_BINS)
CUT_BY_N_MIN = Reason(Cause.CUT_BY_N_MIN, Remedy.LOWER_N_MIN)
TAIL_OF_A_MODE = Reason(Cause.TAIL_OF_A_MODE, Remedy.DEFINITE_END)
PAST_RUNAWAY = Reason(Cause.PAST_RUNAWAY, Remedy.EARLIER_T_END)


class WithheldError(Exception):
    """The run cannot support the value that is being measured, for this reason."""

    def __init__(self, reason: Reason) -> None:
        super().__init__(reason)
        self.reason = reason


def why_incomplete(run: Solution) -> Reason | None:
    """Return why no error can be estimated, unless the run and its coarse-grid run are complete.

    The coarse-grid run, `run.check`, is the same problem solved at a lower resolution.
    """
    if not run.complete:
        return from_stop(run.stop_reason, Cause.INCOMPLETE)
    if run.check is None:  # as when it is a coarse-grid run itself
        return Reason(Cause.NO_COARSE_GRID_RUN)
    if not run.check.complete:
        return from_stop(run.check.stop_reason, Cause.INCOMPLETE)._replace(on_coarse_grid=True)
    return None


def require_definite_end(run: Solution) -> None:
    """Withhold the time of a runaway if the initial condition has no heaviest mass.

    If the kernel grows faster than the heavier mass (nu > 1), the heaviest particles run away to
    infinite mass first. So with a continuous distribution (a *mode*) such as a lognormal, that time
    would depend on where the grid has cut its tail off.
    """
    if has_endless_mode(run) and run.exponents.regime == INSTANTANEOUS:
        raise WithheldError(TAIL_OF_A_MODE)
