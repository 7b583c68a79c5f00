"""One `run` command: find what is left to do, do it, and gather the results."""

import logging
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from coagsurvey.core.errors import InputError
from coagsurvey.methods.case import Case
from coagsurvey.runner import cluster, local
from coagsurvey.runner.outdated import outdated_cases, with_stored_names
from coagsurvey.runner.pieces import Pieces
from coagsurvey.runner.schedule import longest_first, shard
from coagsurvey.runner.task import Report
from coagsurvey.store.gather import gather
from coagsurvey.store.parts import Parts
from coagsurvey.store.survey import scan

_log = logging.getLogger(__name__)
Progress = Callable[[Iterable[Report], int], Iterable[Report]]


@dataclass
class Summary:
    solved: int = 0
    failed: int = 0
    already_done: int = 0


class Options(NamedTuple):
    workers: int | str  # a number of local processes, or the address of a Dask scheduler
    shard: tuple[int, int] | None  # a shard leaves its results as parts
    redo: bool


def run_survey(cases: list[Case], output: Path, options: Options, progress: Progress) -> Summary:
    parts = Parts(output)
    if not parts.output.parent.is_dir():
        raise InputError(f"cannot write to {output}: the folder {output.parent} does not exist")
    try:
        survey = scan(parts)
    except InputError as error:
        raise InputError(f"{error}. It is left untouched: choose another output with -o") from None
    outdated, lost = outdated_cases(survey, sorted({*survey.outdated} - {c.name for c in cases}))
    mine = shard(cases, *options.shard) if options.shard else cases
    cases, mine = (with_stored_names(each, survey, outdated) for each in (cases, mine))
    done = survey.done
    if options.redo:
        done -= {*survey.outdated}
        for name in lost:
            _log.warning("%s can be solved again only from the config that made it", name)
        asked = {case.name for case in cases}
        if not options.shard or options.shard[0] == 1:
            mine = mine + [case for case in outdated if case.name not in asked]
    left = longest_first([case for case in mine if case.name not in done])
    summary = Summary(already_done=len(mine) - len(left))
    if left:
        if survey.has_output and not os.access(parts.output, os.W_OK):
            raise InputError(f"cannot write to {output}: the file is read-only")
        parts.add_plan([case.name for case in cases])  # also proves that the folder is writable
        _solve(left, parts, options.workers, progress, summary)
    (scan if options.shard else gather)(parts).warn_of_versions()
    return summary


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
