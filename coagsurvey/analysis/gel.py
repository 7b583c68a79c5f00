"""The mass of the gel at the last output, and whether a run has truly gelled by then.

With a kernel of degree lambda > 1, mass escapes to infinite size from a time t_0 on. That mass is
the gel, and the second moment M_2 diverges at t_0. A solver counts as gel whatever leaves the top
of its grid. But a short or a coarse grid loses mass early, so a run may show a gel where the true
M_2 is still finite.

`gel_mass` measures the result of that name. The other functions tell a true gel from a false
one for `final.py` and `accuracy.py`. They change no value, and only decide which values are due and
what the user is told. Their argument, an `ErrorModel`, holds the run and knows its method's errors.

Users' scripts depend on the name `gel_mass` and on its meaning. The tests and `_SIGNIFICANT` are
heuristics. A *reactive* gel goes on sweeping up particles, and the *coarse-grid run* is the same
problem at a lower resolution.
"""

from coagsurvey.analysis.history import History
from coagsurvey.core.estimate import Estimate
from coagsurvey.core.predicates import has_passed_top, has_reactive_gel, has_steep_tail
from coagsurvey.core.reasons import Cause, Reason, Remedy
from coagsurvey.core.regime import GELLING
from coagsurvey.core.solution import Solution
from coagsurvey.methods.error_model import ErrorModel, Observable
from coagsurvey.processes import PROCESSES

_SIGNIFICANT = 2  # a gel is believed if its mass is this many times its error


def gel_mass(history: History) -> dict[str, Estimate]:
    """Return the mass that has left the grid, with the error that the time steps leave in it."""
    mass = float(history.run.gel_mass[-1])
    return {"gel_mass": Estimate(mass, (history.noise.scaled(mass),))}


def why_second_moment_is_lost(errors: ErrorModel) -> Reason:
    """Return why M_2 is not reported, for a run in which much of it has left the grid."""
    run = errors.run
    # M_2 is finite after gelation if a reactive gel eats the tail, or if that falls faster
    # than m^-3.
    stays_finite = has_reactive_gel(run) or has_steep_tail(run)
    may_have_gelled = run.exponents.degree > 1 and has_passed_top(run)
    if stays_finite or not may_have_gelled:
        return Reason(Cause.MASS_LEFT_GRID, Remedy.MORE_DECADES)
    if _has_losses(run):
        return Reason(Cause.GRID_OR_GEL, Remedy.MORE_DECADES)
    return doubt_of_gel(errors) or Reason(Cause.GELLED, Remedy.EARLIER_T_END)


def _has_losses(run: Solution) -> bool:
    """Return whether the run has a process that could stop heavy particles from growing."""
    if run.sink_mass is not None and run.sink_mass[-1] > 0:
        return True
    # A process, such as breakage, is in the settings under the name of its first key.
    lightening = [process.keys[0].name for process in PROCESSES if process.makes_lighter]
    idle = run.settings.get("idle", "").split()  # the processes whose rates are zero
    return any(run.settings.get(name) and name not in idle for name in lightening)


def doubt_of_gel(errors: ErrorModel) -> Reason | None:
    """Return why the gel of a run that has passed the top of its grid may be false, if it may.

    The gel's mass must stand clear of two errors: that from the grid's limited range, and that from
    its resolution, which the coarse-grid run `run.check` shows.
    """
    run = errors.run
    if run.exponents.regime != GELLING or not run.complete or not run.check:
        return None
    mass = float(run.gel_mass[-1])
    truncation = sum(term.size for term in errors.terms_of_one_grid(Observable.GEL_MASS, mass))
    if mass < _SIGNIFICANT * truncation:
        return Reason(Cause.GEL_IN_DOUBT, Remedy.MORE_DECADES)
    discretisation = abs(errors.grid_error(mass, float(run.check.gel_mass[-1])))
    if mass < _SIGNIFICANT * discretisation:
        return Reason(Cause.NEAR_GELATION, Remedy.T_END_OFF_GELATION)
    return None
