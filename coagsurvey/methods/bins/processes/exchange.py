"""The source and the sink."""

from typing import NamedTuple

import numpy as np

from coagsurvey.core.arrays import Array
from coagsurvey.core.grid import Grid
from coagsurvey.methods.bins.placement import place
from coagsurvey.methods.bins.processes.rates import masses_within, mean_and_slope, rate_at
from coagsurvey.methods.bins.processes.sparse import by_own_bin
from coagsurvey.methods.bins.stage import SUNK, Derivatives, Stage, Term
from coagsurvey.methods.compiled.routine import Packed, Routine, unpack
from coagsurvey.problem.processes import Sink, Source


class Supply(NamedTuple):
    mass: Array  # (bin), per unit time


class Drain(NamedTuple):
    mean: Array  # (bin)
    slope: Array


def _add_source(data: int, shared: int) -> int:
    (mass,), flows = unpack(Supply, data), unpack(Stage, shared).flows
    for k in range(mass.size):
        flows.gain[k] += mass[k]
        flows.exchange[1] += mass[k]
    return 0


def _add_sink(data: int, shared: int) -> int:
    (mean, slope), (_, _, active, profile, flows) = unpack(Drain, data), unpack(Stage, shared)
    for k in range(active[0], active[1]):
        flow = profile.content[k] * max(mean[k] + slope[k] * profile.centroid[k], 0.0)
        flows.loss[k] += flow
        flows.exchange[0] += flow
    return 0


SOURCE, SINK = Routine("source", _add_source), Routine("sink", _add_sink)


def source_term(source: Source, grid: Grid, coverage: float) -> Term:
    return Term(SOURCE, Supply(np.trim_zeros(place(source.spectrum, grid, coverage), "b")))


def sink_term(sink: Sink, grid: Grid) -> Term:
    drain = Drain(*mean_and_slope(rate_at(sink, masses_within(grid), grid.unit)))

    def derive(packed: Packed[Derivatives]) -> None:
        at = packed.data
        bins, columns, values = by_own_bin(at, *drain)
        at.matrix[bins, columns] -= values
        np.add.at(at.matrix[SUNK], columns, values)

    return Term(SINK, drain, derive)
