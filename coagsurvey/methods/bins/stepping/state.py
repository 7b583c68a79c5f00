"""The data that the sectional method's steppers keep from one call to the next.

`system.py` builds one `StepperState`, which holds all of it, and hands its address to the compiled
stepper. Python and compiled code then see the same memory: the arrays, and the `@mutable`
structures, whose fields both sides can set. The other members are copied, and stay fixed.

A *state* is the mass in each bin, followed by the mass budget: the gel, and what each process has
added or removed. The *active* bins are those that react. m_* = M_3 / M_2 is the spectrum's
characteristic mass, where M_p is the p-th moment. The rates' *terms* are compiled routines, which
are called by their addresses. A *mark* is a condition at which a stepper returns to its caller.

Nothing is computed here. A record's layout in memory follows from its annotations, so those must be
the true types. `system.py` builds several records by position, so their fields may be reordered
only together with it. The return codes need only differ from each other. FLUSH must stay above
the denormal numbers, which begin at 2e-308, and far below any mass that matters.
"""

import ctypes
from typing import NamedTuple

from coagsurvey.core.arrays import Array, IndexMatrix, Indices, Matrix
from coagsurvey.methods.compiled.packing import mutable

# Why a stepper has returned.
PAUSED = 0  # it has reached none of the `StopConditions`, and is to be called again
AT_TIME = 1  # it has reached StopConditions.t
AT_MASS = 2  # StopConditions.log_m_star
AT_FRONT = 3  # StopConditions.last
AT_GEL = 4  # StopConditions.gel
AT_NUMBER = 5  # StopConditions.number
STALLED = 6  # the step size has become too small, too large, or NaN

NO_FRONT = 2**62  # a value of StopConditions.last that the active bins never reach
FLUSH = 1e-280  # smaller masses are set to zero, as denormal numbers are slow


class Rules(NamedTuple):
    """The settings of the explicit stepper, which `plan.py` chooses once for a run."""

    # True for the midpoint rule of Lee (2001); False for Runge-Kutta of order 4 with error control.
    midpoint: bool
    delta_m: float  # the midpoint rule's limit on the relative change of a bin's mass in a step
    thinnest: float  # `delta_m` applies only to the bins with more particles than this
    n_min: float  # a bin becomes active when it has more particles than this
    extrapolates: bool  # a bin also becomes active when it continues the spectrum's power law
    # The lightest active bin may be emptied into the next for good, once it has under this share of
    # the fullest bin's particles.
    negligible: float
    # Two absolute tolerances, which are added to a bin's mass before it is multiplied by rtol.
    light_floor: float  # below the mean mass: this share of all the particles
    heavy_floor: float  # above it: this share of the total mass or of M_3, whichever is less
    max_slack: float  # the largest factor by which the tolerance widens on a steep flank


@mutable
class StopConditions(ctypes.Structure):
    """The conditions at which a stepper returns to its caller, which sets them."""

    t: float  # the time, which is met exactly
    log_m_star: float  # ln m_* has reached this, or is within a quarter of a step of it
    last: int  # the end of the active bins has reached this
    gel: float  # the gel's mass is above this
    number: float  # the number of particles is below this


@mutable
class Clock(ctypes.Structure):
    """The time, kept by Kahan summation, since steps can be far below its last digit."""

    t: float
    carry: float  # what rounding has left out of t
    steps: int  # the number of accepted steps


@mutable
class Step(ctypes.Structure):
    """The state of the step-size controller."""

    rtol: float  # the relative tolerance
    dt: float  # the size of the next step, unless an output comes sooner
    last_error: float  # the previous step's error estimate, over its tolerance


@mutable
class ActiveBins(ctypes.Structure):
    """The active bins, first <= k < last. Those above gather mass, and those below are empty."""

    first: int
    last: int


@mutable
class MStar(ctypes.Structure):
    """The characteristic mass m_*, as measured after the latest step."""

    log: float  # ln m_*
    rate: float  # d ln m_* / dt


@mutable
class LiveBins(ctypes.Structure):
    """The *live* bins, whose mergers with comparable masses are evaluated at every stage of a step.

    For the other bins those fluxes are *held*: they are evaluated once a step, and reused.
    """

    renew: bool  # the present evaluation is at the end of a step, and renews the held fluxes
    low: int  # the live bins are low <= k < high
    high: int
    next_low: int  # the range that takes over at the next renewal
    next_high: int


class Terms(NamedTuple):
    """The terms of the rates. Each is a pair of addresses: of its routine, and of its data."""

    profile: Indices  # (2): the term that works out how the mass lies within each bin
    near: IndexMatrix  # (term, 2): the mergers of comparable masses, whose fluxes may be held
    others: IndexMatrix  # (term, 2): the other mergers, and the processes
    # (4, bin): the held fluxes' gain, spill (the next bin's gain) and loss. The last row is the sum
    # of all three over the `near` terms, held or not.
    held: Matrix
    live: LiveBins


class StepperState(NamedTuple):
    """All that a stepper keeps between calls. The five arrays are as long as a state."""

    state: Array  # the present state
    carry: Array  # what rounding has left out of `state`, for Kahan summation
    rates: Array  # d state / dt, at `state`
    last_stage: Array  # the rates at the last Runge-Kutta stage of the step being tried
    change: Array  # the change of the state in that step
    rules: Rules
    marks: StopConditions
    clock: Clock
    step: Step
    front: ActiveBins  # named for their upper end, the spectrum's *front*
    m_star: MStar
    terms: Terms
    tries: int  # the stepper pauses after trying this many steps, so that Python can handle signals
    evaluate: int  # the address of the routine that sums the rates
    choose_live: int  # the address of the routine that chooses the live bins
    observe: int  # the address of the routine that tests the marks
