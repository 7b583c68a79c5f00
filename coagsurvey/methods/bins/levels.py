"""The refinement levels of the sectional method: the ever finer grids that an `accuracy` takes.

A run with an `accuracy` is solved on one level after another, and the analysis takes its values to
bins of no width by Richardson extrapolation. `runner/refinement.py` decides when to stop. This
module, which `method.py` calls, reads `accuracy` and gives the numerical settings of each level.

With h for the bins' width in ln m, the error of the grid falls as h². From level to level the
tolerance of the time steps falls as h^4, and the `coverage` as h^5. (That is the share of a
continuous size distribution that the grid may leave out.) So both errors belong to the sequence
that is extrapolated, and must keep falling as powers of h.

Two more things are necessary. `_DECADE` and the `LEVELS`, which are multiples of 5, must keep a
doubled mass at the same places within a bin. And `FIRST_LEVEL` must be one of the levels, as must
its half. The other constants are heuristics, which trade run time against the accuracy that can be
reached. Try a change with `scripts/accuracy.py`.

`choice` is one run's settings from the config, and the *record* is what is stored of them. The
grid's first bins may be *linear*, with one whole mass each. The kernel goes as j^nu in the heavier
mass j, and for nu > 1 (INSTANTANEOUS) heavy particles *run away* to infinite mass.
"""

import math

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
from coagsurvey.problem.keys import INITIAL, T_END
from coagsurvey.problem.problem import Problem
from coagsurvey.problem.schedule import Schedule

LEVELS = (5, 10, 15, 20, 30, 40, 60, 80, 120, 160, 240, 320, 480)  # in bins a decade
FIRST_LEVEL = 10  # a run begins here, and is compared with the level below

# The ratio of masses that counts as a decade on these grids, 10.08. The error's term in h² depends
# on where a doubled mass falls within a bin. With this ratio and a multiple of 5 bins, it is always
# on an edge or in the middle. With 10 it would drift, and leave a bias of about 1e-6.
_DECADE = 2 ** (10 / 3)

_FIRST_RTOL = 3e-3
_LOOSEST_RTOL = 3e-2
_TIGHTEST_RTOL = 1e-10
_FIRST_COVERAGE = 1e-5
_LOOSEST_COVERAGE_FACTOR = 10  # the coverage is at most so many times that of the first level
_TIGHTEST_COVERAGE = _TIGHTEST_RTOL / 10

# The default accuracy where a rate varies between neighbouring whole masses.
_ACCURACY_FOR_ROUGH_RATES = 1e-3
# The values of `decades` that are tried in turn, if the exponents need a longer range of masses.
_RANGES = (19, 25, 33, 45, 70, limits.DECADES)
_SPARE_DECADES = 2  # that a level keeps above the heaviest mass that the one before it reached
# A level with no more bins than these is solved even if the accuracy is out of reach.
_CHEAP_PER_DECADE = 160
_CHEAP_BIN_COUNT = 1500


def with_refinement(
    choice: Choice, problem: Problem, schedule: Schedule, numerics: BinsNumerics
) -> BinsNumerics:
    """Read `accuracy` from a run's settings, and return the numerics with its refinement, if any.

    The default resolution stays in them, for the checks of the input and the trial runs of a fit.
    """
    if _needs_more_linear_bins(choice, problem, schedule, numerics):
        choice.assume(ACCURACY, _ACCURACY_FOR_ROUGH_RATES, T_END)
        message = (
            "a rate varies between neighbouring masses, which only the linear bins tell apart, "
            f"so the run takes accuracy: {_ACCURACY_FOR_ROUGH_RATES:g} to find enough of those. "
            "To choose otherwise, give accuracy or bins_per_decade."
        )
        choice.notice("rough", message, KERNEL)
    accuracy = read_accuracy(choice, BINS_PER_DECADE, RTOL, DELTA_M)
    if accuracy is None:
        return numerics
    _check_that_refinement_works(choice, problem, numerics)

    # An open system has a source, a sink, fragmentation or growth.
    has_scaling_exponents = problem.regime in (GELLING, ORDERLY) and not problem.is_open
    if not (schedule.t_end or has_scaling_exponents):
        message = (
            "accuracy is for t0, K, tau, sigma, z and the values at t_end. This run has none of "
            "these, and is solved at the default resolution. To have its last values refined, set "
            "t_end."
        )
        choice.notice("accuracy", message, ACCURACY)
        return numerics

    may_lengthen = problem.regime != INSTANTANEOUS and not choice.given(DECADES)
    # These settings are left blank in the run's record, until `chosen_settings` fills them in.
    choice.settle(BINS_PER_DECADE, None)
    choice.settle(RTOL, None)
    if may_lengthen:
        choice.settle(DECADES, None)
    refinement = Refinement(
        accuracy, numerics.decades, may_lengthen, may_lower_n_min=not choice.given(N_MIN)
    )
    return numerics._replace(refinement=refinement)


def _check_that_refinement_works(choice: Choice, problem: Problem, numerics: BinsNumerics) -> None:
    """Refuse an `accuracy` for a run with an error that no finer grid would lower."""
    if numerics.stepper == "paper":  # the midpoint rule of Lee (2001)
        raise choice.error(
            "accuracy needs steps with error control, which the paper's stepper lacks. "
            "Use stepper: adaptive.",
            STEPPER,
        )
    if problem.coarse_initial:  # it is set only in a restart from an earlier run
        raise choice.error(
            "an initial condition from an earlier run has that run's error, which no accuracy can "
            "lower. Give bins_per_decade in place of accuracy.",
            ACCURACY,
            INITIAL,
        )


def _needs_more_linear_bins(
    choice: Choice, problem: Problem, schedule: Schedule, numerics: BinsNumerics
) -> bool:
    """Return whether the config gives no resolution, and the default is too coarse.

    That is so if a rate varies between neighbouring whole masses beyond the linear bins, which hold
    one mass each. A finer level has more of those bins.
    """
    resolution_keys = (ACCURACY, BINS_PER_DECADE, RTOL, DELTA_M)
    is_resolution_given = any(map(choice.given, resolution_keys)) or numerics.stepper == "paper"
    if is_resolution_given or problem.coarse_initial or not schedule.t_end:
        return False
    rates = [problem.kernel, *(process.rate for process in problem.processes if process.opens)]
    users_rates = [rate for rate in rates if rate and rate.form not in FAMILIES]
    if not users_rates:
        return False
    from coagsurvey.kernels.examine import at_typical_times  # imports NumPy
    from coagsurvey.kernels.roughness import needs_more_linear_bins

    grid = numerics.grid(problem)
    frozen_rates = (frozen for rate in users_rates for frozen in at_typical_times(rate))
    return any(needs_more_linear_bins(frozen, grid) for frozen in frozen_rates)


def at_level(numerics: BinsNumerics, problem: Problem, per_decade: int) -> BinsNumerics:
    """Return the numerics of the level with this many bins a decade."""
    relative_width = FIRST_LEVEL / per_decade  # h, over that of the first level
    # For a kernel with nu > 1, long steps make the time of the runaway late and wide bins make it
    # early. The steps must stay short there, or one error would hide the other.
    loosest_rtol = RTOL.default if problem.regime == INSTANTANEOUS else _LOOSEST_RTOL
    rtol = min(max(_FIRST_RTOL * relative_width**4, _TIGHTEST_RTOL), loosest_rtol)
    coverage_factor = min(relative_width**5, _LOOSEST_COVERAGE_FACTOR)
    coverage = max(_FIRST_COVERAGE * coverage_factor, _TIGHTEST_COVERAGE)
    return numerics._replace(per_decade=per_decade, rtol=rtol, coverage=coverage, decade=_DECADE)


def chosen_settings(numerics: BinsNumerics) -> Record | None:
    """Return a level's settings for the run's record, or None if the run has no `accuracy`."""
    if numerics.refinement is None:
        return None
    return {
        BINS_PER_DECADE.name: numerics.per_decade,
        DECADES.name: numerics.decades,
        N_MIN.name: numerics.n_min,
        RTOL.name: numerics.rtol,
    }


def next_level(
    numerics: BinsNumerics, problem: Problem, heaviest_reached: float, factor: float
) -> BinsNumerics | None:
    """Return the numerics of the next finer level, or None if it is not worth solving.

    Args:
        numerics: Those of the level that was solved last.
        heaviest_reached: The largest mass that it reached. The new grid ends a little above that.
        factor: By how much the resolution must still grow. If the limits do not allow that, only
            a cheap level is worth solving.
    """
    assert numerics.refinement
    per_decade = next((level for level in LEVELS if level > numerics.per_decade), None)
    if per_decade is None:
        return None
    top_mass = numerics.grid(problem).mass[-1]
    unused_decades = int(math.log10(top_mass / heaviest_reached))
    decades = max(numerics.decades - unused_decades + _SPARE_DECADES, 1)
    decades = min(decades, numerics.refinement.decades)
    level = at_level(numerics._replace(decades=decades), problem, per_decade)

    bin_count, _ = level.extent(problem)
    most_bins = numerics.most_bins(problem)
    if bin_count > most_bins:
        return None
    finest_possible = min(LEVELS[-1], per_decade * most_bins / bin_count)  # in bins a decade
    is_within_reach = factor * numerics.per_decade <= finest_possible
    is_cheap = per_decade <= _CHEAP_PER_DECADE and bin_count <= _CHEAP_BIN_COUNT
    return level if is_within_reach or is_cheap else None


def lengthened(numerics: BinsNumerics, problem: Problem, schedule: Schedule) -> BinsNumerics | None:
    """Return the numerics with the next longer range of masses, or None if there is none.

    The range must not overflow, and must leave room for the default resolution.
    """
    refinement = numerics.refinement
    assert refinement
    decades = next((each for each in _RANGES if each > refinement.decades), 0)
    default_level = at_level(numerics._replace(decades=decades), problem, BINS_PER_DECADE.default)
    bin_count, decades_from_unit_mass = default_level.extent(problem)
    overflowing_decades = decades_from_unit_mass - decades_before_overflow(problem, schedule)
    decades -= max(overflowing_decades, 0)
    if decades <= refinement.decades or bin_count > numerics.most_bins(problem):
        return None
    n_min = numerics.n_min
    if refinement.may_lower_n_min:
        _, n_min = default_n_min(problem, decades)
    refinement = refinement._replace(decades=decades)
    return numerics._replace(decades=decades, n_min=n_min, refinement=refinement)
