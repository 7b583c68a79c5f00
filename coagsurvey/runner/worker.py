"""A process that does one task at a time, and never outlives its parent."""

import contextlib
import gc
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any

from coagsurvey.core.errors import InputError

# A forked worker inherits the compiled code. Elsewhere forking is unsafe, and it reads the cache.
FORKS = sys.platform == "linux"
_CONTEXT: Any = multiprocessing.get_context("fork" if FORKS else "spawn")


class Worker:
    """It answers each task that is sent down its pipe, or else with an InputError."""

    def __init__(self, work: Callable[[Any], object]) -> None:
        self.pipe, theirs = _CONTEXT.Pipe()
        self.process = _CONTEXT.Process(target=_work, args=(theirs, work), daemon=True)
        self.process.start()
        theirs.close()

    def stop(self) -> None:
        self.process.kill()
        self.process.join()

    def cause_of_death(self) -> str:
        self.process.join()
        self.pipe.close()
        code = self.process.exitcode
        cause = f"signal {-code}, {signal.strsignal(-code)}" if code < 0 else f"exit status {code}"
        return f"its worker process died ({cause})"


def _work(pipe: Connection, work: Callable[[Any], object]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_follow_parent, daemon=True).start()
    with contextlib.suppress(EOFError, OSError):
        while True:
            gc.freeze()  # so that the collection below looks at this run's objects alone
            try:
                answer = work(pipe.recv())
            except InputError as error:
                answer = error
            gc.collect()  # cycles of references hold a run's arrays
            pipe.send(answer)


def _follow_parent() -> None:
    """Exit when the parent is gone, even if it was killed outright.

    On Windows only the parent's handle shows that, since the parent's id never changes. After a
    fork only the id does, since the workers that were forked later keep the handle open.
    """
    parent, first_id = multiprocessing.parent_process(), os.getppid()
    assert parent
    while parent.is_alive() and os.getppid() == (parent.pid if FORKS else first_id):
        time.sleep(0.1)
    os._exit(1)
