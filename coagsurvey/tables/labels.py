"""Decides which settings a table of results shows, so that no reader mistakes one run for another.

`results.py` calls `settings_shown` for each table. A `Row` is one run's analysis, as a dict, and a
*setting* is an input of the run. A row has all its settings under "settings", the kernel's
parameters also under "params", and the rest of the problem's under "problem". The kernel goes as
i^mu j^nu for i << j, with lambda = mu + nu. A run's *peers* are the runs with its kernel, mu and
nu, in this table or in another.

A setting appears in one of three places.

1. The *labels* are the columns on the left. They begin with what identifies the kernel. Each
   further setting is added, in a fixed order, if it tells more runs and their peers apart.
   A table that is split repeats them.
2. Any other setting of the *problem*, one that changes the true solution, gets a column too if it
   differs among those. Or else a reader would put its effect down to the labels.
3. A kernel or a final time t_end that has no column is stated once, below the table. The default
   kernel, `power`, goes without saying.

Numerical settings, such as the tolerance `rtol`, are shown only where nothing else tells two runs
apart, except for those in `_always_shown`.

Two rules must hold: no two runs get the same labels, and no difference in the problem goes unseen.
The run's unique name is therefore the last candidate for a label. And `_always_shown` must keep
mu, nu and the kernel wherever `_kernel_of` differs, since nothing else shows those. Its other
columns, and the order of the candidates, are matters of taste.
"""

from typing import NamedTuple

from coagsurvey.analysis.field import Row
from coagsurvey.core.regime import INSTANTANEOUS
from coagsurvey.core.words import kernel_label
from coagsurvey.parsing.choice import PARAM
from coagsurvey.tables.cells import columns_of, setting_of, text_of_setting
from coagsurvey.tables.section import TableColumn, telling_apart

_EXPONENTS = ("mu", "nu")
# Of the numerical settings, these are tried first.
_USUAL_NUMERICS = ("accuracy", "bins_per_decade", "decades", "n_min")


class ShownSettings(NamedTuple):
    labels: list[TableColumn]  # the columns that say which run a row is
    others: list[TableColumn]  # the further settings of the problem that differ between rows
    shared: str  # sentences on what all the rows share, or an empty text


def settings_shown(rows: list[Row], all_rows: list[Row]) -> ShownSettings:
    """Return the settings for a table of `rows`, which are some of `all_rows`."""
    kernels = {_kernel_of(row) for row in rows}
    peers = [row for row in all_rows if _kernel_of(row) in kernels]

    def values_of(name: str) -> list[object]:
        return [setting_of(row, name) for row in peers]

    of_problem = [name for name in _problem_names(peers) if len(set(values_of(name))) > 1]
    numerics = [*_USUAL_NUMERICS, *(name for row in peers for name in row["settings"])]
    candidates = dict.fromkeys([*of_problem, *numerics, "run"])
    labels = telling_apart(_always_shown(rows), candidates, values_of)
    others = [name for name in of_problem if name not in labels]
    return ShownSettings(
        [column for name in labels for column in columns_of(rows, name)],
        [column for name in others for column in columns_of(rows, name)],
        _shared(rows, labels + others),
    )


def _kernel_of(row: Row) -> tuple[object, ...]:
    """Return what identifies a run's kernel: its name or formula, and without units mu and nu."""
    return row["kernel"], None if row["units"] else (row["mu"], row["nu"])


def _always_shown(rows: list[Row]) -> list[str]:
    """Return the labels that a reader needs whether or not they tell the runs apart."""
    # A row has "units" unless it is dimensionless, and "n0" if it simulates that many particles.
    # It is "open" if it has a process beside coagulation, and instantaneous if nu > 1.
    names: list[str] = []
    if not all(row["units"] for row in rows):
        names += _EXPONENTS
        if any(row["mu"] is None and row["lambda"] is not None for row in rows):
            names.append("lambda")  # a kernel may have a degree, and yet no mu or nu
    kernels = {row["kernel"] for row in rows}
    if len(kernels) > 1 or rows[0]["units"]:
        names.append("kernel")
    if any(row["n0"] for row in rows):
        names.append("n0")
    elif all(row["regime"] == INSTANTANEOUS and not (row["units"] or row["open"]) for row in rows):
        names.append("n_min")  # the spectrum's cut-off, on which the runaway time t_crit depends
    if len({row["method"] for row in rows}) > 1:
        names.append("method")
    return names


def _problem_names(rows: list[Row]) -> list[str]:
    """Return the names of the settings that change the true result, and not only its error."""
    params = [PARAM + name for row in rows for name in row["params"] if name not in _EXPONENTS]
    others = [name for row in rows for name in row["problem"]]
    return list(dict.fromkeys([*params, *others, "t_end"]))


def _shared(rows: list[Row], shown: list[str]) -> str:
    """Return sentences on the kernel, its parameters and t_end, where those have no column."""
    first = rows[0]
    sentences = []
    if not first["units"]:
        params = {name: each for name, each in first["params"].items() if PARAM + name not in shown}
        # If the kernel has a column, the word "kernel" stands in for it, to leave the parameters.
        label = kernel_label("kernel" if "kernel" in shown else first["kernel"], params)
        if label not in ("kernel", "power"):  # the default power law is given by mu and nu alone
            sentences.append(f"Kernel: {label.removeprefix('kernel ')}.")
    if first["t_end"] is not None and "t_end" not in shown:
        sentences.append(f"t_end = {text_of_setting(first, 't_end')}.")
    return " ".join(sentences)
