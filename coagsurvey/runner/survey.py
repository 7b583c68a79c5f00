"""One `run` command: find what is left to do, do it, and gather the results."""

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
from coagsurvey.store.outdated import ALIAS, rebuilt, stored_name
from coagsurvey.store.parts import Parts
from coagsurvey.store.survey import Survey, scan

_log = logging.getLogger(__name__)


@dataclass
class Summary:
    solved: int = 0
    failed: int = 0
    already_done: int = 0


class Options(NamedTuple):
    workers: int | str  # a number of local processes, or the address of a Dask scheduler
    shard: tuple[int, int] | None  # a shard leaves its results as parts
    redo: bool


def open_output(output: Path, writing: bool = False) -> Survey:
    """What it holds so far."""
    parts = Parts(output)
    if not parts.output.parent.is_dir():
        raise InputError(f"cannot write to {output}: the folder {output.parent} does not exist")
    try:
        survey = scan(parts)
    except InputError as error:
        raise InputError(f"{error}. It is left untouched: choose another output with -o") from None
    if writing:
        _require_writable(survey, output)
    return survey


def _require_writable(survey: Survey, output: Path) -> None:
    if survey.has_output and not os.access(survey.parts.output, os.W_OK):
        raise InputError(f"cannot write to {output}: the file is read-only")


def run_survey(cases: list[Case], output: Path, options: Options, progress: Progress) -> Summary:
    parts = (survey := open_output(output)).parts
    asked = {case.name for case in cases}
    others = [name for name in survey.outdated if name not in asked]
    repairs = dict(zip(others, map(rebuilt, survey.solutions(others)), strict=True))
    names = {entry.alias: name for name, entry in survey.stored.items() if entry.alias}
    names |= {case.record.get(ALIAS, name): name for name, case in repairs.items() if case}
    mine = shard(cases, *options.shard) if options.shard else cases
    cases, mine = ([stored_name(c, names.get(c.name, c.name)) for c in cs] for cs in (cases, mine))
    if options.redo and (not options.shard or options.shard[0] == 1):
        for name in sorted(repairs.keys() - {case.name for case in cases}):
            if case := repairs[name]:
                mine.append(case)
            else:
                _log.warning("%s can be solved again only from the config that made it", name)
    left = longest_first(_unfinished(mine, survey, options.redo))
    summary = Summary(already_done=len(mine) - len(left))
    if left:
        _require_writable(survey, output)
        parts.add_plan([case.name for case in cases])  # also proves that the folder is writable
        _solve(left, parts, options.workers, progress, summary)
    (scan if options.shard else gather)(parts).warn_of_versions()
    return summary


def _unfinished(cases: list[Case], survey: Survey, redo: bool) -> list[Case]:
    """Return the cases that are still to be solved, or that would now get further than they did."""
    left = []
    for case in cases:
        if not survey.holds(case.name, case.solver.schedule.max_seconds):
            left.append(case)
            continue
        stored = survey.stored[case.name]
        if redo and stored.flaw:
            left.append(case)
        elif stored.rank.was_cut_short:
            _log.warning(
                "%s is kept, though it fell short of its accuracy in %g s. To solve it again, "
                "raise max_seconds above that.",
                case.name,
                stored.rank.time_limit,
            )
    return left


def _solve(
    cases: list[Case], parts: Parts, workers: int | str, progress: Progress, summary: Summary
) -> None:
    pieces = Pieces(cases, parts)
    if isinstance(workers, str):
        reports = cluster.run_on_cluster(pieces.tasks, parts, workers)
    else:
        local.prepare(cases, workers)
        reports = local.run_locally(pieces.tasks, parts, workers)
    for report in pieces.whole(progress(reports, len(pieces.tasks))):
        summary.solved += report.failure is None
        summary.failed += report.failure is not None
        for warning in [f"failed: {report.failure}"] if report.failure else report.warnings:
            _log.warning("%s %s", report.name, warning)
