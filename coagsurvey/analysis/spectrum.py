"""Reads the spectrum n(m) at one output time from a run, and gives its logarithmic slope.

The fits of the analysis and the figures both get their points here. In each function, `row` is the
index of the output time. Only the bins that can be trusted are returned:

- Empty bins are dropped, so that ln n is finite.
- So are the bins above the *front* `m_front`, which only gather mass and do not react yet.
- `smooth_slopes` also drops the lightest masses. A grid begins with one bin for each whole mass up
  to `bins_per_decade`, and the change to logarithmic bins leaves a ripple in the slope above that.

A change in these selections changes the points of every fit, and so the measured values. The
first two are needed for correct slopes. `_RIPPLE_RANGE` is a heuristic.
"""

from coagsurvey.analysis.withheld import TOO_COARSE, WithheldError
from coagsurvey.core.arrays import Array
from coagsurvey.core.solution import Solution
from coagsurvey.core.tail import slopes_of

_RIPPLE_RANGE = 10  # the ripple is taken to last over this factor in mass


def spectrum(run: Solution, row: int) -> tuple[Array, Array]:
    """Return the masses and n of the bins that are filled, up to the front."""
    is_used = run.n[row] > 0
    if run.m_front is not None:
        is_used &= run.mass <= run.m_front[row]
    return run.mass[is_used], run.n[row, is_used]


def slopes(run: Solution, row: int) -> tuple[Array, Array]:
    """Return the masses and d ln n / d ln m there, by central differences."""
    mass, n = spectrum(run, row)
    return slopes_of(mass, n)


def lightest_smooth_mass(run: Solution) -> float:
    """Return the mass above which the ripple in the first decade of logarithmic bins has died."""
    return float(_RIPPLE_RANGE * run.settings["bins_per_decade"] * run.mass[0])


def smooth_slopes(run: Solution, row: int) -> tuple[Array, Array]:
    """Return the masses and d ln n / d ln m there, above the ripple."""
    mass, slope = slopes(run, row)
    is_smooth = mass > lightest_smooth_mass(run)
    return mass[is_smooth], slope[is_smooth]


def require_points(count: int, needed: int) -> None:
    """Give up a measurement, with the advice to take more bins, if its fit has too few points."""
    if count < needed:
        raise WithheldError(TOO_COARSE)
