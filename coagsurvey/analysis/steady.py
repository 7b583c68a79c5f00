"""What an open system settles on."""

import math

import numpy as np

from coagsurvey.analysis.estimate import Estimate, UnsupportedError, fit
from coagsurvey.analysis.history import History
from coagsurvey.analysis.spectrum import spectrum
from coagsurvey.core import stops
from coagsurvey.core.regime import ROUNDING
from coagsurvey.core.scales import Scales, Unit
from coagsurvey.core.solution import Solution

OUTCOMES = (stops.STEADY, stops.OSCILLATING, stops.GROWING)
WIDEST_SLOPE = 0.05
NONE_YET = "none has shown by t_end: raise t_end, or leave it out"
VARIES = "such values need rates that are constant in time"
_NO_POWER_LAW = "the steady spectrum is no power law over two decades or more"


def is_open(run: Solution) -> bool:
    return run.source_mass is not None


def varies(run: Solution) -> bool:
    return "varies" in run.settings


def outcome_of(run: Solution) -> tuple[str | None, str]:
    """The outcome, or else why there is none."""
    found = run.settings.get("outcome")
    if varies(run):
        return None, VARIES
    if not run.complete or run.check is None:
        return None, f"the run is incomplete, as {stops.MEANING[run.stop_reason]}"
    if found not in OUTCOMES:
        if found is None and run.stop_reason == stops.T_END:
            return None, NONE_YET
        return None, stops.MEANING[found or run.stop_reason]
    if run.check.settings.get("outcome") != found:
        return None, (
            f"the run is {found}, and its check at another resolution is not, so it lies near a "
            "threshold: raise bins_per_decade"
        )
    if found != stops.GROWING and run.nu - run.mu > 1 - ROUNDING and _flux_share(run) > 1e-3:
        return None, f"it is {found} only as the grid cuts it off: give it a sink of large masses"
    return found, ""


def _flux_share(run: Solution) -> float:
    """Of the mass fed, that has left the grid."""
    assert run.source_mass is not None
    return float(run.gel_mass[-1] / run.source_mass[-1]) if run.source_mass[-1] else 0.0


def is_steady(run: Solution) -> bool:
    return outcome_of(run)[0] == stops.STEADY


def oscillates(run: Solution) -> bool:
    return outcome_of(run)[0] == stops.OSCILLATING


def period(history: History) -> dict[str, Estimate]:
    assert history.run.peaks is not None
    periods = np.diff(history.run.peaks)
    return {
        "period": Estimate(periods[-1], 3 * np.ptp(periods) + 10 * history.jitter * periods[-1])
    }


def power_law(history: History) -> dict[str, Estimate]:
    """Fit ln n = ln C + s ln m, with what each end of the range leaves in it.

    Partners far lighter or heavier are missing beyond the ends, which leaves powers of the mass
    that are multiples of (1 - nu + mu) / 2. The error is how far the fit moves with more terms,
    and on a narrower range.
    """
    run = history.run
    mass, n = spectrum(run, -1)
    light, heavy = 30 * _feeding_mass(run), min(run.m_star[-1], run.mass[-1]) / 30
    if (span := math.log(max(heavy / light, 1))) < math.log(100):
        raise UnsupportedError(_NO_POWER_LAW)
    locality = (1 - run.nu + run.mu) / 2
    fading = locality if 0.02 < locality <= 0.5 else 0.5

    def fitted(terms: int, margin: float) -> np.ndarray:
        low, high = light * math.exp(margin * span), heavy * math.exp(-margin * span)
        m, level = (each[(low < mass) & (mass < high)] for each in (mass, np.log(n)))
        if m.size < 4 * terms + 6:
            return np.full(2, np.inf)
        powers = {round(fading * k, 9) for k in range(1, terms + 1)} | ({1.0} if terms else set())
        ends = [each**p for p in sorted(powers) for each in (low / m, m / high)]
        level, slope = fit(level, 1.0, np.log(m * unit), *ends)[:2]
        return np.array([slope, level + math.log(per_unit)])

    scales = Scales.of(run.settings)
    unit, per_unit = (scales.mass_unit, scales.factor(Unit(-1, 1))) if scales else (1.0, 1.0)
    fits = [[fitted(terms, margin) for margin in (0.1, 0.2)] for terms in range(8)]
    errors = [
        2 * np.abs([fits[k][1] - fits[k][0], fits[k + 1][0] - fits[k][0]]).max(axis=0)
        for k in range(len(fits) - 1)
    ]
    best = int(np.argmin(np.nan_to_num([error[0] for error in errors], nan=np.inf)))
    (slope, level), (slope_error, level_error) = fits[best][0], errors[best]
    noise = (
        60 * history.jitter / span
    )  # the state is steady only so far, and the fit magnifies that
    slope_error += noise
    level_error += noise * abs(math.log(light * heavy * unit**2)) / 2
    if not slope_error < WIDEST_SLOPE:
        raise UnsupportedError(_NO_POWER_LAW)
    amplitude, window = math.exp(min(level, 700)), (light, heavy)
    return {
        "steady_slope": Estimate(slope, slope_error, window),
        "steady_amplitude": Estimate(amplitude, amplitude * level_error, window),
    }


def _feeding_mass(run: Solution) -> float:
    """That of the heaviest particles fed, roughly."""
    first = next(row for row in range(run.t.size) if run.m_star[row] > 0)
    return float(max(run.m_star[first], run.mass[0]))
