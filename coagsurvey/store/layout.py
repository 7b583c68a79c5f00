"""The layout of an HDF5 results file, format 1."""

import io
import json
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from coagsurvey.errors import InputError
from coagsurvey.solution import Solution

FORMAT_VERSION = 1
RUNS, CHECK = "runs", "check"
# Each dataset's dimensions. One that is its own dimension is a scale.
DIMENSIONS = {
    "t": ("t",),
    "mass": ("mass",),
    "order": ("order",),
    "s": ("s",),
    "edges": ("edges",),
    "width": ("mass",),
    "n": ("t", "mass"),
    "bin_number": ("t", "mass"),
    "bin_mass": ("t", "mass"),
    "m_star": ("t",),
    "m_star_rate": ("t",),
    "m_front": ("t",),
    "moments": ("t", "order"),
    "gel_mass": ("t",),
    "transform": ("t", "s"),
}
_OUTCOME = ("version", "stop_reason", "complete", "steps", "cpu_seconds")
_AS_JSON = ("params", "initial")
_UNSET = "none"
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
# What h5py raises for a damaged file depends on where the damage lies.
DAMAGE = (OSError, KeyError, RuntimeError, ValueError, TypeError)


class NewerFormatError(InputError):
    """The file is intact, and a later release wrote it."""


def open_file(path: Path) -> h5py.File:
    """Open one of our files to read. As none changes in place, HDF5's lock is not needed."""
    try:
        with path.open("rb") as raw:
            start = raw.read(len(_SIGNATURE))
    except FileNotFoundError:
        raise
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if not start:
        raise InputError(f"{path} is empty: it is truncated, or not a coagsurvey results file")
    if not _SIGNATURE.startswith(start):
        raise InputError(f"{path} is not a coagsurvey results file (it is not HDF5)")
    try:
        file = h5py.File(path, "r", locking=False)
        version, has_runs = file.attrs.get("format_version"), RUNS in file
    except FileNotFoundError:
        raise
    except DAMAGE as error:
        if "locking" in str(error):  # this process has it open already, with the default flags
            return h5py.File(path, "r")
        raise InputError(f"{path} is truncated or damaged ({error})") from None
    if isinstance(version, int | np.integer) and version > FORMAT_VERSION:
        file.close()
        raise NewerFormatError(
            f"{path} has format version {version}, newer than this program's {FORMAT_VERSION}: "
            "upgrade coagsurvey"
        )
    if not (isinstance(version, int | np.integer) and version == FORMAT_VERSION and has_runs):
        file.close()
        raise InputError(f"{path} is an HDF5 file, but not a coagsurvey results file")
    return file


def file_image(solution: Solution | None = None) -> bytes:
    """A whole file, built in memory so that a full disk is met by plain Python and not by HDF5."""
    buffer = io.BytesIO()
    with h5py.File(buffer, "w", libver=("v108", "v110")) as file:
        file.attrs["format_version"] = FORMAT_VERSION
        runs = file.create_group(RUNS)
        if solution is not None:
            _write(runs.create_group(solution.name), solution)
    return buffer.getvalue()


def _write(group: h5py.Group, solution: Solution) -> None:
    for key, value in solution.settings.items():
        if key in _AS_JSON:
            value = json.dumps(value)
        elif isinstance(value, tuple):
            value = np.array(value, dtype=float) if value else _UNSET
        group.attrs[key] = _UNSET if value is None else value
    for key in _OUTCOME:
        value = getattr(solution, key)
        group.attrs[key] = int(value) if isinstance(value, bool) else value  # netCDF has no bool
    for name in DIMENSIONS:
        values = getattr(solution, name)
        if values is None:
            continue
        if values.ndim == 1:
            group.create_dataset(name, data=values)
        else:
            rows = min(len(values), max(2**17 // values.shape[1], 1))
            packing = {"compression": "gzip", "compression_opts": 1, "shuffle": True}
            group.create_dataset(name, data=values, chunks=(rows, values.shape[1]), **packing)
    if solution.check is not None:
        _write(group.create_group(CHECK), solution.check)


def attach_scales(group: h5py.Group) -> None:
    """Name the dimensions. Done in the gathered file only, since copying breaks the links."""
    present = set(group)
    data = {name: h5py.h5d.open(group.id, name.encode()) for name in DIMENSIONS if name in present}
    for name, dataset in data.items():  # the scales come first
        if DIMENSIONS[name] == (name,):
            h5py.h5ds.set_scale(dataset, name.encode())
        else:
            for axis, scale in enumerate(DIMENSIONS[name]):
                h5py.h5ds.attach_scale(dataset, data[scale], axis)
    if CHECK in present:
        attach_scales(group[CHECK])


def read_run(group: h5py.Group, name: str) -> Solution:
    settings = {key: _plain(value) for key, value in group.attrs.items()}
    outcome = {key: settings.pop(key) for key in _OUTCOME}
    outcome["complete"] = bool(outcome["complete"])
    settings |= {key: json.loads(settings[key]) for key in _AS_JSON}
    settings["initial"] = {float(mass): count for mass, count in settings["initial"].items()}
    for key in ("times", "moments"):
        settings[key] = settings[key] or ()
    present = set(group)
    return Solution(
        name=name,
        settings=settings,
        **outcome,
        **{key: _read_array(group, key) for key in DIMENSIONS if key in present},
        check=read_run(group[CHECK], name) if CHECK in present else None,
    )


def _read_array(group: h5py.Group, name: str) -> Any:
    """By the low-level calls, since a Dataset object costs more than most of these reads."""
    dataset = h5py.h5d.open(group.id, name.encode())
    values = np.empty(dataset.shape)
    dataset.read(h5py.h5s.ALL, h5py.h5s.ALL, values)
    return values


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return tuple(value.tolist())
    if isinstance(value, np.generic):
        return value.item()
    return None if value == _UNSET else value
