"""Whether two methods agree on one problem."""

import math
from collections import defaultdict
from typing import Any, NamedTuple

from coagsurvey.analysis.field import Row, add_note
from coagsurvey.core.estimate import Estimate
from coagsurvey.methods import METHODS

_COMPARED = ("tau", "sigma", "t0", "z", "growth_rate")
_AT_T_END = ("M0", "M2")
AGREEMENT = 2.0  # combined errors


class Analysed(NamedTuple):
    row: Row
    problem: str  # the same for all runs of one problem
    given: dict[str, Any]  # the settings as the config has given them, by their flat names
    found: dict[str, Estimate]


def authority(row: Row) -> int:
    return METHODS[row["method"]].traits.authority


def _method_pairs(runs: list[Analysed]) -> list[tuple[Row, Row]]:
    """Return each run with each run of its problem by a method of more authority, the most last."""
    references = defaultdict(list)
    for run in sorted(runs, key=lambda each: authority(each.row)):
        if authority(run.row):
            references[run.problem].append(run.row)
    pairs = ((run.row, reference) for run in runs for reference in references[run.problem])
    return [(row, reference) for row, reference in pairs if authority(reference) > authority(row)]


def gaps(one: Row, other: Row) -> dict[str, float]:
    """Return the `separation` of each field that two methods can be compared on."""
    # For mu > 0 the growth rate belongs to the end of a run, and the two end apart.
    names = [name for name in _COMPARED if name != "growth_rate" or one["mu"] == 0]
    if one["t_end"] == other["t_end"] and not (one["n0"] or other["n0"]):
        names += _AT_T_END
    return {name: gap for name in names if (gap := separation(one, other, name)) is not None}


def separation(one: Row, other: Row, name: str) -> float | None:
    """The difference of a field between two runs, in combined errors."""
    if one[name] is None or other[name] is None:
        return None
    combined = math.hypot(one[f"{name}_err"], other[f"{name}_err"])
    return float(abs(one[name] - other[name]) / combined)


def flag_disagreements(runs: list[Analysed]) -> None:
    """Set `methods_agree`, and name in `compared_with` a reference, or else a run that used it."""
    compared = [(*pair, found) for pair in _method_pairs(runs) if (found := gaps(*pair))]
    for one, reference, _ in compared:
        reference["compared_with"] = one["run"]
    for one, reference, found in compared:
        apart = [name for name, gap in found.items() if gap > AGREEMENT]
        one["compared_with"] = reference["run"]
        for row in (one, reference):
            row["methods_agree"] = not apart and row["methods_agree"] is not False
            if apart:
                add_note(row, f"The methods disagree on {', '.join(apart)} beyond their errors")
