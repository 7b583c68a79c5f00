"""The work of `coagsurvey run`: brings a results file up to date with the runs of a config.

A `Case` is one run of the config, and a `Survey` is the index of what the results file (the
*output*) holds so far. A *job* is one call of the command. `run_survey` takes these steps:

1. Scan the output.
2. Choose this job's cases: all of them, or one *shard*, which is its share among several jobs
   (`shards.py`). With `--redo`, add the stored runs that are *outdated*, which means that a fault
   of an earlier release affects them.
3. Drop the cases that are already done. A run is recognised by its name, which holds a hash of its
   settings.
4. Solve the others, the longest first. Each is saved at once, as a *part* beside the output.
5. Gather the parts into the output. A shard leaves that to `coagsurvey merge`.

The command may be killed at any step, and repeating it must go on from where it was. So all that it
knows of earlier work has to come from the disk. The shards must be split by the config alone, or
the jobs would disagree on them. The order in step 4 is a heuristic, and affects only the time.
"""

import logging
import os
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from coagsurvey.core.errors import InputError
from coagsurvey.core.progress import Progress
from coagsurvey.methods.solver import Case
from coagsurvey.runner import cluster, local
from coagsurvey.runner.pieces import Pieces
from coagsurvey.runner.shards import longest_first, shard
from coagsurvey.store.gather import gather
from coagsurvey.store.parts import Parts
from coagsurvey.store.redo import ALIAS, rebuild_case, with_stored_name
from coagsurvey.store.survey import Survey, scan

_log = logging.getLogger(__name__)


@dataclass
class RunCounts:
    """How many of this job's runs ended in each way."""

    solved: int = 0
    failed: int = 0
    already_done: int = 0


class RunOptions(NamedTuple):
    """The options of `coagsurvey run` that say where and what to solve."""

    workers: int | str  # a number of local processes, or the address of a Dask scheduler
    shard: tuple[int, int] | None  # (I, N) to solve only share I of N, counted from 1
    redo: bool  # solve the outdated runs again


def run_survey(
    cases: list[Case], output: Path, options: RunOptions, progress: Progress
) -> RunCounts:
    """Solve the cases that `output` lacks. A run that fails is logged, and the others go on."""
    survey = open_output(output)
    repairs = _repairs(survey, cases)
    stored_names = _stored_names(survey, repairs)

    def under_stored_name(case: Case) -> Case:
        return with_stored_name(case, stored_names.get(case.name, case.name))

    # The split comes before the renaming, since it must not depend on what is stored.
    share = shard(cases, *options.shard) if options.shard else cases
    share = [under_stored_name(case) for case in share]
    planned_names = [under_stored_name(case).name for case in cases]

    # The outdated runs that the config does not name belong to no shard, so the first takes them.
    is_first_shard = not options.shard or options.shard[0] == 1
    if options.redo and is_first_shard:
        for name in sorted(repairs.keys() - set(planned_names)):
            repair = repairs[name]
            if repair:
                share.append(repair)
            else:
                _log.warning(
                    "%s can be solved again only from the config that made it. Run that config "
                    "with --redo.",
                    name,
                )

    unfinished = longest_first(_unfinished(share, survey, options.redo))
    counts = RunCounts(already_done=len(share) - len(unfinished))
    if unfinished:
        _require_writable(survey, output)
        survey.parts.add_plan(planned_names)  # this also proves that the folder is writable
        _solve(unfinished, survey.parts, options.workers, progress, counts)

    survey = scan(survey.parts) if options.shard else gather(survey.parts)
    survey.warn_of_versions()
    return counts


def open_output(output: Path, writing: bool = False) -> Survey:
    """Return the index of what an output holds so far, which is empty for a new one.

    Raises InputError if its folder is missing, if it is not a readable results file, or, with
    `writing`, if it is read-only.
    """
    parts = Parts(output)
    if not parts.output.parent.is_dir():
        raise InputError(
            f"cannot write to {output}: the folder {output.parent} does not exist. Create it, or "
            "choose another output with -o."
        )
    try:
        survey = scan(parts)
    except InputError as error:
        cause = str(error).removesuffix(".")
        raise InputError(
            f"{cause}. The file is left untouched. To write elsewhere, choose another output with "
            "-o."
        ) from None
    if writing:
        _require_writable(survey, output)
    return survey


def _require_writable(survey: Survey, output: Path) -> None:
    if survey.has_output and not os.access(survey.parts.output, os.W_OK):
        raise InputError(
            f"cannot write to {output}: the file is read-only. Make it writable, or choose "
            "another output with -o."
        )


def _repairs(survey: Survey, cases: list[Case]) -> dict[str, Case | None]:
    """Return a case for each outdated run that the config does not name, by its stored name.

    The case is None if it cannot be rebuilt from the stored settings.
    """
    asked_for = {case.name for case in cases}
    names = [name for name in survey.outdated if name not in asked_for]
    return {run.name: rebuild_case(run) for run in survey.solutions(names)}


def _stored_names(survey: Survey, repairs: dict[str, Case | None]) -> dict[str, str]:
    """Map the name that a run's settings get today to the name under which it is stored.

    The two differ if an earlier release had the kernel's exponents wrong (`store/redo.py`).
    """
    stored_names = {run.alias: name for name, run in survey.stored.items() if run.alias}
    for name, case in repairs.items():
        if case:
            stored_names[case.record.get(ALIAS, name)] = name
    return stored_names


def _unfinished(cases: list[Case], survey: Survey, redo: bool) -> list[Case]:
    """Return the cases that are still to be solved, or that would now get further than they did."""
    unfinished = []
    for case in cases:
        if not survey.holds(case.name, case.solver.schedule.max_seconds):
            unfinished.append(case)
            continue
        stored = survey.stored[case.name]
        if redo and stored.flaw:
            unfinished.append(case)
        elif stored.rank.was_cut_short:
            _log.warning(
                "%s is kept, though it fell short of its accuracy in %g s. To solve it again, "
                "raise max_seconds above that.",
                case.name,
                stored.rank.time_limit,
            )
    return unfinished


def _solve(
    cases: list[Case], parts: Parts, workers: int | str, progress: Progress, counts: RunCounts
) -> None:
    """Solve and save these cases, log their failures and warnings, and add them to `counts`."""
    pieces = Pieces(cases, parts)
    if isinstance(workers, str):
        results = cluster.run_on_cluster(pieces.tasks, parts, address=workers)
    else:
        local.compile_solvers(cases, jobs=workers)
        results = local.run_locally(pieces.tasks, parts, jobs=workers)

    for result in pieces.results_of_cases(progress(results, len(pieces.tasks))):
        if result.failure is None:
            counts.solved += 1
            for warning in result.warnings:
                _log.warning("%s %s.", result.name, warning.removesuffix("."))
        else:
            counts.failed += 1
            _log.warning("%s failed: %s", result.name, result.failure)
