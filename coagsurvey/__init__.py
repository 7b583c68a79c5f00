"""Fast surveys of Smoluchowski's coagulation equation.

The public interface is what this module exports. Everything in the submodules may change.
"""

import os
from typing import TYPE_CHECKING, Any

from coagsurvey.core.errors import InputError, SolverError
from coagsurvey.version import __version__

if TYPE_CHECKING:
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


def __getattr__(name: str) -> Any:
    if name == "Solution":
        from coagsurvey.core.solution import Solution

        return Solution
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
