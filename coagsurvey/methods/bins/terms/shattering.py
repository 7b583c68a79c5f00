"""Collisions that destroy both particles."""

from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from coagsurvey.core.arrays import Array, Matrix
from coagsurvey.core.grid import Grid
from coagsurvey.kernels.breaks import Rate, averaged_over_breaks, has_break, lattice_on
from coagsurvey.kernels.diagonal import is_singular, smoothed
from coagsurvey.kernels.kernel import Kernel
from coagsurvey.methods.bins.plan import Plan
from coagsurvey.methods.bins.stage import Derivatives, Stage, Term
from coagsurvey.methods.compiled.packing import Packed, unpack
from coagsurvey.methods.compiled.routine import Routine
from coagsurvey.methods.compiled.simd import SIMD_WIDTH, aligned, load, spread, store, total
from coagsurvey.processes.shattering import Shattering


class Shatter(NamedTuple):
    """The debris of the pairs whose heavier parent is in bin j is shared out by C(x) / C(m_j)."""

    rate: Matrix  # (heavy bin, light bin), halved on the diagonal and zero above it
    share: Array  # (bin): what C gains across it
    own_share: Array  # (bin): the part of that below m_j
    per_whole: Array  # (bin): 1 / C(m_j)


def _add_shattering(data: int, shared: int) -> int:
    table, (_, _, now, profile, fluxes) = unpack(Shatter, data), unpack(Stage, shared)
    from_above = 0.0
    for j in range(now.last - 1, -1, -1):
        partners = light_mass = spread(0.0)
        for i in range(0, j + 1, SIMD_WIDTH):
            rate = load(table.rate, j * table.rate.shape[1] + i)
            destroyed = rate * load(profile.content, i) * profile.number[j]
            store(fluxes.loss, i, load(fluxes.loss, i) + destroyed)
            partners, light_mass = partners + rate * load(profile.number, i), light_mass + destroyed
        heavy_mass = profile.content[j] * total(partners)
        debris = (heavy_mass + total(light_mass)) * table.per_whole[j]
        fluxes.loss[j] += heavy_mass
        fluxes.gain[j] += from_above * table.share[j] + debris * table.own_share[j]
        from_above += debris
    return 0


_ROUTINE = Routine("shattering", _add_shattering)


def _shares(slope: float | None, grid: Grid, monomer: int) -> tuple[Array, Array]:
    """The integrals of m^(slope + 1) over each bin, and over it up to its own particles' mass."""
    share = np.zeros(grid.size)
    if slope is None:
        share[monomer] = 1
        return share, share
    low, high = grid.edges[: grid.size].copy(), grid.edges[1 : grid.size + 1]
    own = grid.mass + (grid.unit / 2 if grid.linear else 0)
    low[monomer] = grid.pivots[monomer]
    spans = np.log([high / low, np.clip(own, low, high) / low])
    shares = (low / low[monomer]) ** (slope + 2) * spans * exprel((slope + 2) * spans)
    shares[:, : grid.linear] = (grid.mass[: grid.linear] / grid.unit) ** (slope + 1)
    shares[:, :monomer] = 0
    return shares[0], np.maximum(shares[1], 1e-9 * shares[0])


def term(shattering: Shattering, plan: Plan, grid: Grid) -> Term:
    function: Rate = Kernel(shattering.rate, shattering.name)
    lattice = lattice_on(shattering.rate, grid)
    if is_singular(shattering.rate, grid):
        function = smoothed(function, grid, lattice)
    elif has_break(shattering.rate, grid):
        function = averaged_over_breaks(function, grid, lattice)
    mass, monomer = np.maximum(grid.mass, grid.unit), plan.monomer
    rate = np.tril(function(mass[None, :], mass[:, None]))
    rate[np.diag_indices(grid.size)] /= 2
    rate[: monomer + 1] = 0  # such a pair has nothing smaller to give
    share, own_share = _shares(shattering.slope, grid, monomer)
    whole = np.append(0, np.cumsum(share)[:-1]) + own_share
    table = Shatter(aligned(rate), share, own_share, 1 / np.where(whole > 0, whole, 1))

    def derive(packed: Packed[Derivatives]) -> None:
        at = packed.data
        last, inverse = at.stage.now.last, at.stage.bins.inverse_mass
        content, number = at.stage.profile.content[:last], at.stage.profile.number[:last]
        pairs, inverse = table.rate[:last, :last], inverse[:last]
        # By each mass: of what a bin loses as the heavier parent, and of what its partners lose.
        heavy = content[:, None] * pairs * inverse + np.diag(pairs @ number)
        partners = number[:, None] * pairs + np.diag(pairs @ content * inverse)
        light = content[:, None] * pairs.T * inverse + np.diag(number @ pairs)
        debris = (heavy + partners) * table.per_whole[:last, None]
        change = own_share[:last, None] * debris - heavy - light
        change[:-1] += share[: last - 1, None] * np.cumsum(debris[:0:-1], axis=0)[::-1]
        at.matrix[:last, 1 : last + 1] += change

    return Term(_ROUTINE, table, derive)
