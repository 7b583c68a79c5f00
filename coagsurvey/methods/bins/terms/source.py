"""The sectional method's term for a source, which feeds particles in: dn(m)/dt = S(m).

The source's spectrum is projected onto the bins once, as an initial condition is. Each bin then
gains mass at a constant rate. The same flux is added to the source's entry in the *mass budget*,
the running totals that follow the bins in the state. That must stay so for the budget to balance.
The term does not depend on the state, and so has no part in the Jacobian. For a source that varies
in time, `term_of` in this package weights such fixed terms. Nothing here can be tuned.
"""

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


class SourceTable(NamedTuple):
    flux: Array  # (bin): the mass fed in per unit time, up to the last bin that gets any
    budget_entry: int  # the index of the added mass, counted from the end of the state


def _add_source(data: int, shared: int) -> int:
    """Add the source's fluxes. The arguments are the addresses of a SourceTable and of a Stage."""
    flux, budget_entry = unpack(SourceTable, data)
    fluxes = unpack(Stage, shared).fluxes
    for k in range(flux.size):
        fluxes.gain[k] += flux[k]
        fluxes.budget[budget_entry] += flux[k]
    return 0


_ROUTINE = Routine("source", _add_source)


def term(source: Source, plan: Plan, grid: Grid) -> Term:
    """Return the source's term on this grid."""
    # `coverage` is the share of a continuous distribution's particles that may lie below the grid.
    mass_by_bin = place(source.spectrum, grid, plan.numerics.coverage)
    # The factor is the source's strength at this term's time. Empty bins at the top are cut off.
    flux = source.factor() * np.trim_zeros(mass_by_bin, "b")
    return Term(_ROUTINE, SourceTable(flux, budget_entry_of(source.budget_dataset)))
