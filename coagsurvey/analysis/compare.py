"""What several runs show together: whether the methods agree, and how t_crit falls with n_min."""

import itertools
import math
from collections import defaultdict

from coagsurvey.analysis.fields import Row, add_note

COMPARED = ("tau", "sigma", "t0", "z", "growth_rate")
AGREEMENT = 2.0  # combined error bars


def method_pairs(rows: list[Row], problems: list[str]) -> list[tuple[Row, Row]]:
    """Each bins run with each Laplace run of the same problem."""
    groups: dict[tuple[str, str], list[Row]] = defaultdict(list)
    for row, problem in zip(rows, problems, strict=True):
        groups[problem, row["method"]].append(row)
    return [
        pair
        for (problem, method), members in groups.items()
        if method == "bins"
        for pair in itertools.product(members, groups.get((problem, "laplace"), []))
    ]


def separation(one: Row, other: Row, name: str) -> float | None:
    """The difference of a field between two runs, in combined error bars."""
    if one[name] is None or other[name] is None:
        return None
    return abs(one[name] - other[name]) / math.hypot(one[f"{name}_err"], other[f"{name}_err"])


def flag_disagreements(rows: list[Row], problems: list[str]) -> None:
    for bins, laplace in method_pairs(rows, problems):
        # For mu > 0 the growth rate belongs to the end of a run, and the two end apart.
        names = [name for name in COMPARED if name != "growth_rate" or bins["mu"] == 0]
        gaps = {n: gap for n in names if (gap := separation(bins, laplace, n)) is not None}
        if not gaps:
            continue
        apart = [name for name, gap in gaps.items() if gap > AGREEMENT]
        bins["compared_with"], laplace["compared_with"] = laplace["run"], bins["run"]
        for row in (bins, laplace):
            row["methods_agree"] = not apart and row["methods_agree"] is not False
            if apart:
                add_note(row, f"The methods disagree on {', '.join(apart)} beyond their error bars")


def add_t_crit_exponents(rows: list[Row], problems: list[str]) -> None:
    """p in t_crit ~ ln(1 / n_min)^p, from each run and the one with the next larger n_min."""
    groups: dict[tuple[str, int, int], list[Row]] = defaultdict(list)
    for row, problem in zip(rows, problems, strict=True):
        if row["t_crit"] is not None:
            groups[problem, row["bins_per_decade"], row["decades"]].append(row)
    for members in groups.values():
        for before, row in itertools.pairwise(sorted(members, key=lambda row: -row["n_min"])):
            if lever := math.log(math.log(row["n_min"]) / math.log(before["n_min"])):
                errors = [each["t_crit_err"] / each["t_crit"] for each in (before, row)]
                row["t_crit_exponent"] = math.log(row["t_crit"] / before["t_crit"]) / lever
                row["t_crit_exponent_err"] = math.hypot(*errors) / lever
