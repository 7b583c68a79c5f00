"""Decides the numerical scheme of one run of the sectional method, before the run begins.

The method is that of Lee (2001): it steps the mass in each bin of a grid through time. `plan_of`
turns the problem and its settings into a `Plan`, by the rules in this file. The equations
(`system.py`), the steppers and the drivers only read the plan, so a new choice belongs here.

- A *linear* bin holds one whole mass. A *logarithmic* bin holds a range of masses, over which its
  mass follows a power law, the *profile*.
- The *front* is the upper end of the bins that react. It moves up as the spectrum spreads. Mass
  that leaves the top of the grid is *gel*.
- A *fitted* grid is placed around the masses of a problem with units, growth or *modes* (continuous
  size distributions). It is built piece by piece, ahead of the front.
- A *runaway* is the regime nu > 1, for a kernel that goes as i^mu j^nu where i << j. The front then
  races up the grid while the typical mass m_* (the third moment over the second) has hardly moved.
- A system is *open* if it has a source, a sink, fragmentation or growth, and otherwise *closed*.
  *Growth* is condensation or evaporation, and `resizes` says that a problem or a process has it.

A rule that is marked "Necessary" protects the result, and one marked "Fixed" is relied on by users
or their files. Neither may change. Every other rule and number is a heuristic, which trades
accuracy, time and storage, and may be tuned. That can change the last digits of a result, even if
it only moves the outputs, since a step ends at each output time.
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

# A light bin that empties is switched off for good below this share of the fullest bin's particles.
# Necessary: the share is tiny. For mu < 0 the analysis fits d ln n / d ln m = -a + b m^mu to the
# spectrum n(m), at light masses where m² n is as little as e^-30 of its peak.
_NEGLIGIBLE = 1e-25
# For an aerosol, the share need only stay below what the grid leaves out of a mode.
_NEGLIGIBLE_IN_AEROSOL = 1e-9
# On a steep flank of the spectrum the tolerance of a step widens. In a runaway it widens at most by
# this factor, since the very front decides the time at which the runaway occurs.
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
_EVEN_OUTPUTS_ALONG_PATHS = 32  # growth without mergers, where outputs are most of the work
# The times at which a rate jumps or has a kink get outputs, if there are no more than this.
MOST_CORNERS = 100
# From so many bins a decade, the bins' contents follow from n(m) as well as the run has them, and
# need not be stored.
_LEAN_FROM_PER_DECADE = 20

# How the mergers of far pairs, whose two masses are very different, take the kernel: as a sum of
# powers, interpolated on *panels* (ranges of heavy bins), or from a table of every pair.
FarScheme = Literal["powers", "panels", "table"]
# What ends a run, in the order of the names: its end time; the steady state, cycle or other outcome
# of an open system; a gel that sweeps up particles has absorbed nearly all; the power-law tail of a
# runaway has reached its final slope (see `tail.py`); or the front is at the top of the grid.
Ending = Literal["t_end", "outcome", "absorbed", "tail", "full grid"]


class Stiffness(NamedTuple):
    """When the implicit (stiff) stepper takes over from the explicit one, and how it works."""

    # In a closed system even "at once" applies only after the front has reached the grid's top.
    when: Literal["never", "if slow", "at once"]
    patience: int  # the explicit steps that are taken before a switch is considered
    cost: int  # of finishing the run with the stiff stepper, in explicit steps for each bin
    likely: bool  # a switch is expected, so the Jacobian's code is compiled beforehand
    orders: tuple[int, ...]  # a bin's error counts as far as it affects these moments Σ N m^p
    lead: int  # the bins by which a step may move the front, and which must react beforehand
    with_gel: bool  # the rates depend on the gel's mass, which is thus one of the unknowns


class Outputs(NamedTuple):
    """Which outputs a run takes, beside those at the given times and at even steps in ln m_*."""

    front_stride: int  # an output is taken whenever the front has advanced by so many bins
    even: int  # t_end is divided into so many equal parts, with an output after each; 0 for none
    by_number: bool  # outputs are taken as the particles become fewer, since m_* may hardly move
    by_gel: bool  # outputs are taken as the gel grows
    budget: tuple[str, ...]  # the stored datasets of the mass that processes add or remove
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
    monomer: int  # the index of the bin of the smallest fragment, which fragments no further
    # How a bin's power law is found (see `profile.py`). "papers" is the central difference of Lee
    # (2001), which is better in a steep tail. In "balanced" the errors cancel from bin to bin.
    profile: Literal["papers", "balanced"]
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
    # Each rate that changes in time, as a weighted sum of itself at fixed times, A(t) = Σ w_r(t)
    # A(t_r). The rates are listed by their names in the config.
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

    # A kernel that changes in time is examined here at the first t_r of the first interval of time,
    # which is times[0, 0]. `at_time` examines it again for each t_r that the run uses.
    first_time = float(low_rank_rates[KERNEL.name].times[0, 0]) if problem.kernel.varies else 0.0
    kernel_scheme = _kernel_scheme(problem.kernel.at(first_time), grid)

    # Fixed: `stepper: paper` asks for the scheme of Lee (2001), with its profile and its steps.
    # Necessary: any other run takes the balanced profile if it may have a peak that is too narrow
    # for the grid. With Lee's, such a peak sweeps up light particles 14% too fast on every grid.
    # From one size there is never such a peak, unless a process sends pulses up the grid.
    is_paper = numerics.stepper == "paper"
    is_from_one_size = problem.particles.masses == [grid.unit] and not problem.is_continuous
    has_papers_profile = is_paper or (is_from_one_size and not problem.is_open)
    return Plan(
        problem,
        schedule,
        numerics,
        grid,
        # A grid that is not fitted is built whole from the start.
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

    Necessary: the rate of growth is among them even if it is constant, since its term takes no
    other form. The caller runs the functions, and so can tell which rate an InputError belongs to.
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
    """Examine a kernel that is constant in time, and choose the fastest scheme that suits it.

    Necessary: "powers" takes only a sum of powers, and "panels" only a smooth kernel. The slower
    "table" is right for any kernel.
    """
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
    # Fragments (`smallest` is their least mass), a source or evaporation can fill an empty bin.
    light_bins_refill = problem.smallest or any(problem.supply) or shrinks
    is_physical_mode = problem.initial.modes and problem.scales  # `scales` are the run's units
    is_aerosol = problem.resizes or (is_physical_mode and not light_bins_refill)
    if light_bins_refill:
        negligible = 0.0  # Necessary: no bin is switched off, as it could never fill again.
    elif is_aerosol:
        negligible = _NEGLIGIBLE_IN_AEROSOL
    else:
        negligible = _NEGLIGIBLE
    return Rules(
        # Lee's midpoint rule takes the place of Runge-Kutta steps with error control. In one step
        # it changes no bin by more than the share `delta_m`, among those with more than `thinnest`
        # particles. In a runaway that is every bin, since the thin front decides the result.
        midpoint=numerics.stepper == "paper",
        delta_m=numerics.delta_m,
        thinnest=0.0 if is_runaway else numerics.n_min,
        # A bin above the front begins to react when it has n_min particles. With `extrapolates` it
        # also does when it continues the power law of the two bins below it.
        n_min=numerics.n_min,
        extrapolates=not problem.is_open,
        negligible=negligible,
        # The floors are absolute tolerances, which keep nearly empty bins from setting the step.
        # Below the mean mass the floor is a share of all the particles, and above it a share of the
        # mass or of the third moment. `coverage` is the share of a mode that the grid may omit.
        light_floor=numerics.coverage if is_aerosol else 0.0,
        heavy_floor=numerics.coverage if problem.resizes and not is_runaway else 0.0,
        max_slack=_MOST_SLACK_IN_RUNAWAY if is_runaway else math.inf,
    )


def _stiffness(problem: Problem, numerics: BinsNumerics, grid: Grid) -> Stiffness:
    """Return the stiff stepper's settings. By default it takes over if explicit steps are slow."""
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
        # The orders 0, 1 and 3 guard the number, the mass and m_*. In a runaway a far thinner tail
        # matters, to which the order 6 gives weight.
        orders=(0, 3, 6) if is_runaway else (0, 1, 3),
        # An eighth of a decade reacts ahead of the spectrum, or no bin in a runaway.
        lead=0 if is_runaway else grid.per_decade // 8,
        with_gel=problem.uses_gel,  # Necessary: the Jacobian would otherwise lack the gel's part.
    )


def _ending(problem: Problem, schedule: Schedule) -> Ending:
    """Return what ends the run. Necessary: the first case that applies counts, in this order."""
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
    """Return which outputs the run takes, and how they are stored."""
    is_runaway = problem.regime == INSTANTANEOUS
    # A run like those of Lee's survey of kernels is made only for its scaling properties. It has no
    # fitted grid, no processes, no times that are asked for, and no `accuracy` to refine for.
    is_survey_run = not (
        problem.needs_fitted_grid
        or problem.processes
        or schedule.t_end
        or schedule.times
        or numerics.refinement
    )
    is_from_monomers = problem.initial.masses == [1]
    return Outputs(
        # In a runaway m_* hardly moves, so each half decade of the front gives an output. Otherwise
        # the stride is the whole grid, and the front gives one output, when it reaches the top.
        front_stride=grid.per_decade // 2 if is_runaway else grid.size,
        even=_even_outputs(problem, numerics),
        by_number=problem.needs_fitted_grid,
        by_gel=problem.uses_gel,
        budget=_budget_datasets(problem),
        lean=is_survey_run and is_from_monomers and grid.per_decade >= _LEAN_FROM_PER_DECADE,
    )


def _even_outputs(problem: Problem, numerics: BinsNumerics) -> int:
    """Return the value of `Outputs.even`."""
    if follows_characteristics(problem, numerics):  # growth without mergers, solved along paths
        return _EVEN_OUTPUTS_ALONG_PATHS
    if problem.is_open:
        return _EVEN_OUTPUTS_OPEN
    if problem.varies:
        return _EVEN_OUTPUTS_TIME_DEPENDENT
    return EVEN_OUTPUTS if problem.needs_fitted_grid else 0


def _budget_datasets(problem: Problem) -> tuple[str, ...]:
    """Return the names of the datasets that hold the mass which processes have added or removed.

    Fixed: the names belong to the file format. Every open system has the first two, and a stored
    run is recognised as open by its `source_mass`.
    """
    if not problem.is_open:
        return ()
    names = ["source_mass", "sink_mass"]
    for process in problem.processes:
        if process.budget_dataset and process.budget_dataset not in names:
            names.append(process.budget_dataset)
    return tuple(names)
