"""Carries out tasks in worker processes on this machine, which is the default of `run`.

A *case* is a run to be solved, and a *task* is a case or one piece of a Monte Carlo case. `jobs` is
the number of workers, as in `--jobs`. `survey.py` first calls `compile_solvers`, so that the
workers inherit the compiled code or find it in the cache. It then calls `run_locally`, which sends
each free worker the next task and waits on all their pipes.

A worker saves its own result as a *part*, which is a file that waits to join the results file. If
the worker dies, as when the system runs out of memory, only its task fails, and a new worker takes
its place. Python's own pools do not offer that.

Each task must yield exactly one result, and only once that is on the disk, since `pieces.py` counts
them and reads their files. Compiling beforehand and the order of the tasks affect only the speed.
"""

import contextlib
import threading
from collections.abc import Iterable, Iterator
from functools import partial
from multiprocessing.connection import wait
from typing import Any

from coagsurvey.core.errors import InputError
from coagsurvey.methods.compiled import SPARE_CORES
from coagsurvey.methods.solver import Case
from coagsurvey.runner.task import Task, TaskResult, compute, save
from coagsurvey.runner.worker import FORKS, Worker
from coagsurvey.store.parts import Parts


def compile_solvers(cases: list[Case], jobs: int) -> None:
    """Compile or load the code that these cases need, once for each kind of solver and problem.

    That is done in a thread, since the compiler would keep the main thread from handling Ctrl-C.
    """
    one_of_each_kind = {(type(case.solver), case.problem.kind): case for case in cases}
    thread = threading.Thread(target=_compile, args=(one_of_each_kind.values(), jobs), daemon=True)
    thread.start()
    thread.join()


def _compile(cases: Iterable[Case], jobs: int) -> None:
    SPARE_CORES.set(jobs - 1 if FORKS else 0)  # the further cores that the compiler may use
    for case in cases:
        with contextlib.suppress(Exception):  # the runs will meet the same error, and report it
            case.solver.prepare()


def run_locally(tasks: list[Task], parts: Parts, jobs: int) -> Iterator[TaskResult]:
    """Start the tasks in order on up to `jobs` workers. Yield each result once it is on the disk.

    Raises InputError if a result cannot be saved, since no other task would fare better.
    """
    waiting = tasks[::-1]  # a stack, with the first task on top
    busy: dict[Any, tuple[Worker, Task]] = {}  # by the worker's pipe
    idle: list[Worker] = []
    try:
        while waiting or busy:
            while waiting and len(busy) < jobs:
                worker = idle.pop() if idle else Worker(partial(_compute_and_save, parts))
                task = waiting.pop()
                busy[worker.pipe] = (worker, task)
                with contextlib.suppress(OSError):  # a dead worker shows when its pipe is read
                    worker.pipe.send(task)

            for pipe in wait(list(busy)):
                worker, task = busy.pop(pipe)
                try:
                    answer = worker.pipe.recv()
                    idle.append(worker)
                except (EOFError, OSError):
                    result = TaskResult(task.case.name, failure=worker.cause_of_death())
                    answer = save(result, parts)
                if isinstance(answer, InputError):
                    raise answer
                yield answer
    finally:
        for worker in idle:
            worker.stop()
        for worker, _ in busy.values():
            worker.stop()


def _compute_and_save(parts: Parts, task: Task) -> TaskResult:
    return save(compute(task), parts)
