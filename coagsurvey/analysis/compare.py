"""Checks whether runs of one problem by different methods agree within their errors.

A config may solve a problem by several methods. Each method has a rank, its `authority`, which is
highest for the Laplace method and next for collocation. A run is compared with each run of its
problem that has a higher rank, called its reference. For a *field* X, which is one of the reported
quantities, the two are

    |X_1 - X_2| / sqrt(error_1² + error_2²)

combined errors apart. They agree if no compared field is more than `AGREEMENT` apart.

The analysis calls `flag_disagreements` once all its runs are measured. That fills in the result
fields `methods_agree` and `compared_with`, and never changes a value or its error. Users'
scripts depend on those two names. `AGREEMENT` and the lists of compared fields are choices, which
change only the verdict. A field may be listed only if it has one true value for both runs.
"""

import math
from collections import defaultdict
from typing import Any, NamedTuple

from coagsurvey.analysis.field import Row, add_note
from coagsurvey.core.estimate import Estimate
from coagsurvey.methods import METHODS

# The exponents of the spectrum and of its growth, the time of gelation, and the rate of growth for
# a kernel of degree 1. `fields.py` defines them.
_COMPARED = ("tau", "sigma", "t0", "z", "growth_rate")
_AT_T_END = ("M0", "M2")  # these moments are compared too, if both runs end at the same time
AGREEMENT = 2.0  # in combined errors. The truth is expected within two errors of a value.


class Analysed(NamedTuple):
    """One run's results, with what is needed to set it against other runs."""

    row: Row  # the results by the names of their fields, as the user gets them
    problem: str  # a key that is the same for all runs of one problem, whatever their method
    given: dict[str, Any]  # the settings as the config has given them, in one flat mapping
    found: dict[str, Estimate]  # the measured values with their error terms, by name


def authority(row: Row) -> int:
    """Return the rank of a run's method. A method of rank 0 is never a reference."""
    return METHODS[row["method"]].traits.authority


def _method_pairs(runs: list[Analysed]) -> list[tuple[Row, Row]]:
    """Return all pairs (run, reference). A run's reference of the highest rank comes last."""
    references = defaultdict(list)
    for run in sorted(runs, key=lambda each: authority(each.row)):
        if authority(run.row) > 0:
            references[run.problem].append(run.row)
    return [
        (run.row, reference)
        for run in runs
        for reference in references[run.problem]
        if authority(reference) > authority(run.row)
    ]


def gaps(one: Row, other: Row) -> dict[str, float]:
    """Return how many combined errors two runs are apart, in each field that can be compared."""
    names = list(_COMPARED)
    # Unless the kernel's power mu of the lighter mass is 0, the growth rate drifts. It is then read
    # at the end of each run, and the two runs end at different times.
    if one["mu"] != 0:
        names.remove("growth_rate")
    has_finite_size = one["n0"] or other["n0"]  # n0 is the number of particles of a finite system
    if one["t_end"] == other["t_end"] and not has_finite_size:
        names += _AT_T_END
    return {
        name: _separation(one, other, name)
        for name in names
        if one[name] is not None and other[name] is not None
    }


def _separation(one: Row, other: Row, name: str) -> float:
    combined_error = math.hypot(one[f"{name}_err"], other[f"{name}_err"])
    return float(abs(one[name] - other[name]) / combined_error)


def flag_disagreements(runs: list[Analysed]) -> None:
    """Set `methods_agree` and `compared_with` in the rows, and add a note where runs disagree.

    `compared_with` names a run's reference of the highest rank. For a reference that has none
    itself, it names a run that was compared with it.
    """
    comparisons = []
    for row, reference in _method_pairs(runs):
        separations = gaps(row, reference)
        if separations:
            comparisons.append((row, reference, separations))
            reference["compared_with"] = row["run"]

    for row, reference, separations in comparisons:
        row["compared_with"] = reference["run"]
        apart = [name for name, gap in separations.items() if gap > AGREEMENT]
        for each in (row, reference):
            if apart:
                each["methods_agree"] = False
                add_note(each, f"The methods disagree on {', '.join(apart)} beyond their errors")
            elif each["methods_agree"] is None:  # an earlier disagreement stands
                each["methods_agree"] = True
