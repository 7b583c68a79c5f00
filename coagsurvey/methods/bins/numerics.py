"""The numerical settings of the sectional method: how they are read, and the grid that they give.

`method.py` reads a `BinsNumerics` from the config, and `plan.py` turns it into a scheme.

A *lattice* is the grid of Lee (2001): one *linear* bin for each of the first whole masses, and then
logarithmic bins. A *continuous* grid has logarithmic bins only. A grid is *fitted* if the problem
has units, growth, or a *mode* (a continuous size distribution). Its ends then follow from the
problem's own masses, and `decades` counts from the heaviest of those.

The kernel goes as i^mu j^nu for masses i << j. For nu > 1 (INSTANTANEOUS) heavy particles *run
away* to infinite mass. M_2 is the second moment. A system is *open* if it has a source, a sink,
fragmentation or growth (`resizes`). `choice` is one run's settings from the config.

What may be changed:

- Not the defaults, which `read_numerics` and the functions below it give. Users' stored runs are
  recognised by a name that is made from the settings. With another default they would no longer be
  found, or be taken for a run that they are not. That fixes every constant but the two named next.
- `STEEP_FLANK`, `_COARSEST_HALVED`, the grid's ends and the coarse-grid run are heuristics, which
  change results or their error estimates. But the coarse-grid run must keep the kind of its main
  run's grid, and the grid must hold every mass that enters the system.
- Every command loads this module, so it must import NumPy only inside functions.
"""

import math
from typing import TYPE_CHECKING, NamedTuple

from coagsurvey.core import limits
from coagsurvey.core.regime import INSTANTANEOUS
from coagsurvey.kernels.formula import CONSTANTS, formula_of
from coagsurvey.kernels.read import vanishes
from coagsurvey.kernels.spec import KernelSpec
from coagsurvey.methods.keys import BINS_PER_DECADE, DECADES, DELTA_M, N_MIN, RTOL, STEPPER
from coagsurvey.parsing.choice import Choice
from coagsurvey.problem.problem import Problem
from coagsurvey.spectra.spectrum import COVERAGE, Mode

if TYPE_CHECKING:
    from coagsurvey.core.grid import Grid

# Where the spectrum has the logarithmic slope s, the explicit stepper widens its tolerance by the
# factor 1 + (s / STEEP_FLANK)^4.
STEEP_FLANK = 3.0
# The default rtol for mu < 0. The light bins then empty, and the analysis fits the slope of the
# spectrum, d ln n / d ln m = -a + b m^mu, to their very small contents.
RTOL_DEPLETING = 1e-5

# With nu > 1 the far tail of a mode runs away to infinite mass at once. By default the grid ends
# this many decades above where that begins, since a longer tail would soon swamp M_2.
_RUNAWAY_DECADES = 5
# Where fragmentation can stop the runaway, the bulk follows the tail up, and needs more decades.
_RUNAWAY_DECADES_WITH_FRAGMENTS = 10
# The far tail of a mode lowers the default n_min only if it has fewer particles than this.
_TOLERATED_RARITY = 1e-12
_LOWEST_N_MIN_EXPONENT = -250  # the least n_min that a config may give, as a power of ten
# A grid with fewer bins a decade is too coarse to be halved, and is compared with a finer one.
_COARSEST_HALVED = 10


class Refinement(NamedTuple):
    """The `accuracy` that a run must reach, and the settings that may be changed to reach it."""

    accuracy: float  # the largest relative error that is accepted
    decades: int  # the range of masses, which a level may shorten but not exceed
    may_lengthen: bool  # that range may itself be extended
    may_lower_n_min: bool  # the config gives no n_min, so it may fall as the range grows


class BinsNumerics(NamedTuple):
    """The settings of one run on one grid. The first six are those of the config."""

    per_decade: int  # the bins in a decade of mass: Lee's N_bd
    decades: int  # the length of the grid: Lee's N_dec
    n_min: float  # a bin reacts once it holds this many particles
    stepper: str  # "adaptive", "stiff" (implicit), or "paper" for Lee's midpoint rule
    rtol: float  # the relative tolerance of a time step, unless the stepper is "paper"
    delta_m: float  # Lee's stepper changes no bin's mass by more than this share in a step
    coverage: float = COVERAGE  # the share of a mode's particles that may lie below the grid
    decade: float = 10.0  # the ratio of masses that `per_decade` logarithmic bins span
    refinement: Refinement | None = None  # None unless the run has an `accuracy`
    # This is the second run, whose difference from the main run gives the error estimates. It
    # takes its smallest fragment from the main run, and does not search for one.
    is_coarse_grid_run: bool = False
    # If not 0, the grid is of the kind (lattice or continuous) that the main run has with so many
    # bins a decade. Two kinds have different errors, so their difference would measure neither.
    main_per_decade: int = 0

    def grid(self, problem: Problem) -> "Grid":
        """Return the whole grid. A run builds only as much of a fitted grid as it needs."""
        from coagsurvey.core.grid import Grid  # imports NumPy

        particles = problem.particles
        decades = self.decades
        if problem.needs_fitted_grid:
            lightest, heaviest = particles.ends(self.coverage)
            if problem.is_continuous:
                first_mass = self._mass_of_first_bin(problem, lightest)
                top_mass = heaviest * 10.0**decades
                return Grid.continuous(self.per_decade, first_mass, top_mass, self.decade)
            decades += int(math.log10(heaviest))
        return Grid.for_sizes(
            particles.masses, self.per_decade, decades, self.decade, self.main_per_decade
        )

    def _mass_of_first_bin(self, problem: Problem, lightest: float) -> float:
        """Return where a continuous grid begins, given the lightest mass that enters the system.

        One bin lies exactly at an anchor mass. That is the smallest fragment, if there is one. Or
        else it is such that the bin's lower edge is where shrinking particles vanish, or else it
        is `lightest`. Below the anchor come as many bins as the processes can fill.
        """
        anchor = problem.smallest or lightest
        lowest_reached = problem.lightest(self.coverage)
        vanishing_masses = (process.vanishing_mass for process in problem.processes)
        vanishing_mass = next(filter(None, vanishing_masses), None)
        if vanishing_mass and not problem.smallest:
            h = math.log(self.decade) / self.per_decade  # a bin's width in ln m
            anchor = vanishing_mass * h / -math.expm1(-h)  # the mean mass of the bin above it
            if vanishing_mass == lowest_reached < lightest:
                lowest_reached = anchor

        decades_below = math.log10(anchor / lowest_reached)
        bins_below = math.ceil(self.per_decade * decades_below / math.log10(self.decade))
        if problem.particles.modes and lightest != problem.smallest:
            bins_below += 2  # `projection.py` may shift some mass down, to get the number right
        return float(anchor * self.decade ** (-bins_below / self.per_decade))

    def for_coarse_grid(self, problem: Problem) -> "BinsNumerics":
        """Return the settings of the coarse-grid run, which normally has half the bins.

        Its errors from the time steps and from the grid's ends are made larger in proportion, so
        that the difference between the two runs shows those too.
        """
        if self.per_decade >= _COARSEST_HALVED:
            per_decade = self.per_decade // 2
        else:
            per_decade = self.per_decade * 2
        ratio = self.per_decade / per_decade

        rtol = self.rtol
        # With nu > 1, long steps make the time of the runaway late and wide bins make it early.
        # If both grew, one error would hide the other.
        if problem.regime != INSTANTANEOUS:
            rtol *= ratio**2
        # The top of a lattice moves with its number of bins. That of a continuous grid is moved.
        decades = max(self.decades - 1, 1) if problem.is_continuous else self.decades
        return BinsNumerics(
            per_decade=per_decade,
            decades=decades,
            n_min=self.n_min,
            stepper=self.stepper,
            rtol=rtol,
            delta_m=self.delta_m * ratio,
            coverage=self.coverage * ratio**2,
            # In a restart from an earlier run, each grid has initial sizes of its own.
            main_per_decade=0 if problem.coarse_initial else self.per_decade,
        )

    def extent(self, problem: Problem) -> tuple[int, int]:
        """Return the grid's number of bins, and the decades from the mass 1 to its further end."""
        if not problem.needs_fitted_grid:
            return self.per_decade * (self.decades + 1), self.decades
        grid = self.grid(problem)
        furthest = max(grid.mass[-1], 1 / grid.mass[0])
        return grid.size, round(math.log10(furthest))

    def most_bins(self, problem: Problem) -> int:
        """Return the limit on the bins, which is lower if a matrix has an entry for every pair."""
        is_homogeneous = problem.exponents.is_homogeneous and not problem.varies
        is_dense = not is_homogeneous or problem.processes or self.stepper == "stiff"
        return limits.BINS_DENSE if is_dense else limits.BINS


def follows_characteristics(problem: Problem, numerics: BinsNumerics) -> bool:
    """Return whether the run is solved along the particles' paths, and not on the bins."""
    return numerics.stepper == "adaptive" and has_characteristics(problem)


def has_characteristics(problem: Problem) -> bool:
    """Return whether the particles each grow by themselves up to a t_end, and never merge.

    A sink may remove them meanwhile. Two such problems are left to the sectional method, which
    measures their errors: a restart from an earlier run, with its narrow peaks, and a sink with a
    threshold in size.
    """
    if not (problem.resizes and problem.t_end < math.inf and vanishes(problem.kernel)):
        return False
    others = [process for process in problem.processes if not process.resizes]
    are_smooth_sinks = all(each.removes and not _may_have_threshold(each.rate) for each in others)
    return are_smooth_sinks and not problem.coarse_initial


def _may_have_threshold(rate: KernelSpec | None) -> bool:
    """Return whether a rate is a Python function, or a formula that compares a variable."""
    assert rate
    if callable(rate.form):
        return True
    constants = {*dict(rate.params), *CONSTANTS}
    return bool(formula_of(rate.form).compared_names - constants)


def read_numerics(choice: Choice, problem: Problem) -> BinsNumerics:
    """Read the method's numerics from one run's settings, with defaults that suit the problem."""
    is_runaway = problem.regime == INSTANTANEOUS
    # The number of particles, if the equation is to stand for a finite system.
    n0 = next((each.system_size for each in problem.processes if each.system_size), None)

    per_decade = choice.get(BINS_PER_DECADE)
    decades = choice.get(DECADES, _default_decades(problem, n0))
    if decades > limits.DECADES or per_decade * (decades + 1) > limits.BINS:
        raise choice.error(
            f"{decades} decades at {per_decade} bins_per_decade is over the limit of "
            f"{limits.DECADES} decades or {limits.BINS:,} bins. Lower decades.",
            DECADES,
            BINS_PER_DECADE,
        )

    if is_runaway:
        n_min = choice.get(N_MIN, n_min_for_system(n0) if n0 else None)
    else:
        n_min = _read_n_min(choice, problem, decades)

    # Only the tolerance that the stepper uses is read, and so enters the run's name.
    stepper = choice.get(STEPPER)
    rtol, delta_m = RTOL.default, DELTA_M.default
    if stepper == "paper":
        delta_m = choice.get(DELTA_M)
    else:
        has_scaling_exponents = not (is_runaway or problem.scales or problem.is_open)
        is_depleting = problem.exponents.mu < 0 and has_scaling_exponents
        rtol = choice.get(RTOL, RTOL_DEPLETING if is_depleting else None)
    return BinsNumerics(per_decade, decades, n_min, stepper, rtol, delta_m)


def n_min_for_system(n0: float) -> float:
    """Return the default n_min of a run that stands for n0 particles: one particle of them."""
    return min(1 / n0, 1e-2)


def decades_for_system(n0: float) -> int:
    """Return the default decades for n0 particles. Only the runaway particle outgrows them.

    With the usual few tens of linear bins, the grid then ends at a mass of a few times sqrt(n0).
    """
    return max(round(math.log10(n0) / 2) - 1, 1)


def _default_decades(problem: Problem, n0: float | None) -> int | None:
    """Return the default of `decades` for this problem, or None for the general default."""
    if n0:
        heaviest = 1 if problem.needs_fitted_grid else problem.initial.masses[-1]
        return decades_for_system(n0) + int(math.log10(heaviest))
    if problem.regime != INSTANTANEOUS or not problem.is_continuous:
        return None
    from coagsurvey.kernels.examine import decades_to_runaway  # imports NumPy

    _, heaviest = problem.particles.ends(COVERAGE)
    decades_grown = [
        math.log10(process.heaviest(heaviest)) - math.log10(heaviest)
        for process in problem.processes
    ]
    before_runaway = int(max([decades_to_runaway(problem.kernel, heaviest), *decades_grown]))
    beyond = _RUNAWAY_DECADES_WITH_FRAGMENTS if problem.smallest else _RUNAWAY_DECADES
    return min(before_runaway + beyond, DECADES.default)


def default_n_min(problem: Problem, decades: int) -> tuple[float, float]:
    """Return the default n_min for nu <= 1, where it is meant to cut nothing off.

    The first value is the default for a run from monomers. The second is this problem's own, which
    is lower in proportion to the number of its rarest initial particles.
    """
    # The number in a bin falls by at most 1.5 decades for each decade of mass, as it does for
    # n ~ m^(-5/2). So n_min falls by 2 for each decade beyond the default grid.
    extra_decades = max(decades - DECADES.default, 0)
    exponent = round(math.log10(N_MIN.default)) - 2 * extra_decades

    sizes, modes = problem.particles
    numbers = [number for _, number in sizes]
    numbers += [mode.number for mode in modes]
    numbers += [_number_in_far_tail(mode) / _TOLERATED_RARITY for mode in modes]
    rarest_exponent = math.floor(math.log10(min([1, *numbers])))
    own_exponent = max(exponent + rarest_exponent, _LOWEST_N_MIN_EXPONENT)
    # Parsing the text gives exactly the numbers that a user would get by typing them.
    return float(f"1e{exponent}"), float(f"1e{own_exponent}")


def _number_in_far_tail(mode: Mode) -> float:
    """Return how many particles of the mode's heaviest mass would make up its M_2."""
    # That mass is where `projection.py` cuts the mode off, with COVERAGE / 100 of M_2 above it.
    _, heaviest = mode.shape.ends(COVERAGE, COVERAGE / 100)
    return max(mode.number * mode.shape.moment(2) / heaviest / heaviest, 1e-300)


def _read_n_min(choice: Choice, problem: Problem, decades: int) -> float:
    """Read n_min for nu <= 1, and settle how it appears in the run's name."""
    monomer_default, own_default = default_n_min(problem, decades)
    n_min = choice.get(N_MIN, own_default)
    # In the names of stored runs, any default stands as that for monomers. A user's n_min of that
    # same value is then a different run, and needs a different name.
    if monomer_default != own_default:
        if n_min == own_default:
            choice.named_as[N_MIN.name] = monomer_default
        elif n_min == monomer_default:
            choice.named_as[N_MIN.name] = f"{monomer_default} as given"
    return n_min
