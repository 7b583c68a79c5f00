"""The scaling function φ(x) of a self-similar run, with an error at each x = m / m_*.

Let n(m) be the spectrum and M_k its k-th moment. The kernel has the degree lambda and the power mu
of the lighter mass. As in Lee (2001), m_* = M_3 / M_2, and φ is the limit for large m_* of

    n m_*² / M_1   without gelation (Lee has M_1 = 1),
    n m_*^τ        with it, where φ ~ x^-τ at small x.

It is measured as a product φ = C ψ.

1. The *amplitude* C is the limit of M_2 / (M_1 m_*), or of M_2 m_*^(τ - 3). It is measured like any
   reported quantity (a `Field`), and so is *withheld*, or not given, for the same reasons.
2. The *shape* ψ = n m_*³ / M_2 needs no exponent. It is read from the last output before the grid
   disturbs the growth. Its errors come from how it has changed over the last two *windows*, from
   the same problem on a coarser grid, and from the tolerance of the time steps. A `History` cuts
   the run's range of ln m_* into six such windows, whose ends are its `marks`.

The relative errors of the two are added. φ is given on the stretch of x around 1 where their total
is small.

Users' scripts depend on the normalisation of φ and on the points x, which `POINTS_PER_DECADE` and
`_DECADES_OF_X` set, so those should stay. `_LEAST_ERROR` and `_LEAST_NUMBER` follow from the
precision of the stored n, and must not be lowered. The other constants are heuristics. They set the
error and the range that is given, and the first of `_KNOT_SPACINGS` also shifts a Laplace run's φ.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from coagsurvey.analysis import inversion
from coagsurvey.analysis.approximation import interpolate
from coagsurvey.analysis.field import Column, Estimator, Field
from coagsurvey.analysis.fields import FIELDS
from coagsurvey.analysis.history import History
from coagsurvey.analysis.kinetics import mass_left_behind
from coagsurvey.analysis.limit import limit
from coagsurvey.analysis.measure import Measurer
from coagsurvey.analysis.spectrum import lightest_smooth_mass, spectrum
from coagsurvey.analysis.withheld import TOO_COARSE, WithheldError
from coagsurvey.core.arrays import Array
from coagsurvey.core.estimate import Estimate
from coagsurvey.core.reasons import Cause, Reason, Remedy
from coagsurvey.core.regime import BORDERLINE, GELLING, INSTANTANEOUS, ORDERLY, REGIMES, equal
from coagsurvey.core.scales import Scales, Unit
from coagsurvey.core.solution import Solution, rescaled
from coagsurvey.methods.error_model import Observable
from coagsurvey.store.outdated import with_present_exponents

WIDEST_ERROR = 0.1  # relative. Past it, the estimates of first order no longer hold.
POINTS_PER_DECADE = 20
_DECADES_OF_X = (-20, 2)
_LEAST_ERROR = 1e-6  # relative. A scaling run stores n to a part in two million.
_ABOVE_THE_START = 10  # the shape is read at masses of at least so many times the first m_*
_OUTPUTS_PER_WINDOW = 4  # enough to see the change of a shape that oscillates
# The change still to come is taken as at most so many times that over the last window.
_LARGEST_GAIN = 10.0
# With mu > 0 the slowest correction to scaling falls as m_* to the power -(1 - lambda) times this.
# That is no theorem. Long runs of the kernels with the powers (1/6, 2/3) and (1/4, 1/2) of the two
# masses show 0.4, and 0.35 rising to 0.7.
_SWING_DECAY = 0.5
# A difference can vanish at one x by chance, so each error is the largest of these many neighbours.
_NEIGHBOURS = 5
_KNOT_SPACINGS = (0.8, 1.1)  # of the Laplace inversion, and of the one that shows its error
_LEAST_NUMBER = 1e-290  # below this, n has lost digits to underflow


class ScalingFunction(NamedTuple):
    """φ at the points x, with its absolute error at each."""

    x: Array
    phi: Array
    error: Array


def scaling_function(run: Solution) -> ScalingFunction | Reason:
    """Return φ over the range of x where it has converged, or the reason why there is none."""
    run = with_present_exponents(run)
    measurer = Measurer(rescaled(run, -1))
    try:
        amplitude = _amplitude(measurer, Scales.of(run.settings))
        with np.errstate(all="ignore"):  # a point that a spectrum does not reach is NaN
            return _with_shape(amplitude, *measurer.histories[:2])
    except WithheldError as error:
        return measurer.errors.adapted(error.reason)


def _amplitude(measurer: Measurer, scales: Scales | None) -> Estimate:
    """Return C. That of a physical run is in SI units."""
    exponents = measurer.run.exponents
    if exponents.regime == INSTANTANEOUS:
        raise WithheldError(Reason(Cause.NO_SCALING_FUNCTION))
    if exponents.regime == BORDERLINE and exponents.mu > 0 and not equal(exponents.mu, 0):
        raise WithheldError(Reason(Cause.AMPLITUDE_CREEPS))
    # Near lambda = 1 a spectrum rests on false plateaus. The growth law tells them from a limit.
    if exponents.regime == ORDERLY:
        _measured(measurer, FIELDS["z"])
    if exponents.regime != GELLING:
        return _measured(measurer, _ORDERLY_AMPLITUDE)

    tau = _measured(measurer, FIELDS["tau"])
    if measurer.histories[0].moment_order != 2:
        raise WithheldError(Reason(Cause.CUT_OFF_OUTRUNS_M_STAR))
    if measurer.errors.distorts_initial_condition:
        raise WithheldError(Reason(Cause.PAPERS_SCHEME))
    amplitude = _measured(measurer, _GELLING_AMPLITUDE)
    if scales is None:
        return amplitude
    # n m_*^tau has a dimension that depends on tau, so the change of units takes the error of tau.
    amplitude = amplitude.scaled(scales.factor(Unit(mass=tau.value - 1, number=1)))
    from_tau = tau.propagated(amplitude.value, amplitude.value * math.log(scales.mass_unit))
    return amplitude.with_terms(*from_tau.terms)


def _measured(measurer: Measurer, field: Field) -> Estimate:
    """Return a field by its first estimator, or raise the reason for which it is withheld."""
    estimate, _ = measurer.measure(field, field.estimators[0])
    return estimate


def _orderly_amplitude(history: History) -> dict[str, Estimate]:
    """Return the limit of M_2 / (M_1 m_*)."""
    run = history.run
    ratios = (run.moment(2) / run.moment(1) / run.m_star)[history.rows]
    amplitude = limit(history.at_marks(ratios), history.noise.scaled(ratios[-1]))
    return {"amplitude": amplitude.with_terms(mass_left_behind(history).scaled(amplitude.value))}


def _gelling_amplitude(history: History) -> dict[str, Estimate]:
    """Return the limit of M_2 m_*^(tau - 3).

    Each grid takes its own tau. With another, the product would drift in proportion to ln m_*.
    """
    log_second_moment = np.log(history.run.moment(2)[history.rows])
    power = history.exponent(log_second_moment)  # 3 - tau
    log_ratios = history.at_marks(log_second_moment) - power.value * history.marks
    log_amplitude = limit(log_ratios, history.noise)
    from_power = power.propagated(log_amplitude.value, derivative=-history.marks[-1])
    value = float(np.exp(log_amplitude.value))
    return {"amplitude": log_amplitude.with_terms(*from_power.terms).propagated(value, value)}


_ORDERLY_AMPLITUDE = Field(
    "amplitude",
    scope="",
    help="",
    column=Column((), 0),  # it is in no table
    estimators=(Estimator(_orderly_amplitude, REGIMES, needs_collapse=True),),
    widest=WIDEST_ERROR,
    relative=True,
)
_GELLING_AMPLITUDE = _ORDERLY_AMPLITUDE._replace(
    estimators=(Estimator(_gelling_amplitude, REGIMES, needs_collapse=True),),
    observable=Observable.GEL_TIME,  # like t_0, it remembers the initial condition
)


def _with_shape(amplitude: Estimate, history: History, coarse: History) -> ScalingFunction:
    """Multiply the amplitude by the shape, and keep the points at which that is good enough."""
    rows = _late_outputs(history)
    rows_of_swing = _outputs_of_slow_swing(history)
    x = _points(history, min(rows + rows_of_swing))
    log_x = np.log(x)
    shapes = np.array([_log_shape(history.run, row, log_x) for row in rows])
    shape = shapes[-1]
    at_one = int(np.searchsorted(x, 1))

    # The errors below are those of ln ψ at each x: from the grid, from the time steps, and from the
    # change that is still to come. `depth` is how far ln(m² n) is from its value at x = 1.
    on_coarse_grid = _log_shape(coarse.run, coarse.rows[-1], log_x)
    of_grid = _among_neighbours(history.errors.grid_error(shape, on_coarse_grid))
    depth = np.abs(shape - log_x - shape[at_one])
    of_grid += history.errors.position_error_in_spectrum(depth)
    if history.run.transform is not None:
        other_inversion = _log_shape(history.run, rows[-1], log_x, _KNOT_SPACINGS[1])
        of_grid += _among_neighbours(other_inversion - shape)
    slope = np.gradient(shape, log_x) - 3  # d ln n / d ln m, as `shape` is ln(m³ n / M_2)
    of_steps = np.maximum(history.errors.step_error_in_spectrum(slope), _LEAST_ERROR)
    still_to_come = _change_to_come(shapes)
    if rows_of_swing:
        still_to_come = np.maximum(still_to_come, _swing(history.run, rows_of_swing, log_x))
    of_amplitude = amplitude.error / amplitude.value
    error = np.expm1(of_grid + of_steps + still_to_come) + of_amplitude
    error = _rising_outward(error, at_one)

    kept = error <= WIDEST_ERROR
    if not kept[at_one]:
        causes = {
            TOO_COARSE: of_grid[at_one],
            Reason(Cause.TOO_NOISY, Remedy.LOWER_RTOL): of_steps[at_one],
            history.shortfall: still_to_come[at_one] + of_amplitude,
        }
        raise WithheldError(max(causes, key=causes.__getitem__))
    phi = amplitude.value * np.exp(shape[kept]) / x[kept] ** 3
    return ScalingFunction(x[kept], phi, phi * error[kept])


def _rising_outward(errors: Array, centre: int) -> Array:
    """Raise each relative error to the largest between it and the centre. NaN spreads likewise.

    Both flanks are formed from the particles near m_*, and inherit their errors. An estimate that
    dips on the way out has only met two errors that cancel in it.
    """
    light_flank = np.maximum.accumulate(errors[centre::-1])[::-1]
    heavy_flank = np.maximum.accumulate(errors[centre:])
    return np.concatenate([light_flank[:-1], heavy_flank])


def _late_outputs(history: History) -> list[int]:
    """Return outputs that cover the last two windows."""
    return _outputs_from(history, history.marks[-3])


def _outputs_of_slow_swing(history: History) -> list[int]:
    """Return outputs that cover two decay times of the slowest correction, if that can swing.

    Without gelation and with mu > 0, the light flank reaches all the way down to the initial sizes.
    They leave a correction that swings once or twice as it dies out. Near a turning point it hardly
    changes within a window, however large it is. Over two decay times it changes by about its size.
    """
    exponents = history.run.exponents
    if exponents.regime != ORDERLY or exponents.mu <= 0 or equal(exponents.mu, 0):
        return []
    decay_rate = _SWING_DECAY * (1 - exponents.degree)
    return _outputs_from(history, history.marks[-1] - 2 / decay_rate)


def _swing(run: Solution, rows: list[int], log_x: Array) -> Array:
    """Return how far ln ψ at each x, and ln C, are from their last values at these outputs."""
    shapes = np.array([_log_shape(run, row, log_x) for row in rows])
    log_amplitudes = np.log(run.moment(2) / run.moment(1) / run.m_star)[rows]
    of_shape = _among_neighbours(np.abs(shapes - shapes[-1]).max(axis=0))
    return np.asarray(of_shape + np.abs(log_amplitudes - log_amplitudes[-1]).max())


def _outputs_from(history: History, log_m_star: float) -> list[int]:
    """Return the outputs that lie nearest to even steps of ln m_*, from this value to the last."""
    wanted = np.linspace(log_m_star, history.marks[-1], 2 * _OUTPUTS_PER_WINDOW + 1)
    nearest = np.abs(history.log_m_star[:, None] - wanted).argmin(axis=0)
    return list(history.rows[nearest])


def _points(history: History, first_row: int) -> Array:
    """Return the values of x whose masses lie in the smooth spectrum, from this output on."""
    run = history.run
    lightest = _ABOVE_THE_START * max(run.m_star[0], run.exponents.scaling_mass)
    if run.transform is None:
        lightest = max(lightest, lightest_smooth_mass(run))
    lowest, highest = (decades * POINTS_PER_DECADE for decades in _DECADES_OF_X)
    every_x = 10 ** (np.arange(lowest, highest + 1) / POINTS_PER_DECADE)
    x: Array = every_x[every_x * run.m_star[first_row] > lightest]
    if not x.size or x[0] > 0.3:  # φ must reach well below x = 1
        raise WithheldError(history.shortfall)
    return x


def _log_shape(
    run: Solution, row: int, log_x: Array, knot_spacing: float = _KNOT_SPACINGS[0]
) -> Array:
    """Return ln(x³ ψ) = ln(m³ n / M_2) at one output, with NaN where the spectrum is empty."""
    m_star, second_moment = run.m_star[row], run.moment(2)[row]
    if run.transform is not None and run.s is not None:
        transform = run.transform[row] / second_moment
        return inversion.log_spectrum(run.s, transform, m_star, log_x, knot_spacing)
    mass, n = spectrum(run, row)
    mass, n = mass[n > _LEAST_NUMBER], n[n > _LEAST_NUMBER]
    stored_x = np.log(mass / m_star)
    stored = np.log(n) + 3 * np.log(mass) - math.log(second_moment)
    is_inside = (stored_x[0] < log_x) & (log_x < stored_x[-1])
    return np.where(is_inside, interpolate(stored_x, stored, log_x), np.nan)


def _change_to_come(shapes: Array) -> Array:
    """Return how much ln ψ may still change at each x, as m_* goes to infinity.

    Corrections to scaling are powers of m_*, so the change in each window is q times that in the
    one before. The rest of that geometric series is q / (1 - q) times the last change. No less than
    the last change itself is counted.
    """
    distances = np.abs(shapes - shapes[-1])
    in_last_window = _among_neighbours(distances[_OUTPUTS_PER_WINDOW:].max(axis=0))
    in_window_before = _among_neighbours(distances.max(axis=0)) - in_last_window
    # With q = last / before, the gain q / (1 - q) is last / (before - last).
    shrinkage = np.maximum(in_window_before - in_last_window, 1e-300)
    return np.asarray(in_last_window * np.clip(in_last_window / shrinkage, 1, _LARGEST_GAIN))


def _among_neighbours(differences: Array) -> Array:
    """Return the largest size among each difference and its neighbours. NaN counts as huge."""
    sizes = np.nan_to_num(np.abs(differences), nan=1e3, posinf=1e3)
    return np.asarray(maximum_filter1d(sizes, _NEIGHBOURS, mode="nearest"))
