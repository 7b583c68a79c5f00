"""The resolutions of the collocation method, and how an `accuracy` chooses among them."""

from typing import NamedTuple


class Resolution(NamedTuple):
    """Every setting that leaves an error. All are refined together, from one level to the next."""

    spacing: float  # h, of the nodes in ln m
    stencil: int  # the nodes that one interpolation uses; even
    sizes: int  # the sizes 1, 2, ... that follow the discrete equation; a multiple of 8
    gauss_points: int  # for the partners of a comparable mass
    light_terms: int  # the degree of the polynomial for the light partners
    front_slope: float  # the nodes reach up to where -d ln n / d ln m is this
    rtol: float  # of a time step
    bins_per_decade: int  # of the stored spectrum


# Each level is some 20 times more accurate than the one before, which is its coarse-grid run.
LEVELS = (
    Resolution(0.30, 10, 40, 12, 4, 22.0, 2e-7, 28),
    Resolution(0.25, 12, 48, 15, 4, 29.0, 1e-8, 40),
    Resolution(0.21, 14, 56, 18, 5, 36.0, 1e-9, 56),
    Resolution(0.18, 14, 64, 21, 6, 44.0, 1e-10, 80),
    Resolution(0.15, 16, 80, 24, 7, 52.0, 1e-11, 112),
)
# The accuracy that the second level mostly reaches, the third, and so on.
_REACHED = (1e-6, 3e-8)
_FAR_SLOPE = 500.0


def for_far_tail(resolution: Resolution) -> Resolution:
    """Return the resolution of a run's last stage, which has the same nodes.

    Its light partners end at a far smaller mass, so the Gauss rule has further to reach.
    """
    gauss_points = resolution.gauss_points * 3 // 2
    return resolution._replace(front_slope=_FAR_SLOPE, gauss_points=gauss_points)


def level_for(accuracy: float) -> int:
    """Return the index of the level with which a run begins. It goes on to others if it must."""
    return 1 + sum(accuracy < reached for reached in _REACHED)
