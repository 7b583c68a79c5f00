"""The entries of a state that follow its bins: the gel, and the mass in each process's account."""

import math

import numpy as np

from coagsurvey.core.arrays import Array
from coagsurvey.core.solution import ACCOUNTS, DATASETS

LEDGER = 1 + len(ACCOUNTS)
GEL = -LEDGER
SIGNS = np.array([1.0, *(-sign for sign in ACCOUNTS.values())])  # with which their sum is kept
SIGNED = np.array([False, *(DATASETS[name].signed for name in ACCOUNTS)])  # may be negative
DRAINED_SHARE = 1e-12  # of the start's mass
LOST = 1e-3  # the share of the mass at which what has left the grid, or is left on it, counts


def place_of(account: str | None) -> int:
    """Counted from the end of a state, or of `Flows.accounts`."""
    return [*ACCOUNTS].index(str(account)) - len(ACCOUNTS)


def added(state: Array) -> float:
    """An account may have either sign."""
    return -float(np.minimum(state[GEL + 1 :] * SIGNS[1:], 0).sum())


def removed(state: Array) -> float:
    return float(np.maximum(state[GEL + 1 :] * SIGNS[1:], 0).sum())


def balance(change: Array) -> float:
    """The mass that a change of the state makes out of nothing."""
    return math.fsum([*change[:GEL].tolist(), *(change[GEL:] * SIGNS)])
