"""The bins' own settings."""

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

STEEP_FLANK = 3.0  # on a flank of logarithmic slope s, rtol widens by the factor 1 + (s / this)^4
RTOL_DEPLETING = 1e-5  # for mu < 0, where `a` is read far down the light flank
# With nu > 1 the far tail of a mode runs away at once. Further up it would soon swamp M_2.
_RUNAWAY_DECADES = 5
_BREAKING_DECADES = 10  # where fragmentation can stop it, the bulk follows it up
_TOLERATED_RARITY = 1e-12  # the far tail of a mode lowers the default n_min only if it is rarer
_COARSEST_HALVED = 10  # a grid with fewer bins a decade is checked against a finer one


class Refinement(NamedTuple):
    """An `accuracy`, and what it leaves open beside the resolution."""

    accuracy: float
    decades: int  # the most that a run takes
    may_lengthen: bool
    may_lower_n_min: bool


class BinsNumerics(NamedTuple):
    per_decade: int
    decades: int
    n_min: float
    stepper: str
    rtol: float  # unless the stepper is the paper's
    delta_m: float  # if it is
    coverage: float = COVERAGE
    decade: float = 10.0  # see Grid
    refinement: Refinement | None = None  # with an `accuracy`
    # The smallest fragment is fixed, as the coarse-grid run takes it from the run itself.
    is_coarse_grid_run: bool = False
    like: int = 0  # the bins a decade of the run whose kind of grid a coarse-grid run takes

    def grid(self, problem: Problem) -> "Grid":
        """The whole grid. A run on a fitted one builds only as much of it as it needs."""
        from coagsurvey.core.grid import Grid  # imports NumPy

        particles = problem.particles
        if not problem.needs_fitted_grid:
            return Grid.for_sizes(
                particles.masses, self.per_decade, self.decades, self.decade, self.like
            )
        low, high = particles.ends(self.coverage)
        if not problem.is_continuous:
            decades = self.decades + int(math.log10(high))
            return Grid.for_sizes(
                particles.masses, self.per_decade, decades, self.decade, self.like
            )
        # With a bin at the smallest fragment, or else an edge where the particles vanish.
        anchor, lowest = problem.smallest or low, problem.lightest(self.coverage)
        cut = next(filter(None, (each.vanishing_mass for each in problem.processes)), None)
        h = math.log(self.decade) / self.per_decade
        if cut and not problem.smallest:
            anchor = cut * h / -math.expm1(-h)
            lowest = anchor if cut == lowest < low else lowest
        below = math.ceil(self.per_decade * math.log10(anchor / lowest) / math.log10(self.decade))
        below += 2 * bool(particles.modes and low != problem.smallest)  # to even out the number
        low = anchor * self.decade ** (-below / self.per_decade)
        return Grid.continuous(self.per_decade, low, high * 10.0**self.decades, self.decade)

    def for_coarse_grid(self, problem: Problem) -> "BinsNumerics":
        """Half the bins, with errors from the steps and the ends larger in proportion."""
        halve = self.per_decade >= _COARSEST_HALVED
        bins = self.per_decade // 2 if halve else self.per_decade * 2
        ratio = self.per_decade / bins
        # Long steps make t_crit late and wide bins make it early, so one would hide the other.
        rtol = self.rtol * (1 if problem.regime == INSTANTANEOUS else ratio**2)
        # A lattice's top moves with its bins, and a fitted grid's must be moved.
        decades = max(self.decades - problem.is_continuous, 1)
        coverage, delta_m = self.coverage * ratio**2, self.delta_m * ratio
        # From an earlier run, each grid starts with sizes of its own.
        like = 0 if problem.coarse_initial else self.per_decade
        return BinsNumerics(
            bins, decades, self.n_min, self.stepper, rtol, delta_m, coverage, like=like
        )

    def size(self, problem: Problem) -> tuple[int, int]:
        """The bins of its grid, and the decades from the mass 1 to its further end."""
        if not problem.needs_fitted_grid:
            return self.per_decade * (self.decades + 1), self.decades
        grid = self.grid(problem)
        return grid.size, round(math.log10(max(grid.mass[-1], 1 / grid.mass[0])))

    def most_bins(self, problem: Problem) -> int:
        """Fewer where a table or a matrix has an entry for every pair of them."""
        homogeneous = problem.exponents.is_homogeneous and not problem.varies
        dense = not homogeneous or problem.processes or self.stepper == "stiff"
        return limits.BINS_DENSE if dense else limits.BINS


def follows_characteristics(problem: Problem, numerics: BinsNumerics) -> bool:
    return numerics.stepper == "adaptive" and has_characteristics(problem)


def has_characteristics(problem: Problem) -> bool:
    """Return whether the run has only particles that each grow by themselves, up to a t_end.

    Two kinds stay on the bins, which measure their errors: a start from an earlier run, with its
    narrow peaks, and a sink with a threshold in size.
    """
    if not (problem.resizes and problem.t_end < math.inf and vanishes(problem.kernel)):
        return False
    others = [process for process in problem.processes if not process.resizes]
    are_smooth_sinks = all(each.removes and not _may_have_threshold(each.rate) for each in others)
    return are_smooth_sinks and not problem.coarse_initial


def _may_have_threshold(rate: KernelSpec | None) -> bool:
    assert rate
    if callable(rate.form):
        return True
    return bool(formula_of(rate.form).compared_names - {*dict(rate.params), *CONSTANTS})


def read_numerics(choice: Choice, problem: Problem) -> BinsNumerics:
    runaway, per_decade = problem.regime == INSTANTANEOUS, choice.get(BINS_PER_DECADE)
    n0 = next((each.system_size for each in problem.processes if each.system_size), None)
    decades = choice.get(DECADES, _default_decades(problem, n0))
    if decades > limits.DECADES or per_decade * (decades + 1) > limits.BINS:
        raise choice.error(
            f"{decades} decades at {per_decade} bins_per_decade is over the limit of "
            f"{limits.DECADES} decades or {limits.BINS:,} bins",
            DECADES,
            BINS_PER_DECADE,
        )
    if runaway:
        n_min = choice.get(N_MIN, n0 and n_min_for_system(n0))
    else:
        n_min = _n_min(choice, problem, decades)
    rtol, delta_m = RTOL.default, DELTA_M.default
    if (stepper := choice.get(STEPPER)) == "paper":
        delta_m = choice.get(DELTA_M)
    else:
        depleting = problem.exponents.mu < 0 and not (runaway or problem.scales or problem.is_open)
        rtol = choice.get(RTOL, RTOL_DEPLETING if depleting else None)
    return BinsNumerics(per_decade, decades, n_min, stepper, rtol, delta_m)


def n_min_for_system(n0: float) -> float:
    """Return the default n_min of a run that stands for n0 particles: one particle of them."""
    return min(1 / n0, 1e-2)


def decades_for_system(n0: float) -> int:
    """Return the default decades for n0 particles. Only the runaway one outgrows them."""
    return max(round(math.log10(n0) / 2) - 1, 1)


def _default_decades(problem: Problem, n0: float | None) -> int | None:
    if n0:
        heaviest = 1 if problem.needs_fitted_grid else problem.initial.masses[-1]
        return decades_for_system(n0) + int(math.log10(heaviest))
    if problem.regime != INSTANTANEOUS or not problem.is_continuous:
        return None
    from coagsurvey.kernels.examine import decades_to_runaway  # imports NumPy

    high = problem.particles.ends(COVERAGE)[1]
    grown = (math.log10(each.heaviest(high)) - math.log10(high) for each in problem.processes)
    room = int(max([decades_to_runaway(problem.kernel, high), *grown]))
    return min(
        room + (_BREAKING_DECADES if problem.smallest else _RUNAWAY_DECADES), DECADES.default
    )


def default_n_min(problem: Problem, decades: int) -> tuple[float, float]:
    """For nu <= 1, where it is meant to cut nothing off: that of monomers, and this start's."""
    # The number in a bin falls by at most 1.5 decades a decade (tau = 5/2); this falls by 2.
    power = round(math.log10(N_MIN.default)) - 2 * max(decades - DECADES.default, 0)
    sizes, modes = problem.particles
    numbers = [number for _, number in sizes] + [mode.number for mode in modes]
    numbers += [_far_tail(mode) / _TOLERATED_RARITY for mode in modes]
    rarity = math.floor(math.log10(min([1, *numbers])))
    return float(f"1e{power}"), float(f"1e{max(power + rarity, -250)}")


def _far_tail(mode: Mode) -> float:
    """Return how many particles of the mode's heaviest mass would make up its M_2."""
    heaviest = mode.shape.ends(COVERAGE, COVERAGE / 100)[1]
    return max(mode.number * mode.shape.moment(2) / heaviest / heaviest, 1e-300)


def _n_min(choice: Choice, problem: Problem, decades: int) -> float:
    usual, fitted = default_n_min(problem, decades)
    n_min = choice.get(N_MIN, fitted)
    if usual != fitted and n_min in (usual, fitted):
        # In the name, the default stands as it does for monomers: stored runs were named so.
        choice.named_as[N_MIN.name] = usual if n_min == fitted else f"{usual} as given"
    return n_min
