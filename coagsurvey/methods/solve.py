"""Solves one case."""

import time
from collections.abc import Iterable

import numpy as np

from coagsurvey.core import stops
from coagsurvey.core.arrays import Array
from coagsurvey.core.errors import SolverError
from coagsurvey.core.solution import DATASETS, Solution, rescaled
from coagsurvey.methods.case import Case
from coagsurvey.methods.protocol import Divisible, Outcome
from coagsurvey.version import __version__


def solve_case(case: Case) -> Solution:
    """Run a case, and again at another resolution for the grid's share of the error bars."""
    method, parts = case.method, (case.problem, case.numerics, case.schedule)
    method.prepare(case.problem, case.numerics)
    if isinstance(method, Divisible):
        pieces = range(method.pieces(case.problem, case.numerics))
        return assemble_case(case, (method.solve_piece(*parts, k) for k in pieces))
    started, deadline = time.thread_time(), time.monotonic() + case.schedule.max_seconds
    outcome, check = method.integrate(*parts, deadline), None
    if outcome.stop_reason not in stops.INCOMPLETE:
        checked = time.thread_time()
        other = method.check_run(*parts, deadline, outcome)
        if other.stop_reason == stops.MAX_SECONDS:
            outcome = outcome._replace(stop_reason=stops.MAX_SECONDS)
        else:
            check = _check(case, other, time.thread_time() - checked)
    return rescaled(_solution(case, outcome, time.thread_time() - started, check), 1)


def assemble_case(case: Case, pieces: Iterable[bytes]) -> Solution:
    """What `solve_case` gives, from the pieces of a method that has them."""
    assert isinstance(case.method, Divisible)
    main, other, seconds = case.method.assemble(case.problem, case.numerics, case.schedule, pieces)
    return rescaled(_solution(case, main, seconds, other and _check(case, other, 0.0)), 1)


def _check(case: Case, outcome: Outcome, seconds: float) -> Solution:
    kept = {name: array for name, array in outcome.arrays.items() if DATASETS[name].in_check}
    return _solution(case, outcome._replace(arrays=kept), seconds, None)


def _solution(case: Case, outcome: Outcome, seconds: float, check: Solution | None) -> Solution:
    for name, values in outcome.arrays.items():
        lowest = -np.inf if DATASETS[name].signed else -5e-324
        if not lowest < values.min() <= values.max() < np.inf:
            raise SolverError(
                f"{name} left the range of floating-point numbers: scale the problem's numbers "
                "nearer to 1, or lower decades or t_end"
            )
    return Solution(
        name=case.name,
        settings=case.record | outcome.settings,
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
