"""Solves one case. Solvers know nothing of files, YAML or progress bars."""

import time
from typing import Any, NamedTuple

import numpy as np

from coagsurvey import stops
from coagsurvey.case import Case
from coagsurvey.errors import SolverError
from coagsurvey.solution import Array, Solution
from coagsurvey.version import __version__


class Outcome(NamedTuple):
    """What one integration yields."""

    arrays: dict[str, Any]
    stop_reason: str
    steps: int
    resolution: float  # the grid's spacing, in ln m or ln s


def _method(name: str) -> Any:
    """The driver of a method: `prepare()`, `integrate(case, deadline)` and `cross_check(...)`."""
    if name == "laplace":
        from coagsurvey.solvers.laplace import driver as laplace

        return laplace
    from coagsurvey.solvers.bins import driver as bins

    return bins


def prepare(method: str) -> None:
    """Load or compile a method's code, so that processes started later need not."""
    _method(method).prepare()


def solve_case(case: Case) -> Solution:
    """Run a case, and again at another resolution for the grid's share of the error bars."""
    method = _method(case.method)
    method.prepare()
    started, deadline = time.thread_time(), time.monotonic() + case.max_seconds
    outcome, check = method.integrate(case, deadline), None
    if outcome.stop_reason not in stops.INCOMPLETE:
        checked = time.thread_time()
        other = method.cross_check(case, outcome, deadline)
        if other.stop_reason == stops.MAX_SECONDS:
            outcome = outcome._replace(stop_reason=stops.MAX_SECONDS)
        else:
            check = _solution(case, other, time.thread_time() - checked, None)
    return _solution(case, outcome, time.thread_time() - started, check)


def _solution(case: Case, outcome: Outcome, seconds: float, check: Solution | None) -> Solution:
    for name, values in outcome.arrays.items():
        if not np.isfinite(values).all() or (
            name not in ("m_star_rate", "order") and (values < 0).any()
        ):
            raise SolverError(f"the solver gave a negative or non-finite {name}: lower decades")
    settings = case.settings() | {"spacing": outcome.resolution}
    return Solution(
        name=case.name,
        settings=settings,
        version=__version__,
        stop_reason=outcome.stop_reason,
        complete=outcome.stop_reason not in stops.INCOMPLETE,
        steps=outcome.steps,
        cpu_seconds=seconds,
        check=check,
        **outcome.arrays | {"t": _strictly_increasing(outcome.arrays["t"])},
    )


def _strictly_increasing(t: Array) -> Array:
    """Near t_0 the times can agree to the last digit. Part them by it, as t is a coordinate."""
    t = t.copy()
    for k in range(t.size - 2, 0, -1):
        t[k] = min(t[k], np.nextafter(t[k + 1], 0))
    return t
