"""A child process that applies one function to each task that it is sent, one at a time.

The parent sends a task down the worker's pipe, and reads the answer from the same pipe. If the
worker has died, that read raises EOFError or OSError. `local.py` and `pool.py` are built on this.

A worker must never outlive its parent, even if that is killed with `kill -9`. So a thread in it
watches the parent. The worker must ignore Ctrl-C, on which the parent stops all its workers.
`_WATCH_SECONDS` may be tuned, and the calls of `gc` affect only the memory and the speed.
"""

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

# On Linux a worker is forked, and so inherits the compiled solvers. Elsewhere forking is unsafe, so
# a worker is a fresh interpreter, which reads them from the compile cache.
FORKS = sys.platform == "linux"
_CONTEXT: Any = multiprocessing.get_context("fork" if FORKS else "spawn")
_WATCH_SECONDS = 0.1  # how often a worker looks whether its parent is still there


class Worker:
    """Starts a process that answers each task on `pipe` with `work(task)`.

    If `work` raises an InputError, that error is the answer. Any other error ends the process.
    """

    def __init__(self, work: Callable[[Any], object]) -> None:
        self.pipe, childs_end = _CONTEXT.Pipe()
        self.process = _CONTEXT.Process(target=_serve, args=(childs_end, work), daemon=True)
        self.process.start()
        childs_end.close()  # or the pipe would stay open after the child's death

    def stop(self) -> None:
        self.process.kill()
        self.process.join()

    def cause_of_death(self) -> str:
        """Clean up after a worker whose pipe has broken, and return a clause on how it ended."""
        self.process.join()
        self.pipe.close()
        code = self.process.exitcode
        cause = f"signal {-code}, {signal.strsignal(-code)}" if code < 0 else f"exit status {code}"
        return f"its worker process died ({cause})"


def _serve(pipe: Connection, work: Callable[[Any], object]) -> None:
    """Answer tasks until the pipe is closed. This is the main function of the child."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # in place of a handler inherited by forking
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    with contextlib.suppress(EOFError, OSError):
        while True:
            gc.freeze()  # so that the collection below looks at this task's objects alone
            try:
                answer = work(pipe.recv())
            except InputError as error:
                answer = error
            gc.collect()  # a run's arrays are held by reference cycles
            pipe.send(answer)


def _exit_with_parent() -> None:
    """Wait until the parent is gone, and then end this process.

    Two tests are needed. On Windows only the parent's handle shows that it is gone, since the
    parent's id never changes. After a fork only the id does, since the workers that were forked
    later keep the handle open.
    """
    parent = multiprocessing.parent_process()
    assert parent
    parent_id = parent.pid if FORKS else os.getppid()
    while parent.is_alive() and os.getppid() == parent_id:
        time.sleep(_WATCH_SECONDS)
    os._exit(1)
