"""The settings of a survey's runs, as two tables: those that all share, and those that differ.

A *survey* is the runs of one results file. A `Row` is one run's analysis, whose entry "settings"
has the run's inputs. `page.py` puts the two tables near the end of the HTML report.

A reader should be able to repeat a run from them. So the names must stay those of the config, with
dots for nesting, as the command line's `--set NAME=VALUE` takes them, and the numbers must keep
many digits. A setting that `coagsurvey fit` has adjusted is a result, and must not be shown as an
input. The layout and the titles may be changed freely.
"""

from typing import Any

from coagsurvey.analysis.field import Row
from coagsurvey.core.display_units import display_unit
from coagsurvey.core.words import as_fraction
from coagsurvey.tables.cells import FITTED, setting_of
from coagsurvey.tables.notation import plain_number
from coagsurvey.tables.section import ABSENT, Heading, Section, TableColumn

_DIGITS = 12  # significant digits. Settings that agree to these are shown as the same.
_UNSET = (None, "[]")  # no value, or an empty list, which the settings hold as text


def sections_of_settings(rows: list[Row]) -> list[Section]:
    """Return the table of the shared settings, and the table with a row for each run."""
    names = dict.fromkeys(name for row in rows for name in row["settings"])
    shared: dict[str, str] = {}
    differing = []
    for name in names:
        cells = [_text(row, name) for row in rows]
        if len(set(cells)) > 1:
            differing.append(_column(name, cells))
        elif cells[0] != ABSENT:
            shared[name] = cells[0]

    of_all = Section(
        "Shared by all the runs" if len(rows) > 1 else "The run's settings",
        [_column("setting", list(shared))],
        [_column("value", list(shared.values()))],
    )
    differing.append(_column("stop_reason", [row["stop_reason"] for row in rows]))
    if len({row["version"] for row in rows}) > 1:
        differing.append(_column("version", [row["version"] for row in rows]))
    of_each = Section("Each run", [_column("run", [row["run"] for row in rows])], differing)
    return [of_all, of_each]


def _column(name: str, cells: list[str]) -> TableColumn:
    return TableColumn(Heading(name, words=name), cells)


def _text(row: Row, name: str) -> str:
    """Return one setting of one run, with its unit."""
    if setting_of(row, name) == FITTED:  # its value belongs in the table of fits, with its error
        return FITTED
    value: Any = row["settings"].get(name)
    if value in _UNSET:
        return ABSENT
    if isinstance(value, bool):
        return "true" if value else "false"
    if name in ("mu", "nu") and "/" in as_fraction(value):  # a kernel's exponent, such as 1/3
        return as_fraction(value)
    if not isinstance(value, float) and name != "n0":  # n0, a count of particles, may be huge
        return str(value)
    # "units" has the SI units by name, unless the run is dimensionless. "1" is a pure number's.
    unit = display_unit((row["units"] or {}).get(name, "1"), [value])
    return f"{plain_number(value / unit.size, _DIGITS)} {unit.name}".strip()
