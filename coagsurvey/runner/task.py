"""What a worker does: one case, or one piece of a case."""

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
    case: Case
    piece: int | None = None


class Report(NamedTuple):
    name: str
    failure: str | None = None
    warnings: tuple[str, ...] = ()
    image: bytes | None = None  # the run's file or the piece, if it has a result
    piece: int | None = None


def compute(task: Task) -> Report:
    case, piece = task
    if piece is None:
        return report_of(case, lambda: study_of(case))
    return _guarded(case, lambda: Report(case.name, image=_solve_piece(case, piece), piece=piece))


def _solve_piece(case: Case, piece: int) -> bytes:
    assert isinstance(case.solver, Divisible)
    case.solver.prepare()
    return case.solver.solve_piece(piece)


def report_of(case: Case, solve: Callable[[], Study]) -> Report:
    def report() -> Report:
        solution, cautions = with_cautions(case, solve())
        image = file_image(solution)
        if not solution.complete:
            return Report(case.name, explain_stop(solution.stop_reason), image=image)
        return Report(case.name, None, tuple(cautions), image)

    return _guarded(case, report)


def _guarded(case: Case, work: Callable[[], Report]) -> Report:
    """Whatever goes wrong costs this run only."""
    try:
        return work()
    except (InputError, SolverError) as error:
        return Report(case.name, str(error))
    except Exception as error:
        return Report(case.name, f"{type(error).__name__}: {error}")


def save(report: Report, parts: Parts) -> Report:
    """Put a report's result or failure on the disk, and return it without the result."""
    if report.image is None:
        parts.add_failure(report.name, report.failure or "")
    elif report.piece is None:
        parts.add_run(report.name, report.image)
    else:
        parts.add_piece(report.name, report.piece, report.image)
    return report._replace(image=None)
