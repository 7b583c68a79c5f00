"""Whether a run has the `accuracy` that it asks for, what it still needs, and why it fell short."""

from typing import NamedTuple

from coagsurvey.analysis.bars import grid_shift
from coagsurvey.analysis.estimate import Estimate
from coagsurvey.analysis.fields import FIELDS
from coagsurvey.analysis.final import number_diverges
from coagsurvey.analysis.history import is_refined
from coagsurvey.analysis.measure import Measurements, has_scaling, measure
from coagsurvey.analysis.runaway import missing_sol, past_gelation
from coagsurvey.analysis.steady import is_open
from coagsurvey.core.regime import GELLING, regime_of
from coagsurvey.core.solution import Solution
from coagsurvey.methods.keys import BINS_PER_DECADE
from coagsurvey.methods.solver import Wants

_NEXT = 1.1  # the factor on the resolution that asks for the next grid
_JUDGED_FROM = 20  # bins a decade: on coarser grids, their noise looks like a range too short


class _Goal(NamedTuple):
    estimate: Estimate
    allowed: float  # the widest bar

    @property
    def is_met(self) -> bool:
        return self.estimate.error <= self.allowed

    @property
    def is_beyond_grids(self) -> bool:
        return self.estimate.lasting > 0.7 * self.allowed


def promised(run: Solution) -> list[str]:
    return [
        name
        for name, field in FIELDS.items()
        if any(each.refined and each.applies(run) for each in field.estimators)
    ]


def _goals(run: Solution, measured: Measurements) -> tuple[dict[str, _Goal], dict[str, str]]:
    """Of the values that it gives, and the reasons for those that it should give and does not."""
    names, (found, withheld) = promised(run), measured
    accuracy, has_end = run.settings["accuracy"], run.settings["t_end"] is not None
    goals = {n: _Goal(found[n], accuracy * abs(found[n].value)) for n in names if n in found}
    due = {n for n in names if FIELDS[n].estimators[0].needs_scaling != has_end}
    if is_open(run) and not has_end:
        due.clear()
    if run.mu + run.nu > 1 and past_gelation(run):
        if not (doubt := _doubt_of_gel(run)):
            due.discard("M2")  # which is infinite
            if has_scaling(run):
                due.add("gel_mass")
        elif "M2" in withheld:
            withheld = withheld | {"M2": doubt}
    return goals, {name: reason for name, reason in withheld.items() if name in due}


def _doubt_of_gel(run: Solution) -> str | None:
    """A short or a coarse grid gels early, so it may have a gel where the true M_2 is finite."""
    if regime_of(run.mu, run.nu) != GELLING or not run.complete or not run.check:
        return None
    gel = run.gel_mass[-1]
    if gel < 2 * missing_sol(run):
        return "the grid is too short to tell whether it has gelled by t_end: raise decades"
    if gel < 2 * abs(grid_shift(run, run.check.gel_mass[-1] - gel)):
        return "t_end is too near t_0 to tell whether it has gelled"
    return None


def wants_of(run: Solution) -> Wants:
    if not is_refined(run) or number_diverges(run):
        return Wants()
    goals, missing = _goals(run, measure(run, [FIELDS[name] for name in promised(run)]))
    per_decade = run.settings[BINS_PER_DECADE.name]
    unmet = [goal for goal in goals.values() if not goal.is_met]
    reasons = " ".join(missing.values())
    is_short = any(goal.is_beyond_grids for goal in unmet) or "raise decades" in reasons
    is_full = run.m_front is not None and run.m_front.max() == run.mass[-1]
    longer = is_short and is_full and per_decade >= _JUDGED_FROM
    # A value is not given up before the default resolution has been tried.
    is_early = per_decade < (BINS_PER_DECADE.default if missing else _JUDGED_FROM)
    factors = [_NEXT if is_early and (missing or unmet) else 1.0]
    for (_, error, _, _, lasting, order), allowed in unmet:
        room = max(allowed - lasting, 0.3 * allowed, lasting)
        if error - lasting > room:
            factors.append(max(((error - lasting) / room) ** (1 / order), _NEXT))
    return Wants(min((f for f in factors if f > 1), default=1.0), longer)


def verdict(run: Solution, measured: Measurements) -> tuple[bool | None, str | None]:
    """Whether the accuracy is reached, if it applies to any value, and else a text on why not."""
    if not run.settings.get("accuracy"):
        return None, None
    goals, missing = _goals(run, measured)
    unmet = {name: goal for name, goal in goals.items() if not goal.is_met}
    short = f"falls short of the accuracy {run.settings['accuracy']:g}: it has"
    if missing and not unmet:
        return False, f"{short} no {', '.join(missing)}, as {next(iter(missing.values()))}"
    if not unmet:
        return (True if goals else None), None
    worst = max(unmet.values(), key=lambda goal: goal.estimate.error / (goal.allowed or 1e-300))
    bars = ", ".join(
        f"{name} to {e.error / (abs(e.value) or 1e-300):.1e}" for name, (e, _) in unmet.items()
    )
    return False, f"{short} {bars}, as {_why(run, worst)}"


def _why(run: Solution, goal: _Goal) -> str:
    if not is_refined(run):
        return "the Laplace method has one resolution"
    if fault := run.settings.get("unrefined"):
        return f"the next grid failed ({fault})"
    if goal.is_beyond_grids:
        return "its range of masses or times limits that, and finer grids would not help"
    if goal.estimate.order == 1:
        return (
            "a single size, a narrow peak or a jump in a rate converges slowly and irregularly, "
            "and cannot be extrapolated"
        )
    if goal.estimate.order == 2:
        return "the grids show no steady order, so they are not extrapolated"
    return "no grid within the limits is fine enough"
