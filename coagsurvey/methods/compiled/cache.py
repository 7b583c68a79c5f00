"""Keeps compiled machine code on disk, so that later processes need not compile it again.

numba's own cache misses changes to callees in other files, can mix up two processes that save at
once, raises on a damaged index, and needs a writable folder. Here each function is one file, named
by a hash of all that decides its code (`fingerprint.py`). The file is a SHA-256 checksum, followed
by the pickled code, and is renamed into place once it is whole.

`routine.py` is the caller. In each function here, `dispatcher` is numba's object for a jitted
function, `signature` is its arguments' types, and `name` begins the file's name.

Two rules must hold. A missing, damaged or unwritable entry costs a compilation, and never stops a
run. And since loading an entry runs code, only the user's own files and root's are trusted.
Users' scripts depend on the name of the variable COAGSURVEY_CACHE, so it must not change. The
files' names and format may change, at the cost of one more compilation.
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
_CHECKSUM_BYTES = 32  # the length of a SHA-256 digest
_ROOT_UID = 0
# Why the code could not be saved, and what to do.
_NO_FOLDER = "the cache folder is not writable. Set COAGSURVEY_CACHE to a writable folder."
_UNKNOWN_NUMBA = (
    "this numba is too new. Each process compiles again until an older one is installed."
)


def holds(name: str, dispatcher: Any, signature: tuple[Any, ...]) -> bool:
    """Return whether there is a readable entry for this function. Its content is not checked."""
    filename = _filename(name, dispatcher, signature)
    if filename is None:
        return False
    return any(os.access(folder / filename, os.R_OK) for folder in _folders())


def load_or_compile(name: str, dispatcher: Any, signature: tuple[Any, ...]) -> None:
    """Give the dispatcher its code for this signature: from the cache, or compiled and saved."""
    filename = _filename(name, dispatcher, signature)
    if filename and any(_load(folder / filename, dispatcher) for folder in _folders()):
        return
    announce()
    dispatcher.compile(signature)
    if filename is None:
        _warn_not_saved(_UNKNOWN_NUMBA)
    else:
        _save(filename, dispatcher, signature)


@functools.cache
def announce() -> None:
    """Tell the user, once in a process, that there will be a wait."""
    _log.info("Compiling the solver for this machine; later runs reuse it.")


@functools.cache  # so that each warning is given once
def _warn_not_saved(why: str) -> None:
    _log.warning("The compiled code could not be saved: %s", why)


def _filename(name: str, dispatcher: Any, signature: tuple[Any, ...]) -> str | None:
    """Return the entry's file name, or None if this numba lacks what the fingerprint needs."""
    try:
        return f"{name}-{fingerprint(dispatcher, signature)}.bin"
    except Exception:
        return None


def _save(filename: str, dispatcher: Any, signature: tuple[Any, ...]) -> None:
    """Write the entry into the first folder that takes it, or else warn."""
    try:
        payload = saved(dispatcher, signature)
    except Exception:  # a numba that saves its code another way
        _warn_not_saved(_UNKNOWN_NUMBA)
        return
    for folder in _folders():
        with contextlib.suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            write_atomically(folder / filename, hashlib.sha256(payload).digest() + payload)
            return
    _warn_not_saved(_NO_FOLDER)


def _load(path: Path, dispatcher: Any) -> bool:
    """Add the entry's code to the dispatcher, and return whether that has worked."""
    try:
        with path.open("rb") as file:
            # The entry is code, so one that another user could have planted is passed over.
            owner = os.fstat(file.fileno()).st_uid
            if hasattr(os, "getuid") and owner not in (_ROOT_UID, os.getuid()):
                return False
            checksum = file.read(_CHECKSUM_BYTES)
            payload = file.read()
        if hashlib.sha256(payload).digest() != checksum:
            return False
        restore(dispatcher, payload)
    except Exception:
        return False
    return True


def _folders() -> Iterator[Path]:
    """Yield the folders to try: COAGSURVEY_CACHE alone, or the user's cache and a temporary one."""
    if chosen := os.environ.get("COAGSURVEY_CACHE"):
        yield Path(chosen)
        return
    with contextlib.suppress(RuntimeError):  # there is no home folder
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "coagsurvey"
    with contextlib.suppress(OSError):  # there is no temporary folder
        user = os.getuid() if hasattr(os, "getuid") else "cache"
        yield Path(tempfile.gettempdir()) / f"coagsurvey-{user}"
