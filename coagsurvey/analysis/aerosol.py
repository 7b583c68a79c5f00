"""What an aerosol or a cloud is described by. The estimators work in the solver's units."""

import math
import re
from typing import Any

import numpy as np

from coagsurvey.analysis.estimate import Estimate, UnsupportedError, interpolate
from coagsurvey.analysis.final import number, require_t_end
from coagsurvey.analysis.finite import is_finite
from coagsurvey.analysis.history import History
from coagsurvey.analysis.placement import unresolved
from coagsurvey.analysis.steady import is_open, varies
from coagsurvey.core.scales import Scales
from coagsurvey.core.solution import Solution
from coagsurvey.kernels.built_in import QUANTITIES
from coagsurvey.processes import PROCESS_NAMES

_RATES = ("kernel", *PROCESS_NAMES)
_MATTERS = 0.01  # the share of M_2, at any time, from which the heaviest particles count
_LAST_BIN = 0.05  # the share of its particles that are in doubt, where they vanish
_GROWN_PEAK = 3  # the variance, in bins, that growth leaves in a peak which should have none


def is_physical(run: Solution) -> bool:
    return Scales.of(run.settings) is not None


def _require_bins(run: Solution) -> None:
    if is_finite(run):
        raise UnsupportedError("a finite system gives M0 and M2 only: use method: bins")


def totals(history: History) -> dict[str, Estimate]:
    _require_bins(run := history.run)
    changes = run.growth_mass is not None or (is_open(run) and varies(run))
    mass, error = run.moment(1)[-1], history.jitter * changes
    return {"number": number(history)["M0"], "mass": Estimate(mass, error * mass)}


def size_distribution(history: History) -> dict[str, Estimate]:
    """The mean and the spread of ln D over the particles."""
    _require_bins(run := history.run)
    require_t_end(run)
    scales = Scales.of(run.settings)
    assert scales
    weights, masses = run.n[-1] * run.width, run.mass * scales.mass_unit
    log_d = np.log(scales.material.diameter(masses))
    mean = float(np.average(log_d, weights=weights))
    spread = math.sqrt(np.average((log_d - mean) ** 2, weights=weights))
    # A peak narrower than a bin gains up to a quarter of its width squared.
    squares = (run.settings["spacing"] / scales.material.power(masses)) ** 2
    blur = np.average(squares * unresolved(run), weights=weights) / 4
    excess = math.sqrt(spread**2 + blur) - spread
    if run.growth_mass is not None:
        gained = 4 * blur * _GROWN_PEAK
        excess += spread - math.sqrt(max(spread**2 - gained, 0))
        # The bin from which shrinking particles vanish has no slope to go by.
        edge = int(np.searchsorted(masses, run.settings.get("smallest_mass") or 0))
        doubtful, distance = _LAST_BIN * weights[edge] / weights.sum(), abs(mean - log_d[edge])
        blur += doubtful * distance
        excess += math.sqrt(spread**2 + doubtful * distance**2) - spread
    return {
        "geometric_mean_diameter": Estimate(math.exp(mean), math.exp(mean) * blur),
        "gsd": Estimate(math.exp(spread), math.exp(spread) * excess),
    }


def halving_time(history: History) -> dict[str, Estimate]:
    _require_bins(run := history.run)
    if not run.moment(0)[0]:
        raise UnsupportedError("the run starts with no particles")
    fall = run.moment(0)[0] / np.maximum(run.moment(0), 1e-300)  # about linear in t
    if not (fall >= 2).any():
        raise UnsupportedError("the number has not halved by the end of the run: raise t_end")
    after = int(np.argmax(fall >= 2))
    rows = [after]
    for row in range(after - 1, -1, -1):  # outputs close together would spoil the interpolation
        if fall[row] < 0.98 * fall[rows[0]] or row == after - 1:
            rows.insert(0, row)
    fine, coarse = (interpolate(fall[rows], run.t[rows], np.array([2.0]), k)[0] for k in (4, 3))
    if varies(run):  # a corner may lie among those outputs
        coarse = float(np.interp(2, fall[after - 1 : after + 1], run.t[after - 1 : after + 1]))
        fine = float(np.clip(fine, run.t[after - 1], run.t[after]))
    return {"halving_time": Estimate(fine, abs(fine - coarse))}


def kernel_warning(run: Solution) -> str | None:
    """If a built-in law is out of its range for particles that matter. The run is in SI units."""
    if not (scales := Scales.of(run.settings)):
        return None
    params, texts = run.settings["params"], (run.settings.get(key) for key in _RATES)
    names = {name for text in texts if isinstance(text, str) for name in re.findall(r"\w+", text)}
    for name in sorted(names & QUANTITIES.keys() - params.keys()):
        if misuse := QUANTITIES[name].misuse:
            above = np.cumsum((run.n * run.width * run.mass**2)[:, ::-1], axis=1)[:, ::-1]
            heaviest = run.mass[np.flatnonzero((above > _MATTERS * above[:, :1]).any(axis=0))[-1]]
            own = {each: _least(params[each]) for each in QUANTITIES[name].params}
            if why := misuse(heaviest, scales.material, **own):
                return f"takes `{name}` beyond its range: {why}"
    return None


def _least(value: Any) -> Any:
    """Of a history. A law fails first in the thinnest fluid."""
    return (
        min(each for rows in value.values() for _, each in rows)
        if isinstance(value, dict)
        else value
    )
