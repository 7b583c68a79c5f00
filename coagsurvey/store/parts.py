"""The folder beside an output file, where results wait to be gathered into it.

Every file there is written whole under a name of its own, so any number of jobs can add to it.
"""

import contextlib
import errno
import hashlib
import os
import uuid
from pathlib import Path

from coagsurvey.core.atomic import FileInUseError, write_atomically
from coagsurvey.core.errors import InputError
from coagsurvey.store.access import is_listed, tries
from coagsurvey.version import __version__

RUN, FAILURE, PLAN, PIECE = ".h5", ".failed", ".plan", ".piece"
_TRIES = 20


class Parts:
    def __init__(self, output: Path) -> None:
        self.output = Path(os.path.realpath(output))  # through a link, not over it
        self.folder = self.output.with_name(self.output.name + ".parts")

    def add_run(self, name: str, image: bytes) -> None:
        self._add(f"{name}.{uuid.uuid4().hex[:12]}{RUN}", image)

    def add_failure(self, name: str, reason: str) -> None:
        self._add(f"{name}.{uuid.uuid4().hex[:12]}{FAILURE}", reason.encode(errors="replace"))

    def add_piece(self, name: str, index: int, content: bytes) -> None:
        self._add(self.piece(name, index).name, content)

    def piece(self, name: str, index: int) -> Path:
        """Where a finished share of a run waits for the others. It serves this version only."""
        return self.folder / f"{name}.{__version__.replace('.', '_')}-{index}{PIECE}"

    def add_plan(self, names: list[str]) -> None:
        """Record the runs that the survey should end up with."""
        content = "\n".join(sorted(names)).encode()
        self._add(hashlib.sha256(content).hexdigest()[:12] + PLAN, content)

    def _add(self, filename: str, content: bytes) -> None:
        for tries_left in reversed(range(_TRIES)):
            try:
                self.folder.mkdir(exist_ok=True)
                write_atomically(self.folder / filename, content)
                return
            except OSError as error:
                # Another job's gathering may just have tidied the folder away.
                tidied = error.errno in (errno.ENOENT, errno.ESTALE, errno.EEXIST)
                if not (tidied and tries_left):
                    raise write_error(self.folder, error) from None

    def files(self) -> list[Path]:
        for last in tries():
            try:
                return sorted(self.folder.iterdir())
            except NotADirectoryError:
                break
            except OSError as error:
                if error.errno == errno.ENOENT and not is_listed(self.folder):
                    break
                if last or error.errno not in (errno.ENOENT, errno.ESTALE):
                    raise InputError(f"cannot read {self.folder}: {error.strerror}") from None
        return []

    def remove(self, files: list[Path]) -> None:
        """Delete these files, and the folder if that empties it."""
        for file in files:
            with contextlib.suppress(OSError):
                file.unlink()
        with contextlib.suppress(OSError):
            self.folder.rmdir()


def run_of(part: Path) -> str:
    return part.name.rsplit(".", 2)[0]


def write_error(place: Path, error: OSError) -> InputError:
    if isinstance(error, FileInUseError):
        return InputError(
            f"cannot replace {place} ({error.strerror}). If another program has it open, close "
            "that, and repeat the command. Finished runs are kept."
        )
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return InputError(
            f"cannot write to {place}: the disk or a quota is full ({os.strerror(error.errno)}). "
            "Finished runs are kept: make room, and repeat the command."
        )
    return InputError(f"cannot write to {place}: {error.strerror or error}")
