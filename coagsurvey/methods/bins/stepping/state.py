"""What the steppers carry from one call to the next. Each part has one owner."""

import ctypes
from typing import NamedTuple

from coagsurvey.core.arrays import Array, IndexMatrix, Indices, Matrix
from coagsurvey.methods.compiled.packing import mutable

# Why a stepper returns.
PAUSED, AT_TIME, AT_MASS, AT_FRONT, AT_GEL, AT_NUMBER, STALLED = range(7)
NO_FRONT = 2**62  # a mark that no front reaches
FLUSH = 1e-280  # smaller masses become zero, as denormal numbers are slow


class Rules(NamedTuple):
    """The plan's, for the explicit steps."""

    midpoint: bool  # the paper's rule with `delta_m`, or else Runge-Kutta with error control
    delta_m: float
    thinnest: float  # `delta_m` holds for the bins with more particles than this
    n_min: float
    extrapolates: bool  # a bin also joins the front when it continues the spectrum's power law
    negligible: float  # the share of the fullest bin's particles at which a light one is closed
    light_floor: float  # below the mean mass, an error counts beside this share of all particles
    heavy_floor: float  # and above it, beside this share of the mass or of M_3
    max_slack: float  # the most that a steep flank's tolerance widens


@mutable
class Marks(ctypes.Structure):
    """The run's: where a stepper is to return."""

    t: float
    log_m_star: float
    last: int
    gel: float  # when it holds more than this
    number: float  # when the particles are fewer than this


@mutable
class Clock(ctypes.Structure):
    t: float
    carry: float  # what rounding has left out of t, as steps can be far below its last digit
    steps: int


@mutable
class Step(ctypes.Structure):
    """The step controller's."""

    rtol: float
    dt: float  # the next step, unless an output comes sooner
    last_error: float


@mutable
class Front(ctypes.Structure):
    first: int
    last: int


@mutable
class MStar(ctypes.Structure):
    log: float
    rate: float  # of change of the log


@mutable
class Live(ctypes.Structure):
    """The bins whose near pairs are worked out at every stage. The others' are held."""

    renew: bool  # this evaluation is at the end of a step, and not at one of its stages
    low: int
    high: int
    next_low: int
    next_high: int


class Terms(NamedTuple):
    """Each row has the addresses of a term's routine and of its data."""

    profile: Indices
    near: IndexMatrix
    others: IndexMatrix
    held: Matrix  # (4, bin): the held pairs' gain, spill and loss, and all near pairs' traffic
    live: Live


class Work(NamedTuple):
    """The arrays have the shape (bin + BUDGET_ENTRIES)."""

    state: Array
    carry: Array  # what rounding has left out of `state`
    rates: Array  # at `state`
    last_stage: Array  # the rates there
    change: Array
    rules: Rules
    marks: Marks
    clock: Clock
    step: Step
    front: Front
    m_star: MStar
    terms: Terms
    tries: int  # after so many it pauses, so that Python can handle signals
    evaluate: int  # the addresses of the routines that a step calls
    choose_live: int
    observe: int
