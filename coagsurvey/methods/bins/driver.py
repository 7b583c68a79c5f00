"""Carries one run of the bins from its start to its stop."""

from collections.abc import Callable

import numpy as np

from coagsurvey.core import stops
from coagsurvey.core.arrays import Array
from coagsurvey.core.diagnostics import Diagnostics
from coagsurvey.core.regime import KEEPS_MASS
from coagsurvey.methods.bins.levels import chosen_settings
from coagsurvey.methods.bins.mass_budget import GEL, LOST
from coagsurvey.methods.bins.output import describe
from coagsurvey.methods.bins.plan import MOST_CORNERS, Plan
from coagsurvey.methods.bins.rough_mergers import rough_mergers
from coagsurvey.methods.bins.run import Run
from coagsurvey.methods.bins.system import System
from coagsurvey.methods.bins.tail import TailWatch
from coagsurvey.methods.solver import Integration

_LONGEST_WAIT = 300  # for a tail to settle, in steps for each bin of a decade
_QUIETER = 100  # past the full grid, stability sets the step and rtol only the level of the noise


def integrate(
    plan: Plan, deadline: float, give_up: Callable[[System], bool] = lambda system: False
) -> Integration:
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
    arrays = describe(run.system.grid, run.snapshots, plan.schedule.orders, plan.outputs)
    # Where a kernel's jump falls within a bin changes with the grid, so the errors are irregular.
    is_irregular = plan.has_break or plan.has_singular_diagonal
    is_irregular |= any(low_rank.is_coarse for low_rank in plan.low_rank_rates.values())
    earlier = plan.problem.earlier_magnification
    diagnostics = Diagnostics(
        spacing=plan.grid.spacing,
        is_first_order=is_irregular,
        rough_mergers=rough_mergers(plan.problem, run.system.grid, arrays),
        shrinks=any(process.shrinks for process in plan.problem.processes),
        earlier_spacing=plan.problem.earlier_spacing,
        magnifications=((0.0, earlier),) if earlier else (),
        outcome=run.outcome,
        is_refined=plan.numerics.refinement is not None,
    )
    if plan.problem.resizes:
        diagnostics = _with_growth_errors(diagnostics, run, arrays, reason)
    chosen = chosen_settings(plan.numerics)
    return Integration(arrays | run.arrays, reason, run.clock.steps, diagnostics, chosen)


def _add_turning_times(run: Run) -> None:
    """Take an output where growth turns into shrinking, since a peak is narrowest then."""
    from coagsurvey.methods.bins.characteristics.rates import NodeRates  # imports SciPy

    times = NodeRates(run.plan, nodes_per_bin=1).turning_times()
    run.add_times(times[:: times.size // MOST_CORNERS + 1].tolist())


def _with_growth_errors(
    diagnostics: Diagnostics, run: Run, arrays: dict[str, Array], reason: str
) -> Diagnostics:
    from coagsurvey.methods.bins.growth_errors import jump_error, magnifications  # imports SciPy

    plan, grid = run.plan, run.system.grid
    diagnostics = diagnostics._replace(jump_error=jump_error(plan, grid, arrays))
    if reason != stops.T_END or plan.numerics.is_coarse_grid_run:
        return diagnostics
    return diagnostics._replace(magnifications=magnifications(plan, grid, arrays))


def _fill_the_grid(run: Run) -> str | None:
    front, size, stride = run.system.front, run.plan.grid.size, run.plan.outputs.front_stride
    while front.last < size:
        if reason := run.advance(min((front.last // stride + 1) * stride, size)):
            return reason
    run.record()
    return None


def _go_past_full_grid(run: Run) -> str:
    """m_* is pinned to the top of the grid from here on, so the outputs are spaced otherwise."""
    plan, clock, system, t_end = run.plan, run.clock, run.system, run.plan.schedule.t_end
    system.step.rtol /= _QUIETER
    if plan.ending == "full grid":
        return stops.GRID_FULL
    if plan.ending == "tail":
        return _settle_tail(run)
    if plan.outputs.by_gel:
        _record_the_gel(run)
    elif plan.problem.regime in KEEPS_MASS:
        system.marks.gel = LOST * system.work.state.sum()
    if t_end:
        shares = np.concatenate([10 ** np.arange(-4, -1, 0.5), np.arange(1, 10) / 10])
        run.add_times(clock.t + (t_end - clock.t) * shares)
    first_step, reason = clock.steps, None
    while not reason:
        run.consider_stiff(clock.steps - first_step, t_end - clock.t if t_end else clock.t)
        reason = run.advance()
    return reason


def _record_the_gel(run: Run) -> None:
    """An output whenever gel / sol has grown by a factor, which is small about the half."""
    state, total = run.system.work.state, run.system.work.state.sum()

    def at_gel() -> str | None:
        gel, sol = state[GEL], max(total - state[GEL], 1e-9 * total)
        odds = max(gel / sol * (1.3 if 0.1 < gel / sol < 10 else 3), 1e-9)
        run.system.marks.gel = total * odds / (1 + odds) if odds < 1e8 else np.inf
        return stops.ABSORBED if sol < LOST * total and run.plan.ending == "absorbed" else None

    run.at_gel = at_gel
    at_gel()


def _settle_tail(run: Run) -> str:
    watch, wait = TailWatch(run.system), run.plan.grid.per_decade
    if not watch.has_tail():
        return stops.NO_TAIL
    run.consider_stiff(0, 0)
    while wait < _LONGEST_WAIT * run.plan.grid.per_decade:
        goal = run.clock.steps + wait
        while run.clock.steps < goal:
            if reason := run.advance():
                return reason
        run.record()
        if watch.has_settled():
            return stops.TAIL_SETTLED
        wait += wait // 2
    return stops.TAIL_UNSETTLED
