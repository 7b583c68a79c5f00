"""The work of `coagsurvey plot`: it chooses the figures, and writes their images into a folder.

`cli/results.py` calls `chosen_figures` and then `write_figures`. The kinds of figure are those of
`catalogue.py`, and `drawing.py` plans and draws them. A `Survey` is the runs of one results file.
A run *suits* a kind if it has what that figure needs, such as a gel time.

Each file must be written atomically, so that an interruption leaves no partial image. Users'
scripts depend on the files' names, FOLDER/NAME.SUFFIX, so those must not change. The messages may
be reworded.
"""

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
    """Analyse the runs, and return the figures that are to be drawn.

    Args:
        kinds: The names given with `--figure`. If there are none, every kind is drawn.
        runs: The beginnings of the runs' names, from `--run`. If there are none, all are used.
    """
    for name in kinds:
        if name not in KINDS:
            raise InputError(f"there is no figure {name!r}. Use one of: {', '.join(KINDS)}.")
    rows = analyze_solutions(survey.solutions(survey.starting_with(runs)))
    by_kind = {name: plan_figures(name, rows) for name in kinds or KINDS}
    unsuited = [name for name in kinds if not by_kind[name]]
    if not any(by_kind.values()):
        if not rows:
            cause = "it has no finished runs. `coagsurvey status` lists what it lacks."
        elif unsuited:
            cause = (
                f"no run here suits {', '.join(unsuited)}. "
                "Leave out --figure to draw all the figures that do apply."
            )
        else:
            cause = "no run here suits any figure."
        raise InputError(f"nothing to plot from {survey.parts.output.name}: {cause}")
    for name in unsuited:
        _log.warning(
            "No run here suits the figure %s, so it is left out. "
            "docs/commands.md says which runs each figure is for.",
            name,
        )
    return [planned for figures in by_kind.values() for planned in figures]


def write_figures(
    survey: Survey,
    figures: list[PlannedFigure],
    folder: Path,
    suffix: str,
    jobs: int,
    progress: Progress,
) -> Iterator[Path]:
    """Draw the figures into the folder, and yield the path of each when it has been written.

    A figure that cannot be drawn gets a warning and no file.

    Args:
        suffix: The format of the images: "png", "pdf" or "svg".
        jobs: The most worker processes to use.
        progress: Shows how many images are done.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for planned, image in draw_figures(survey, figures, suffix, jobs, progress):
            if image is not None:
                path = folder / f"{planned.name}.{suffix}"
                write_atomically(path, image)
                yield path
    except OSError as error:
        raise write_error(folder, error) from None
