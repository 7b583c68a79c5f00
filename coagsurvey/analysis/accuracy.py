"""Whether a run has the `accuracy` that it asks for, what it still needs, and why it falls short.

The config key `accuracy` asks for a relative error in certain values, such as the time of gelation
or the moments at t_end. Each of those values is a *goal*. Its error has a part that finer grids
lower, and a *lasting* part that they do not, as from a range of masses that is too short.

- `runner/refinement.py` solves the problem on a sequence of grids, the *refinement levels*, and
  calls `needs_of` after each. It then solves a finer grid or a longer one, or it stops.
- `verdict` judges the finished run, for the result field `accuracy_reached` and for the warning.

A *field* is a reported quantity, and is *withheld* if the run cannot support it. The *coarse-grid
run* is the same problem at a lower resolution. `n_min` is the least number with which a bin reacts.

A goal is met only if its whole error estimate is within the accuracy, and that must stay so. The
other rules are heuristics. They decide which grids are tried, and what advice is given.
"""

from typing import NamedTuple

from coagsurvey.analysis.fields import FIELDS
from coagsurvey.analysis.gel import doubt_of_gel
from coagsurvey.analysis.history import error_model_of, longer_run
from coagsurvey.analysis.measure import Measurements, has_scaling, measure
from coagsurvey.core import stops
from coagsurvey.core.diagnostics import Interruption
from coagsurvey.core.estimate import Estimate
from coagsurvey.core.predicates import has_passed_top, is_open, number_diverges
from coagsurvey.core.reasons import OUT_OF_TIME, Cause, Reason, Remedy, explain, from_stop
from coagsurvey.core.solution import Solution, rescaled
from coagsurvey.core.words import listed
from coagsurvey.methods.keys import LOOSEST_ACCURACY

# If the lasting part of an error takes more than this share of what is allowed, the range is too
# short. Finer grids are never asked to bring the rest of the error below the remaining share.
_LASTING_SHARE = 0.7
_TINY = 1e-300  # avoids a division by zero
# Why the finest grid still falls short, by the order in the spacing of the largest error term.
_CAUSE_BY_ORDER = {1.0: Cause.IRREGULAR, 2.0: Cause.NO_STEADY_ORDER}


class Needs(NamedTuple):
    """What a run still needs to reach its `accuracy`. The defaults say that nothing would help."""

    # The factor by which the resolution must grow. It is 1 for just the next level, and None if no
    # finer grid would help.
    finer_by: float | None = None
    longer_range: bool = False  # whether the grid should span more decades of mass
    # If the run has its accuracy, the measurements that show it.
    proof: Measurements | None = None


class Shortfall(NamedTuple):
    """Why a run has not reached its `accuracy`."""

    accuracy: float  # the relative error that was asked for
    relative_errors: dict[str, float]  # by name, for the values that are not accurate enough
    missing: tuple[str, ...]  # the names of the values that are due, but withheld
    reason: Reason
    better_method: str | None  # the name of a method that would do better, if there is one

    def __str__(self) -> str:
        """Return the warning, to follow the run's name and without its last full stop."""
        errors = [f"{error:.1e} in {name}" for name, error in self.relative_errors.items()]
        if errors:
            achieved = f"its relative error is {listed(errors, 'and')}"
        else:
            achieved = f"it gives no {listed(self.missing or ['value'], 'or')}"
        why = explain(self.reason, "To reach it")
        if self.better_method:
            why += f". {method_advice(self.better_method)}"
        return f"falls short of the accuracy {self.accuracy:g}: {achieved}. That is because {why}"


def method_advice(name: str) -> str:
    """Return a sentence, without its full stop, that points to a method of a high order."""
    return f"For this problem `method: {name}` gives more digits in less time"


class _Goal(NamedTuple):
    """One value that the `accuracy` applies to."""

    estimate: Estimate
    on_coarse_grid: Estimate  # the same value on the coarse-grid run
    allowed: float  # the largest error that meets the goal: the accuracy times the value's size

    @property
    def is_met(self) -> bool:
        return self.estimate.error <= self.allowed

    @property
    def lasting(self) -> Estimate:
        """The value with only those error terms that finer grids are not expected to lower.

        Such a term has no known order in the spacing, and has not halved from the coarse grid.
        """
        here = self.estimate.shares()
        coarse = self.on_coarse_grid.shares()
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
        """The factor in resolution that would meet the goal, or leave only its lasting part.

        The rest of the error falls as h^order. To lower it by the factor `excess`, the spacing h
        must shrink by excess^(1 / order). The result is None if the rest is small enough already.
        """
        lasting = self.lasting.error
        # The rest may take what the lasting part leaves. But it need not fall below a fixed share
        # of what is allowed, nor below the lasting part itself.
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
    if number_diverges(run):  # the number of fragments has no limit, so no grid would do
        return Needs()
    measured = measure(run, [FIELDS[name] for name in promised(run)])
    unmet = [goal for goal in _goals(run, measured).values() if not goal.is_met]
    missing = _missing(run, measured)
    errors = error_model_of(run)

    is_short = any(goal.needs_longer_range for goal in unmet)
    is_short |= any(reason.remedy is Remedy.MORE_DECADES for reason in missing.values())
    longer_range = is_short and errors.has_used_its_range and not errors.is_very_coarse

    # A withheld value is not given up before the default resolution has been tried.
    if (missing and errors.is_below_default) or (unmet and errors.is_very_coarse):
        return Needs(1.0, longer_range)
    # A rate that varies between neighbouring masses needs a bin for each whole mass, up to about
    # the characteristic mass m_*. A grid has as many such linear bins as it has bins per decade.
    if any(reason.cause is Cause.ROUGH_KERNEL for reason in missing.values()):
        linear_bins = run.settings["bins_per_decade"]
        needed_bins = float(run.m_star[-1] / run.mass[0])
        return Needs(max(needed_bins / linear_bins, 1.0), longer_range)

    factors = [goal.finer_by for goal in unmet]
    least_factor = min((factor for factor in factors if factor), default=None)
    proof = None if unmet or missing else measured
    return Needs(least_factor, longer_range, proof)


def verdict(run: Solution, measured: Measurements) -> tuple[bool | None, Shortfall | None]:
    """Return whether the run has reached its accuracy, and the shortfall if it has not.

    The first result is None if the run asks for no accuracy, or has no value that it applies to.
    """
    accuracy = run.settings.get("accuracy")
    if not accuracy:
        return None, None
    goals = _goals(run, measured)
    missing = _missing(run, measured)
    unmet = {name: goal for name, goal in goals.items() if not goal.is_met}
    if not (unmet or missing):
        return (True if goals else None), None

    relative_errors = {
        name: goal.estimate.error / (abs(goal.estimate.value) + _TINY)
        for name, goal in unmet.items()
    }
    if unmet:
        worst = max(unmet, key=lambda name: relative_errors[name])
        reason = _why_unmet(run, unmet[worst])
    else:
        reason = _why_interrupted(run) or next(iter(missing.values()))
    # Asking for less is no remedy if even the loosest accuracy that a config may give would fail.
    is_beyond_any_accuracy = max(relative_errors.values(), default=0) > LOOSEST_ACCURACY
    if reason.remedy is Remedy.LESS_ACCURACY and is_beyond_any_accuracy:
        reason = reason._replace(remedy=None)
    better_method = run.diagnostics.better_method
    return False, Shortfall(accuracy, relative_errors, tuple(missing), reason, better_method)


def _goals(run: Solution, measured: Measurements) -> dict[str, _Goal]:
    """Return, by name, a goal for each promised value that has been found."""
    accuracy = run.settings["accuracy"]
    found = measured.found
    return {
        name: _Goal(found[name], measured.on_coarse_grid[name], accuracy * abs(found[name].value))
        for name in promised(run)
        if name in found
    }


def _missing(run: Solution, measured: Measurements) -> dict[str, Reason]:
    """Return the reasons for the values that are due and withheld.

    With a t_end the values at that time are due, and without one the scaling properties are. An
    open system, which has a process beside coagulation, has no scaling properties.
    """
    has_t_end = run.settings["t_end"] is not None
    if is_open(run) and not has_t_end:
        return {}
    names = set(promised(run))
    of_scaling = {name for name in names if FIELDS[name].estimators[0].needs_scaling}
    due = names - of_scaling if has_t_end else of_scaling

    may_have_gelled = run.exponents.degree > 1 and has_passed_top(run)
    # `rescaled(run, -1)` is the run in the solver's units.
    if may_have_gelled and not doubt_of_gel(error_model_of(rescaled(run, -1))):
        due.discard("M2")  # the run has truly gelled, so M_2 is infinite
        if has_scaling(run):
            due.add("gel_mass")
    return {name: reason for name, reason in measured.withheld.items() if name in due}


def _why_interrupted(run: Solution) -> Reason | None:
    """Return why the next refinement level could not be used, if one was tried and failed."""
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
    """Return why the refinement ended before this goal was met."""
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
    cause = _CAUSE_BY_ORDER.get(goal.order, Cause.FINEST_TOO_COARSE)
    return Reason(cause, Remedy.LESS_ACCURACY)
