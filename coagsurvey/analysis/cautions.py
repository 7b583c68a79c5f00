"""What a user should hear of a run as soon as it is solved. Each text follows the run's name."""

from coagsurvey.analysis.accuracy import promised, verdict
from coagsurvey.analysis.aerosol import kernel_warning
from coagsurvey.analysis.fields import FIELDS
from coagsurvey.analysis.final import NO_SMALLEST, number_diverges
from coagsurvey.analysis.finite import is_finite
from coagsurvey.analysis.measure import Estimates, Measurements, measure
from coagsurvey.core import stops
from coagsurvey.core.solution import Solution

TOLERATED = 0.01  # the relative error of a last moment
_MOMENTS = {"M0": "M_0", "M2": "M_2"}


def cautions(run: Solution) -> list[str]:
    if number_diverges(run):
        return [f"depends on its smallest fragment, as {NO_SMALLEST}"]
    has_accuracy, nothing = run.settings.get("accuracy"), Measurements({}, {})
    names = promised(run) if has_accuracy else [*_MOMENTS] * bool(run.settings["t_end"])
    measured = measure(run, [FIELDS[name] for name in names]) if names else nothing
    shortfall = verdict(run, measured)[1]  # which says all that the last moments would
    own = _of_the_end(run, nothing if shortfall else measured)
    return [*own, *filter(None, [shortfall, kernel_warning(run)])]


def _of_the_end(run: Solution, measured: Measurements) -> list[str]:
    t_end, why = run.settings["t_end"], stops.MEANING[run.stop_reason]
    unreached = [t for t in run.settings["times"] if t > run.t[-1]]
    if t_end is None:
        if run.stop_reason in (stops.UNDECIDED, stops.BEYOND_GRID):
            return [f"has no outcome, as {why}"]
        if not unreached:
            return []
        return [f"stopped before the output {_times(unreached)}, as {why}; set t_end to go on"]
    if run.stop_reason == stops.OUTGROWN:
        dropped = f" and the output {_times(unreached)}" if unreached else ""
        return [f"stopped at t = {run.t[-1]:.4g}, before t_end{dropped}, as {why}"]
    found, withheld = measured.found, {n: w for n, w in measured.withheld.items() if n in _MOMENTS}
    if warning := resolution_warning(run, found):
        return [warning]
    if withheld and not (_has_gelled(run) or is_finite(run)):
        return [f"has no error bar for {_MOMENTS[name]}: {why}" for name, why in withheld.items()]
    return []


def resolution_warning(run: Solution, found: Estimates) -> str | None:
    if is_finite(run):  # its errors are mostly the scatter, which is no fault of the run
        found = {
            n: e._replace(error=abs(e.grid_shift))
            for n, e in found.items()
            if abs(e.grid_shift) > 0.95 * e.error
        }
    errors = {name: found[name].error / found[name].value for name in _MOMENTS if name in found}
    wide = [
        f"{_MOMENTS[name]} by {error:.1%}" for name, error in errors.items() if error > TOLERATED
    ]
    if not wide:
        return None
    by_bins = any(2 * abs(found[name].grid_shift) > found[name].error for name in errors)
    advice = "raise bins_per_decade" if by_bins else "raise decades, or bins_per_decade"
    advice = "lower leap_tolerance" if is_finite(run) else advice
    return f"depends on its resolution: at t_end it may be off in {' and '.join(wide)}; {advice}"


def _has_gelled(run: Solution) -> bool:
    """A true gel hardly depends on where the grid ends."""
    gel = run.gel_mass[-1]
    return run.check is not None and bool(abs(run.check.gel_mass[-1] - gel) < TOLERATED * gel)


def _times(times: list[float]) -> str:
    shown = ", ".join(f"{t:g}" for t in times[:5]) + (", ..." if len(times) > 5 else "")
    return f"time{'s' * (len(times) > 1)} {shown}"
