"""A line for each run, for `run --dry-run`, `status` and `merge`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from coagsurvey import stops
from coagsurvey.case import Case, as_fraction, kernel_label

if TYPE_CHECKING:
    from coagsurvey.store.survey import Survey

_SHOWN = ("method", "bins_per_decade", "decades", "n_min", "delta_m", "t_end")


def case_lines(cases: list[Case]) -> Iterator[str]:
    width = max((len(case.name) for case in cases), default=0)
    for case in cases:
        words = [f"mu={as_fraction(case.mu)}", f"nu={as_fraction(case.nu)}"]
        if case.kernel != "power":
            words.append(f"kernel={kernel_label(case.kernel, dict(case.params))}")
        words += [f"{key}={value}" for key in _SHOWN if (value := getattr(case, key)) is not None]
        yield f"{case.name:{width}}  {case.regime:13}  {' '.join(words)}"


def status_lines(survey: "Survey", with_done: bool = True) -> Iterator[str]:
    groups = {"done": survey.done if with_done else set(), "failed": survey.failed}
    groups["missing"] = survey.missing
    width = max((len(name) for names in groups.values() for name in names), default=0)
    for state, names in groups.items():
        for name in sorted(names):
            why = survey.errors.get(name, "")
            if name in survey.stored:
                reason = survey.stored[name].stop_reason
                why = f"{reason}: {stops.MEANING.get(reason, 'unknown to this version')}"
            yield f"{state:8}{name:{width}}  {why}".rstrip()
    waiting = sum(entry.file != survey.parts.output for entry in survey.stored.values())
    yield survey.tally() + (f"; {waiting} not yet merged" if waiting else "")
