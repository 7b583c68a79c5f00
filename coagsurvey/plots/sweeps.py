"""Chooses the two axes of a map, on which each run of a parameter sweep is one point.

The outcome map (`open_systems.py`) and the misfit map (`measured.py`) use it. The axes are the two
numerical settings that take the most different values among the runs. The candidates are the
kernel's exponents and parameters, and the settings of the initial condition and the processes.
The kernel goes as i^mu j^nu for i << j, and its exponents enter as nu - mu and lambda = mu + nu.
A *setting* is an input of a run, a *process* is a source, a sink or the like, and a `Row` is one
run's analysis, as a dict.

An axis must be a number that every run has, in one and the same unit. The choice among such
settings is a heuristic, as are the roundings, and no result depends on them. `sweeps_a_number`
decides whether a misfit map is drawn at all, and must look at the same candidates as that map.
"""

from typing import Any, NamedTuple

import numpy as np

from coagsurvey.analysis.field import Row
from coagsurvey.core.arrays import Array
from coagsurvey.core.display_units import display_unit
from coagsurvey.parsing.choice import PARAM
from coagsurvey.plots import style
from coagsurvey.plots.plotted_run import PlottedRun

_NO_SETTING = ""  # stands in for a missing axis, on which all the runs lie at 0


class MapAxis(NamedTuple):
    values: Array  # the setting in each run, in the unit that the label names
    label: str


def swept_axes(runs: list[PlottedRun], with_exponents: bool = True) -> list[MapAxis]:
    """Return the x and the y axis of the map of these runs.

    Args:
        with_exponents: Whether nu - mu and lambda may be axes.
    """
    settings = [_numerical_settings(run.analysis, with_exponents) for run in runs]
    si_units = [run.analysis["units"] or {} for run in runs]  # by name. A pure number's is "1".

    def is_comparable(name: str) -> bool:
        in_all_runs = all(name in each for each in settings)
        return in_all_runs and len({each.get(name) for each in si_units}) == 1

    def count_of_values(name: str) -> int:
        # Values that agree to ten digits count as one.
        return len({float(f"{each[name]:.10g}") for each in settings})

    candidates = [name for name in settings[0] if is_comparable(name)]
    most_swept = sorted(candidates, key=count_of_values, reverse=True)[:2]
    names = [name for name in candidates if name in most_swept]  # in their original order
    while len(names) < 2:
        names.append(_NO_SETTING)
    return [_axis(name, settings, si_units[0].get(name, "1")) for name in names]


def sweeps_a_number(rows: list[Row]) -> bool:
    """Return whether these analysed runs differ in a setting that can be the axis of a map."""
    first, *others = (_numerical_settings(row, with_exponents=not row["units"]) for row in rows)
    shared = [name for name in first if all(name in each for each in others)]
    return any(each[name] != first[name] for name in shared for each in others)


def _numerical_settings(analysis: Row, with_exponents: bool) -> dict[str, float]:
    """Return the candidates for an axis, by name. The exponents are named by their TeX labels."""
    found: dict[str, Any] = {}
    if with_exponents and analysis["nu"] is not None:
        found[r"$\nu - \mu$"] = round(analysis["nu"] - analysis["mu"], 15)
        found[r"$\lambda$"] = analysis["lambda"]
    if analysis["units"]:
        found["fractal_dimension"] = 3.0  # of solid spheres, unless the problem gives another
    found |= analysis["problem"]  # the initial condition and the processes
    for name, value in analysis["params"].items():
        if name not in ("mu", "nu"):
            found[PARAM + name] = value
    return {name: value for name, value in found.items() if isinstance(value, float)}


def _axis(name: str, settings: list[dict[str, float]], si_unit: str) -> MapAxis:
    values = np.array([each.get(name, 0.0) for each in settings])
    unit = display_unit(si_unit, values)
    is_tex = name.startswith("$")
    label = name if is_tex else style.safe_text(name.removeprefix(PARAM))
    return MapAxis(values / unit.size, style.with_unit(label, unit))
