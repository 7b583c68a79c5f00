"""The mass budget: the last entries of the sectional method's state, after the bins' masses.

A state is the vector

    M_k for each bin k, gel, source_mass, sink_mass, growth_mass

Here M_k is the mass in bin k, and the gel is the mass that has left the top of the grid. Each
further entry is the mass that one process has added or removed so far, and is stored as the dataset
of that name. The steppers integrate these entries along with the bins, so that

    sum of M_k + gel - source_mass + sink_mass - growth_mass

stays constant to rounding. The entries and their order follow from `BUDGET_DATASETS` in
`core/solution.py`, where a new one is to be added. They are indexed from the end of a state, so
that an index holds for any number of bins. Users' files depend on their names, so those must not
change. Only the two thresholds here may be tuned. They decide when a run stops, and with which
reason, and NOTABLE_SHARE also which bins count in an error estimate of growth.
"""

import math

import numpy as np

from coagsurvey.core.arrays import Array
from coagsurvey.core.solution import BUDGET_DATASETS, DATASETS

BUDGET_ENTRIES = 1 + len(BUDGET_DATASETS)  # the gel, and one for each process
GEL = -BUDGET_ENTRIES  # the gel's index: state[:GEL] is the bins, and state[GEL:] the budget

# The sign of each entry in the conserved sum. BUDGET_DATASETS has +1 for mass that was added.
SIGNS = np.array([1.0, *(-sign for sign in BUDGET_DATASETS.values())])
# Whether each entry may be negative, as that of growth is when the particles evaporate.
SIGNED = np.array([False, *(DATASETS[name].signed for name in BUDGET_DATASETS)])

# A system counts as drained once it holds less than this share of the mass that it has lost.
DRAINED_SHARE = 1e-12
# The smallest share of the mass that counts as more than a trace: as when it has left the grid, or
# is all that a gel has left on it.
NOTABLE_SHARE = 1e-3


def budget_entry_of(dataset: str | None) -> int:
    """Return the negative index of a process's dataset, in a state or in `Fluxes.budget`."""
    return list(BUDGET_DATASETS).index(str(dataset)) - len(BUDGET_DATASETS)


def mass_added(state: Array) -> float:
    """Return the mass that processes have put in. Given dM/dt, return the rate of that."""
    return -float(np.minimum(_removed_by_each_process(state), 0).sum())


def mass_removed(state: Array) -> float:
    """Return the mass that processes have taken out. The gel does not count."""
    return float(np.maximum(_removed_by_each_process(state), 0).sum())


def _removed_by_each_process(state: Array) -> Array:
    """Return the net mass that each process has removed, which is negative if it has added some."""
    return np.asarray(state[GEL + 1 :] * SIGNS[1:])


def balance(change: Array) -> float:
    """Return the mass that a change of the state makes out of nothing: 0 if it conserves mass."""
    of_bins = change[:GEL].tolist()
    of_budget = change[GEL:] * SIGNS
    return math.fsum([*of_bins, *of_budget])
