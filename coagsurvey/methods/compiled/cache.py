"""Keeps compiled code between processes.

numba's own cache misses changes to callees in other files, can mix up two processes that save at
once, raises on a damaged index and needs a writable folder. Here an entry is one file, named by its
fingerprint. It carries a checksum and is renamed into place.
Anything wrong with it costs a compilation and nothing else.
"""

import contextlib
import functools
import hashlib
import logging
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from coagsurvey.core.atomic import write_atomically
from coagsurvey.methods.compiled.fingerprint import fingerprint
from coagsurvey.methods.compiled.internals import restore, saved

_log = logging.getLogger(__name__)
_DIGEST_BYTES = 32


def _filename(name: str, dispatcher: Any, signature: tuple[Any, ...]) -> str | None:
    with contextlib.suppress(Exception):  # a numba that describes itself another way
        return f"{name}-{fingerprint(dispatcher, signature)}.bin"
    return None


def holds(name: str, dispatcher: Any, signature: tuple[Any, ...]) -> bool:
    filename = _filename(name, dispatcher, signature)
    return any(filename and os.access(folder / filename, os.R_OK) for folder in _folders())


def load_or_compile(name: str, dispatcher: Any, signature: tuple[Any, ...]) -> None:
    """Give the dispatcher its code for this signature."""
    filename = _filename(name, dispatcher, signature)
    if filename and any(_load(folder / filename, dispatcher) for folder in _folders()):
        return
    announce()
    dispatcher.compile(signature)
    try:
        payload = saved(dispatcher, signature)
    except Exception:  # a numba that saves its code another way
        filename = None
    for folder in _folders() if filename else ():
        with contextlib.suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            write_atomically(folder / str(filename), hashlib.sha256(payload).digest() + payload)
            return
    _warn("set COAGSURVEY_CACHE to a writable folder" if filename else "this numba is too new")


@functools.cache
def _warn(cause: str) -> None:
    _log.warning("The compiled code could not be saved: %s.", cause)


@functools.cache
def announce() -> None:
    _log.info("Compiling the solver for this machine; later runs reuse it.")


def _load(path: Path, dispatcher: Any) -> bool:
    try:
        with path.open("rb") as file:
            # The entry is code, so one that another user could have planted is passed over.
            if hasattr(os, "getuid") and os.fstat(file.fileno()).st_uid not in (0, os.getuid()):
                return False
            digest, payload = file.read(_DIGEST_BYTES), file.read()
        if hashlib.sha256(payload).digest() != digest:
            return False
        restore(dispatcher, payload)
    except Exception:
        return False
    return True


def _folders() -> Iterator[Path]:
    """The places to try, best first."""
    if chosen := os.environ.get("COAGSURVEY_CACHE"):
        yield Path(chosen)
        return
    with contextlib.suppress(RuntimeError):  # no home
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "coagsurvey"
    with contextlib.suppress(OSError):  # no temporary folder
        user = os.getuid() if hasattr(os, "getuid") else "cache"
        yield Path(tempfile.gettempdir()) / f"coagsurvey-{user}"
