"""The error model of the Laplace method, which tells the analysis how accurate a run's values are.

Every run is repeated with a wider spacing in ln s and a looser tolerance. The base class,
`ErrorModel`, turns a value's difference between the two runs into an error term, by Roache's grid
convergence index with the `order` given here. This method adds no terms of its own. Its grid and
its time steps are so fine that the precision floor, a relative 1e-7, is mostly the larger error.
"""

from coagsurvey.core.reasons import Reason, Remedy
from coagsurvey.methods.error_model import ErrorModel


class LaplaceErrors(ErrorModel):
    """The errors of one Laplace run."""

    @property
    def order(self) -> float:
        """A cautious value, since the interpolation in ln s is of order 12.

        A higher one would make the error estimates smaller.
        """
        return 4

    def adapted(self, reason: Reason) -> Reason:
        """Advise the sectional method in place of a finer grid or a tighter tolerance.

        The Laplace method has one grid, so only another method can give a finer one.
        """
        if reason.remedy in (Remedy.MORE_BINS, Remedy.LOWER_RTOL):
            return reason._replace(remedy=Remedy.SECTIONAL_METHOD)
        return reason
