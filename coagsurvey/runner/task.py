"""What a worker does with one case."""

from typing import NamedTuple

from coagsurvey.analysis.cautions import cautions
from coagsurvey.core import stops
from coagsurvey.core.errors import InputError, SolverError
from coagsurvey.methods.case import Case
from coagsurvey.methods.solve import solve_case
from coagsurvey.store.layout import file_image
from coagsurvey.store.parts import Parts


class Report(NamedTuple):
    name: str
    failure: str | None = None
    warnings: tuple[str, ...] = ()
    image: bytes | None = None  # the run's file, if it has a result


def compute(case: Case) -> Report:
    """Solve a case. Whatever goes wrong costs this run only."""
    try:
        solution = solve_case(case)
        image = file_image(solution)
        warnings = tuple(cautions(solution)) if solution.complete else ()
    except (InputError, SolverError) as error:
        return Report(case.name, str(error))
    except Exception as error:
        return Report(case.name, f"{type(error).__name__}: {error}")
    if not solution.complete:
        return Report(case.name, stops.MEANING[solution.stop_reason], image=image)
    return Report(case.name, None, warnings, image)


def save(report: Report, parts: Parts) -> Report:
    """Put a report's result or failure on the disk, and return it without the result."""
    if report.image is not None:
        parts.add_run(report.name, report.image)
    else:
        parts.add_failure(report.name, report.failure or "")
    return report._replace(image=None)
