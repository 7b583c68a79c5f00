"""Writes a file so that a kill at any moment leaves either all of it or none."""

import os
import time
import uuid
from pathlib import Path

TEMPORARY = ".tmp"
_PAUSES = (0.05, 0.1, 0.2, 0.4, 0.8)  # in seconds


class FileInUseError(PermissionError):
    """A file cannot be replaced, which on Windows is so while another program has it open."""


def replace_patiently(new: Path, path: Path) -> None:
    """Rename a file over another. A reader or a virus scanner may hold that for a moment."""
    for pause in (*_PAUSES, None):
        try:
            new.replace(path)
            return
        except PermissionError as error:
            if not path.exists():
                raise
            if pause is None:
                raise FileInUseError(error.errno, error.strerror, str(path)) from None
            time.sleep(pause)


def write_atomically(path: Path, content: bytes) -> None:
    """Write beside `path`, flush to the disk, and rename into place."""
    temporary = path.with_name(f"{path.name}.{uuid.uuid4().hex[:12]}{TEMPORARY}")
    try:
        with temporary.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        replace_patiently(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)
