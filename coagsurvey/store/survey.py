"""Reads a survey as it stands: the output file together with the parts not yet gathered."""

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
from coagsurvey.store.access import UnsteadyError, is_listed, noticing_staleness, tries
from coagsurvey.store.outdated import ALIAS, FLAWS, Flaw, flaw_of
from coagsurvey.store.parts import FAILURE, PIECE, PLAN, RUN, Parts, run_of

_log = logging.getLogger(__name__)
Found = TypeVar("Found")
RECORD = "survey"  # the root attribute that holds the plan and the failures, as JSON


class Rank(NamedTuple):
    """Of two runs of one name, that with the higher rank is kept."""

    is_complete: bool
    is_sound: bool  # it has no known fault of an earlier release
    # The `max_seconds` that ended its refinement short of its `accuracy`, or else infinity.
    time_limit: float

    @property
    def was_cut_short(self) -> bool:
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
    file: Path
    rank: Rank
    stop_reason: str
    version: str
    flaw: Flaw | None
    alias: str | None


@dataclass
class Survey:
    parts: Parts
    has_output: bool = False
    stored: dict[str, StoredRun] = field(default_factory=dict)
    planned: set[str] = field(default_factory=set)
    errors: dict[str, str] = field(default_factory=dict)  # the runs that left no result, and why
    taken: list[Path] = field(default_factory=list)  # the parts that this view accounts for

    @property
    def done(self) -> set[str]:
        return {name for name, entry in self.stored.items() if entry.rank.is_complete}

    @property
    def failed(self) -> set[str]:
        return (self.stored.keys() | self.errors.keys()) - self.done

    @property
    def missing(self) -> set[str]:
        return self.planned - self.stored.keys() - self.errors.keys()

    @property
    def outdated(self) -> list[str]:
        return sorted(name for name, entry in self.stored.items() if entry.flaw)

    def holds(self, name: str, max_seconds: float) -> bool:
        """Return whether this run is done, and would get no further with this time limit."""
        entry = self.stored.get(name)
        return bool(entry and entry.rank.is_complete and max_seconds <= entry.rank.time_limit)

    def tally(self) -> str:
        return f"{len(self.done)} done, {len(self.failed)} failed, {len(self.missing)} missing"

    def warn_of_versions(self) -> None:
        versions = sorted({entry.version for entry in self.stored.values()})
        if len(versions) > 1:
            _log.warning(
                "%s holds runs from different versions of coagsurvey: %s",
                *(self.parts.output, ", ".join(versions)),
            )
        if names := self.outdated:
            _log.warning(
                "%s holds outdated runs, which this version would correct: %s. They are kept; "
                "`coagsurvey run CONFIG --redo` solves them again.",
                self.parts.output,
                ", ".join(names[:10]) + (", and more (see `status`)" if len(names) > 10 else ""),
            )

    def starting_with(self, starts: Sequence[str]) -> list[str]:
        """The names of these runs, or of all."""
        for start in starts:
            if not any(name.startswith(start) for name in self.stored):
                raise InputError(f"no run's name starts with {start!r}; `status` lists them")
        return sorted(name for name in self.stored if name.startswith(tuple(starts) or ""))

    def solutions(self, names: list[str] | None = None) -> Iterator[Solution]:
        """One at a time, so that a survey need not fit in memory."""
        return self.read(layout.read_run, names)

    def read(
        self, reader: Callable[[h5py.Group, str], Found], names: list[str] | None = None
    ) -> Iterator[Found]:
        with contextlib.ExitStack() as stack:
            opened: dict[Path, h5py.File] = {}
            for name in sorted(self.stored) if names is None else names:
                path = self.stored[name].file
                for last in tries():
                    try:
                        if path not in opened:
                            stack.close()
                            opened = {path: stack.enter_context(layout.open_file(path))}
                        with layout.reading(path, f"is damaged in the run {name}"):
                            found = reader(opened[path][layout.RUNS][name], name)
                        break
                    except UnsteadyError:
                        if last:
                            raise
                        # A part that is gone has been gathered meanwhile, into a newer output.
                        opened, path = {}, path if is_listed(path) else self.parts.output
                yield found


def open_survey(output: Path) -> Survey:
    """The survey at this path, which must have been started."""
    survey = scan(Parts(output))
    if not (survey.taken or survey.has_output):
        raise InputError(f"{output} does not exist: no such file, and no parts of one")
    survey.warn_of_versions()
    return survey


def scan(parts: Parts) -> Survey:
    """The parts are listed before the output is opened, so a run on its way over is seen."""
    for _ in tries():
        with contextlib.suppress(UnsteadyError):  # gathered meanwhile, or stale: look again
            survey, files = Survey(parts), parts.files()
            _take_output(survey)
            for file in files:
                with noticing_staleness(file):
                    _take_part(survey, file)
            done = survey.done
            survey.taken += [f for f in files if f.suffix == PIECE and run_of(f) in done]
            survey.errors = {n: why for n, why in survey.errors.items() if n not in survey.stored}
            return survey
    raise InputError(
        f"{parts.output} or its parts kept changing, or their file handles stayed stale, while "
        "they were read; try again"
    )


def _take_output(survey: Survey) -> None:
    try:
        _take_file(survey, survey.parts.output)
        survey.has_output = True
    except UnsteadyError as error:
        if error.errno != errno.ENOENT or is_listed(survey.parts.output):
            raise


def _take_part(survey: Survey, file: Path) -> None:
    if file.suffix == PLAN:
        survey.planned.update(file.read_text(errors="replace").split())
    elif file.suffix == FAILURE:
        survey.errors[run_of(file)] = file.read_text(encoding="utf-8", errors="replace")
    elif file.suffix != RUN:
        return
    elif not ((held := survey.stored.get(run_of(file))) and held.rank.is_final):
        try:
            _take_file(survey, file)
        except layout.NewerFormatError:
            raise
        except InputError as error:
            _log.warning("%s; its run counts as missing", error)
            return
    survey.taken.append(file)


def _take_file(survey: Survey, path: Path) -> None:
    with (
        layout.open_file(path) as file,
        layout.reading(path, "is damaged, or not a coagsurvey file"),
    ):
        record = json.loads(file.attrs.get(RECORD, "{}"))
        survey.planned.update(record.get("planned", ()))
        survey.errors.update(record.get("errors", {}))
        for name in file[layout.RUNS]:
            entry = _entry(path, file[layout.RUNS][name])
            if name not in survey.stored or entry.rank >= survey.stored[name].rank:
                survey.stored[name] = entry


def _entry(path: Path, group: h5py.Group) -> StoredRun:
    attrs, flaw = group.attrs, None
    if (version := str(attrs["version"])) in FLAWS:
        flaw = flaw_of(version, layout.read_attributes(group), partial(layout.read_array, group))
    reason, alias = str(attrs["stop_reason"]), attrs.get(ALIAS)
    return StoredRun(
        path, rank_of(bool(attrs["complete"]), flaw, attrs), reason, version, flaw, alias
    )
