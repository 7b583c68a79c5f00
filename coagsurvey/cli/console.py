"""What the commands show besides their results: messages, the progress bar, and the end on Ctrl-C.

All of it goes to standard error, so that standard output holds only results. The other packages
report through the logger "coagsurvey", and `main` calls `set_up` once to have that printed.

Ctrl-C and SIGTERM end the process at once, with no exception and no clean-up, since a library could
swallow an exception. That is safe only because results files are never changed in place.

Users' scripts depend on the split between the two streams and on the exit status `INTERRUPTED`, so
those must not change. The wording, the look of the bar and `_LOG_FILE_INTERVAL` may.
"""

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
INTERRUPTED = 130  # the exit status after Ctrl-C or SIGTERM, as docs/commands.md promises
_LOG_FILE_INTERVAL = 60  # the seconds between lines of progress, where no bar can be shown

log = logging.getLogger("coagsurvey")
_interrupt_message = "Interrupted."


class _Handler(logging.Handler):
    """Prints log messages to standard error, without breaking up a progress bar."""

    def emit(self, record: logging.LogRecord) -> None:
        prefix = "Warning: " if record.levelno >= logging.WARNING else ""
        _print_beside_bar(prefix + record.getMessage(), sys.stderr)


def print_result(text: str) -> None:
    """Print a line to standard output at once, while a progress bar may be showing."""
    _print_beside_bar(text, sys.stdout)
    sys.stdout.flush()


def _print_beside_bar(text: str, stream: TextIO) -> None:
    if "tqdm" in sys.modules:  # the library that draws the bar is imported only when it is needed
        sys.modules["tqdm"].tqdm.write(text, file=stream)
    else:
        print(text, file=stream)


def set_up() -> None:
    """Install the handlers of log messages, of symbols that cannot be printed, and of signals."""
    log.handlers = [_Handler()]
    log.setLevel(logging.INFO)
    spell_out_missing_symbols()
    main_process_id = os.getpid()

    def stop(_signal_number: int, _frame: Any) -> None:
        if os.getpid() == main_process_id:  # a forked child inherits this handler
            _kill_workers()
            with contextlib.suppress(OSError):
                # The signal may have come in the middle of a print, so sys.stderr is bypassed.
                os.write(2, f"\n{_interrupt_message}\n".encode())
        os._exit(INTERRUPTED)

    signal.signal(signal.SIGINT, stop)
    signal.signal(signal.SIGTERM, stop)


def say_on_interrupt(advice: str) -> None:
    """Add advice to the message after Ctrl-C. This is for a command that can be resumed."""
    global _interrupt_message
    _interrupt_message = f"Interrupted. {advice}"


def _kill_workers() -> None:
    # If the module is not imported yet, or only in part, then no worker has been started.
    active_children = getattr(sys.modules.get("multiprocessing"), "active_children", None)
    if active_children is None:
        return
    children = active_children()
    for child in children:
        child.kill()
    for child in children:
        child.join(timeout=1)


def progress(items: Iterable[Item], total: int, unit: str = "task") -> Iterator[Item]:
    """Yield the items, and show how many of `total` have passed.

    A terminal gets a progress bar, and a log file gets one plain line a minute.
    """
    if sys.stderr.isatty() and log.isEnabledFor(logging.INFO):
        from tqdm import tqdm

        tqdm.monitor_interval = 0  # no thread, as workers are forked while the bar is up
        tqdm.set_lock(threading.RLock())
        yield from tqdm(items, total=total, unit=unit, leave=False)
        return

    last_line = time.monotonic()
    for count, item in enumerate(items, 1):
        yield item
        if time.monotonic() - last_line > _LOG_FILE_INTERVAL:
            last_line = time.monotonic()
            log.info("%d of %d %ss finished", count, total, unit)
