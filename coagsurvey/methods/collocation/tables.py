"""The coefficients of the collocation equations, worked out from the kernel A.

`driver.py` calls `build_tables` once for each set of nodes, and the compiled code in `rates.py`
evaluates the equations from the result. A *state* holds v at the sizes 1 to K, at *ghost nodes*
that are interpolated from them, and at nodes that are evenly spaced in ln m (see `nodes.py`). A
*panel* is eight rows of a matrix, stored for SIMD products.

With v = ln(m² n), Smoluchowski's equation at the mass M is

    dv/dt = Σ_{x ≤ M/2} A(x, M - x) n(x) n(M - x) / n(M) - Σ_x A(x, M) n(x).

The term x = M/2 counts half. The second sum, the loss, is a matrix times m² n. The first, the gain,
takes one of two forms.

*Low masses*, which are the sizes 1 to K and the first nodes, each have a list of partners x. A size
has all of its partners. A node has the first few whole masses, and then a Gauss-Legendre rule in
ln x. Each pair needs one exponential, of v(x) + v(M - x) - v(M).

*Upper nodes* have their partners at fixed shares s = x / M, so all of them use the same stencils.
From s_0 to 1/2 those are a Gauss-Legendre rule in ln s. Below s_0 lie the *light partners*, whose
gain and loss nearly cancel. With B = A(x, M - x) / (1 - s)², their net effect is

    Σ n(x) [B - A(x, M)] + Σ_k e_k Σ n(x) B (s / s_0)^k,

where exp(v(M - x) - v(M)) - 1 = Σ_k e_k (s / s_0)^k is interpolated at Chebyshev points in s. The
first sum joins the loss. The sums with k = 1, 2, ... are banded matrices times m² n.

The shapes and the order of the tables must match the loops in `rates.py`. The accuracy is tuned in
`resolution.py`, and tests/methods/collocation/test_rules.py sets the rates against plain sums.
Of the constants here, _ROWS_AT_ONCE decides only the speed, and must be a multiple of eight. The
other three affect the error of the rates, so run that test after changing one.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from coagsurvey.core.arrays import Array, Indices, Matrix
from coagsurvey.kernels.kernel import Kernel
from coagsurvey.methods.collocation.nodes import CollocationNodes
from coagsurvey.methods.collocation.panels import Panels, as_panels
from coagsurvey.methods.collocation.resolution import Resolution
from coagsurvey.methods.collocation.rules import gauss_rule_in_logarithm, sum_over_whole_masses
from coagsurvey.methods.compiled.simd import SIMD_WIDTH, aligned, round_up

# s_0 is this over -d ln n / d ln m at the *front*, the heaviest node that takes part. For a light
# partner, n(M - x) / n(M) is then at most e^0.5.
_LIGHT_E_FOLDS = 0.5
# A(x, M - x) - A(x, M) comes from a central difference whose half-width is at least this share of
# M. Its truncation error and its rounding error are then both near 1e-11.
_NARROWEST_DIFFERENCE = 1e-5
_NEGLIGIBLE = 0.01  # times rtol: a light partner's term is dropped below this share of its first
_ROWS_AT_ONCE = 4 * SIMD_WIDTH  # few enough for the kernel's temporary arrays to stay in the cache


class Stencils(NamedTuple):
    """Interpolations at fixed shares of an upper node's mass, with a row for each share."""

    offset: Indices  # of the stencil's first node, from the upper node
    weights: Matrix


class LowPairs(NamedTuple):
    """The gain of the low masses. The pairs of each one fill whole panels."""

    first_panel: Indices  # where the pairs of each low mass begin, and where the last one's end
    light: Panels  # gives v(x) from a state
    heavy: Panels  # gives v(M - x) - v(M)
    factor: Array  # of each pair's exponential


class UpperPairs(NamedTuple):
    """The gain of the upper nodes, in groups of eight nodes."""

    light: Stencils  # at the Gauss points s
    heavy: Stencils  # at 1 - s
    factor: Array  # (group, Gauss point, node): of each pair's exponential
    beside: Stencils  # at 1 - s, for the Chebyshev points s of the light partners
    to_powers: Matrix  # (k, Chebyshev point): gives the e_k
    light_sums: Panels  # with a panel for each group and each k


class Tables(NamedTuple):
    """All that the compiled rates need besides the state."""

    sizes: int  # K
    first: int  # the index in a state of the first node above K
    upper: int  # the index of the first upper node
    end: int  # one past the index of the last node
    stencil: int  # the number of nodes in one interpolation
    mass_ratio: float  # of neighbouring nodes
    ghosts: Panels  # gives the ghost nodes from the sizes
    loss: Panels  # gives the loss, less the light partners' first sum, from m² n
    low: LowPairs  # the gain of the low masses
    high: UpperPairs  # the gain of the upper nodes


def build_tables(kernel: Kernel, nodes: CollocationNodes, resolution: Resolution) -> Tables:
    """Return the tables. Raises InputError if the kernel is negative or not finite for a pair."""
    layout = _low_layout(resolution)
    upper = layout.first_panel.size - 1
    low_factor = layout.weight * _rate_in_v(kernel, layout.light_mass, layout.heavy_mass)
    low = LowPairs(layout.first_panel, layout.light, layout.heavy, aligned(low_factor))

    # The loss matrix begins as the bare kernel, and gets the weights of the sum over x below.
    mass = np.maximum(nodes.mass, 1)  # the lowest ghost nodes have no weight
    loss = np.zeros((mass.size, mass.size))
    for start in range(0, nodes.end, _ROWS_AT_ONCE):  # the kernel is symmetric
        rows = slice(start, start + _ROWS_AT_ONCE)
        loss[rows, start:] = kernel(mass[rows, None], mass[None, start:])
        loss[start:, rows] = loss[rows, start:].T
    loss[nodes.sizes : nodes.first] = 0  # a ghost node has no equation

    light_sums = []
    upper_end = upper + round_up(max(nodes.end - upper, 1))
    for start in range(upper, upper_end, _ROWS_AT_ONCE):
        rows = slice(start, min(start + _ROWS_AT_ONCE, upper_end))
        light_sums.append(_take_light_partners(kernel, nodes, resolution, mass[rows], loss[rows]))
    loss[:upper] *= nodes.weights / mass**2  # the 1 / m² turns m² n into n

    return Tables(
        sizes=nodes.sizes,
        first=nodes.first,
        upper=upper,
        end=nodes.end,
        stencil=nodes.stencil,
        mass_ratio=math.exp(nodes.spacing),
        ghosts=layout.ghosts,
        loss=as_panels(np.split(loss, range(_ROWS_AT_ONCE, mass.size, _ROWS_AT_ONCE))),
        low=low,
        high=_upper_pairs(kernel, nodes, resolution, mass[upper:upper_end], as_panels(light_sums)),
    )


def lightest_range(resolution: Resolution) -> float:
    """Return the mass that any set of nodes must reach, so as to hold all the low masses."""
    return resolution.sizes / _light_share(resolution)


def _light_share(resolution: Resolution) -> float:
    """Return s_0, the share of a mass below which its partners count as light."""
    return _LIGHT_E_FOLDS / resolution.front_slope


def _rate_in_v(kernel: Kernel, light: Array, heavy: Array) -> Array:
    """Return A(x, y) n(x) n(y) / n(x + y), divided by exp(v(x) + v(y) - v(x + y))."""
    return np.asarray(kernel(light, heavy) * (1 / light + 1 / heavy) ** 2)


def _upper_pairs(
    kernel: Kernel, nodes: CollocationNodes, resolution: Resolution, mass: Array, light_sums: Panels
) -> UpperPairs:
    """Return the tables of the gain of the upper nodes, which have these masses."""
    least_share = _light_share(resolution)
    shares, weights = gauss_rule_in_logarithm(least_share, 0.5, resolution.gauss_points)
    by_group = mass.reshape(-1, 1, SIMD_WIDTH)
    light, heavy = by_group * shares[:, None], by_group * (1 - shares[:, None])
    factor = by_group * weights[:, None] * _rate_in_v(kernel, light, heavy)

    terms = resolution.light_terms
    chebyshev = (1 - np.cos(math.pi * (np.arange(terms) + 0.5) / terms)) / 2
    # The polynomial has no constant term, since the quantity that it stands for is 0 at s = 0.
    to_powers = np.linalg.inv(chebyshev[:, None] ** np.arange(1, terms + 1))
    return UpperPairs(
        light=_stencils_at(nodes, shares),
        heavy=_stencils_at(nodes, 1 - shares),
        factor=aligned(factor.ravel()),
        beside=_stencils_at(nodes, 1 - least_share * chebyshev),
        to_powers=to_powers,
        light_sums=light_sums,
    )


def _stencils_at(nodes: CollocationNodes, shares: Array) -> Stencils:
    start, weights = nodes.stencils(shares * nodes.sizes)  # as for the last ghost node, at K
    return Stencils(start - (nodes.first - 1), weights)


def _take_light_partners(
    kernel: Kernel, nodes: CollocationNodes, resolution: Resolution, mass: Array, loss: Matrix
) -> Matrix:
    """Return the rows of `light_sums` for some upper nodes, and complete their loss in place.

    Args:
        mass: M, for whole groups of upper nodes.
        loss: Their rows of the loss matrix, which hold the bare A(x, M) on entry.
    """
    least_share = _light_share(resolution)
    heavier_weights = nodes.weights_above(least_share * mass)
    weights = nodes.weights - heavier_weights  # exactly zero far above the cut
    columns = round_up(int(np.flatnonzero(weights[-1])[-1]) + 1)
    light = np.maximum(nodes.mass[:columns], 1)
    weights = weights[:, :columns] / light**2
    share = np.where(weights != 0, light / mass[:, None], 0)

    # The change A(x, M - x) - A(x, M), if need be from a wider interval about the same midpoint.
    half_width = np.maximum(share / 2, _NARROWEST_DIFFERENCE)
    midpoint = 1 - share / 2
    below = kernel(light, mass[:, None] * (midpoint - half_width))
    above = kernel(light, mass[:, None] * (midpoint + half_width))
    change = (below - above) * (share / (2 * half_width))

    # B - A(x, M) = (change + A(x, M) s (2 - s)) / (1 - s)², a form in which nothing cancels.
    rate = loss[:, :columns].copy()
    stretch = 1 / (1 - share) ** 2
    net_gain = weights * stretch * (change + rate * share * (2 - share))

    loss *= heavier_weights / np.maximum(nodes.mass, 1) ** 2
    loss[:, :columns] -= net_gain

    terms = resolution.light_terms
    sums = np.empty((mass.size // SIMD_WIDTH, terms, SIMD_WIDTH, columns))
    ratio = share / least_share
    # Each pass multiplies by s / s_0, which gives the weights of Σ n(x) B (s / s_0)^(k+1).
    power = weights * stretch * (rate + change)
    for k in range(terms):
        power *= ratio
        sums[:, k] = power.reshape(-1, SIMD_WIDTH, columns)
        # The next term is about (slope s)^(k + 1) / (k + 2)! of the first.
        least = (_NEGLIGIBLE * resolution.rtol * math.factorial(k + 2)) ** (1 / (k + 1))
        power[ratio < least / _LIGHT_E_FOLDS] = 0
    return sums.reshape(-1, columns)


class _LowLayout(NamedTuple):
    """What the tables of the low masses have that does not depend on the kernel."""

    ghosts: Panels  # as in `Tables`
    first_panel: Indices  # this and the next two are as in `LowPairs`
    light: Panels
    heavy: Panels
    light_mass: Array  # x of each pair
    heavy_mass: Array  # M - x
    weight: Array  # of each pair in the sum over x; 0 for those that only fill a panel


@lru_cache(maxsize=16)
def _low_layout(resolution: Resolution) -> _LowLayout:
    nodes = CollocationNodes(resolution, lightest_range(resolution))
    # From here on the light partners reach K/2, so that the ghost nodes serve all the Gauss points.
    upper = int(np.searchsorted(nodes.mass[nodes.first :], lightest_range(resolution) / 2))
    upper += nodes.first
    partners = [_partners_of(nodes, resolution, index) for index in range(upper)]
    counts = [light.size for light, _ in partners]
    light_mass, weight = (np.concatenate(each) for each in zip(*partners, strict=True))
    target = np.repeat(np.arange(upper), counts)
    heavy_mass = nodes.mass[target] - light_mass

    heavy = nodes.interpolation(heavy_mass)
    heavy[np.arange(target.size), target] -= 1  # subtracts v(M), where M is the entry `target`
    return _LowLayout(
        as_panels([nodes.ghost_interpolation()]),
        np.append(0, np.cumsum(counts)) // SIMD_WIDTH,
        as_panels([nodes.interpolation(light_mass)]),
        as_panels([heavy]),
        light_mass,
        heavy_mass,
        weight,
    )


def _partners_of(
    nodes: CollocationNodes, resolution: Resolution, index: int
) -> tuple[Array, Array]:
    """Return the lighter partners x ≤ M/2 of a low mass M with their weights, in whole panels."""
    mass = float(nodes.mass[index])
    if index < nodes.sizes:
        light = np.arange(1.0, mass // 2 + 1)
        weights = np.where(2 * light == mass, 0.5, 1.0)
    elif index < nodes.first:  # a ghost node has no equation
        light = weights = np.zeros(0)
    else:
        light, weights = sum_over_whole_masses(nodes.sizes // 2, mass / 2, resolution.gauss_points)
    spare = (0, round_up(light.size) - light.size)
    return np.pad(light, spare, constant_values=1), np.pad(weights, spare)
