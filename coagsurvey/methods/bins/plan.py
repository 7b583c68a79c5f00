"""Decides the numerical scheme of one run of the sectional method, before the run begins.

`plan_of` turns the problem and its settings into a `Plan`. The equations (`system.py`), the
steppers and the drivers only read the plan, so a new choice between schemes belongs here.

Some words that the plan uses:

- The *front* is the upper end of the bins that react. It moves up as the spectrum spreads.
- A *fitted* grid is placed around the masses of a problem with units, growth or *modes* (continuous
  size distributions). It is built piece by piece, ahead of the front.
- A *runaway* is the regime nu > 1, for a kernel that goes as i^mu j^nu where i << j. The front then
  races up the grid while the typical mass m_* (the third moment over the second) has hardly moved.
- A system is *open* if it has a source, a sink, fragmentation or growth.

The constants below are tuning parameters: they trade accuracy, time and storage. Each can change
the last digits of a result, even those that place outputs, since a step ends at each output time.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Literal, NamedTuple

from coagsurvey.core.grid import Grid
from coagsurvey.core.regime import INSTANTANEOUS
from coagsurvey.kernels.breaks import has_break, rate_on
from coagsurvey.kernels.diagonal import is_singular
from coagsurvey.kernels.examine import exponents_at
from coagsurvey.kernels.keys import KERNEL
from coagsurvey.kernels.low_rank import LowRankRate, low_rank_in_time
from coagsurvey.kernels.named import is_sum_of_powers
from coagsurvey.kernels.spec import KernelSpec
from coagsurvey.methods.bins.merging.far_setup import panel_length
from coagsurvey.methods.bins.numerics import BinsNumerics, follows_characteristics
from coagsurvey.methods.bins.stepping.state import Rules
from coagsurvey.problem.problem import Problem
from coagsurvey.problem.schedule import EVEN_OUTPUTS, Schedule

_HEADROOM_DECADES = 3  # by which a fitted grid is built ahead of the spectrum

# A grid needs so many bins, a decade and in all, before interpolating the kernel on panels is
# faster than a plain table of it.
_PANELS_FROM_PER_DECADE = 16
_PANELS_FROM_SIZE = 300

# A light bin that empties is closed once it has this share of the fullest bin's particles. The
# share is tiny, since the analysis reads the exponent `a` far down the spectrum's light flank.
_NEGLIGIBLE = 1e-25
# For an aerosol, the share need only stay below what the grid leaves out of a mode.
_NEGLIGIBLE_IN_AEROSOL = 1e-9
# On a steep flank the tolerance of a step widens. In a runaway it widens at most by this factor,
# since the very front decides the critical time.
_MOST_SLACK_IN_RUNAWAY = 5.0

# The values of `Stiffness.patience` and `Stiffness.cost`.
_PATIENCE = 200
_STIFF_COST = 8
# Growth keeps fronts moving, which the stiff stepper too must follow bin by bin. And the short
# first explicit steps lengthen by themselves, as the light bins empty.
_PATIENCE_WITH_GROWTH = 3000
_STIFF_COST_WITH_GROWTH = 80

# The number of equal parts of t_end, each of which ends with an output.
_EVEN_OUTPUTS_OPEN = 96
_EVEN_OUTPUTS_TIME_DEPENDENT = 24
_EVEN_OUTPUTS_ALONG_PATHS = 32  # there each costs a step, and the outputs are most of the work
# The times at which a rate jumps or has a kink get outputs, if there are no more than this.
MOST_CORNERS = 100
# From so many bins a decade, the bins' contents follow from n(m) as well as the run has them, and
# need not be stored.
_LEAN_FROM_PER_DECADE = 20

# How the mergers of far pairs, whose two masses are very different, take the kernel: as a sum of
# powers, interpolated on panels of heavy bins, or from a table of every pair.
FarScheme = Literal["powers", "panels", "table"]
# What ends a run: its `t_end`; the steady state, cycle or other outcome of an open system; a
# reactive gel that has absorbed the rest; the settled tail of a runaway; or the top of the grid.
Ending = Literal["t_end", "outcome", "absorbed", "tail", "full grid"]


class Stiffness(NamedTuple):
    """When the implicit (stiff) stepper takes over from the explicit one, and how it works."""

    # In a closed system even "at once" applies only after the front has reached the grid's top.
    when: Literal["never", "if slow", "at once"]
    patience: int  # the explicit steps that are taken before a switch is considered
    cost: int  # of finishing the run with the stiff stepper, in explicit steps for each bin
    likely: bool  # a switch is expected, so the Jacobian's code is compiled beforehand
    orders: tuple[int, ...]  # of the moments against which a bin's error is weighed
    lead: int  # the bins by which a step may move the front, and which must react beforehand
    with_gel: bool  # the rates depend on the gel's mass, which is thus one of the unknowns


class Outputs(NamedTuple):
    """Which outputs a run takes, beside those at the given times and at even steps in ln m_*."""

    front_stride: int  # an output is taken whenever the front has advanced by so many bins
    even: int  # t_end is divided into so many equal parts, with an output after each
    by_number: bool  # outputs are taken as the particles become fewer, since m_* may hardly move
    by_gel: bool  # outputs are taken as the gel grows
    budget: tuple[str, ...]  # the names of the datasets of the mass budget that are stored
    # To save space on hundreds of smooth spectra, n(m) is rounded, and the bins' numbers and masses
    # are not stored.
    lean: bool


class Plan(NamedTuple):
    """All that is fixed about one run on one grid."""

    problem: Problem
    schedule: Schedule
    numerics: BinsNumerics
    grid: Grid  # the whole grid, of which a run may build only the lower part
    headroom: int  # the number of bins that are built ahead of the spectrum
    monomer: int  # the index of the bin below which nothing breaks
    profile: Literal["papers", "balanced"]  # how a bin's power law is found; see `profile.py`
    # The product of two linear bins that lands among the logarithmic ones is either spread over
    # [m - 1/2, m + 1/2], or shared between two bins so that its number and mass are both kept.
    products: Literal["spread", "shared"]
    has_break: bool  # the kernel has a jump or a kink
    has_singular_diagonal: bool  # the kernel diverges, or has a value of its own, at equal masses
    far: FarScheme
    panel: int  # the length of a panel in bins, or 0 if `far` is not "panels"
    rules: Rules  # the settings of the explicit stepper
    stiff: Stiffness
    ending: Ending
    outputs: Outputs
    # Each rate that changes in time, as a weighted sum of itself at fixed times, by its key's name.
    low_rank_rates: dict[str, LowRankRate]


class _KernelScheme(NamedTuple):
    """The fields of a `Plan` that depend on the kernel's shape, and so may change in time."""

    has_break: bool
    has_singular_diagonal: bool
    far: FarScheme
    panel: int


def plan_of(problem: Problem, schedule: Schedule, numerics: BinsNumerics) -> Plan:
    """Return the scheme by which this problem is solved with these settings."""
    grid = numerics.grid(problem)
    builders = low_rank_builders(problem, numerics)
    low_rank_rates = {name: build() for name, build in builders.items()}

    first_time = float(low_rank_rates[KERNEL.name].times[0, 0]) if problem.kernel.varies else 0.0
    kernel_scheme = _kernel_scheme(problem.kernel.at(first_time), grid)

    # The paper's treatment of a bin fails only at a peak that is too narrow for the grid. From one
    # size there is never such a peak, unless a process sends pulses up the grid.
    is_paper = numerics.stepper == "paper"
    is_from_one_size = problem.particles.masses == [grid.unit] and not problem.is_continuous
    has_papers_profile = is_paper or (is_from_one_size and not problem.is_open)
    return Plan(
        problem,
        schedule,
        numerics,
        grid,
        headroom=_HEADROOM_DECADES * grid.per_decade if problem.needs_fitted_grid else grid.size,
        monomer=grid.bin_of(problem.smallest or grid.unit),
        profile="papers" if has_papers_profile else "balanced",
        products="spread" if is_paper or is_from_one_size else "shared",
        has_break=kernel_scheme.has_break,
        has_singular_diagonal=kernel_scheme.has_singular_diagonal,
        far=kernel_scheme.far,
        panel=kernel_scheme.panel,
        rules=_explicit_rules(problem, numerics),
        stiff=_stiffness(problem, numerics, grid),
        ending=_ending(problem, schedule),
        outputs=_outputs(problem, schedule, numerics, grid),
        low_rank_rates=low_rank_rates,
    )


def at_time(plan: Plan, t: float) -> Plan:
    """Return the plan with the kernel frozen at time t."""
    problem = plan.problem._replace(kernel=plan.problem.kernel.at(t))
    if problem.exponents.is_homogeneous:  # the tables of any other kernel use no exponents
        problem = problem._replace(exponents=exponents_at(problem.kernel, t))
    kernel_scheme = _kernel_scheme(problem.kernel, plan.grid)
    return plan._replace(problem=problem, **kernel_scheme._asdict())


def low_rank_builders(
    problem: Problem, numerics: BinsNumerics
) -> dict[str, Callable[[], LowRankRate]]:
    """Return, by the name of each time-dependent rate, a function that approximates it in time.

    The rate of growth is among them even if it is constant, since its term takes no other form.
    The caller runs the functions, and so can tell which key an InputError belongs to.
    """
    rates = []  # each with its name, and the number of masses on which it depends
    if problem.kernel.varies:
        rates.append((KERNEL.name, problem.kernel, 2))
    for process in problem.processes:
        if process.rate and (process.varies or process.resizes):
            rates.append((process.rate_name, process.rate, process.masses))
    if not rates:
        return {}
    grid = numerics.grid(problem)
    return {
        name: partial(low_rank_in_time, rate, f"the {name}", grid, masses, numerics.rtol)
        for name, rate, masses in rates
    }


def fixed_outputs(plan: Plan) -> list[float]:
    """Return the output times that divide t_end evenly, or lie where a rate jumps or has a kink."""
    t_end = plan.schedule.t_end or 0
    parts = plan.outputs.even
    times = [t_end * k / parts for k in range(parts)]
    for low_rank in plan.low_rank_rates.values():
        if low_rank.corners.size <= MOST_CORNERS:
            times += low_rank.corners.tolist()
    return times


def _kernel_scheme(kernel: KernelSpec, grid: Grid) -> _KernelScheme:
    """Examine a kernel that is constant in time, and choose the fastest scheme that suits it."""
    singular = is_singular(kernel, grid)
    broken = has_break(kernel, grid)
    if is_sum_of_powers(kernel):
        return _KernelScheme(broken, singular, "powers", panel=0)
    is_large = grid.per_decade >= _PANELS_FROM_PER_DECADE and grid.size >= _PANELS_FROM_SIZE
    if is_large and not (broken or singular):
        panel = panel_length(grid, rate_on(kernel, grid))
        if panel:  # or else no panel interpolates the kernel well enough
            return _KernelScheme(broken, singular, "panels", panel)
    return _KernelScheme(broken, singular, "table", panel=0)


def _explicit_rules(problem: Problem, numerics: BinsNumerics) -> Rules:
    """Return the explicit stepper's settings: which bins react, and whose errors count."""
    is_runaway = problem.regime == INSTANTANEOUS
    shrinks = any(process.shrinks for process in problem.processes)
    light_bins_refill = problem.smallest or any(problem.supply) or shrinks
    is_physical_mode = problem.initial.modes and problem.scales
    is_aerosol = problem.resizes or (is_physical_mode and not light_bins_refill)
    if light_bins_refill:
        negligible = 0.0  # no bin is ever closed
    elif is_aerosol:
        negligible = _NEGLIGIBLE_IN_AEROSOL
    else:
        negligible = _NEGLIGIBLE
    return Rules(
        midpoint=numerics.stepper == "paper",
        delta_m=numerics.delta_m,
        thinnest=0.0 if is_runaway else numerics.n_min,
        n_min=numerics.n_min,
        extrapolates=not problem.is_open,
        negligible=negligible,
        light_floor=numerics.coverage if is_aerosol else 0.0,
        heavy_floor=numerics.coverage if problem.resizes and not is_runaway else 0.0,
        max_slack=_MOST_SLACK_IN_RUNAWAY if is_runaway else math.inf,
    )


def _stiffness(problem: Problem, numerics: BinsNumerics, grid: Grid) -> Stiffness:
    is_runaway = problem.regime == INSTANTANEOUS
    when: Literal["never", "if slow", "at once"] = "if slow"
    if numerics.stepper == "paper":
        when = "never"
    elif numerics.stepper == "stiff":
        when = "at once"
    return Stiffness(
        when,
        patience=_PATIENCE_WITH_GROWTH if problem.resizes else _PATIENCE,
        cost=_STIFF_COST_WITH_GROWTH if problem.resizes else _STIFF_COST,
        likely=bool(problem.processes) and when != "never",
        orders=(0, 3, 6) if is_runaway else (0, 1, 3),  # in a runaway a far thinner tail matters
        lead=0 if is_runaway else grid.per_decade // 8,
        with_gel=problem.uses_gel,
    )


def _ending(problem: Problem, schedule: Schedule) -> Ending:
    if schedule.t_end is not None:
        return "t_end"
    if problem.is_open:
        return "outcome"
    if problem.uses_gel:
        return "absorbed"
    if problem.regime == INSTANTANEOUS:
        return "tail"
    return "full grid"


def _outputs(problem: Problem, schedule: Schedule, numerics: BinsNumerics, grid: Grid) -> Outputs:
    is_runaway = problem.regime == INSTANTANEOUS
    # A run like those of the paper's survey is made only for its scaling properties.
    is_survey_run = not (
        problem.needs_fitted_grid
        or problem.processes
        or schedule.t_end
        or schedule.times
        or numerics.refinement
    )
    is_from_monomers = problem.initial.masses == [1]
    return Outputs(
        front_stride=grid.per_decade // 2 if is_runaway else grid.size,
        even=_even_outputs(problem, numerics),
        by_number=problem.needs_fitted_grid,
        by_gel=problem.uses_gel,
        budget=_budget_datasets(problem),
        lean=is_survey_run and is_from_monomers and grid.per_decade >= _LEAN_FROM_PER_DECADE,
    )


def _even_outputs(problem: Problem, numerics: BinsNumerics) -> int:
    if follows_characteristics(problem, numerics):
        return _EVEN_OUTPUTS_ALONG_PATHS
    if problem.is_open:
        return _EVEN_OUTPUTS_OPEN
    if problem.varies:
        return _EVEN_OUTPUTS_TIME_DEPENDENT
    return EVEN_OUTPUTS if problem.needs_fitted_grid else 0


def _budget_datasets(problem: Problem) -> tuple[str, ...]:
    """Return the stored datasets of the mass budget. Every open system has the first two."""
    if not problem.is_open:
        return ()
    names = ["source_mass", "sink_mass"]
    for process in problem.processes:
        if process.budget_dataset and process.budget_dataset not in names:
            names.append(process.budget_dataset)
    return tuple(names)
