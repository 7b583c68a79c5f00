"""The sectional method's term for shattering: collisions that destroy both particles.

Bin k holds the mass M_k, in N_k = M_k / m_k particles at its central mass m_k. The bins i <= j
shatter each other at the rate B(m_i, m_j) N_i N_j, which is halved for i = j. The mass of both
parents becomes fragments, of one of two kinds:

- all monomers, which are the particles of the lightest bin that a fragment can reach; or
- a power law n ~ m^slope, from the monomers up to the heavier parent's mass m_j.

Let C(x) be the fragments' mass below x, in any unit. A bin then gets the share
(the rise of C across it) / C(m_j) of the debris. Those shares must add up to 1, which conserves the
mass. Since they factorise, one sweep from the heaviest bin downwards hands out all the debris.

`_add_shattering` is the compiled rate, and `_add_derivatives` its part of the Jacobian: they must
change together. B and `slope` are the user's. The only constant, _MIN_OWN_SHARE, guards a division,
and must stay positive and negligible. The bins below `now.last` react, and `content` is M_k.
"""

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

_MIN_OWN_SHARE = 1e-9  # of a bin's whole rise of C, which keeps C(m_j) above zero


class ShatteringTable(NamedTuple):
    rate: Matrix  # (heavy bin, light bin): B, halved on the diagonal and zero above it
    share: Array  # (bin): the rise of C across the bin
    own_share: Array  # (bin j): the part of that rise up to its own particles' mass m_j
    inverse_total: Array  # (bin j): 1 / C(m_j)


def _add_shattering(data: int, shared: int) -> int:
    """Add the fluxes. The arguments are the addresses of a ShatteringTable and of a Stage."""
    table = unpack(ShatteringTable, data)
    _, _, now, profile, fluxes = unpack(Stage, shared)
    from_above = 0.0  # the sum of `debris` over the bins above j
    for j in range(now.last - 1, -1, -1):
        # Take the lighter partners SIMD_WIDTH at a time.
        rate_per_particle = light_loss = spread(0.0)
        for i in range(0, j + 1, SIMD_WIDTH):
            rate = load(table.rate, j * table.rate.shape[1] + i)
            destroyed = rate * load(profile.content, i) * profile.number[j]
            store(fluxes.loss, i, load(fluxes.loss, i) + destroyed)
            rate_per_particle += rate * load(profile.number, i)
            light_loss += destroyed
        heavy_loss = profile.content[j] * total(rate_per_particle)
        debris = (heavy_loss + total(light_loss)) * table.inverse_total[j]  # per unit of C
        fluxes.loss[j] += heavy_loss
        fluxes.gain[j] += from_above * table.share[j] + debris * table.own_share[j]
        from_above += debris
    return 0


_ROUTINE = Routine("shattering", _add_shattering)


def term(shattering: Shattering, plan: Plan, grid: Grid) -> Term:
    """Return the shattering's term on this grid."""
    rate = _pair_rates(shattering, grid, plan.monomer)
    share, own_share = _fragment_shares(shattering.slope, grid, plan.monomer)
    up_to_own_mass = np.append(0, np.cumsum(share)[:-1]) + own_share  # C(m_j)
    # C is zero below the monomers' bin, where nothing shatters.
    inverse_total = 1 / np.where(up_to_own_mass > 0, up_to_own_mass, 1)
    table = ShatteringTable(aligned(rate), share, own_share, inverse_total)

    def derive(packed: Packed[Derivatives]) -> None:
        _add_derivatives(table, packed.data)

    return Term(_ROUTINE, table, derive)


def _pair_rates(shattering: Shattering, grid: Grid, monomer: int) -> Array:
    """Return `ShatteringTable.rate`, where `monomer` is the monomers' bin.

    A singular diagonal, a jump or a kink in B is averaged over, since the bins cannot resolve it.
    """
    coefficient: Rate = Kernel(shattering.rate, shattering.name)
    lattice = lattice_on(shattering.rate, grid)
    if is_singular(shattering.rate, grid):
        coefficient = smoothed(coefficient, grid, lattice)
    elif has_break(shattering.rate, grid):
        coefficient = averaged_over_breaks(coefficient, grid, lattice)
    mass = np.maximum(grid.mass, grid.unit)
    rate = np.tril(coefficient(mass[None, :], mass[:, None]))
    rate[np.diag_indices(grid.size)] /= 2
    rate[: monomer + 1] = 0  # such a pair has nothing smaller to give
    return rate


def _fragment_shares(slope: float | None, grid: Grid, monomer: int) -> tuple[Array, Array]:
    """Return the table's `share` and `own_share`. A `slope` of None means monomers only.

    They are the integrals of m^(slope + 1) over each bin, and over its part below its own
    particles' mass. A linear bin, which holds one whole mass, takes the value at that mass.
    """
    if slope is None:
        share = np.zeros(grid.size)
        share[monomer] = 1
        return share, share
    low = grid.edges[: grid.size].copy()
    low[monomer] = grid.pivots[monomer]  # the power law begins at the monomers' mass
    high = grid.edges[1 : grid.size + 1]
    own_mass = grid.mass + (grid.unit / 2 if grid.linear else 0)  # a whole mass m reaches m + 1/2
    # The two rows are the widths in ln m of the whole bin, and of its part below `own_mass`.
    spans = np.log([high / low, np.clip(own_mass, low, high) / low])
    # With exprel(x) = (e^x - 1) / x, this form of the integral holds at slope = -2 too.
    integrals = (low / low[monomer]) ** (slope + 2) * spans * exprel((slope + 2) * spans)
    integrals[:, : grid.linear] = (grid.mass[: grid.linear] / grid.unit) ** (slope + 1)
    integrals[:, :monomer] = 0
    share, own_share = integrals
    return share, np.maximum(own_share, _MIN_OWN_SHARE * share)


def _add_derivatives(table: ShatteringTable, derivatives: Derivatives) -> None:
    """Add the shattering's part of the Jacobian, whose column l + 1 is the derivative by M_l."""
    stage = derivatives.stage
    last = stage.now.last
    inverse_mass = stage.bins.inverse_mass[:last]
    content, number = stage.profile.content[:last], stage.profile.number[:last]
    rate = table.rate[:last, :last]

    # Entry (k, l) of each is the derivative by M_l: of bin k's loss as the heavier parent, of the
    # loss of its lighter partners, and of its own loss as the lighter parent.
    as_heavy = content[:, None] * rate * inverse_mass + np.diag(rate @ number)
    of_partners = number[:, None] * rate + np.diag(rate @ content * inverse_mass)
    as_light = content[:, None] * rate.T * inverse_mass + np.diag(number @ rate)

    debris = (as_heavy + of_partners) * table.inverse_total[:last, None]
    from_above = np.cumsum(debris[:0:-1], axis=0)[::-1]  # row k sums the rows above k
    change = table.own_share[:last, None] * debris - as_heavy - as_light
    change[:-1] += table.share[: last - 1, None] * from_above
    derivatives.matrix[:last, 1 : last + 1] += change
