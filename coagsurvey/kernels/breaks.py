"""Finds the *breaks* of a rate, which are its jumps and kinks, and averages it across them.

A rate is the kernel A(i, j), or that of another process such as a sink. The sectional method
tabulates it at a few points of each bin: a kernel at the light bin's centre and at a few points of
the heavy bin. That would move a jump to the nearest of those points, which is an error of the first
order in the bins' width. So wherever a break is found, the method's tables take a mean instead:

- `averaged_over_breaks` does that for a rate of two masses,
- `averaged_over_jumps` for a rate of one mass, and
- `speeds_across_jumps` for the speed at which particles grow.

`has_break` tells whether there is any need, and `size_of_jumps` serves the error estimate.

The grid may begin with *linear* bins, which hold one mass each and need no mean. Above the
*junction* the bins are logarithmic, with the width h in ln m. `lattice` is the mass of which all
masses are multiples, or 0 in a continuous spectrum. On a lattice the mean is over those multiples.
A threshold such as i < 60 then lies halfway between 59 and 60, and i <= 60 between 60 and 61.

The tests for a break are heuristic. Their thresholds and the numbers of samples may be tuned, which
changes the results only for rates with a break, or so steep that they look as if they had one. A
missed break costs the first-order error above. `_CELL_CORNERS` is geometry, and is not tunable.
`size_of_jumps` must keep its scale: `methods/bins/rough_mergers.py` has factors calibrated on it.
"""

from collections.abc import Callable

import numpy as np

from coagsurvey.core.arrays import Array, Mask
from coagsurvey.core.errors import InputError
from coagsurvey.core.grid import WEIGHTS, Grid
from coagsurvey.kernels.formula import formula_of
from coagsurvey.kernels.kernel import Kernel
from coagsurvey.kernels.spec import KernelSpec

Rate = Callable[[Array, Array], Array]  # a function of two arrays of masses that broadcast

# The *cell* of a pair of masses is the rectangle in (ln i, ln j) for which one entry of a table
# stands. It spans a whole light bin, and this share of a heavy one.
_HEAVY_SHARE = 1 / 3
# Places in a cell run from -1/2 to 1/2 on each side. A mean is taken over the Fibonacci quadrature
# rule of 89 points, which all differ in both coordinates. 55 and 89 must be consecutive Fibonacci
# numbers.
_CELL_POINTS = np.array([(np.arange(89) + 0.5) / 89, (np.arange(89) * 55 % 89 + 0.5) / 89]) - 0.5
_CELL_CORNERS = np.array([(a, b) for a in (-0.5, 0.5) for b in (-0.5, 0.5)])
_CELLS_AT_ONCE = 4096  # bounds the memory

_SAMPLES = 32  # the points of the midpoint rule for a rate of one mass
# A step between neighbouring samples is a jump if it exceeds this share of the range of all the
# samples. For the Gauss nodes of three bins, a kink makes a step of at most half of that.
_JUMP_SHARE = 0.35
_ROUNDING = 1e-9  # samples whose relative range is smaller are taken as constant
_UNDERFLOW = 1e-290  # a smaller absolute difference is never counted as a break


def rate_on(spec: KernelSpec, grid: Grid) -> Rate:
    """Return the rate as a function that can be evaluated throughout the bins of this grid.

    The first bin reaches below the lightest particle, where a formula need not be valid. If the
    rate is refused, it is therefore tried again with the masses raised to the lightest one.
    """
    kernel = Kernel(spec)

    def rate(i: Array, j: Array) -> Array:
        try:
            return kernel(i, j)
        except InputError:
            return kernel(np.maximum(i, grid.unit), np.maximum(j, grid.unit))

    return rate


def lattice_on(spec: KernelSpec, grid: Grid) -> float:
    """Return the mass of which all others are multiples, or 0 if the spectrum is continuous."""
    return max(spec.lattice, grid.unit) if grid.linear else spec.lattice


def on_lattice(mass: Array, lattice: float) -> Array:
    """Return the nearest masses that particles can have."""
    if not lattice:
        return mass
    return np.asarray(np.maximum(np.round(mass / lattice), 1) * lattice)


def may_be_piecewise(spec: KernelSpec) -> bool:
    """Return whether a rate is a Python function, or a formula whose text suggests a break."""
    return callable(spec.form) or formula_of(spec.form).piecewise


def has_break(spec: KernelSpec, grid: Grid) -> bool:
    """Return whether a jump or a kink shows along any of seven lines of fixed i or of fixed j."""
    if not may_be_piecewise(spec):
        return False
    rate = Kernel(spec).unchecked
    along = np.geomspace(grid.mass[0], grid.mass[-1], 4 * grid.size)  # about four points to a bin
    fixed = np.geomspace(along[0], along[-1], 7)[:, None]
    return any(
        _cell_has_break(rate, grid, i, j, rate(i, j)).any()
        for i, j in [(along, fixed), (fixed, along)]
    )


def averaged_over_breaks(rate: Rate, grid: Grid, lattice: float) -> Rate:
    """Return the rate of a light and a heavy mass, averaged over each cell that has a break."""

    def at_lattice_masses(i: Array, j: Array) -> Array:
        return rate(on_lattice(i, lattice), on_lattice(j, lattice))

    def averaged(i: Array, j: Array) -> Array:
        values = np.array(rate(i, j))
        is_broken = _cell_has_break(rate, grid, i, j, values, margin=lattice / 2)
        light = np.broadcast_to(i, values.shape)[is_broken]
        heavy = np.broadcast_to(j, values.shape)[is_broken]
        means = np.empty(light.size)
        for first in range(0, light.size, _CELLS_AT_ONCE):
            cells = slice(first, first + _CELLS_AT_ONCE)
            samples = _rate_in_cell(
                at_lattice_masses, grid, light[cells, None], heavy[cells, None], _CELL_POINTS
            )
            means[cells] = samples.mean(axis=1)
        values[is_broken] = means
        return values

    return averaged


def _rate_in_cell(
    rate: Rate, grid: Grid, i: Array, j: Array, places: Array, margin: float = 0.0
) -> Array:
    """Return the rate at other places in the cell about (i, j). Masses in linear bins stay fixed.

    Args:
        places: The places along i and those along j, from -1/2 to 1/2.
        margin: The mass by which the cell is widened on each side.
    """
    junction = grid.edges[grid.linear]
    h = grid.spacing
    light_width = h + 2 * margin / i
    heavy_width = h * _HEAVY_SHARE + 2 * margin / j
    i_may_move = i > junction
    j_may_move = j > junction
    light = i * np.exp(light_width * places[0] * i_may_move)
    heavy = j * np.exp(heavy_width * places[1] * j_may_move)
    return rate(light, heavy)


def _cell_has_break(
    rate: Rate, grid: Grid, i: Array, j: Array, centre: Array, margin: float = 0.0
) -> Mask:
    """Return which cells have a break, given the rate at their centres (i, j).

    The mean of a cell's four corners differs from its centre by O(h²) for a smooth rate, by O(h) at
    a kink, and by O(1) at a jump. The limit on the relative difference is h², or on a coarse grid
    h / 12, which is then smaller. `margin` is as in `_rate_in_cell`.
    """
    corners = sum(_rate_in_cell(rate, grid, i, j, corner, margin) for corner in _CELL_CORNERS) / 4
    smooth_limit = min(grid.spacing**2, grid.spacing / 12)
    return np.asarray(np.abs(corners - centre) > smooth_limit * centre + _UNDERFLOW)


def size_of_jumps(rate: Rate, grid: Grid, i: Array, j: Array) -> Array:
    """Return half of the jump that the rate makes at a fixed mass in the bins of i and j, or 0.

    Such a jump puts one into the spectrum too. A jump or a kink at a fixed ratio of the masses does
    not, and does not show when both masses are scaled alike. A jump between two linear bins is
    resolved, and does not show when only the masses in logarithmic bins are scaled.
    """
    centre = rate(i, j)
    junction = grid.edges[grid.linear]
    h = grid.spacing

    def half_second_difference(width_i: Array | float, width_j: Array | float) -> Array:
        above = rate(i * np.exp(0.5 * width_i), j * np.exp(0.5 * width_j))
        below = rate(i * np.exp(-0.5 * width_i), j * np.exp(-0.5 * width_j))
        return np.asarray(np.abs((above + below) / 2 - centre))

    scaled_alike = half_second_difference(h, h)
    within_bins = half_second_difference(np.where(i > junction, h, 0), np.where(j > junction, h, 0))
    size = np.minimum(scaled_alike, within_bins)
    is_jump = size > h / 2 * np.abs(centre)  # a smooth rate gives only O(h²)
    return np.asarray(np.where(is_jump, size, 0))


def averaged_over_jumps(
    rate: Callable[[Array], Array], mass: Array, ends: tuple[Array, Array], lattice: float
) -> Array:
    """Return a rate of one mass at points that each stand for a range, from ends[0] to ends[1].

    Where the rate jumps in that range, or within half a lattice step of it, the mean over the
    lattice's masses in the range is taken.
    """
    low, high = ends[0][..., None], ends[1][..., None]
    places = (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    samples = rate(low - lattice / 2 + places * (high - low + lattice))
    spread = np.ptp(samples, axis=-1)
    has_jump = np.abs(np.diff(samples)).max(axis=-1) > _JUMP_SHARE * spread
    has_jump &= spread > _ROUNDING * np.abs(samples).max(axis=-1)
    has_jump &= ends[1] > ends[0]  # a linear bin has no range

    values = np.array(rate(mass))
    within = (low + places * (high - low))[has_jump]
    values[has_jump] = rate(on_lattice(within, lattice)).mean(axis=-1)
    return values


def speeds_across_jumps(at_nodes: Array, at_centre: Array) -> tuple[Array, Array]:
    """Return a speed of growth for each bin, and the error in position that it leaves, in bins.

    A bin's particles spread over it, so a smooth speed is taken with the effect of its curvature
    reversed: twice the value at the centre, less the mean. Across a jump, the harmonic mean gives
    the true time to pass the bin. A jump at which the particles stop or turn round is placed only
    to within the bin, so its error is 1.

    Args:
        at_nodes: (bin, node): the speed at each bin's Gauss-Legendre nodes. Their `WEIGHTS` add up
            to 1, so `at_nodes @ WEIGHTS` is the mean over the bin.
        at_centre: The speed at each bin's centre.
    """
    padded = np.pad(at_nodes, ((1, 1), (0, 0)), mode="edge")
    three_bins = np.hstack([padded[:-2], at_nodes, padded[2:]])
    # The bin's own nodes, and the nearest one on either side.
    near = three_bins[:, WEIGHTS.size - 1 : 2 * WEIGHTS.size + 1]
    largest_step = np.abs(np.diff(near)).max(axis=1)
    has_jump = largest_step > _JUMP_SHARE * np.ptp(three_bins, axis=1)
    keeps_sign = np.ptp(np.sign(near), axis=1) == 0

    with np.errstate(all="ignore"):
        harmonic_mean = 1 / ((1 / at_nodes) @ WEIGHTS)
        # The nodes locate a jump only to within the share of the bin that one of them stands for.
        passing_error = WEIGHTS.max() * largest_step / np.abs(near).min(axis=1)
        error = np.where(keeps_sign, passing_error, 1).clip(max=1)
    at_jump = np.where(keeps_sign, harmonic_mean, at_centre)
    smooth = np.clip(2 * at_centre - at_nodes @ WEIGHTS, at_nodes.min(axis=1), at_nodes.max(axis=1))
    return np.where(has_jump, at_jump, smooth), np.where(has_jump, error, 0)
