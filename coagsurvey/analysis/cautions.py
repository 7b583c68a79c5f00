"""What a user should hear of a run as soon as it is solved. Each text follows the run's name."""

from coagsurvey.analysis.accuracy import method_advice, promised, verdict
from coagsurvey.analysis.aerosol import kernel_warning
from coagsurvey.analysis.fields import FIELDS
from coagsurvey.analysis.history import error_model_of
from coagsurvey.analysis.measure import NUMBER_DIVERGES, Estimates, Measurements, measure
from coagsurvey.analysis.terms import sampling
from coagsurvey.core import stops
from coagsurvey.core.estimate import Estimate
from coagsurvey.core.predicates import is_finite, number_diverges
from coagsurvey.core.reasons import Cause, Reason, Remedy, explain, explain_stop, from_stop
from coagsurvey.core.solution import Solution

TOLERATED = 0.01  # the relative error of a last moment
_MOMENTS = {"M0": "M_0", "M2": "M_2"}
# A finite system is said to depend on its resolution if its scatter is under this share of the
# error.
_SCATTER_SHARE = 1 / 3


def cautions(run: Solution, measured: Measurements | None = None) -> list[str]:
    """Return the cautions of a complete run. An incomplete one has none, as it counts as failed.

    Args:
        measured: The values that its `accuracy` is for, if they have been measured already.
    """
    if not run.complete:
        return []
    if number_diverges(run):
        return [f"depends on its smallest fragment, as {explain(NUMBER_DIVERGES)}"]
    nothing = Measurements({}, {}, {})
    if measured is None:
        names = [*_MOMENTS] if run.settings["t_end"] else []
        names = promised(run) if run.settings.get("accuracy") else names
        measured = measure(run, [FIELDS[name] for name in names]) if names else nothing
    _, shortfall = verdict(run, measured)  # which says all that the last moments would
    found = _of_the_end(run, nothing if shortfall else measured)
    if run.diagnostics.better_method and not shortfall:
        advice = method_advice(run.diagnostics.better_method)
        found.append(f"needed a fine and slow grid for its accuracy. {advice}")
    return found + [str(each) for each in (shortfall, kernel_warning(run)) if each]


def _of_the_end(run: Solution, measured: Measurements) -> list[str]:
    unreached = [t for t in run.settings["times"] if t > run.t[-1]]
    if run.settings["t_end"] is None:
        if run.stop_reason in (stops.UNDECIDED, stops.BEYOND_GRID):
            return [f"has no outcome, as {explain_stop(run.stop_reason)}"]
        if not unreached:
            return []
        reason = from_stop(run.stop_reason)._replace(remedy=Remedy.SET_T_END)
        return [f"stopped before the output {_times(unreached)}, as {explain(reason, 'To go on')}"]
    if run.stop_reason == stops.OUTGROWN:
        dropped = f" and the output {_times(unreached)}" if unreached else ""
        why = explain_stop(run.stop_reason)
        return [f"stopped at t = {run.t[-1]:.4g}, before t_end{dropped}, as {why}"]
    if warning := resolution_warning(run, measured.found):
        return [warning]
    if is_finite(run):
        return []
    return [
        f"has no error estimate for {_MOMENTS[name]}: {explain(reason, 'To get one')}"
        for name, reason in measured.withheld.items()
        if name in _MOMENTS and not _has_gelled(run)
    ]


def resolution_warning(run: Solution, found: Estimates) -> str | None:
    """Return a warning if the discretisation leaves a large error in a moment at t_end."""
    wide = {
        symbol: found[name]
        for name, symbol in _MOMENTS.items()
        if name in found and _is_poorly_resolved(found[name])
    }
    if not wide:
        return None
    errors = {symbol: each.error / each.value for symbol, each in wide.items()}
    listed = " and ".join(
        f"{symbol} by {error:.1%}" if error < 1 else f"{symbol} by more than its value"
        for symbol, error in errors.items()
    )
    worst = wide[max(errors, key=errors.__getitem__)]
    if worst.remedy is Remedy.MORE_LINEAR_BINS:
        listed += f", as {Cause.ROUGH_KERNEL.value}"
    reason = error_model_of(run).adapted(Reason(Cause.MAY_BE_OFF, worst.remedy, detail=listed))
    return f"depends on its resolution: {explain(reason, 'To lower that')}"


def _is_poorly_resolved(moment: Estimate) -> bool:
    """The scatter of a finite system is no fault of the run, and does not count."""
    scatter = moment.size_of(sampling)
    return moment.error > TOLERATED * moment.value and scatter < _SCATTER_SHARE * moment.error


def _has_gelled(run: Solution) -> bool:
    """A true gel hardly depends on where the grid ends."""
    gel = run.gel_mass[-1]
    return run.check is not None and bool(abs(run.check.gel_mass[-1] - gel) < TOLERATED * gel)


def _times(times: list[float]) -> str:
    shown = ", ".join(f"{t:g}" for t in times[:5]) + (", ..." if len(times) > 5 else "")
    return f"times {shown}" if len(times) > 1 else f"time {shown}"
