"""A line for each run, for `run --dry-run`, `status` and `merge`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from coagsurvey.core.reasons import OUT_OF_TIME, explain, explain_stop
from coagsurvey.core.words import as_fraction, kernel_label
from coagsurvey.methods.solver import Case
from coagsurvey.processes import PROCESS_NAMES

if TYPE_CHECKING:
    from coagsurvey.store.survey import Survey

_SHOWN = (
    "method",
    "accuracy",
    "bins_per_decade",
    "decades",
    "n_min",
    "delta_m",
    "t_end",
    "n0",
    *PROCESS_NAMES,
)


def case_lines(cases: list[Case]) -> Iterator[str]:
    width = max((len(case.name) for case in cases), default=0)
    for case in cases:
        record = case.record
        words = [f"mu={as_fraction(record['mu'])}", f"nu={as_fraction(record['nu'])}"]
        if record["kernel"] != "power":
            words.append(f"kernel={kernel_label(record['kernel'], record['params'])}")
        shown = (key for key in _SHOWN if isinstance(record.get(key), str | float | int))
        words += [f"{key}={record[key]}" for key in shown]
        yield f"{case.name:{width}}  {case.problem.regime:13}  {' '.join(words)}"


def status_lines(survey: "Survey", with_done: bool = True) -> Iterator[str]:
    groups = {"done": survey.done if with_done else set(), "failed": survey.failed}
    groups["missing"] = survey.missing
    width = max((len(name) for names in groups.values() for name in names), default=0)
    for state, names in groups.items():
        for name in sorted(names):
            why = survey.errors.get(name, "")
            if name in survey.stored:
                entry = survey.stored[name]
                why = f"{entry.stop_reason}: {explain_stop(entry.stop_reason)}"
                if entry.rank.was_cut_short:
                    why += f". Short of its accuracy: {explain(OUT_OF_TIME, 'To reach it')}"
                if entry.flaw:
                    why += f". Outdated: {entry.flaw.reason}"
            yield f"{state:8}{name:{width}}  {why}".rstrip()
    waiting = sum(entry.file != survey.parts.output for entry in survey.stored.values())
    outdated = f"; {len(survey.outdated)} outdated (run --redo)" if survey.outdated else ""
    yield survey.tally() + (f"; {waiting} not yet merged" if waiting else "") + outdated
