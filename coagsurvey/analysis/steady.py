"""Finds what an open system settles on, and measures its cycle or its steady spectrum.

An open system has a process beside coagulation, such as a source, a sink or breakage. While it is
solved, the solver watches whether it becomes steady, oscillates or keeps growing.

- `outcome_of` accepts that finding only if the coarse-grid run `run.check`, the same problem at a
  lower resolution, has it too, and if it is not made by the top of the grid.
- `period` measures a cycle, from the times of the last maxima of the second moment M_2.
- `power_law` fits n = C m^s to a steady spectrum, between the source and the cut-off.

The last two are estimators, which `fields.py` lists. They raise `WithheldError` if the run cannot
support a value. The kernel goes as i^mu j^nu for i << j, and m_* = M_3 / M_2 marks the cut-off.

Users' scripts depend on the words in `OUTCOMES` and on the names of the values. The predicted slope
and amplitude, which are in `theory.py`, must not enter the fit. `_LARGEST_LOG` is set by double
precision. The other numbers are heuristics, which shift the fit or decide whether a result is
reported. After a change, check the safety factors of the errors with `scripts/calibrate.py`.
"""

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
_CUT_OFF_FLUX = 1e-3  # with a larger share of the fed mass leaving the grid, the top acts as a sink

# The fit of the steady power law.
WIDEST_SLOPE = 0.05  # with a larger error in the slope on one grid, the spectrum is no power law
_CLEARANCE = 30  # the range keeps this factor in mass away from the source and from the cut-off
_LEAST_RANGE = 100  # it must span this factor in mass
_MARGIN = 0.1  # the share of the range of ln m that the fit leaves out at each end
_WIDER_MARGIN = 0.2  # the same for the second fit, which shows the error
_MOST_TERMS = 7  # powers of the mass for each end of the range
_LARGEST_LOG = 700  # keeps exp from overflowing


@error_term(BOUND, "Steady power laws", Remedy.LOWER_RTOL, calibrated=60, order=4)
def unsteadiness(step_noise: float, span: float) -> float:
    """The state is steady only to the error of the time steps, and the fit magnifies that. In the
    slope it is C times `time_stepping`, divided by the fitted range of ln m.
    """
    return step_noise / span


def outcome_of(run: Solution) -> str | Reason:
    """Return what an open system settles on, as one of `OUTCOMES`, or why that is not known."""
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
    # A steady flux of mass through all sizes exists only for nu - mu < 1. For any other kernel, a
    # state that loses mass over the top of the grid depends on where that top is.
    has_steady_flux = run.nu - run.mu < 1 - ROUNDING
    if outcome != stops.GROWING and not has_steady_flux and _lost_share(run) > _CUT_OFF_FLUX:
        return Reason(Cause.SETTLES_BY_CUT_OFF, Remedy.GIVE_SINK, detail=outcome)
    return outcome


def _lost_share(run: Solution) -> float:
    """Return the share of the mass fed by the source that has left the top of the grid."""
    assert run.source_mass is not None
    fed = run.source_mass[-1]
    return float(run.gel_mass[-1] / fed) if fed else 0.0


def is_steady(run: Solution) -> bool:
    return outcome_of(run) == stops.STEADY


def oscillates(run: Solution) -> bool:
    return outcome_of(run) == stops.OSCILLATING


def period(history: History) -> dict[str, Estimate]:
    """Return the time between the last two maxima of M_2. The earlier cycles show its drift."""
    assert history.run.peaks is not None
    periods = np.diff(history.run.peaks)
    terms = (drift(periods), history.noise.scaled(periods[-1]))
    return {"period": Estimate(periods[-1], terms)}


def power_law(history: History) -> dict[str, Estimate]:
    """Return the slope s and the amplitude C of a steady spectrum n = C m^s.

    For a run with units, C is for n and m in SI units.
    """
    run = history.run
    # A spectrum that a sink cuts off well below the top would be no longer on a longer grid.
    reaches_top = _lost_share(run) > _CUT_OFF_FLUX
    no_power_law = Reason(Cause.NO_POWER_LAW, Remedy.MORE_DECADES if reaches_top else None)
    light = _CLEARANCE * _feeding_mass(run)
    heavy = min(run.m_star[-1], run.mass[-1]) / _CLEARANCE
    span = math.log(max(heavy / light, 1))
    if span < math.log(_LEAST_RANGE):
        raise WithheldError(no_power_law)

    fitter = _PowerLawFit(run, light, heavy, span)
    slope, log_amplitude = fitter.best()
    noise = unsteadiness(history.noise.size, span)
    slope = slope.with_terms(noise)._replace(window=(light, heavy))
    if not slope.error < WIDEST_SLOPE:
        raise WithheldError(no_power_law)

    # ln C belongs to m = 1, and so takes on the slope's error times the distance from there.
    distance = math.log(light * heavy * fitter.mass_unit**2) / 2
    log_amplitude = log_amplitude.with_terms(noise.scaled(distance))._replace(window=(light, heavy))
    value = math.exp(min(log_amplitude.value, _LARGEST_LOG))
    amplitude = log_amplitude.propagated(value, derivative=value)
    return {"steady_slope": slope, "steady_amplitude": amplitude}


class _PowerLawFit:
    """Fits a power law with corrections to the last spectrum, between the masses light and heavy.

    Partners far lighter or heavier are missing beyond the two ends of the spectrum. That leaves
    corrections which fade towards the middle, so on a range from m_low to m_high the fit is

        ln n = ln C + s ln m + Σ_p [a_p (m_low / m)^p + b_p (m / m_high)^p].

    The powers p are the first few multiples of (1 - nu + mu) / 2, and 1.
    """

    def __init__(self, run: Solution, light: float, heavy: float, span: float) -> None:
        self._mass, n = spectrum(run, -1)
        self._log_n = np.log(n)
        self._light = light
        self._heavy = heavy
        self._span = span  # ln(heavy / light)
        # Outside the range below of the first power, the multiples of 1/2 serve as a general basis.
        first_power = (1 - run.nu + run.mu) / 2
        self._first_power = first_power if 0.02 < first_power <= 0.5 else 0.5
        scales = Scales.of(run.settings)
        self.mass_unit = scales.mass_unit if scales else 1.0
        self._unit_of_n = scales.factor(Unit(mass=-1, number=1)) if scales else 1.0

    def best(self) -> tuple[Estimate, Estimate]:
        """Return s and ln C, with the number of powers that gives s the smallest error.

        A fit's error comes from repeating it on a narrower range, and with one more power.
        """
        fits = [self._fitted(count, _MARGIN) for count in range(_MOST_TERMS + 1)]
        candidates = []
        for count in range(_MOST_TERMS):
            s, log_c = fits[count]
            others = np.array([self._fitted(count, _WIDER_MARGIN), fits[count + 1]])
            slope = Estimate(s, (fit(s, others[:, 0]),))
            log_amplitude = Estimate(log_c, (fit(log_c, others[:, 1]),))
            candidates.append((slope, log_amplitude))
        return min(candidates, key=lambda pair: np.nan_to_num(pair[0].error, nan=np.inf))

    def _fitted(self, count: int, margin: float) -> Array:
        """Return s and ln C, or infinities if there are too few points.

        Args:
            count: How many multiples of the first power are fitted.
            margin: The share of the span that is left out at each end.
        """
        low = self._light * math.exp(margin * self._span)
        high = self._heavy * math.exp(-margin * self._span)
        is_inside = (low < self._mass) & (self._mass < high)
        m = self._mass[is_inside]
        if m.size < 4 * count + 6:  # about twice the number of unknowns
            return np.full(2, np.inf)
        powers = {round(self._first_power * k, 9) for k in range(1, count + 1)}
        if count:
            powers.add(1.0)
        corrections = []
        for power in sorted(powers):
            corrections += [(low / m) ** power, (m / high) ** power]
        log_m = np.log(m * self.mass_unit)
        constant, slope = least_squares(self._log_n[is_inside], 1.0, log_m, *corrections)[:2]
        return np.array([slope, constant + math.log(self._unit_of_n)])


def _feeding_mass(run: Solution) -> float:
    """Return roughly the heaviest mass that is fed, as M_3 / M_2 of the first particles."""
    first = next(row for row in range(run.t.size) if run.m_star[row] > 0)
    return float(max(run.m_star[first], run.mass[0]))
