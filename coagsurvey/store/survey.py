"""Reads a survey as it stands: the output file together with the parts not yet gathered."""

import contextlib
import json
import logging
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import h5py

from coagsurvey.errors import InputError
from coagsurvey.solution import Solution
from coagsurvey.store import layout
from coagsurvey.store.parts import FAILURE, PLAN, RUN, Parts, run_name

_log = logging.getLogger(__name__)
RECORD = "survey"  # the root attribute that holds the plan and the failures, as JSON
_TRIES = 20


class Entry(NamedTuple):
    """A stored run."""

    file: Path
    complete: bool
    stop_reason: str
    version: str


@dataclass
class Survey:
    parts: Parts
    stored: dict[str, Entry] = field(default_factory=dict)
    planned: set[str] = field(default_factory=set)
    errors: dict[str, str] = field(default_factory=dict)  # the runs that left no result, and why
    taken: list[Path] = field(default_factory=list)  # the parts that this view accounts for

    @property
    def done(self) -> set[str]:
        return {name for name, entry in self.stored.items() if entry.complete}

    @property
    def failed(self) -> set[str]:
        return (self.stored.keys() | self.errors.keys()) - self.done

    @property
    def missing(self) -> set[str]:
        return self.planned - self.stored.keys() - self.errors.keys()

    def tally(self) -> str:
        return f"{len(self.done)} done, {len(self.failed)} failed, {len(self.missing)} missing"

    def warn_of_mixed_versions(self) -> None:
        versions = sorted({entry.version for entry in self.stored.values()})
        if len(versions) > 1:
            _log.warning(
                "%s holds runs from different versions of coagsurvey: %s",
                *(self.parts.output, ", ".join(versions)),
            )

    def solutions(self, names: list[str] | None = None) -> Iterator[Solution]:
        """One at a time, so that a survey need not fit in memory."""
        output: h5py.File | None = None
        with contextlib.ExitStack() as stack:
            for name in sorted(self.stored) if names is None else names:
                path = self.stored[name].file
                if path != self.parts.output:
                    try:
                        with layout.open_file(path) as part:
                            yield _read(part, name)
                        continue
                    except FileNotFoundError:  # gathered meanwhile, into a newer output
                        output = None
                if output is None:
                    stack.close()
                    output = stack.enter_context(layout.open_file(self.parts.output))
                yield _read(output, name)


def _read(file: h5py.File, name: str) -> Solution:
    try:
        return layout.read_run(file[layout.RUNS][name], name)
    except layout.DAMAGE as error:
        raise InputError(f"{file.filename} is damaged in the run {name} ({error})") from None


def open_survey(output: Path) -> Survey:
    """The survey at this path, which must have been started."""
    survey = scan(Parts(output))
    if not survey.taken and not survey.parts.output.exists():
        raise InputError(f"{output} does not exist: no such file, and no parts of one")
    survey.warn_of_mixed_versions()
    return survey


def scan(parts: Parts) -> Survey:
    """The parts are listed before the output is opened, so a run on its way over is seen."""
    for _ in range(_TRIES):
        survey, files = Survey(parts), parts.files()
        with contextlib.suppress(FileNotFoundError):
            _take_file(survey, parts.output)
        with contextlib.suppress(FileNotFoundError):  # gathered meanwhile: look again
            for file in files:
                _take_part(survey, file)
            survey.errors = {n: why for n, why in survey.errors.items() if n not in survey.stored}
            return survey
    raise InputError(f"{parts.folder} kept changing while it was read; try again")


def _take_part(survey: Survey, file: Path) -> None:
    if file.suffix == PLAN:
        survey.planned.update(file.read_text(errors="replace").split())
    elif file.suffix == FAILURE:
        survey.errors[run_name(file)] = file.read_text(encoding="utf-8", errors="replace")
    elif file.suffix != RUN:
        return
    elif not (run_name(file) in survey.stored and survey.stored[run_name(file)].complete):
        try:
            _take_file(survey, file)
        except layout.NewerFormatError:
            raise
        except InputError as error:
            _log.warning("%s; its run counts as missing", error)
            return
    survey.taken.append(file)


def _take_file(survey: Survey, path: Path) -> None:
    with layout.open_file(path) as file:
        try:
            record = json.loads(file.attrs.get(RECORD, "{}"))
            survey.planned.update(record.get("planned", ()))
            survey.errors.update(record.get("errors", {}))
            for name, group in file[layout.RUNS].items():
                attrs = group.attrs
                complete, reason = bool(attrs["complete"]), str(attrs["stop_reason"])
                survey.stored[name] = Entry(path, complete, reason, str(attrs["version"]))
        except (*layout.DAMAGE, AttributeError) as error:
            raise InputError(f"{path} is damaged, or not a coagsurvey file ({error})") from None
