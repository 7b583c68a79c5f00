"""Runs cases on a Dask cluster. Results come back as bytes, so no file system is shared."""

import itertools
import logging
from collections.abc import Iterator
from concurrent.futures import CancelledError
from typing import Any

from coagsurvey.case import Case
from coagsurvey.errors import InputError
from coagsurvey.runner.task import Report, compute, save
from coagsurvey.store.parts import Parts

_log = logging.getLogger(__name__)
_CONNECT_SECONDS = 10
_IN_FLIGHT = 512  # bounds the results that can pile up on the cluster


def run_on_cluster(cases: list[Case], parts: Parts, address: str) -> Iterator[Report]:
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
        if not client.nthreads():
            _log.warning("the scheduler at %s has no workers yet; waiting for one", address)
        waiting = enumerate(cases)
        names: dict[str, str] = {}
        finished = distributed.as_completed(loop=client.loop)

        def submit(count: int) -> None:
            for rank, case in itertools.islice(waiting, count):
                future = client.submit(compute, case, pure=False, priority=-rank)
                names[future.key] = case.name
                finished.add(future)

        submit(max(_IN_FLIGHT, 2 * sum(client.nthreads().values())))
        for future in finished:
            yield save(_report(future, names.pop(future.key), address), parts)
            future.release()
            submit(1)


def _report(future: Any, name: str, address: str) -> Report:
    try:
        return future.result()
    except (CancelledError, OSError):
        raise InputError(
            f"lost the Dask scheduler at {address}. Finished runs are kept: repeat the command."
        ) from None
    except Exception as error:
        return Report(name, f"Dask could not run it ({type(error).__name__}: {error})")
