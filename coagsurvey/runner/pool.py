"""A parallel `map` over worker processes, for the trial runs of a fit and for drawing figures.

A *job* is one argument of the mapped function `work`. Each is handled by a thread of this process,
which takes an idle worker (`worker.py`), sends it the job and waits for the answer. So several
threads may call `map` at once. Unlike Python's own pools, this one survives the death of a worker:
that costs one job, and the worker is replaced.

| If `work` | With workers | Without, when it runs in this process |
|---|---|---|
| raises an InputError | The error is returned as the answer | It is raised to the caller |
| raises another exception | The worker dies; the answer is a text | It is raised to the caller |
| crashes or is killed | The worker dies; the answer is a text | The whole program ends |

The answers must come in the order of the jobs, so that no result depends on the number of workers.
Callers take a text for a failure, so `work` must return no text for a success. Which worker gets
which job is free to change.
"""

import multiprocessing
import queue
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Generic, Self, TypeVar

from coagsurvey.runner.worker import FORKS, Worker

Job = TypeVar("Job")
Answer = TypeVar("Answer")


class Pool(Generic[Job, Answer]):
    """Applies `work` to jobs in several processes, or in this one if no others can be had.

    Use it in a `with` statement, whose end stops the workers.

    Args:
        work: The function. On Linux the workers inherit it by forking.
        jobs: The number of workers, as in the option `--jobs`. With 1, none is started. In the
            methods below, `jobs` means instead the arguments to which `work` is applied.
        is_picklable: Whether `work` can be sent to a fresh interpreter, as other platforms need.
    """

    def __init__(
        self, work: Callable[[Job], Answer], jobs: int, is_picklable: bool = False
    ) -> None:
        may_have_children = not multiprocessing.current_process().daemon
        is_parallel = jobs > 1 and may_have_children and (FORKS or is_picklable)
        self._work = work
        self._workers = [Worker(work) for _ in range(jobs)] if is_parallel else []
        self._threads = ThreadPoolExecutor(jobs if is_parallel else 1)
        self._idle = queue.SimpleQueue[Worker]()
        for worker in self._workers:
            self._idle.put(worker)
        self._is_closed = False

    def map(self, jobs: Iterable[Job]) -> list[Answer | str]:
        """Return the list of all that `answers` yields."""
        return list(self.answers(jobs))

    def answers(self, jobs: Iterable[Job]) -> Iterator[Answer | str]:
        """Yield the answers in the order of the jobs, each as soon as it is there.

        If a job kills its worker, its answer is the cause of that in words. If it raises an
        InputError in a worker, its answer is that error.
        """
        do_job = self._send_to_worker if self._workers else self._work
        return self._threads.map(do_job, jobs)

    def _send_to_worker(self, job: Job) -> Any:
        worker = self._idle.get()
        try:
            worker.pipe.send(job)
            return worker.pipe.recv()
        except (EOFError, OSError):
            if self._is_closed:  # the worker was stopped on purpose
                raise
            cause = worker.cause_of_death()
            worker = Worker(self._work)  # the replacement joins the idle ones below
            self._workers.append(worker)
            return cause
        finally:
            self._idle.put(worker)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        self._is_closed = True
        self._threads.shutdown(wait=False, cancel_futures=True)
        for worker in self._workers:
            worker.stop()
