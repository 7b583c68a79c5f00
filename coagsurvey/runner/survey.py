"""One `run` command: find what is left to do, do it, and gather the results."""

import logging
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

from coagsurvey.case import Case
from coagsurvey.errors import InputError
from coagsurvey.runner import cluster, local
from coagsurvey.runner.schedule import longest_first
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


def run_survey(
    cases: list[Case],
    share: list[Case] | None,
    output: Path,
    workers: int | str,
    progress: Progress,
) -> Summary:
    """Run `share` (a shard, which leaves its results as parts) or else all of `cases`.

    `workers` is a number of local processes, or the address of a Dask scheduler.
    """
    parts = Parts(output)
    if not parts.output.parent.is_dir():
        raise InputError(f"cannot write to {output}: the folder {output.parent} does not exist")
    try:
        survey = scan(parts)
    except InputError as error:
        raise InputError(f"{error}. It is left untouched: choose another output with -o") from None
    mine, done = cases if share is None else share, survey.done
    left = longest_first([case for case in mine if case.name not in done])
    summary = Summary(already_done=len(mine) - len(left))
    if left:
        if parts.output.exists() and not os.access(parts.output, os.W_OK):
            raise InputError(f"cannot write to {output}: the file is read-only")
        parts.add_plan([case.name for case in cases])  # also proves that the folder is writable
        if isinstance(workers, str):
            reports = cluster.run_on_cluster(left, parts, workers)
        else:
            local.prepare(left)
            reports = local.run_locally(left, parts, workers)
        for report in progress(reports, len(left)):
            summary.solved += report.failure is None
            summary.failed += report.failure is not None
            if report.failure or report.warning:
                _log.warning("%s %s", report.name, report.warning or f"failed: {report.failure}")
    (gather(parts) if share is None else survey).warn_of_mixed_versions()
    return summary
