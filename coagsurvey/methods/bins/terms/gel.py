"""A gel that sweeps up the sol."""

import math
from typing import NamedTuple

import numpy as np

from coagsurvey.core.arrays import Matrix
from coagsurvey.core.grid import Grid
from coagsurvey.core.regime import equal
from coagsurvey.kernels.kernel import Kernel
from coagsurvey.methods.bins.mass_budget import GEL
from coagsurvey.methods.bins.plan import Plan
from coagsurvey.methods.bins.stage import Derivatives, Stage, Term
from coagsurvey.methods.bins.terms.single import by_own_bin, mean_and_slope
from coagsurvey.methods.compiled.packing import Packed, unpack
from coagsurvey.methods.compiled.routine import Routine
from coagsurvey.processes.gel import ReactiveGel

_STEP = math.log(10) / 16  # of the table, in ln P
_FAR = 1e30  # times the top mass: where a kernel with nu = 1 has its limit


class Sweep(NamedTuple):
    """A gel G in particles of mass P takes those of mass m at the rate A(m, P) G / P.

    For nu = 1 that does not depend on P (Flory). For nu > 1 the gel is one particle, P = G n0, but
    no lighter than the top of the grid.
    """

    per_top: float  # P / G, over the top's mass
    power: float  # nu - 1
    mean: Matrix  # (node in ln P, bin): A / P over (P / top)^power
    slope: Matrix


def _add_sweep(data: int, shared: int) -> int:
    sweep, (bins, state, now, profile, fluxes) = unpack(Sweep, data), unpack(Stage, shared)
    gel = max(state[bins.mass.size], 0.0)
    growth = max(gel * sweep.per_top, 1.0)
    place = min(math.log(growth) / _STEP, sweep.mean.shape[0] - 1.001)
    node, strength = int(place), gel * growth**sweep.power
    for k in range(now.first, now.last):
        low = sweep.mean[node, k] + sweep.slope[node, k] * profile.centroid[k]
        high = sweep.mean[node + 1, k] + sweep.slope[node + 1, k] * profile.centroid[k]
        flow = strength * max(low + (place - node) * (high - low), 0.0) * profile.content[k]
        fluxes.loss[k] += flow
        fluxes.gain[bins.mass.size] += flow
    return 0


_ROUTINE = Routine("reactive-gel", _add_sweep)


def term(gel: ReactiveGel, plan: Plan, grid: Grid) -> Term:
    problem = plan.problem
    kernel, top, masses = Kernel(gel.rate or problem.kernel), grid.edges[grid.size], grid.nodes
    masses, power = np.maximum(masses, grid.unit), problem.exponents.nu - 1
    if gel.n0:
        most = max(math.log(gel.n0 * problem.initial.moment(1) / top), 0)
        growth = np.exp(_STEP * np.arange(most // _STEP + 3))[:, None, None]
        rates = kernel(masses, top * growth) / (top * growth ** (power + 1))
    elif kernel.terms:
        rates = np.array([sum(c * masses**a for c, a, b in kernel.terms if equal(b, 1))] * 2)
    else:
        rates = np.array([kernel(masses, np.array([_FAR * top])) / (_FAR * top)] * 2)
    sweep = Sweep((gel.n0 or 0) / top, power, *mean_and_slope(rates))

    def derive(packed: Packed[Derivatives]) -> None:
        at, gel = packed.data, max(packed.data.stage.state[GEL], 0)
        growth = max(gel * sweep.per_top, 1.0)
        node = min(round(math.log(growth) / _STEP), len(sweep.mean) - 1)
        mean, slope = (growth**power * each[node] for each in (sweep.mean, sweep.slope))
        bins, columns, values = by_own_bin(at, mean, slope)
        at.matrix[bins, columns] -= gel * values
        np.add.at(at.matrix[GEL], columns, gel * values)
        bins, profile = bins[:, 0], at.stage.profile
        by_gel = profile.content[bins] * np.maximum(
            mean[bins] + slope[bins] * profile.centroid[bins], 0
        )
        by_gel *= 1 + power * (growth > 1)
        at.matrix[bins, grid.size + 1] -= by_gel
        at.matrix[GEL, grid.size + 1] += by_gel.sum()

    return Term(_ROUTINE, sweep, derive)
