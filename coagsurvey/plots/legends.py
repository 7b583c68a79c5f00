"""Labels that tell the runs of one figure apart in its legend.

A run's own label (`PlottedRun.label`) names little more than its kernel, so several runs of a sweep
may share it. The functions here append the settings in which such runs differ, and break long
labels into lines. A *setting* is an input of a run, and a *sweep* is a set of runs that vary some.
So one of two runs labelled "(μ, ν) = (0, 1)" may become "(μ, ν) = (0, 1), bins_per_decade = 20".

The wording and the length of a line may be changed freely. A setting's name or value may be a
user's text, and must go through `safe_text`, or matplotlib would read a $ in it as TeX.
"""

from typing import Any

from coagsurvey.core.display_units import display_unit
from coagsurvey.parsing.choice import PARAM
from coagsurvey.plots.plotted_run import PlottedRun
from coagsurvey.plots.style import safe_text

_LONGEST_LINE = 75  # characters


def distinct_labels(runs: list[PlottedRun], labels: list[str] | None = None) -> list[str]:
    """Return a label for each run. Where several share one, each gets the settings that differ.

    Args:
        labels: The labels to begin with, if they are not the runs' own.
    """
    labels = labels or [run.label for run in runs]
    settings = [run.analysis["settings"] for run in runs]
    distinct = []
    for own, label in zip(settings, labels, strict=True):
        namesakes = [each for each, its in zip(settings, labels, strict=True) if its == label]
        differences = [
            safe_text(f"{name} = {value}")
            for name, value in own.items()
            if value is not None and any(other.get(name) != value for other in namesakes)
        ]
        distinct.append(_wrapped([label, *differences]))
    return distinct


def labels_with_problem_settings(runs: list[PlottedRun]) -> list[str]:
    """Return distinct labels that give every setting in which the runs' problems differ.

    Those are the kernel's parameters, the initial condition, and processes such as a source. They
    are shown in convenient units, and even for runs whose own labels already differ.
    """
    problems = [_problem_settings(run) for run in runs]
    all_names = dict.fromkeys(name for problem in problems for name in problem)
    differing = [name for name in all_names if len({each.get(name) for each in problems}) > 1]

    def setting_text(run: PlottedRun, name: str, value: object) -> str:
        si_unit = (run.analysis["units"] or {}).get(name)
        if si_unit and isinstance(value, float):  # a value that varies in time is text, in SI units
            of_all_runs = [problem.get(name) for problem in problems]
            numbers = [each for each in of_all_runs if isinstance(each, float)]
            value = display_unit(si_unit, numbers).text(value, 6)
        short_name = name.rpartition(".")[2]
        return safe_text(f"{short_name} = {value}")

    labels = []
    for run, problem in zip(runs, problems, strict=True):
        texts = [setting_text(run, name, problem[name]) for name in differing if name in problem]
        labels.append(_wrapped([run.label, *texts]))
    return distinct_labels(runs, labels)


def _problem_settings(run: PlottedRun) -> dict[str, Any]:
    """Return the parameters, as "params.NAME", and the other settings of the problem."""
    params = {PARAM + name: value for name, value in run.analysis["params"].items()}
    return {**params, **run.analysis["problem"]}


def _wrapped(parts: list[str]) -> str:
    """Join the parts of a label with commas, on lines that fit under the axes."""
    lines = parts[:1]
    for part in parts[1:]:
        last_line = lines[-1].rpartition("\n")[2]  # the first part may have several lines already
        if len(last_line) + len(part) < _LONGEST_LINE:
            lines[-1] += f", {part}"
        else:
            lines.append(part)
    return ",\n".join(lines)
