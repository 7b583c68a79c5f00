"""Measures `M0` and `M2`: the number of particles and the second moment of a run at t_end.

The values are read off the last output. The work here is to decide when they mean nothing, as when
the run ended early, has nothing left, or has lost part of M_2 over the top of its grid. The
value is then *withheld*: the function raises `WithheldError`, and the user gets the reason instead.
`measure.py` calls `number` and `second_moment` on each grid of a run, among them the *coarse-grid
run* `run.check`, and adds the errors of the discretisation. `aerosol.py` shares the functions
`require_t_end` and `last_moment`.

Mass that leaves the top of the grid counts as gel, and t_0 is the time of gelation. A *reactive*
gel goes on sweeping up particles. A *physical* run has units, an *open* one has a process beside
coagulation, and a *finite* one is a stochastic run of n0 particles.

Users' scripts depend on the names `M0` and `M2`. Each test keeps a meaningless value from being
reported, and must stay. The four thresholds are heuristics, and change no value that is given.
"""

from coagsurvey.analysis.finite import require_scatter
from coagsurvey.analysis.gel import why_second_moment_is_lost
from coagsurvey.analysis.history import History
from coagsurvey.analysis.terms import sampling
from coagsurvey.analysis.withheld import PAST_RUNAWAY, WithheldError
from coagsurvey.core import stops
from coagsurvey.core.estimate import Estimate
from coagsurvey.core.predicates import (
    has_passed_top,
    has_reactive_gel,
    is_finite,
    is_open,
    is_physical,
    second_moment_at_the_top,
)
from coagsurvey.core.reasons import Cause, Reason, Remedy, from_stop
from coagsurvey.core.regime import GELLING, INSTANTANEOUS
from coagsurvey.core.solution import Solution

# If evaporation leaves less than this share, the rest depends on where the grid has cut off the
# tail of the initial distribution.
_VANISHED = 1e-6
# M_2 feeds its own growth. Near t_0, a grid that has lost a half of it is off by any factor. Up to
# this share, the loss is a fair estimate of the error.
_MOST_LOST = 0.05
# A coarse-grid run that has gelled, with less than this share of the run's M_2, shows that t_end is
# so near t_0 that the true M_2 may be far larger.
_FAR_BELOW = 0.7
# A mass below this share of what a sink has taken is near n_min, the least number with which a
# bin reacts. The time steps do not follow such bins.
_NOTHING = 1e-25


def require_t_end(run: Solution) -> None:
    """Withhold the values at t_end if the run did not get there, or has nothing left there."""
    if run.stop_reason == stops.STEADY:  # a steady state is the same at any later time
        return
    if run.settings["t_end"] is None:
        raise WithheldError(Reason(Cause.NO_T_END, Remedy.SET_T_END))
    if run.stop_reason != stops.T_END:
        raise WithheldError(from_stop(run.stop_reason, Cause.ENDED_EARLY))
    if not run.moment(0).any():
        raise WithheldError(Reason(Cause.NONE_FED, Remedy.LATER_T_END))

    if _has_run_away(run):
        raise WithheldError(PAST_RUNAWAY)

    is_fed = run.source_mass is not None and run.source_mass[-1] > 0
    removed = 0.0 if run.sink_mass is None else run.sink_mass[-1]
    if removed and not is_fed and run.moment(1)[-1] < _NOTHING * removed:
        raise WithheldError(Reason(Cause.DRAINED, Remedy.EARLIER_T_END))
    has_shrunk = run.growth_mass is not None and run.growth_mass[-1] < 0
    if has_shrunk and all(run.moment(k)[-1] < _VANISHED * run.moment(k).max() for k in (0, 1)):
        raise WithheldError(Reason(Cause.EVAPORATED, Remedy.EARLIER_T_END))
    n0 = run.settings.get("n0") if has_reactive_gel(run) else None
    if n0 and run.moment(0)[-1] * n0 < run.moment(0)[0]:  # less than one particle is left
        raise WithheldError(Reason(Cause.SWEPT_UP, Remedy.EARLIER_T_END))


def _has_run_away(run: Solution) -> bool:
    """Return whether t_end is past t_crit, where on an endless grid nothing would be left.

    If the kernel grows faster than the heavier mass, particles reach infinite mass at t_crit.
    The top of a physical run's grid lies beyond any real particle, and a reactive gel stands for a
    system of a given size. There, and in an open system, the value is kept if the sectional
    method's error term `runaway_truncation` is small enough.
    """
    if is_physical(run) or is_open(run) or has_reactive_gel(run):
        return False
    return run.exponents.regime == INSTANTANEOUS and has_passed_top(run)


def number(history: History) -> dict[str, Estimate]:
    """Return M_0 at t_end."""
    require_t_end(history.run)
    return {"M0": last_moment(history, 0)}


def second_moment(history: History) -> dict[str, Estimate]:
    """Return M_2 at t_end, unless the top of the grid or the nearness of gelation spoils it."""
    run = history.run
    require_t_end(run)
    if not is_finite(run) and second_moment_at_the_top(run) > _MOST_LOST * run.moment(2)[-1]:
        raise WithheldError(why_second_moment_is_lost(history.errors))
    # A coarse grid gels earlier. Once it has, its difference from the run measures no error.
    may_gel = run.exponents.regime == GELLING and not is_finite(run)
    coarse = run.check if may_gel and run.check and has_passed_top(run.check) else None
    if coarse and coarse.moment(2)[-1] < _FAR_BELOW * run.moment(2)[-1]:
        raise WithheldError(Reason(Cause.NEAR_GELATION, Remedy.T_END_OFF_GELATION))
    return {"M2": last_moment(history, 2)}


def last_moment(history: History, order: float) -> Estimate:
    """Return a moment at the last output, with the error of the time steps or of the sampling."""
    run = history.run
    value = float(run.moment(order)[-1])
    if run.moments_err is None:
        return Estimate(value, (history.noise.scaled(value),))
    require_scatter(run)
    return Estimate(value, (sampling(run.moments_err[-1, list(run.order).index(order)]),))
