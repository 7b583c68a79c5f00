"""Writes a run (a `Solution`) as HDF5, and reads it back. The layout is

    /                   the attribute `format_version`
    /runs/NAME          a run: its arrays as datasets, its settings and its ending as attributes
    /runs/NAME/check    its coarse-grid run, in the same layout, which may hold a `check` in turn

The *coarse-grid run* is the same problem at another resolution, from which errors are estimated.
The datasets are declared in `core/solution.py`, and described in docs/file-format.md. The same
layout serves the results file, and the small file (a *part*) in which one run waits to join it.

Every later release must open a file that this one writes. So the names and the encodings here must
not change: a new format may only add to them. A new setting that an older release would misread
needs a higher `FORMAT_VERSION`, and a rule in `_lowest_format`. The size of the chunks and the
level of compression may be tuned. They affect the speed and the file's size, and no stored value.
"""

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
from coagsurvey.store.access import (
    HDF5_ERRORS,
    TransientFileError,
    detecting_transient_faults,
    errno_of,
    open_hdf5,
)

FORMAT_VERSION = 4  # the newest that this release reads and writes
LIBRARY_VERSIONS = ("v108", "v110")  # only the features of HDF5 1.8 to 1.10 are used
RUNS = "runs"  # the group that holds all the runs
CHECK = "check"  # the subgroup of a run that holds its coarse-grid run
FITTED = "fitted"  # the attribute of a fit's best run that holds the fit

# Settings that came after format 1, but that its readers may ignore and still understand the run.
_HARMLESS_IN_FORMAT_1 = {"normalize", "max_seconds"}
# Settings that need format 3, since a release that does not know them would misread the run.
_SINCE_FORMAT_3 = {
    "primary_diameter",
    "varies",
    "growth",
    "source_factor",
    "measured",
    "accuracy",
    "start_time",
}
# Attributes that may hold a user's own text, and are not JSON even if they begin with a bracket.
_FREE_TEXT = {"measured", "start_time", "unrefined"}
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"  # the first bytes of the file
_VALUES_PER_CHUNK = 2**17  # 1 MiB of doubles


class NewerFormatError(InputError):
    """The file is intact, but a later release wrote it in a format that this one cannot read."""


@contextlib.contextmanager
def open_file(path: Path) -> Iterator[h5py.File]:
    """Open a results file or a part for reading, after checking that it is one.

    Raises:
        TransientFileError: The file seems not to be there.
        NewerFormatError: A later release wrote it.
        InputError: It is damaged, unreadable or of another kind.
    """
    with contextlib.ExitStack() as stack:
        with explaining_read_errors(path, "is truncated or damaged"):
            _require_hdf5(path)
            file = stack.enter_context(open_hdf5(path, "r"))
            version = file.attrs.get("format_version")
            has_runs = RUNS in file
        has_version = isinstance(version, int | np.integer) and version >= 1
        if has_version and version > FORMAT_VERSION:
            raise NewerFormatError(
                f"{path} has format version {version}, and this program reads up to "
                f"{FORMAT_VERSION}. To read it, upgrade coagsurvey."
            )
        if not (has_version and has_runs):
            raise InputError(
                f"{path} is an HDF5 file, but not a coagsurvey results file. "
                "Give the name of another file."
            )
        yield file


def _require_hdf5(path: Path) -> None:
    with path.open("rb") as raw:
        first_bytes = raw.read(len(_HDF5_SIGNATURE))
    if not first_bytes:
        raise InputError(
            f"{path} is empty: it is truncated, or not a coagsurvey results file. "
            "Check the name of the file, or solve the survey again."
        )
    if not _HDF5_SIGNATURE.startswith(first_bytes):
        raise InputError(
            f"{path} is not a coagsurvey results file, as it is not HDF5. "
            "Give the file that `coagsurvey run` wrote."
        )


@contextlib.contextmanager
def explaining_read_errors(path: Path, damage: str) -> Iterator[None]:
    """Turn what h5py raises into an InputError, or a TransientFileError if the fault may pass.

    An error that does not come from the operating system is put down to the file itself. The words
    in `damage`, such as "is damaged", then follow its name in the message.
    """
    try:
        with detecting_transient_faults(path):
            yield
    except (InputError, TransientFileError):
        raise
    except (*HDF5_ERRORS, AttributeError) as error:
        code = errno_of(error)
        if code:
            raise InputError(f"cannot read {path}: {os.strerror(code)}.") from None
        raise InputError(f"{path} {damage} ({error}).") from None


def file_image(solution: Solution | None = None) -> bytes:
    """Return the bytes of a whole results file that holds this run, or no run.

    The file is built in memory, so that it is Python that meets a full disk. HDF5 can crash on one.
    """
    buffer = io.BytesIO()
    with h5py.File(buffer, "w", libver=LIBRARY_VERSIONS) as file:
        file.attrs["format_version"] = _lowest_format(solution)
        runs = file.create_group(RUNS)
        if solution is not None:
            _write_run(runs.create_group(solution.name), solution)
    return buffer.getvalue()


def _lowest_format(solution: Solution | None) -> int:
    """Return the lowest format that holds a run, so that as many releases as possible open it.

    Format 1 holds pure coagulation from particles of definite masses. Format 2 adds units,
    continuous distributions, further processes and finite systems. Format 3 adds `_SINCE_FORMAT_3`
    and runs without a kernel. Format 4 adds the collocation method, through its `first_format`.
    """
    if solution is None:
        return 1
    settings = solution.settings
    has_no_kernel = settings["kernel"] == UNSET
    if settings.keys() & _SINCE_FORMAT_3 or has_no_kernel:
        return max(METHODS[settings["method"]].traits.first_format, 3)

    # KEYS has all the settings of a config, and BLANK_RECORD those that every run stores.
    further_keys = {name for name in settings.keys() - BLANK_RECORD.keys() if name in KEYS}
    starts_from_single_sizes = isinstance(settings["initial"], dict)  # as {mass: number}
    if starts_from_single_sizes and further_keys <= _HARMLESS_IN_FORMAT_1:
        return 1
    return 2


def _write_run(group: h5py.Group, solution: Solution) -> None:
    group.attrs.update(run_attributes(solution))
    for name, values in stored_arrays(solution).items():
        dataset = _create_dataset(group, name, values)
        for key, text in dataset_attributes(solution, name).items():
            dataset.attrs[key] = text
    if solution.check is not None:
        _write_run(group.create_group(CHECK), solution.check)


def _create_dataset(group: h5py.Group, name: str, values: Array) -> h5py.Dataset:
    """Store a vector as it is, and a matrix compressed, in chunks of whole rows."""
    if values.ndim == 1:
        return group.create_dataset(name, data=values)
    rows, columns = values.shape
    rows_per_chunk = min(rows, max(_VALUES_PER_CHUNK // columns, 1))
    return group.create_dataset(
        name,
        data=values,
        chunks=(rows_per_chunk, columns),
        compression="gzip",
        compression_opts=1,
        shuffle=True,
    )


def attach_scales(group: h5py.Group) -> None:
    """Link each axis of a run's datasets to its HDF5 dimension scale, by which xarray names it.

    This is done only in the results file, since copying a run out of its part breaks such links.
    """
    present = set(group)
    datasets = {
        name: h5py.h5d.open(group.id, name.encode()) for name in DATASETS if name in present
    }
    for name, dataset in datasets.items():  # DATASETS lists the scales first
        dimensions = DATASETS[name].dimensions
        if not dimensions:  # the dataset is itself a scale, such as `t` or `mass`
            h5py.h5ds.set_scale(dataset, name.encode())
        for axis, scale in enumerate(dimensions):
            h5py.h5ds.attach_scale(dataset, datasets[scale], axis)
    if CHECK in present:
        attach_scales(group[CHECK])


def read_run(group: h5py.Group, name: str) -> Solution:
    """Return the run in this group, with its coarse-grid run."""
    settings = read_attributes(group)
    ending = {key: settings.pop(key) for key in ENDING}  # such as the stop reason
    present = set(group)
    arrays: dict[str, Any] = {key: read_array(group, key) for key in DATASETS if key in present}
    coarse_run = read_run(group[CHECK], name) if CHECK in present else None
    return Solution(name=name, settings=settings, check=coarse_run, **ending, **arrays)


class RunHeader(NamedTuple):
    """What a stored run holds, as far as that can be told without reading its large arrays."""

    settings: dict[str, Any]  # all its attributes
    datasets: set[str]  # the names of the members of its group
    orders: list[float]  # the orders of its stored moments


def read_header(group: h5py.Group, _name: str) -> RunHeader:
    """Return a run's header. The arguments are those that `Survey.read` gives to any reader."""
    return RunHeader(read_attributes(group), set(group), read_array(group, "order").tolist())


def read_attributes(group: h5py.Group) -> dict[str, Any]:
    """Return a run's attributes as Python values. This undoes `core.solution.run_attributes`."""
    return {key: _decoded(key, _as_python(value)) for key, value in group.attrs.items()}


def _as_python(value: Any) -> Any:
    """Convert NumPy's types to Python's, and the text for "no value" to None."""
    if isinstance(value, np.ndarray):
        return tuple(value.tolist())
    if isinstance(value, np.generic):
        return value.item()
    return None if value == UNSET else value


def _decoded(key: str, value: Any) -> Any:
    """Restore the types that an attribute cannot hold: mappings, lists, booleans, empty tuples."""
    if isinstance(value, str) and value.startswith(("{", "[")) and key not in _FREE_TEXT:
        parsed = json.loads(value)
        if isinstance(parsed, dict) and key not in ("params", FITTED):
            # Any other mapping is from masses to numbers, and JSON has made its keys text.
            return {float(mass): number for mass, number in parsed.items()}
        return parsed

    default = KEYS[key].default if key in KEYS else None
    if isinstance(default, bool) or key == "complete":
        return bool(value)
    if key == "kernel":  # here "none" is the name of a kernel, and not a missing value
        return value or UNSET
    if default == () and value is None:
        return ()
    return value


def read_array(group: h5py.Group, name: str) -> Array:
    """Read a whole dataset. h5py's low-level calls save a cost that is larger than most reads."""
    dataset = h5py.h5d.open(group.id, name.encode())
    values = np.empty(dataset.shape)
    dataset.read(h5py.h5s.ALL, h5py.h5s.ALL, values)
    return values
