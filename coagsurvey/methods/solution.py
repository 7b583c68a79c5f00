"""Turns the raw results of a method into the `Solution` that is analysed, stored and returned.

A method gives one `RawResult` for each resolution that it has solved: plain arrays in the
solver's dimensionless units. The runner and the fits call `solution_of` on them, which:

1. Checks that every array is finite, and not negative unless its dataset may be.
2. Adds the run's name, its settings and the package's version.
3. Chains the resolutions. Each `Solution` holds the next as its `check`, so that of the main run is
   the coarse-grid run from which the errors are estimated.
4. Converts a run with units to SI, and sets it against any measurements.

What is put into `settings` becomes the attributes of a results file. Stored files depend on those
names, so they must not change. Nothing here is tunable: step 1 keeps an overflow out of the
results, and the error estimates rely on the order of the chain.
"""

import numpy as np

from coagsurvey.core import stops
from coagsurvey.core.arrays import Array
from coagsurvey.core.errors import SolverError
from coagsurvey.core.solution import DATASETS, Solution, rescaled
from coagsurvey.methods.solver import Case, RawResult, Resolutions
from coagsurvey.version import __version__

_JUST_BELOW_ZERO = -5e-324  # the negative double that is nearest to 0


def solution_of(case: Case, solved: Resolutions) -> Solution:
    """Return the main run in the units of the config, with the other resolutions chained to it."""
    main, *others = solved
    check = None
    for other in reversed(others):  # each keeps only the datasets that a coarse-grid run stores
        kept = {
            name: array for name, array in other.arrays.items() if DATASETS[name].in_coarse_grid_run
        }
        check = _one_resolution(case, other._replace(arrays=kept), check)
    solution = rescaled(_one_resolution(case, main, check), 1)  # 1 is from solver units to SI
    if not case.measured:
        return solution
    from coagsurvey.methods.instrument import with_measured  # imports SciPy

    return with_measured(solution, case.measured)


def _one_resolution(case: Case, run: RawResult, check: Solution | None) -> Solution:
    """Return one run as a Solution. Raises SolverError if its numbers are out of range."""
    for name, values in run.arrays.items():
        lower_limit = -np.inf if DATASETS[name].signed else _JUST_BELOW_ZERO
        if not lower_limit < values.min() <= values.max() < np.inf:  # a NaN fails this too
            raise SolverError(
                f"{name} left the range of floating-point numbers. Scale the problem's numbers "
                "nearer to 1, or lower decades or t_end."
            )
    arrays = run.arrays | {"t": _strictly_increasing(run.arrays["t"])}
    return Solution(
        name=case.name,
        settings=case.record | (run.chosen or {}) | run.diagnostics.as_attributes(),
        version=__version__,
        stop_reason=run.stop_reason,
        complete=run.stop_reason not in stops.INCOMPLETE,
        steps=run.steps,
        cpu_seconds=run.cpu_seconds,
        check=check,
        **arrays,
    )


def _strictly_increasing(t: Array) -> Array:
    """Return the times, with any that are equal moved apart in their last digit.

    Near a gel time, successive outputs can have the same t. It is a coordinate of the datasets, and
    must not repeat. The first and the last time stay as they are.
    """
    t = t.copy()
    for k in range(t.size - 2, 0, -1):
        t[k] = min(t[k], np.nextafter(t[k + 1], 0))
    return t
