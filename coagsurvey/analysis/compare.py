"""What several runs show together: whether the methods agree, and how t_crit falls with n_min."""

import itertools
import math
from collections import defaultdict
from typing import NamedTuple

from coagsurvey.analysis.estimate import Estimate
from coagsurvey.analysis.field import Row, add_note
from coagsurvey.core.regime import INSTANTANEOUS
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


def add_exponents(runs: list[Analysed]) -> None:
    """p in t_crit ~ ln(1 / n_min)^p and in t_half ~ (ln n0)^p, from each run and the one before."""
    of_bins, of_systems = defaultdict(list), defaultdict(list)
    for row, problem, found in runs:
        if "t_crit" in found:
            grid = row["bins_per_decade"], row["decades"], row["gel"]
            of_bins[problem, *grid].append((-math.log(row["n_min"]), row, found["t_crit"]))
        if "t_half" in found and row["regime"] == INSTANTANEOUS:
            of_systems[problem, row["method"]].append((math.log(row["n0"]), row, found["t_half"]))
    for name, groups in (("t_crit_exponent", of_bins), ("t_half_exponent", of_systems)):
        for members in groups.values():
            members.sort(key=lambda member: member[0])
            for (before, _, early), (size, row, late) in itertools.pairwise(members):
                if (lever := math.log(size / before)) and early.value:
                    row[name] = math.log(late.value / early.value) / lever
                    row[f"{name}_err"] = _error_of_ratio(early, late, row) / lever


def _error_of_ratio(early: Estimate, late: Estimate, row: Row) -> float:
    if row["realizations"]:
        return math.hypot(early.error / early.value, late.error / late.value)
    # The two share their grid, so only the difference of its errors counts.
    own = [(each.error - abs(each.grid_shift)) / each.value for each in (early, late)]
    return math.hypot(*own) + abs(late.grid_shift / late.value - early.grid_shift / early.value)
