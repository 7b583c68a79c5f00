"""Runs cases on a Dask cluster. Results come back as bytes, so no file system is shared."""

import contextlib
import itertools
import logging
import queue
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from typing import Any

from coagsurvey.core.errors import InputError
from coagsurvey.runner.task import Report, Task, compute, save
from coagsurvey.store.parts import Parts
from coagsurvey.version import __version__

_log = logging.getLogger(__name__)
_CONNECT_SECONDS = 10
_POLL_SECONDS = 2
_IN_FLIGHT = 512  # bounds the results that can pile up on the cluster


def run_on_cluster(tasks: list[Task], parts: Parts, address: str) -> Iterator[Report]:
    """Dask itself moves the runs of a worker that dies to another one."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--scheduler needs Dask: install coagsurvey with its `dask` extra, or `distributed`"
        ) from None
    # Dask logs a traceback for each failed attempt to reconnect; the outcome is reported below.
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        distributed.comm.resolve_address(address)  # a Client given a bad one hangs as it closes
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        inspector = _Inspector(client, address)
        if not inspector.check_workers():
            _log.warning("the scheduler at %s has no workers yet; waiting for one", address)
            while not inspector.check_workers():
                time.sleep(_POLL_SECONDS / 4)
        waiting = enumerate(tasks)
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        futures = {}

        def submit(count: int) -> None:
            for rank, task in itertools.islice(waiting, count):
                future = client.submit(compute, task, pure=False, priority=-rank)
                futures[future.key] = future, task.case.name
                future.add_done_callback(finished.put)

        submit(max(_IN_FLIGHT, 2 * sum(client.nthreads().values())))
        while futures:
            try:
                future, name = futures.pop(finished.get(timeout=_POLL_SECONDS).key)
            except queue.Empty:
                inspector.check_workers()  # one that joins without coagsurvey would hang its runs
                continue
            yield save(_report(future, name, address), parts)
            future.release()
            submit(1)


class _Inspector:
    """Makes sure that the scheduler and each worker have this version of coagsurvey."""

    def __init__(self, client: Any, address: str) -> None:
        def installed() -> str:  # nested, so that it travels as code and needs no coagsurvey
            try:
                return f"coagsurvey {__import__('coagsurvey').__version__}"
            except ImportError:
                return "no coagsurvey"

        self._client, self._address, self._probe = client, address, installed
        self._checked: set[str] = set()
        with self._asking():
            self._require(f"the Dask scheduler at {address}", client.run_on_scheduler(installed))

    def check_workers(self) -> bool:
        """Whether there are any."""
        with self._asking():
            workers = self._client.nthreads()
            if new := [worker for worker in workers if worker not in self._checked]:
                answers = self._client.run(self._probe, workers=new, on_error="return")
                for worker, answer in answers.items():
                    if not isinstance(answer, OSError):  # one that has just died
                        self._require(f"the Dask worker at {worker}", answer)
                        self._checked.add(worker)
        return bool(workers)

    @staticmethod
    def _require(who: str, answer: object) -> None:
        if answer != f"coagsurvey {__version__}":
            found = answer if isinstance(answer, str) else f"another Python ({answer!r})"
            raise InputError(
                f"{who} has {found}, and this command has coagsurvey {__version__}: install the "
                "same there, and repeat the command"
            )

    @contextlib.contextmanager
    def _asking(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            raise _lost(self._address, error) from None


def _lost(address: str, error: BaseException) -> InputError:
    return InputError(
        f"lost the Dask scheduler at {address} ({type(error).__name__}). Finished runs are kept: "
        "repeat the command."
    )


def _report(future: Any, name: str, address: str) -> Report:
    try:
        report: Report = future.result()
        return report
    except (CancelledError, OSError) as error:
        raise _lost(address, error) from None
    except Exception as error:
        return Report(name, f"Dask could not run it ({type(error).__name__}: {error})")
