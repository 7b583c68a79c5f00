"""From stored arrays to scaling properties with error bars. Nothing here imports numba."""

import json
from collections import defaultdict
from collections.abc import Iterable

from coagsurvey.analysis import compare, runaway, theory
from coagsurvey.analysis.fields import COLUMNS, SETTINGS, Row, add_note
from coagsurvey.analysis.measure import measure
from coagsurvey.errors import InputError
from coagsurvey.regime import INSTANTANEOUS, REGIMES, regime_of
from coagsurvey.solution import Solution


def analyze_solution(run: Solution) -> Row:
    if not isinstance(run, Solution):
        raise InputError(f"analyze() takes one Solution, not a {type(run).__name__}")
    settings, regime = run.settings, regime_of(run.mu, run.nu)
    row: Row = dict.fromkeys(COLUMNS) | {key: settings[key] for key in SETTINGS}
    row |= {key: settings[key] for key in ("kernel", "params", "mu", "nu", "method")}
    row |= {"run": run.name, "lambda": round(run.mu + run.nu, 15), "regime": regime}
    row |= {"stop_reason": run.stop_reason, "notes": ""}
    found, withheld = measure(run)
    for name, estimate in found.items():
        row[name], row[f"{name}_err"] = estimate.value, estimate.error
    if row["tau"] is not None and row["sigma"] is not None:
        row["sigma_from_tau"] = row["lambda"] + 1 - row["tau"]
        row["sigma_from_tau_err"] = row["tau_err"]
    if regime == INSTANTANEOUS and run.check is not None:
        formed = runaway.forms_tail(run)
        row["tail_forms"] = formed if formed == runaway.forms_tail(run.check) else None
    if settings["scaling_mass"] == 1:
        power, gelled = settings["kernel"] == "power", runaway.past_gelation(run)
        for name, value in theory.predictions(run.mu, run.nu, power, gelled).items():
            row[f"{name}_theory"] = value
    else:
        add_note(
            row,
            "The kernel is not homogeneous: mu, nu and the regime describe its largest masses "
            "only, and no prediction is claimed",
        )
    by_reason = defaultdict(list)
    for name, reason in withheld.items():
        by_reason[reason].append(name)
    for reason, names in by_reason.items():
        add_note(row, f"No {', '.join(names)}: {reason}")
    return row


def analyze_solutions(runs: Iterable[Solution]) -> list[Row]:
    """The rows of several runs, by regime and exponents, with what they show together."""
    found: dict[str, tuple[Row, str]] = {}
    for run in runs:
        if run.name not in found or run.complete:
            problem = json.dumps([run.settings[key] for key in ("kernel", "params", "initial")])
            found[run.name] = analyze_solution(run), problem
    ordered = sorted(found.values(), key=lambda pair: _place(pair[0]))
    rows, problems = [row for row, _ in ordered], [problem for _, problem in ordered]
    compare.flag_disagreements(rows, problems)
    compare.add_t_crit_exponents(rows, problems)
    return rows


def _place(row: Row) -> tuple[object, ...]:
    """Gelling runs go in the order of the paper's Table 1."""
    lead = {"gelling": round(row["lambda"], 9), "instantaneous": row["nu"]}.get(row["regime"], 0)
    numerics = [row["method"], -(row["n_min"] or 0), *(row[key] or 0 for key in SETTINGS)]
    exponents = (lead, row["mu"], row["nu"])
    return REGIMES.index(row["regime"]), *exponents, row["kernel"], *numerics, row["run"]
