"""The ever finer grids through which an `accuracy` leads.

The errors of the steps fall as h^4 along them, and what a grid leaves out of a mode as h^5. So
they are part of the sequence that is extrapolated, and of its error bar.
"""

import math
from typing import Any

from coagsurvey.core import limits
from coagsurvey.core.regime import GELLING, INSTANTANEOUS, ORDERLY
from coagsurvey.methods.bins.numerics import BinsNumerics, Ladder, default_n_min
from coagsurvey.methods.keys import (
    ACCURACY,
    BINS_PER_DECADE,
    DECADES,
    DELTA_M,
    N_MIN,
    RTOL,
    STEPPER,
)
from coagsurvey.methods.solver import read_accuracy
from coagsurvey.parsing.choice import Choice
from coagsurvey.parsing.key import Key
from coagsurvey.problem.keys import INITIAL
from coagsurvey.problem.problem import Problem
from coagsurvey.problem.schedule import Schedule

RUNGS = (5, 10, 15, 20, 30, 40, 60, 80, 120, 160, 240, 320, 480)  # in bins a decade
# The error's term in h^2 depends on where a doubled mass falls within a bin. With this "decade" it
# is always on an edge or in the middle. With 10 it would drift, and leave a bias of about 1e-6.
_DECADE = 2 ** (10 / 3)
_RTOL, _COVERAGE = 3e-3, 1e-5  # at 10 bins a decade
_LOOSEST, _TIGHTEST = 3e-2, 1e-10  # rtol
_RANGES = (19, 25, 33, 45, 70, limits.DECADES)
_AHEAD = 2  # the decades that a finer grid keeps beyond the last run's front
_WORTH_IT = 160, 1500  # the bins a decade, and in all, up to which it goes on without hope


def with_ladder(
    choice: Choice, problem: Problem, schedule: Schedule, numerics: BinsNumerics
) -> BinsNumerics:
    """The default numerics stay, for the checks of the input and the trial runs of a fit."""
    if (accuracy := read_accuracy(choice, BINS_PER_DECADE, RTOL, DELTA_M)) is None:
        return numerics
    if numerics.stepper == "paper":
        raise choice.error(
            "accuracy needs steps with error control: use stepper: adaptive", STEPPER
        )
    if problem.check_start:
        raise choice.error(
            "a start from an earlier run has that run's error, which no accuracy can lower: "
            "give bins_per_decade in its place",
            ACCURACY,
            INITIAL,
        )
    scales = problem.regime in (GELLING, ORDERLY) and not problem.is_open
    if not (schedule.t_end or scales):
        message = "accuracy is for t0, K, tau, sigma, z and the values at t_end. A run with none of"
        choice.notice("accuracy", f"{message} these is solved at the default resolution", ACCURACY)
        return numerics
    is_free = problem.regime != INSTANTANEOUS and not choice.given(DECADES)
    ladder = Ladder(accuracy, numerics.decades, is_free, not choice.given(N_MIN))
    chosen: list[Key[Any]] = [BINS_PER_DECADE, RTOL, DECADES]
    for key in chosen[: 2 + is_free]:  # the run records those that it took
        choice.settle(key, None)
    return numerics._replace(ladder=ladder)


def at_rung(numerics: BinsNumerics, problem: Problem, per_decade: int) -> BinsNumerics:
    width = 10 / per_decade
    # Long steps make t_crit late and wide bins make it early, so one would hide the other.
    loosest = RTOL.default if problem.regime == INSTANTANEOUS else _LOOSEST
    rtol = min(max(_RTOL * width**4, _TIGHTEST), loosest)
    coverage = max(_COVERAGE * min(width**5, 10), _TIGHTEST / 10)
    return numerics._replace(per_decade=per_decade, rtol=rtol, coverage=coverage, decade=_DECADE)


def next_rung(
    numerics: BinsNumerics, problem: Problem, front: float, factor: float
) -> BinsNumerics | None:
    """`front` is the heaviest mass that the last run has reached."""
    assert numerics.ladder
    spare = int(math.log10(numerics.grid(problem).mass[-1] / front))
    decades = min(max(numerics.decades - spare + _AHEAD, 1), numerics.ladder.decades)
    finer = (n for n in RUNGS if n > numerics.per_decade)
    rungs = [at_rung(numerics._replace(decades=decades), problem, n) for n in finer]
    most = numerics.most_bins(problem)
    if not (rungs and (size := rungs[0].size(problem)[0]) <= most):
        return None
    finest = min(RUNGS[-1], rungs[0].per_decade * most / size)
    is_cheap = rungs[0].per_decade <= _WORTH_IT[0] and size <= _WORTH_IT[1]
    return rungs[0] if is_cheap or factor * numerics.per_decade <= finest else None


def lengthened(numerics: BinsNumerics, problem: Problem, schedule: Schedule) -> BinsNumerics | None:
    """Within the range of the numbers, and with room for the default resolution."""
    ladder = numerics.ladder
    assert ladder
    decades = next((each for each in _RANGES if each > ladder.decades), 0)
    usual = at_rung(numerics._replace(decades=decades), problem, BINS_PER_DECADE.default)
    size, reach = usual.size(problem)
    decades -= max(reach - numerics.most_decades(problem, schedule), 0)
    if not ladder.may_lengthen or decades <= ladder.decades or size > numerics.most_bins(problem):
        return None
    n_min = default_n_min(problem, decades)[1] if ladder.may_lower_n_min else numerics.n_min
    return numerics._replace(decades=decades, n_min=n_min, ladder=ladder._replace(decades=decades))
