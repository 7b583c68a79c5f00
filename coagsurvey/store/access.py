"""Helps the rest of the store to read files on a network file system, such as NFS.

Such a system may have no file locks, so `open_hdf5` does without. It may also answer from a stale
cache, with "no such file" (ENOENT) or "stale file handle" (ESTALE) for a file that another machine
has just written or replaced. Those faults pass. `detecting_transient_faults` turns them into a
`TransientFileError`, and the caller tries again in a loop over `attempts()`.

The number and the length of the pauses may be tuned. Together they set how long a stale cache is
waited for, which is now about 7 s. Nothing here may come to need a lock. Only a fault that can pass
belongs in `TRANSIENT_ERRNOS`, since any other would be reported late and with the wrong advice.
"""

import contextlib
import errno
import re
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py

# What h5py may raise for a damaged file. The type depends on where the damage lies.
HDF5_ERRORS = (OSError, KeyError, RuntimeError, ValueError, TypeError)
TRANSIENT_ERRNOS = (errno.ENOENT, errno.ESTALE)
_PAUSES = (0, 0, 0.01, 0.03, 0.1, 0.3, 1, 2, 4)  # the seconds before each attempt


class TransientFileError(OSError):
    """A file was not found, or its handle went stale. A later attempt may succeed."""


def errno_of(error: BaseException) -> int | None:
    """Return the system's error number behind an exception. HDF5 puts it in the message."""
    match = re.search(r"errno = (\d+)", str(error))
    if match:
        return int(match[1])
    return getattr(error, "errno", None)


@contextlib.contextmanager
def detecting_transient_faults(path: Path) -> Iterator[None]:
    """Raise TransientFileError in place of any error that says that `path` is missing or stale."""
    try:
        yield
    except HDF5_ERRORS as error:
        code = errno_of(error)
        if code in TRANSIENT_ERRNOS:
            message = "this file is missing, or its handle is stale (try again)"
            raise TransientFileError(code, message, str(path)) from None
        raise


def attempts() -> Iterator[bool]:
    """Yield once for each attempt, after a growing pause. The value is True for the last one."""
    for number, pause in enumerate(_PAUSES, 1):
        time.sleep(pause)
        yield number == len(_PAUSES)


def is_listed(path: Path) -> bool:
    """Return whether a file exists, judged by the listing of its folder.

    NFS renews a listing, where a lookup of the name could repeat a cached "no such file".
    """
    try:
        return path in path.parent.iterdir()
    except (FileNotFoundError, NotADirectoryError, PermissionError):
        return False


@contextlib.contextmanager
def open_hdf5(path: Path, mode: str, **options: Any) -> Iterator[h5py.File]:
    """Open an HDF5 file without locking it. The options are those of `h5py.File`."""
    with contextlib.ExitStack() as stack:
        try:
            file = h5py.File(path, mode, locking=False, **options)
        except OSError as error:
            if not re.search("unable to (un)?lock|locking", str(error), re.IGNORECASE):
                raise
            # The variable HDF5_USE_FILE_LOCKING overrides `locking`, but not for a file object.
            file_object = stack.enter_context(path.open(f"{mode}b"))
            file = h5py.File(file_object, mode, **options)
        with file:
            yield file
