"""The sectional method's term for breakage: a particle of mass m splits in two, at the rate B(m).

There are two laws for the daughters, each with its own table and compiled routine.

- *Uniform*: every split is as likely. The daughters below the mass x then get the share
  C(x) / C(m) of their parent's mass, with C(x) = x². Where masses are whole numbers,
  C(x) = x² - 1/4 at the bins' edges, and C(m) is taken at m - 1/2, since no daughter has all the
  mass. The share factorises, so one sweep from the heaviest bin downwards finds all the gains.
- *Halves*: both daughters have m / 2, or as nearly as whole masses allow. Each bin is cut into
  *pieces* whose daughters fall into one bin, and each piece has one flux.

The grid's first bins may be *linear*, with one whole mass each. A logarithmic bin has the width h
in ln m, and in it u = ln(m / upper edge) / h runs from -1 to 0. Its mass M, or `content`, has the
density M at_edge exp(tilt u). The tilt is fitted to the neighbouring bins, at_edge normalises the
density, and `centroid` is the mean of u + 1/2. The bins below `now.last` react. `monomer` is the
bin of the smallest fragment: the particles up to it do not break, and lighter daughters go into it.

What the parents lose the daughters must gain. Each law's `derive` adds its part of the Jacobian,
and must change together with its routine. In the Jacobian's matrix, column k + 1 is the derivative
by the mass of bin k. No number here can be tuned.
"""

import math
from typing import NamedTuple

import numpy as np

from coagsurvey.core.arrays import Array, Indices
from coagsurvey.core.contents import mean_exponential
from coagsurvey.core.grid import Grid
from coagsurvey.methods.bins.plan import Plan
from coagsurvey.methods.bins.stage import Derivatives, Stage, Term
from coagsurvey.methods.bins.terms.single import (
    flux_derivatives,
    line_flux_derivatives,
    mean_and_slope,
)
from coagsurvey.methods.compiled.elementary import exprel
from coagsurvey.methods.compiled.packing import Packed, unpack
from coagsurvey.methods.compiled.routine import Routine
from coagsurvey.processes.breakage import Breakage


class UniformBreakage(NamedTuple):
    """The table for uniform daughters. B / C is fitted across each bin by a straight line in u."""

    mean: Array  # (bin): the line's mean
    slope: Array  # (bin): the line's slope
    cumulative: Array  # (bin + 1): C at each bin's lower edge


class HalvingPieces(NamedTuple):
    """The table for halves. Each array has an entry for each piece, in the order of `parent`."""

    parent: Indices  # the bin that the piece belongs to
    target: Indices  # the bin of its daughters
    rate: Array  # B times its width; in a linear bin, B times its daughter's share of the mass
    top: Array  # u at its upper end
    width: Array  # its width in u


def _add_uniform(data: int, shared: int) -> int:
    """Add the fluxes. The arguments are the addresses of a UniformBreakage and of a Stage."""
    table = unpack(UniformBreakage, data)
    _, _, now, profile, fluxes = unpack(Stage, shared)
    from_above = 0.0  # the sum of `broken` over the bins above k
    for k in range(now.last - 1, -1, -1):
        # The mass that breaks per unit time, over its C. Only the daughters below the bin leave it.
        broken = profile.content[k] * max(table.mean[k] + table.slope[k] * profile.centroid[k], 0.0)
        fluxes.gain[k] += from_above * (table.cumulative[k + 1] - table.cumulative[k])
        fluxes.loss[k] += broken * table.cumulative[k]
        from_above += broken
    return 0


def _add_halves(data: int, shared: int) -> int:
    """Add the fluxes. The arguments are the addresses of HalvingPieces and of a Stage."""
    pieces = unpack(HalvingPieces, data)
    bins, _, now, profile, fluxes = unpack(Stage, shared)
    for piece in range(pieces.parent.size):
        k = pieces.parent[piece]
        if k >= now.last:
            break
        flux = profile.content[k] * pieces.rate[piece]
        tilt = profile.tilt[k]
        if k >= bins.linear:  # times the mean of at_edge exp(tilt u) over the piece
            flux *= profile.at_edge[k] * math.exp(tilt * pieces.top[piece])
            flux *= exprel(-tilt * pieces.width[piece])  # (e^x - 1) / x
        fluxes.loss[k] += flux
        fluxes.gain[pieces.target[piece]] += flux
    return 0


_UNIFORM = Routine("uniform-breakage", _add_uniform)
_HALVES = Routine("halves", _add_halves)


def term(breakage: Breakage, plan: Plan, grid: Grid) -> Term:
    """Return the breakage's term on this grid."""
    if breakage.halves:
        return _halves_term(breakage, grid, plan.monomer)
    return _uniform_term(breakage, grid, plan.monomer)


def _uniform_term(breakage: Breakage, grid: Grid, monomer: int) -> Term:
    half_unit = grid.unit / 2 if grid.linear else 0
    cumulative = grid.edges[: grid.size + 1] ** 2 - half_unit**2
    cumulative[: monomer + 1] = 0  # daughters that would be smaller are monomers

    breaking = slice(monomer + 1, None)
    masses = grid.nodes[breaking]  # (bin, point within it)
    low, high = grid.node_ends
    rate = breakage.over(masses, (low[breaking], high[breaking]), grid)
    parents_c = masses * (masses - 2 * half_unit)  # C(m), which is m (m - 1) for whole masses
    mean, slope = np.zeros((2, grid.size))
    mean[breaking], slope[breaking] = mean_and_slope(rate / parents_c)
    slope[: grid.linear] = 0

    def derive(packed: Packed[Derivatives]) -> None:
        derivatives = packed.data
        matrix, last = derivatives.matrix, derivatives.stage.now.last
        rows, columns, entries = line_flux_derivatives(derivatives, mean, slope)
        matrix[rows, columns] -= cumulative[rows] * entries
        # The derivatives of each bin's `broken`, with a neighbour's column at either end.
        of_broken = np.zeros((last, last + 2))
        of_broken[rows, columns] = entries
        from_above = np.cumsum(of_broken[:0:-1], axis=0)[::-1]  # row k sums the rows above k
        height, width = from_above.shape
        matrix[:height, :width] += np.diff(cumulative)[:height, None] * from_above

    return Term(_UNIFORM, UniformBreakage(mean, slope, cumulative), derive)


def _halving_pieces(breakage: Breakage, grid: Grid, monomer: int) -> HalvingPieces:
    """Return the pieces of the linear bins, followed by those of the logarithmic bins."""
    # A linear bin has a piece for each daughter, since an odd size splits as evenly as it can. The
    # size s is in the bin s - 1. The sizes 2, 2, 3, 3, 4, 4 have the daughters 1, 1, 1, 2, 2, 2.
    sizes = np.repeat(np.arange(monomer + 2, grid.linear + 1), 2)
    daughters = (sizes + np.arange(sizes.size) % 2) // 2
    linear_masses = sizes * grid.unit
    linear_zeros = np.zeros(sizes.size)

    # The logarithmic bins are cut at twice every edge, where the daughters change their bin.
    edges = grid.edges[max(grid.linear, monomer + 1) : grid.size + 1]
    doubled = 2 * grid.edges
    cuts = np.union1d(edges, doubled[(doubled > edges[0]) & (doubled < edges[-1])])
    middles = np.sqrt(cuts[1:] * cuts[:-1])
    parent = np.searchsorted(grid.edges, middles, side="right") - 1
    target = np.searchsorted(grid.edges, middles / 2, side="right") - 1
    width = np.diff(np.log(cuts)) / grid.spacing
    top = np.log(cuts[1:] / grid.edges[parent + 1]) / grid.spacing

    ends = np.append(linear_masses, cuts[:-1]), np.append(linear_masses, cuts[1:])
    rate = breakage.over(np.append(linear_masses, middles), ends, grid)
    return HalvingPieces(
        parent=np.append(sizes - 1, parent),
        target=np.maximum(np.append(daughters - 1, target), monomer),
        rate=rate * np.append(daughters / sizes, width),
        top=np.append(linear_zeros, top),
        width=np.append(linear_zeros, width),
    )


def _halves_term(breakage: Breakage, grid: Grid, monomer: int) -> Term:
    pieces = _halving_pieces(breakage, grid, monomer)

    def derive(packed: Packed[Derivatives]) -> None:
        derivatives = packed.data
        profile = derivatives.stage.profile
        count = np.searchsorted(pieces.parent, derivatives.stage.now.last)  # in the reacting bins
        parent, target = pieces.parent[:count], pieces.target[:count]
        top, width = pieces.top[:count], pieces.width[:count]

        tilt = profile.tilt[parent]
        x = -tilt * width
        density = profile.at_edge[parent] * np.exp(tilt * top) * mean_exponential(-x)
        rate = pieces.rate[:count] * np.where(parent < grid.linear, 1, density)
        # d ln at_edge / d tilt is 1/2 - centroid, and this approximates d ln exprel(x) / dx. It has
        # the true 1/2 + x / 12 near 0, and the true limits 0 and 1.
        log_slope = 0.5 + x / np.hypot(12, 2 * x)
        rate_by_tilt = rate * (0.5 - profile.centroid[parent] + top - width * log_slope)

        columns, entries = flux_derivatives(derivatives, parent, rate, rate_by_tilt)
        np.add.at(derivatives.matrix, (target[:, None], columns), entries)
        np.subtract.at(derivatives.matrix, (parent[:, None], columns), entries)

    return Term(_HALVES, pieces, derive)
