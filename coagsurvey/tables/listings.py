"""Plain lists with a line for each run, for `coagsurvey run --dry-run`, `status` and `merge`.

`case_lines` lists the runs that a config asks for, before any is solved. `status_lines` lists the
runs of a results file, with the state of each. The commands in `cli` print the lines. They are for
people, so their wording and the settings that they show may be changed.

A `Case` is a run that is still to be solved, and a `Survey` is the runs of one results file. The
kernel goes as i^mu j^nu for i << j, and those exponents set its *regime*, such as "gelling". A run
is *done* if it is complete, *failed* if it is incomplete or left only an error, and *missing* if
it was asked for and has left nothing. It is *outdated* if a version with a known fault solved it.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from coagsurvey.core.reasons import OUT_OF_TIME, explain, explain_stop
from coagsurvey.core.words import as_fraction, kernel_label
from coagsurvey.methods.solver import Case
from coagsurvey.processes import PROCESS_NAMES

if TYPE_CHECKING:
    from coagsurvey.store.survey import StoredRun, Survey

# The settings that a dry run lists, where a run has them and they are a single number or text.
_LISTED_SETTINGS = (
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
    """Yield a line for each run that is planned: its name, its regime and its main settings."""
    width = max((len(case.name) for case in cases), default=0)
    for case in cases:
        settings = case.record
        words = [f"mu={as_fraction(settings['mu'])}", f"nu={as_fraction(settings['nu'])}"]
        if settings["kernel"] != "power":  # the default kernel is given by mu and nu alone
            words.append(f"kernel={kernel_label(settings['kernel'], settings['params'])}")
        for key in _LISTED_SETTINGS:
            if isinstance(settings.get(key), str | float | int):
                words.append(f"{key}={settings[key]}")
        # 13 is the length of the longest regime, "instantaneous".
        yield f"{case.name:{width}}  {case.problem.regime:13}  {' '.join(words)}"


def status_lines(survey: "Survey", with_done: bool = True) -> Iterator[str]:
    """Yield a line for each run that is done, failed or missing, and then a line of totals."""
    names_by_state = {
        "done": survey.done if with_done else set(),
        "failed": survey.failed,
        "missing": survey.missing,
    }
    width = max((len(name) for names in names_by_state.values() for name in names), default=0)
    for state, names in names_by_state.items():
        for name in sorted(names):
            if name in survey.stored:
                why = _how_it_ended(survey.stored[name])
            else:  # it has failed and left no result, or has not been solved
                why = survey.errors.get(name, "")
            yield f"{state:8}{name:{width}}  {why}".rstrip()
    yield _totals(survey)


def _how_it_ended(run: "StoredRun") -> str:
    """Return why a run stopped, and whether it is short of its `accuracy` or is outdated."""
    text = f"{run.stop_reason}: {explain_stop(run.stop_reason)}"
    if run.rank.was_cut_short:  # `max_seconds` ended the refinement of its grid
        text += f". Short of its accuracy: {explain(OUT_OF_TIME, 'To reach it')}"
    if run.flaw:  # a known fault of the earlier release that solved it
        text += f". Outdated: {run.flaw.reason}"
    return text


def _totals(survey: "Survey") -> str:
    counts = [survey.tally()]
    # A finished run waits in a file of its own until it is merged into the results file.
    unmerged = sum(run.file != survey.parts.output for run in survey.stored.values())
    if unmerged:
        counts.append(f"{unmerged} not yet merged")
    if survey.outdated:
        counts.append(f"{len(survey.outdated)} outdated (run --redo)")
    return "; ".join(counts)
