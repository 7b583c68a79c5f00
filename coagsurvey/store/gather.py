"""Gathers finished runs into the results file. `run` and `fit` end with this, and `merge` is this.

Finished runs wait as *parts*, which are small files in a folder beside the *output* (`parts.py`).
The output is the HDF5 results file, and a *job* is one running command. Several jobs may gather at
once, and any may be killed. A lock would outlive a killed job, and many network file systems have
none, so a rename is the guard. Each job does this:

1. It creates a *draft*: an empty file with a unique name, in the folder of parts.
2. It deletes every other draft.
3. It reads the output and the parts, and copies them into its draft.
4. It renames the draft over the output.
5. It deletes the parts that it has taken in.

If another job starts later, it deletes this draft, so that step 4 fails and this job starts again.
An output is thus only ever replaced by one that was built from it. That rests on the order of the
steps, and on a deleted draft never being created again, so neither may change.

The waiting times and the size of the copy buffer affect only the speed. `_SPARE_BYTES` may be
raised, but with less HDF5 could meet a full disk, and crash. All jobs on one output must agree on
the suffix of a draft, so that must not change.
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

import h5py

from coagsurvey.core.atomic import TEMPORARY, replace_patiently
from coagsurvey.core.errors import InputError
from coagsurvey.store import layout
from coagsurvey.store.access import HDF5_ERRORS, attempts, errno_of, is_listed, open_hdf5
from coagsurvey.store.parts import RACE_ERRNOS, Parts, write_error
from coagsurvey.store.survey import SURVEY_ATTRIBUTE, Survey, scan

_log = logging.getLogger(__name__)
_DRAFT_SUFFIX = ".draft"
_PATIENCE = 1.0  # seconds for which another job's draft may stand still before it counts as dead
_POLL_SECONDS = 0.05
_SPARE_BYTES = 32 * 1024  # reserved for each run beyond the size of its part, and once for the file
_COPY_BUFFER_BYTES = 1024 * 1024


def gather(parts: Parts) -> Survey:
    """Move all the waiting parts into the output. Return the index of the runs then stored."""
    patience = _PATIENCE
    retries = attempts()
    while parts.files():
        _wait_for_other_drafts(parts, patience)
        draft = parts.folder / (uuid.uuid4().hex + _DRAFT_SUFFIX)
        try:
            parts.folder.mkdir(exist_ok=True)
            draft.touch(exist_ok=False)
        except (FileNotFoundError, FileExistsError):
            continue  # another job has finished, and has removed the folder
        except OSError as error:
            raise write_error(parts.folder, error, keeps_runs=True) from None

        try:
            return _publish(parts, draft)
        except (InputError, *HDF5_ERRORS) as error:
            if not is_listed(draft):
                # Another job has overtaken this one. A random back-off lets one of them finish.
                patience *= 1.5 + random.random()
                continue
            # A file that has vanished, gone stale or just appeared is worth another attempt.
            if errno_of(error) not in RACE_ERRNOS:
                raise _as_input_error(parts, error) from None
            was_last_retry = next(retries)
            if was_last_retry:
                raise _as_input_error(parts, error) from None
        finally:
            parts.remove([draft])
    return scan(parts)


def _as_input_error(parts: Parts, error: Exception) -> InputError:
    if isinstance(error, InputError):
        return error
    if isinstance(error, OSError) and error.errno:
        return write_error(parts.output, error, keeps_runs=True)
    return InputError(
        f"cannot gather the finished runs into {parts.output} ({error}). The file is left as it "
        f"was, and the runs stay in {parts.folder}."
    )


def _wait_for_other_drafts(parts: Parts, patience: float) -> None:
    """Wait until there is no draft, or none has changed for `patience` seconds.

    This only spares other jobs from repeating their work. Safety does not depend on it.
    """
    last_seen = None
    last_change = time.monotonic()
    while time.monotonic() - last_change < patience:
        with contextlib.suppress(OSError):
            drafts = [file for file in parts.files() if file.suffix == _DRAFT_SUFFIX]
            if not drafts:
                return
            modification_times = {draft: draft.stat().st_mtime_ns for draft in drafts}
            if modification_times != last_seen:
                last_seen = modification_times
                last_change = time.monotonic()
        time.sleep(_POLL_SECONDS)


def _publish(parts: Parts, draft: Path) -> Survey:
    """Carry out steps 2 to 5 with this draft, and return what is then stored."""
    files = parts.files()
    for file in files:
        if file.suffix == _DRAFT_SUFFIX and file != draft:
            file.unlink(missing_ok=True)

    survey = scan(parts)
    if survey.parts_read:
        _write_draft(survey, draft)
        _put_in_place(draft, parts.output, is_replacing=survey.has_output)
        survey.has_output = True
        _sync_folder(parts.output.parent)  # the rename must be on the disk before the parts go

    # Temporary files are left by killed jobs. A live job that loses one writes it again.
    temporary_files = [file for file in files if file.suffix == TEMPORARY]
    parts.remove([draft, *survey.parts_read, *temporary_files])
    survey.stored = {name: run._replace(file=parts.output) for name, run in survey.stored.items()}
    return survey


def _put_in_place(draft: Path, output: Path, is_replacing: bool) -> None:
    """Make the draft the output, in one atomic step.

    A first output is made by a hard link. Unlike a rename, that fails if an output does exist, and
    was hidden by a stale cache of the file system.
    """
    if not is_replacing:
        try:
            os.link(draft, output)
            return
        except OSError as error:
            if error.errno in RACE_ERRNOS:
                raise
            # Any other error is taken to mean that the file system has no hard links.
    replace_patiently(draft, output)


def _write_draft(survey: Survey, draft: Path) -> None:
    """Fill the draft with a copy of the output, and add the runs that wait in parts."""
    output = survey.parts.output
    waiting = {name: run.file for name, run in survey.stored.items() if run.file != output}
    # The names of all the runs that were asked for, and why some of them left no result.
    plan_and_failures = json.dumps({"planned": sorted(survey.planned), "errors": survey.errors})
    with draft.open("r+b") as raw:  # never "w", which would bring a deleted draft back
        if survey.has_output:
            with output.open("rb") as old:
                shutil.copyfileobj(old, raw, _COPY_BUFFER_BYTES)
            _copy_permissions(output, draft)
        else:
            raw.write(layout.file_image())
        raw.flush()

        # HDF5 can crash when the disk fills under it, so the room is reserved beforehand.
        room_for_runs = sum(part.stat().st_size + _SPARE_BYTES for part in waiting.values())
        _reserve(raw.fileno(), raw.tell() + room_for_runs + len(plan_and_failures) + _SPARE_BYTES)

        with open_hdf5(draft, "r+", libver=layout.LIBRARY_VERSIONS) as file:
            for name, part in waiting.items():
                _copy_run(part, name, file)
            if file.attrs.get(SURVEY_ATTRIBUTE) != plan_and_failures:
                file.attrs[SURVEY_ATTRIBUTE] = plan_and_failures
        os.fsync(raw.fileno())


def _copy_run(part: Path, name: str, file: h5py.File) -> None:
    """Copy a run from its part into the file, and raise the file's format version if it must."""
    runs = file[layout.RUNS]
    if name in runs:  # an earlier attempt, which was incomplete, outdated or cut short
        del runs[name]
    with layout.open_file(part) as source:
        version = source.attrs["format_version"]
        if version > file.attrs["format_version"]:
            file.attrs["format_version"] = version
        source.copy(source[layout.RUNS][name], runs, name)
    layout.attach_scales(runs[name])


def _copy_permissions(output: Path, draft: Path) -> None:
    """Give the draft the output's mode and access lists and, where allowed, its group and owner."""
    old = output.stat()
    if hasattr(os, "chown"):
        with contextlib.suppress(OSError):
            # -1 leaves an id as it is. The group comes first, as only root may change the owner.
            os.chown(draft, -1, old.st_gid)
            os.chown(draft, old.st_uid, -1)
        if draft.stat().st_gid != old.st_gid:
            _log.warning(
                "%s loses its group %d, as you are not a member of it.", output, old.st_gid
            )
    shutil.copystat(output, draft)


def _reserve(descriptor: int, size: int) -> None:
    """Claim disk space for a file of this size. On closing, HDF5 cuts it back to what it used."""
    try:
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(descriptor, 0, size)
    except OSError as error:
        is_unsupported = error.errno in (errno.EINVAL, errno.EOPNOTSUPP)
        if not is_unsupported:
            raise


def _sync_folder(folder: Path) -> None:
    """Flush a folder's entries to the disk, where the system allows that."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
