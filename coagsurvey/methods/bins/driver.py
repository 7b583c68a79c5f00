"""Carries one run of the sectional method from its initial condition to its end.

`integrate` is called by `method.py` once for each grid. It returns the datasets, the reason for
stopping (one of `core/stops.py`), and the diagnostics that the error estimates need.

An *open* system has a source, a sink, fragmentation or growth, and is left to `open_run.py`. Any
other goes through two phases, and ends in either if it reaches its `t_end`:

1. The spectrum spreads until its *front*, the upper end of the reacting bins, is at the top of the
   grid. A run that is made for its scaling exponents ends here.
2. Mass leaves through the top of the grid, and is counted as *gel*; what stays is the *sol*. The
   run goes on to `t_end`, or until a *reactive* gel, which sweeps up particles, has absorbed the
   sol. For a kernel that goes as j^nu in the heavier mass j, with nu > 1, it goes on until the
   slope of the spectrum's power-law tail has settled.

The steps are taken by `Run.advance`, which returns at each output, or at a *mark*: a condition such
as a given mass of gel. `problem.resizes` says that particles grow by condensation, or evaporate.

Two things are necessary: a run must stop if a kernel that cannot gel loses notable mass over the
top, and the diagnostics must report each cause of error. Users' files depend on the reasons for
stopping. The constants, and the times of the outputs, are heuristics. They set the noise of the
steps, where outputs fall and how long a run waits, so a change moves a result's last digits.
"""

from collections.abc import Callable

import numpy as np

from coagsurvey.core import stops
from coagsurvey.core.arrays import Array
from coagsurvey.core.diagnostics import Diagnostics
from coagsurvey.core.regime import KEEPS_MASS
from coagsurvey.methods.bins.levels import chosen_settings
from coagsurvey.methods.bins.mass_budget import GEL, NOTABLE_SHARE
from coagsurvey.methods.bins.output import datasets_of
from coagsurvey.methods.bins.plan import MOST_CORNERS, Plan
from coagsurvey.methods.bins.rough_mergers import rough_mergers
from coagsurvey.methods.bins.run import Run
from coagsurvey.methods.bins.system import System
from coagsurvey.methods.bins.tail import TailWatch
from coagsurvey.methods.solver import RawResult

# In phase 2, rtol is divided by this. Stability then sets the step, and rtol only the noise.
_RTOL_REDUCTION = 100
# The wait between two looks at a tail grows up to this many steps, times the bins in a decade.
_LONGEST_WAIT = 300

# The outputs of a reactive gel are spaced by factors in the ratio gel / sol. The smaller factor
# applies while neither is ten times the other.
_GEL_FACTOR = 3
_GEL_FACTOR_NEAR_HALF = 1.3
_FIRST_GEL_RATIO = 1e-9
_LAST_GEL_RATIO = 1e8
_LEAST_SOL_SHARE = 1e-9  # keeps the ratio finite


def integrate(
    plan: Plan, deadline: float, give_up: Callable[[System], bool] = lambda system: False
) -> RawResult:
    """Solve the planned run.

    Args:
        deadline: The value of `time.monotonic()` at which the run is cut short.
        give_up: Is asked at each output or pause of an open system, and stops it by returning True.
    """
    run = Run(plan, deadline)
    if plan.problem.resizes:
        _add_turning_times(run)
    with run.resources:
        if plan.problem.is_open:
            from coagsurvey.methods.bins.open_run import follow_open_system  # imports SciPy

            reason = follow_open_system(run, give_up)
        else:
            reason = _fill_the_grid(run) or _go_past_full_grid(run)
    run.record()

    arrays = datasets_of(run.system.grid, run.snapshots, plan.schedule.orders, plan.outputs)
    diagnostics = _diagnostics(run, arrays)
    if plan.problem.resizes:
        diagnostics = _with_growth_errors(diagnostics, run, arrays, reason)
    chosen = chosen_settings(plan.numerics)
    return RawResult(arrays | run.arrays, reason, run.clock.steps, diagnostics, chosen)


def _fill_the_grid(run: Run) -> str | None:
    """Step through phase 1. Return None when the grid is full, or the reason for ending sooner."""
    front = run.system.front
    size = run.plan.grid.size
    stride = run.plan.outputs.front_stride
    while front.last < size:
        next_output_bin = (front.last // stride + 1) * stride
        if reason := run.advance(min(next_output_bin, size)):
            return reason
    run.record()
    return None


def _go_past_full_grid(run: Run) -> str:
    """Step through phase 2, and return the reason for stopping."""
    plan, clock, system = run.plan, run.clock, run.system
    t_end = plan.schedule.t_end
    system.step.rtol /= _RTOL_REDUCTION
    if plan.ending == "full grid":
        return stops.GRID_FULL
    if plan.ending == "tail":
        return _settle_tail(run)

    # The typical mass is now pinned to the top of the grid, and can no longer space the outputs.
    if plan.outputs.by_gel:
        _take_outputs_by_gel(run)
    elif plan.problem.regime in KEEPS_MASS:
        # This kernel makes no true gel, so a notable one stops the run as having outgrown the grid.
        system.marks.gel = NOTABLE_SHARE * system.work.state.sum()
    if t_end:  # outputs at 1e-4, 3e-4, ... 0.03 of the time that is left, and then at each tenth
        early_shares = 10 ** np.arange(-4, -1, 0.5)
        tenths = np.arange(1, 10) / 10
        run.add_times(clock.t + (t_end - clock.t) * np.concatenate([early_shares, tenths]))

    first_step = clock.steps
    while True:
        time_ahead = t_end - clock.t if t_end else clock.t  # without t_end, as long again
        run.consider_stiff(clock.steps - first_step, time_ahead)
        if reason := run.advance():
            return reason


def _take_outputs_by_gel(run: Run) -> None:
    """Arrange for an output whenever the ratio gel / sol has grown by a factor."""
    state = run.system.work.state
    total = state.sum()

    def set_next_mark() -> str | None:
        gel = state[GEL]
        sol = max(total - gel, _LEAST_SOL_SHARE * total)
        ratio = gel / sol
        factor = _GEL_FACTOR_NEAR_HALF if 0.1 < ratio < 10 else _GEL_FACTOR
        next_ratio = max(ratio * factor, _FIRST_GEL_RATIO)
        if next_ratio < _LAST_GEL_RATIO:
            run.system.marks.gel = total * next_ratio / (1 + next_ratio)
        else:
            run.system.marks.gel = np.inf
        is_absorbed = sol < NOTABLE_SHARE * total
        return stops.ABSORBED if is_absorbed and run.plan.ending == "absorbed" else None

    run.at_gel = set_next_mark
    set_next_mark()


def _settle_tail(run: Run) -> str:
    """Step until the tail of a run with nu > 1 has settled, and look at it ever more rarely."""
    watch = TailWatch(run.system)
    if not watch.has_tail():
        return stops.NO_TAIL
    run.consider_stiff(steps_taken=0, time_ahead=0)  # switches only for `stepper: stiff`
    per_decade = run.plan.grid.per_decade
    wait = per_decade  # in steps
    while wait < _LONGEST_WAIT * per_decade:
        next_look = run.clock.steps + wait
        while run.clock.steps < next_look:
            if reason := run.advance():
                return reason
        run.record()
        if watch.has_settled():
            return stops.TAIL_SETTLED
        wait += wait // 2
    return stops.TAIL_UNSETTLED


def _add_turning_times(run: Run) -> None:
    """Take an output where growth turns into shrinking, since a peak is narrowest then."""
    from coagsurvey.methods.bins.characteristics.rates import NodeRates  # imports SciPy

    times = NodeRates(run.plan, nodes_per_bin=1).turning_times()
    stride = times.size // MOST_CORNERS + 1  # thins them to at most MOST_CORNERS outputs
    run.add_times(times[::stride].tolist())


def _diagnostics(run: Run, arrays: dict[str, Array]) -> Diagnostics:
    """Return what the error estimates need to know of a finished run with these datasets."""
    plan, problem = run.plan, run.plan.problem
    # The errors fall only as the bins' width if the kernel has a jump or a kink (a *break*), or is
    # singular at equal masses, or if a rate is interpolated linearly in time. Where a jump falls
    # within a bin changes with the grid, so the errors are also irregular.
    is_first_order = (
        plan.has_break
        or plan.has_singular_diagonal
        or any(low_rank.is_piecewise_linear for low_rank in plan.low_rank_rates.values())
    )
    # A restart inherits the errors from narrow peaks of the run that gave its initial condition.
    inherited = problem.earlier_magnification
    return Diagnostics(
        spacing=plan.grid.spacing,
        is_first_order=is_first_order,
        rough_mergers=rough_mergers(problem, run.system.grid, arrays),
        shrinks=any(process.shrinks for process in problem.processes),
        earlier_spacing=problem.earlier_spacing,
        magnifications=((0.0, inherited),) if inherited else (),
        outcome=run.outcome,
        is_refined=plan.numerics.refinement is not None,
    )


def _with_growth_errors(
    diagnostics: Diagnostics, run: Run, arrays: dict[str, Array], reason: str
) -> Diagnostics:
    """Return the diagnostics with the errors of `growth` that a second grid would not show."""
    from coagsurvey.methods.bins.growth_errors import jump_error, magnifications  # imports SciPy

    plan, grid = run.plan, run.system.grid
    diagnostics = diagnostics._replace(jump_error=jump_error(plan, grid, arrays))
    # The errors from narrow peaks are for a finished main run, and not for the second, coarser one.
    if reason != stops.T_END or plan.numerics.is_coarse_grid_run:
        return diagnostics
    return diagnostics._replace(magnifications=magnifications(plan, grid, arrays))
