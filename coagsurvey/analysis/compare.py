"""What several runs show together: whether the methods agree, and how t_crit falls with n_min."""

import itertools
import math
from collections import defaultdict
from typing import NamedTuple

from coagsurvey.analysis.estimate import Estimate
from coagsurvey.analysis.field import Row, add_note
from coagsurvey.methods import METHODS

_COMPARED = ("tau", "sigma", "t0", "z", "growth_rate")
AGREEMENT = 2.0  # combined error bars


class Analysed(NamedTuple):
    row: Row
    problem: str  # the same for all runs of one problem
    found: dict[str, Estimate]


def is_reference(row: Row) -> bool:
    return METHODS[row["method"]].traits.is_reference


def _method_pairs(runs: list[Analysed]) -> list[tuple[Row, Row]]:
    """Each run with each one of the same problem by a reference method."""
    references = defaultdict(list)
    for row, problem, _ in runs:
        if is_reference(row):
            references[problem].append(row)
    others = [each for each in runs if not is_reference(each.row)]
    return [(row, reference) for row, problem, _ in others for reference in references[problem]]


def gaps(one: Row, other: Row) -> dict[str, float]:
    """The `separation` of each field that two methods can be compared on."""
    # For mu > 0 the growth rate belongs to the end of a run, and the two end apart.
    names = [name for name in _COMPARED if name != "growth_rate" or one["mu"] == 0]
    return {name: gap for name in names if (gap := separation(one, other, name)) is not None}


def separation(one: Row, other: Row, name: str) -> float | None:
    """The difference of a field between two runs, in combined error bars."""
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
                add_note(row, f"The methods disagree on {', '.join(apart)} beyond their error bars")


def add_t_crit_exponents(runs: list[Analysed]) -> None:
    """p in t_crit ~ ln(1 / n_min)^p, from each run and the one with the next larger n_min.

    The two share their grid, so only the difference of its errors counts.
    """
    groups = defaultdict(list)
    for row, problem, found in runs:
        if "t_crit" in found:
            groups[problem, row["bins_per_decade"], row["decades"]].append((row, found["t_crit"]))
    for members in groups.values():
        members.sort(key=lambda member: -member[0]["n_min"])
        for (before, early), (row, late) in itertools.pairwise(members):
            if lever := math.log(math.log(row["n_min"]) / math.log(before["n_min"])):
                own = [(each.error - abs(each.grid_shift)) / each.value for each in (early, late)]
                grid = late.grid_shift / late.value - early.grid_shift / early.value
                row["t_crit_exponent"] = math.log(late.value / early.value) / lever
                row["t_crit_exponent_err"] = (math.hypot(*own) + abs(grid)) / lever
