"""Whether a run has the `accuracy` that it asks for, what it still needs, and why it falls short.

Each value that `accuracy` applies to is a goal. Its error has a part that finer grids lower, and a
lasting part that only a longer range of masses can lower. `runner/refinement.py` acts on the needs.
"""

from typing import NamedTuple

from coagsurvey.analysis.fields import FIELDS
from coagsurvey.analysis.gel import doubt_of_gel
from coagsurvey.analysis.history import error_model_of, longer_run
from coagsurvey.analysis.measure import Measurements, has_scaling, measure
from coagsurvey.core import stops
from coagsurvey.core.diagnostics import Interruption
from coagsurvey.core.estimate import Estimate
from coagsurvey.core.predicates import is_open, number_diverges, past_gelation
from coagsurvey.core.reasons import OUT_OF_TIME, Cause, Reason, Remedy, explain, from_stop
from coagsurvey.core.solution import Solution, rescaled
from coagsurvey.methods.keys import LOOSEST_ACCURACY

# If the lasting part of an error takes more than this share of what is allowed, the range is too
# short. Finer grids are asked to bring the rest no lower than what this share leaves.
_LASTING_SHARE = 0.7
_TINY = 1e-300


class Needs(NamedTuple):
    """What a refined run still needs."""

    # The factor by which the resolution must grow. It is 1 for just the next level, and None if no
    # finer grid would help.
    finer_by: float | None = None
    longer_range: bool = False
    # If the run has its accuracy, the measurements that show it.
    proof: Measurements | None = None


class Shortfall(NamedTuple):
    """Why a run has not reached its `accuracy`."""

    accuracy: float
    relative_errors: dict[str, float]  # of the values that are not accurate enough
    missing: tuple[str, ...]  # the values that are due and withheld
    reason: Reason
    better_method: str | None

    def __str__(self) -> str:
        """The words follow the name of the run."""
        errors = ", ".join(f"{name} to {error:.1e}" for name, error in self.relative_errors.items())
        has = errors or f"no {', '.join(self.missing)}"
        why = explain(self.reason, "To reach it")
        if self.better_method:
            why += f". {method_advice(self.better_method)}"
        return f"falls short of the accuracy {self.accuracy:g}: it has {has}, as {why}"


def method_advice(name: str) -> str:
    """Return a sentence, without its full stop, that points to a method of a high order."""
    return f"For this problem `method: {name}` gives more digits in less time"


class _Goal(NamedTuple):
    estimate: Estimate
    on_coarse_grid: Estimate
    allowed: float  # the largest error

    @property
    def is_met(self) -> bool:
        return self.estimate.error <= self.allowed

    @property
    def lasting(self) -> Estimate:
        """The terms that have no order in the spacing, and have not halved from the coarse grid."""
        here, coarse = self.estimate.shares(), self.on_coarse_grid.shares()
        terms = tuple(
            term
            for term in self.estimate.terms
            if not term.order and here.get(term.name, 0) > coarse.get(term.name, 0) / 2
        )
        return Estimate(self.estimate.value, terms)

    @property
    def is_beyond_finer_grids(self) -> bool:
        return self.lasting.error > _LASTING_SHARE * self.allowed

    @property
    def needs_longer_range(self) -> bool:
        return self.is_beyond_finer_grids and self.lasting.remedy is not Remedy.LOWER_N_MIN

    @property
    def order(self) -> float:
        """The order of the largest term that finer grids are known to lower."""
        terms = [term for term in self.estimate.terms if term.order]
        return max(terms, key=lambda term: term.size).order

    @property
    def finer_by(self) -> float | None:
        """The factor in resolution that would meet the goal, or leave only its lasting part."""
        lasting = self.lasting.error
        room = max(self.allowed - lasting, (1 - _LASTING_SHARE) * self.allowed, lasting)
        excess = (self.estimate.error - lasting) / (room + _TINY)
        return excess ** (1 / self.order) if excess > 1 else None


def promised(run: Solution) -> list[str]:
    """Return the names of the run's fields that an `accuracy` applies to."""
    return [
        name
        for name, field in FIELDS.items()
        if any(each.refined and each.applies(run) for each in field.estimators)
    ]


def needs_of(run: Solution) -> Needs:
    """Measure a refined run, and return what it needs to come closer to its accuracy."""
    if number_diverges(run):
        return Needs()
    measured = measure(run, [FIELDS[name] for name in promised(run)])
    unmet = [goal for goal in _goals(run, measured).values() if not goal.is_met]
    missing = _missing(run, measured)
    grid = error_model_of(run)

    is_short = any(goal.needs_longer_range for goal in unmet)
    is_short |= any(reason.remedy is Remedy.MORE_DECADES for reason in missing.values())
    longer_range = is_short and grid.has_used_its_range and not grid.is_very_coarse

    # A withheld value is not given up before the default resolution has been tried.
    if (missing and grid.is_below_default) or (unmet and grid.is_very_coarse):
        return Needs(1.0, longer_range)
    # A rough rate needs about as many linear bins as m_* has monomers.
    if any(reason.cause is Cause.ROUGH_KERNEL for reason in missing.values()):
        linear_bins = run.settings["bins_per_decade"]
        return Needs(max(float(run.m_star[-1] / run.mass[0]) / linear_bins, 1.0), longer_range)
    factors = [goal.finer_by for goal in unmet]
    proof = None if unmet or missing else measured
    return Needs(min(filter(None, factors), default=None), longer_range, proof)


def verdict(run: Solution, measured: Measurements) -> tuple[bool | None, Shortfall | None]:
    """Return whether the accuracy is reached, or None if it applies to no value, and why not."""
    accuracy = run.settings.get("accuracy")
    if not accuracy:
        return None, None
    goals, missing = _goals(run, measured), _missing(run, measured)
    unmet = {name: goal for name, goal in goals.items() if not goal.is_met}
    if not (unmet or missing):
        return (True if goals else None), None

    relative_errors = {
        name: goal.estimate.error / (abs(goal.estimate.value) + _TINY)
        for name, goal in unmet.items()
    }
    if unmet:
        reason = _why_unmet(run, unmet[max(unmet, key=relative_errors.__getitem__)])
    else:
        reason = _why_interrupted(run) or next(iter(missing.values()))
    if (
        reason.remedy is Remedy.LESS_ACCURACY
        and max(relative_errors.values(), default=0) > LOOSEST_ACCURACY
    ):
        reason = reason._replace(remedy=None)
    better_method = run.diagnostics.better_method
    return False, Shortfall(accuracy, relative_errors, tuple(missing), reason, better_method)


def _goals(run: Solution, measured: Measurements) -> dict[str, _Goal]:
    accuracy, found = run.settings["accuracy"], measured.found
    return {
        name: _Goal(found[name], measured.on_coarse_grid[name], accuracy * abs(found[name].value))
        for name in promised(run)
        if name in found
    }


def _missing(run: Solution, measured: Measurements) -> dict[str, Reason]:
    """Return the reasons for the values that are due and withheld.

    With a t_end the values at that time are due, and without one the scaling properties are.
    """
    has_t_end = run.settings["t_end"] is not None
    if is_open(run) and not has_t_end:
        return {}
    due = {name for name in promised(run) if FIELDS[name].estimators[0].needs_scaling != has_t_end}
    has_passed_top = run.exponents.degree > 1 and past_gelation(run)
    if has_passed_top and not doubt_of_gel(error_model_of(rescaled(run, -1))):
        due.discard("M2")  # which is infinite
        if has_scaling(run):
            due.add("gel_mass")
    return {name: reason for name, reason in measured.withheld.items() if name in due}


def _why_interrupted(run: Solution) -> Reason | None:
    match run.diagnostics.interruption:
        case Interruption.OUT_OF_TIME:
            return OUT_OF_TIME
        case Interruption.STALLED:
            return from_stop(stops.STALLED, Cause.NEXT_GRID_STOPPED)
        case Interruption.NO_ROOM_FOR_FRAGMENTS:
            return Reason(Cause.NEXT_GRID_LACKS_ROOM, Remedy.GIVE_SMALLEST_MASS)
        case Interruption.REFUSED:
            refusal = run.diagnostics.refusal
            return Reason(Cause.NEXT_GRID_REFUSED, Remedy.LESS_ACCURACY, detail=refusal)
    return None


def _why_unmet(run: Solution, goal: _Goal) -> Reason:
    if not run.diagnostics.is_refined:
        return error_model_of(run).why_not_refined
    if reason := _why_interrupted(run):
        return reason
    if goal.needs_longer_range:
        remedy = Remedy.LESS_ACCURACY if run.diagnostics.has_longest_range else longer_run(run)
        return Reason(Cause.RANGE_LIMITS, remedy)
    if goal.is_beyond_finer_grids:
        return Reason(Cause.N_MIN_LIMITS, Remedy.LOWER_N_MIN)
    if goal.estimate.remedy is Remedy.MORE_LINEAR_BINS:
        return Reason(Cause.ROUGH_KERNEL, Remedy.LESS_ACCURACY)
    causes = {1.0: Cause.IRREGULAR, 2.0: Cause.NO_STEADY_ORDER}
    return Reason(causes.get(goal.order, Cause.FINEST_TOO_COARSE), Remedy.LESS_ACCURACY)
