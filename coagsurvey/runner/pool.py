"""A pool of worker processes that all apply one function, for the trials of a fit and for figures.

Each worker is driven by a thread of this process, which sends it a job and waits for the answer.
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

    Args:
        work: The function. On Linux the workers inherit it by forking.
        jobs: The number of workers.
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
        self._closed = False

    def map(self, jobs: Iterable[Job]) -> list[Answer | str]:
        """Return the answers in the order of the jobs. See `answers`."""
        return list(self.answers(jobs))

    def answers(self, jobs: Iterable[Job]) -> Iterator[Answer | str]:
        """Yield the answers in the order of the jobs, each as soon as it is there.

        If a job kills its worker, its answer is the cause of that in words.
        """
        return self._threads.map(self._ask if self._workers else self._work, jobs)

    def _ask(self, job: Job) -> Any:
        worker = self._idle.get()
        try:
            worker.pipe.send(job)
            return worker.pipe.recv()
        except (EOFError, OSError):
            if self._closed:
                raise
            cause = worker.cause_of_death()
            worker = Worker(self._work)
            self._workers.append(worker)
            return cause
        finally:
            self._idle.put(worker)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        self._closed = True
        self._threads.shutdown(wait=False, cancel_futures=True)
        for worker in self._workers:
            worker.stop()
