"""The errors from where the sectional method cuts the spectrum off.

| The cut | Its terms |
|---|---|
| Particles that grow past the top of the grid leave it. | `truncation`, `runaway_truncation` |
| Fragments and shrinking particles are followed down to the first bin. | `lower_truncation` |
| A heavy bin reacts only once it holds `n_min`. | `front_truncation`, `front_activation` |
| The endless tail of an initial mode, such as a lognormal, is cut. | `initial_truncation` |

A finer grid has much the same cuts, so comparing two grids does not show these errors.

The mass that has left the grid counts as *gel*, and the rest is the *sol*. A *reactive* gel sweeps
up the sol. The *front* is the heaviest bin that reacts. A system is *open* if it has a source, a
sink, fragmentation or growth, and otherwise *closed*. M_k is the sol's k-th moment, and m_* is
M_3 / M_2. The kernel has the degree λ, and goes as j^ν in the heavier mass j. For ν > 1 particles
*run away* to infinite mass, at the time t_crit. Otherwise t_0 is the time of gelation. D_g and gsd
are the geometric mean and standard deviation of the diameter.

`model.py` decides which value takes which term. Users' scripts depend on the terms' names, so those
must not change. The first paragraph of a term's docstring is copied into the docs, and must match
its code. `_HEAVIEST_LEAVER` is derived. The formulas, the other constants and each factor C
(`calibrated`) are heuristics. A change alters only the reported errors, and must pass
`scripts/calibrate.py`, which holds those against true errors.
"""

import math

import numpy as np

from coagsurvey.core.estimate import BOUND, ErrorTerm, error_term
from coagsurvey.core.predicates import (
    has_endless_mode,
    has_passed_top,
    has_reactive_gel,
    is_open,
    second_moment_at_the_top,
    steepness_of_growth,
    tail_above_the_top,
)
from coagsurvey.core.reasons import Remedy
from coagsurvey.core.regime import GELLING, INSTANTANEOUS, KEEPS_MASS, UNKNOWN
from coagsurvey.core.solution import Solution
from coagsurvey.methods.bins.errors.position import (
    e_folds_of_growth,
    has_linear_bins,
    largest_share,
)
from coagsurvey.methods.error_model import Observable

# A particle leaves the grid as the product of two on it, and so with up to twice the top's mass.
_HEAVIEST_LEAVER = 2.0
_TAIL_BINS = 3  # over which the fall of an initial mode is read at its end
# Where the lowest bins hardly fall off, they are taken to go on over this range of ln m.
_DEEPEST = 20 * math.log(10)
_TINY = 1e-300  # avoids a division by zero
_WITHOUT_GEL = (*KEEPS_MASS, UNKNOWN)  # the regimes in which mass above the top is still sol


@error_term(BOUND, "Values at the last output", Remedy.MORE_DECADES)
def truncation(run: Solution, observable: Observable, value: float) -> float:
    """What the top of the grid, at m_top, leaves out. A mass G that has left the grid would add up
    to G / m_top to M_0, and 2 G m_top to M_2. In a closed system the sol also lacks a mass S above
    m_top, which adds a relative S / M_1 to each value, and S to `gel_mass`. Without a gel S is G.
    After gelation it is the mass of the tail's power law, continued to infinity. An open system
    without a gel may lack all of G in its `mass`.
    """
    top = run.mass[-1]
    lost = run.gel_mass[-1]
    if observable is Observable.GEL_MASS:
        return tail_above_the_top(run, 1)  # the moment of order 1, which is the mass S
    direct = 0.0  # what the particles that have left would add to the value themselves
    if observable is Observable.NUMBER and not has_reactive_gel(run):
        direct = lost / top
    if observable is Observable.MASS and is_open(run) and run.exponents.regime in _WITHOUT_GEL:
        direct = lost
    if observable is Observable.SECOND_MOMENT:
        direct = _HEAVIEST_LEAVER * second_moment_at_the_top(run)
    return float(direct + _share_above_the_top(run) * value)


@error_term(BOUND, "Values at the last output, ν > 1", Remedy.EARLIER_T_END)
def runaway_truncation(run: Solution) -> float:
    """A particle that runs away sweeps up mass until it leaves the grid, so the mass G that is lost
    grows in proportion to the top's mass. This is the relative loss G / M_1 on a grid with as many
    decades again, above the median mass at the end.
    """
    if run.exponents.regime != INSTANTANEOUS or has_reactive_gel(run) or not run.gel_mass[-1]:
        return 0.0
    cumulative_mass = np.cumsum(run.n[-1] * run.width * run.mass)
    total_mass = cumulative_mass[-1]
    median = run.mass[np.searchsorted(cumulative_mass, total_mass / 2)]
    lost_share = run.gel_mass[-1] / (total_mass + _TINY)
    return float(lost_share * run.mass[-1] / median)


@error_term(
    BOUND,
    "The number, D_g and gsd, with `breakage`, shrinking or a sink",
    Remedy.GIVE_SMALLEST_MASS,
)
def lower_truncation(effect: float) -> float:
    """The grid follows a mode, fragments and shrinking particles only so far down. The numbers in
    its lowest bins are continued below it as a geometric series, and this is the effect of those
    particles.
    """
    return effect


def lower_term(run: Solution, effect: float) -> ErrorTerm:
    """Return the term `lower_truncation`, with its remedy only where that helps.

    `smallest_mass` bounds fragments and shrinking particles. It does nothing for the light tail of
    an initial mode, which only matters because a sink has thinned the rest.
    """
    term = lower_truncation(effect)
    return term if _follows_down(run) else term._replace(remedy=None)


def _follows_down(run: Solution) -> bool:
    """Return whether the grid was extended downwards, for fragments or for shrinking particles."""
    return bool(run.diagnostics.fragment_number or run.diagnostics.shrinks)


def below_the_grid(run: Solution) -> tuple[float, float]:
    """Return the number of particles below the grid at the last output, and their depth.

    The number in a bin is taken to go as N ~ m^p, with p from the lowest half decade. Below a bin
    with N particles there are then N / (exp(p h) - 1) more, where h is the bins' spacing in ln m.
    Their depth, or mean distance from the grid in ln m, is 1 / p. The series begins at the second
    bin, since the first keeps the mass of all smaller fragments.
    """
    # A sink may spare the light tail of a mode, until that is much of what is left.
    spares_tail = run.sink_mass is not None and run.sink_mass[-1] > 0 and not has_linear_bins(run)
    if not (_follows_down(run) or spares_tail) or run.settings.get("smallest_mass"):
        return 0.0, 0.0
    number = run.n[-1] * run.width
    higher = min(1 + run.settings["bins_per_decade"] // 2, number.size - 1)
    if not (number[1] > 0 and number[higher] > 0):
        return 0.0, 0.0
    h = run.diagnostics.spacing
    power = math.log(number[higher] / number[1]) / ((higher - 1) * h)  # in N ~ m^power
    power = max(power, 1 / _DEEPEST)
    return float(number[1] / math.expm1(power * h)), 1 / power


@error_term(BOUND, "Values at the last output", Remedy.LOWER_N_MIN, calibrated=1)
def front_truncation(share: float, growth: float) -> float:
    """The bins beyond the front, which hold less than `n_min`, gather mass and take no part in any
    process. That leaves a relative C s (1 + g). Here s is their share of the value's own moment at
    the end, or their largest share of the mass at any output if that is more. And g is the growth
    of ln m_* in the run, or d ln m_* / d ln t at its end if that is more.
    """
    return share * (1 + growth)


def front_terms(run: Solution) -> tuple[ErrorTerm, ErrorTerm]:
    """Return the relative `front_truncation` of the number and the like, and that of M_2."""
    assert run.m_front is not None
    number = run.n * run.width
    is_frozen = run.mass > run.m_front[:, None]  # by (output, bin)
    of_mass = largest_share(run, number, is_frozen, np.ones(1))
    growth = max(e_folds_of_growth(run), steepness_of_growth(run))

    def term(moment_order: float) -> ErrorTerm:
        of_own_moment = largest_share(run, number[-1], is_frozen[-1], np.array([moment_order]))
        return front_truncation(max(of_mass, of_own_moment), growth)

    return term(0), term(2)


@error_term(BOUND, "t_0 and M_2, from a mode, with λ > 2", Remedy.DEFINITE_END, order=4)
def initial_truncation(run: Solution) -> float:
    """A mode's tail is cut where little of its M_2 is left. But with λ > 2 the particles that hold
    M_λ merge first. This is the share of M_λ that is cut off, from the last bins of the initial
    condition continued as a geometric series. It is taken as the value's relative error.
    """
    degree = run.exponents.degree
    if not (has_endless_mode(run) and degree > 2):
        return 0.0
    # The last two bins are filled only in part.
    filled = np.flatnonzero(run.n[0])[:-2]
    if filled.size < _TAIL_BINS + 1:
        return 0.0
    mass = run.mass[filled]
    parts = run.n[0, filled] * run.width[filled] * (mass / mass[-1]) ** degree  # of M_lambda
    # Each bin's part is less than the one before by this factor, so the bins that are cut off would
    # add up to the last part over (fall - 1).
    fall = (parts[-1 - _TAIL_BINS] / parts[-1]) ** (1 / _TAIL_BINS)
    return float(parts[-1] / parts.sum() / max(fall - 1, 1e-9))


@error_term(BOUND, "`t_crit`", Remedy.LOWER_N_MIN, calibrated=0.5)
def front_activation(run: Solution, t_crit: float) -> float:
    """A bin joins the front of the spectrum only at the end of a time step. That blurs t_crit by a
    relative C / ln(1 / `n_min`).
    """
    return t_crit / math.log(1 / run.settings["n_min"])


def _share_above_the_top(run: Solution) -> float:
    """Return the share of the sol's mass that the grid has no room for, at the last output."""
    if is_open(run):
        return 0.0
    regime = run.exponents.regime
    sol = run.moment(1)[-1] + _TINY
    if regime == GELLING and has_passed_top(run):
        return float(tail_above_the_top(run, 1) / sol)
    if regime in _WITHOUT_GEL:
        return float(run.gel_mass[-1] / sol)
    return 0.0
