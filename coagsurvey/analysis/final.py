"""The state at t_end, and how far it depends on the grid."""

import numpy as np

from coagsurvey.analysis.estimate import Estimate, UnsupportedError
from coagsurvey.analysis.history import History
from coagsurvey.core import stops
from coagsurvey.core.solution import Solution

_WELL_PLACED = 4  # multiples of the lattice's unit whose products fill the linear bins evenly


def require_t_end(run: Solution) -> None:
    if run.stop_reason != stops.T_END:
        raise UnsupportedError(f"it ended before t_end, as {stops.MEANING[run.stop_reason]}")


def number(history: History) -> dict[str, Estimate]:
    require_t_end(run := history.run)
    return {"M0": Estimate(run.moment(0)[-1], run.gel_mass[-1] / run.mass[-1])}


def second_moment(history: History) -> dict[str, Estimate]:
    """What has left the grid would add at least its mass times the top's."""
    require_t_end(run := history.run)
    value, lost = run.moment(2)[-1], run.gel_mass[-1] * run.mass[-1]
    if lost > value:
        raise UnsupportedError(
            "mass has left the grid, so M_2 depends on where that ends. After gelation it is "
            "infinite; before, raise decades"
        )
    return {"M2": Estimate(value, 2 * lost)}


def placement_error(run: Solution) -> float:
    """The relative error that sizes of the start leave in a time or a moment.

    A size in the logarithmic bins is spread over one or two of them. The error of that is of the
    order h^2, but depends on where it falls between them, so the check run can miss it.
    """
    if run.m_front is None:
        return 0.0
    mass, count = np.array(list(run.settings["initial"].items())).T
    is_lattice = abs(run.width[0] / run.mass[0] - 1) < 1e-9
    spread = mass > _WELL_PLACED * run.mass[0] * is_lattice
    weights = count * (mass / mass.max()) ** np.array([[1], [2], [3]])
    share = (weights[:, spread].sum(axis=1) / weights.sum(axis=1)).max()
    return float(share * run.settings["spacing"] ** 2 / 2)
