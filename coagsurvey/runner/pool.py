"""Worker processes that several threads share."""

import multiprocessing
import queue
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Generic, Self, TypeVar

from coagsurvey.runner.worker import FORKS, Worker

Job = TypeVar("Job")
Answer = TypeVar("Answer")


class Pool(Generic[Job, Answer]):
    """They inherit `work` by forking. Where they cannot, this process does it."""

    def __init__(self, work: Callable[[Job], Answer], jobs: int) -> None:
        forks = FORKS and jobs > 1 and not multiprocessing.current_process().daemon
        self._work, self._workers = work, [Worker(work) for _ in range(jobs * forks)]
        self._threads, self._idle = (
            ThreadPoolExecutor(jobs if forks else 1),
            queue.SimpleQueue[Any](),
        )
        for worker in self._workers:
            self._idle.put(worker)
        self._closed = False

    def map(self, jobs: Iterable[Job]) -> list[Answer | str]:
        """A job that kills its worker gets the cause for an answer."""
        return list(self._threads.map(self._ask if self._workers else self._work, jobs))

    def _ask(self, job: Job) -> Any:
        worker = self._idle.get()
        try:
            worker.pipe.send(job)
            return worker.pipe.recv()
        except (EOFError, OSError):
            if self._closed:
                raise
            cause = worker.cause_of_death()
            self._workers.append(worker := Worker(self._work))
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
