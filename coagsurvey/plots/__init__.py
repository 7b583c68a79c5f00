"""Draws figures into files. It uses no screen and none of pyplot's global state."""

import io
import logging
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from coagsurvey.analysis import analyze_solutions
from coagsurvey.analysis.field import Row
from coagsurvey.core.atomic import write_atomically
from coagsurvey.core.errors import InputError
from coagsurvey.plots.catalogue import KINDS
from coagsurvey.plots.style import SETTINGS, Entry
from coagsurvey.store.parts import write_error
from coagsurvey.store.survey import Survey

_log = logging.getLogger(__name__)


def draw_figures(
    survey: Survey, folder: Path, figures: Sequence[str], runs: Sequence[str], suffix: str
) -> Iterator[Path]:
    """Draw these kinds (or all) for these runs (or all), and yield each file when it is written."""
    for name in figures:
        if name not in KINDS:
            raise InputError(f"there is no figure {name!r}; the figures are: {', '.join(KINDS)}")
    rows = analyze_solutions(survey.solutions(survey.starting_with(runs)))
    files = {name: _files(name, rows) for name in figures or KINDS}
    idle = [name for name in figures if not files[name]]
    if not any(files.values()):
        cause = f"no run here suits {', '.join(idle)}" if rows else "it has no finished runs"
        raise InputError(f"nothing to plot from {survey.parts.output.name}: {cause}")
    for name in idle:
        _log.warning("no run here suits the figure %s", name)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, groups in files.items():
            for stem, members in groups.items():
                path = folder / f"{stem}.{suffix}"
                write_atomically(
                    path, _render(name, [Entry(row, survey) for row in members], suffix)
                )
                yield path
    except OSError as error:
        raise write_error(folder, error) from None


def _files(name: str, rows: list[Row]) -> dict[str, list[Row]]:
    """The runs of each file of one kind, by the file's stem."""
    kind, groups = KINDS[name], defaultdict(list)
    for row in filter(kind.suits, rows):
        groups[re.sub(r"[^\w.+-]", "-", kind.group(row), flags=re.ASCII)[:120]].append(row)
    files = {}
    for ending, members in groups.items():
        most = kind.most or len(members)
        for page, start in enumerate(range(0, len(members), most), 1):
            stem = "_".join(filter(None, [name, ending, str(page) if page > 1 else ""]))
            if kind.enough(members[start : start + most]):
                files[stem] = members[start : start + most]
    return files


def _render(name: str, entries: list[Entry], suffix: str) -> bytes:
    with matplotlib.rc_context(SETTINGS):
        figure, image = Figure(layout="constrained"), io.BytesIO()
        KINDS[name].draw(figure, entries)
        figure.savefig(image, format=suffix)
    return image.getvalue()
