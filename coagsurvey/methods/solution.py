"""Makes a Solution of what a method has found."""

import numpy as np

from coagsurvey.core import stops
from coagsurvey.core.arrays import Array
from coagsurvey.core.errors import SolverError
from coagsurvey.core.solution import DATASETS, Solution, rescaled
from coagsurvey.methods.solver import Case, Integration, Solved
from coagsurvey.version import __version__


def solution_of(case: Case, solved: Solved) -> Solution:
    """Return the first run, in the units of the config. Each run holds the next as its `check`."""
    main, *others = solved
    check = None
    for other in reversed(others):
        kept = {
            name: array for name, array in other.arrays.items() if DATASETS[name].in_coarse_grid_run
        }
        check = _solution(case, other._replace(arrays=kept), check)
    solution = rescaled(_solution(case, main, check), 1)
    if not case.measured:
        return solution
    from coagsurvey.methods.instrument import with_measured  # imports SciPy

    return with_measured(solution, case.measured)


def _solution(case: Case, found: Integration, check: Solution | None) -> Solution:
    for name, values in found.arrays.items():
        lowest = -np.inf if DATASETS[name].signed else -5e-324
        if not lowest < values.min() <= values.max() < np.inf:
            raise SolverError(
                f"{name} left the range of floating-point numbers: scale the problem's numbers "
                "nearer to 1, or lower decades or t_end"
            )
    return Solution(
        name=case.name,
        settings=case.record | (found.chosen or {}) | found.diagnostics.as_attributes(),
        version=__version__,
        stop_reason=found.stop_reason,
        complete=found.stop_reason not in stops.INCOMPLETE,
        steps=found.steps,
        cpu_seconds=found.cpu_seconds,
        check=check,
        **found.arrays | {"t": _strictly_increasing(found.arrays["t"])},
    )


def _strictly_increasing(t: Array) -> Array:
    """Near t_0 the times can agree to the last digit. Part them by it, as t is a coordinate."""
    t = t.copy()
    for k in range(t.size - 2, 0, -1):
        t[k] = min(t[k], np.nextafter(t[k + 1], 0))
    return t
