"""The settings that a set of runs sweeps, as the axes of a map."""

import numpy as np

from coagsurvey.analysis.field import Row
from coagsurvey.core.arrays import Array
from coagsurvey.core.field_units import field_unit
from coagsurvey.parsing.choice import PARAM
from coagsurvey.plots import style
from coagsurvey.plots.style import Entry


def swept_axes(entries: list[Entry], exponents: bool = True) -> list[tuple[Array, str]]:
    """The values and the labels of the two that take the most values."""
    numbers = [_numbers(entry.row, exponents) for entry in entries]
    shared = [name for name in numbers[0] if all(name in each for each in numbers)]
    units = [entry.row["units"] or {} for entry in entries]
    shared = [name for name in shared if len({each.get(name) for each in units}) == 1]
    counts = {name: len({float(f"{each[name]:.10g}") for each in numbers}) for name in shared}
    swept = sorted(sorted(shared, key=lambda name: -counts[name])[:2], key=shared.index)
    return [_axis(entries, numbers, name) for name in [*swept, "", ""][:2]]


def sweeps_a_number(rows: list[Row]) -> bool:
    """Return whether the runs differ in a setting that can be the axis of a map."""
    first, *others = (_numbers(row, exponents=not row["units"]) for row in rows)
    shared = [name for name in first if all(name in each for each in others)]
    return any(each[name] != first[name] for name in shared for each in others)


def _numbers(row: Row, exponents: bool) -> dict[str, float]:
    found = {}
    if exponents and row["nu"] is not None:
        found = {r"$\nu - \mu$": round(row["nu"] - row["mu"], 15), r"$\lambda$": row["lambda"]}
    found |= {"fractal_dimension": 3.0} if row["units"] else {}
    found |= row["problem"]
    found |= {
        PARAM + name: value for name, value in row["params"].items() if name not in ("mu", "nu")
    }
    return {name: value for name, value in found.items() if isinstance(value, float)}


def _axis(entries: list[Entry], numbers: list[dict[str, float]], name: str) -> tuple[Array, str]:
    values = np.array([each.get(name, 0.0) for each in numbers])
    unit = field_unit((entries[0].row["units"] or {}).get(name, "1"), values)
    label = name if name.startswith("$") else style.plain(name.removeprefix("params."))
    return values / unit.size, style.with_unit(label, unit)
