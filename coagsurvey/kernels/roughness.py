"""Finds where a rate is *rough*: where it varies between neighbouring masses, or within a bin.

A rate is the kernel A(i, j), or that of another process. A logarithmic bin of the sectional method
takes it from a few points, which lie between the masses that particles have. That is wrong for a
rate that depends on parity, that singles out a magic number, or that oscillates within the bin. No
average would mend it, since the spectrum itself then varies from one mass to the next. So the
roughness is only measured. The methods use it in their error estimates, and to choose a finer grid.

The rate at a mass is compared with the cubic through four points on its left, and with that through
four on its right. A jump or a kink leaves one of the two sides smooth, so the smaller of the two
misfits is the *roughness* there. It is relative, and is at most the *contrast* |A - M| / min(A, M),
where M is the median of the eight points. Each mass is tried with four partners.

Below, `lattice` is the mass of which all masses are multiples, or 0 in a continuous spectrum. A
grid may begin with *linear* bins, which hold one mass each and so are exact. Above the *junction*
the bins are logarithmic, with the width h in ln m.

The choice of masses and the thresholds are heuristic, and may be tuned. But a smooth rate must come
out with no roughness at all, since any roughness widens its errors and can make its run far slower.
Roughness that is missed leaves the errors too small. `_CUBIC` is exact, and is tied to the nine
points of `_roughness_at`, of which the middle one has the index 4. `_STRIDE` must stay irrational.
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

# Every multiple of the lattice up to this one is tried. Above it, a group of four neighbours is
# tried in each quarter of a decade, and so is every number in the formula or among its parameters.
_EVERY_MASS = 1024
_GROUP = np.arange(4.0)
_CONTINUOUS_GROUP_STEP = 1e-3  # the relative spacing of a group's masses if there is no lattice
_EVERY_PAIR = 256  # all pairs are tried up to this multiple, if the rate may single out masses
_CUBIC = np.array([4.0, -6.0, 4.0, -1.0])  # extrapolates from the points 1, 2, 3, 4 to the point 0
# The points of the cubics lie this share of a lattice step apart, or a sixteenth of a bin if that
# is more. The share is irrational, so that they fall in with no period.
_STRIDE = 3**0.5 - 1
_CLEAR_OF_DIAGONAL = 0.6  # the least |ln(j / i)| of a pair that is tried
_NEGLIGIBLE = 0.03  # times h^2. A smooth rate's misfit is far below this, even on a coarse grid.
_GREATEST = 1e6  # stands for the roughness of a rate that is zero among neighbours that are not
_SMALLEST_VALUE = 1e-200  # a rate that is smaller at all nine points counts as zero


class Roughness(NamedTuple):
    """The largest relative roughness in each bin, with three kinds of partner.

    Each array has one entry for a bin, and is 0 in the linear bins.
    """

    with_lightest: Array  # with partners below the geometric mean of the bin and the lightest mass
    with_lighter: Array  # with partners between that geometric mean and the bin
    with_heavier: Array  # with partners above the bin

    @property
    def anywhere(self) -> Array:
        """The roughness of each bin with any partner."""
        return np.asarray(np.max(self, axis=0))

    def of_pairs(self, mass: Array) -> Matrix:
        """Return the roughness of each pair of bins, from whichever of the two has more.

        `mass` holds the centres of the bins that are wanted, from the first bin on.
        """
        own, partner = mass[:, None], mass[None, :]
        lightest, lighter, heavier = (each[: mass.size, None] for each in self)
        below = np.where(partner**2 < own * mass[0], lightest, lighter)
        one_way = np.where(partner > own, heavier, below)
        return np.asarray(np.maximum(one_way, one_way.T))


def roughness_of(spec: KernelSpec, grid: Grid) -> Roughness | None:
    """Return the rate's roughness in the logarithmic bins, or None if it has none."""
    if spec.form in FAMILIES:  # no named kernel is rough
        return None
    lattice = lattice_on(spec, grid)
    junction = grid.edges[grid.linear]
    group_bins = np.arange(grid.linear + 1, grid.size, max(grid.per_decade // 4, 1))
    groups, singles = _masses_to_try(spec, grid, lattice, grid.mass[group_bins])

    found = _roughness_at(Kernel(spec), np.append(groups, singles), grid, lattice)
    found[found < _NEGLIGIBLE * grid.spacing**2] = 0
    of_special_pairs = _roughness_of_special_pairs(spec, grid, lattice)
    if not (found.any() or of_special_pairs.any()):
        return None
    # `found` has the three rows of `Roughness`. Its columns are the groups, then the singles.
    of_groups = found[:, : groups.size].reshape(3, *groups.shape).max(axis=2)
    of_singles = found[:, groups.size :]

    # Where not every mass was tried, the bins take values that are interpolated between the groups.
    is_sampled = grid.mass > max(_EVERY_MASS * lattice, junction)
    in_bins = np.array([np.interp(np.arange(grid.size), group_bins, row) for row in of_groups])
    in_bins = in_bins * is_sampled
    bin_of_singles = np.searchsorted(grid.edges, singles) - 1
    for row, row_of_singles in zip(in_bins, of_singles, strict=True):
        np.maximum.at(row, bin_of_singles, row_of_singles)

    with_lightest, with_lighter, with_heavier = in_bins
    return Roughness(
        np.maximum(with_lightest, of_special_pairs),
        np.maximum(with_lighter, of_special_pairs),
        with_heavier,
    )


def _masses_to_try(
    spec: KernelSpec, grid: Grid, lattice: float, centres: Array
) -> tuple[Matrix, Array]:
    """Return a group of four neighbouring masses at each of these centres, and single masses."""
    if not lattice:
        return centres[:, None] * (1 + _CONTINUOUS_GROUP_STEP * _GROUP), np.zeros(0)
    groups = (np.round(centres[:, None] / lattice) + _GROUP) * lattice
    in_formula = np.round(masses_in_formula(spec) / lattice)
    singles = lattice * np.concatenate([np.arange(_EVERY_MASS, dtype=float), in_formula])
    is_in_logarithmic_bin = (singles > grid.edges[grid.linear]) & (singles < grid.mass[-1])
    return groups, singles[is_in_logarithmic_bin]


def absolute_roughness(spec: KernelSpec, grid: Grid) -> Array | None:
    """Return the most by which a process's rate may be off in each bin, or None if it is smooth.

    That is the rate's largest change from a mass on the lattice to the points beside it, with any
    small partner. It is 0 in the bins that are not rough.
    """
    roughness = roughness_of(spec, grid)
    if roughness is None:
        return None
    step = lattice_on(spec, grid) or grid.unit
    constants = masses_in_formula(spec)
    groups = np.round(grid.mass[:, None] / step) + _GROUP
    multiples = np.concatenate([np.arange(_EVERY_MASS), np.round(constants / step), groups.ravel()])
    mass = step * multiples
    mass = mass[(mass > grid.edges[grid.linear]) & (mass < grid.edges[grid.size])]
    partners = np.append(step * np.arange(1.0, _EVERY_PAIR + 1), constants[constants >= step])

    rate = Kernel(spec).unchecked
    own = rate(mass[:, None], partners)
    below = rate(mass[:, None] - _STRIDE * step, partners)
    above = rate(mass[:, None] + _STRIDE * step, partners)
    change = np.nan_to_num(np.abs(own - np.array([below, above])), posinf=0).max(axis=(0, 2))
    in_bins = np.zeros(grid.size)
    np.maximum.at(in_bins, np.searchsorted(grid.edges, mass) - 1, change)
    is_rough = roughness.anywhere > 0
    return np.asarray(in_bins * is_rough)


def doubt_in_bins(spec: KernelSpec, grid: Grid) -> Array:
    """Return the share of each bin's mergers that is in doubt, from 0 to 1.

    This is for tau-leaping, the stochastic method that groups the particles into classes of mass.
    Those miss both roughness and a singularity at i = j.
    """
    roughness = roughness_of(spec, grid)
    doubt = missed_in_bins(spec, grid) + (roughness.anywhere if roughness else 0)
    return np.asarray(np.minimum(doubt, 1))


def needs_more_linear_bins(spec: KernelSpec, grid: Grid) -> bool:
    """Return whether more linear bins than this grid has would represent the rate better.

    That is so on a lattice, if the rate is singular at i = j or is rough at small masses.
    """
    lattice = lattice_on(spec, grid)
    if not lattice:
        return False
    roughness = roughness_of(spec, grid)
    is_small = grid.mass < _EVERY_MASS * lattice
    return is_singular(spec, grid) or bool(roughness and roughness.anywhere[is_small].any())


def masses_in_formula(spec: KernelSpec) -> Array:
    """Return the numbers in a formula and its parameters, as masses in the solver's units.

    Any of them may be a mass that the rate singles out, such as the 55 in where(i == 55, 0, 1).
    """
    numbers = [value for _, value in spec.params if isinstance(value, float | int)]
    if isinstance(spec.form, str):
        numbers += formula_of(spec.form).numbers
    mass_unit = spec.frame.mass_unit if spec.frame else 1
    return np.asarray(np.array(numbers, dtype=float) / mass_unit)


def _roughness_of_special_pairs(spec: KernelSpec, grid: Grid, lattice: float) -> Array:
    """Return each bin's roughness from pairs with a value of their own, such as (55, 13).

    Four partners would miss those, so all the pairs of small masses are tried, if the rate is a
    Python function or compares masses with == or !=. The roughness of a mass is the mean over its
    lighter partners. A line of such pairs, as j = 2i, goes on to all masses, and its share of the
    partners then falls as 1 / m.
    """
    in_bins = np.zeros(grid.size)
    if not lattice or (isinstance(spec.form, str) and not formula_of(spec.form).singles_out_masses):
        return in_bins
    junction = grid.edges[grid.linear]
    count = max(_EVERY_PAIR, 2 * grid.linear)
    multiples = np.union1d(np.arange(1.0, count + 1), np.round(masses_in_formula(spec) / lattice))
    mass = lattice * multiples[(multiples >= 1) & (lattice * multiples < grid.mass[-1])]
    heavy = mass[mass > junction]
    rate = Kernel(spec).unchecked
    j, i = heavy[:, None], mass[None, :]
    # A diagonal that is singular throughout is left to `diagonal.py`.
    is_counted = (i < j) if is_singular(spec, grid) else (i <= j)
    is_linear = i < junction

    def as_sampled(near_j: Array, near_i: Array) -> Array:
        """Return the rate near the pairs, but with partners in linear bins at their exact mass."""
        return rate(near_j, np.where(is_linear, i, near_i))

    is_special = has_own_value(as_sampled, j, i) & is_counted
    if not is_special.any():
        return in_bins
    with np.errstate(all="ignore"):
        own = rate(j, i)
        usual = as_sampled(j * (1 + 1e-6), i * (1 + 2e-7))  # just off the pair, and off its ratio
        contrast = np.nan_to_num(np.abs(own - usual) / usual, posinf=_GREATEST) * is_special
    of_mass = np.minimum(contrast.sum(axis=1) * lattice / heavy, _GREATEST)
    np.maximum.at(in_bins, np.searchsorted(grid.edges, heavy) - 1, of_mass)

    # What is found in the last tenth of the masses that were tried is continued as 1 / m.
    last_tried = count * lattice
    is_near_last = (heavy > 0.9 * last_tried) & (heavy <= last_tried)
    amplitude = (of_mass * heavy)[is_near_last].max(initial=0)
    continued = np.where(grid.mass > last_tried, amplitude / grid.mass, 0)
    return np.asarray(np.maximum(in_bins, continued))


def _roughness_at(kernel: Kernel, mass: Array, grid: Grid, lattice: float) -> Matrix:
    """Return the roughness at each mass, in three rows that are ordered as in `Roughness`."""
    unit = lattice or grid.unit  # the lightest mass
    # The four partners are the two lightest masses, about a third of the mass, and five times it.
    lightest = np.full(mass.shape, unit)
    lighter = np.maximum(np.floor(mass / (3 * unit)), 1) * unit
    heavier = 5 * mass + unit
    partners = np.array([lightest, 2 * lightest, lighter, heavier])

    # The points must keep clear of the diagonal i = j, which `diagonal.py` takes care of.
    stride = np.minimum(np.maximum(grid.spacing / 16 * mass, _STRIDE * lattice), mass / 16)
    is_clear = np.abs(np.log(partners / mass)) > _CLEAR_OF_DIAGONAL
    points = mass[:, None] + stride[:, None] * np.arange(-4, 5)
    # (partner, mass, point). The points come first, since a rate of one mass ignores the second.
    values = kernel.unchecked(points, partners[:, :, None])

    with np.errstate(all="ignore"):
        centre = values[..., 4]
        neighbours = np.delete(values, 4, axis=-1)
        # A steep power is smooth in its logarithm, and a rate that falls to zero is so in itself.
        absolute_misfit = _misfit(values)
        misfit = np.fmin(absolute_misfit / centre, _misfit(np.log(values)))
        is_smooth = misfit < _NEGLIGIBLE * grid.spacing**2
        is_measurable = np.isfinite(values).all(axis=-1) & (values.max(axis=-1) > _SMALLEST_VALUE)
        is_rough = is_clear & is_measurable & ~is_smooth

        # An extrapolation overshoots an oscillation, so the contrast is the better measure of that.
        own = centre[is_rough]
        usual = np.median(neighbours[is_rough], axis=-1)
        contrast = np.nan_to_num(np.abs(own - usual) / np.minimum(own, usual), posinf=_GREATEST)
        found = np.zeros(centre.shape)
        found[is_rough] = np.fmin(np.expm1(misfit[is_rough]), contrast)
        found[absolute_misfit == 0] = 0
    with_lightest = found[:2].max(axis=0)
    return np.array([with_lightest, found[2], found[3]]).clip(0, _GREATEST)


def _misfit(values: Array) -> Array:
    """Return how far the middle of nine values is from the nearer of the two one-sided cubics."""
    middle = values[..., 4]
    from_left = values[..., 3::-1] @ _CUBIC
    from_right = values[..., 5:] @ _CUBIC
    return np.asarray(np.fmin(np.abs(middle - from_left), np.abs(middle - from_right)))
