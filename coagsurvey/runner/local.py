"""A pool of worker processes in which a death costs one run."""

import contextlib
import threading
from collections.abc import Iterable, Iterator
from functools import partial
from multiprocessing.connection import wait
from typing import Any

from coagsurvey.core.errors import InputError
from coagsurvey.methods.compiled import SPARE_CORES
from coagsurvey.methods.solver import Case
from coagsurvey.runner.task import Report, Task, compute, save
from coagsurvey.runner.worker import FORKS, Worker
from coagsurvey.store.parts import Parts


def prepare(cases: list[Case], jobs: int) -> None:
    """Compile once, here. In a thread, since the compiler would keep a signal waiting."""
    kinds = {(type(case.solver), case.problem.kind): case for case in cases}
    thread = threading.Thread(target=_try_to_prepare, args=(kinds.values(), jobs), daemon=True)
    thread.start()
    thread.join()


def _try_to_prepare(cases: Iterable[Case], jobs: int) -> None:
    SPARE_CORES.set(jobs - 1 if FORKS else 0)
    for case in cases:
        with contextlib.suppress(Exception):  # the runs will meet the same error, and report it
            case.solver.prepare()


def run_locally(tasks: list[Task], parts: Parts, jobs: int) -> Iterator[Report]:
    """Run the tasks in order, and yield each report once its result is on the disk."""
    waiting = tasks[::-1]
    busy: dict[Any, tuple[Worker, Task]] = {}
    idle: list[Worker] = []
    try:
        while waiting or busy:
            while waiting and len(busy) < jobs:
                worker, task = (
                    idle.pop() if idle else Worker(partial(_solve_and_save, parts)),
                    waiting.pop(),
                )
                busy[worker.pipe] = (worker, task)
                with contextlib.suppress(OSError):  # a dead worker shows when its pipe is read
                    worker.pipe.send(task)
            for pipe in wait(list(busy)):
                worker, task = busy.pop(pipe)
                try:
                    answer = worker.pipe.recv()
                    idle.append(worker)
                except (EOFError, OSError):
                    answer = save(Report(task.case.name, worker.cause_of_death()), parts)
                if isinstance(answer, InputError):
                    raise answer
                yield answer
    finally:
        for worker in idle + [worker for worker, _ in busy.values()]:
            worker.stop()


def _solve_and_save(parts: Parts, task: Task) -> Report:
    """An InputError is the disk's, which no other run would fare better with."""
    return save(compute(task), parts)
