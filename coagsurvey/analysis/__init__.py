"""From stored arrays to scaling properties with error bars. Nothing here imports numba."""

import json
from collections import defaultdict
from collections.abc import Iterable

from coagsurvey.analysis import accuracy, aerosol, compare, finite, runaway, steady, theory
from coagsurvey.analysis.cautions import resolution_warning
from coagsurvey.analysis.compare import Analysed
from coagsurvey.analysis.field import Row, add_note
from coagsurvey.analysis.fields import COLUMNS, FIELDS, OF_FINITE, SETTINGS, is_asked
from coagsurvey.analysis.flat import flat_params, problem_settings, setting_units
from coagsurvey.analysis.measure import flaw, measure
from coagsurvey.core.errors import InputError
from coagsurvey.core.regime import GELLING, INSTANTANEOUS, REGIMES, UNKNOWN, regime_of
from coagsurvey.core.scales import Scales, Unit
from coagsurvey.core.solution import Solution

_UNITS = {"t_end": "s"} | {
    name: (field.unit.dimension if isinstance(field.unit, Unit) else field.unit).unit
    for name, field in FIELDS.items()
    if field.unit
}


def analyze_solution(run: Solution) -> Row:
    if not isinstance(run, Solution):
        raise InputError(f"analyze() takes one Solution, not a {type(run).__name__}")
    return public(_analyze(run).row)


def public(row: Row) -> Row:
    """Without what only the table for people needs."""
    return {name: row[name] for name in COLUMNS}


def analyze_solutions(runs: Iterable[Solution]) -> list[Row]:
    """The rows of several runs, by regime and exponents, with what they show together."""
    found: dict[str, Analysed] = {}
    for run in runs:
        if run.name not in found or (run.complete and not flaw(run)):
            found[run.name] = _analyze(run)
    ordered = sorted(found.values(), key=lambda each: _place(each.row))
    compare.flag_disagreements(ordered)
    compare.add_exponents(ordered)
    return [each.row for each in ordered]


def _analyze(run: Solution) -> Analysed:
    settings, regime = run.settings, regime_of(run.mu, run.nu)
    row: Row = dict.fromkeys(COLUMNS)
    row |= {key: settings[key] for key in ("kernel", "method", *SETTINGS)}
    row |= {"params": flat_params(settings), "varies": steady.varies(run)}
    row |= {"run": run.name, "regime": regime, "stop_reason": run.stop_reason, "notes": ""}
    row["asides"] = {}  # the notes on fields that nobody asked for, each with those fields
    row["outdated"] = flaw(run) is not None
    row["problem"] = problem_settings(settings)
    if Scales.of(settings):
        row["units"] = _UNITS | setting_units(settings)
    if regime != UNKNOWN:
        row |= {"mu": run.mu, "nu": run.nu, "lambda": round(run.mu + run.nu, 15)}
    found, withheld = measured = measure(run)
    row["accuracy"] = settings.get("accuracy")
    row["accuracy_reached"], shortfall = accuracy.verdict(run, measured)
    for name, estimate in found.items():
        row[name], row[f"{name}_err"] = estimate.value, estimate.error
        if f"{name}_rel_err" in row:
            row[f"{name}_rel_err"] = estimate.error / estimate.value
    if row["tau"] is not None and row["sigma"] is not None:
        row["sigma_from_tau"] = row["lambda"] + 1 - row["tau"]
        row["sigma_from_tau_err"] = row["tau_err"]
    row |= {key: settings.get(key) for key in OF_FINITE}
    row["open"] = steady.is_open(run)
    if row["open"]:
        row["outcome"], withheld["outcome"] = steady.outcome_of(run)
        row["problem"] |= {f"params.{name}": value for name, value in _own_params(row)}
    elif row["varies"]:
        withheld["tail_forms"] = steady.VARIES * (regime == INSTANTANEOUS)
    elif regime == INSTANTANEOUS and run.check is not None and run.m_front is not None:
        row["tail_forms"], withheld["tail_forms"] = runaway.tail_verdict(run, run.check)
    _add_predictions(run, row)
    by_reason = defaultdict(list)
    for name, reason in filter(all, withheld.items()):
        by_reason[reason].append(name)
    for reason, names in by_reason.items():
        add_note(row, note := f"No {', '.join(names)}: {reason}")
        if not any(is_asked(row, name, reason) for name in names):
            row["asides"][f"{note}."] = names
    for warning in filter(
        None, [shortfall or resolution_warning(run, found), aerosol.kernel_warning(run)]
    ):
        add_note(row, f"The run {warning}")
    return Analysed(row, json.dumps([row["kernel"], row["params"], row["problem"]]), found)


def _own_params(row: Row) -> list[tuple[str, object]]:
    return [entry for entry in row["params"].items() if entry[0] not in ("mu", "nu")]


def _add_predictions(run: Solution, row: Row) -> None:
    if row["realizations"] or row["varies"]:
        return
    if row["open"]:
        for name, value in theory.steady_predictions(run.settings).items():
            row[f"{name}_theory"] = value
    elif row["units"] and run.settings["scaling_mass"] != 1:
        return  # nobody expects it to be homogeneous
    elif row["regime"] == UNKNOWN:
        add_note(
            row,
            "The kernel shows no power law at large masses, as far as its values can be trusted, "
            "so it has no exponents",
        )
    elif run.settings["scaling_mass"] != 1:
        add_note(
            row,
            "The kernel is not homogeneous: mu, nu and the regime describe its largest masses "
            "only, and no prediction is claimed",
        )
    else:
        power = run.settings["kernel"] == "power"
        gelled = runaway.past_gelation(run) and not finite.has_reactive_gel(run)
        for name, value in theory.predictions(run.mu, run.nu, power, gelled).items():
            row[f"{name}_theory"] = value


def _place(row: Row) -> tuple[object, ...]:
    """Gelling runs go in the order of the paper's Table 1."""
    leads = {GELLING: round(row["lambda"] or 0, 9), INSTANTANEOUS: row["nu"]}
    exponents = (leads.get(row["regime"], 0), row["mu"] or 0, row["nu"] or 0)
    numerics = [
        row["n0"] or 0,
        row["method"],
        -(row["accuracy"] or 1),
        -(row["n_min"] or 0),
        *(row[key] or 0 for key in SETTINGS),
    ]
    given = (row["params"] | row["problem"]).items()
    swept = sorted((name, value) for name, value in given if isinstance(value, float | int))
    return REGIMES.index(row["regime"]), *exponents, row["kernel"], *numerics, swept, row["run"]
