"""Why a value is withheld (not reported) or a run falls short, and what the user can do about it.

The program passes a `Reason` around, and decides by its `cause` and its `remedy`. Only `explain`
puts a reason into words, so the wording here can be changed without changing what the program does.
tests/analysis/test_remedies.py follows each remedy, and checks that it removes the reason.
Each text must differ from the others of its enum, keep its {placeholders}, and fit the sentence
that `explain` builds.

The texts name config keys, such as `n_min` and `t_end` (docs/config.md), and results, such as tau
and the time of gelation t_0 (docs/method.md). The *coarse-grid run* is the same problem at a lower
resolution, from which errors are estimated. The *front* is the heaviest bin that takes part in
mergers. An *open* system has a process beside coagulation, and a *closed* one has none. A *mode* is
a continuous distribution, such as a lognormal. "The paper" is Lee (2001).
"""

import enum
from typing import NamedTuple

from coagsurvey.core import stops


@enum.unique
class Remedy(enum.Enum):
    """One change to a config or to the command."""

    MORE_DECADES = "raise decades"
    MORE_BINS = "raise bins_per_decade"
    ROUND_GRID = "make bins_per_decade a multiple of 10"
    MORE_LINEAR_BINS = "set accuracy: 1e-3, or raise bins_per_decade and lower decades"
    OWN_GRID = "remove accuracy, and raise bins_per_decade above what this run took"
    MORE_ACCURACY = "set a smaller value of accuracy"
    LESS_ACCURACY = "set a larger value of accuracy"
    LOWER_N_MIN = "lower n_min"
    DEEPER_AND_LONGER = "lower n_min and raise decades"
    DEEPER_LONGER_AND_FINER = "lower n_min, and raise decades and bins_per_decade"
    LOWER_RTOL = "lower rtol"
    LOWER_DELTA_M = "lower delta_m"
    MORE_TIME = "raise max_seconds"
    SET_T_END = "set t_end"
    LATER_T_END = "raise t_end"
    EARLIER_T_END = "lower t_end"
    T_END_OFF_GELATION = "move t_end further from t_0"
    DEFINITE_END = "start from single sizes or a `power_law`, which have a heaviest mass"
    GIVE_SMALLEST_MASS = "give `smallest_mass`"
    GIVE_SINK = "add a sink of large masses"
    INERT_GEL = "use gel: inert, without n0"
    SECTIONAL_METHOD = "use method: bins"
    INFINITE_SYSTEM = "use method: bins, without n0 and the other keys of a finite system"
    EXACT_PROCESS = "use method: montecarlo"
    MORE_REALIZATIONS = "raise realizations"
    LOWER_LEAP_TOLERANCE = "lower leap_tolerance"
    LAMBDA_FURTHER_FROM_ONE = "choose a lambda further from 1"
    REDO = "solve it again with `coagsurvey run CONFIG --redo`"


@enum.unique
class Cause(enum.Enum):
    """What stands in the way.

    In the words, {run} is the run or its coarse-grid run, {stop} is the meaning of a stop reason,
    and {detail} is the reason's detail.
    """

    # How the run ended.
    STOPPED = "{stop}"
    INCOMPLETE = "{run} is incomplete, as {stop}"
    ENDED_EARLY = "{run} ended before t_end, as {stop}"
    ENDED_BEFORE_MEASUREMENT = "{run} ended before the last measurement, as {stop}"
    NO_COARSE_GRID_RUN = (
        "the run has no repeat on a coarser grid, from which its errors would be estimated"
    )
    OUTDATED = "{detail}"

    # What kind of problem it is.
    RATES_VARY = (
        "such results are defined only for rates that are constant in time, and this run has a "
        "rate that changes"
    )
    OPEN_SYSTEM = (
        "such results are defined only for coagulation alone, and this run has a source, a sink or "
        "another process"
    )
    FINITE_SYSTEM = "a finite system has no scaling limit"
    ONLY_MOMENTS = "a finite system gives M0 and M2 only"
    NEVER_HOMOGENEOUS = "the kernel is not homogeneous at any mass, so it has no scaling exponents"
    NOT_YET_HOMOGENEOUS = (
        "the kernel is not homogeneous below a mass of {detail}, which {run} does not go far beyond"
    )
    LOGARITHM = (
        "the kernel has a logarithmic factor, and such exponents are defined only for pure powers "
        "of the masses"
    )
    NO_NU = "the kernel falls faster than any power as two masses part, and such values need its nu"
    NO_SPECTRUM = "such results need the whole spectrum, which this method does not give"
    NO_SIZE_PRESENT = "none of the light sizes that this method stores is present"

    # The range and the resolution.
    TOO_SHORT = "{run} is too short to reach its scaling limit"
    LONGEST_TOO_SHORT = "even the longest range of masses is too short"
    CUT_BY_N_MIN = "the tail of the spectrum in {run} is cut off by n_min"
    TOO_COARSE = "the grid of {run} is too coarse"
    ROUGH_KERNEL = (
        "the kernel or another rate jumps about between neighbouring masses, as with their parity, "
        "and the grid resolves single masses only up to a mass of bins_per_decade"
    )
    TOO_NOISY = "the time steps of {run} are too long"
    GRIDS_DISAGREE = (
        "the run and its repeat on a coarser grid disagree, which happens with too few bins or "
        "near a threshold"
    )

    # The scaling function.
    NOT_SELF_SIMILAR = "the spectrum has not collapsed onto a scaling function, as {detail}"
    NO_SCALING_FUNCTION = "with nu > 1 the heaviest particles run away, and nothing is self-similar"
    AMPLITUDE_CREEPS = (
        "with lambda = 1 and mu > 0 the height of phi settles too slowly for any grid, so no "
        "setting helps. The figure borderline-slopes shows its shape"
    )
    PAPERS_SCHEME = (
        "its height depends on the initial condition, whose narrow peaks the paper's scheme moves "
        "too fast. To get it, use stepper: adaptive"
    )
    CUT_OFF_OUTRUNS_M_STAR = (
        "with tau > 3 the spectrum scales with M_4 / M_3, and is no function of m / m_*"
    )
    TWO_WAYS_DISAGREE = "two independent ways of measuring the value disagree"
    STEEP_SPECTRUM = (
        "the spectrum falls about as m^-4 or faster, so M_3 stays finite and m_* does not follow "
        "its growth"
    )
    SIGMA_UNSETTLED = (
        "the local sigma is below (lambda - 1)/2, so the flux of mass falls towards the front, "
        "and the mass behind may still catch up and change sigma"
    )
    LIGHT_PARTICLES_LEFT = "{run} ends before its lightest particles have been swept up"
    NO_PEAK = "x^2 phi shows no peak yet in {run}"
    TOO_FEW_PERIODS = "{run} holds too few periods of the oscillation"
    TAIL_TOO_SLOW = (
        "this close to nu = 1 or to A = ij, the tail takes its final form only at an x beyond any "
        "grid, so no setting helps"
    )

    # Power-law tails.
    FRONT_BELOW_TOP = "{run} ends before its heaviest particles reach the top of the grid"
    NO_TAIL = "no tail forms in {run} at this n_min on this grid"
    TAIL_DRAINS_SUPPLY = "on this grid the tail takes up the mass that feeds it"
    TAIL_OVERTAKEN = "the tail of {run} does not settle before the rest catches up with it"
    TAIL_OF_A_MODE = (
        "with this kernel the heaviest particles grow first, so the value depends on where the "
        "endless tail of the initial mode is cut off"
    )
    GEL_EATS_TAIL = "the reactive gel sweeps up the tail of the spectrum"
    TAIL_TOO_SHORT = "the tail of {run} after t_0 is too short"

    # The state at t_end.
    NO_T_END = "such results describe the state at t_end, and the run has no t_end"
    NONE_FED = "no particles have been fed by t_end"
    DRAINED = "the sink has removed nearly all the particles by t_end"
    EVAPORATED = "under a millionth of the particles is left at t_end"
    MAGNIFIED = (
        "the grid has made a narrow peak of the spectrum too wide, and condensation or evaporation "
        "has then magnified that error"
    )
    SWEPT_UP = "the gel has left less than one of the n0 particles"
    MASS_LEFT_GRID = "mass has left the grid of {run}, so M_2 depends on where that ends"
    GRID_OR_GEL = (
        "mass has left the grid of {run}. If it has gelled, M_2 is infinite, but its losses may "
        "stop it at a larger mass"
    )
    GELLED = "{run} has gelled by t_end, and after gelation M_2 is infinite"
    PAST_RUNAWAY = (
        "particles have run away to the top of the grid by t_end, and the longer the grid is, the "
        "more they sweep up"
    )
    NUMBER_DIVERGES = (
        "the number of fragments keeps rising as the grid is extended to smaller masses"
    )
    STARTS_EMPTY = "the run starts with no particles"
    NOT_HALVED = "the number of particles has not halved by the end of {run}"
    MAY_BE_OFF = "at t_end it may be off in {detail}"

    # Open systems.
    NO_OUTCOME_YET = "the run has reached neither a steady state nor a cycle by t_end"
    SETTLES_BY_CUT_OFF = "it is {detail} only as the grid cuts it off"
    MASS_PAST_THE_TOP = (
        "particles have grown past the top of the grid without forming a gel, so the mass that is "
        "left on the grid depends on where that ends"
    )
    NO_POWER_LAW = "the steady spectrum of {run} is no power law over two decades or more"

    # Finite systems.
    ONE_REALIZATION = "one realization gives no error estimate"
    NOT_ALL_REACHED = "not all the realizations of {run} got that far"
    HALF_FROM_THE_START = "one particle holds half of the mass from the start"
    GEL_BELOW_HALF = "the gel of {run} does not hold half of the mass yet"

    # Why a run falls short of its `accuracy`.
    ONE_RESOLUTION = "its method has only one resolution"
    NOT_REFINED = "a run with neither t_end nor scaling exponents keeps the default resolution"
    NEXT_GRID_STOPPED = "the next grid failed, since {stop}"
    NEXT_GRID_REFUSED = "the next grid was refused ({detail})"
    NEXT_GRID_LACKS_ROOM = "the next grid has no room for the smallest fragments"
    RANGE_LIMITS = "its range of masses or times limits that, and finer grids would not help"
    N_MIN_LIMITS = "n_min cuts its spectrum off, and finer grids would not help"
    IRREGULAR = (
        "a single size, a narrow peak or a jump in a rate converges slowly and irregularly, and "
        "cannot be extrapolated"
    )
    NO_STEADY_ORDER = "the grids show no steady order, so they are not extrapolated"
    FINEST_TOO_COARSE = "no grid within the limits is fine enough"
    GEL_IN_DOUBT = "the grid is too short to tell whether it has gelled by t_end"
    NEAR_GELATION = "t_end is too near t_0 to tell whether it has gelled"


class Reason(NamedTuple):
    """What stands in the way, and the change that would remove it."""

    cause: Cause
    remedy: Remedy | None = None  # None if no setting helps
    stop_reason: str = ""  # for a cause that lies in how a run ended
    detail: str = ""  # a name or a number that the cause's words take
    on_coarse_grid: bool = False  # it arose in the coarse-grid run, and not in the run itself


# The advice for a run that has ended too early, by its stop reason. The other endings have none.
_REMEDY_OF_STOP = {
    stops.OUTGROWN: Remedy.MORE_DECADES,
    stops.BEYOND_GRID: Remedy.MORE_DECADES,
    stops.UNDECIDED: Remedy.SET_T_END,
    stops.TAIL_UNSETTLED: Remedy.MORE_BINS,
    stops.MAX_SECONDS: Remedy.MORE_TIME,
    stops.STALLED: Remedy.EARLIER_T_END,
    stops.DIGITS_LOST: Remedy.SECTIONAL_METHOD,
    stops.GELLED: Remedy.SECTIONAL_METHOD,
    stops.UNRESOLVED: Remedy.SECTIONAL_METHOD,
}


def from_stop(stop_reason: str, cause: Cause = Cause.STOPPED) -> Reason:
    """Return the reason that lies in how a run ended, with the remedy for that ending."""
    return Reason(cause, _REMEDY_OF_STOP.get(stop_reason), stop_reason)


OUT_OF_TIME = from_stop(stops.MAX_SECONDS, Cause.NEXT_GRID_STOPPED)


def explain(reason: Reason, goal: str = "To avoid that") -> str:
    """Put a reason into words: a clause on what happened, and then a sentence on what to do.

    The caller begins the first sentence and ends the last, as in "No theta: " + words + ".".
    """
    words = reason.cause.value.format(
        run="the coarse-grid run" if reason.on_coarse_grid else "the run",
        stop=stops.MEANING.get(reason.stop_reason, "it stopped for a reason that is not known"),
        detail=reason.detail,
    )
    if reason.remedy is None:
        return words
    return f"{words}. {goal}, {reason.remedy.value}"


def explain_stop(stop_reason: str) -> str:
    """Put into words why a run stopped, and what to do if that was too early."""
    return explain(from_stop(stop_reason))
