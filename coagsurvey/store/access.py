"""Opens HDF5 files on file systems that have no locks, or that answer from a stale cache."""

import contextlib
import errno
import re
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py

# What h5py raises for a damaged file depends on where the damage lies.
DAMAGE = (OSError, KeyError, RuntimeError, ValueError, TypeError)
_PAUSES = (0, 0, 0.01, 0.03, 0.1, 0.3, 1, 2, 4)  # seconds before each try


class UnsteadyError(OSError):
    """A file was not found, or its handle went stale. On NFS both can pass: look again."""


def errno_of(error: BaseException) -> int | None:
    """HDF5 gives the system's error in its message, whatever h5py raises."""
    found = re.search(r"errno = (\d+)", str(error))
    return int(found[1]) if found else getattr(error, "errno", None)


@contextlib.contextmanager
def noticing_staleness(path: Path) -> Iterator[None]:
    try:
        yield
    except DAMAGE as error:
        if (code := errno_of(error)) in (errno.ENOENT, errno.ESTALE):
            raise UnsteadyError(
                code, "the file system is not steady; try again", str(path)
            ) from None
        raise


def tries() -> Iterator[bool]:
    """Waits a little longer before each, and says whether it is the last."""
    for number, pause in enumerate(_PAUSES, 1):
        time.sleep(pause)
        yield number == len(_PAUSES)


def is_listed(path: Path) -> bool:
    """By its folder's listing, which NFS renews where it would repeat a cached 'no such file'."""
    try:
        return path in path.parent.iterdir()
    except (FileNotFoundError, NotADirectoryError, PermissionError):
        return False


@contextlib.contextmanager
def open_hdf5(path: Path, mode: str, **options: Any) -> Iterator[h5py.File]:
    """With no lock. HDF5_USE_FILE_LOCKING overrides that, except for a file that Python opens."""
    with contextlib.ExitStack() as stack:
        try:
            file = h5py.File(path, mode, locking=False, **options)
        except OSError as error:
            if not re.search("unable to (un)?lock|locking", str(error), re.IGNORECASE):
                raise
            file = h5py.File(stack.enter_context(path.open(f"{mode}b")), mode, **options)
        with file:
            yield file
