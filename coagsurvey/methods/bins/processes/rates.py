"""The processes' rates on a grid. Nothing here is compiled, so a config is checked quickly."""

import numpy as np

from coagsurvey.core.arrays import Array
from coagsurvey.core.grid import Grid
from coagsurvey.kernels.examine import check_on_grid
from coagsurvey.kernels.kernel import Kernel
from coagsurvey.problem.processes import Breakage, Process, Shattering, Sink

# Gauss-Legendre nodes over a bin, as u from -1 to 0, and their weights.
_ROOTS, _WEIGHTS = np.polynomial.legendre.leggauss(8)
NODES, WEIGHTS = (_ROOTS - 1) / 2, _WEIGHTS / 2


def masses_within(grid: Grid) -> Array:
    """(bin, node). A linear bin has its one mass at every node."""
    masses = grid.edges[1 : grid.size + 1, None] * np.exp(grid.spacing * NODES)
    masses[: grid.linear] = grid.mass[: grid.linear, None]
    return np.asarray(masses)


def rate_at(process: Sink | Breakage, masses: Array, lightest: float) -> Array:
    masses = np.maximum(masses, lightest)
    return Kernel(process.rate, process.name)(masses, masses)


def mean_and_slope(values: Array) -> tuple[Array, Array]:
    """Of values at the nodes, so that their mean over a bin's mass is mean + slope centroid."""
    return (values * WEIGHTS).sum(axis=-1), (values * 12 * WEIGHTS * (NODES + 0.5)).sum(axis=-1)


def check_rate(process: Process, grid: Grid, smallest: float | None) -> None:
    """Raises InputError, with a size that shows it, for a rate that is negative or not finite."""
    if isinstance(process, Shattering):
        check_on_grid(process.rate, grid, process.name)
    elif isinstance(process, Sink | Breakage):
        start = grid.bin_of(smallest) + 1 if smallest and isinstance(process, Breakage) else 0
        rate_at(process, masses_within(grid)[start:], grid.unit)
