"""Power-law tails that carry mass away: for nu > 1, and after t_0."""

import math

import numpy as np

from coagsurvey.analysis.approximation import least_squares
from coagsurvey.analysis.history import History
from coagsurvey.analysis.spectrum import slopes, smooth_slopes
from coagsurvey.analysis.terms import extrapolation_distance, fit
from coagsurvey.analysis.withheld import WithheldError, require_definite_end
from coagsurvey.core.arrays import Array
from coagsurvey.core.estimate import BOUND, Estimate, error_term
from coagsurvey.core.predicates import full_rows, has_reactive_gel
from coagsurvey.core.reasons import Cause, Reason, Remedy
from coagsurvey.core.solution import Solution
from coagsurvey.core.tail import tail_start

_TOO_SOON = Reason(Cause.FRONT_BELOW_TOP, Remedy.LATER_T_END)
_FLIGHT_RATIO = 8.0  # the tail is fitted over this range of m^(1 - nu)
_TURNOVERS = 30.0  # how often a mass must have been renewed since t_0, to be in the new tail
_PLATEAU_DECADES = 4  # the width of the stretch over which the slope after t_0 is read
# If one particle of the top's mass at the density n_min holds more than this share of all the mass,
# the tail drains what feeds it.
_DRAINING = 1e-6


@error_term(BOUND, "`tail_slope`, after t_0", Remedy.MORE_DECADES)
def end_effects(slope_range: float, decades: float) -> float:
    """Both ends of the tail bend its slope the same way, so even its flattest stretch is off. This
    is the slope's range over that stretch, scaled up to a stretch of four decades.
    """
    return slope_range * _PLATEAU_DECADES / decades


def _tail_slopes(run: Solution, row: int) -> tuple[Array, Array]:
    """The spectrum above its steepest point, if its slope recovers there, and else nothing."""
    mass, slope = slopes(run, row)
    start = tail_start(slope, round(math.log(10) / run.diagnostics.spacing))
    return (mass[:0], slope[:0]) if start is None else (mass[start:], slope[start:])


def tail_row(run: Solution) -> int:
    """The output that shows the tail best, or else the one at which the grid was full."""
    fits = _tail_fits(run)
    return min(fits, key=lambda row: fits[row].error, default=[*full_rows(run), run.t.size - 1][0])


def forms_tail(run: Solution) -> bool | None:
    """None if the run ended before the front reached the top."""
    rows = full_rows(run)
    return bool(_tail_slopes(run, rows[0])[0].size) if rows.size else None


def tail_verdict(run: Solution, coarse: Solution) -> bool | Reason:
    """Return whether a tail forms, or else why that is not known."""
    formed = forms_tail(run)
    if formed is None:
        return _TOO_SOON
    if formed != forms_tail(coarse):
        return Reason(Cause.GRIDS_DISAGREE, Remedy.MORE_BINS)
    return formed


def unsettled(run: Solution) -> Reason:
    """Return why a tail that has formed cannot be measured."""
    if run.mass[-1] * run.settings["n_min"] > _DRAINING:
        return Reason(Cause.TAIL_DRAINS_SUPPLY, Remedy.LOWER_N_MIN)
    return Reason(Cause.TAIL_OVERTAKEN, Remedy.DEEPER_AND_LONGER)


def _require_tail(run: Solution) -> None:
    formed = forms_tail(run)
    if formed is None:
        raise WithheldError(_TOO_SOON)
    if not formed:
        raise WithheldError(Reason(Cause.NO_TAIL, Remedy.DEEPER_AND_LONGER))


def _require_inert_gel(run: Solution) -> None:
    if has_reactive_gel(run):
        raise WithheldError(Reason(Cause.GEL_EATS_TAIL, Remedy.INERT_GEL))


def tail_slope(history: History) -> dict[str, Estimate]:
    _require_inert_gel(history.run)
    _require_tail(history.run)
    fits = _tail_fits(history.run)
    if not fits:
        raise WithheldError(unsettled(history.run))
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
            least_squares(slope, *(flight**k for k in range(count)))[0] for count in (2, 3, 4)
        )
        terms = fit(parabola, [line, cubic]), extrapolation_distance(parabola, slope[-1])
        fits[int(row)] = Estimate(parabola, terms, (mass[inside][0], mass[inside][-1]))
    return fits


def critical_time(history: History) -> dict[str, Estimate]:
    """When the front reaches infinite mass, which does not depend on where the grid ends.

    The front arrives at m a time ~ m^(1 - nu) before that, and its arrivals are extrapolated.
    """
    run = history.run
    _require_tail(run)
    require_definite_end(run)
    assert run.m_front is not None
    end = full_rows(run)[0] + 1
    t, flight = run.t[:end], (run.m_front[:end] / run.mass[-1]) ** (1 - run.nu)
    near = min(int(np.searchsorted(-flight, -1.5)) - 1, end - 2)
    far = min(int(np.searchsorted(-flight, -3.0)) - 1, near - 1)
    if far < 1:
        raise WithheldError(unsettled(history.run))
    t_crit, from_afar = (t[-1] + (t[-1] - t[row]) / (flight[row] - 1) for row in (near, far))
    terms = fit(t_crit, [from_afar]), extrapolation_distance(t_crit, t[-1])
    return {"t_crit": Estimate(t_crit, terms)}


def postgel_slope(history: History) -> dict[str, Estimate]:
    """The flattest stretch of the slope, among the masses that have been renewed since t_0."""
    _require_inert_gel(run := history.run)
    mass, slope = smooth_slopes(run, -1)
    n = run.n[-1, np.searchsorted(run.mass, mass)]
    elapsed = run.t[-1] - run.t[full_rows(run)[0]]
    renewed = (
        mass ** (run.exponents.degree + 1) * n * elapsed
        > _TURNOVERS * (run.exponents.degree - 1) ** 2 / 8
    )
    inside = renewed & (mass < run.mass[-1] / 10)
    mass, slope = mass[inside], slope[inside]
    decade = run.settings["bins_per_decade"]
    half = min(_PLATEAU_DECADES * decade // 2, (mass.size - 1) // 2)
    if half < decade / 2:
        # The masses that have been renewed begin lower as time goes on, and end with the grid.
        raise WithheldError(Reason(Cause.TAIL_TOO_SHORT, Remedy.MORE_DECADES))
    stretches = np.lib.stride_tricks.sliding_window_view(slope, 2 * half + 1)
    ranges = np.ptp(stretches, axis=1)
    best = int(np.argmin(ranges))
    terms = end_effects(ranges[best], 2 * half / decade), history.noise
    window = (mass[best], mass[best + 2 * half])
    return {"tail_slope": Estimate(slope[best + half], terms, window)}
