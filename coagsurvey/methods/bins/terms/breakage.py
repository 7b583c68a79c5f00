"""Particles that split in two."""

import math
from typing import NamedTuple

import numpy as np

from coagsurvey.core.arrays import Array, Indices
from coagsurvey.core.contents import mean_exponential
from coagsurvey.core.grid import Grid
from coagsurvey.methods.bins.plan import Plan
from coagsurvey.methods.bins.stage import Derivatives, Stage, Term
from coagsurvey.methods.bins.terms.single import by_neighbours, by_own_bin, mean_and_slope
from coagsurvey.methods.compiled.elementary import exprel
from coagsurvey.methods.compiled.packing import Packed, unpack
from coagsurvey.methods.compiled.routine import Routine
from coagsurvey.processes.breakage import Breakage


class Uniform(NamedTuple):
    """A parent of mass m gives the sizes below x the share C(x) / C(m) of its mass.

    C(x) is x^2, or x^2 - 1/4 on a lattice, with C(m) taken at m - 1/2 since no daughter is whole.
    """

    mean: Array  # (bin): of the rate over C(m)
    slope: Array
    below: Array  # (bin + 1): C at each bin's lower edge


class Halves(NamedTuple):
    """The pieces of the parents' bins, by parent. The daughters of each piece share one bin."""

    parent: Indices
    target: Indices
    rate: Array  # times the piece's width in u
    top: Array  # u at its upper end
    width: Array


def _add_uniform(data: int, shared: int) -> int:
    table, (_, _, now, profile, fluxes) = unpack(Uniform, data), unpack(Stage, shared)
    from_above = 0.0
    for k in range(now.last - 1, -1, -1):
        own = profile.content[k] * max(table.mean[k] + table.slope[k] * profile.centroid[k], 0.0)
        fluxes.gain[k] += from_above * (table.below[k + 1] - table.below[k])
        fluxes.loss[k] += own * table.below[k]
        from_above += own
    return 0


def _add_halves(data: int, shared: int) -> int:
    pieces, (bins, _, now, profile, fluxes) = unpack(Halves, data), unpack(Stage, shared)
    for piece in range(pieces.parent.size):
        k = pieces.parent[piece]
        if k >= now.last:
            break
        flow, tilt = profile.content[k] * pieces.rate[piece], profile.tilt[k]
        if k >= bins.linear:
            flow *= profile.at_edge[k] * math.exp(tilt * pieces.top[piece])
            flow *= exprel(-tilt * pieces.width[piece])
        fluxes.loss[k] += flow
        fluxes.gain[pieces.target[piece]] += flow
    return 0


_UNIFORM, _HALVES = Routine("uniform-breakage", _add_uniform), Routine("halves", _add_halves)


def term(breakage: Breakage, plan: Plan, grid: Grid) -> Term:
    return (_halves_term if breakage.halves else _uniform_term)(breakage, grid, plan.monomer)


def _uniform_term(breakage: Breakage, grid: Grid, monomer: int) -> Term:
    half, masses = grid.unit / 2 if grid.linear else 0, grid.nodes[monomer + 1 :]
    below = grid.edges[: grid.size + 1] ** 2 - half**2
    below[: monomer + 1] = 0  # daughters that would be smaller are monomers
    mean, slope = np.zeros((2, grid.size))
    low, high = (end[monomer + 1 :] for end in grid.node_ends)
    per_share = breakage.over(masses, (low, high), grid) / (masses * (masses - 2 * half))
    mean[monomer + 1 :], slope[monomer + 1 :] = mean_and_slope(per_share)
    slope[: grid.linear] = 0

    def derive(packed: Packed[Derivatives]) -> None:
        at = packed.data
        bins, columns, values = by_own_bin(at, mean, slope)
        at.matrix[bins, columns] -= below[bins] * values
        own = np.zeros((at.stage.now.last, at.stage.now.last + 2))
        own[bins, columns] = values
        from_above = np.cumsum(own[:0:-1], axis=0)[::-1]
        rows, width = from_above.shape
        at.matrix[:rows, :width] += np.diff(below)[:rows, None] * from_above

    return Term(_UNIFORM, Uniform(mean, slope, below), derive)


def _halves_term(breakage: Breakage, grid: Grid, monomer: int) -> Term:
    """An odd size splits as evenly as it can."""
    sizes = np.repeat(np.arange(monomer + 2, grid.linear + 1), 2)
    daughters = (sizes + np.arange(sizes.size) % 2) // 2
    edges = grid.edges[max(grid.linear, monomer + 1) : grid.size + 1]
    cuts = np.union1d(
        edges, 2 * grid.edges[(2 * grid.edges > edges[0]) & (2 * grid.edges < edges[-1])]
    )
    middles, width = np.sqrt(cuts[1:] * cuts[:-1]), np.diff(np.log(cuts)) / grid.spacing
    parent, target = (
        np.searchsorted(grid.edges, m, side="right") - 1 for m in (middles, middles / 2)
    )
    masses, low, high = (
        np.append(sizes * grid.unit, each) for each in (middles, cuts[:-1], cuts[1:])
    )
    rate = breakage.over(masses, (low, high), grid)
    pieces = Halves(
        np.append(sizes - 1, parent),
        np.maximum(np.append(daughters - 1, target), monomer),
        rate * np.append(daughters / sizes, width),
        np.append(0.0 * sizes, np.log(cuts[1:] / grid.edges[parent + 1]) / grid.spacing),
        np.append(0.0 * sizes, width),
    )

    def derive(packed: Packed[Derivatives]) -> None:
        at = packed.data
        profile, count = at.stage.profile, np.searchsorted(pieces.parent, at.stage.now.last)
        bins, to = pieces.parent[:count], pieces.target[:count]
        rate, top, width = (each[:count] for each in pieces[2:])
        tilt, x = profile.tilt[bins], -profile.tilt[bins] * width
        shape = profile.at_edge[bins] * np.exp(tilt * top) * mean_exponential(-x)
        value = rate * np.where(bins < grid.linear, 1, shape)
        by_tilt = value * (
            0.5 - profile.centroid[bins] + top - width * (0.5 + x / np.hypot(12, 2 * x))
        )
        columns, values = by_neighbours(at, bins, value, by_tilt)
        np.add.at(at.matrix, (to[:, None], columns), values)
        np.subtract.at(at.matrix, (bins[:, None], columns), values)

    return Term(_HALVES, pieces, derive)
