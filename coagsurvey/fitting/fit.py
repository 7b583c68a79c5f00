"""Carries out fits, and keeps each with its best run."""

import logging
from collections.abc import Generator, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from coagsurvey.analysis import analyze_solution
from coagsurvey.analysis.cautions import cautions
from coagsurvey.analysis.flat import flat_settings, setting_units
from coagsurvey.analysis.history import error_model_of
from coagsurvey.core.errors import InputError, SolverError
from coagsurvey.core.progress import Progress
from coagsurvey.core.reasons import explain_stop
from coagsurvey.core.solution import Solution
from coagsurvey.fitting.model import Model, Trial
from coagsurvey.fitting.search import STARTS, Search
from coagsurvey.fitting.verdict import judge
from coagsurvey.runner.local import prepare
from coagsurvey.runner.pool import Pool
from coagsurvey.runner.solve import solve_case
from coagsurvey.runner.survey import open_output
from coagsurvey.store.gather import gather
from coagsurvey.store.layout import FITTED, file_image

Entry = dict[str, Any]  # one fit, as JSON has it
_STAGES = STARTS + 2
_log = logging.getLogger(__name__)


def fit_one(model: Model, jobs: int) -> Entry:
    *_, run = _stages(model, jobs)
    assert run
    return dict(run.settings[FITTED])


def fit_all(models: list[Model], output: Path, jobs: int, progress: Progress) -> list[Entry]:
    """Those that the output holds are not made again. One that fails has no `run`."""
    survey, entries = open_output(output, writing=True), {}
    for model in models:
        names = [name for name in survey.stored if name.endswith(model.label)]
        max_seconds = model.case.solver.schedule.max_seconds
        for run in survey.solutions([name for name in names if survey.holds(name, max_seconds)]):
            entries[model.label] = run.settings[FITTED]
    if entries:
        _log.info("%s already holds %d of the fits", output, len(entries))
    left = [model for model in models if model.label not in entries]
    if left:
        survey.parts.add_plan([])  # which proves that the folder is writable

    def stages() -> Iterator[None]:
        for model in left:
            try:
                for run in _stages(model, jobs):
                    if run:
                        survey.parts.add_run(run.name, file_image(run))
                        entries[model.label] = run.settings[FITTED]
                    yield None
            except SolverError as error:
                entries[model.label] = _entry(model) | {"notes": f"The fit failed: {error}."}

    for _ in progress(stages(), _STAGES * len(left)):
        pass
    gather(survey.parts)
    return [entries[model.label] for model in models]


def _entry(model: Model) -> Entry:
    """With nothing found."""
    names, record = [free.name for free in model.free], model.case.record
    units = {free.name: free.dimension.unit for free in model.free}
    found = {"run": None, "values": dict.fromkeys(names), "errors": dict.fromkeys(names)}
    found |= dict.fromkeys(
        ("correlation", "misfit", "misfit_err", "describes_data", "gain_scatter")
    )
    own = setting_units(record) if model.case.problem.scales else {}
    return found | {"notes": "", "settings": flat_settings(record), "units": own | units}


def _stages(model: Model, jobs: int) -> Generator[Solution | None, None, None]:
    """Nothing after each stage, and the best run after the last."""
    prepare([model.case], jobs)
    with Pool(model.run, jobs) as pool:
        search, minima = Search(model, pool.map), []
        for minimum in search.rough_minima():
            minima += [minimum] if minimum else []
            yield None
        if not minima:
            raise SolverError(f"no search got under way, as {search.failures[-1]}")
        minima.sort(key=lambda each: each.cost)
        best = search.polished(minima[0])
        yield None
        try:
            run = solve_case(case := model.case_of(Trial(best.places)))
        except InputError as error:
            raise SolverError(f"the run at the best values failed, as {error}") from None
        if not (
            run.complete
            and run.check
            and np.isfinite(model.numbers(case, run.check.modelled)).all()
        ):
            why = explain_stop((run.check or run).stop_reason)
            raise SolverError(f"the best run has no coarse-grid run, as {why}")
        # With an `accuracy`, the run is on another grid than the trials.
        numbers = model.numbers(case, run.modelled)
        shift = error_model_of(run).grid_error(numbers, model.numbers(case, run.check.modelled))
        grid_error = best.numbers - numbers + shift
        entry = _entry(model) | judge(model, search, minima, best, grid_error)
    row, name = analyze_solution(run), f"{run.name.rpartition('_')[0]}_{model.label}"
    notes = [entry["notes"], *(f"The best run {caution}." for caution in cautions(run))]
    if search.failures:
        notes.append(
            f"Of the trial runs {len(search.failures)} failed, one as {min(search.failures)}."
        )
    entry |= {"run": name, "misfit": row["misfit"], "misfit_err": row["misfit_err"]}
    entry["notes"] = " ".join(filter(None, notes))
    yield replace(run, name=name, settings=run.settings | {FITTED: entry})
