"""Sub-grid position errors: those that depend on where a particle falls within its bin.

They change irregularly from one grid to the next. So the run and its *coarse-grid run*, a second
one with about half the bins, can agree by chance, and comparing the two then misses them.
`model.py` adds them to a value through `position_terms`. A run from monomers has only
`doubling_position`, since its first N_bd bins, the *linear* ones, hold every whole size exactly
until the spectrum is smooth.

Each term here is relative to the value. N_bd is the number of bins per decade, h the spacing of the
logarithmic bins in ln m, M_k the k-th moment, and m_* = M_3 / M_2. The kernel has the degree λ, and
goes as i^μ j^ν for i << j. t_0 is the time of gelation. A *mode* is a continuous distribution, such
as a lognormal. *Stages* are runs that continue one another. *Refinement levels* are the ever finer
grids of a run with an `accuracy`.

Users' scripts depend on the terms' names, so those must not change. The first paragraph of a term's
docstring is copied into the docs, and must match its code. The formulas, the constants, and each
term's factor C (`calibrated`) are empirical. A change alters only the reported errors, and must
pass `scripts/calibrate.py`, which holds those against true errors.
"""

import math

import numpy as np

from coagsurvey.core.arrays import Array, Mask
from coagsurvey.core.estimate import BOUND, ErrorTerm, error_term
from coagsurvey.core.predicates import is_open, steepness_of_growth
from coagsurvey.core.reasons import Remedy
from coagsurvey.core.solution import Solution

_DEFAULT_SPACING = math.log(10) / 40  # h at the default of 40 bins a decade
# Sums of the first few whole sizes fill the linear bins evenly, and so form no peak beyond them.
# This is their number on the default grid. It grows in proportion to the bins per decade.
_EVENLY_FILLING_SIZES = 4
# After ln m_* has grown by this much, the spectrum has forgotten its initial condition.
_MEMORY = 3.0
# The first output of a system that is fed with monomers has up to this share of heavier particles.
_FIRST_MERGERS = 1e-3
_TINY = 1e-300  # keeps the logarithm of an empty bin finite


@error_term(
    BOUND, "Times and moments, from single sizes", Remedy.MORE_BINS, calibrated=0.5, order=1
)
def sub_grid_position(share: float, h: float) -> float:
    """A lone size, or the sums of such sizes, must be shared between two logarithmic bins. That
    leaves a relative C s h × max(h, 0.0576), which past 40 bins a decade falls only as h. A size is
    lone if its bin's number N_k has N_k² > 2 N_(k−1) N_(k+1). That holds in the linear bins too,
    except for the first max(4, N_bd / 10) sizes, whose sums fill the bins evenly. The share s is
    that of the lone sizes in the initial condition, in the moment in which it is largest. The
    moments that count run from min(0, μ) up to the largest of ν, λ and the value's own order: 0 for
    M_0, 2 for M_2 and 3 for t_0.
    """
    return share * h * max(h, _DEFAULT_SPACING)


@error_term(
    BOUND, "Times and moments, from a narrow mode", Remedy.MORE_BINS, calibrated=0.05, order=2
)
def narrow_mode(share: float, h: float) -> float:
    """A mode that is two or three bins wide is a lone size to the coarse-grid run, whose error then
    follows no power of h. That leaves a relative C s h², where s is the share that is lone, or
    nearly so, in the coarse-grid run only.
    """
    return max(share, 0) * h**2


@error_term(BOUND, "Times and moments, with `growth`", Remedy.MORE_BINS, calibrated=0.5, order=1)
def narrow_peak(share: float, h: float) -> float:
    """Growth moves an unresolved peak with a relative error of C s h². Here s is the larger share
    that such peaks have in M_0 or M_2 at the end. If it is larger than `sub_grid_position`, it
    takes the place of that term.
    """
    return share * h**2


@error_term(
    BOUND, "Times and moments, unless from monomers", Remedy.MORE_BINS, calibrated=0.04, order=3
)
def third_order(h: float, e_folds: float) -> float:
    """The error's term in h³ can cancel that in h² between the two grids, and hide both. It is a
    relative C h³ (1 + g), where g is the growth of ln m_* in the run, up to 3. A run with four or
    more refinement levels does without it. After earlier stages, h is that of the coarsest, and g
    is 3.
    """
    return h**3 * (1 + min(e_folds, _MEMORY))


@error_term(BOUND, "Times, moments, `tau` and `sigma`", Remedy.ROUND_GRID, calibrated=0.5, order=2)
def doubling_position(h: float, coarse_h: float) -> float:
    """Two particles of one bin merge into twice the mass, which may miss the edge or the middle of
    another bin. That leaves C (d² + d_c²), where d is the distance from ln 2 to the nearest
    multiple of h/2, and d_c is the same in the coarse-grid run. At 10, 20, 30, … bins a decade d is
    0.00237, which only an `accuracy` removes. The term is relative, but absolute for an exponent.
    With linear bins, it is multiplied by the moment's largest share in the logarithmic bins at any
    output. For M_2 the factor 2 rises to ½ d ln m_* / d ln t, if that is larger.
    """
    return sum(math.remainder(math.log(2), spacing / 2) ** 2 for spacing in (h, coarse_h))


@error_term(BOUND, "Times and moments, with `growth`", Remedy.MORE_BINS, order=1)
def jump_position(run: Solution) -> float:
    """Where the growth rate jumps within a bin, particles may be misplaced by a part of the bin's
    width. The solver measures that error in ln m, and stores it as `misplaced`. It is taken as the
    value's relative error.
    """
    return run.diagnostics.jump_error or 0.0


def position_terms(run: Solution, moment_order: float, has_levels: bool) -> list[ErrorTerm]:
    """Return the relative errors of a value that rests on the moments up to this order.

    Args:
        run: The run, with its coarse-grid run as `run.check`.
        moment_order: The order of the highest moment that the value rests on.
        has_levels: The run has a sequence of refinement levels, which shows what two grids hide.
    """
    is_conserved = moment_order == 1 and run.growth_mass is None  # the mass, without growth
    if is_conserved:
        return []
    terms = [_doubling_term(run, moment_order)]
    if _is_from_monomers(run):
        return terms

    h = run.diagnostics.spacing
    lone_share = _share_in_lone_sizes(run, moment_order)
    # A lone size is a narrow peak too, so only the larger of these two terms counts.
    of_lone_sizes = sub_grid_position(lone_share, h)
    of_moved_peaks = narrow_peak(_share_in_moved_peaks(run, has_levels), h)
    terms.append(max(of_lone_sizes, of_moved_peaks, key=lambda term: term.size))
    terms.append(jump_position(run))
    if not has_linear_bins(run):
        assert run.check
        share_on_coarse_grid = _share_in_narrow_modes(run.check, moment_order)
        terms.append(narrow_mode(share_on_coarse_grid - lone_share, h))
    earlier_h = run.diagnostics.earlier_spacing  # set if the run continues earlier runs
    if earlier_h:
        terms.append(third_order(max(h, earlier_h), _MEMORY))
    elif not has_levels:
        terms.append(third_order(h, e_folds_of_growth(run)))
    return terms


def _doubling_term(run: Solution, moment_order: float) -> ErrorTerm:
    """Return `doubling_position`, with the two further factors that its docstring names."""
    assert run.check
    term = doubling_position(run.diagnostics.spacing, run.check.diagnostics.spacing)
    if has_linear_bins(run):  # whose own mergers are exact
        is_logarithmic = np.arange(run.mass.size) >= run.settings["bins_per_decade"]
        orders = _orders_that_matter(run, moment_order)
        term = term.scaled(largest_share(run, run.n * run.width, is_logarithmic, orders))
    if moment_order == 2:
        # Near t_0, M_2 goes as the root of m_*, which gives the factor ½ d ln m_* / d ln t. The
        # caller doubles the term in any case, hence a quarter.
        term = term.scaled(max(steepness_of_growth(run) / 4, 1))
    return term


def _share_in_moved_peaks(run: Solution, has_levels: bool) -> float:
    """Return the share of M_0 or M_2 that `growth` has left in unresolved peaks."""
    if run.growth_mass is None:
        return 0.0
    counted = under_resolution(run)
    if has_levels:  # they show the error of the wider peaks, which the cube leaves out
        counted = counted**3
    return largest_share(run, run.n[-1] * run.width, counted, np.array([0.0, 2.0]))


def e_folds_of_growth(run: Solution) -> float:
    """Return by how much ln m_* has changed in the run."""
    first = run.m_star[_first_output(run)]
    last = run.m_star[-1]
    return abs(math.log(last / first)) if first and last else 0.0


def has_linear_bins(run: Solution) -> bool:
    """Return whether the grid begins with one bin for each whole size."""
    return bool(abs(run.width[0] / run.mass[0] - 1) < 1e-9)


def narrowness(number: Array, coarseness: float = 1.0) -> Array:
    """Return how under-resolved each bin of a spectrum is, from 0 to 1.

    In a Gaussian peak with a standard deviation of s bins, the second difference of ln N is 1/s².
    The result is (2/s)², and 1 in any peak with s below two bins. Those bins are `coarseness`
    times as wide as the spectrum's own.
    """
    curvature = np.abs(np.diff(np.log(number + _TINY), 2))
    shares = np.ones(number.size)
    shares[1:-1] = np.minimum(4 * coarseness**2 * curvature, 1.0)
    return shares


def under_resolution(run: Solution) -> Array:
    """Return the `narrowness` of each bin at the last output. A linear bin is exact."""
    shares = narrowness(run.n[-1] * run.width)
    if has_linear_bins(run):
        shares[: run.settings["bins_per_decade"]] = 0
    return shares


def _share_in_lone_sizes(run: Solution, moment_order: float) -> float:
    """Return the share of the sizes that stand alone, in the initial condition or in a source."""
    initial = run.n[_first_output(run)] * run.width
    orders = _orders_that_matter(run, moment_order)
    share = largest_share(run, initial, _lone_sizes(run, initial), orders)
    is_fed = run.source_mass is not None and run.source_mass[-1] > 0
    if has_linear_bins(run) or not is_fed:
        return share
    for number in run.n * run.width:  # a single size may be fed at any time
        share = max(share, largest_share(run, number, _lone_sizes(run, number), np.zeros(1)))
    return share


def _share_in_narrow_modes(run: Solution, moment_order: float) -> float:
    """Return the share of the initial condition that is a lone size, or nearly one.

    A bin counts by the cube of its sharpness, so that a well-resolved mode adds next to nothing.
    """
    initial = run.n[_first_output(run)] * run.width
    counted = _sharpness(initial).clip(0, 1) ** 3
    return largest_share(run, initial, counted, _orders_that_matter(run, moment_order))


def _sharpness(number: Array) -> Array:
    """Return log2 of N_k² / (N_(k-1) N_(k+1)) for each bin. Above 1, the bin is a lone size."""
    log_number = np.log2(np.concatenate([[0], number, [0]]) + _TINY)
    return np.asarray(-np.diff(log_number, 2))


def _first_output(run: Solution) -> int:
    """Return the first output that has particles. In a fed system they show the source."""
    return 0 if run.n[0].any() else 1


def _is_from_monomers(run: Solution) -> bool:
    """Return whether all the initial or the fed particles are in the first linear bin."""
    first = _first_output(run)
    number = run.n[first] * run.width
    allowed = _FIRST_MERGERS * number[0] if first else 0.0
    return has_linear_bins(run) and bool(number[1:].sum() <= allowed)


def _orders_that_matter(run: Solution, moment_order: float) -> Array:
    """Return the orders of the moments on which a moment's evolution depends.

    Its rate takes in the moments of the kernel's exponents, and their rates take in others. Four
    orders sample that range. Where the range is not known, as in an *open* system (with a source, a
    sink, fragmentation or growth), they are 0 to 3.
    """
    is_plain = not is_open(run) and run.exponents.is_homogeneous and run.nu <= 1
    if not is_plain:
        return np.arange(4.0)
    mu, nu = run.exponents.finite_powers
    return np.linspace(min(0, mu), max(moment_order, nu, mu + nu), 4)


def _lone_sizes(run: Solution, number: Array) -> Array:
    """Return which bins are peaks that the grid does not resolve."""
    is_peak = _sharpness(number) > 1
    if has_linear_bins(run):
        fineness = max(_DEFAULT_SPACING / run.diagnostics.spacing, 1)
        is_peak &= np.arange(number.size) >= _EVENLY_FILLING_SIZES * fineness
    return np.asarray(is_peak)


def largest_share(run: Solution, number: Array, counted: Array | Mask, orders: Array) -> float:
    """Return the largest share that the counted bins have in any of the moments of these orders.

    For the order k, the share is Σ c N m^k / Σ N m^k, summed over the bins.

    Args:
        run: The run, which gives the masses m of the bins.
        number: N, the particles in each bin, at one output or, row by row, at several.
        counted: c, how far each bin counts, from 0 to 1.
        orders: The orders k.
    """
    number = np.atleast_2d(number)
    heaviest = run.mass[np.flatnonzero(number.any(axis=0)).max(initial=0)]
    powers = np.minimum(run.mass / heaviest, 1)[:, None] ** orders  # scaled against overflow
    shares = (number * counted) @ powers / (number @ powers + _TINY)
    return float(shares.max())
