"""The refinement levels of the sectional method: the ever finer grids that an `accuracy` takes.

From level to level the error of the time steps falls as h^4, and the part of a mode that the grid
leaves out as h^5. So both belong to the sequence that Richardson extrapolation takes to h = 0.
"""

import math
from typing import Any

from coagsurvey.core import limits
from coagsurvey.core.regime import GELLING, INSTANTANEOUS, ORDERLY
from coagsurvey.kernels.keys import KERNEL
from coagsurvey.kernels.named import FAMILIES
from coagsurvey.methods.bins.numerics import BinsNumerics, Refinement, default_n_min
from coagsurvey.methods.keys import (
    ACCURACY,
    BINS_PER_DECADE,
    DECADES,
    DELTA_M,
    N_MIN,
    RTOL,
    STEPPER,
)
from coagsurvey.methods.solver import decades_before_overflow, read_accuracy
from coagsurvey.parsing.choice import Choice, Record
from coagsurvey.parsing.key import Key
from coagsurvey.problem.keys import INITIAL, T_END
from coagsurvey.problem.problem import Problem
from coagsurvey.problem.schedule import Schedule

LEVELS = (5, 10, 15, 20, 30, 40, 60, 80, 120, 160, 240, 320, 480)  # in bins a decade
FIRST_LEVEL = 10  # the one below it is its coarse-grid run
# The error's term in h^2 depends on where a doubled mass falls within a bin. With this "decade" it
# is always on an edge or in the middle. With 10 it would drift, and leave a bias of about 1e-6.
_DECADE = 2 ** (10 / 3)
_RTOL, _COVERAGE = 3e-3, 1e-5  # at the first level
_LOOSEST, _TIGHTEST = 3e-2, 1e-10  # rtol
_FOR_ROUGH_KERNELS = 1e-3  # the accuracy that such a kernel gets by default
_RANGES = (19, 25, 33, 45, 70, limits.DECADES)
_AHEAD = 2  # the decades that a finer grid keeps beyond the last run's front
# A level with no more bins a decade, and in all, is solved even if the accuracy is out of reach.
_CHEAP_LEVEL, _CHEAP_SIZE = 160, 1500


def with_refinement(
    choice: Choice, problem: Problem, schedule: Schedule, numerics: BinsNumerics
) -> BinsNumerics:
    """Read `accuracy`, and return the numerics with the refinement that it asks for, if any.

    The default resolution stays in them, for the checks of the input and the trial runs of a fit.
    """
    if _needs_more_linear_bins(choice, problem, schedule, numerics):
        choice.assume(ACCURACY, _FOR_ROUGH_KERNELS, T_END)
        message = (
            "a rate varies between neighbouring masses, which only the linear bins tell apart, "
            f"so the run takes accuracy: {_FOR_ROUGH_KERNELS:g} to find enough of those. To choose "
            "otherwise, give accuracy or bins_per_decade"
        )
        choice.notice("rough", message, KERNEL)
    if (accuracy := read_accuracy(choice, BINS_PER_DECADE, RTOL, DELTA_M)) is None:
        return numerics
    if numerics.stepper == "paper":
        raise choice.error(
            "accuracy needs steps with error control: use stepper: adaptive", STEPPER
        )
    if problem.coarse_initial:
        raise choice.error(
            "a start from an earlier run has that run's error, which no accuracy can lower: "
            "give bins_per_decade in its place",
            ACCURACY,
            INITIAL,
        )
    scales = problem.regime in (GELLING, ORDERLY) and not problem.is_open
    if not (schedule.t_end or scales):
        message = (
            "accuracy is for t0, K, tau, sigma, z and the values at t_end. A run with none of "
            "these is solved at the default resolution. To have its last values refined, set t_end"
        )
        choice.notice("accuracy", message, ACCURACY)
        return numerics
    is_free = problem.regime != INSTANTANEOUS and not choice.given(DECADES)
    refinement = Refinement(accuracy, numerics.decades, is_free, not choice.given(N_MIN))
    chosen: list[Key[Any]] = [BINS_PER_DECADE, RTOL, DECADES]
    for key in chosen[: 2 + is_free]:  # the run records those that it took
        choice.settle(key, None)
    return numerics._replace(refinement=refinement)


def _needs_more_linear_bins(
    choice: Choice, problem: Problem, schedule: Schedule, numerics: BinsNumerics
) -> bool:
    """Return whether the default grid is left to us, and is too coarse for one of the rates."""
    is_chosen = any(map(choice.given, (ACCURACY, BINS_PER_DECADE, RTOL, DELTA_M)))
    is_chosen |= numerics.stepper == "paper"
    can_refine = schedule.t_end and not (is_chosen or problem.coarse_initial)
    rates = [problem.kernel, *(each.rate for each in problem.processes if each.opens)]
    formulas = [rate for rate in rates if rate and rate.form not in FAMILIES]
    if not (can_refine and formulas):
        return False
    from coagsurvey.kernels.examine import at_typical_times  # imports NumPy
    from coagsurvey.kernels.roughness import tells_sizes_apart

    grid = numerics.grid(problem)
    return any(tells_sizes_apart(at, grid) for rate in formulas for at in at_typical_times(rate))


def at_level(numerics: BinsNumerics, problem: Problem, per_decade: int) -> BinsNumerics:
    """Return the numerics of the level with this many bins a decade."""
    width = FIRST_LEVEL / per_decade
    # Long steps make t_crit late and wide bins make it early, so one would hide the other.
    loosest = RTOL.default if problem.regime == INSTANTANEOUS else _LOOSEST
    rtol = min(max(_RTOL * width**4, _TIGHTEST), loosest)
    coverage = max(_COVERAGE * min(width**5, 10), _TIGHTEST / 10)
    return numerics._replace(per_decade=per_decade, rtol=rtol, coverage=coverage, decade=_DECADE)


def chosen_settings(numerics: BinsNumerics) -> Record | None:
    """Return the settings of a refinement level, which the config has left open."""
    if numerics.refinement is None:
        return None
    return {
        BINS_PER_DECADE.name: numerics.per_decade,
        DECADES.name: numerics.decades,
        N_MIN.name: numerics.n_min,
        RTOL.name: numerics.rtol,
    }


def next_level(
    numerics: BinsNumerics, problem: Problem, front: float, factor: float
) -> BinsNumerics | None:
    """Return the numerics of the next finer level, or None if it is not worth solving.

    Args:
        front: The heaviest mass that the last level has reached. The grid ends a little above it.
        factor: By how much the resolution must still grow. If the limits do not allow that, only
            a cheap level is worth solving.
    """
    assert numerics.refinement
    per_decade = next((level for level in LEVELS if level > numerics.per_decade), None)
    if per_decade is None:
        return None
    spare = int(math.log10(numerics.grid(problem).mass[-1] / front))
    decades = min(max(numerics.decades - spare + _AHEAD, 1), numerics.refinement.decades)
    level = at_level(numerics._replace(decades=decades), problem, per_decade)
    size, _ = level.size(problem)
    most_bins = numerics.most_bins(problem)
    if size > most_bins:
        return None
    finest = min(LEVELS[-1], per_decade * most_bins / size)
    is_cheap = per_decade <= _CHEAP_LEVEL and size <= _CHEAP_SIZE
    return level if is_cheap or factor * numerics.per_decade <= finest else None


def lengthened(numerics: BinsNumerics, problem: Problem, schedule: Schedule) -> BinsNumerics | None:
    """Return the numerics with the next longer range of masses, or None if there is none.

    The range must not overflow, and must leave room for the default resolution.
    """
    refinement = numerics.refinement
    assert refinement
    decades = next((each for each in _RANGES if each > refinement.decades), 0)
    usual = at_level(numerics._replace(decades=decades), problem, BINS_PER_DECADE.default)
    size, reach = usual.size(problem)
    decades -= max(reach - decades_before_overflow(problem, schedule), 0)
    if decades <= refinement.decades or size > numerics.most_bins(problem):
        return None
    n_min = default_n_min(problem, decades)[1] if refinement.may_lower_n_min else numerics.n_min
    refinement = refinement._replace(decades=decades)
    return numerics._replace(decades=decades, n_min=n_min, refinement=refinement)
