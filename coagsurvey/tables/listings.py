"""A line for each run, for `run --dry-run`, `status` and `merge`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from coagsurvey.core import stops
from coagsurvey.core.words import as_fraction, kernel_label
from coagsurvey.methods.case import Case

if TYPE_CHECKING:
    from coagsurvey.store.survey import Survey

_SHOWN = ("method", "bins_per_decade", "decades", "n_min", "delta_m", "t_end")
_SHOWN_IF_GIVEN = ("n0", "gel", "sink", "breakage", "shattering")


def case_lines(cases: list[Case]) -> Iterator[str]:
    width = max((len(case.name) for case in cases), default=0)
    last, rest = None, ""
    for name, problem, _, numerics, schedule, record in cases:
        # In a sweep of (mu, nu), most runs share these very objects, and so the rest of the line.
        if not (last and last[0] is numerics and last[1] is schedule):
            words = [f"kernel={kernel_label(record['kernel'], record['params'])}"]
            words *= record["kernel"] != "power"
            shown = (key for key in (*_SHOWN, *_SHOWN_IF_GIVEN) if record.get(key) is not None)
            words += [f"{key}={record[key]}" for key in shown]
            last, rest = (numerics, schedule), " ".join(words)
        mu, nu = as_fraction(record["mu"]), as_fraction(record["nu"])
        yield f"{name.ljust(width)}  {problem.exponents.regime:13}  mu={mu} nu={nu} {rest}"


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
                if flaw := survey.stored[name].flaw:
                    why += f". Outdated: {flaw.reason}"
            yield f"{state:8}{name:{width}}  {why}".rstrip()
    waiting = sum(entry.file != survey.parts.output for entry in survey.stored.values())
    outdated = f"; {len(survey.outdated)} outdated (run --redo)" if survey.outdated else ""
    yield survey.tally() + (f"; {waiting} not yet merged" if waiting else "") + outdated
