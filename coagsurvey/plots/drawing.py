"""Divides a survey's runs among the figures, and draws those on several cores.

A *sheet* is one figure that is still to be drawn: a kind from the catalogue, with the runs that it
shows. `coagsurvey plot` writes each into a file, and `coagsurvey report` puts some on its page.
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
from coagsurvey.plots.render import render
from coagsurvey.plots.style import Entry
from coagsurvey.runner.pool import Pool
from coagsurvey.store.survey import Survey

_log = logging.getLogger(__name__)
_LONGEST_ENDING = 120  # characters of a file's name, which file systems limit to 255


class PlannedFigure(NamedTuple):
    kind: str  # its name in the catalogue
    name: str  # that of its file, without the suffix
    rows: list[Row]  # the analysis of each of its runs


def plan_figures(kind_name: str, rows: list[Row]) -> list[PlannedFigure]:
    """Return all the figures of one kind that these runs give."""
    kind = KINDS[kind_name]
    groups = defaultdict(list)
    for row in filter(kind.suits, rows):
        ending = re.sub(r"[^\w.+-]", "-", kind.group(row), flags=re.ASCII)
        groups[ending[:_LONGEST_ENDING]].append(row)

    sheets = []
    for ending, members in groups.items():
        stem = f"{kind_name}_{ending}" if ending else kind_name
        per_page = kind.most or len(members)
        for page, start in enumerate(range(0, len(members), per_page), 1):
            on_page = members[start : start + per_page]
            if kind.enough(on_page):
                sheets.append(
                    PlannedFigure(kind_name, f"{stem}_{page}" if page > 1 else stem, on_page)
                )
    return sheets


def draw_figures(
    survey: Survey, sheets: list[PlannedFigure], image_format: str, jobs: int, progress: Progress
) -> Iterator[tuple[PlannedFigure, bytes | None]]:
    """Yield each sheet with its image, in order. One that fails has a warning and no image."""
    work = partial(_image_or_failure, survey, image_format)
    with Pool(work, min(jobs, len(sheets)), is_picklable=True) as pool:
        answers = progress(pool.answers(sheets), len(sheets))
        for sheet, answer in zip(sheets, answers, strict=True):
            if isinstance(answer, InputError):
                raise answer
            if isinstance(answer, str):
                _log.warning("The figure %s is left out, as %s.", sheet.name, answer)
                yield sheet, None
            else:
                yield sheet, answer


def _image_or_failure(survey: Survey, image_format: str, sheet: PlannedFigure) -> bytes | str:
    """Draw one sheet. A fault in it must not cost the other figures."""
    entries = [Entry(row, survey) for row in sheet.rows]
    try:
        return render(lambda figure: KINDS[sheet.kind].draw(figure, entries), image_format)
    except InputError:  # the results file cannot be read, so no other figure would fare better
        raise
    except Exception as error:
        return f"it could not be drawn ({type(error).__name__}: {error})"
