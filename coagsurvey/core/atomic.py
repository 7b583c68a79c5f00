"""Writes a file so that a kill at any moment leaves either the whole new file or the old state.

Results, figures, reports and the compile cache are written this way. The content goes to a
temporary file, is flushed to the disk, and is then renamed over the target. The rename is the one
atomic step. It must come last, and the temporary file must lie in the target's own folder, since a
rename is atomic only within one file system.
"""

import os
import time
import uuid
from pathlib import Path

# The suffix of a temporary file. By this the store recognises what a killed writer has left.
TEMPORARY = ".tmp"
_PAUSES = (0.05, 0.1, 0.2, 0.4, 0.8)  # the seconds between attempts to rename; free to tune


class FileInUseError(PermissionError):
    """A file cannot be replaced. On Windows that happens while another program has it open."""


def replace_patiently(new: Path, path: Path) -> None:
    """Rename `new` over `path`, and try again while a reader or a virus scanner holds `path`.

    Raises:
        FileInUseError: The file is still held after the last pause.
    """
    for pause in (*_PAUSES, None):  # None marks the last attempt
        try:
            new.replace(path)
            return
        except PermissionError as error:
            if not path.exists():  # nobody can be holding it, so waiting would not help
                raise
            if pause is None:
                raise FileInUseError(error.errno, error.strerror, str(path)) from None
            time.sleep(pause)


def write_atomically(path: Path, content: bytes) -> None:
    """Write the content beside `path`, flush it to the disk, and rename it into place."""
    unique = uuid.uuid4().hex[:12]  # several processes may be writing the same path
    temporary = path.with_name(f"{path.name}.{unique}{TEMPORARY}")
    try:
        with temporary.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        replace_patiently(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)
