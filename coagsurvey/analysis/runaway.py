"""Power-law tails that carry mass away: for nu > 1, and after t_0."""

import math

import numpy as np

from coagsurvey.analysis.estimate import Estimate, UnsupportedError, fit
from coagsurvey.analysis.finite import has_reactive_gel
from coagsurvey.analysis.history import History
from coagsurvey.analysis.spectrum import slopes, smooth_slopes
from coagsurvey.core.arrays import Array, Indices
from coagsurvey.core.solution import Solution
from coagsurvey.core.tail import tail_start

NO_TAIL = "no tail forms at this n_min on this grid: lower n_min, or raise decades"
_TOO_SOON = "the run ends too soon: raise t_end"
_FLIGHT_RATIO = 8.0  # the tail is fitted over this range of m^(1 - nu)
_TURNOVERS = 30.0  # how often a mass must have been renewed since t_0, to be in the new tail


def full_rows(run: Solution) -> Indices:
    """The outputs from the time that the front reached the top of the grid."""
    return np.flatnonzero(run.m_front == run.mass[-1])  # none for the Laplace method


def _tail_slopes(run: Solution, row: int) -> tuple[Array, Array]:
    """The spectrum above its steepest point, if its slope recovers there, and else nothing."""
    mass, slope = slopes(run, row)
    start = tail_start(slope, round(math.log(10) / run.settings["spacing"]))
    return (mass[:0], slope[:0]) if start is None else (mass[start:], slope[start:])


def tail_row(run: Solution) -> int:
    """The output that shows the tail best, or else the one at which the grid was full."""
    fits = _tail_fits(run)
    return min(fits, key=lambda row: fits[row].error, default=[*full_rows(run), run.t.size - 1][0])


def forms_tail(run: Solution) -> bool | None:
    """None if the run ended before the front reached the top."""
    rows = full_rows(run)
    return bool(_tail_slopes(run, rows[0])[0].size) if rows.size else None


def tail_verdict(run: Solution, check: Solution) -> tuple[bool | None, str]:
    """Whether a tail forms, or else why that is not known."""
    if (formed := forms_tail(run)) is None:
        return None, _TOO_SOON
    if formed != forms_tail(check):
        return None, "the check at another resolution disagrees, so raise bins_per_decade"
    return formed, ""


def unsettled(run: Solution) -> str:
    """Why a tail that has formed cannot be measured."""
    if run.mass[-1] * run.settings["n_min"] > 1e-6:
        return "on this grid the tail takes up the mass that feeds it: lower n_min or decades"
    return (
        "the tail does not settle before the rest catches up with it: lower n_min, or raise decades"
    )


def _require_tail(run: Solution) -> None:
    formed = forms_tail(run)
    if not formed:
        raise UnsupportedError(_TOO_SOON if formed is None else NO_TAIL)


def _require_inert_gel(run: Solution) -> None:
    if has_reactive_gel(run):
        raise UnsupportedError("a gel that reacts eats the tail: use gel: inert")


def tail_slope(history: History) -> dict[str, Estimate]:
    _require_inert_gel(history.run)
    _require_tail(history.run)
    fits = _tail_fits(history.run)
    if not fits:
        raise UnsupportedError(unsettled(history.run))
    return {"tail_slope": min(fits.values(), key=lambda estimate: estimate.error)}


def _tail_fits(run: Solution) -> dict[int, Estimate]:
    """The slope, extrapolated to infinite mass, at each output after the front's arrival.

    A particle of mass m has a time ~ m^(1 - nu) left to grow. The tail departs from a power law
    as far as its supply changes in that time, so the slope is fitted as a polynomial in it.
    """
    fits = {}
    for row in full_rows(run)[1:][-8:]:
        mass, slope = _tail_slopes(run, row)
        flight = (mass / run.mass[-1]) ** (1 - run.nu)
        inside = (flight < _FLIGHT_RATIO) & (np.arange(mass.size) > mass.size // 3)
        if inside.sum() < 5:
            continue
        flight, slope = flight[inside], slope[inside]
        line, parabola, cubic = (
            fit(slope, *(flight**k for k in range(terms)))[0] for terms in (2, 3, 4)
        )
        error = abs(parabola - line) + abs(parabola - cubic) + 0.2 * abs(parabola - slope[-1])
        fits[int(row)] = Estimate(parabola, error, (mass[inside][0], mass[inside][-1]))
    return fits


def critical_time(history: History) -> dict[str, Estimate]:
    """When the front reaches infinite mass, which does not depend on where the grid ends.

    The front arrives at m a time ~ m^(1 - nu) before that, and its arrivals are extrapolated.
    """
    run = history.run
    _require_tail(run)
    assert run.m_front is not None
    end = full_rows(run)[0] + 1
    t, flight = run.t[:end], (run.m_front[:end] / run.mass[-1]) ** (1 - run.nu)
    near = min(int(np.searchsorted(-flight, -1.5)) - 1, end - 2)
    far = min(int(np.searchsorted(-flight, -3.0)) - 1, near - 1)
    if far < 1:
        raise UnsupportedError(unsettled(history.run))
    left, other = ((t[-1] - t[row]) / (flight[row] - 1) for row in (near, far))
    error = 2 * abs(left - other) + 0.3 * left
    return {"t_crit": Estimate(t[-1] + left, error + _stepping_error(run) * t[-1])}


def _stepping_error(run: Solution) -> float:
    """A bin joins the front only at the end of a step, which blurs t_crit by about this much."""
    return 0.3 / math.log(1 / run.settings["n_min"])


def past_gelation(run: Solution) -> bool:
    return full_rows(run).size > 1


def gel_mass(history: History) -> dict[str, Estimate]:
    """At the last output. A finite grid counts the heaviest sol as gel, and gels a little early."""
    gel = history.run.gel_mass[-1]
    return {"gel_mass": Estimate(gel, missing_sol(history.run) + history.jitter * gel)}


def missing_sol(run: Solution) -> float:
    """Past gelation, the mass that the tail's power law would have above the top of the grid."""
    mass, n = run.mass, run.n[-1]
    below = max(mass.size - 2 * run.settings["bins_per_decade"], 0)
    excess = (run.mu + run.nu - 1) / 2
    return float(n[below] * mass[below] ** 2 * (mass[below] / mass[-1]) ** excess / excess)


def postgel_slope(history: History) -> dict[str, Estimate]:
    """The flattest stretch of the slope, among the masses that have been renewed since t_0."""
    _require_inert_gel(run := history.run)
    mass, slope = smooth_slopes(run, -1)
    n = run.n[-1, np.searchsorted(run.mass, mass)]
    elapsed = run.t[-1] - run.t[full_rows(run)[0]]
    renewed = (
        mass ** (run.mu + run.nu + 1) * n * elapsed > _TURNOVERS * (run.mu + run.nu - 1) ** 2 / 8
    )
    inside = renewed & (mass < run.mass[-1] / 10)
    mass, slope = mass[inside], slope[inside]
    decade = run.settings["bins_per_decade"]
    half = min(2 * decade, (mass.size - 1) // 2)
    if half < decade / 2:
        raise UnsupportedError("the tail after t_0 is too short: raise decades or t_end")
    stretches = np.lib.stride_tricks.sliding_window_view(slope, 2 * half + 1)
    spreads = np.ptp(stretches, axis=1)
    best = int(np.argmin(spreads))
    # Both ends bend the slope the same way, so a narrow stretch understates what is left of that.
    error = spreads[best] * (2 * decade / half) * 3 + history.jitter
    window = (mass[best], mass[best + 2 * half])
    return {"tail_slope": Estimate(slope[best + half], error, window)}
