"""The sectional method's term for a reactive gel, which sweeps up the particles on the grid.

The gel is the mass G that has left the top of the grid. If it consists of particles of mass P, it
removes each particle of mass m at the rate A(m, P) G / P, where A is the kernel. For a large P that
kernel goes as P^nu, and there are two cases:

- nu = 1: the rate does not depend on P. This is Flory's model.
- nu > 1: the gel is one particle in a finite system, which began with n0 particles (a setting of
  the user's). So P = G n0, but at least `top`, the mass at the top of the grid.

With r = P / top, the rate is G r^(nu - 1) times A / (P r^(nu - 1)). That last factor is tabulated
at nodes in ln r, and interpolated linearly. Across each bin it is a straight line in ln m (see
`single.py`), mean + slope × centroid. The centroid of the bin's mass runs from -1/2 at the lower
edge to 1/2 at the upper one. `content` is the mass in a bin.

What the bins lose the gel must gain. `_add_sweep` is the compiled rate, and `derive` its part of
the Jacobian: they must change together. _NODE_SPACING may be tuned, and trades the table's size for
the accuracy of the interpolation. _LIMIT_RATIO must be large enough for A / P to have converged,
and small enough for A not to overflow.
"""

import math
from typing import NamedTuple

import numpy as np

from coagsurvey.core.arrays import Array, Matrix
from coagsurvey.core.grid import Grid
from coagsurvey.core.regime import equal
from coagsurvey.kernels.kernel import Kernel
from coagsurvey.methods.bins.mass_budget import GEL
from coagsurvey.methods.bins.plan import Plan
from coagsurvey.methods.bins.stage import Derivatives, Stage, Term
from coagsurvey.methods.bins.terms.single import line_flux_derivatives, mean_and_slope
from coagsurvey.methods.compiled.packing import Packed, unpack
from coagsurvey.methods.compiled.routine import Routine
from coagsurvey.processes.gel import ReactiveGel

_NODE_SPACING = math.log(10) / 16  # in ln r
_LIMIT_RATIO = 1e30  # the r at which a kernel with nu = 1 is taken to have reached its limit


class GelTable(NamedTuple):
    ratio_per_gel: float  # r / G, which is n0 / top; 0 for nu = 1, where r stays at 1
    power: float  # nu - 1
    mean: Matrix  # (node, bin): the mean of A / (P r^power) across the bin
    slope: Matrix  # (node, bin): the change of its fitted line across the bin


def _add_sweep(data: int, shared: int) -> int:
    """Add the fluxes into the gel. The arguments are the addresses of a GelTable and of a Stage."""
    table = unpack(GelTable, data)
    bins, state, now, profile, fluxes = unpack(Stage, shared)
    gel_mass = max(state[bins.mass.size], 0.0)  # the gel follows the bins
    ratio = max(gel_mass * table.ratio_per_gel, 1.0)
    # The place in the table stays just below the last node, so that there is a node above it.
    place = min(math.log(ratio) / _NODE_SPACING, table.mean.shape[0] - 1.001)
    node = int(place)
    strength = gel_mass * ratio**table.power
    for k in range(now.first, now.last):
        below = table.mean[node, k] + table.slope[node, k] * profile.centroid[k]
        above = table.mean[node + 1, k] + table.slope[node + 1, k] * profile.centroid[k]
        interpolated = below + (place - node) * (above - below)
        flux = strength * max(interpolated, 0.0) * profile.content[k]
        fluxes.loss[k] += flux
        fluxes.gain[bins.mass.size] += flux
    return 0


_ROUTINE = Routine("reactive-gel", _add_sweep)


def term(gel: ReactiveGel, plan: Plan, grid: Grid) -> Term:
    """Return the reactive gel's term on this grid."""
    power = plan.problem.exponents.nu - 1
    ratio_per_gel = (gel.n0 or 0) / grid.edges[grid.size]
    table = GelTable(ratio_per_gel, power, *mean_and_slope(_sweep_rates(gel, plan, grid, power)))

    def derive(packed: Packed[Derivatives]) -> None:
        """Add the derivatives, for which the table is read at the nearest node.

        GEL, a negative index, is the gel's place in the state and its row in the matrix. Column
        k + 1 is the derivative by the mass of bin k, and the gel's column follows the last bin's.
        """
        derivatives = packed.data
        matrix, stage = derivatives.matrix, derivatives.stage
        gel_mass = max(stage.state[GEL], 0)
        ratio = max(gel_mass * ratio_per_gel, 1.0)
        node = min(round(math.log(ratio) / _NODE_SPACING), len(table.mean) - 1)
        mean = ratio**power * table.mean[node]
        slope = ratio**power * table.slope[node]

        # By the bins' masses.
        rows, columns, entries = line_flux_derivatives(derivatives, mean, slope)
        matrix[rows, columns] -= gel_mass * entries
        np.add.at(matrix[GEL], columns, gel_mass * entries)

        # By the gel's mass. Once r follows G, the flux goes as G^(1 + power).
        bins = rows[:, 0]
        rate = np.maximum(mean[bins] + slope[bins] * stage.profile.centroid[bins], 0)
        by_gel = stage.profile.content[bins] * rate
        if ratio > 1:
            by_gel *= 1 + power
        gel_column = grid.size + 1
        matrix[bins, gel_column] -= by_gel
        matrix[GEL, gel_column] += by_gel.sum()

    return Term(_ROUTINE, table, derive)


def _sweep_rates(gel: ReactiveGel, plan: Plan, grid: Grid, power: float) -> Array:
    """Return A(m, P) / (P r^power), with the axes (node in ln r, bin, point within the bin)."""
    kernel = Kernel(gel.rate or plan.problem.kernel)
    top = grid.edges[grid.size]
    masses = np.maximum(grid.nodes, grid.unit)
    if gel.n0:  # the nodes reach past the r at which the gel has all the mass
        max_log_ratio = max(math.log(gel.n0 * plan.problem.initial.moment(1) / top), 0)
        node_count = max_log_ratio // _NODE_SPACING + 3  # from r = 1, with two past the largest r
        ratios = np.exp(_NODE_SPACING * np.arange(node_count))[:, None, None]
        return np.asarray(kernel(masses, top * ratios) / (top * ratios ** (power + 1)))
    if kernel.terms:  # a sum of c m^a P^b, of which only the terms with b = 1 remain
        limit = sum(c * masses**a for c, a, b in kernel.terms if equal(b, 1))
    else:
        limit = kernel(masses, np.array([_LIMIT_RATIO * top])) / (_LIMIT_RATIO * top)
    return np.array([limit, limit])  # the interpolation needs two nodes
