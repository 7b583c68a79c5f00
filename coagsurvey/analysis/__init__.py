"""Analyses solved runs: from their stored arrays to measured values with error estimates.

A *field* is one reported quantity, such as the exponent `tau`, and `fields.py` declares them all.
This module puts each run's results into a *row*: a dict by the names of the fields, which
`coagsurvey.analyze` returns and from which the tables and the figures are made. For each run it:

1. Describes the problem and its settings.
2. Measures the fields, with `measure.py`. One that the run cannot support is *withheld*: it stays
   None, and a note gives the reason.
3. Adds the predictions of `theory.py`, and any warnings.

Several runs are then sorted, and set against one another by `compare.py` and `pairs.py`.

The kernel has the degree lambda, and goes as i^mu j^nu for i << j. M_k is the k-th moment of the
spectrum. Near the time of gelation t_0, n ~ m^-tau up to a mass that grows as (t_0 - t)^(-1/sigma).
A row has `units` if its run has physical units, `open` if it has a process beside coagulation,
`varies` if its rates depend on time, and `realizations` if it is of finitely many particles.

Users' scripts depend on the entries that `public` keeps, so their names and meanings must not
change. The other entries are internal, and the notes may be reworded. A prediction must never enter
a measured value. The analysis should not import numba, which only solving needs.
"""

import json
import math
from collections import defaultdict
from collections.abc import Iterable

from coagsurvey.analysis import accuracy, aerosol, compare, pairs, runaway, steady, theory
from coagsurvey.analysis.cautions import resolution_warning
from coagsurvey.analysis.compare import Analysed
from coagsurvey.analysis.field import Row, add_note, put_estimate
from coagsurvey.analysis.fields import COLUMNS, FIELDS, OF_FINITE, SETTINGS, is_asked
from coagsurvey.analysis.flat import (
    fill_in_defaults,
    flat_params,
    problem_settings,
    setting_units,
    settings_as_set,
)
from coagsurvey.analysis.history import error_model_of
from coagsurvey.analysis.measure import flaw, measure
from coagsurvey.core.errors import InputError
from coagsurvey.core.predicates import has_passed_top, has_reactive_gel, is_open, varies
from coagsurvey.core.reasons import Cause, Reason, explain
from coagsurvey.core.regime import GELLING, INSTANTANEOUS, REGIMES, UNKNOWN
from coagsurvey.core.scales import Scales, Unit
from coagsurvey.core.solution import Solution
from coagsurvey.core.words import listed
from coagsurvey.store.layout import FITTED
from coagsurvey.store.outdated import with_present_exponents
from coagsurvey.store.survey import Rank, rank_of

# The SI unit of each field that has one, as text.
_UNITS = {"t_end": "s"} | {
    name: (field.unit.dimension if isinstance(field.unit, Unit) else field.unit).unit
    for name, field in FIELDS.items()
    if field.unit
}


def analyze_solution(run: Solution) -> Row:
    """Return the public row of one run."""
    if not isinstance(run, Solution):
        raise InputError(
            f"analyze() takes one Solution, not a {type(run).__name__}. "
            "For a results file, take each of the runs that load() returns."
        )
    return public(_analyze(run).row)


def public(row: Row) -> Row:
    """Return the row without the entries that only the tables and the figures need."""
    return {name: row[name] for name in (*COLUMNS, "error_terms")}


def analyze_solutions(runs: Iterable[Solution]) -> list[Row]:
    """Return the rows of several runs, by regime and exponents, with what they show together."""
    analysed: dict[str, Analysed] = {}
    ranks: dict[str, Rank] = {}
    for run in runs:  # if several files hold a run of one name, the best of those is kept
        rank = rank_of(run.complete, flaw(run), run.settings)
        if run.name not in ranks or rank >= ranks[run.name]:
            analysed[run.name], ranks[run.name] = _analyze(run), rank
    ordered = sorted(analysed.values(), key=lambda each: _place(each.row))
    fill_in_defaults([each.row["settings"] for each in ordered])
    compare.flag_disagreements(ordered)
    pairs.add_exponents(ordered)
    return [each.row for each in ordered]


def _analyze(run: Solution) -> Analysed:
    """Return a run's whole row, with what it takes to compare it with other runs."""
    run = with_present_exponents(run)  # an older version may have measured mu and nu otherwise
    row = _description(run)
    measured = measure(run)
    found, withheld = measured.found, measured.withheld
    if "tau" in found and "sigma" in found:  # the scaling relation sigma = lambda + 1 - tau
        tau = found["tau"]
        found["sigma_from_tau"] = tau.propagated(row["lambda"] + 1 - tau.value, derivative=-1)
    for name, estimate in found.items():
        put_estimate(row, name, estimate)
    row["self_similar"] = measured.is_self_similar
    row["accuracy_reached"], shortfall = accuracy.verdict(run, measured)

    for name, verdict in _verdicts(run).items():
        if isinstance(verdict, Reason):
            withheld[name] = error_model_of(run).adapted(verdict)
        else:
            row[name] = verdict
    row["estimates"], row["withheld"], row["shortfall"] = found, withheld, shortfall

    _add_predictions(run, row)
    if row["regime"] == GELLING and (row["tau"] or 0) > 3:
        add_note(
            row,
            "With tau > 3, M_2 stays finite up to t_0, and sigma is that of the cut-off mass "
            "M_4 / M_3. The stored m_* = M_3 / M_2 grows more slowly",
        )
    _explain_withheld(row)
    for warning in (shortfall or resolution_warning(run, found), aerosol.kernel_warning(run)):
        if warning:
            add_note(row, f"The run {warning}")
    # Runs with the same text solve the same problem, whatever their method and resolution.
    problem = json.dumps([row["kernel"], row["params"], row["problem"]])
    return Analysed(row, problem, pairs.given_settings(run), found)


def _description(run: Solution) -> Row:
    """Return a row that says which run it is, with nothing measured yet."""
    settings, regime = run.settings, run.exponents.regime
    row: Row = dict.fromkeys(COLUMNS)
    row |= {"error_terms": {}, "notes": "", "note_list": []}
    row |= {"run": run.name, "regime": regime, "stop_reason": run.stop_reason}
    row |= {key: settings[key] for key in ("kernel", "method", *SETTINGS)}
    row |= {key: settings.get(key) for key in ("accuracy", *OF_FINITE)}
    row |= {"params": flat_params(settings), "problem": problem_settings(settings)}
    row |= {"settings": settings_as_set(settings), "version": run.version}
    row["fitted"] = settings.get(FITTED)  # if the run is the best of a fit, that fit
    row |= {"open": is_open(run), "varies": varies(run), "outdated": flaw(run) is not None}
    if row["open"]:
        row["problem"] |= {f"params.{name}": value for name, value in _own_params(row)}
    if Scales.of(settings):
        row["units"] = _UNITS | setting_units(settings)
    if regime != UNKNOWN:
        row["lambda"] = round(run.exponents.degree, 15)  # without the rounding error of mu + nu
    if math.isfinite(run.mu):
        row |= {"mu": run.mu, "nu": run.nu}
    return row


def _verdicts(run: Solution) -> dict[str, str | bool | Reason]:
    """Return the findings that are no numbers, or the reason for which each is withheld."""
    if is_open(run):
        return {"outcome": steady.outcome_of(run)}
    if run.exponents.regime != INSTANTANEOUS:
        return {}
    if varies(run):
        return {"tail_forms": Reason(Cause.RATES_VARY)}
    if run.check is None or run.m_front is None:
        return {}
    return {"tail_forms": runaway.tail_verdict(run, run.check)}


def _explain_withheld(row: Row) -> None:
    """Add one note for each reason, with all the fields that are withheld for it."""
    by_reason = defaultdict(list)
    for name, reason in row["withheld"].items():
        by_reason[reason].append(name)
    for reason, names in by_reason.items():
        words = explain(reason, "To get them" if len(names) > 1 else "To get it")
        is_wanted = any(is_asked(row, name, reason) for name in names)
        if reason.remedy is None:
            words += ". That casts no doubt on the values that are given"
        add_note(
            row, f"No {listed(names, 'or')} is given: {words}", () if is_wanted else tuple(names)
        )


def _own_params(row: Row) -> list[tuple[str, object]]:
    """Return the parameters other than the exponents. A process may use them as well."""
    return [entry for entry in row["params"].items() if entry[0] not in ("mu", "nu")]


def _add_predictions(run: Solution, row: Row) -> None:
    """Enter the theoretical values as `X_theory`, or a note on why the kernel allows none."""
    if row["realizations"] or row["varies"]:
        return
    if row["open"]:
        for name, value in theory.steady_predictions(run.settings).items():
            row[f"{name}_theory"] = value
    elif row["units"] and not run.exponents.is_homogeneous:
        return  # a real kernel is rarely homogeneous, so that needs no note
    elif run.exponents.has_logarithm:
        effect = "mu, nu and lambda leave that factor out, so no theoretical values are shown"
        if row["regime"] == UNKNOWN:
            effect = "that factor would decide the regime, so the regime is given as unknown"
        add_note(row, f"The kernel is a power law times a logarithm or the like: {effect}")
    elif row["regime"] == UNKNOWN:
        add_note(
            row,
            "The kernel follows no power law at large masses, or rounding errors hide it there. So "
            "it has no mu, nu or regime, and no scaling exponents are measured",
        )
    elif not run.exponents.is_homogeneous:
        add_note(
            row,
            "The kernel is not homogeneous: mu, nu and the regime describe its largest masses "
            "only. So no theoretical values are shown beside the measured ones",
        )
    else:
        power = run.settings["kernel"] == "power"
        gelled = has_passed_top(run) and not has_reactive_gel(run)
        for name, value in theory.predictions(run.exponents, power, gelled).items():
            row[f"{name}_theory"] = value


def _place(row: Row) -> tuple[object, ...]:
    """Return the key by which rows are sorted. Gelling runs go as in Table 1 of Lee (2001).

    The order is by regime, exponents, kernel, numerical settings, the problem's other numbers, and
    name. `or` puts a number in the place of None, and a minus sign puts the larger value first.
    """
    leads = {GELLING: round(row["lambda"] or 0, 9), INSTANTANEOUS: row["nu"]}
    exponents = (leads.get(row["regime"], 0), row["mu"] or 0, row["nu"] or 0)
    numerics = [
        row["n0"] or 0,
        row["method"],
        -(row["accuracy"] or 1),
        -(row["n_min"] or 0),
        *(row[key] or 0 for key in SETTINGS),
    ]
    of_problem = {name: row["settings"].get(name) for name in row["problem"]}
    given = (row["params"] | of_problem).items()
    swept = sorted((name, value) for name, value in given if isinstance(value, float | int))
    return REGIMES.index(row["regime"]), *exponents, row["kernel"], *numerics, swept, row["run"]
