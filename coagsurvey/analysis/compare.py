"""Whether two methods agree on one problem."""

import math
from collections import defaultdict
from typing import Any, NamedTuple

from coagsurvey.analysis.field import Row, add_note
from coagsurvey.core.estimate import Estimate
from coagsurvey.methods import METHODS

_COMPARED = ("tau", "sigma", "t0", "z", "growth_rate")
AGREEMENT = 2.0  # combined errors


class Analysed(NamedTuple):
    row: Row
    problem: str  # the same for all runs of one problem
    given: dict[str, Any]  # the settings as the config has given them, by their flat names
    found: dict[str, Estimate]


def is_reference(row: Row) -> bool:
    return METHODS[row["method"]].traits.is_reference


def _method_pairs(runs: list[Analysed]) -> list[tuple[Row, Row]]:
    """Each run with each one of the same problem by a reference method."""
    references = defaultdict(list)
    for run in runs:
        if is_reference(run.row):
            references[run.problem].append(run.row)
    others = [each for each in runs if not is_reference(each.row)]
    return [(run.row, reference) for run in others for reference in references[run.problem]]


def gaps(one: Row, other: Row) -> dict[str, float]:
    """The `separation` of each field that two methods can be compared on."""
    # For mu > 0 the growth rate belongs to the end of a run, and the two end apart.
    names = [name for name in _COMPARED if name != "growth_rate" or one["mu"] == 0]
    return {name: gap for name in names if (gap := separation(one, other, name)) is not None}


def separation(one: Row, other: Row, name: str) -> float | None:
    """The difference of a field between two runs, in combined errors."""
    if one[name] is None or other[name] is None:
        return None
    combined = math.hypot(one[f"{name}_err"], other[f"{name}_err"])
    return float(abs(one[name] - other[name]) / combined)


def flag_disagreements(runs: list[Analysed]) -> None:
    for one, reference in _method_pairs(runs):
        if not (found := gaps(one, reference)):
            continue
        apart = [name for name, gap in found.items() if gap > AGREEMENT]
        one["compared_with"], reference["compared_with"] = reference["run"], one["run"]
        for row in (one, reference):
            row["methods_agree"] = not apart and row["methods_agree"] is not False
            if apart:
                add_note(row, f"The methods disagree on {', '.join(apart)} beyond their errors")
