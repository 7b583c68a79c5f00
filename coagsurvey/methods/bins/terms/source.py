"""Particles that are fed in."""

from typing import NamedTuple

import numpy as np

from coagsurvey.core.arrays import Array
from coagsurvey.core.grid import Grid
from coagsurvey.methods.bins.mass_budget import budget_entry_of
from coagsurvey.methods.bins.plan import Plan
from coagsurvey.methods.bins.projection import place
from coagsurvey.methods.bins.stage import Stage, Term
from coagsurvey.methods.compiled.packing import unpack
from coagsurvey.methods.compiled.routine import Routine
from coagsurvey.processes.source import Source


class Supply(NamedTuple):
    mass: Array  # (bin), per unit time
    budget_entry: int


def _add_source(data: int, shared: int) -> int:
    (mass, account), fluxes = unpack(Supply, data), unpack(Stage, shared).fluxes
    for k in range(mass.size):
        fluxes.gain[k] += mass[k]
        fluxes.budget[account] += mass[k]
    return 0


_ROUTINE = Routine("source", _add_source)


def term(source: Source, plan: Plan, grid: Grid) -> Term:
    mass = np.trim_zeros(place(source.spectrum, grid, plan.numerics.coverage), "b")
    return Term(_ROUTINE, Supply(source.factor() * mass, budget_entry_of(source.budget_dataset)))
