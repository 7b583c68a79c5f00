"""Divides a survey's runs among the figures, and draws those on several cores.

A *survey* is all the runs of a results file. A `Row` is one run's analysis, as a dict.

1. `plan_figures` applies the rules of one kind of figure, from `catalogue.py`, to the runs'
   analyses. Each `PlannedFigure` that it returns is one image that is still to be drawn.
2. `draw_figures` has worker processes read the runs' arrays and render the images.

`coagsurvey plot` (`files.py`) writes each image into a file, and `coagsurvey report` puts some on
its page.

Users' scripts depend on the figures' names, so the rule in `plan_figures` must not change, and
`_LONGEST_ENDING` is part of it. An image must not depend on the number of workers, and a figure
that fails must not cost the others. How the work is shared out affects only the speed.
"""

import logging
import re
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from coagsurvey.analysis.field import Row
from coagsurvey.core.errors import InputError
from coagsurvey.core.progress import Progress
from coagsurvey.plots.catalogue import KINDS
from coagsurvey.plots.plotted_run import PlottedRun
from coagsurvey.plots.render import render
from coagsurvey.runner.pool import Pool
from coagsurvey.store.survey import Survey

_log = logging.getLogger(__name__)
_LEFT_OUT = (
    "The figure '%s' is left out, as %s. That is no fault of your input, and the results and the "
    "other figures are sound. If it happens again, please report it."
)
_LONGEST_ENDING = 120  # characters of a file's name, which file systems limit to 255


class PlannedFigure(NamedTuple):
    """One figure that is still to be drawn."""

    kind: str  # a key of the catalogue's `KINDS`
    name: str  # the name of the figure's file, without the suffix
    rows: list[Row]  # the analysis of each run that it shows


def plan_figures(kind_name: str, rows: list[Row]) -> list[PlannedFigure]:
    """Return all the figures of one kind that these analysed runs give.

    A figure is named KIND or KIND_GROUP, such as "scaling-functions_mu1over3". GROUP is the text
    that the kind's rule `group` gives for all the figure's runs. A group with too many runs for one
    figure goes on in KIND_GROUP_2, and so forth.
    """
    kind = KINDS[kind_name]
    groups = defaultdict(list)
    for row in filter(kind.suits, rows):
        ending = re.sub(r"[^\w.+-]", "-", kind.group(row), flags=re.ASCII)  # safe in a file's name
        groups[ending[:_LONGEST_ENDING]].append(row)

    figures = []
    for ending, members in groups.items():
        stem = f"{kind_name}_{ending}" if ending else kind_name
        per_file = kind.runs_per_file or len(members)
        for number, first in enumerate(range(0, len(members), per_file), 1):
            in_file = members[first : first + per_file]
            if kind.worth_drawing(in_file):
                name = f"{stem}_{number}" if number > 1 else stem
                figures.append(PlannedFigure(kind_name, name, in_file))
    return figures


def draw_figures(
    survey: Survey, figures: list[PlannedFigure], image_format: str, jobs: int, progress: Progress
) -> Iterator[tuple[PlannedFigure, bytes | None]]:
    """Yield each figure with its image, in order. One that fails has a warning and no image.

    Args:
        image_format: "png", "pdf" or "svg".
        jobs: The most worker processes to use.
        progress: Wraps the stream of images, to show how many are done.
    """
    work = partial(_image_or_failure, survey, image_format)
    with Pool(work, min(jobs, len(figures)), is_picklable=True) as pool:
        answers = progress(pool.answers(figures), len(figures))
        for planned, answer in zip(figures, answers, strict=True):
            if isinstance(answer, InputError):  # which a worker process has sent back
                raise answer
            if isinstance(answer, str):  # why the drawing failed, or why its worker died
                _log.warning(_LEFT_OUT, planned.name, answer)
                yield planned, None
            else:
                yield planned, answer


def _image_or_failure(survey: Survey, image_format: str, planned: PlannedFigure) -> bytes | str:
    """Return one figure's image, or else why it failed. A fault must not cost the other figures."""
    runs = [PlottedRun(row, survey) for row in planned.rows]
    try:
        return render(lambda figure: KINDS[planned.kind].draw(figure, runs), image_format)
    except InputError:  # the results file cannot be read, so no other figure would fare better
        raise
    except Exception as error:
        return f"it could not be drawn ({type(error).__name__}: {error})"
