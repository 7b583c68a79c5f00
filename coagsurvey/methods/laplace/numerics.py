"""The Laplace method's own settings."""

from typing import NamedTuple

LAPLACE_RTOL = 1e-10


class LaplaceNumerics(NamedTuple):
    decades: int | None  # of growth in m_*. None goes on until the exponents have converged.
    rtol: float
    spacing: float = 0.2  # in ln s
