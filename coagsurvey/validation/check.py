"""One comparison with an exact solution."""

import math
from typing import NamedTuple

import numpy as np

from coagsurvey.core.solution import BUDGET_DATASETS, Solution, stored_arrays


class Check(NamedTuple):
    case: str
    quantity: str
    error: float
    limit: float

    @property
    def passed(self) -> bool:
        return bool(self.error <= self.limit)


def off(measured: float | None, exact: float) -> float:
    """Relative, except about zero. A withheld value counts as off."""
    return math.inf if measured is None else abs(measured - exact) / (abs(exact) or 1)


def mass_error(run: Solution) -> float:
    """Over the largest entry of the mass budget."""
    arrays = stored_arrays(run)
    parts = [run.moment(1), run.gel_mass]
    parts += [-sign * arrays[name] for name, sign in BUDGET_DATASETS.items() if name in arrays]
    total = np.sum(parts, axis=0)
    return float(np.max(np.abs(total - total[0]) / (np.abs(parts).max(axis=0) + 1e-300)))
