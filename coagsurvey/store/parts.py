"""The folder OUTPUT.parts, in which results wait until `gather.py` moves them into the file OUTPUT.

The commands `run` and `fit` save every result here first. Each file, or *part*, is written whole
and then renamed into place, under a name that no different content shares. So any number of *jobs*
(running commands) can add parts at once without locks, and a killed job leaves no partial one.

| File | Content |
|---|---|
| NAME.ID.h5 | One run. ID is random. |
| NAME.ID.failed | Why that run left no result. ID is random. |
| NAME.VERSION-K.piece | Piece K of a Monte Carlo run: some of its realizations |
| ID.plan | The names of the runs that a config asks for. ID is their hash. |

NAME is the run's name, which ends in a hash of its settings. VERSION is the program's, written as
0_4_0 since `run_name_of` splits at the last two dots. A piece needs no ID: the settings, the
version and K determine it, and a later job must be able to find it by those.

These names are part of the file format (docs/file-format.md), and must not change. Nor may a part
ever be written in place. Only the number of attempts at writing is tunable.
"""

import contextlib
import errno
import hashlib
import os
import uuid
from pathlib import Path

from coagsurvey.core.atomic import FileInUseError, write_atomically
from coagsurvey.core.errors import InputError
from coagsurvey.store.access import TRANSIENT_ERRNOS, attempts, is_listed
from coagsurvey.version import __version__

RUN_SUFFIX = ".h5"
FAILURE_SUFFIX = ".failed"
PLAN_SUFFIX = ".plan"
PIECE_SUFFIX = ".piece"

# The errors that come of another job creating or removing a file or the folder at the same moment.
RACE_ERRNOS = (errno.ENOENT, errno.ESTALE, errno.EEXIST)
_WRITE_ATTEMPTS = 20


class Parts:
    """The folder of parts of one results file. It exists only while there is something in it."""

    def __init__(self, output: Path) -> None:
        # If the output is a symbolic link, its target is replaced, and the link stays.
        self.output = Path(os.path.realpath(output))
        self.folder = self.output.with_name(self.output.name + ".parts")

    def add_run(self, name: str, image: bytes) -> None:
        """Save a run, given as the bytes of an HDF5 file from `layout.file_image`."""
        self._add(f"{name}.{_random_id()}{RUN_SUFFIX}", image)

    def add_failure(self, name: str, reason: str) -> None:
        self._add(f"{name}.{_random_id()}{FAILURE_SUFFIX}", reason.encode(errors="replace"))

    def add_piece(self, name: str, index: int, content: bytes) -> None:
        self._add(self.piece_path(name, index).name, content)

    def piece_path(self, name: str, index: int) -> Path:
        """Return the file of one piece of a run. Each version of the program has its own."""
        version = __version__.replace(".", "_")
        return self.folder / f"{name}.{version}-{index}{PIECE_SUFFIX}"

    def add_plan(self, names: list[str]) -> None:
        """Record the runs that were asked for, so that `status` can tell which are missing."""
        content = "\n".join(sorted(names)).encode()
        digest = hashlib.sha256(content).hexdigest()[:12]
        self._add(digest + PLAN_SUFFIX, content)

    def _add(self, filename: str, content: bytes) -> None:
        for attempt in range(1, _WRITE_ATTEMPTS + 1):
            try:
                self.folder.mkdir(exist_ok=True)
                write_atomically(self.folder / filename, content)
                return
            except OSError as error:
                # Another job may just have finished gathering, and removed the folder.
                if error.errno not in RACE_ERRNOS or attempt == _WRITE_ATTEMPTS:
                    raise write_error(self.folder, error, keeps_runs=True) from None

    def files(self) -> list[Path]:
        """Return the files in the folder, sorted, or none if there is no folder."""
        for is_last_attempt in attempts():
            try:
                return sorted(self.folder.iterdir())
            except NotADirectoryError:
                break
            except OSError as error:
                # On a network file system, "no such folder" may come from a stale cache. So it is
                # believed only if the listing of the parent folder agrees.
                if error.errno == errno.ENOENT and not is_listed(self.folder):
                    break
                if is_last_attempt or error.errno not in TRANSIENT_ERRNOS:
                    raise InputError(f"cannot read {self.folder}: {error.strerror}.") from None
        return []

    def remove(self, files: list[Path]) -> None:
        """Delete these files, and the folder if that empties it. Errors are ignored."""
        for file in files:
            with contextlib.suppress(OSError):
                file.unlink()
        with contextlib.suppress(OSError):
            self.folder.rmdir()


def _random_id() -> str:
    return uuid.uuid4().hex[:12]


def run_name_of(part: Path) -> str:
    """Return NAME from the file name NAME.ID.SUFFIX. NAME may itself hold dots."""
    return part.name.rsplit(".", 2)[0]


def write_error(place: Path, error: OSError, keeps_runs: bool = False) -> InputError:
    """Return the error to show when a file or a folder cannot be written.

    With `keeps_runs`, a message that advises repeating the command adds that no run is lost.
    """
    kept = " Finished runs are kept." if keeps_runs else ""
    if isinstance(error, FileInUseError):
        return InputError(
            f"cannot replace {place} ({error.strerror}). If another program has it open, close "
            f"that, and repeat the command.{kept}"
        )
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return InputError(
            f"cannot write to {place}: the disk or a quota is full ({os.strerror(error.errno)}). "
            f"Make room, and repeat the command.{kept}"
        )
    return InputError(f"cannot write to {place}: {error.strerror or error}.")
