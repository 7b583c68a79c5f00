"""The spectrum at one output, and its logarithmic slope."""

import numpy as np

from coagsurvey.analysis.estimate import TOO_COARSE, UnsupportedError
from coagsurvey.solution import Array, Solution

_NEAR_FRONT = 2  # active bins whose slope feels the gathering bins above them


def spectrum(run: Solution, row: int) -> tuple[Array, Array]:
    """The masses and n of the filled, active bins."""
    filled = run.n[row] > 0
    if run.m_front is not None:
        filled &= run.mass <= run.m_front[row]
    return run.mass[filled], run.n[row, filled]


def slopes(run: Solution, row: int) -> tuple[Array, Array]:
    """The masses and d ln n / d ln m, by central differences as in the paper's equation 7."""
    mass, n = spectrum(run, row)
    log_m, log_n = np.log(mass), np.log(n)
    slope = (log_n[2:] - log_n[:-2]) / (log_m[2:] - log_m[:-2])
    return mass[1:-1][:-_NEAR_FRONT], slope[:-_NEAR_FRONT]


def smooth_slopes(run: Solution, row: int) -> tuple[Array, Array]:
    """As `slopes`, above the ripple in the first decade of logarithmic bins."""
    mass, slope = slopes(run, row)
    smooth = mass > 10 * run.settings["bins_per_decade"]
    return mass[smooth], slope[smooth]


def require_points(count: int, needed: int) -> None:
    if count < needed:
        raise UnsupportedError(TOO_COARSE)
