"""Decides a run's scheme, once. The system, the steppers and the driver only read the plan."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, Literal, NamedTuple

from coagsurvey.core.grid import Grid
from coagsurvey.core.regime import INSTANTANEOUS
from coagsurvey.core.solution import BUDGET_DATASETS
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

_HEADROOM = 3  # decades by which a fitted grid is built ahead of the spectrum
_FEWEST_FOR_PANELS = 16, 300  # bins a decade, and bins. With fewer, the plain table is as fast.
# The share of the fullest bin's particles at which a light one is closed. The field `a` is read far
# down the light flank. A physical run need only stay below what its grid leaves out of a mode.
_NEGLIGIBLE, _NEGLIGIBLE_IN_A_MODE = 1e-25, 1e-9
_SLACK_RUNAWAY = 5.0  # with nu > 1 the very front decides t_crit, so its tolerance widens little
_EVEN_OUTPUTS_OPEN = 96  # the parts into which they divide t_end
_FINE = 20  # bins a decade, from which the bins' contents follow from n as well as the run has them
# The stiff stepper's patience and cost. Growth keeps fronts moving, which it too must follow bin by
# bin, and its short first steps lengthen by themselves as the light bins empty.
_SETTLING, _MOVING_FRONTS = (200, 8), (3000, 80)
_EVEN_OUTPUTS_IN_TIME = 24
_EVEN_OUTPUTS_ALONG_PATHS = 32  # where each costs a step, and the outputs are most of the work
MOST_CORNERS = 100  # at which there are outputs


class Stiffness(NamedTuple):
    when: Literal["never", "if slow", "at once"]  # in a closed system, only past the full grid
    patience: int  # the explicit steps before it is considered
    cost: int  # of the rest of the run with it, in explicit steps for each bin
    likely: bool  # so that its code is compiled beforehand
    orders: tuple[int, ...]  # of the moments against which it weighs a bin's error
    lead: int  # a step moves the front by so many bins, which must be active before it gets there
    with_gel: bool  # as one of the unknowns


class Outputs(NamedTuple):
    """Beside the times asked for, and those that are even in ln m_*."""

    front_stride: int  # one whenever the front has advanced by so many bins
    even: int  # t_end is divided into so many parts
    by_number: bool  # as the particles become fewer, since m_* may hardly move
    by_gel: bool
    budget: tuple[str, ...]  # the datasets of the mass budget that are stored
    lean: bool  # hundreds of smooth spectra: n is rounded, and stands for the bins' contents too


class Plan(NamedTuple):
    problem: Problem
    schedule: Schedule
    numerics: BinsNumerics
    grid: Grid
    headroom: int  # the bins that are built ahead of the spectrum
    monomer: int  # the bin below which nothing breaks
    profile: Literal["papers", "balanced"]  # see profile.py
    products: Literal["spread", "shared"]  # of two linear bins, among the logarithmic ones
    has_break: bool  # the kernel has a jump or a kink
    has_singular_diagonal: bool  # see kernels/diagonal.py
    far: Literal["powers", "panels", "table"]
    panel: int  # its length in bins, if there are panels
    rules: Rules
    stiff: Stiffness
    ending: Literal["t_end", "outcome", "absorbed", "tail", "full grid"]
    outputs: Outputs
    low_rank_rates: dict[str, LowRankRate]  # by the rate's key


def plan_of(problem: Problem, schedule: Schedule, numerics: BinsNumerics) -> Plan:
    grid, fitted = numerics.grid(problem), problem.needs_fitted_grid
    paper, runaway = numerics.stepper == "paper", problem.regime == INSTANTANEOUS
    # From one size there is never a narrow peak, unless a process sends pulses up the grid.
    one_size = problem.particles.masses == [grid.unit] and not problem.is_continuous
    low_rank_rates = {
        name: low_rank() for name, low_rank in low_rank_rates_of(problem, numerics).items()
    }
    first = float(low_rank_rates[KERNEL.name].times[0, 0]) if problem.kernel.varies else 0.0
    broken, singular, far, panel = _pairs(problem.kernel.at(first), grid)
    scaling = not (
        fitted or problem.processes or schedule.t_end or schedule.times or numerics.refinement
    )
    return Plan(
        problem,
        schedule,
        numerics,
        grid,
        headroom=_HEADROOM * grid.per_decade if fitted else grid.size,
        monomer=grid.bin_of(problem.smallest or grid.unit),
        profile="papers" if paper or (one_size and not problem.is_open) else "balanced",
        products="spread" if paper or one_size else "shared",
        has_break=broken,
        has_singular_diagonal=singular,
        far=far,
        panel=panel,
        rules=_rules(problem, numerics),
        stiff=Stiffness(
            "never" if paper else "at once" if numerics.stepper == "stiff" else "if slow",
            *_MOVING_FRONTS if problem.resizes else _SETTLING,
            likely=bool(problem.processes) and not paper,
            orders=(0, 3, 6) if runaway else (0, 1, 3),  # with nu > 1 a far thinner tail matters
            lead=0 if runaway else grid.per_decade // 8,
            with_gel=problem.uses_gel,
        ),
        ending=_ending(problem, schedule),
        outputs=Outputs(
            # With nu > 1 the front runs away while m_* has hardly moved.
            front_stride=grid.per_decade // 2 if runaway else grid.size,
            even=_even_outputs(problem, numerics),
            by_number=fitted,
            by_gel=problem.uses_gel,
            budget=_accounts(problem),
            lean=scaling and problem.initial.masses == [1] and grid.per_decade >= _FINE,
        ),
        low_rank_rates=low_rank_rates,
    )


def low_rank_rates_of(
    problem: Problem, numerics: BinsNumerics
) -> dict[str, Callable[[], LowRankRate]]:
    """For each rate that varies, and for growth, which always takes its rate so."""
    rates = [(KERNEL.name, problem.kernel, 2)] * problem.kernel.varies
    rates += [
        (p.rate_name, p.rate, p.masses)
        for p in problem.processes
        if p.rate and (p.varies or p.resizes)
    ]
    grid = numerics.grid(problem) if rates else None
    return {
        name: partial(low_rank_in_time, rate, f"the {name}", grid, masses, numerics.rtol)
        for name, rate, masses in rates
        if grid
    }


def fixed_outputs(plan: Plan) -> list[float]:
    """Return the times of the outputs that divide t_end evenly, or lie at a rate's corners."""
    t_end, even = plan.schedule.t_end or 0, plan.outputs.even
    times = [t_end * k / even for k in range(even)]
    for corners in (low_rank.corners for low_rank in plan.low_rank_rates.values()):
        times += corners.tolist() if corners.size <= MOST_CORNERS else []
    return times


def _even_outputs(problem: Problem, numerics: BinsNumerics) -> int:
    if follows_characteristics(problem, numerics):
        return _EVEN_OUTPUTS_ALONG_PATHS
    if problem.is_open:
        return _EVEN_OUTPUTS_OPEN
    if problem.varies:
        return _EVEN_OUTPUTS_IN_TIME
    return EVEN_OUTPUTS * problem.needs_fitted_grid


def _accounts(problem: Problem) -> tuple[str, ...]:
    """Every open run has those of the source and the sink."""
    own = (process.budget_dataset for process in problem.processes if process.budget_dataset)
    return tuple(dict.fromkeys([*[*BUDGET_DATASETS][:2], *own])) if problem.is_open else ()


def at_time(plan: Plan, t: float) -> Plan:
    """That of the mergers, with the kernel as it is then."""
    problem = plan.problem._replace(kernel=plan.problem.kernel.at(t))
    if problem.exponents.is_homogeneous:  # or else the tables use no exponent
        problem = problem._replace(exponents=exponents_at(problem.kernel, t))
    broken, singular, far, panel = _pairs(problem.kernel, plan.grid)
    return plan._replace(
        problem=problem, has_break=broken, has_singular_diagonal=singular, far=far, panel=panel
    )


def _pairs(kernel: KernelSpec, grid: Grid) -> tuple[bool, bool, Any, int]:
    """Return the plan's `has_break`, `has_singular_diagonal`, `far` and `panel`."""
    singular = is_singular(kernel, grid)
    broken, powers = has_break(kernel, grid), is_sum_of_powers(kernel)
    large = grid.per_decade >= _FEWEST_FOR_PANELS[0] and grid.size >= _FEWEST_FOR_PANELS[1]
    panel = (
        large and not (powers or broken or singular) and panel_length(grid, rate_on(kernel, grid))
    )
    return broken, singular, "powers" if powers else "panels" if panel else "table", panel or 0


def _rules(problem: Problem, numerics: BinsNumerics) -> Rules:
    runaway = problem.regime == INSTANTANEOUS
    shrinks = any(process.shrinks for process in problem.processes)
    refilled = problem.smallest or any(problem.supply) or shrinks  # light bins can fill again
    aerosol = problem.resizes or (problem.initial.modes and problem.scales and not refilled)
    return Rules(
        midpoint=numerics.stepper == "paper",
        delta_m=numerics.delta_m,
        thinnest=0.0 if runaway else numerics.n_min,
        n_min=numerics.n_min,
        extrapolates=not problem.is_open,
        negligible=0.0 if refilled else _NEGLIGIBLE_IN_A_MODE if aerosol else _NEGLIGIBLE,
        light_floor=numerics.coverage if aerosol else 0.0,
        heavy_floor=numerics.coverage if problem.resizes and not runaway else 0.0,
        max_slack=_SLACK_RUNAWAY if runaway else math.inf,
    )


def _ending(problem: Problem, schedule: Schedule) -> Any:
    reasons = {
        "t_end": schedule.t_end is not None,
        "outcome": problem.is_open,
        "absorbed": problem.uses_gel,
        "tail": problem.regime == INSTANTANEOUS,
    }
    return next((ending for ending, applies in reasons.items() if applies), "full grid")
