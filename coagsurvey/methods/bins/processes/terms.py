"""Each process's term."""

from coagsurvey.core.grid import Grid
from coagsurvey.methods.bins.processes import breakage, exchange, gel, shattering
from coagsurvey.methods.bins.stage import Term
from coagsurvey.problem.problem import Problem
from coagsurvey.problem.processes import Breakage, Process, ReactiveGel, Shattering, Sink, Source


def process_term(process: Process, problem: Problem, grid: Grid, coverage: float) -> Term:
    smallest = problem.smallest or grid.unit
    match process:
        case Source():
            return exchange.source_term(process, grid, coverage)
        case Sink():
            return exchange.sink_term(process, grid)
        case Breakage():
            return breakage.breakage_term(process, grid, smallest)
        case ReactiveGel():
            return gel.gel_term(process, problem, grid)
        case Shattering():
            return shattering.shattering_term(process, grid, smallest)
