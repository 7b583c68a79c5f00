"""Builds a new output from the old one and the parts, and renames it into place.

Several jobs may gather at once, and any may be killed. A lock would go stale, and many network
file systems have none, so the rename itself is the guard. A job creates its draft, deletes every
other draft, and only then reads. If another job starts later, it deletes this draft and the rename
fails. So an output is only ever replaced by one that was built from it.
"""

import contextlib
import errno
import json
import logging
import os
import random
import shutil
import time
import uuid
from pathlib import Path

from coagsurvey.core.atomic import TEMPORARY, replace_patiently
from coagsurvey.core.errors import InputError
from coagsurvey.store import layout
from coagsurvey.store.access import DAMAGE, errno_of, is_listed, open_hdf5, tries
from coagsurvey.store.parts import Parts, write_error
from coagsurvey.store.survey import RECORD, Survey, scan

_log = logging.getLogger(__name__)
_DRAFT = ".draft"
_PATIENCE = 1.0  # seconds for which another job's draft may stand still before it counts as dead
_ROOM_PER_RUN = 1 << 15  # bytes, beyond the part itself


def gather(parts: Parts) -> Survey:
    """Gather all that is waiting. Returns the survey as it then stands."""
    patience, retries = _PATIENCE, tries()
    while parts.files():
        _wait_for_others(parts, patience)
        draft = parts.folder / (uuid.uuid4().hex + _DRAFT)
        try:
            parts.folder.mkdir(exist_ok=True)
            draft.touch(exist_ok=False)
        except (FileNotFoundError, FileExistsError):
            continue  # another job finished, and took the folder away
        except OSError as error:
            raise write_error(parts.folder, error) from None
        try:
            return _publish(parts, draft)
        except (InputError, *DAMAGE) as error:
            if not is_listed(draft):
                patience *= 1.5 + random.random()  # overtaken: give the other job room to finish
            elif errno_of(error) not in (errno.ENOENT, errno.ESTALE, errno.EEXIST) or next(retries):
                raise _explained(parts, error) from None
        finally:
            parts.remove([draft])
    return scan(parts)


def _explained(parts: Parts, error: Exception) -> InputError:
    if isinstance(error, InputError):
        return error
    if isinstance(error, OSError) and error.errno:
        return write_error(parts.output, error)
    return InputError(f"cannot gather into {parts.output}, which is left as it was: {error}")


def _wait_for_others(parts: Parts, patience: float) -> None:
    """A courtesy, not a safeguard: let a draft that is still changing be finished."""
    seen, since = None, time.monotonic()
    while time.monotonic() - since < patience:
        with contextlib.suppress(OSError):
            drafts = {f: f.stat().st_mtime_ns for f in parts.files() if f.suffix == _DRAFT}
            if not drafts:
                return
            if drafts != seen:
                seen, since = drafts, time.monotonic()
        time.sleep(0.05)


def _publish(parts: Parts, draft: Path) -> Survey:
    files = parts.files()
    for other in files:
        if other.suffix == _DRAFT and other != draft:
            other.unlink(missing_ok=True)
    survey = scan(parts)
    if survey.taken:
        _write_draft(survey, draft)
        _put_in_place(draft, parts.output, survey.has_output)
        survey.has_output = True
        _sync(parts.output.parent)
    # A job that was still writing one of the temporary files starts it again.
    parts.remove([draft, *survey.taken, *(file for file in files if file.suffix == TEMPORARY)])
    survey.stored = {n: entry._replace(file=parts.output) for n, entry in survey.stored.items()}
    return survey


def _put_in_place(draft: Path, output: Path, replacing: bool) -> None:
    """A first output is linked into place, which fails if a stale cache has hidden an older one."""
    if not replacing:
        try:
            os.link(draft, output)
            return
        except OSError as error:  # a file system with no hard links gives one of several errors
            if error.errno in (errno.EEXIST, errno.ENOENT, errno.ESTALE):
                raise
    replace_patiently(draft, output)


def _take_over_access(output: Path, draft: Path) -> None:
    """The old output's owner where that is allowed, its group, its mode and its access lists."""
    old = output.stat()
    if hasattr(os, "chown"):
        with contextlib.suppress(OSError):
            os.chown(draft, -1, old.st_gid)
            os.chown(draft, old.st_uid, -1)
        if draft.stat().st_gid != old.st_gid:
            _log.warning("%s loses its group %d, of which you are no member", output, old.st_gid)
    shutil.copystat(output, draft)


def _write_draft(survey: Survey, draft: Path) -> None:
    output = survey.parts.output
    new = {name: entry.file for name, entry in survey.stored.items() if entry.file != output}
    record = json.dumps({"planned": sorted(survey.planned), "errors": survey.errors})
    with draft.open("r+b") as raw:  # never "w", which would bring a deleted draft back
        if survey.has_output:
            with output.open("rb") as old:
                shutil.copyfileobj(old, raw, 1 << 20)
            _take_over_access(output, draft)
        else:
            raw.write(layout.file_image())
        raw.flush()
        # HDF5 can crash when the disk fills under it, so the room is claimed beforehand.
        needed = sum(file.stat().st_size + _ROOM_PER_RUN for file in new.values())
        used = raw.tell()
        _claim(raw.fileno(), used + needed + len(record) + _ROOM_PER_RUN)
        with open_hdf5(draft, "r+", libver=layout.LIBRARY_VERSIONS) as file:
            runs = file[layout.RUNS]
            for name, part in new.items():
                if name in runs:  # an incomplete or outdated one
                    del runs[name]
                with layout.open_file(part) as source:
                    if (version := source.attrs["format_version"]) > file.attrs["format_version"]:
                        file.attrs["format_version"] = version
                    source.copy(source[layout.RUNS][name], runs, name)
                layout.attach_scales(runs[name])
            if file.attrs.get(RECORD) != record:
                file.attrs[RECORD] = record
        os.fsync(raw.fileno())


def _claim(descriptor: int, size: int) -> None:
    """HDF5 cuts the file back to what it used, when it closes."""
    try:
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(descriptor, 0, size)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.EOPNOTSUPP):  # a file system without it
            raise


def _sync(folder: Path) -> None:
    """The rename must be on the disk before the parts leave it."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
