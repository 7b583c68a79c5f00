"""Turns the values of one field or setting into the text of a table's column.

A `Row` is one run's analysis, as a dict. A *field* is a result in it, such as `tau`, with its error
in `tau_err` and any prediction in `tau_theory`. A *setting* is an input of the run. `results.py`,
`labels.py` and `fits.py` ask for the columns, and `notation.py` rounds each number. Only people
read these cells, so their form may be changed. But a measured value must be shown with its error,
the two in the same unit, and a setting that `coagsurvey fit` has adjusted must not pass for an
input: the table of fits gives it with its error, or not at all if the data do not fix it.

A column has one unit, which is chosen to suit its numbers. A parameter can have another dimension
in another run, as when two kernels both call it `k`. It then gets a column for each dimension.
"""

from collections.abc import Callable, Sequence
from typing import Any

from coagsurvey.analysis.field import Row
from coagsurvey.analysis.fields import FIELDS
from coagsurvey.core.display_units import DisplayUnit, display_unit
from coagsurvey.core.words import as_fraction
from coagsurvey.tables.headings import THEORY, heading_of
from coagsurvey.tables.notation import beside, digits_to_tell_apart, plain_number, with_error
from coagsurvey.tables.section import ABSENT, TableColumn

FITTED = "fitted"  # the cell of a setting whose value only the table of fits may give


def setting_of(row: Row, name: str) -> Any:
    """Return a field, or a setting by its dotted name, such as "params.k". It may be None."""
    if row["fitted"] and name in row["fitted"]["values"]:
        return FITTED
    # The row's own mu and nu are the exponents in A(i, j) ~ i^mu j^nu for i << j. The settings of
    # those names are inputs of the kernel's formula, and may differ.
    if name in ("kernel", "mu", "nu") or name not in row["settings"]:
        return row.get(name)
    return row["settings"][name]


def text_of_setting(row: Row, name: str) -> str:
    """Return one setting of one run, followed by its unit."""
    (column,) = columns_of([row], name)
    return f"{column.cells[0]} {column.heading.unit}".strip()


def columns_of(rows: list[Row], name: str) -> list[TableColumn]:
    """Return the column of a field or a setting, or one for each of its dimensions."""
    values = [setting_of(row, name) for row in rows]
    si_units = [_si_unit(row, name) for row in rows]
    digits = digits_to_tell_apart(value for value in values if isinstance(value, float))

    def cell_of(index: int, unit: DisplayUnit) -> str:
        return _cell(rows[index], name, values[index], unit, digits)

    return columns_by_unit(name, values, si_units, cell_of)


def columns_by_unit(
    name: str,
    values: Sequence[Any],
    si_units: Sequence[str],
    cell_of: Callable[[int, DisplayUnit], str],
) -> list[TableColumn]:
    """Return a column for each SI unit among the numbers. What is no number goes in the first.

    Args:
        values, si_units: One for each row.
        cell_of: Gives the text for the row with this index, in this unit.
    """
    numbers_by_unit: dict[str, list[float]] = {}
    for value, si_unit in zip(values, si_units, strict=True):
        if isinstance(value, float):
            numbers_by_unit.setdefault(si_unit, []).append(value)
    if not numbers_by_unit:
        numbers_by_unit["1"] = []
    first_unit = next(iter(numbers_by_unit))

    columns = []
    for si_unit, numbers in numbers_by_unit.items():
        unit = display_unit(si_unit, numbers)
        cells = []
        for index, value in enumerate(values):
            belongs_under = si_units[index] if isinstance(value, float) else first_unit
            cells.append(cell_of(index, unit) if belongs_under == si_unit else ABSENT)
        columns.append(TableColumn(heading_of(name)._replace(unit=unit.name), cells))
    return columns


def _si_unit(row: Row, name: str) -> str:
    """Return the SI unit of a field or a setting, which is "1" for a pure number."""
    if not row["units"]:  # the SI units by name, which a dimensionless run lacks
        return "1"
    if name.startswith("steady_amplitude"):  # whose dimension depends on the measured slope
        return "SI"
    return str(row["units"].get(name, "1"))


def _cell(row: Row, name: str, value: Any, unit: DisplayUnit, digits: int) -> str:
    """Return one value as text, in this unit. A plain setting gets `digits` significant digits."""
    if value is None:
        return ABSENT
    if isinstance(value, bool):
        return "yes" if value else "no"
    if name in ("mu", "nu", "lambda"):
        return as_fraction(value)
    if name in FIELDS:  # a measured value
        text = with_error(value / unit.size, row[f"{name}_err"] / unit.size)
        if name == "sigma_from_tau" and text.endswith(")"):  # its error is that of tau, beside it
            return text.partition("(")[0]
        return text
    if name.endswith("_rel_err"):
        return plain_number(value, digits=2)
    measured = name.removesuffix(THEORY)
    if measured in FIELDS:  # the value is the prediction for that field
        return beside(value, row[measured], row[f"{measured}_err"])
    if isinstance(value, float) or name == "n0":  # a count of particles, best written as a power
        return plain_number(value / unit.size, digits)
    return str(value)
