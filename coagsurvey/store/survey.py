"""Reads a *survey*, which is the collection of runs that are stored under one output path.

The runs lie in the HDF5 *output* file, or still wait as *parts* in the folder beside it
(`parts.py`). `scan` indexes both as one `Survey`, without loading the runs. The command `run` uses
that index to see what is left to solve, and those that show results read the runs through it.

Nothing here writes, but other processes may be *gathering* the parts into the output meanwhile.
That first replaces the output and then deletes the parts. So `scan` must list the parts before it
opens the output, or it could miss a run that is on its way from one to the other. If a file
vanishes or goes stale, the reading is repeated.

Gathering keeps only the runs in `Survey.stored`, and deletes the files in `Survey.parts_read`. So
a part may enter that list only once the index accounts for it, and `Rank` decides which of two
runs is lost for good. `SURVEY_ATTRIBUTE` and the names in its JSON are in users' files, and must
not change. The messages and `_NAMES_LISTED` are free to change.
"""

import contextlib
import errno
import json
import logging
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import h5py

from coagsurvey.core.diagnostics import Interruption, interruption_of
from coagsurvey.core.errors import InputError
from coagsurvey.core.solution import Solution
from coagsurvey.problem.keys import MAX_SECONDS
from coagsurvey.store import layout
from coagsurvey.store.access import (
    TransientFileError,
    attempts,
    detecting_transient_faults,
    is_listed,
)
from coagsurvey.store.outdated import FLAWS, Flaw, flaw_of
from coagsurvey.store.parts import (
    FAILURE_SUFFIX,
    PIECE_SUFFIX,
    PLAN_SUFFIX,
    RUN_SUFFIX,
    Parts,
    run_name_of,
)
from coagsurvey.store.redo import ALIAS

_log = logging.getLogger(__name__)
Result = TypeVar("Result")
SURVEY_ATTRIBUTE = "survey"  # of the file's root: JSON with the planned runs and the failures
_NAMES_LISTED = 10  # the most names of runs that a warning lists


class Rank(NamedTuple):
    """How good a stored run is. Of two runs of one name, the one with the higher rank is kept.

    Ranks are compared as tuples, so the order of the fields is their priority.
    """

    is_complete: bool
    is_sound: bool  # the run has no known fault of an earlier release
    # The time limit `max_seconds`, if it ended the refinement of the grid before the run had the
    # `accuracy` that its config asks for. Otherwise infinity.
    time_limit: float

    @property
    def was_cut_short(self) -> bool:
        """Whether the run would have been refined further, given more time."""
        return self.time_limit < math.inf

    @property
    def is_final(self) -> bool:
        """Whether no other run of this name can be better."""
        return self.is_complete and self.is_sound and not self.was_cut_short


def rank_of(complete: bool, flaw: Flaw | None, attributes: Mapping[str, Any]) -> Rank:
    time_limit = math.inf
    if interruption_of(attributes) is Interruption.OUT_OF_TIME:
        time_limit = float(attributes[MAX_SECONDS.name])
    return Rank(complete, flaw is None, time_limit)


class StoredRun(NamedTuple):
    """The entry of one run in the index."""

    file: Path  # the output, or the part that holds the run
    rank: Rank
    stop_reason: str
    version: str  # of the release that solved the run
    flaw: Flaw | None  # a known fault of that release, which makes the run outdated
    alias: str | None  # for a run that was solved again: the name that it would get today


@dataclass
class Survey:
    """An index of the output and its parts, as they were when they were scanned."""

    parts: Parts
    has_output: bool = False  # whether the output file exists yet
    stored: dict[str, StoredRun] = field(default_factory=dict)  # the best run of each name
    planned: set[str] = field(default_factory=set)  # the names of all the runs ever asked for
    errors: dict[str, str] = field(default_factory=dict)  # the runs that left no result, and why
    # The parts that this index accounts for, which may be deleted once it is written out.
    parts_read: list[Path] = field(default_factory=list)

    @property
    def done(self) -> set[str]:
        """The names of the complete runs."""
        return {name for name, run in self.stored.items() if run.rank.is_complete}

    @property
    def failed(self) -> set[str]:
        """The names of the runs that are incomplete, or that left only an error."""
        return (self.stored.keys() | self.errors.keys()) - self.done

    @property
    def missing(self) -> set[str]:
        """The names of the runs that were asked for, and have left nothing yet."""
        return self.planned - self.stored.keys() - self.errors.keys()

    @property
    def outdated(self) -> list[str]:
        """The sorted names of the runs that have a known fault of an earlier release."""
        return sorted(name for name, run in self.stored.items() if run.flaw)

    def holds(self, name: str, max_seconds: float) -> bool:
        """Return whether this run is done, and would get no further with this time limit."""
        run = self.stored.get(name)
        return bool(run and run.rank.is_complete and max_seconds <= run.rank.time_limit)

    def tally(self) -> str:
        return f"{len(self.done)} done, {len(self.failed)} failed, {len(self.missing)} missing"

    def warn_of_versions(self) -> None:
        """Log a warning if the runs come from several releases, and one if any is outdated."""
        versions = sorted({run.version for run in self.stored.values()})
        if len(versions) > 1:
            _log.warning(
                "%s holds runs from different versions of coagsurvey: %s. "
                "Each run records its own version, and nothing need be done.",
                self.parts.output,
                ", ".join(versions),
            )
        outdated = self.outdated
        if outdated:
            listing = ", ".join(outdated[:_NAMES_LISTED])
            if len(outdated) > _NAMES_LISTED:
                listing += ", and more (see `status`)"
            _log.warning(
                "%s holds outdated runs, which this version would correct: %s. They are kept. To "
                "solve them again, use `coagsurvey run CONFIG --redo`.",
                self.parts.output,
                listing,
            )

    def starting_with(self, prefixes: Sequence[str]) -> list[str]:
        """Return the sorted names that start with any of these prefixes, or all if there is none.

        Raises InputError for a prefix that matches no run.
        """
        if not prefixes:
            return sorted(self.stored)
        for prefix in prefixes:
            if not any(name.startswith(prefix) for name in self.stored):
                raise InputError(
                    f"no run's name starts with {prefix!r}. `coagsurvey status FILE` lists the "
                    "names."
                )
        return sorted(name for name in self.stored if name.startswith(tuple(prefixes)))

    def solutions(self, names: list[str] | None = None) -> Iterator[Solution]:
        """Yield these runs, or all, one at a time, so that a survey need not fit in memory."""
        return self.read(layout.read_run, names)

    def read(
        self, reader: Callable[[h5py.Group, str], Result], names: list[str] | None = None
    ) -> Iterator[Result]:
        """Yield `reader(group, name)` for each of these runs, or for all in the order of names."""
        if names is None:
            names = sorted(self.stored)
        with contextlib.ExitStack() as stack:
            open_path = None  # a file stays open while successive runs come from it
            for name in names:
                path = self.stored[name].file
                for is_last_attempt in attempts():
                    try:
                        if path != open_path:
                            stack.close()
                            file = stack.enter_context(layout.open_file(path))
                            open_path = path
                        with layout.explaining_read_errors(path, f"is damaged in the run {name}"):
                            result = reader(file[layout.RUNS][name], name)
                        break
                    except TransientFileError:
                        if is_last_attempt:
                            raise
                        open_path = None
                        if not is_listed(path):  # a part that has been gathered since the scan
                            path = self.parts.output
                yield result


def open_survey(output: Path) -> Survey:
    """Return the survey at this path. Raises InputError if there is neither a file nor a part."""
    survey = scan(Parts(output))
    if not (survey.parts_read or survey.has_output):
        raise InputError(
            f"{output} does not exist, and no finished runs wait in a parts folder beside it. "
            "Check the path."
        )
    survey.warn_of_versions()
    return survey


def scan(parts: Parts) -> Survey:
    """Return the index of an output and its parts. It is empty if neither exists."""
    for _ in attempts():
        with contextlib.suppress(TransientFileError):
            return _scan_once(parts)
    raise InputError(
        f"{parts.output} or its parts kept changing, or their file handles stayed stale, while "
        "they were read. Wait a moment, and try again."
    )


def _scan_once(parts: Parts) -> Survey:
    survey = Survey(parts)
    files = parts.files()  # before the output is opened
    _index_output(survey)
    for file in files:
        with detecting_transient_faults(file):
            _index_part(survey, file)

    # The pieces of a Monte Carlo run are needed only until the whole run is stored.
    done = survey.done
    for file in files:
        if file.suffix == PIECE_SUFFIX and run_name_of(file) in done:
            survey.parts_read.append(file)
    survey.errors = {name: why for name, why in survey.errors.items() if name not in survey.stored}
    return survey


def _index_output(survey: Survey) -> None:
    """Add the output file to the index, if it exists."""
    try:
        _index_hdf5_file(survey, survey.parts.output)
        survey.has_output = True
    except TransientFileError as error:
        is_absent = error.errno == errno.ENOENT and not is_listed(survey.parts.output)
        if not is_absent:
            raise


def _index_part(survey: Survey, file: Path) -> None:
    """Add a plan, a failure or a run to the index. Other files and damaged runs are passed over.

    A *plan* lists the names of the runs that a config has asked for.
    """
    if file.suffix == PLAN_SUFFIX:
        survey.planned.update(file.read_text(errors="replace").split())
    elif file.suffix == FAILURE_SUFFIX:
        survey.errors[run_name_of(file)] = file.read_text(encoding="utf-8", errors="replace")
    elif file.suffix == RUN_SUFFIX:
        known = survey.stored.get(run_name_of(file))
        if known is None or not known.rank.is_final:
            try:
                _index_hdf5_file(survey, file)
            except layout.NewerFormatError:
                raise
            except InputError as error:
                _log.warning("%s. Its run counts as missing.", str(error).removesuffix("."))
                return
    else:
        return
    survey.parts_read.append(file)


def _index_hdf5_file(survey: Survey, path: Path) -> None:
    """Add a file's plan, failures and runs. A run replaces one of no higher rank."""
    with (
        layout.open_file(path) as file,
        layout.explaining_read_errors(path, "is damaged, or not a coagsurvey file"),
    ):
        plan_and_failures = json.loads(file.attrs.get(SURVEY_ATTRIBUTE, "{}"))
        survey.planned.update(plan_and_failures.get("planned", ()))
        survey.errors.update(plan_and_failures.get("errors", {}))
        for name in file[layout.RUNS]:
            run = _index_entry(path, file[layout.RUNS][name])
            if name not in survey.stored or run.rank >= survey.stored[name].rank:
                survey.stored[name] = run


def _index_entry(path: Path, group: h5py.Group) -> StoredRun:
    attributes = group.attrs
    version = str(attributes["version"])
    flaw = None
    if version in FLAWS:  # only then is it worth reading all the settings
        flaw = flaw_of(version, layout.read_attributes(group), partial(layout.read_array, group))
    return StoredRun(
        file=path,
        rank=rank_of(bool(attributes["complete"]), flaw, attributes),
        stop_reason=str(attributes["stop_reason"]),
        version=version,
        flaw=flaw,
        alias=attributes.get(ALIAS),
    )
