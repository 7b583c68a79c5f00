"""The entries of a state that follow its bins: the gel, and the mass in each process's account."""

import math

import numpy as np

from coagsurvey.core.arrays import Array
from coagsurvey.core.solution import BUDGET_DATASETS, DATASETS

BUDGET_ENTRIES = 1 + len(BUDGET_DATASETS)
GEL = -BUDGET_ENTRIES
SIGNS = np.array(
    [1.0, *(-sign for sign in BUDGET_DATASETS.values())]
)  # with which their sum is kept
SIGNED = np.array([False, *(DATASETS[name].signed for name in BUDGET_DATASETS)])  # may be negative
DRAINED_SHARE = 1e-12  # of the start's mass
LOST = 1e-3  # the share of the mass at which what has left the grid, or is left on it, counts


def budget_entry_of(account: str | None) -> int:
    """Counted from the end of a state, or of `Flows.accounts`."""
    return [*BUDGET_DATASETS].index(str(account)) - len(BUDGET_DATASETS)


def added(state: Array) -> float:
    """An account may have either sign."""
    return -float(np.minimum(state[GEL + 1 :] * SIGNS[1:], 0).sum())


def removed(state: Array) -> float:
    return float(np.maximum(state[GEL + 1 :] * SIGNS[1:], 0).sum())


def balance(change: Array) -> float:
    """The mass that a change of the state makes out of nothing."""
    return math.fsum([*change[:GEL].tolist(), *(change[GEL:] * SIGNS)])
