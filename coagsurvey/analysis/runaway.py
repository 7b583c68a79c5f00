"""Measures the power-law tails through which mass runs away to infinite size.

There are two cases (Lee 2001, sections 4.3 and 4.4):

1. The kernel grows as the power nu > 1 of the heavier mass. A heavy particle then grows as
   dm/dt ~ m^nu, and reaches infinite mass after a *flight time* ~ m^(1 - nu). Here flight times are
   in units of that from the top of the grid. `tail_verdict` says whether a tail forms, `tail_slope`
   gives its slope, and `critical_time` gives t_crit, when the first particles reach infinite mass.
   Both values are extrapolated to a flight time of 0.
2. The kernel has nu ≤ 1 and a degree lambda > 1, and the run has passed its time of gelation t_0.
   `postgel_slope` gives the slope of the tail that then feeds the gel.

The *front* is the heaviest bin that reacts, which a bin does once it holds the number `n_min`. The
*full rows* are the outputs at which the front is at the top of the grid.

The functions that return a dict are estimators, which `fields.py` lists. They raise `WithheldError`
if the run cannot support a value. The *coarse-grid run* is the same problem at a lower resolution.

Users' scripts depend on the names `tail_slope` and `t_crit`. No predicted slope may enter. The test
for a tail must stay in `core/tail.py`, since the solver uses the same one. `_DRAINING` only picks
the advice. The other numbers are heuristic ranges of the fits, which shift the values and their
errors: try a change with `scripts/error_bars.py`. The flight times among them must exceed 1, and
`_FEWEST_POINTS` must exceed the four coefficients of a cubic.
"""

import math

import numpy as np

from coagsurvey.analysis.approximation import least_squares
from coagsurvey.analysis.history import History
from coagsurvey.analysis.spectrum import slopes, smooth_slopes
from coagsurvey.analysis.terms import extrapolation_distance, fit
from coagsurvey.analysis.withheld import WithheldError, require_definite_end
from coagsurvey.core.arrays import Array
from coagsurvey.core.estimate import BOUND, Estimate, error_term
from coagsurvey.core.predicates import has_reactive_gel, outputs_at_top
from coagsurvey.core.reasons import Cause, Reason, Remedy
from coagsurvey.core.solution import Solution
from coagsurvey.core.tail import tail_start

_TOO_SOON = Reason(Cause.FRONT_BELOW_TOP, Remedy.LATER_T_END)
_LONGEST_FLIGHT = 8.0  # the slope is fitted where the flight time is less than this
_LAST_OUTPUTS = 8  # it is fitted at so many of the last outputs
_FEWEST_POINTS = 5
# t_crit is extrapolated from about the first of these flight times, and checked from the second.
_NEAR_FLIGHT = 1.5
_FAR_FLIGHT = 3.0
_TURNOVERS = 30.0  # how often a mass must have been renewed since t_0, to be in the new tail
_PLATEAU_DECADES = 4  # the width of the stretch over which the slope after t_0 is read
# If n_min particles of the top's mass hold more than this share of all the mass, the tail drains
# the light particles that feed it.
_DRAINING = 1e-6


@error_term(BOUND, "`tail_slope`, after t_0", Remedy.MORE_DECADES)
def end_effects(slope_range: float, decades: float) -> float:
    """Both ends of the tail bend its slope the same way, so even its flattest stretch is off. This
    is the slope's range over that stretch, scaled up to a stretch of four decades.
    """
    return slope_range * _PLATEAU_DECADES / decades


def _tail_slopes(run: Solution, row: int) -> tuple[Array, Array]:
    """Return the masses and d ln n / d ln m of the tail at one output. Without one both are empty.

    The tail begins at the steepest point of the spectrum, if the slope recovers above that.
    """
    mass, slope = slopes(run, row)
    bins_per_decade = round(math.log(10) / run.diagnostics.spacing)
    start = tail_start(slope, bins_per_decade)
    if start is None:
        return mass[:0], slope[:0]
    return mass[start:], slope[start:]


def tail_row(run: Solution) -> int:
    """Return the output that shows the tail best, or else the first full row, or else the last."""
    fits = _tail_fits(run)
    if fits:
        return min(fits, key=lambda row: fits[row].error)
    full = outputs_at_top(run)
    return int(full[0]) if full.size else run.t.size - 1


def forms_tail(run: Solution) -> bool | None:
    """Return whether there is a tail when the front reaches the top, or None if it never does."""
    rows = outputs_at_top(run)
    if not rows.size:
        return None
    tail_masses, _ = _tail_slopes(run, rows[0])
    return tail_masses.size > 0


def tail_verdict(run: Solution, coarse: Solution) -> bool | Reason:
    """Return whether a tail forms in the run and its coarse-grid run, or why that is not known."""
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
    """Give no slope if the gel goes on sweeping up particles, as it then eats the tail."""
    if has_reactive_gel(run):
        raise WithheldError(Reason(Cause.GEL_EATS_TAIL, Remedy.INERT_GEL))


def tail_slope(history: History) -> dict[str, Estimate]:
    """Return the slope of the tail for nu > 1, from the output that gives the smallest error."""
    _require_inert_gel(history.run)
    _require_tail(history.run)
    fits = _tail_fits(history.run)
    if not fits:
        raise WithheldError(unsettled(history.run))
    return {"tail_slope": min(fits.values(), key=lambda estimate: estimate.error)}


def _tail_fits(run: Solution) -> dict[int, Estimate]:
    """Return the tail's slope at infinite mass, for each of the last few full rows but the first.

    The tail departs from a power law as far as its supply changes within a flight time. So the
    slope is fitted as a parabola in that time, whose constant term is the result. A line and a
    cubic show its error. The lightest third of the tail is left out.
    """
    fits = {}
    for row in outputs_at_top(run)[1:][-_LAST_OUTPUTS:]:
        mass, slope = _tail_slopes(run, row)
        flight = (mass / run.mass[-1]) ** (1 - run.nu)
        is_inside = (flight < _LONGEST_FLIGHT) & (np.arange(mass.size) > mass.size // 3)
        if is_inside.sum() < _FEWEST_POINTS:
            continue
        mass, slope, flight = mass[is_inside], slope[is_inside], flight[is_inside]
        line = _value_at_zero(flight, slope, degree=1)
        parabola = _value_at_zero(flight, slope, degree=2)
        cubic = _value_at_zero(flight, slope, degree=3)
        terms = (fit(parabola, [line, cubic]), extrapolation_distance(parabola, slope[-1]))
        fits[int(row)] = Estimate(parabola, terms, window=(mass[0], mass[-1]))
    return fits


def _value_at_zero(x: Array, y: Array, degree: int) -> float:
    """Return the constant term of the least-squares polynomial of this degree."""
    powers = [x**k for k in range(degree + 1)]
    constant: float = least_squares(y, *powers)[0]
    return constant


def critical_time(history: History) -> dict[str, Estimate]:
    """Return t_crit, when the front reaches infinite mass. It does not depend on the grid's top.

    The front arrives at a mass with the flight time f at t = t_crit - c f. The top has f = 1, so
    its arrival t_top and one earlier arrival give t_crit = t_top + (t_top - t) / (f - 1). A still
    earlier arrival shows the error.
    """
    run = history.run
    _require_tail(run)
    require_definite_end(run)  # the initial condition must have a heaviest mass
    assert run.m_front is not None
    end = outputs_at_top(run)[0] + 1
    t = run.t[:end]
    flight = (run.m_front[:end] / run.mass[-1]) ** (1 - run.nu)  # it falls to 1 at the last of t

    def last_output_above(flight_time: float) -> int:
        return int(np.searchsorted(-flight, -flight_time)) - 1

    def extrapolated_from(row: int) -> float:
        t_crit: float = t[-1] + (t[-1] - t[row]) / (flight[row] - 1)
        return t_crit

    near = min(last_output_above(_NEAR_FLIGHT), end - 2)
    far = min(last_output_above(_FAR_FLIGHT), near - 1)
    if far < 1:
        raise WithheldError(unsettled(run))
    t_crit = extrapolated_from(near)
    terms = (fit(t_crit, [extrapolated_from(far)]), extrapolation_distance(t_crit, t[-1]))
    return {"t_crit": Estimate(t_crit, terms)}


def postgel_slope(history: History) -> dict[str, Estimate]:
    """Return the slope of the tail after t_0, at the middle of its flattest stretch.

    The spectrum at t_0 has another slope, so only the masses that have since been renewed count.
    Particles of about the mass m merge with one another at a rate ~ m^(lambda + 1) n. That rate
    times the time since t_0 must exceed `_TURNOVERS` (lambda - 1)² / 8. The top decade of the grid
    is left out.
    """
    run = history.run
    _require_inert_gel(run)
    degree = run.exponents.degree
    mass, slope = smooth_slopes(run, -1)
    n = run.n[-1, np.searchsorted(run.mass, mass)]
    since_gelation = run.t[-1] - run.t[outputs_at_top(run)[0]]
    turnovers = mass ** (degree + 1) * n * since_gelation
    is_renewed = turnovers > _TURNOVERS * (degree - 1) ** 2 / 8
    is_inside = is_renewed & (mass < run.mass[-1] / 10)
    mass, slope = mass[is_inside], slope[is_inside]

    # A stretch reaches `half` bins to either side of its middle, and must span a decade at least.
    bins_per_decade = run.settings["bins_per_decade"]
    half = min(_PLATEAU_DECADES * bins_per_decade // 2, (mass.size - 1) // 2)
    if half < bins_per_decade / 2:
        # The masses that have been renewed begin lower as time goes on, and end with the grid.
        raise WithheldError(Reason(Cause.TAIL_TOO_SHORT, Remedy.MORE_DECADES))
    stretches = np.lib.stride_tricks.sliding_window_view(slope, 2 * half + 1)
    ranges = np.ptp(stretches, axis=1)
    flattest = int(np.argmin(ranges))
    terms = (end_effects(ranges[flattest], decades=2 * half / bins_per_decade), history.noise)
    window = (mass[flattest], mass[flattest + 2 * half])
    return {"tail_slope": Estimate(slope[flattest + half], terms, window)}
