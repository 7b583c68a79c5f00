"""Carries out fits from beginning to end: `fit_one` for Python, and `fit_all` for the command.

A `Model` is one run of a config as a function of its *free values*, which are the numbers to be
found from the measurements. The search sees each as its *place*, from 0 to 1 between its bounds.
`jobs` is the number of worker processes. A fit has these stages, which a progress bar counts:

1. Several least-squares descents on a coarse grid of masses (`search.py`).
2. A descent from the best of their minima, on the full grid.
3. The *best run*, which is an ordinary run at the fitted values. Its coarse-grid run (`run.check`)
   gives the discretisation error. The error estimates (`uncertainty.py`) and the choice of values
   to give (`verdict.py`) follow.

The result is an *entry*: one object of `coagsurvey fit --format json`. It is stored as the
attribute `fitted` of the best run, whose name ends in the model's *label*, a hash of its settings,
its bounds and the program's version. That is how a repeated command finds it.

Users' scripts and stored files depend on an entry's fields (docs/fit.md), so those must not change.
The notes may be reworded. Nothing here is tunable: `_STAGES` must be the number of stages above.
"""

import logging
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from coagsurvey.analysis import analyze_solution
from coagsurvey.analysis.cautions import cautions
from coagsurvey.analysis.flat import flat_settings, setting_units
from coagsurvey.analysis.history import error_model_of
from coagsurvey.core.arrays import Array
from coagsurvey.core.errors import InputError, SolverError
from coagsurvey.core.progress import Progress
from coagsurvey.core.reasons import explain_stop
from coagsurvey.core.solution import Solution
from coagsurvey.fitting.model import Model, Trial
from coagsurvey.fitting.search import DESCENTS, Minimum, Search
from coagsurvey.fitting.uncertainty import estimate_errors
from coagsurvey.fitting.verdict import judge
from coagsurvey.runner.local import compile_solvers
from coagsurvey.runner.pool import Pool
from coagsurvey.runner.solve import solve_case
from coagsurvey.runner.survey import open_output
from coagsurvey.store.gather import gather
from coagsurvey.store.layout import FITTED, file_image
from coagsurvey.store.survey import Survey

Entry = dict[str, Any]
_STAGES = DESCENTS + 2  # the rough descents, the one on the full grid, and the best run
_log = logging.getLogger(__name__)


def fit_one(model: Model, jobs: int) -> Entry:
    """Fit a model with this many worker processes. Raises SolverError if the fit fails."""
    best_run = list(_fit_in_stages(model, jobs))[-1]
    assert best_run
    return dict(best_run.settings[FITTED])


def fit_all(models: list[Model], output: Path, jobs: int, progress: Progress) -> list[Entry]:
    """Return an entry for each model, and store each best run in the results file `output`.

    A fit that the file already holds is not repeated. The entry of one that fails has no `run`.
    """
    survey = open_output(output, writing=True)
    entries = _stored_entries(survey, models)
    if entries:
        _log.info("%s already holds %d of the fits.", output, len(entries))
    unfitted = [model for model in models if model.label not in entries]
    if unfitted:
        survey.parts.add_plan([])  # fails now, before any computing, if the folder is not writable

    def stages_of_all() -> Iterator[None]:
        for model in unfitted:
            try:
                for best_run in _fit_in_stages(model, jobs):
                    if best_run:
                        survey.parts.add_run(best_run.name, file_image(best_run))
                        entries[model.label] = best_run.settings[FITTED]
                    yield None
            except SolverError as error:
                note = _with_full_stop(f"The fit failed: {error}")
                entries[model.label] = _empty_entry(model) | {"notes": note}

    for _ in progress(stages_of_all(), _STAGES * len(unfitted)):
        pass  # the work is done by iterating
    gather(survey.parts)
    return [entries[model.label] for model in models]


def _stored_entries(survey: Survey, models: list[Model]) -> dict[str, Entry]:
    """Return the entries that a results file holds for these models, by the models' labels."""
    entries = {}
    for model in models:
        max_seconds = model.case.solver.schedule.max_seconds
        names = [
            name
            for name in survey.stored
            if name.endswith(model.label) and survey.holds(name, max_seconds)
        ]
        for run in survey.solutions(names):
            entries[model.label] = run.settings[FITTED]
    return entries


def _empty_entry(model: Model) -> Entry:
    """Return an entry with all its fields in their order, and nothing found yet."""
    record = model.case.record
    names = [free.name for free in model.free]
    units_of_settings = setting_units(record) if model.case.problem.scales else {}
    units_of_free_values = {free.name: free.dimension.unit for free in model.free}
    return {
        "run": None,
        "values": dict.fromkeys(names),
        "errors": dict.fromkeys(names),
        "correlation": None,
        "misfit": None,  # Σ |model - measured| / Σ measured, of the best run
        "misfit_err": None,
        "describes_data": None,  # whether the residuals are no more than noise
        "gain_scatter": None,  # the relative scatter of the instrument's gain from scan to scan
        "notes": "",
        "settings": flat_settings(record),
        "units": units_of_settings | units_of_free_values,
    }


def _fit_in_stages(model: Model, jobs: int) -> Iterator[Solution | None]:
    """Yield None after each stage but the last, and then the best run, which holds the entry."""
    compile_solvers([model.case], jobs)
    with Pool(model.run, jobs) as pool:
        search = Search(model, pool.map)
        minima = []
        for minimum in search.rough_minima():
            if minimum is not None:
                minima.append(minimum)
            yield None
        if not minima:
            raise SolverError(f"every search ended on a run that failed: {search.failures[-1]}")
        minima.sort(key=lambda minimum: minimum.cost)

        best = search.polish(minima[0])
        yield None

        run, grid_error = _solve_best_run(model, best)
        errors = estimate_errors(model, search, minima, best, grid_error)
    entry = _empty_entry(model) | judge(model.free, best.places, errors)

    name_without_hash = run.name.rpartition("_")[0]
    name = f"{name_without_hash}_{model.label}"
    fields = analyze_solution(run)
    entry |= {"run": name, "misfit": fields["misfit"], "misfit_err": fields["misfit_err"]}
    entry["notes"] = _all_notes(entry["notes"], run, search.failures)
    yield replace(run, name=name, settings=run.settings | {FITTED: entry})


def _solve_best_run(model: Model, best: Minimum) -> tuple[Solution, Array]:
    """Return the run at the best values, and the signed discretisation error of `best.numbers`.

    Those are the model's numbers of particles, for each measured time and size channel.
    """
    try:
        case = model.case_of(Trial(best.places))
        run = solve_case(case)
    except InputError as error:
        raise SolverError(f"the run at the best values failed: {error}") from None

    on_coarse_grid = None
    if run.complete and run.check:
        on_coarse_grid = model.comparable_numbers(case, run.check.modelled)
    if on_coarse_grid is None or not np.isfinite(on_coarse_grid).all():
        why = explain_stop((run.check or run).stop_reason)
        raise SolverError(f"the best run has no coarse-grid run, as {why}")

    numbers = model.comparable_numbers(case, run.modelled)
    error_of_run = error_model_of(run).grid_error(numbers, on_coarse_grid)
    # With an `accuracy`, the run is on another grid than the trial that gave `best.numbers`.
    return run, best.numbers - numbers + error_of_run


def _all_notes(notes_on_values: str, best_run: Solution, failures: list[str]) -> str:
    """Return the notes on the values, followed by those on the best run and on failed trials."""
    notes = [notes_on_values] if notes_on_values else []
    for caution in cautions(best_run):
        notes.append(_with_full_stop(f"The best run {caution}"))
    if failures:
        example = min(failures)  # their order depends on timing, and the notes must not
        notes.append(
            _with_full_stop(f"{len(failures)} of the trial runs failed. For example: {example}")
        )
    return " ".join(notes)


def _with_full_stop(text: str) -> str:
    return text if text.endswith((".", "?")) else f"{text}."
