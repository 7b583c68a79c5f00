"""Carries out tasks on a Dask cluster, for `run --scheduler ADDRESS`.

A *task* is one run, or one piece of a Monte Carlo run (`task.py`). `survey.py` calls
`run_on_cluster` in place of `local.run_locally`. It works as follows:

1. Connect, and check that the scheduler and each worker have this very version of coagsurvey.
2. Submit the first tasks, with priorities that keep their order.
3. As each finishes, save its result as a *part* (a file that waits to join the results file), and
   submit the next.

Results come back as bytes and are saved by this process, so the cluster needs no shared file
system. If a worker dies, Dask itself gives its tasks to another. Dask is optional, and must be
imported only when it is used. The check of the versions must stay, since another version could give
other numbers. The order of the tasks and the three constants may be tuned, and affect no result.
"""

import contextlib
import itertools
import logging
import queue
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from typing import Any

from coagsurvey.core.errors import InputError
from coagsurvey.runner.task import Task, TaskResult, compute, save
from coagsurvey.store.parts import Parts
from coagsurvey.version import __version__

_log = logging.getLogger(__name__)
_CONNECT_SECONDS = 10
_POLL_SECONDS = 2  # while no result arrives, new workers are looked for this often
# So many tasks are submitted at a time, or two for each thread of the cluster if that is more. It
# bounds the results that can pile up there.
_TASKS_IN_FLIGHT = 512


def run_on_cluster(tasks: list[Task], parts: Parts, address: str) -> Iterator[TaskResult]:
    """Carry out the tasks, and yield each result once it is on the disk."""
    with _connect(address) as client:
        versions = _VersionChecker(client, address)
        if not versions.check_workers():
            _log.warning("the scheduler at %s has no workers yet. Waiting for one.", address)
            while not versions.check_workers():
                time.sleep(_POLL_SECONDS / 4)

        waiting = enumerate(tasks)
        submitted = {}  # by Dask's key: the future, and the name of its run
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()

        def submit(count: int) -> None:
            for position, task in itertools.islice(waiting, count):
                # With pure=False each task gets a key of its own. A higher priority starts sooner.
                future = client.submit(compute, task, pure=False, priority=-position)
                submitted[future.key] = future, task.case.name
                future.add_done_callback(finished.put)

        threads = sum(client.nthreads().values())
        submit(max(_TASKS_IN_FLIGHT, 2 * threads))
        while submitted:
            try:
                key = finished.get(timeout=_POLL_SECONDS).key
            except queue.Empty:
                versions.check_workers()  # one that joins without coagsurvey would hang its tasks
                continue
            future, name = submitted.pop(key)
            yield save(_result_of(future, name, address), parts)
            future.release()
            submit(1)


def _connect(address: str) -> Any:
    """Return a `distributed.Client` of the scheduler at this address."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--scheduler needs Dask, which is not installed. Install coagsurvey with its `dask` "
            "extra, or install `distributed`."
        ) from None
    # Dask logs a traceback for each failed attempt to reconnect. This module reports the outcome.
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        distributed.comm.resolve_address(address)  # a Client with a bad address hangs as it closes
        return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {address} ({error}). Check the address, and that "
            "the scheduler is running."
        ) from None


class _VersionChecker:
    """Raises InputError unless the scheduler and each worker have this version of coagsurvey."""

    def __init__(self, client: Any, address: str) -> None:
        # This function must be nested. It then travels as code, and runs without coagsurvey.
        def installed_version() -> str:
            try:
                return f"coagsurvey {__import__('coagsurvey').__version__}"
            except ImportError:
                return "no coagsurvey"

        self._client = client
        self._address = address
        self._installed_version = installed_version
        self._checked_workers: set[str] = set()
        with self._reporting_lost_connection():
            answer = client.run_on_scheduler(installed_version)
        _require_same_version(f"the Dask scheduler at {address}", answer)

    def check_workers(self) -> bool:
        """Check the workers that have joined since the last call. Return whether there is any."""
        answers = {}
        with self._reporting_lost_connection():
            workers = self._client.nthreads()
            new = [worker for worker in workers if worker not in self._checked_workers]
            if new:
                answers = self._client.run(self._installed_version, workers=new, on_error="return")
        for worker, answer in answers.items():
            has_just_died = isinstance(answer, OSError)
            if not has_just_died:
                _require_same_version(f"the Dask worker at {worker}", answer)
                self._checked_workers.add(worker)
        return bool(workers)

    @contextlib.contextmanager
    def _reporting_lost_connection(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            raise _lost_scheduler(self._address, error) from None


def _require_same_version(who: str, answer: object) -> None:
    """Check what a machine has answered: its version in words, or the exception that it met."""
    if answer != f"coagsurvey {__version__}":
        found = answer if isinstance(answer, str) else f"another Python ({answer!r})"
        raise InputError(
            f"{who} has {found}, and this command has coagsurvey {__version__}. Install the same "
            "there, and repeat the command."
        )


def _lost_scheduler(address: str, error: BaseException) -> InputError:
    return InputError(
        f"the connection to the Dask scheduler at {address} was lost ({type(error).__name__}). "
        "Finished runs are kept. Repeat the command to go on."
    )


def _result_of(future: Any, name: str, address: str) -> TaskResult:
    """Fetch a task's result. A lost connection is raised, and any other error fails the run."""
    try:
        result: TaskResult = future.result()
        return result
    except (CancelledError, OSError) as error:
        raise _lost_scheduler(address, error) from None
    except Exception as error:
        return TaskResult(name, failure=f"Dask could not run it ({type(error).__name__}: {error})")
