"""The sectional method's term for a sink, which removes particles: dn(m)/dt = -L(m) n(m).

Across each bin, L is fitted by a straight line in ln m (see `single.py`). A bin with the mass M
then loses mass at the rate

    M max(mean + slope centroid, 0),

where the centroid of its mass runs from -1/2 at the lower edge to 1/2 at the upper one. The same
flux is added to the sink's entry in the *mass budget*, the running totals that follow the bins in
the state. That must stay so for the budget to balance. `_add_sink` is the compiled rate, and
`derive` its part of the Jacobian: they must change together. Nothing here can be tuned.
"""

from typing import NamedTuple

import numpy as np

from coagsurvey.core.arrays import Array
from coagsurvey.core.grid import Grid
from coagsurvey.methods.bins.mass_budget import budget_entry_of
from coagsurvey.methods.bins.plan import Plan
from coagsurvey.methods.bins.stage import Derivatives, Stage, Term
from coagsurvey.methods.bins.terms.single import line_flux_derivatives, mean_and_slope
from coagsurvey.methods.compiled.packing import Packed, unpack
from coagsurvey.methods.compiled.routine import Routine
from coagsurvey.processes.sink import Sink


class SinkTable(NamedTuple):
    mean: Array  # (bin): the mean of L across the bin
    slope: Array  # (bin): the change of the fitted line from the lower edge to the upper one
    budget_entry: int  # the index of the removed mass, counted from the end of the state


def _add_sink(data: int, shared: int) -> int:
    """Add the sink's fluxes. The arguments are the addresses of a SinkTable and of a Stage."""
    table = unpack(SinkTable, data)
    _, _, now, profile, fluxes = unpack(Stage, shared)
    for k in range(now.first, now.last):  # the bins that react; `content` is their M
        flux = profile.content[k] * max(table.mean[k] + table.slope[k] * profile.centroid[k], 0.0)
        fluxes.loss[k] += flux
        fluxes.budget[table.budget_entry] += flux
    return 0


_ROUTINE = Routine("sink", _add_sink)


def term(sink: Sink, plan: Plan, grid: Grid) -> Term:
    """Return the sink's term on this grid."""
    # L is sampled at the Gauss-Legendre nodes of each bin.
    mean, slope = mean_and_slope(sink.over(grid.nodes, grid.node_ends, grid))
    table = SinkTable(mean, slope, budget_entry_of(sink.budget_dataset))

    def derive(packed: Packed[Derivatives]) -> None:
        derivatives = packed.data
        rows, columns, entries = line_flux_derivatives(derivatives, mean, slope)
        derivatives.matrix[rows, columns] -= entries
        np.add.at(derivatives.matrix[table.budget_entry], columns, entries)

    return Term(_ROUTINE, table, derive)
