"""The work of `coagsurvey plot`: it chooses the figures, and writes their images into a folder."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path

from coagsurvey.analysis import analyze_solutions
from coagsurvey.core.atomic import write_atomically
from coagsurvey.core.errors import InputError
from coagsurvey.core.progress import Progress
from coagsurvey.plots.catalogue import KINDS
from coagsurvey.plots.drawing import PlannedFigure, draw_figures, plan_figures
from coagsurvey.store.parts import write_error
from coagsurvey.store.survey import Survey

_log = logging.getLogger(__name__)


def chosen_figures(
    survey: Survey, kinds: Sequence[str], runs: Sequence[str]
) -> list[PlannedFigure]:
    """Return the figures of these kinds (or of all), for the runs whose names begin so (or all)."""
    for name in kinds:
        if name not in KINDS:
            raise InputError(f"there is no figure {name!r}; the figures are: {', '.join(KINDS)}")
    rows = analyze_solutions(survey.solutions(survey.starting_with(runs)))
    by_kind = {name: plan_figures(name, rows) for name in kinds or KINDS}
    unsuited = [name for name in kinds if not by_kind[name]]
    if not any(by_kind.values()):
        cause = f"no run here suits {', '.join(unsuited) or 'any figure'}"
        if not rows:
            cause = "it has no finished runs"
        raise InputError(f"nothing to plot from {survey.parts.output.name}: {cause}")
    for name in unsuited:
        _log.warning("no run here suits the figure %s", name)
    return [sheet for sheets in by_kind.values() for sheet in sheets]


def write_figures(
    survey: Survey,
    sheets: list[PlannedFigure],
    folder: Path,
    suffix: str,
    jobs: int,
    progress: Progress,
) -> Iterator[Path]:
    """Draw the figures into the folder, and yield the path of each when it has been written."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for sheet, image in draw_figures(survey, sheets, suffix, jobs, progress):
            if image is not None:
                path = folder / f"{sheet.name}.{suffix}"
                write_atomically(path, image)
                yield path
    except OSError as error:
        raise write_error(folder, error) from None
