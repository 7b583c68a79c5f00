"""The ordinary differential equations of the sectional method on one grid, and their state.

The *state* is one vector: the mass M_k in each bin, and then the entries of the mass budget (the
gel, and the mass that each process has added or removed). Its rate of change is a sum of compiled
*terms*, in this order: the power laws within the bins, the mergers, and each process. `System`
builds those terms, owns the arrays that they and the steppers work on, and is Python's only way to
call them. `run.py` drives it, and the stiff stepper evaluates it.

- The *front* is the range of bins that react, first <= k < last. Those above it only gather mass.
- The *gel* is the mass that has left the top of the grid.
- The *profile* is the power law within each bin, and a bin's *tilt* is the slope of that law.
- A system is *open* if it has a source, a sink, fragmentation or growth.
- A *mark* is a condition at which a stepper returns to Python, such as an output time. The codes
  for them (AT_TIME and the like) are in `stepping/state.py`.
- A *knot* is a time at which a time-dependent rate passes from one polynomial to the next.

Compiled code holds the bare addresses of the arrays. So they must be written in place, and every
`Packed` must be kept alive, until `_build` replaces them all together. The profile must stay the
first term, at the index `_PROFILE_TERM`, and the processes the last ones. The first step must stay
short, since no error control sees what it leaves out. The constants of the first step and of the
pauses are otherwise heuristics, which change the run time and the last digits.
"""

import dataclasses
import math

import numpy as np

from coagsurvey.core.arrays import Array
from coagsurvey.core.grid import Grid
from coagsurvey.kernels.keys import KERNEL
from coagsurvey.kernels.read import vanishes
from coagsurvey.methods.bins.in_time import LOW_RANK_SUM, time_dependent_term
from coagsurvey.methods.bins.mass_budget import BUDGET_ENTRIES
from coagsurvey.methods.bins.merging.terms import merging_routines, merging_terms
from coagsurvey.methods.bins.output import Snapshot, bin_numbers, lengthened_state
from coagsurvey.methods.bins.plan import Plan, at_time, plan_of
from coagsurvey.methods.bins.profile import PROFILES, profile_term
from coagsurvey.methods.bins.projection import place, with_number
from coagsurvey.methods.bins.stage import Term, empty_stage
from coagsurvey.methods.bins.stepping.evaluation import CHOOSE_LIVE, EVALUATE, hold_nothing
from coagsurvey.methods.bins.stepping.explicit import ADVANCE, OBSERVE
from coagsurvey.methods.bins.stepping.state import (
    NO_FRONT,
    ActiveBins,
    Clock,
    LiveBins,
    MStar,
    Step,
    StepperState,
    StopConditions,
    Terms,
)
from coagsurvey.methods.bins.terms import fixed_term, term_of
from coagsurvey.methods.compiled.jit import in_python
from coagsurvey.methods.compiled.packing import Packed
from coagsurvey.methods.compiled.routine import Routine
from coagsurvey.methods.compiled.simd import padded

# The first step, in units of the shortest time in which a bin could empty. It must be short, since
# the bins above the front do not react in it, and the error control cannot see that.
_FIRST_STEP = 1e-7
# With a loose tolerance the first step is (_FIRST_STEP_BY_RTOL * rtol)², if that is longer.
_FIRST_STEP_BY_RTOL = 3.0
# Before any mergers, the first step after a knot is at most this share of the time to the next.
_FIRST_STEP_AFTER_KNOT = 1e-4
# The explicit stepper pauses after this many steps times bins, so that Python can handle signals
# and consider the stiff stepper. In an open system it pauses after _MOST_STEPS_OPEN at the latest.
_WORK_BETWEEN_PAUSES = 100_000
_MOST_STEPS_OPEN = 125

_PROFILE_TERM = 0  # its index in `System.terms`


def routines_of(plan: Plan) -> list[Routine]:
    """Return the compiled routines that a run will call, with the slowest to compile first."""
    problem = plan.problem
    routines = [ADVANCE, *merging_routines(plan), EVALUATE, PROFILES[plan.profile]]
    if problem.processes:
        # A process shows its routine only by building its term, which is cheap on a tiny grid.
        tiny = plan_of(problem, plan.schedule, plan.numerics._replace(per_decade=4))
        routines += [fixed_term(process, tiny, tiny.grid).routine for process in problem.processes]
    if problem.varies:
        routines.append(LOW_RANK_SUM)
    return [*routines, CHOOSE_LIVE, OBSERVE]


class System:
    """The equations of one run, which begin at its initial condition.

    Attributes:
        grid: The part of `plan.grid` that has been built so far.
        terms: The terms of dM/dt.
        work: The steppers' data. `work.state` is the present state, and `work.rates` its dM/dt.
        stage: The trial state at which the terms were last evaluated, and their results there.
        clock, step, m_star: The time, the next time step, and the typical mass of the spectrum.
        front, marks: See the module's docstring. The caller sets the marks.
        next_knot, knots_left: The time of the next knot, and the number still ahead.
    """

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.problem = problem = plan.problem
        initial = place(problem.initial, plan.grid, plan.numerics.coverage)
        supply = place(problem.supply, plan.grid, plan.numerics.coverage)  # fed in unit time
        filled = np.flatnonzero(initial + supply)
        lightest, heaviest = int(filled[0]), int(filled[-1])

        # A continuous size distribution gets one more bin at each end, for `_match_number`.
        margin = 1 if problem.initial.modes else 0
        can_fill_lighter_bins = problem.smallest or problem.resizes  # by fragmentation or growth
        first = 0 if can_fill_lighter_bins else max(lightest - margin, 0)
        self.front = ActiveBins(first, heaviest + 1 + margin)
        self.clock = Clock()
        self.m_star = MStar()
        self.step = Step(plan.numerics.rtol, 0, 1)  # no step size yet, and a last error of 1
        self.marks = StopConditions(
            t=math.inf, log_m_star=math.inf, last=NO_FRONT, gel=math.inf, number=0
        )

        # Only the lower part of the grid is built: up to `headroom` bins beyond the particles, and
        # as many more as there are linear bins, which hold one whole mass each.
        self._build(heaviest + plan.headroom + plan.grid.linear)
        initial = initial[: self.grid.size]
        supply = supply[: self.grid.size]
        if problem.initial.modes:
            initial = self._match_number(initial)
        self._initial_front = self.front.last

        # Supplied particles pile up as t, so they meet after a time of (rate of loss)^(-1/2).
        self._take_bins(supply)
        supply_rate = math.sqrt(self._fastest_loss_rate(supply))
        self._take_bins(initial)
        fastest_rate = max(supply_rate, self._fastest_loss_rate(initial))
        share = max(_FIRST_STEP, (_FIRST_STEP_BY_RTOL * plan.numerics.rtol) ** 2)
        self.step.dt = share / (fastest_rate or 1)

    def evaluate(self, state: Array, ahead: float = 0.0) -> Array:
        """Return dM/dt at this state, at the time `ahead` after the present one."""
        stage = self.stage
        stage.state[:] = state
        stage.now.t = self.clock.t + ahead
        stage.now.first = self.front.first
        stage.now.last = self.front.last
        # Work out every pair of bins afresh, and reuse none from an earlier evaluation.
        live = self.work.terms.live
        live.renew = True
        in_python(hold_nothing)(live)
        EVALUATE(*self._arguments)
        return stage.fluxes.net.copy()

    def take(self, state: Array) -> int:
        """Make this the present state, and return the code of any mark that it has passed."""
        rates = self.evaluate(state)
        self.work.state[:] = state
        self.work.rates[:] = rates
        return OBSERVE(*self._arguments)

    def apply(self, index: int) -> None:
        """Call one term alone, at the stage's state. The term 0 fills in the stage's profile."""
        _, packed_stage = self._arguments
        self.terms[index].routine(self._packed_data[index], packed_stage)

    def advance(self) -> int:
        """Take explicit steps until a mark or a pause, and return its code."""
        return ADVANCE(*self._arguments)

    def snapshot(self) -> Snapshot:
        """Return a copy of the present state, at which the terms must last have been evaluated."""
        state = self.work.state.copy()
        return Snapshot(self.clock.t, self.m_star.rate, self.front.last, state, self._tilts())

    def make_room(self) -> int:
        """Build more of the grid if the front is near its end.

        Return the bin that the front may reach before this must be called again.
        """
        margin = 2 * self.grid.reach + 2  # room for the products of two mergers in a row
        size, whole_size = self.grid.size, self.plan.grid.size
        if size < whole_size and self.front.last >= size - margin:
            old_work = self.work
            self._build(size + max(self.plan.headroom, size // 3))  # a third keeps rebuilds rare
            self.work.carry[:size] = old_work.carry[:size]  # the remainders of Kahan summation
            self.take(lengthened_state(old_work.state, self.grid.size))
        return self.grid.size - margin if self.grid.size < whole_size else NO_FRONT

    def pass_knot(self) -> int:
        """Go on to the rates' next piece of time. Return the code of any other mark now passed."""
        self._load_present_piece()
        # Any knot may switch on the first mergers, and the front lets in only so many bins a step.
        # So until the front has moved, each piece begins with a short step, as the run does.
        if self.front.last == self._initial_front and not vanishes(self.problem.kernel):
            longest = _FIRST_STEP_AFTER_KNOT * (self.next_knot - self.clock.t)
            self.step.dt = min(self.step.dt, longest)
        return self.take(self.work.state)

    def _build(self, size: int) -> None:
        """Build the terms and an empty state for the first `size` bins of the plan's grid."""
        self.grid = dataclasses.replace(self.plan.grid, size=min(size, self.plan.grid.size))
        self.terms = _terms_on(self.plan, self.grid)
        self._packed_data = [Packed(term.data) for term in self.terms]
        self.stage = empty_stage(self.grid)
        self.work = self._empty_work()
        self._arguments = Packed(self.work), Packed(self.stage)  # of each routine of the stepper
        self._load_present_piece()

    def _empty_work(self) -> StepperState:
        """Return the steppers' data for the present grid and terms, with a state of zero."""
        grid = self.grid
        pairs = zip(self.terms, self._packed_data, strict=True)
        addresses = np.array([(term.routine.address, data.address) for term, data in pairs])
        # The *near* terms merge like masses. The stepper may hold their fluxes fixed over a step.
        is_near = np.array([term.is_near for term in self.terms])
        profile = addresses[_PROFILE_TERM]
        others = addresses[~is_near][1:]  # without the profile
        held_fluxes = padded(4, grid.room)  # the four rows of `Terms.held`
        terms = Terms(profile, addresses[is_near], others, held_fluxes, LiveBins())

        steps_between_pauses = max(_WORK_BETWEEN_PAUSES // grid.size, 1)
        if self.problem.is_open:
            steps_between_pauses = min(steps_between_pauses, _MOST_STEPS_OPEN)
        state_size = grid.size + BUDGET_ENTRIES
        state, carry, rates, last_stage, change = padded(5, state_size)[:, :state_size]
        return StepperState(
            state,
            carry,
            rates,
            last_stage,
            change,
            self.plan.rules,
            self.marks,
            self.clock,
            self.step,
            self.front,
            self.m_star,
            terms,
            steps_between_pauses,
            EVALUATE.address,
            CHOOSE_LIVE.address,
            OBSERVE.address,
        )

    def _load_present_piece(self) -> None:
        """Prepare the time-dependent terms for the time from now to their next knots."""
        ahead = [term.turn(self.clock.t) for term in self.terms if term.turn]
        self.next_knot = min((knot for knot, _ in ahead), default=math.inf)
        self.knots_left = max((count for _, count in ahead), default=0)

    def _match_number(self, content: Array) -> Array:
        """Return the bins' masses, shifted so that their power laws hold the initial number."""
        content = with_number(content, self.problem.initial.moment(0), self._number_in)
        filled = np.flatnonzero(content)  # a trace of mass may have moved beyond the front
        self.front.first = min(self.front.first, int(filled[0]))
        self.front.last = max(self.front.last, int(filled[-1]) + 1)
        return content

    def _number_in(self, content: Array) -> float:
        """Return the number of particles in bins with these masses, from their power laws."""
        stage = self.stage
        stage.state[: content.size] = content
        stage.now.first = self.front.first
        stage.now.last = self.front.last
        self.apply(_PROFILE_TERM)
        return float(bin_numbers(self.grid, content, self._tilts()).sum())

    def _tilts(self) -> Array:
        """Return the slopes of the bins' power laws at the stage, with 0 above the front."""
        tilt = self.stage.profile.tilt[: self.grid.size].copy()
        tilt[self.front.last :] = 0
        return tilt

    def _take_bins(self, content: Array) -> None:
        """Make these masses of the bins the present state, with an empty mass budget."""
        self.take(np.append(content, np.zeros(BUDGET_ENTRIES)))

    def _fastest_loss_rate(self, content: Array) -> float:
        """Return the largest loss of a bin over its mass. `content` must be the present state."""
        filled = np.flatnonzero(content)
        # In an open system a gain can hide a loss, so the net rate will not do.
        losses = self.stage.fluxes.loss if self.problem.is_open else -self.work.rates
        return float(np.max(losses[filled] / content[filled], initial=0))


def _terms_on(plan: Plan, grid: Grid) -> list[Term]:
    """Return the terms of dM/dt: the profile, then the mergers, and then each process."""
    terms = [profile_term(grid, plan.profile)]
    low_rank_kernel = plan.low_rank_rates.get(KERNEL.name)
    if low_rank_kernel:  # the kernel changes in time

        def mergers_at(t: float) -> list[Term]:
            return merging_terms(at_time(plan, t), grid)

        terms.append(time_dependent_term(low_rank_kernel, grid, mergers_at))
    else:
        terms += merging_terms(plan, grid)
    terms += [term_of(process, plan, grid) for process in plan.problem.processes]
    return terms
