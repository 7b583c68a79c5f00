"""What network file systems do: no locks, stale handles, and a cached 'no such file'."""

import errno
import os
import shutil
from pathlib import Path

import h5py
import pytest
from helpers import SMALL_RUNS

import coagsurvey
from coagsurvey.store import access, layout, survey
from coagsurvey.store.gather import gather
from coagsurvey.store.parts import Parts


@pytest.fixture
def parts(small_results, tmp_path):
    """An output, with one more run waiting."""
    parts = Parts(shutil.copy(small_results, tmp_path / "out.h5"))
    run = coagsurvey.solve(mu=0, nu=0, decades=1)
    parts.add_run(run.name, layout.file_image(run))
    return parts


def fail_at(monkeypatch, owner, name, error, calls):
    real, count = getattr(owner, name), iter(range(10**9))

    def flaky(*arguments, **options):
        if next(count) in calls:
            raise error
        return real(*arguments, **options)

    monkeypatch.setattr(owner, name, flaky)


def is_whole(parts):
    return len(gather(parts).done) == len(coagsurvey.load(parts.output)) == SMALL_RUNS + 1


def test_a_lock_that_cannot_be_had(parts, monkeypatch):
    class Unlockable(h5py.File):
        def __init__(self, name, *arguments, **options):
            if isinstance(name, Path):
                raise OSError(37, "Unable to open file (unable to lock file, errno = 37)")
            super().__init__(name, *arguments, **options)

    monkeypatch.setattr(h5py, "File", Unlockable)
    assert is_whole(parts)


@pytest.mark.parametrize("call", [0, 1, 2, 3, 5, 12])
@pytest.mark.parametrize("code", [errno.ESTALE, errno.ENOENT])
@pytest.mark.parametrize("place", [(layout, "open_hdf5"), (layout, "read_array"), (Path, "open")])
def test_a_passing_fault_is_retried(parts, monkeypatch, caplog, place, code, call):
    fail_at(monkeypatch, *place, OSError(code, f"file read failed: errno = {code}"), {call})
    assert is_whole(parts) and not caplog.text


def test_a_lasting_fault_is_not_called_damage(parts, monkeypatch):
    monkeypatch.setattr(access, "_PAUSES", (0, 0))
    fail_at(monkeypatch, layout, "open_hdf5", OSError(errno.ESTALE, "stale"), range(99))
    with pytest.raises(coagsurvey.InputError, match="stale.*try again"):
        gather(parts)
    assert len(parts.files()) == 1


def test_an_output_hidden_by_the_cache_is_not_replaced(parts, monkeypatch):
    fail_at(monkeypatch, layout, "open_hdf5", FileNotFoundError(errno.ENOENT, "cached"), {0})
    monkeypatch.setattr(survey, "is_listed", lambda path: False)
    assert is_whole(parts)


def test_resuming_keeps_the_group(parts):
    others = set(os.getgroups() if os.geteuid() else [4321]) - {parts.output.stat().st_gid}
    if not others:
        pytest.skip("this user is in one group only")
    os.chown(parts.output, -1, group := others.pop())
    assert is_whole(parts) and parts.output.stat().st_gid == group
