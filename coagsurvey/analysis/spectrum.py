"""The spectrum at one output, and its logarithmic slope."""

from coagsurvey.analysis.withheld import TOO_COARSE, WithheldError
from coagsurvey.core.arrays import Array
from coagsurvey.core.solution import Solution
from coagsurvey.core.tail import slopes_of


def spectrum(run: Solution, row: int) -> tuple[Array, Array]:
    """The masses and n of the filled, active bins."""
    filled = run.n[row] > 0
    if run.m_front is not None:
        filled &= run.mass <= run.m_front[row]
    return run.mass[filled], run.n[row, filled]


def slopes(run: Solution, row: int) -> tuple[Array, Array]:
    """The masses and d ln n / d ln m."""
    return slopes_of(*spectrum(run, row))


def lightest_smooth_mass(run: Solution) -> float:
    """Return the mass above which the ripple in the first decade of logarithmic bins has died."""
    return float(10 * run.settings["bins_per_decade"] * run.mass[0])


def smooth_slopes(run: Solution, row: int) -> tuple[Array, Array]:
    """Return the masses and d ln n / d ln m, above the lightest smooth mass."""
    mass, slope = slopes(run, row)
    smooth = mass > lightest_smooth_mass(run)
    return mass[smooth], slope[smooth]


def require_points(count: int, needed: int) -> None:
    if count < needed:
        raise WithheldError(TOO_COARSE)
