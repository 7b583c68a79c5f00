"""Writes the report: one HTML page with the tables, figures and settings of a survey's runs.

Nothing is measured or drawn here: the tables are those of `analyze` and `fit`, and the figures
those of `plot`. `coagsurvey report` calls `write_report`, which fills in the Jinja template. A
`Survey` is the runs of one results file, a `Row` is one run's analysis, and a *field* is a result
in that, such as `tau`. A *kind* of figure is an entry of `plots/catalogue.py`.

- The page must need no other file, so the images are embedded in it as base64.
- `autoescape` must stay on, since formulas and file names are users' texts.
- Only an empty file or one that holds `_SIGNATURE` is ever replaced. The signature must match the
  template, within its first 1000 bytes, and users' existing reports have it, so it must not change.
- `_PNG_SIZE` is set by the PNG format. The other constants decide only how many figures are shown
  and how large, and may be tuned.
"""

import base64
import shlex
import struct
from collections import Counter
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

import jinja2

from coagsurvey.analysis import analyze_solutions
from coagsurvey.analysis.field import Field, Row
from coagsurvey.analysis.fields import FIELDS
from coagsurvey.core.atomic import write_atomically
from coagsurvey.core.errors import InputError
from coagsurvey.core.progress import Progress
from coagsurvey.core.reasons import explain_stop
from coagsurvey.plots.catalogue import KINDS
from coagsurvey.plots.drawing import PlannedFigure, draw_figures, plan_figures
from coagsurvey.report import typesetting
from coagsurvey.report.settings import sections_of_settings
from coagsurvey.store.parts import write_error
from coagsurvey.store.survey import Survey
from coagsurvey.tables.fits import section_of_fits
from coagsurvey.tables.headings import heading_of
from coagsurvey.tables.results import sections
from coagsurvey.tables.section import Heading, Section
from coagsurvey.version import __version__

# A kind with more figures than this does not sum the survey up, and only examples of it are shown.
_MOST_OF_A_KIND = 8
_EXAMPLES = 2  # the figures that are shown of such a kind
_SIGNATURE = b'<meta name="generator" content="coagsurvey'  # near the top of the template
_PNG_SIZE = slice(16, 24)  # the bytes of the header that hold the width and the height
_PIXELS_PER_CSS_PIXEL = 1.4  # at which a figure's letters are about as large as the page's


class _Image(NamedTuple):
    name: str
    base64: str  # the PNG file
    width: int  # on the page, in CSS pixels
    height: int


class _Gallery(NamedTuple):
    """The figures of one kind."""

    kind: str  # its name, as `coagsurvey plot --figure` takes it
    caption: str
    in_all: int  # the number of figures that `coagsurvey plot` would draw
    images: list[_Image]
    failed: list[str]  # the names of those that could not be drawn


def write_report(survey: Survey, output: Path, jobs: int, progress: Progress) -> bool:
    """Write the page, and return whether all its figures could be drawn.

    Up to `jobs` worker processes draw the figures, and `progress` shows how many are done.
    """
    _check_output_path(output)
    rows = analyze_solutions(survey.solutions())
    if not rows:
        raise InputError(
            f"nothing to report from {survey.parts.output.name}: it has no finished runs. "
            "`coagsurvey status` lists what it lacks."
        )
    galleries = _galleries(survey, rows, jobs, progress)
    page = _page(survey, rows, galleries)
    try:
        # A file's name may hold bytes that are no text.
        write_atomically(output.resolve(), page.encode(errors="replace"))
    except OSError as error:
        raise write_error(output, error) from None
    return not any(gallery.failed for gallery in galleries)


def _check_output_path(output: Path) -> None:
    """Refuse an output that cannot be written, or that would replace anything but a report."""
    if not output.resolve().parent.is_dir():
        raise InputError(
            f"cannot write to {output}: the folder {output.parent} does not exist. "
            "Create it, or give -o another path."
        )
    if output.is_dir():
        raise InputError(f"cannot write to {output}: it is a folder. Give -o the name of a file.")
    if not output.exists():
        return
    if output.is_file():
        with output.open("rb") as file:
            head = file.read(1000)
        if not head or _SIGNATURE in head:
            return
    raise InputError(
        f"{output} exists and is not an earlier report, so it is left untouched. "
        "Give -o another name."
    )


def _galleries(survey: Survey, rows: list[Row], jobs: int, progress: Progress) -> list[_Gallery]:
    """Draw the figures that the page shows, and return them by kind."""
    galleries = {}
    chosen = []
    for kind in KINDS:
        figures = plan_figures(kind, rows)
        if figures:
            galleries[kind] = _Gallery(kind, KINDS[kind].caption, len(figures), [], [])
            chosen += _all_or_examples(figures)
    for planned, png in draw_figures(survey, chosen, "png", jobs, progress):
        if png is None:
            galleries[planned.kind].failed.append(planned.name)
        else:
            galleries[planned.kind].images.append(_image(planned, png))
    # The kinds that are shown whole come first.
    return sorted(galleries.values(), key=lambda gallery: gallery.in_all > _MOST_OF_A_KIND)


def _all_or_examples(figures: list[PlannedFigure]) -> list[PlannedFigure]:
    """Return all the figures of a kind, or the middle one of each of `_EXAMPLES` equal parts."""
    if len(figures) <= _MOST_OF_A_KIND:
        return figures
    return [figures[(2 * k + 1) * len(figures) // (2 * _EXAMPLES)] for k in range(_EXAMPLES)]


def _image(planned: PlannedFigure, png: bytes) -> _Image:
    pixels = struct.unpack(">II", png[_PNG_SIZE])  # two big-endian 32-bit integers
    width, height = (round(count / _PIXELS_PER_CSS_PIXEL) for count in pixels)
    return _Image(planned.name, base64.b64encode(png).decode(), width, height)


def _page(survey: Survey, rows: list[Row], galleries: list[_Gallery]) -> str:
    results = sections(rows)
    fits = [row["fitted"] for row in rows if row["fitted"]]
    if fits:
        results.insert(0, section_of_fits(fits))  # the template links to it as the first table
    file_name = survey.parts.output.name
    return _template().render(
        file_name=file_name,
        file_in_a_command=shlex.quote(file_name),
        version=__version__,
        solved_by=sorted({row["version"] for row in rows}),
        runs=len(rows),
        methods=Counter(row["method"] for row in rows),
        has_fits=bool(fits),
        has_runs_without_units=not all(row["units"] for row in rows),
        results=results,
        glossary=_glossary(results),
        galleries=galleries,
        lacking=_lacking(survey),
        settings=sections_of_settings(rows),
    )


def _glossary(results: list[Section]) -> list[tuple[Heading, Field]]:
    """Return the measured quantities that have a column, for the page to explain their headings."""
    shown = {column.heading.name for section in results for column in section.values}
    headed = ((heading_of(name), field) for name, field in FIELDS.items())
    return [(heading, field) for heading, field in headed if heading.name in shown]


def _lacking(survey: Survey) -> dict[str, str]:
    """Return what is wrong with each run that has failed, is missing or is outdated."""
    found = dict.fromkeys(survey.missing, "It has not been solved yet")
    found |= {name: f"It failed, as {why}" for name, why in survey.errors.items()}
    for name, stored in survey.stored.items():
        if not stored.rank.is_complete:
            found[name] = f"It failed, as {explain_stop(stored.stop_reason)}"
        elif stored.flaw:  # a known fault of the earlier release that solved it
            found[name] = f"It is outdated, as {stored.flaw.reason}"
    return dict(sorted(found.items()))


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: (files(__package__) / name).read_text("utf-8")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        heading=typesetting.heading, cell=typesetting.cell, prose=typesetting.prose
    )
    environment.tests["long"] = typesetting.is_long
    return environment.get_template("template.html")
