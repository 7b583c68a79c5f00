"""Turns the states of a collocation run into the datasets that every method stores.

A *state* holds v = ln(m² n) at the first whole masses (the *sizes*), and at nodes that are evenly
spaced in ln m, up to the *front*: the heaviest node that takes part. `nodes.py` has its layout.
`driver.py` keeps a state for each output, and calls `datasets` when the run has ended.

The moments are sums over the nodes, and have the solver's full accuracy. The spectrum is stored on
the sectional method's grid, so that the analysis can treat both methods alike. That grid has a
*linear* bin for each of the first whole masses. At the *junction* they end, and logarithmic bins
follow. v is interpolated to the grid, and what a bin holds is the integral of that interpolant.

The names and the meanings of the datasets are those of `Solution`, and are part of the file format.
They must not change. No constant here affects the solution itself. _ROWS_AT_ONCE decides only the
speed, and the others the accuracy or the length of what is stored. _POINTS_IN_A_BIN must be odd,
and _SIZES_IN_DIAMETER no less than the number of sizes in a state.
"""

import math
from typing import NamedTuple

import numpy as np

from coagsurvey.core.arrays import Array, Indices, Matrix
from coagsurvey.core.grid import Grid
from coagsurvey.core.scales import Scales
from coagsurvey.methods.collocation.nodes import LIGHTEST_INTERPOLATED, CollocationNodes
from coagsurvey.methods.collocation.rules import gauss_legendre

_ROWS_AT_ONCE = 24  # few enough to skip most of the empty bins, and to stay in the cache
_POINTS_IN_A_BIN = 3  # of a Gauss-Legendre rule. The middle one is the bin's centre.
# `log_diameter` sums so many sizes one by one. Beyond them an integral is off by under 1e-9.
_SIZES_IN_DIAMETER = 8000
_SPARE_BINS = 2  # the empty bins above the front of a run that has not used up its range


class StoredState(NamedTuple):
    """One output of a run."""

    t: float
    m_star: float  # the characteristic mass M_3 / M_2
    m_star_rate: float  # d ln m_* / dt
    active: int  # one past the index of the heaviest node that takes part
    state: Array  # v, up to a few nodes beyond that


class InitialOutput(NamedTuple):
    """The output at t = 0. It has no state, as only the monomers have a logarithm then."""

    number: float  # of monomers
    m_star_rate: float  # d ln m_* / dt


def datasets(
    nodes: CollocationNodes,
    initial: InitialOutput,
    snapshots: list[StoredState],
    orders: tuple[float, ...],
    per_decade: int,
    is_full: bool,
) -> dict[str, Array]:
    """Return the arrays of a Solution, on a grid with this many bins a decade.

    `is_full` says that the run has used up its range of masses. The last front then lies in the
    top bin, as for the sectional method. `orders` are those of the moments.
    """
    fronts = nodes.mass[[snapshot.active - 1 for snapshot in snapshots]]
    decades = math.ceil(math.log10(fronts[-1])) + 1
    # For each output, the number of bins up to its front.
    filled = np.searchsorted(Grid.lattice(per_decade, decades).mass, fronts, side="right")
    size = max(int(filled[-1]), per_decade) + (0 if is_full else _SPARE_BINS)
    grid = Grid(per_decade, size, per_decade, 1.0)  # with `per_decade` linear bins, from the mass 1

    states = _states(nodes, snapshots)
    density = np.exp(states)
    # Row 0 is for t = 0, when every moment equals the number of monomers.
    moments = np.full((len(snapshots) + 1, len(orders)), initial.number)
    for column, order in enumerate(orders):
        moments[1:, column] = (density * _weights_of_moment(nodes, order, states)).sum(axis=1)

    in_bins = np.zeros((3, len(snapshots) + 1, size))
    n, number, mass = in_bins  # views, which are filled through `in_bins`
    in_bins[:, 0, 0] = initial.number
    _fill_bins(nodes, grid, states, filled, in_bins[:, 1:])
    return {
        "t": np.array([0.0, *(snapshot.t for snapshot in snapshots)]),
        "mass": grid.mass,
        "width": grid.width,
        "edges": grid.edges[: size + 1],
        "order": np.array(orders),
        "n": n,
        "bin_number": number,
        "bin_mass": mass,
        "moments": moments,
        "m_star": moments[:, orders.index(3)] / moments[:, orders.index(2)],
        "m_star_rate": np.array([initial.m_star_rate, *(each.m_star_rate for each in snapshots)]),
        "m_front": grid.mass[np.append(0, filled - 1)],
        "gel_mass": np.zeros(len(snapshots) + 1),
    }


def log_diameter(
    nodes: CollocationNodes, snapshot: StoredState, scales: Scales
) -> tuple[float, float]:
    """Return the mean and the standard deviation of ln D, for the particles' diameter D in metres.

    Both are weighted by number. A fractal aggregate is made of *primary* particles, and ln D has a
    kink at the mass of one, which the nodes' own weights would miss. So the lighter masses are
    summed one by one, and the integral above them is split at the kink.
    """
    front = float(nodes.mass[snapshot.active - 1])
    sizes = np.arange(1.0, min(int(front), _SIZES_IN_DIAMETER) + 1)
    kink = scales.material.primary_mass / scales.mass_unit
    bounds = np.union1d(nodes.mass[nodes.first : snapshot.active], [sizes[-1] + 0.5, kink])
    bounds = bounds[(bounds > sizes[-1]) & (bounds <= front)]
    points, weights = gauss_legendre(nodes.stencil // 2)
    widths = np.diff(bounds)[:, None]
    mass = np.append(sizes, bounds[:-1, None] + widths * points)

    start, stencils = nodes.stencils(mass[nodes.sizes :])
    between = (snapshot.state[start[:, None] + np.arange(nodes.stencil)] * stencils).sum(axis=1)
    n = np.exp(np.append(snapshot.state[: nodes.sizes], between)) / mass / mass
    number = n * np.append(np.ones(sizes.size), widths * weights)
    values = np.log(scales.material.diameter(mass * scales.mass_unit))
    mean = float(np.average(values, weights=number))
    return mean, math.sqrt(np.average((values - mean) ** 2, weights=number))


def _states(nodes: CollocationNodes, snapshots: list[StoredState]) -> Matrix:
    """Return v with a row for each output. Where that has no value, m² n is as good as zero."""
    states = np.full((len(snapshots), snapshots[-1].state.size), -1e300)
    for row, snapshot in zip(states, snapshots, strict=True):
        row[: snapshot.state.size] = snapshot.state
    return states


def _weights_of_moment(nodes: CollocationNodes, order: float, states: Matrix) -> Array:
    """Return the weights that give M_order from m² n."""
    used = slice(states.shape[1])
    return np.asarray(nodes.weights[used] / nodes.mass[used] * nodes.mass[used] ** (order - 1))


def _fill_bins(
    nodes: CollocationNodes, grid: Grid, states: Matrix, filled: Indices, in_bins: Array
) -> None:
    """Interpolate the states to the bins, and integrate over each bin.

    Args:
        states: v, with a row for each output.
        filled: For each output, the number of bins up to its front. The others stay empty.
        in_bins: Gets n, the number and the mass, with the shape (3, output, bin).
    """
    # The masses at which v is needed: the linear bins' sizes, then each other bin's Gauss points.
    linear = grid.linear
    points, weights = gauss_legendre(_POINTS_IN_A_BIN)
    within = grid.edges[linear : grid.size, None] + grid.width[linear:, None] * points
    sizes = np.arange(1.0, linear + 2)  # with one more, for the slope at the junction
    mass = np.append(sizes, within)
    # The lightest sizes have no stencil. They get a stand-in, and then their own values below.
    start, stencils = nodes.stencils(np.maximum(mass, LIGHTEST_INTERPOLATED * nodes.sizes))
    exact = min(sizes.size, nodes.sizes)  # the state holds these sizes themselves

    for first in range(0, len(states), _ROWS_AT_ONCE):
        rows = slice(first, first + _ROWS_AT_ONCE)
        end = max(int(filled[rows].max()), linear + 1)
        used = slice(sizes.size + _POINTS_IN_A_BIN * (end - linear))

        # Interpolate, with a row for each mass and a column for each output.
        by_node = np.ascontiguousarray(states[rows].T)
        v = np.zeros((used.stop, by_node.shape[1]))
        for k in range(nodes.stencil):
            v += by_node.take(start[used] + k, axis=0, mode="clip") * stencils[used, k, None]
        v[:exact] = by_node[:exact]
        bin_of_mass = np.append(
            np.arange(sizes.size), np.repeat(np.arange(linear, end), points.size)
        )
        v[bin_of_mass[:, None] >= filled[rows]] = -np.inf
        density = (np.exp(v) / mass[used, None] / mass[used, None]).T

        # n is the density at a bin's centre. The number and the mass are integrals over the bin.
        in_bins[0, rows, :linear] = density[:, :linear]
        in_bins[0, rows, linear:end] = density[:, sizes.size + points.size // 2 :: points.size]
        for order, contents in enumerate(in_bins[1:, rows]):
            integrand = density * mass[used] ** order
            of_bins = integrand[:, sizes.size :].reshape(len(density), -1, points.size)
            contents[:, :linear] = integrand[:, :linear]
            contents[:, linear:end] = (of_bins * weights).sum(axis=2) * grid.width[linear:end]
            # The sum over the whole masses above the junction is the integral plus f' / 24.
            slope = integrand[:, linear] - integrand[:, linear - 1]
            contents[:, linear] = np.maximum(contents[:, linear] + slope / 24, 0)
