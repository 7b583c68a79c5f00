"""The resolution of one run of the Laplace method, which follows a transform on a grid in ln s.

`method.py` makes these settings from a config, and `driver.py` solves with them. They have a module
of their own so that reading a config does not import the solver, with SciPy and numba.

The default `rtol` enters the names of stored runs, so a change renames them. With both defaults, a
run's error mostly lies below the least error that is claimed, which is 1e-7. The default `spacing`
trades speed against accuracy. It must stay below that of the coarse-grid run in `method.py`, whose
difference from the run is the error estimate.
"""

from typing import NamedTuple

LAPLACE_RTOL = 1e-10  # the default, and also the loosest tolerance that a config can set


class LaplaceNumerics(NamedTuple):
    """The range, the tolerance and the grid of a Laplace run."""

    # The decades by which the characteristic mass m_* = M_3 / M_2 is to grow. With None the run
    # goes on until its exponents have converged. A run to a t_end ignores this.
    decades: int | None
    rtol: float  # the relative tolerance of a time step
    spacing: float = 0.2  # of the grid in ln s
