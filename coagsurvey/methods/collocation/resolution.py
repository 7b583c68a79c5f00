"""The resolutions of the collocation method, and how an `accuracy` chooses among them.

The method solves the discrete equation for the first whole masses, the *sizes*. Above them it
follows the logarithm of the spectrum n(m) at *nodes* that are evenly spaced in ln m, and
interpolates between those. A `Resolution` holds all the parameters of that scheme, and `LEVELS`
lists those in use, from coarse to fine. `method.py` picks a level, and takes the one before as the
coarse-grid run, whose difference from the run is the error estimate.

The numbers may be tuned, but each level must stay far more accurate than the one before in every
respect, or that estimate would miss an error. The estimate also takes `bins_per_decade` to grow by
about 1.4 from level to level. docs/method.md has a copy of the table.
"""

from typing import NamedTuple


class Resolution(NamedTuple):
    """Every setting that leaves an error. All are refined together, from one level to the next."""

    spacing: float  # h, of the nodes in ln m
    stencil: int  # the number of nodes that one interpolation uses; must be even
    sizes: int  # how many sizes follow the discrete equation; must be a multiple of 8
    gauss_points: int  # of the rule that integrates over merger partners of a comparable mass
    light_terms: int  # the degree of the polynomial that stands for n(m - x) / n(m) at x << m
    front_slope: float  # the nodes take part up to where -d ln n / d ln m is this
    rtol: float  # the relative tolerance of a time step
    bins_per_decade: int  # of the grid on which the spectrum is stored


# Each level is some 20 times more accurate than the one before, which is its coarse-grid run.
# The columns are spacing, stencil, sizes, gauss_points, light_terms, front_slope, rtol and
# bins_per_decade.
LEVELS = (
    Resolution(0.30, 10, 40, 12, 4, 22.0, 2e-7, 28),
    Resolution(0.25, 12, 48, 15, 4, 29.0, 1e-8, 40),
    Resolution(0.21, 14, 56, 18, 5, 36.0, 1e-9, 56),
    Resolution(0.18, 14, 64, 21, 6, 44.0, 1e-10, 80),
    Resolution(0.15, 16, 80, 24, 7, 52.0, 1e-11, 112),
)
# The accuracies that LEVELS[1] and LEVELS[2] mostly reach. LEVELS[0] is too coarse to begin with.
# They only choose a run's first level, so a poor value costs time.
_REACHED = (1e-6, 3e-8)
# A run without a t_end has a short *last stage*, in which it follows the far tail down to this
# `front_slope`. It must stay well above 300, the slope to which `analysis/large_mass.py` reads it.
_FAR_SLOPE = 500.0


def for_far_tail(resolution: Resolution) -> Resolution:
    """Return the resolution of a run's last stage, which has the same nodes.

    The Gauss rule covers the partners down to a mass that goes as 1 / `front_slope`. So it has
    further to reach in that stage, and gets more points.
    """
    gauss_points = resolution.gauss_points * 3 // 2
    return resolution._replace(front_slope=_FAR_SLOPE, gauss_points=gauss_points)


def level_for(accuracy: float) -> int:
    """Return the index of the level with which a run begins. It goes on to others if it must."""
    return 1 + sum(accuracy < reached for reached in _REACHED)
