"""The warnings that a user gets about a run as soon as it is solved, before any analysis.

`runner/solve.py` calls `cautions` for each finished run. It warns if the run stopped before the
times that were asked for, falls short of its `accuracy`, or leaves the moments M_0 and M_2 at t_end
poorly determined. To keep this cheap, only those few values are measured.

M_k is the k-th moment of the spectrum, and `accuracy` is a relative error that the config asks for.
Errors are estimated from the *coarse-grid run*, `run.check`, which is the same problem at a lower
resolution. A value that a run cannot support is *withheld*. A *finite system* is a stochastic run
of finitely many particles. An *outcome* is what a run with a source or the like settles on.

Each text is to follow the run's name, as in "The run" + " depends on its resolution: ...", and
has no last full stop. The texts may be reworded. The thresholds are heuristics, which decide only
when to warn, and change no result.
"""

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

_TOLERATED_ERROR = 0.01  # a larger relative error in a moment at t_end draws a warning
_MOMENTS = {"M0": "M_0", "M2": "M_2"}  # the names of the results, and their symbols in messages
# A finite system is said to depend on its resolution only if the statistical scatter of its
# realizations is under this share of the error.
_SCATTER_SHARE = 1 / 3
_MOST_TIMES_SHOWN = 5


def cautions(run: Solution, measured: Measurements | None = None) -> list[str]:
    """Return the warnings for a complete run. An incomplete one has none, as it counts as failed.

    Args:
        run: The run, with its coarse-grid run.
        measured: The values that its `accuracy` is for, if they have been measured already.
    """
    if not run.complete:
        return []
    if number_diverges(run):
        return [f"depends on its smallest fragment, as {explain(NUMBER_DIVERGES)}"]
    if measured is None:
        measured = _measure_for_warnings(run)
    _, shortfall = verdict(run, measured)
    if shortfall:  # it says all that a warning about the moments would
        measured = Measurements({}, {}, {})  # as if nothing had been measured

    warnings = _warnings_about_the_end(run, measured)
    if shortfall:
        warnings.append(str(shortfall))
    elif run.diagnostics.better_method:
        advice = method_advice(run.diagnostics.better_method)
        warnings.append(f"needed a fine and slow grid for its accuracy. {advice}")
    if about_kernel := kernel_warning(run):
        warnings.append(about_kernel)
    return warnings


def _measure_for_warnings(run: Solution) -> Measurements:
    """Measure the values that the `accuracy` is for, or else the moments at t_end, if any."""
    names: list[str] = []
    if run.settings.get("accuracy"):
        names = promised(run)
    elif run.settings["t_end"]:
        names = list(_MOMENTS)
    if not names:
        return Measurements({}, {}, {})
    return measure(run, [FIELDS[name] for name in names])


def _warnings_about_the_end(run: Solution, measured: Measurements) -> list[str]:
    """Return the warnings about an early stop, or else those about the moments at t_end."""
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
    uncertain = {
        symbol: found[name]
        for name, symbol in _MOMENTS.items()
        if name in found and _is_poorly_resolved(found[name])
    }
    if not uncertain:
        return None
    relative_errors = {symbol: each.error / each.value for symbol, each in uncertain.items()}
    listed = " and ".join(
        f"{symbol} by {error:.1%}" if error < 1 else f"{symbol} by more than its value"
        for symbol, error in relative_errors.items()
    )
    worst = max(relative_errors, key=lambda symbol: relative_errors[symbol])
    remedy = uncertain[worst].remedy
    if remedy is Remedy.MORE_LINEAR_BINS:
        listed += f", as {Cause.ROUGH_KERNEL.value}"
    reason = error_model_of(run).adapted(Reason(Cause.MAY_BE_OFF, remedy, detail=listed))
    return f"depends on its resolution: {explain(reason, 'To reduce the error')}"


def _is_poorly_resolved(moment: Estimate) -> bool:
    """Return whether a moment has a large error that is not due to a finite system's scatter."""
    is_large = moment.error > _TOLERATED_ERROR * moment.value
    return is_large and moment.size_of(sampling) < _SCATTER_SHARE * moment.error


def _has_gelled(run: Solution) -> bool:
    """Return whether the mass that has left the grid is a true gel.

    A true gel hardly depends on the grid, so the coarse-grid run must have lost the same mass.
    """
    if run.check is None:
        return False
    gel = run.gel_mass[-1]
    return bool(abs(run.check.gel_mass[-1] - gel) < _TOLERATED_ERROR * gel)


def _times(times: list[float]) -> str:
    """Return words such as 'time 3' or 'times 3, 4', with a long list cut short."""
    shown = ", ".join(f"{t:g}" for t in times[:_MOST_TIMES_SHOWN])
    if len(times) > _MOST_TIMES_SHOWN:
        shown += ", ..."
    return f"times {shown}" if len(times) > 1 else f"time {shown}"
