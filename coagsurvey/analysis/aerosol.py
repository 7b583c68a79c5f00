"""Measures the quantities that describe a run with physical units, such as an aerosol or a cloud.

They are the number and the mass per volume at t_end, the geometric mean diameter D_g and the
geometric standard deviation, and the time in which the number halves. Each function takes a
`History`, which holds the run on one grid in the solver's units, and `noise`, the relative error of
its time steps. It returns its values by name, or raises `WithheldError` if the run cannot support
them. `measure.py` adds the errors of the discretisation, and converts to SI. M_k is the k-th moment
of the spectrum, and lambda is the kernel's degree.

`kernel_warning` is apart from those. It tells whether a built-in law, such as Stokes' fall speed,
was used for particles beyond its range.

Users' scripts depend on the names and the definitions of the values, so those must not change. The
four thresholds are heuristics. The two `_MATTERS` decide when to warn, and `_LEAK` when the mass is
not reported. `_CLOSEST` shifts the halving time, by about the error of its interpolation.
"""

import math
import re
from typing import Any

import numpy as np

from coagsurvey.analysis.approximation import interpolate
from coagsurvey.analysis.final import last_moment, require_t_end
from coagsurvey.analysis.history import History, longer_run
from coagsurvey.analysis.terms import interpolation
from coagsurvey.analysis.withheld import WithheldError
from coagsurvey.core.diameters import log_diameters
from coagsurvey.core.estimate import Estimate
from coagsurvey.core.predicates import is_finite, is_open, varies
from coagsurvey.core.reasons import Cause, Reason, Remedy
from coagsurvey.core.regime import GELLING, INSTANTANEOUS
from coagsurvey.core.scales import Scales
from coagsurvey.core.solution import Solution
from coagsurvey.kernels.built_in import QUANTITIES
from coagsurvey.processes import PROCESS_NAMES

_RATES = ("kernel", *PROCESS_NAMES)  # the settings whose formulas may name a built-in law
_MATTERS = 0.01  # the share of M_2, at any time, from which the heaviest particles count
_MATTERS_IN_NUMBER = 0.1  # and the share of the largest number from which the lightest do
_LEAK = 1e-3  # of the mass on the grid. If more has left, the top of the grid acts as a sink.
_CLOSEST = 0.98  # outputs whose numbers are closer than this ratio would spoil an interpolation


def _require_spectrum(run: Solution) -> None:
    """Decline a stochastic run of finitely many particles, for which only moments are reported."""
    if is_finite(run):
        raise WithheldError(Reason(Cause.ONLY_MOMENTS, Remedy.INFINITE_SYSTEM))


def total_number(history: History) -> dict[str, Estimate]:
    """Return the number of particles per volume at t_end."""
    _require_spectrum(history.run)
    require_t_end(history.run)
    return {"number": last_moment(history, 0)}


def total_mass(history: History) -> dict[str, Estimate]:
    """Return the mass of the particles per volume at t_end."""
    run = history.run
    _require_spectrum(run)
    require_t_end(run)
    # Without a gel, the mass that has left the grid is still in particles, unless a sink takes it.
    # With neither a sink nor a t_end it grows for ever, and no grid is long enough.
    has_no_gel = run.exponents.regime not in (GELLING, INSTANTANEOUS)
    if is_open(run) and has_no_gel and run.gel_mass[-1] > _LEAK * run.moment(1)[-1]:
        has_sink = run.sink_mass is not None and run.sink_mass[-1] > 0
        is_bounded = has_sink or run.settings["t_end"] is not None
        remedy = Remedy.MORE_DECADES if is_bounded else Remedy.GIVE_SINK
        raise WithheldError(Reason(Cause.MASS_PAST_THE_TOP, remedy))
    mass = last_moment(history, 1)
    # The steps keep the mass budget to rounding, so their error is dropped. That fails with
    # condensation, or with other processes beside coagulation (`is_open`) if rates vary in time.
    if run.growth_mass is None and not (is_open(run) and varies(run)):
        mass = Estimate(mass.value)
    return {"mass": mass}


def size_distribution(history: History) -> dict[str, Estimate]:
    """Return exp of the mean and of the standard deviation of ln D over the particles."""
    run = history.run
    _require_spectrum(run)
    require_t_end(run)
    _, mean, spread = log_diameters(run)
    return {
        "geometric_mean_diameter": Estimate(math.exp(mean)),
        "gsd": Estimate(math.exp(spread)),
    }


def halving_time(history: History) -> dict[str, Estimate]:
    """Return the time at which M_0(0) / M_0(t) first reaches 2.

    That ratio is about linear in t, so t is interpolated in it, by a cubic through the outputs up
    to the crossing. The difference from a quadratic is the error of the interpolation.
    """
    run = history.run
    _require_spectrum(run)
    if not run.moment(0)[0]:
        raise WithheldError(Reason(Cause.STARTS_EMPTY))
    fall = run.moment(0)[0] / np.maximum(run.moment(0), 1e-300)
    if not (fall >= 2).any():
        is_falling = fall[-1] > fall[-2]
        raise WithheldError(Reason(Cause.NOT_HALVED, longer_run(run) if is_falling else None))

    # Take the two outputs around the crossing, and earlier ones that are well apart in `fall`.
    after = int(np.argmax(fall >= 2))
    rows = [after - 1, after]
    for row in range(after - 2, -1, -1):
        if fall[row] < _CLOSEST * fall[rows[0]]:
            rows.insert(0, row)
    time, of_lower_degree = (
        interpolate(fall[rows], run.t[rows], np.array([2.0]), points)[0] for points in (4, 3)
    )
    if varies(run):  # a corner may lie among those outputs, so only a straight line is safe
        of_lower_degree = float(np.interp(2, fall[rows[-2:]], run.t[rows[-2:]]))
    # Where a single size vanishes, the number jumps between two outputs that are very close.
    time, of_lower_degree = np.clip([time, of_lower_degree], *run.t[after - 1 : after + 1]).tolist()
    # A relative error of the number moves the time by that times dt / d ln(fall).
    per_e_fold = 2 * (run.t[after] - run.t[after - 1]) / (fall[after] - fall[after - 1])
    terms = interpolation(time, of_lower_degree), history.noise.scaled(per_e_fold)
    return {"halving_time": Estimate(time, terms)}


def kernel_warning(run: Solution) -> str | None:
    """Return a warning if a built-in law is out of its range for particles that matter.

    The run is in SI units, and the words follow "The run".
    """
    scales = Scales.of(run.settings)
    if not scales:
        return None
    params = run.settings["params"]
    texts = [run.settings.get(key) for key in _RATES]
    names = {name for text in texts if isinstance(text, str) for name in re.findall(r"\w+", text)}
    # These are the built-in laws that the formulas name, unless a parameter has taken the name.
    for name in sorted(names & QUANTITIES.keys() - params.keys()):
        if misuse := QUANTITIES[name].misuse:
            own = {each: _least(params[each]) for each in QUANTITIES[name].params}
            if why := misuse(*_masses_that_matter(run), scales.material, **own):
                return f"takes `{name}` beyond its range: {why}"
    return None


def _masses_that_matter(run: Solution) -> tuple[float, float]:
    """Return the lightest mass that counts in the number at any time, and the heaviest in M_2."""
    number = run.n * run.width
    # By (output, bin): the number up to each bin, and the part of M_2 from each bin on.
    below = np.cumsum(number, axis=1)
    above = np.cumsum((number * run.mass**2)[:, ::-1], axis=1)[:, ::-1]
    is_light = (below > _MATTERS_IN_NUMBER * below[:, -1:].max()).any(axis=0)
    is_heavy = (above > _MATTERS * above[:, :1]).any(axis=0)
    return run.mass[is_light.argmax()], run.mass[np.flatnonzero(is_heavy).max(initial=0)]


def _least(value: Any) -> Any:
    """Return a parameter, or its least value in time. A law fails first in the thinnest fluid."""
    if not isinstance(value, dict):
        return value
    return min(each for rows in value.values() for _, each in rows)
