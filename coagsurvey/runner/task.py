"""The unit of work that is sent to a worker: one run, or one piece of a Monte Carlo run.

`compute` solves a task, and returns its result as bytes. `save` puts those in the folder of *parts*
beside the results file (`store/parts.py`). The two are separate because a local worker does both,
while a Dask worker may have no access to that folder, and sends the bytes back.

`compute` must never raise an error, so that a run that fails costs no other. Tasks and their
results pass between processes, and so must be picklable.
"""

from collections.abc import Callable
from typing import NamedTuple

from coagsurvey.core.errors import InputError, SolverError
from coagsurvey.core.reasons import explain_stop
from coagsurvey.methods.solver import Case, Divisible
from coagsurvey.runner.refinement import Study
from coagsurvey.runner.solve import study_of, with_cautions
from coagsurvey.store.layout import file_image
from coagsurvey.store.parts import Parts


class Task(NamedTuple):
    case: Case  # the run: its name, its settings and its solver
    piece: int | None = None  # the index of a few of its realizations, or None for the whole run


class TaskResult(NamedTuple):
    """What came of a task. A run that stopped early has both a failure and content."""

    name: str  # of the run
    failure: str | None = None  # why the task failed, in words
    warnings: tuple[str, ...] = ()  # each continues a sentence that begins with the run's name
    content: bytes | None = None  # the run as an HDF5 file, or the piece. It is None once saved.
    piece: int | None = None  # the index, if the content is a piece


def compute(task: Task) -> TaskResult:
    """Solve a task. Any error becomes the result's `failure`."""
    case, piece = task
    if piece is None:
        return result_of_study(case, lambda: study_of(case))
    try:
        assert isinstance(case.solver, Divisible)
        case.solver.prepare()
        return TaskResult(case.name, content=case.solver.solve_piece(piece), piece=piece)
    except Exception as error:
        return _failure(case, error)


def result_of_study(case: Case, solve: Callable[[], Study]) -> TaskResult:
    """Call `solve` for a whole run, and pack it for saving. Any error becomes the `failure`."""
    try:
        solution, cautions = with_cautions(case, solve())
        content = file_image(solution)
        if not solution.complete:
            return TaskResult(
                case.name, failure=explain_stop(solution.stop_reason), content=content
            )
        return TaskResult(case.name, warnings=tuple(cautions), content=content)
    except Exception as error:
        return _failure(case, error)


def _failure(case: Case, error: Exception) -> TaskResult:
    is_written_for_users = isinstance(error, InputError | SolverError)
    message = str(error) if is_written_for_users else f"{type(error).__name__}: {error}"
    return TaskResult(case.name, failure=message)


def save(result: TaskResult, parts: Parts) -> TaskResult:
    """Put a result's content on the disk, or else its failure. Return it without the content."""
    if result.content is None:
        parts.add_failure(result.name, result.failure or "")
    elif result.piece is None:
        parts.add_run(result.name, result.content)
    else:
        parts.add_piece(result.name, result.piece, result.content)
    return result._replace(content=None)
