"""The analysis of a survey as an `xarray.Dataset`, for `coagsurvey.summary`.

A `Row` is one run's analysis, as a dict. Its *fields* are the results, such as `tau`, and its
*settings* are the run's inputs. The runs lie along one dimension, `run`, or else on a grid whose
axes are the settings named in `over`, with at most one run in a cell.

The numeric fields are the dataset's variables. The settings, and the fields that are text, are its
coordinates. Users' scripts depend on all their names, so those must not change. For example,
`over=["mu", "nu"]` gives `tau` and `tau_err` the dimensions (mu, nu), with NaN where no run lies.
Those two are the kernel's exponents, A(i, j) ~ i^mu j^nu for i << j, and lambda = mu + nu.

`_MOST_CELLS` only guards the memory, and may be tuned. `_EXPONENT_DECIMALS` decides which runs
share a place on an axis, and `_LARGEST_INTEGER` is set by the file format.

Every array must hold numbers or strings only, with NaN or "" for no value, so that each of xarray's
netCDF engines can write it.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray

from coagsurvey.analysis.field import Row
from coagsurvey.analysis.fields import FIELDS
from coagsurvey.core.errors import InputError
from coagsurvey.core.words import suggestion
from coagsurvey.version import __version__

Warn = Callable[[str], object]  # passes a warning on to the user

_SPELT_OUT = {"μ": "mu", "ν": "nu", "λ": "lambda"}
_MOST_CELLS = 1_000_000  # at which the dataset takes a gigabyte
_LARGEST_INTEGER = 2**31 - 1  # of netCDF 3
_TEXT_FIELDS = ("run", "regime", "stop_reason", "outcome", "compared_with", "notes", "version")
_FLAGS = ("self_similar", "accuracy_reached", "methods_agree", "tail_forms", "outdated")
# Whether the run has a process beside coagulation, and whether its rates depend on time.
_FLAGS_OF_THE_PROBLEM = ("open", "varies")
# Measured exponents that agree to this many decimals differ only by rounding.
_EXPONENT_DECIMALS = 11
_EXPONENTS = ("mu", "nu", "lambda")


class _Series(NamedTuple):
    """One quantity for each run."""

    values: list[Any]  # None where the run has none
    attributes: dict[str, str]  # for xarray, such as "units"


class _Axis(NamedTuple):
    ticks: np.ndarray  # the different values along it
    places: np.ndarray  # the index of each run's value among the ticks


def as_dataset(rows: list[Row], over: Sequence[str], warn: Warn) -> xarray.Dataset:
    """Return the runs along `run`, or on the grid of the settings named in `over`."""
    rows = [_without_fitted_settings(row) for row in rows]
    over = [_SPELT_OUT.get(name, name) for name in over]
    if over:
        rows = _on_the_axes(rows, over, warn)
    variables = _variables(rows, warn)
    settings = _settings(rows, warn)
    texts = {name: _Series([row[name] or "" for row in rows], {}) for name in _TEXT_FIELDS}
    texts["notes"] = _Series([_all_notes(row) for row in rows], {})

    if over:
        axis_series = {name: (variables | settings)[name] for name in over}
    else:
        axis_series = {"run": texts["run"]}
    axes = {name: _axis(name, series.values) for name, series in axis_series.items()}
    shape = tuple(len(axis.ticks) for axis in axes.values())
    if math.prod(shape) > _MOST_CELLS:
        raise InputError(
            f"a grid over {', '.join(over)} would have {math.prod(shape):,} cells, and the limit "
            f"is {_MOST_CELLS:,}. Name fewer settings in `over`."
        )
    # The index of each run's cell in the flattened grid.
    cells = np.ravel_multi_index([axis.places for axis in axes.values()], shape)
    _require_one_run_in_a_cell(rows, cells.tolist(), over)

    def on_grid(series: _Series) -> xarray.Variable:
        filled: list[Any] = [None] * math.prod(shape)
        for cell, value in zip(cells.tolist(), series.values, strict=True):
            filled[cell] = value
        return xarray.Variable(list(axes), _array(filled).reshape(shape), series.attributes)

    coordinates = {
        name: xarray.Variable(name, axis.ticks, axis_series[name].attributes)
        for name, axis in axes.items()
    }
    for name, series in (settings | texts).items():
        if name in axes:
            continue
        if over and name in settings and len(set(series.values)) == 1:  # all the runs share it
            coordinates[name] = xarray.Variable((), _array(series.values)[0], series.attributes)
        else:
            coordinates[name] = on_grid(series)
    data = {name: on_grid(series) for name, series in variables.items() if name not in axes}
    versions = ", ".join(sorted({row["version"] for row in rows}))
    attributes = {"source": "coagsurvey", "version": __version__, "solved_by_version": versions}
    return xarray.Dataset(data, coordinates, attributes)


def _without_fitted_settings(row: Row) -> Row:
    """Blank the settings that `coagsurvey fit` has adjusted to match measurements.

    They are results, which `_fitted_variables` gives with their errors if the data fix them.
    """
    fitted = row["fitted"]["values"] if row["fitted"] else ()
    return row | {"settings": row["settings"] | dict.fromkeys(fitted)}


def _all_notes(row: Row) -> str:
    of_fit = row["fitted"]["notes"] if row["fitted"] else ""
    return f"{of_fit} {row['notes']}".strip()


def _variables(rows: list[Row], warn: Warn) -> dict[str, _Series]:
    """Return the numeric fields, with their errors and predictions, and any fitted values."""

    def numbers(name: str) -> list[float]:
        return [math.nan if row[name] is None else float(row[name]) for row in rows]

    found = {"lambda": _Series(numbers("lambda"), {"description": "The kernel's degree"})}
    for name, field in FIELDS.items():
        unit = _unit(rows, name, [row[name] for row in rows], warn)
        about = {"description": field.help, "ancillary_variables": f"{name}_err"}
        found[name] = _Series(numbers(name), about | unit)
        for companion in field.columns[1:]:  # NAME_err, and any NAME_theory
            found[companion] = _Series(numbers(companion), dict(unit))
    found |= {name: _Series(numbers(name), {}) for name in ("M0_rel_err", "M2_rel_err")}
    for name in (*_FLAGS, *_FLAGS_OF_THE_PROBLEM):
        found[name] = _Series(numbers(name), {"description": "1 for yes, and 0 for no"})
    for name in ("mu", "nu"):  # a formula may take a `mu` that is not its exponent
        if any(row["settings"][name] != row[name] for row in rows):
            found[f"kernel_{name}"] = _Series(numbers(name), {"description": "As measured"})
    return found | _fitted_variables(rows, warn)


def _fitted_variables(rows: list[Row], warn: Warn) -> dict[str, _Series]:
    """Return the values and errors from `coagsurvey fit`, and its verdict on the model."""
    found = {}
    fits = [row["fitted"] or {"values": {}, "errors": {}} for row in rows]
    if any(row["fitted"] for row in rows):
        verdicts = [fit.get("describes_data") for fit in fits]
        as_numbers = [math.nan if each is None else float(each) for each in verdicts]
        found["describes_data"] = _Series(as_numbers, {"description": "1 for yes, and 0 for no"})
    for name in dict.fromkeys(name for fit in fits for name in fit["values"]):
        unit = _unit(rows, name, [fit["values"].get(name) for fit in fits], warn)
        for ending, part in (("", "values"), ("_err", "errors")):
            values = [fit[part].get(name) for fit in fits]
            found[f"fitted.{name}{ending}"] = _Series(values, dict(unit))
    return found


def _settings(rows: list[Row], warn: Warn) -> dict[str, _Series]:
    found = {}
    for name in dict.fromkeys(name for row in rows for name in row["settings"]):
        values = [row["settings"].get(name) for row in rows]
        found[name] = _Series(values, _unit(rows, name, values, warn))
    return found


def _unit(rows: list[Row], name: str, values: list[Any], warn: Warn) -> dict[str, str]:
    """Return the attribute that gives the SI unit of these values, if they have one."""
    units = {
        (row["units"] or {}).get(name, "1")
        for row, value in zip(rows, values, strict=True)
        if isinstance(value, float)
    }
    if units <= {"1"}:
        return {}
    text = " or ".join(sorted(units))
    if len(units) > 1:
        warn(f"{name} has the unit {text}, depending on the run. Keep such runs in separate files.")
    return {"units": text}


def _array(values: list[Any]) -> np.ndarray:
    """Return the values as one array: of flags, of integers, of floats, or else of strings."""
    given = [value for value in values if value is not None]
    if all(isinstance(value, int) and abs(value) <= _LARGEST_INTEGER for value in values):
        return np.array(values)
    is_numeric = not any(isinstance(value, str) for value in given)
    integers = {value for value in given if isinstance(value, int)}
    stay_distinct = len(set(map(float, integers))) == len(integers)  # as two long seeds may not
    if is_numeric and stay_distinct:
        return np.array(values, dtype=float)
    return np.array(["" if value is None else str(value) for value in values], dtype=object)


def _axis(name: str, values: list[Any]) -> _Axis:
    """Return the axis on which the runs have these values, in ascending order."""
    array = _array(values)
    if name == "run":  # in the order of `analyze`
        return _Axis(array, np.arange(array.size))
    keys = array.round(_EXPONENT_DECIMALS) if name in _EXPONENTS else array
    _, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
    return _Axis(array[firsts], places)


def _on_the_axes(rows: list[Row], over: Sequence[str], warn: Warn) -> list[Row]:
    """Check the names of the axes, and return the runs that have a value on each of them."""
    known = [*dict.fromkeys(name for row in rows for name in row["settings"]), "lambda"]
    for name in over:
        if name not in known:
            raise InputError(f"these runs have no setting {name!r}; {suggestion(name, known)}")
        if over.count(name) > 1:
            raise InputError(f"`over` names {name} twice. Name each axis once.")
        is_placed = [row["settings"].get(name, row.get(name)) is not None for row in rows]
        if not any(is_placed):
            raise InputError(
                f"no run has a value of {name}, so it cannot be an axis. Leave it out of `over`."
            )
        if not all(is_placed):
            first = rows[is_placed.index(False)]["run"]
            warn(
                f"Runs with no value of {name} have no cell, and are left out: "
                f"{is_placed.count(False)} of them, such as {first}."
            )
        rows = [row for row, has_value in zip(rows, is_placed, strict=True) if has_value]
    return rows


def _require_one_run_in_a_cell(rows: list[Row], cells: list[int], over: Sequence[str]) -> None:
    first_in_cell: dict[int, Row] = {}
    for row, cell in zip(rows, cells, strict=True):
        other = first_in_cell.setdefault(cell, row)
        if other is row:
            continue
        one, two = other["settings"], row["settings"]
        differences = [
            f"{name} ({one.get(name)} and {two.get(name)})"
            for name in one | two
            if one.get(name) != two.get(name) and name not in over
        ]
        raise InputError(
            f"the runs {other['run']} and {row['run']} fall in one cell. They differ in "
            f"{', '.join(differences) or 'what was fitted'}. Add a setting that tells them apart "
            "to `over`, or leave `over` out."
        )
