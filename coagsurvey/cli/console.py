"""Standard error: messages, the progress bar, and what a signal does."""

import contextlib
import logging
import os
import signal
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from typing import Any, TextIO, TypeVar

from coagsurvey.cli.encoding import spell_out_missing_symbols

Item = TypeVar("Item")
INTERRUPTED = 130
_LOG_FILE_INTERVAL = 60  # seconds between progress lines when nobody is watching

log = logging.getLogger("coagsurvey")


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        text = ("Warning: " if record.levelno >= logging.WARNING else "") + record.getMessage()
        _print_beside_bar(text, sys.stderr)


def print_result(text: str) -> None:
    """Print a line to standard output at once, while a progress bar may be showing."""
    _print_beside_bar(text, sys.stdout)
    sys.stdout.flush()


def _print_beside_bar(text: str, stream: TextIO) -> None:
    if "tqdm" in sys.modules:
        sys.modules["tqdm"].tqdm.write(text, file=stream)
    else:
        print(text, file=stream)


def set_up() -> None:
    log.handlers = [_Handler()]
    log.setLevel(logging.INFO)
    spell_out_missing_symbols()
    parent = os.getpid()

    def stop(_number: int, _frame: Any) -> None:
        # The files are safe at every moment, so nothing needs unwinding. An exception could be
        # swallowed by whichever library it was raised in.
        if os.getpid() == parent:
            _kill_workers()
            with contextlib.suppress(OSError):
                os.write(
                    2, b"\nInterrupted. Finished runs are kept: repeat the command to go on.\n"
                )
        os._exit(INTERRUPTED)

    signal.signal(signal.SIGINT, stop)
    signal.signal(signal.SIGTERM, stop)


def _kill_workers() -> None:
    children: list[Any] = getattr(sys.modules.get("multiprocessing"), "active_children", list)()
    for child in children:
        child.kill()
    for child in children:
        child.join(1)


def progress(items: Iterable[Item], total: int, unit: str = "task") -> Iterator[Item]:
    """A bar on a terminal. In a log file, one plain line a minute."""
    if sys.stderr.isatty() and log.isEnabledFor(logging.INFO):
        from tqdm import tqdm

        tqdm.monitor_interval = 0  # no thread, as workers are forked while the bar is up
        tqdm.set_lock(threading.RLock())
        yield from tqdm(items, total=total, unit=unit, leave=False)
        return
    told = time.monotonic()
    for count, item in enumerate(items, 1):
        yield item
        if time.monotonic() - told > _LOG_FILE_INTERVAL:
            told = time.monotonic()
            log.info("%d of %d %ss finished", count, total, unit)
