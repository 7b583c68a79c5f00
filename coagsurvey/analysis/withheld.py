"""How an estimator says that a run cannot support a value."""

from coagsurvey.core.reasons import Cause, Reason, Remedy

TOO_COARSE = Reason(Cause.TOO_COARSE, Remedy.MORE_BINS)
CUT_BY_N_MIN = Reason(Cause.CUT_BY_N_MIN, Remedy.LOWER_N_MIN)


class WithheldError(Exception):
    """The value is withheld. `measure` catches this, and keeps the reason for the notes."""

    def __init__(self, reason: Reason) -> None:
        super().__init__(reason)
        self.reason = reason
