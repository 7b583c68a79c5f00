"""A pool of worker processes in which a death costs one run, and no worker outlives the parent."""

import contextlib
import gc
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from multiprocessing.connection import Connection, wait
from typing import Any

from coagsurvey.core.errors import InputError
from coagsurvey.methods.compiled import SPARE_CORES
from coagsurvey.methods.solver import Case
from coagsurvey.runner.task import Report, Task, compute, save
from coagsurvey.store.parts import Parts

# A forked worker inherits the compiled code. Elsewhere forking is unsafe, and it reads the cache.
_CONTEXT: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")


def prepare(cases: list[Case], jobs: int) -> None:
    """Compile once, here. In a thread, since the compiler would keep a signal waiting."""
    kinds = {(type(case.solver), case.problem.kind): case for case in cases}
    thread = threading.Thread(target=_try_to_prepare, args=(kinds.values(), jobs), daemon=True)
    thread.start()
    thread.join()


def _try_to_prepare(cases: Iterable[Case], jobs: int) -> None:
    SPARE_CORES.set(jobs - 1 if sys.platform == "linux" else 0)
    for case in cases:
        with contextlib.suppress(Exception):  # the runs will meet the same error, and report it
            case.solver.prepare()


def run_locally(tasks: list[Task], parts: Parts, jobs: int) -> Iterator[Report]:
    """Run the tasks in order, and yield each report once its result is on the disk."""
    waiting = tasks[::-1]
    busy: dict[Any, tuple[_Worker, Task]] = {}
    idle: list[_Worker] = []
    try:
        while waiting or busy:
            while waiting and len(busy) < jobs:
                worker, task = idle.pop() if idle else _Worker(parts), waiting.pop()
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
            worker.process.kill()
            worker.process.join()


class _Worker:
    def __init__(self, parts: Parts) -> None:
        self.pipe, theirs = _CONTEXT.Pipe()
        self.process = _CONTEXT.Process(
            target=_work, args=(theirs, parts, os.getpid()), daemon=True
        )
        self.process.start()
        theirs.close()

    def cause_of_death(self) -> str:
        self.process.join()
        self.pipe.close()
        code = self.process.exitcode
        cause = f"signal {-code}, {signal.strsignal(-code)}" if code < 0 else f"exit status {code}"
        return f"its worker process died ({cause})"


def _work(pipe: Connection, parts: Parts, parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_follow, args=(parent,), daemon=True).start()
    with contextlib.suppress(EOFError, OSError):
        while True:
            gc.freeze()  # so that the collection below looks at this run's objects alone
            report = compute(pipe.recv())
            gc.collect()  # cycles of references hold a run's arrays
            try:
                pipe.send(save(report, parts))
            except InputError as error:  # the disk, which no other run would fare better with
                pipe.send(error)


def _follow(parent: int) -> None:
    """Exit when the parent is gone, even if it was killed outright."""
    while os.getppid() == parent:
        time.sleep(0.1)
    os._exit(1)
