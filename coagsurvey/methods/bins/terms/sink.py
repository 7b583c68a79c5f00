"""Particles that are removed."""

from typing import NamedTuple

import numpy as np

from coagsurvey.core.arrays import Array
from coagsurvey.core.grid import Grid
from coagsurvey.methods.bins.mass_budget import budget_entry_of
from coagsurvey.methods.bins.plan import Plan
from coagsurvey.methods.bins.stage import Derivatives, Stage, Term
from coagsurvey.methods.bins.terms.single import by_own_bin, mean_and_slope
from coagsurvey.methods.compiled.packing import Packed, unpack
from coagsurvey.methods.compiled.routine import Routine
from coagsurvey.processes.sink import Sink


class Drain(NamedTuple):
    mean: Array  # (bin)
    slope: Array
    budget_entry: int


def _add_sink(data: int, shared: int) -> int:
    drain, (_, _, now, profile, fluxes) = unpack(Drain, data), unpack(Stage, shared)
    for k in range(now.first, now.last):
        flow = profile.content[k] * max(drain.mean[k] + drain.slope[k] * profile.centroid[k], 0.0)
        fluxes.loss[k] += flow
        fluxes.budget[drain.budget_entry] += flow
    return 0


_ROUTINE = Routine("sink", _add_sink)


def term(sink: Sink, plan: Plan, grid: Grid) -> Term:
    rates = sink.over(grid.nodes, grid.node_ends, grid)
    drain = Drain(*mean_and_slope(rates), budget_entry_of(sink.budget_dataset))

    def derive(packed: Packed[Derivatives]) -> None:
        at = packed.data
        bins, columns, values = by_own_bin(at, drain.mean, drain.slope)
        at.matrix[bins, columns] -= values
        np.add.at(at.matrix[drain.budget_entry], columns, values)

    return Term(_ROUTINE, drain, derive)
