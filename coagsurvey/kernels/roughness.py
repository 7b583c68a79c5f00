"""Finds where a rate varies from one whole mass to the next, or otherwise within a bin.

A logarithmic bin takes its rate from a few points between the whole masses. That is wrong for a
kernel that depends on parity, that singles out a magic number, or that oscillates within the bin.
No average would mend it, since the spectrum itself then varies from one mass to the next.

The rate at a whole mass is compared with the cubic through four points on its left, and with that
through four on its right. A jump or a kink leaves one of the two sides smooth, so the smaller of
the two misfits is the *roughness* there. It is taken relative to the smaller of the rate and of
the median of its neighbours.
"""

from typing import NamedTuple

import numpy as np

from coagsurvey.core.arrays import Array, Matrix
from coagsurvey.core.grid import Grid
from coagsurvey.kernels.breaks import lattice_on
from coagsurvey.kernels.diagonal import has_own_value, is_singular, missed_in_bins
from coagsurvey.kernels.formula import formula_of
from coagsurvey.kernels.kernel import Kernel
from coagsurvey.kernels.named import FAMILIES
from coagsurvey.kernels.spec import KernelSpec

# Every whole mass up to this one is tried. Above it, runs of four are tried in each quarter of a
# decade, and so is every number that stands in the formula or among its parameters.
_EVERY_MASS = 1024
_EVERY_PAIR = 256  # up to this mass, if the formula holds == or !=
_RUN = np.arange(4.0)
_CUBIC = np.array([4.0, -6.0, 4.0, -1.0])  # extrapolates from the points 1, 2, 3, 4 to the point 0
# The points lie this share of the way to the next whole mass apart, or a sixteenth of a bin if that
# is more. The share is irrational, so that they fall in with no period.
_STRIDE = 3**0.5 - 1
_NEGLIGIBLE = 0.03  # times h^2. A smooth rate's misfit is far below this, even on a coarse grid.
_GREATEST = 1e6  # stands for the roughness of a rate that is zero among neighbours that are not


class Roughness(NamedTuple):
    """The largest relative roughness in each bin, with three kinds of partner.

    Each has one entry for a bin, and is 0 in the linear bins.
    """

    with_lightest: Array  # partners below the geometric mean of the bin's mass and the lightest
    with_lighter: Array  # those between there and the bin
    with_heavier: Array

    @property
    def anywhere(self) -> Array:
        return np.asarray(np.max(self, axis=0))

    def of_pairs(self, mass: Array) -> Matrix:
        """Return the roughness of each pair of bins, from whichever of the two has more."""
        own, partner = mass[:, None], mass[None, :]
        lightest, lighter, heavier = (each[: mass.size, None] for each in self)
        below = np.where(partner**2 < own * mass[0], lightest, lighter)
        one_way = np.where(partner > own, heavier, below)
        return np.asarray(np.maximum(one_way, one_way.T))


def roughness_of(spec: KernelSpec, grid: Grid) -> Roughness | None:
    """Return the rate's roughness in the logarithmic bins, or None if it has none."""
    if spec.form in FAMILIES:
        return None
    lattice = lattice_on(spec, grid)
    bins = np.arange(grid.linear + 1, grid.size, max(grid.per_decade // 4, 1))
    runs = grid.mass[bins, None] * (1 + 1e-3 * _RUN)
    singles: Array = np.zeros(0)
    if lattice:
        runs = (np.round(grid.mass[bins, None] / lattice) + _RUN) * lattice
        named = np.round(constants_of(spec) / lattice)
        singles = lattice * np.concatenate([np.arange(_EVERY_MASS, dtype=float), named])
        singles = singles[(singles > grid.edges[grid.linear]) & (singles < grid.mass[-1])]

    found = _roughness_at(Kernel(spec), np.append(runs, singles), grid, lattice)
    found[found < _NEGLIGIBLE * grid.spacing**2] = 0
    of_pairs = _of_single_pairs(spec, grid, lattice)
    if not (found.any() or of_pairs.any()):
        return None
    of_runs = found[:, : runs.size].reshape(3, *runs.shape).max(axis=2)
    is_sampled = grid.mass > max(_EVERY_MASS * lattice, grid.edges[grid.linear])
    in_bins = np.array([np.interp(np.arange(grid.size), bins, row) for row in of_runs]) * is_sampled
    bin_of_singles = np.searchsorted(grid.edges, singles) - 1
    for row, of_singles in zip(in_bins, found[:, runs.size :], strict=True):
        np.maximum.at(row, bin_of_singles, of_singles)
    in_bins[:2] = np.maximum(in_bins[:2], of_pairs)
    return Roughness(*in_bins)


def absolute_roughness(spec: KernelSpec, grid: Grid) -> Array | None:
    """Return the most by which a process's rate may be off in each bin, or None if it is smooth.

    That is its largest change from a whole mass to the places beside it, with any small partner.
    """
    roughness = roughness_of(spec, grid)
    if roughness is None:
        return None
    step = lattice_on(spec, grid) or grid.unit
    named = constants_of(spec)
    runs = np.round(grid.mass[:, None] / step) + _RUN
    mass = step * np.concatenate([np.arange(_EVERY_MASS), np.round(named / step), runs.ravel()])
    mass = mass[(mass > grid.edges[grid.linear]) & (mass < grid.edges[grid.size])]
    partners = np.append(step * np.arange(1.0, _EVERY_PAIR + 1), named[named >= step])

    rate = Kernel(spec).unchecked
    own, *beside = (rate(mass[:, None] + k * _STRIDE * step, partners) for k in (0, -1, 1))
    change = np.nan_to_num(np.abs(own - np.array(beside)), posinf=0).max(axis=(0, 2))
    in_bins = np.zeros(grid.size)
    np.maximum.at(in_bins, np.searchsorted(grid.edges, mass) - 1, change)
    return np.asarray(in_bins * (roughness.anywhere > 0))


def doubt_in_bins(spec: KernelSpec, grid: Grid) -> Array:
    """Return the share of each bin's mergers that is in doubt if its diagonal is not spread out."""
    roughness = roughness_of(spec, grid)
    doubt = missed_in_bins(spec, grid) + (roughness.anywhere if roughness else 0)
    return np.asarray(np.minimum(doubt, 1))


def tells_sizes_apart(spec: KernelSpec, grid: Grid) -> bool:
    """Return whether a rate needs more linear bins than this grid has, as far as those can go."""
    if not lattice_on(spec, grid):
        return False
    roughness = roughness_of(spec, grid)
    is_small = grid.mass < _EVERY_MASS * lattice_on(spec, grid)
    return is_singular(spec, grid) or bool(roughness and roughness.anywhere[is_small].any())


def _of_single_pairs(spec: KernelSpec, grid: Grid, lattice: float) -> Array:
    """Return each bin's roughness from pairs with a value of their own, such as (55, 13).

    Four partners would miss those, so all the pairs of small masses are tried. The roughness of a
    mass is the mean over its lighter partners. A line of such pairs, as j = 2i, goes on to all
    masses, and its share of the partners then falls as 1 / m.
    """
    in_bins = np.zeros(grid.size)
    if not lattice or (isinstance(spec.form, str) and not formula_of(spec.form).singles_out_masses):
        return in_bins
    count = max(_EVERY_PAIR, 2 * grid.linear)
    multiples = np.union1d(np.arange(1.0, count + 1), np.round(constants_of(spec) / lattice))
    mass = lattice * multiples[(multiples >= 1) & (lattice * multiples < grid.mass[-1])]
    heavy = mass[mass > grid.edges[grid.linear]]
    rate, j, i = Kernel(spec).unchecked, heavy[:, None], mass[None, :]
    counts = (i < j) if is_singular(spec, grid) else (i <= j)  # `diagonal.py` takes a whole one
    is_linear = i < grid.edges[grid.linear]

    def in_the_bins(heavy: Array, light: Array) -> Array:
        """Return the rate with the partners in linear bins at their own masses, which is exact."""
        return rate(heavy, np.where(is_linear, i, light))

    special = has_own_value(in_the_bins, j, i) & counts
    if not special.any():
        return in_bins
    with np.errstate(all="ignore"):
        own, usual = rate(j, i), in_the_bins(j * (1 + 1e-6), i * (1 + 2e-7))
        contrast = np.nan_to_num(np.abs(own - usual) / usual, posinf=_GREATEST) * special
    of_mass = np.minimum(contrast.sum(axis=1) * lattice / heavy, _GREATEST)
    np.maximum.at(in_bins, np.searchsorted(grid.edges, heavy) - 1, of_mass)
    last = count * lattice
    along_line = (of_mass * heavy)[(heavy > 0.9 * last) & (heavy <= last)].max(initial=0)
    return np.asarray(np.maximum(in_bins, along_line / grid.mass * (grid.mass > last)))


def constants_of(spec: KernelSpec) -> Array:
    """Return the numbers in a formula and its parameters, as masses in the solver's units."""
    numbers = [value for _, value in spec.params if isinstance(value, float | int)]
    if isinstance(spec.form, str):
        numbers += formula_of(spec.form).numbers
    return np.asarray(np.array(numbers, dtype=float) / (spec.frame.mass_unit if spec.frame else 1))


def _roughness_at(kernel: Kernel, mass: Array, grid: Grid, lattice: float) -> Matrix:
    """Return the roughness at each mass, in a row for each kind of partner."""
    unit = lattice or grid.unit
    lighter = np.maximum(np.floor(mass / (3 * unit)), 1) * unit
    partners = np.array([unit + 0 * mass, 2 * unit + 0 * mass, lighter, 5 * mass + unit])
    # The points must keep clear of the diagonal, which `diagonal.py` takes care of.
    stride = np.minimum(np.maximum(grid.spacing / 16 * mass, _STRIDE * lattice), mass / 16)
    points = mass[:, None] + stride[:, None] * np.arange(-4, 5)
    values = kernel.unchecked(points, partners[:, :, None])  # a rate of one mass takes the first
    is_clear = np.abs(np.log(partners / mass)) > 0.6

    with np.errstate(all="ignore"):
        centre, neighbours = values[..., 4], np.delete(values, 4, axis=-1)
        # A steep power is smooth in its logarithm, and a rate that falls to zero is so in itself.
        misfit = np.fmin(_misfit(values) / centre, _misfit(np.log(values)))
        candidates = is_clear & ~(misfit < _NEGLIGIBLE * grid.spacing**2)
        candidates &= np.isfinite(values).all(axis=-1) & (values.max(axis=-1) > 1e-200)
        own, usual = centre[candidates], np.median(neighbours[candidates], axis=-1)
        contrast = np.nan_to_num(np.abs(own - usual) / np.minimum(own, usual), posinf=_GREATEST)
        # An extrapolation overshoots an oscillation, so the contrast is the better measure of that.
        found = np.zeros(centre.shape)
        found[candidates] = np.fmin(np.expm1(misfit[candidates]), contrast)
        found[_misfit(values) == 0] = 0
    return np.array([found[:2].max(axis=0), found[2], found[3]]).clip(0, _GREATEST)


def _misfit(values: Array) -> Array:
    """Return how far the middle of nine values is from the nearer of the two one-sided cubics."""
    left, right = values[..., 3::-1] @ _CUBIC, values[..., 5:] @ _CUBIC
    return np.asarray(np.fmin(np.abs(values[..., 4] - left), np.abs(values[..., 4] - right)))
