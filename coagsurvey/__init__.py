"""Fast surveys of Smoluchowski's coagulation equation,

    dn_k/dt = ½ Σ_{i+j=k} A_ij n_i n_j - n_k Σ_i A_ki n_i.

`solve` gives one run as a `Solution`, and `analyze` measures its exponents and other properties,
each with an error estimate. `load` and `summary` read the results file of a whole survey, which the
command `coagsurvey run` writes. `fit` finds the parameters with which a model matches measurements.

The public interface is what this module exports, and it stays valid in later releases. Everything
in the submodules may change.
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
    """Solve the coagulation equation for one kernel and one initial condition.

    The keywords are the keys of a config, with one value each. These are the usual ones, and
    docs/config.md has them all. A quantity with a unit is a string, such as "50 nm".

    Args:
        mu, nu: The exponents of the default kernel, A_ij = (i^mu j^nu + i^nu j^mu) / 2.
        kernel: In its place, a name such as "fuchs", a formula in the masses i and j such as
            "(i + j)^a", or a function of two NumPy arrays.
        params: The values of the kernel's parameters, by name. A function gets them as keywords.
        normalize: Whether the kernel is divided by A_11, as it is by default without units.
        initial: The initial condition, as {mass: number} or as modes. The default is {1: 1}.
        t_end: The time at which to stop. Without it the run goes on until the spectrum has reached
            the top of the grid, which is what the scaling exponents need.
        times: Further times at which the spectrum is stored.
        method: "bins" (the sectional method, and the default), "collocation", "laplace", or for a
            finite system of `n0` particles "montecarlo" or "leaping".
        decades: The range of the grid, in decades of mass.
        accuracy: The relative error to aim for, such as 1e-6. The resolution is then chosen for it.

    Returns:
        A `Solution`, with the spectrum `n` at the times `t` and the masses `mass`. Hand it to
        `analyze` for values with error estimates.

    Raises:
        InputError: If a setting is unknown, out of range, or at odds with another.
        SolverError: If the run cannot be carried out.

    Warns:
        UserWarning: Of whatever the command would warn of. A run that stops early, as on
            `max_seconds`, is returned with such a warning and with `complete` false.

    Example:
        For A_ij = 1, the number of particles is 1 / (1 + t/2).

        >>> import coagsurvey
        >>> run = coagsurvey.solve(mu=0, nu=0, t_end=2)
        >>> print(f"{run.moment(0)[-1]:.3f}")
        0.500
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
        warnings.warn(f"incomplete run: {explain_stop(solution.stop_reason)}.", stacklevel=2)
    for caution in cautions:
        warnings.warn(f"the run {caution.removesuffix('.')}.", stacklevel=2)
    return solution


def fit(**settings: Any) -> dict[str, Any]:
    """Find the values of some settings with which a model best matches measured size distributions.

    Args:
        measured: The file of scans, as {"file": path}. docs/fit.md has its other entries.
        fit: The lower and the upper bound of each free value, by the name that `--set` takes.
        **settings: The model, with the keywords of `solve`. A free value's is its first guess.

    Returns:
        A dict, like one object of `coagsurvey fit --format json`. Its "values" and "errors" are by
        name, in SI units, with None for a value that the data do not fix. "describes_data" says
        whether the residuals look like noise, and "notes" explains whatever is withheld.

    Raises:
        InputError: If a setting or the file of scans cannot be used.
        SolverError: If no run of the model succeeds.

    Warns:
        UserWarning: If the model does not describe the data.

    Example:
        These synthetic scans come with the package. They were made with a sticking of 0.6.

        >>> import coagsurvey
        >>> air = {"temperature": "293 K", "pressure": "1 atm"}
        >>> found = coagsurvey.fit(
        ...     kernel="fuchs-sticking",
        ...     sink="wall / d_i",
        ...     params=air | {"sticking": 1, "wall": "6e-12 m/s"},
        ...     density="1.5 g/cm^3",
        ...     fractal_dimension=2.3,
        ...     primary_diameter="8 nm",
        ...     measured={
        ...         "file": "example:synthetic-scans.csv",
        ...         "size": "diameter [nm]",
        ...         "amount": "dN/dlogD [1/cm^3]",
        ...     },
        ...     fit={"params.sticking": [0.05, 3]},
        ... )
        >>> print(f"{found['values']['params.sticking']:.1f}")
        0.6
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
        raise InputError("fit() does one fit. Give each setting one value, or call it in a loop.")
    for notice in model.notices:
        warnings.warn(notice, stacklevel=2)
    entry = fit_one(model, usable_cores())
    if not entry["describes_data"]:
        warnings.warn("the model does not describe the data. See the fit's notes.", stacklevel=2)
    return entry


def load(path: str | os.PathLike[str]) -> "list[Solution]":
    """Read the runs of a results file, with those of any shards that wait to be merged into it.

    Args:
        path: A file that `coagsurvey run` or `coagsurvey fit` has written, in any release.

    Returns:
        A `Solution` for each run, sorted by name. Those that stopped early have `complete` false.

    Raises:
        InputError: If the file is missing, is no results file, or has a later release's format.

    Example:
        The file holds the survey that `coagsurvey example quick` prints.

        >>> import coagsurvey
        >>> runs = coagsurvey.load("quick.h5")
        >>> [run.nu for run in runs if run.mu == 0]
        [1.0, 0.5]
    """
    from pathlib import Path

    from coagsurvey.store.survey import open_survey

    return list(open_survey(Path(path)).solutions())


def analyze(solution: "Solution") -> dict[str, Any]:
    """Measure a run's scaling exponents, gelation time and other properties, with their errors.

    Args:
        solution: A run from `solve` or `load`.

    Returns:
        A dict, like one object of `coagsurvey analyze --format json`. docs/commands.md lists its
        fields. A measured field X, such as "tau", has its error in "X_err", and the truth should
        lie within two of those. X is None if it does not apply, or if the run cannot support it.
        In the second case "notes" gives the reason, and the setting that would help.

    Raises:
        InputError: If the argument is not one `Solution`.

    Example:
        The kernel A_ij = ij gels at t_0 = 1, with tau = 5/2.

        >>> import coagsurvey
        >>> fields = coagsurvey.analyze(coagsurvey.solve(mu=1, nu=1))
        >>> print(f"{fields['regime']}: t_0 = {fields['t0']:.3f}, tau = {fields['tau']:.3f}")
        gelling: t_0 = 1.000, tau = 2.500
        >>> abs(fields["t0"] - 1) < 2 * fields["t0_err"]
        True
    """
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
        The file holds the survey that `coagsurvey example quick` prints.

        >>> import coagsurvey
        >>> plane = coagsurvey.summary("quick.h5", over=["mu", "nu"])
        >>> print(f"{plane['tau'].sel(mu=1, nu=1).item():.3f}")
        2.500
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
        raise InputError("summary() takes the path of a results file, or a list of such paths.")
    surveys = [open_survey(Path(each)) for each in paths]
    rows = analyze_solutions(run for survey in surveys for run in survey.solutions())
    if not rows:
        raise InputError("there are no finished runs to summarise. See `coagsurvey status`.")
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
    """Import `Solution` only when it is asked for, since it needs NumPy."""
    if name == "Solution":
        from coagsurvey.core.solution import Solution

        return Solution
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
