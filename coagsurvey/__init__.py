"""Fast surveys of Smoluchowski's coagulation equation.

The public interface is what this module exports. Everything in the submodules may change.
"""

import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from coagsurvey.core.errors import InputError, SolverError
from coagsurvey.version import __version__

if TYPE_CHECKING:
    import xarray

    from coagsurvey.core.solution import Solution

__all__ = [
    "InputError",
    "Solution",
    "SolverError",
    "__version__",
    "analyze",
    "fit",
    "load",
    "solve",
    "summary",
]

# The functions import what they need when called, which keeps the command line quick to start.


def solve(**settings: Any) -> "Solution":
    """Solve one case. The keywords are the config's keys, as in `solve(mu=1/3, nu=1)`.

    `kernel` may also be a function of two NumPy arrays, which gets `params` as keywords.
    A run that stops early, as on `max_seconds`, is returned with `complete` false and a warning.
    Whatever the command would warn of is a UserWarning. Raises InputError for bad settings.
    """
    import warnings
    from functools import partial

    from coagsurvey.config import case_from_keywords
    from coagsurvey.core.reasons import explain_stop
    from coagsurvey.runner.solve import study_of, with_cautions
    from coagsurvey.store import fetch

    case = case_from_keywords(settings, partial(warnings.warn, stacklevel=3), fetch)
    solution, cautions = with_cautions(case, study_of(case))
    if not solution.complete:
        warnings.warn(f"incomplete run: {explain_stop(solution.stop_reason)}", stacklevel=2)
    for caution in cautions:
        warnings.warn(f"the run {caution}", stacklevel=2)
    return solution


def fit(**settings: Any) -> dict[str, Any]:
    """Fit the values under `fit` to `measured`: one object of `coagsurvey fit --format json`.

    The keywords are those of `solve`. Raises SolverError if no run of the model succeeds.
    """
    import warnings

    from coagsurvey.config.blocks import read_block
    from coagsurvey.config.overrides import Overrides
    from coagsurvey.fitting.fit import fit_one
    from coagsurvey.fitting.model import models_of
    from coagsurvey.parsing.document import from_python
    from coagsurvey.runner.shards import usable_cores

    model, *others = models_of([read_block(from_python(settings, "fit()"))], Overrides(), "fit()")
    if others:
        raise InputError("fit() does one fit: give each setting one value, or call it in a loop")
    for notice in model.notices:
        warnings.warn(notice, stacklevel=2)
    entry = fit_one(model, usable_cores())
    if not entry["describes_data"]:
        warnings.warn("the model does not describe the data; see the fit's notes", stacklevel=2)
    return entry


def load(path: str | os.PathLike[str]) -> "list[Solution]":
    """The runs stored in a results file, sorted by name, with any that wait to be merged."""
    from pathlib import Path

    from coagsurvey.store.survey import open_survey

    return list(open_survey(Path(path)).solutions())


def analyze(solution: "Solution") -> dict[str, Any]:
    """A run's regime and scaling properties: one object of `coagsurvey analyze --format json`."""
    from coagsurvey.analysis import analyze_solution

    return analyze_solution(solution)


def summary(
    path: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    over: str | Iterable[str] | None = None,
) -> "xarray.Dataset":
    """Return the analysis of a whole survey as a labelled dataset. It needs the package xarray.

    Args:
        path: A results file, or several.
        over: The settings that become the dataset's axes, named as `--set` takes them, or
            "lambda". Without any, the one axis is `run`.

    Returns:
        A dataset whose variables are the numeric fields of `analyze`, such as `tau` and `tau_err`.
        They are NaN where a value is withheld, or a cell has no run. Its coordinates are the
        settings, and the fields that are text, such as `run`, `regime` and `notes`.

    Raises:
        InputError: If a file cannot be read, `over` names no setting, or two runs fall in one cell.
        ImportError: If xarray is not installed.

    Example:
        plane = coagsurvey.summary("out.h5", over=["mu", "nu"])
        plane["tau"].sel(mu=0.5, nu=1)
    """
    import warnings
    from pathlib import Path

    try:
        import xarray  # noqa: F401
    except ImportError:
        raise ImportError(
            "summary() needs xarray. Install it with: pip install xarray h5netcdf"
        ) from None
    from coagsurvey.analysis import analyze_solutions
    from coagsurvey.store.survey import open_survey
    from coagsurvey.tables.dataset import as_dataset

    paths = [*path] if isinstance(path, Iterable) and not isinstance(path, str) else [path]
    if not all(isinstance(each, str | os.PathLike) for each in paths):
        raise InputError("summary() takes the path of a results file, or a list of such paths")
    surveys = [open_survey(Path(each)) for each in paths]
    rows = analyze_solutions(run for survey in surveys for run in survey.solutions())
    if not rows:
        raise InputError("there are no finished runs to summarise")
    notices = [
        f"{survey.parts.output.name} is a partial survey: {survey.tally()}"
        for survey in surveys
        if survey.failed or survey.missing
    ]
    names = [] if over is None else [over] if isinstance(over, str) else [*map(str, over)]
    dataset = as_dataset(rows, [] if names == ["run"] else names, notices.append)
    for notice in dict.fromkeys(notices):
        warnings.warn(notice, stacklevel=2)
    return dataset


def __getattr__(name: str) -> Any:
    if name == "Solution":
        from coagsurvey.core.solution import Solution

        return Solution
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
