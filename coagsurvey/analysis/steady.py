"""What an open system settles on."""

import math

import numpy as np

from coagsurvey.analysis.approximation import least_squares
from coagsurvey.analysis.history import History
from coagsurvey.analysis.spectrum import spectrum
from coagsurvey.analysis.terms import drift, fit
from coagsurvey.analysis.withheld import WithheldError, why_incomplete
from coagsurvey.core import stops
from coagsurvey.core.arrays import Array
from coagsurvey.core.estimate import BOUND, Estimate, error_term
from coagsurvey.core.predicates import varies
from coagsurvey.core.reasons import Cause, Reason, Remedy, from_stop
from coagsurvey.core.regime import ROUNDING
from coagsurvey.core.scales import Scales, Unit
from coagsurvey.core.solution import Solution

OUTCOMES = (stops.STEADY, stops.OSCILLATING, stops.GROWING)
WIDEST_SLOPE = 0.05
_CUT_OFF_FLUX = 1e-3  # with a larger share of the fed mass leaving the grid, the top acts as a sink
_MOST_TERMS = 7  # powers of the mass for each end of the range, in the fit of the power law


@error_term(BOUND, "Steady power laws", Remedy.LOWER_RTOL, calibrated=60, order=4)
def unsteadiness(step_noise: float, span: float) -> float:
    """The state is steady only to the error of the time steps, and the fit magnifies that. In the
    slope it is C times `time_stepping`, divided by the fitted range of ln m.
    """
    return step_noise / span


def outcome_of(run: Solution) -> str | Reason:
    """Return what an open system settles on, or else why that is not known."""
    outcome = run.diagnostics.outcome
    if varies(run):
        return Reason(Cause.RATES_VARY)
    if reason := why_incomplete(run):
        return reason
    assert run.check
    if outcome is None and run.stop_reason == stops.T_END:
        return Reason(Cause.NO_OUTCOME_YET, Remedy.LATER_T_END)
    if outcome is None or outcome not in OUTCOMES:
        return from_stop(outcome or run.stop_reason)
    if run.check.diagnostics.outcome != outcome:
        return Reason(Cause.GRIDS_DISAGREE, Remedy.MORE_BINS)
    is_local = run.nu - run.mu < 1 - ROUNDING  # or else no steady flux through the masses exists
    if outcome != stops.GROWING and not is_local and _flux_share(run) > _CUT_OFF_FLUX:
        return Reason(Cause.SETTLES_BY_CUT_OFF, Remedy.GIVE_SINK, detail=outcome)
    return outcome


def _flux_share(run: Solution) -> float:
    """Of the mass fed, that has left the grid."""
    assert run.source_mass is not None
    return float(run.gel_mass[-1] / run.source_mass[-1]) if run.source_mass[-1] else 0.0


def is_steady(run: Solution) -> bool:
    return outcome_of(run) == stops.STEADY


def oscillates(run: Solution) -> bool:
    return outcome_of(run) == stops.OSCILLATING


def period(history: History) -> dict[str, Estimate]:
    assert history.run.peaks is not None
    periods = np.diff(history.run.peaks)
    terms = drift(periods), history.noise.scaled(periods[-1])
    return {"period": Estimate(periods[-1], terms)}


def power_law(history: History) -> dict[str, Estimate]:
    """Fit ln n = ln C + s ln m, with what each end of the range leaves in it.

    Partners far lighter or heavier are missing beyond the ends, which leaves powers of the mass
    that are multiples of (1 - nu + mu) / 2. The fit is repeated with one more such term, and on a
    narrower range. The number of terms is that for which the slope then moves least.
    """
    run = history.run
    # A spectrum that a sink cuts off well below the top would be no longer on a longer grid.
    reaches_top = _flux_share(run) > _CUT_OFF_FLUX
    no_power_law = Reason(Cause.NO_POWER_LAW, Remedy.MORE_DECADES if reaches_top else None)
    mass, n = spectrum(run, -1)
    light, heavy = 30 * _feeding_mass(run), min(run.m_star[-1], run.mass[-1]) / 30
    span = math.log(max(heavy / light, 1))
    if span < math.log(100):
        raise WithheldError(no_power_law)
    locality = (1 - run.nu + run.mu) / 2
    fading = locality if 0.02 < locality <= 0.5 else 0.5
    scales = Scales.of(run.settings)
    unit, per_unit = (scales.mass_unit, scales.factor(Unit(-1, 1))) if scales else (1.0, 1.0)

    def fitted(count: int, margin: float) -> Array:
        """Return s and ln C, with this many powers, and this share of the span left at each end."""
        low, high = light * math.exp(margin * span), heavy * math.exp(-margin * span)
        m, level = (each[(low < mass) & (mass < high)] for each in (mass, np.log(n)))
        if m.size < 4 * count + 6:
            return np.full(2, np.inf)
        powers = {round(fading * k, 9) for k in range(1, count + 1)} | ({1.0} if count else set())
        ends = [each**p for p in sorted(powers) for each in (low / m, m / high)]
        level, slope = least_squares(level, 1.0, np.log(m * unit), *ends)[:2]
        return np.array([slope, level + math.log(per_unit)])

    wide = [fitted(count, 0.1) for count in range(_MOST_TERMS + 1)]
    candidates = []
    for count in range(_MOST_TERMS):
        alternatives = np.array([fitted(count, 0.2), wide[count + 1]])
        candidates.append(
            [Estimate(x, (fit(x, alternatives[:, k]),)) for k, x in enumerate(wide[count])]
        )
    slope, level = min(candidates, key=lambda pair: np.nan_to_num(pair[0].error, nan=np.inf))

    noise = unsteadiness(history.noise.size, span)
    slope = slope.with_terms(noise)._replace(window=(light, heavy))
    if not slope.error < WIDEST_SLOPE:
        raise WithheldError(no_power_law)
    # ln C belongs to m = 1, and so takes on the slope's error times the distance from there.
    distance = math.log(light * heavy * unit**2) / 2
    level = level.with_terms(noise.scaled(distance))._replace(window=(light, heavy))
    amplitude = math.exp(min(level.value, 700))
    return {"steady_slope": slope, "steady_amplitude": level.propagated(amplitude, amplitude)}


def _feeding_mass(run: Solution) -> float:
    """That of the heaviest particles fed, roughly."""
    first = next(row for row in range(run.t.size) if run.m_star[row] > 0)
    return float(max(run.m_star[first], run.mass[0]))
