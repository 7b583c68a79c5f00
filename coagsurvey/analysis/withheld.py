"""How an estimator says that a run cannot support a value."""

from coagsurvey.core.predicates import has_endless_mode
from coagsurvey.core.reasons import Cause, Reason, Remedy, from_stop
from coagsurvey.core.regime import INSTANTANEOUS
from coagsurvey.core.solution import Solution

TOO_COARSE = Reason(Cause.TOO_COARSE, Remedy.MORE_BINS)
CUT_BY_N_MIN = Reason(Cause.CUT_BY_N_MIN, Remedy.LOWER_N_MIN)
TAIL_OF_A_MODE = Reason(Cause.TAIL_OF_A_MODE, Remedy.DEFINITE_END)
PAST_RUNAWAY = Reason(Cause.PAST_RUNAWAY, Remedy.EARLIER_T_END)


class WithheldError(Exception):
    """The value is withheld. `measure` catches this, and keeps the reason for the notes."""

    def __init__(self, reason: Reason) -> None:
        super().__init__(reason)
        self.reason = reason


def why_incomplete(run: Solution) -> Reason | None:
    """Return why a run's convergence study is not whole, if it is not."""
    if not run.complete:
        return from_stop(run.stop_reason, Cause.INCOMPLETE)
    if run.check is None:  # as when it is a coarse-grid run itself
        return Reason(Cause.NO_COARSE_GRID_RUN)
    if not run.check.complete:
        return from_stop(run.check.stop_reason, Cause.INCOMPLETE)._replace(on_coarse_grid=True)
    return None


def require_definite_end(run: Solution) -> None:
    """Withhold the time of a runaway if it depends on where the grid has cut a mode's tail off."""
    if has_endless_mode(run) and run.exponents.regime == INSTANTANEOUS:
        raise WithheldError(TAIL_OF_A_MODE)
