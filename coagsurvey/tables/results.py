"""Arranges the analysis of a survey as tables for people, with a section for each topic.

A `Row` is one run's analysis, as a dict, and a *field* is a result in it, such as `tau`. A *topic*
is a class of runs, such as the gelling ones. The topics, and the place of each field's column, are
declared in `analysis/fields.py`. The terminal, LaTeX and the report typeset the sections.

A section has the runs that its topic applies to, and the fields that any of them has a value for.
*Physical* runs, which are those with units, get sections of their own. Last come the comparisons of
numerical methods that have solved the same problem. A table's *labels* are the columns on its left,
which say which run a row is.

A field is *withheld*, and left empty, if the run cannot support it, and the run's *notes* say why.
Every run must therefore be in some table. The comparisons must use the `gaps` and the `AGREEMENT`
of the analysis, so that the verdicts match those in CSV and JSON. The order, the titles and the
rest of the layout may be changed.
"""

from collections import defaultdict

from coagsurvey.analysis.compare import AGREEMENT, authority, gaps
from coagsurvey.analysis.field import Row, Topic
from coagsurvey.analysis.fields import TOPICS
from coagsurvey.core.regime import GELLING
from coagsurvey.tables.cells import columns_of
from coagsurvey.tables.headings import CONJECTURE_CAPTION, CONJECTURES, FIELD_COLUMNS, THEORY
from coagsurvey.tables.labels import settings_shown
from coagsurvey.tables.section import Heading, Section, TableColumn


def sections(rows: list[Row]) -> list[Section]:
    """Return the tables of these runs. A run's notes stand under the first table that has it."""
    found = []
    listed: set[str] = set()
    for is_physical in (True, False):
        runs = [row for row in rows if bool(row["units"]) == is_physical]
        for topic in TOPICS:
            members = [row for row in runs if topic.applies(row)]
            fields = _fields_shown(topic, members)
            notes = ["" if row["run"] in listed else _notes(row, fields) for row in members]
            if fields or any(notes):
                found.append(_section(topic.title, members, fields, notes, runs))
                listed.update(row["run"] for row in members)
    # The runs that suit no topic get a table too, so that their notes are not lost.
    others = [row for row in rows if row["run"] not in listed]
    if others:
        notes = [row["notes"] for row in others]
        found.append(_section("Other runs", others, ["regime", "stop_reason"], notes, others))
    return found + _comparisons(rows)


def _section(
    title: str, rows: list[Row], fields: list[str], notes: list[str], all_rows: list[Row]
) -> Section:
    """Return the table of these fields for `rows`, with labels that are unique in `all_rows`."""
    is_gelling = all(row["regime"] == GELLING for row in rows)
    values = []
    caption = ""
    for name in fields:
        for column in columns_of(rows, name):
            if is_gelling and name in CONJECTURES:  # a refuted prediction is not headed "theory"
                column = column._replace(heading=CONJECTURES[name])
                caption = CONJECTURE_CAPTION
            values.append(column)
    settings = settings_shown(rows, all_rows)
    return Section(
        title, settings.labels, settings.others + values, notes, caption, settings.shared
    )


def _fields_shown(topic: Topic, rows: list[Row]) -> list[str]:
    """Return the topic's fields that have a value in some row, each followed by its prediction."""
    of_topic = [name for name, column in FIELD_COLUMNS.items() if topic in column.topics]
    shown = []
    for name in sorted(of_topic, key=lambda name: FIELD_COLUMNS[name].place):
        if any(row[name] is not None for row in rows):
            shown.append(name)
            if any(row.get(name + THEORY) is not None for row in rows):
                shown.append(name + THEORY)
    return shown


def _notes(row: Row, fields_shown: list[str]) -> str:
    """Return a run's notes as one text.

    A note on withheld fields that the user has not asked for is left out, unless one of those
    fields has a column in this section.
    """
    shown = [
        note.text
        for note in row["note_list"]
        if not note.unasked_fields or set(note.unasked_fields) & set(fields_shown)
    ]
    return " ".join(shown)


def _comparisons(rows: list[Row]) -> list[Section]:
    """Return a section for each two methods that have solved the same problems.

    Of two such runs, the *reference* is the one whose method has the higher `authority`, a fixed
    rank of how far each method is trusted.
    """
    by_name = {row["run"]: row for row in rows}
    by_methods = defaultdict(list)
    for row in rows:
        reference = by_name.get(row["compared_with"])
        if reference and authority(reference) > authority(row):
            by_methods[row["method"], reference["method"]].append((row, reference))
    return [_comparison(pairs, *methods) for methods, pairs in by_methods.items()]


def _comparison(pairs: list[tuple[Row, Row]], method: str, reference_method: str) -> Section:
    """Return a table with a line for each field that a run and its reference both have.

    The *gap* is the difference of the two values, over their errors added in quadrature:
    |a - b| / sqrt(err_a^2 + err_b^2). They agree if that is at most `AGREEMENT`.
    """
    runs, fields, lines = [], [], []
    for row, reference in pairs:
        for name, gap in gaps(row, reference).items():
            (both,) = columns_of([row, reference], name)
            verdict = "agree" if gap <= AGREEMENT else "DISAGREE"
            runs.append(row)
            fields.append(both.heading)
            lines.append([*both.cells, f"{gap:.1f}", verdict])
    names = (method, reference_method, "errors apart", "verdict")
    values = [
        TableColumn(Heading(name, name), cells)
        for name, cells in zip(names, zip(*lines, strict=True), strict=True)
    ]
    settings = settings_shown(runs, runs)
    labels = [*settings.labels, *settings.others, TableColumn(Heading("field", "field"), fields)]
    return Section("The two methods side by side", labels, values, shared=settings.shared)
