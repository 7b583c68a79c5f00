"""The errors of a run of the Laplace method.

Its grid in ln s and its time steps are so fine that the precision floor is mostly the larger error.
"""

from coagsurvey.core.reasons import Reason, Remedy
from coagsurvey.methods.error_model import ErrorModel


class LaplaceErrors(ErrorModel):
    @property
    def order(self) -> float:
        """A safe value: the interpolation in ln s is of order 12."""
        return 4

    def adapted(self, reason: Reason) -> Reason:
        """The method has one resolution, so only another method can give a finer one."""
        if reason.remedy in (Remedy.MORE_BINS, Remedy.LOWER_RTOL):
            return reason._replace(remedy=Remedy.SECTIONAL_METHOD)
        return reason
