"""Decides a run's scheme, once. The system, the steppers and the driver only read the plan."""

import math
from typing import Any, Literal, NamedTuple

from coagsurvey.core.grid import Grid
from coagsurvey.core.regime import INSTANTANEOUS
from coagsurvey.kernels.breaks import has_break, rate_on
from coagsurvey.kernels.named import is_sum_of_powers
from coagsurvey.methods.bins.merging.far_setup import panel_length
from coagsurvey.methods.bins.numerics import BinsNumerics
from coagsurvey.methods.bins.stepping.state import Rules
from coagsurvey.problem.problem import Problem
from coagsurvey.problem.schedule import Schedule

_HEADROOM = 3  # decades by which a fitted grid is built ahead of the spectrum
_FEWEST_FOR_PANELS = 16, 300  # bins a decade, and bins. With fewer, the plain table is as fast.
# The share of the fullest bin's particles at which a light one is closed. The field `a` is read far
# down the light flank. A physical run need only stay below what its grid leaves out of a mode.
_NEGLIGIBLE, _NEGLIGIBLE_IN_A_MODE = 1e-25, 1e-9
_SLACK_RUNAWAY = 5.0  # with nu > 1 the very front decides t_crit, so its tolerance widens little
_EVEN_OUTPUTS_OPEN, _EVEN_OUTPUTS_FITTED = 96, 12  # the parts into which they divide t_end
_FINE = 20  # bins a decade, from which the bins' contents follow from n as well as the run has them


class Stiffness(NamedTuple):
    when: Literal["never", "if slow", "at once"]  # in a closed system, only past the full grid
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
    accounts: bool  # the mass budget is stored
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
    far: Literal["powers", "panels", "table"]
    panel: int  # its length in bins, if there are panels
    rules: Rules
    stiff: Stiffness
    ending: Literal["t_end", "outcome", "absorbed", "tail", "full grid"]
    outputs: Outputs


def plan_of(problem: Problem, schedule: Schedule, numerics: BinsNumerics) -> Plan:
    grid, fitted = numerics.grid(problem), problem.wants_fitted_grid
    paper, runaway = numerics.stepper == "paper", problem.regime == INSTANTANEOUS
    # From one size there is never a narrow peak, unless a process sends pulses up the grid.
    one_size = problem.particles.masses == [grid.unit] and not problem.particles.modes
    broken, powers = has_break(problem.kernel, grid), is_sum_of_powers(problem.kernel)
    large = grid.per_decade >= _FEWEST_FOR_PANELS[0] and grid.size >= _FEWEST_FOR_PANELS[1]
    panel = large and not (powers or broken) and panel_length(grid, rate_on(problem.kernel, grid))
    scaling = not (fitted or problem.processes or schedule.t_end or schedule.times)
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
        far="powers" if powers else "panels" if panel else "table",
        panel=panel or 0,
        rules=_rules(problem, numerics),
        stiff=Stiffness(
            "never" if paper else "at once" if numerics.stepper == "stiff" else "if slow",
            likely=bool(problem.processes) and not paper,
            orders=(0, 3, 6) if runaway else (0, 1, 3),  # with nu > 1 a far thinner tail matters
            lead=0 if runaway else grid.per_decade // 8,
            with_gel=problem.uses_gel,
        ),
        ending=_ending(problem, schedule),
        outputs=Outputs(
            # With nu > 1 the front runs away while m_* has hardly moved.
            front_stride=grid.per_decade // 2 if runaway else grid.size,
            even=_EVEN_OUTPUTS_OPEN if problem.is_open else _EVEN_OUTPUTS_FITTED * fitted,
            by_number=fitted,
            by_gel=problem.uses_gel,
            accounts=problem.is_open,
            lean=scaling and problem.start.masses == [1] and grid.per_decade >= _FINE,
        ),
    )


def _rules(problem: Problem, numerics: BinsNumerics) -> Rules:
    runaway = problem.regime == INSTANTANEOUS
    refilled = problem.smallest or any(problem.supply)  # light bins can fill again
    aerosol = problem.start.modes and problem.scales and not refilled
    return Rules(
        midpoint=numerics.stepper == "paper",
        delta_m=numerics.delta_m,
        thinnest=0.0 if runaway else numerics.n_min,
        n_min=numerics.n_min,
        extrapolates=not problem.is_open,
        negligible=0.0 if refilled else _NEGLIGIBLE_IN_A_MODE if aerosol else _NEGLIGIBLE,
        light_floor=numerics.coverage if aerosol else 0.0,
        total_mass=problem.start.moment(1),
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
