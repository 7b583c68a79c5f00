"""Sets up the leaps: the classes of mass, the kernel between them, and the start."""

import math

import numpy as np

from coagsurvey.core.arrays import Array
from coagsurvey.core.regime import GELLING, INSTANTANEOUS, ROUNDING
from coagsurvey.kernels.kernel import Kernel
from coagsurvey.methods.compiled.packing import Packed
from coagsurvey.methods.finite import leap
from coagsurvey.methods.finite.ensemble import Ensemble
from coagsurvey.methods.finite.leap import Classes, Leaps, Swarm
from coagsurvey.methods.finite.logbook import ENDED, Logbook
from coagsurvey.problem.problem import Problem

# The sizes that have a class each, times the tolerance. With nu > 1 it is luck among the first
# hundred mergers that makes the runaway particle, so more of them are followed one by one.
_SINGLE, _SINGLE_RUNAWAY = 4, 14
_FAR, _FAR_RUNAWAY = 1.0, 0.03  # the mass ratio of a far pair, over the tolerance squared


def _classes(problem: Problem, ensemble: Ensemble, tolerance: float) -> Classes:
    runaway, total = problem.regime == INSTANTANEOUS, float(ensemble.total)
    single = min(round((_SINGLE_RUNAWAY if runaway else _SINGLE) / tolerance), ensemble.total)
    wide = (single + 0.5) * np.exp(tolerance * np.arange(math.log(total / single) // tolerance + 3))
    edges = np.append(np.arange(single) + 0.5, wide)
    centre = np.append(np.arange(1.0, single + 1), np.sqrt(wide[1:] * wide[:-1]))
    mu, nu = problem.exponents.finite_powers
    kernel, lightest = Kernel(problem.kernel), float(ensemble.counts[0][0])
    # Over a quarter of a class to each side, which also keeps a kernel such as |i - j| from
    # vanishing within one.
    nudge = np.where(np.arange(centre.size) < single, 0, tolerance / 4)

    def rate(light: float, heavy: float) -> Array:
        i, j = (np.maximum(centre * np.exp(way * nudge), lightest) for way in (light, heavy))
        values = kernel(ensemble.unit * i[None, :], ensemble.unit * j[:, None]) / ensemble.n0
        return np.asarray(values * (centre / i)[None, :] ** mu * (centre / j)[:, None] ** nu)

    slopes = [(rate(*way) - rate(*-way)) * 2 / tolerance for way in np.eye(2)]
    at_centres = rate(0, 0)
    np.fill_diagonal(at_centres, np.diag(rate(-2 / 3, 2 / 3) + rate(2 / 3, -2 / 3)) / 2)
    cascade = (
        (mu + nu - 1) / 2
        if problem.regime == GELLING and problem.exponents.nu < 1 - ROUNDING
        else 0.0
    )
    table = np.stack([at_centres, *slopes])
    far = np.searchsorted(edges[1:], centre * (_FAR_RUNAWAY if runaway else _FAR) * tolerance**2)
    far[:single] = 0
    return Classes(tolerance, total, single, mu, nu, runaway, cascade, edges, centre, table, far)


class LeapingSimulator:
    def __init__(self, problem: Problem, ensemble: Ensemble, tolerance: float) -> None:
        classes = _classes(problem, ensemble, tolerance)
        count = classes.centre.size
        now, arriving = np.zeros((2, count, 3))
        swarm = Swarm(
            now,
            arriving,
            np.zeros((2, 4, count)),
            np.zeros(count, np.int64),
            np.zeros((count, count)),
            *np.zeros((7, count)),
        )
        self._leaps, self._start = Packed(Leaps(classes, swarm)), np.zeros((count, 3))
        for size, number in ensemble.counts:
            k = int(np.searchsorted(classes.edges, float(size), side="right")) - 1
            self._start[k] += float(number) * (size / classes.centre[k] - 1) ** np.arange(3)

    def start(self) -> None:
        self._leaps.data.swarm.now[:] = self._start

    def advance(self, book: Packed[Logbook]) -> bool:
        return bool(leap.LEAP(self._leaps, book) == ENDED)
