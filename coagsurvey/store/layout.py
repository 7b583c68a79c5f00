"""The layout of an HDF5 results file."""

import contextlib
import io
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from coagsurvey.config.keys import BLANK_RECORD, KEYS
from coagsurvey.core.arrays import Array
from coagsurvey.core.errors import InputError
from coagsurvey.core.solution import (
    DATASETS,
    ENDING,
    UNSET,
    Solution,
    dataset_attributes,
    run_attributes,
    stored_arrays,
)
from coagsurvey.methods import METHODS
from coagsurvey.store.access import DAMAGE, UnsteadyError, errno_of, noticing_staleness, open_hdf5

FORMAT_VERSION = 4
LIBRARY_VERSIONS = ("v108", "v110")
_HARMLESS = {"normalize", "max_seconds"}  # keys whose meaning the first release need not know
# Settings without which an earlier release would misread a run.
_SINCE_FORMAT_3 = {
    "primary_diameter",
    "varies",
    "growth",
    "source_factor",
    "measured",
    "accuracy",
    "start_time",
}
_USERS_TEXT = {"measured", "start_time", "unrefined"}  # which are no JSON, however they begin
RUNS, CHECK = "runs", "check"
FITTED = "fitted"  # the attribute of a fit's best run that holds the fit
_SIGNATURE = b"\x89HDF\r\n\x1a\n"


class NewerFormatError(InputError):
    """The file is intact, and a later release wrote it."""


@contextlib.contextmanager
def open_file(path: Path) -> Iterator[h5py.File]:
    """Open one of our files to read. Raises UnsteadyError if it seems not to be there."""
    with contextlib.ExitStack() as stack:
        with reading(path, "is truncated or damaged"):
            with path.open("rb") as raw:
                start = raw.read(len(_SIGNATURE))
            if not start:
                raise InputError(
                    f"{path} is empty: it is truncated, or not a coagsurvey results file"
                )
            if not _SIGNATURE.startswith(start):
                raise InputError(f"{path} is not a coagsurvey results file (it is not HDF5)")
            file = stack.enter_context(open_hdf5(path, "r"))
            version, has_runs = file.attrs.get("format_version"), RUNS in file
        if isinstance(version, int | np.integer) and version > FORMAT_VERSION:
            raise NewerFormatError(
                f"{path} has format version {version}, newer than this program's {FORMAT_VERSION}: "
                "upgrade coagsurvey"
            )
        if not (isinstance(version, int | np.integer) and version >= 1 and has_runs):
            raise InputError(f"{path} is an HDF5 file, but not a coagsurvey results file")
        yield file


@contextlib.contextmanager
def reading(path: Path, damage: str) -> Iterator[None]:
    """Tell the file system's faults from the file's own."""
    try:
        with noticing_staleness(path):
            yield
    except (InputError, UnsteadyError):
        raise
    except (*DAMAGE, AttributeError) as error:
        if code := errno_of(error):
            raise InputError(f"cannot read {path}: {os.strerror(code)}") from None
        raise InputError(f"{path} {damage} ({error})") from None


def file_image(solution: Solution | None = None) -> bytes:
    """A whole file, built in memory so that a full disk is met by plain Python and not by HDF5."""
    buffer = io.BytesIO()
    with h5py.File(buffer, "w", libver=LIBRARY_VERSIONS) as file:
        file.attrs["format_version"] = _format_of(solution)
        runs = file.create_group(RUNS)
        if solution is not None:
            _write(runs.create_group(solution.name), solution)
    return buffer.getvalue()


def _format_of(solution: Solution | None) -> int:
    """The lowest that holds it, so that a file stays open to the releases that can read it."""
    if solution is None:
        return 1
    settings = solution.settings
    added = {name for name in settings.keys() - BLANK_RECORD.keys() if name in KEYS}
    if settings.keys() & _SINCE_FORMAT_3 or settings["kernel"] == UNSET:
        return max(METHODS[settings["method"]].traits.first_format, 3)
    return 1 if isinstance(settings["initial"], dict) and added <= _HARMLESS else 2


def _write(group: h5py.Group, solution: Solution) -> None:
    group.attrs.update(run_attributes(solution))
    for name, values in stored_arrays(solution).items():
        if values.ndim == 1:
            dataset = group.create_dataset(name, data=values)
        else:
            chunks = min(len(values), max(2**17 // values.shape[1], 1)), values.shape[1]
            packing = {"compression": "gzip", "compression_opts": 1, "shuffle": True}
            dataset = group.create_dataset(name, data=values, chunks=chunks, **packing)
        for key, text in dataset_attributes(solution, name).items():
            dataset.attrs[key] = text
    if solution.check is not None:
        _write(group.create_group(CHECK), solution.check)


def attach_scales(group: h5py.Group) -> None:
    """Name the dimensions. Done in the gathered file only, since copying breaks the links."""
    present = set(group)
    data = {name: h5py.h5d.open(group.id, name.encode()) for name in DATASETS if name in present}
    for name, dataset in data.items():
        if not DATASETS[name].dimensions:
            h5py.h5ds.set_scale(dataset, name.encode())
        for axis, scale in enumerate(DATASETS[name].dimensions):
            h5py.h5ds.attach_scale(dataset, data[scale], axis)
    if CHECK in present:
        attach_scales(group[CHECK])


def read_run(group: h5py.Group, name: str) -> Solution:
    settings = read_attributes(group)
    outcome = {key: settings.pop(key) for key in ENDING}
    present = set(group)
    outcome |= {key: read_array(group, key) for key in DATASETS if key in present}
    return Solution(
        name=name,
        settings=settings,
        **outcome,
        check=read_run(group[CHECK], name) if CHECK in present else None,
    )


class Head(NamedTuple):
    """What a run holds, without its arrays."""

    settings: dict[str, Any]
    datasets: set[str]
    orders: list[float]


def read_head(group: h5py.Group, _name: str) -> Head:
    return Head(read_attributes(group), set(group), read_array(group, "order").tolist())


def read_attributes(group: h5py.Group) -> dict[str, Any]:
    found = {key: _plain(value) for key, value in group.attrs.items()}
    for key, value in found.items():
        default = KEYS[key].default if key in KEYS else None
        if isinstance(value, str) and value.startswith(("{", "[")) and key not in _USERS_TEXT:
            found[key] = value = json.loads(value)
            if isinstance(value, dict) and key not in ("params", FITTED):  # masses and numbers
                found[key] = {float(mass): count for mass, count in value.items()}
        elif isinstance(default, bool) or key == "complete":
            found[key] = bool(value)
        elif key == "kernel":  # for which UNSET is a name
            found[key] = value or UNSET
        elif default == () and value is None:
            found[key] = ()
    return found


def read_array(group: h5py.Group, name: str) -> Array:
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
    return None if value == UNSET else value
