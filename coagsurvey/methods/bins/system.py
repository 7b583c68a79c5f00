"""One grid's equations and their state, as Python sees them."""

import dataclasses
import math

import numpy as np

from coagsurvey.core.arrays import Array
from coagsurvey.kernels.keys import KERNEL
from coagsurvey.kernels.read import vanishes
from coagsurvey.methods.bins.in_time import BLENDED, blended
from coagsurvey.methods.bins.mass_budget import BUDGET_ENTRIES
from coagsurvey.methods.bins.merging.terms import merging_routines, merging_terms
from coagsurvey.methods.bins.output import Snapshot, bin_numbers, lengthened
from coagsurvey.methods.bins.plan import Plan, at_time, plan_of
from coagsurvey.methods.bins.profile import PROFILES, profile_term
from coagsurvey.methods.bins.projection import place, with_number
from coagsurvey.methods.bins.stage import empty_stage
from coagsurvey.methods.bins.stepping.evaluation import CHOOSE_LIVE, EVALUATE, hold_nothing
from coagsurvey.methods.bins.stepping.explicit import ADVANCE, OBSERVE
from coagsurvey.methods.bins.stepping.state import (
    NO_FRONT,
    Clock,
    Front,
    Live,
    Marks,
    MStar,
    Step,
    Terms,
    Work,
)
from coagsurvey.methods.bins.terms import fixed_term, term_of
from coagsurvey.methods.compiled.jit import in_python
from coagsurvey.methods.compiled.packing import Packed
from coagsurvey.methods.compiled.routine import Routine
from coagsurvey.methods.compiled.simd import padded

# The first step, in units of the shortest time in which a bin could empty. The bins above the front
# do not react in it, which the error control cannot see. A loose rtol allows (3 rtol)², if larger.
_FIRST_STEP, _FIRST_STEP_BY_RTOL = 1e-7, 3.0
_AFTER_A_KNOT = 1e-4  # of the time to the next
# The steps between two pauses. Python then handles signals, and sees whether to turn stiff.
_WORK_BETWEEN_PAUSES, _MOST_TRIES_OPEN = 100_000, 125  # the first is steps times bins


def routines_of(plan: Plan) -> list[Routine]:
    """The slowest to compile come first. A coarse grid shows the processes' without big tables."""
    routines = [ADVANCE, *merging_routines(plan), EVALUATE, PROFILES[plan.profile]]
    if plan.problem.processes:
        coarse = plan_of(plan.problem, plan.schedule, plan.numerics._replace(per_decade=4))
        routines += [fixed_term(p, coarse, coarse.grid).routine for p in plan.problem.processes]
    if plan.problem.varies:
        routines.append(BLENDED)
    return [*routines, CHOOSE_LIVE, OBSERVE]


class System:
    def __init__(self, plan: Plan) -> None:
        self.plan, self.problem = plan, plan.problem
        problem, grid, modes = plan.problem, plan.grid, bool(plan.problem.initial.modes)
        start, fed = (
            place(s, grid, plan.numerics.coverage) for s in (problem.initial, problem.supply)
        )
        lightest, heaviest = np.flatnonzero(start + fed)[[0, -1]].tolist()
        # A mode gets a bin more at each end, as its number is evened out by its neighbours.
        first = 0 if problem.smallest or problem.resizes else max(lightest - modes, 0)
        self.front = Front(first, heaviest + 1 + modes)
        self._first_front = self.front.last
        self.clock, self.m_star, self.step = Clock(), MStar(), Step(plan.numerics.rtol, 0, 1)
        self.marks = Marks(math.inf, math.inf, NO_FRONT, math.inf, 0)
        self._build(heaviest + plan.headroom + grid.linear)
        start, fed = start[: self.grid.size], fed[: self.grid.size]
        if modes:
            start = with_number(start, problem.initial.moment(0), self._number)
            filled = np.flatnonzero(start)  # and a trace may have gone one further
            self.front.first = min(self.front.first, int(filled[0]))
            self.front.last = self._first_front = max(self.front.last, int(filled[-1]) + 1)
        # A supply meets itself after a time that goes as the inverse root of its rate of loss.
        fastest = max(math.sqrt(self._fastest_loss(fed)), self._fastest_loss(start))
        by_rtol = (_FIRST_STEP_BY_RTOL * plan.numerics.rtol) ** 2
        self.step.dt = max(_FIRST_STEP, by_rtol) / (fastest or 1)

    def _build(self, size: int) -> None:
        plan = self.plan
        self.grid = grid = dataclasses.replace(plan.grid, size=min(size, plan.grid.size))
        self.terms = [profile_term(grid, plan.profile)]
        if low_rank := plan.low_rank_rates.get(KERNEL.name):
            self.terms.append(
                blended(low_rank, grid, lambda t: merging_terms(at_time(plan, t), grid))
            )
        else:
            self.terms += merging_terms(plan, grid)
        self.terms += [term_of(process, plan, grid) for process in plan.problem.processes]
        self._data = [Packed(term.data) for term in self.terms]
        pairs = zip(self.terms, self._data, strict=True)
        addresses = np.array([(term.routine.address, data.address) for term, data in pairs])
        near = np.array([term.is_near for term in self.terms])
        terms = Terms(
            addresses[0], addresses[near], addresses[~near][1:], padded(4, grid.room), Live()
        )
        self.stage, tries = empty_stage(grid), max(_WORK_BETWEEN_PAUSES // grid.size, 1)
        rows = padded(5, grid.size + BUDGET_ENTRIES)[:, : grid.size + BUDGET_ENTRIES]
        parts = plan.rules, self.marks, self.clock, self.step, self.front, self.m_star, terms
        tries = min(tries, _MOST_TRIES_OPEN) if self.problem.is_open else tries
        calls = EVALUATE.address, CHOOSE_LIVE.address, OBSERVE.address
        self.work = Work._make([*rows, *parts, tries, *calls])
        self._arguments = Packed(self.work), Packed(self.stage)
        self._turn()

    def _turn(self) -> None:
        """Set the terms that read the time to go on from now, up to the next of their knots."""
        ahead = [term.turn(self.clock.t) for term in self.terms if term.turn]
        self.next_knot = min((knot for knot, _ in ahead), default=math.inf)
        self.knots_left = max((count for _, count in ahead), default=0)

    def pass_knot(self) -> int:
        """Returns the mark that the last step has passed.

        The front lets in only so many bins a step. So until the first mergers, which any knot may
        switch on, the steps begin as short as they do at a start.
        """
        self._turn()
        if self.front.last == self._first_front and not vanishes(self.problem.kernel):
            self.step.dt = min(self.step.dt, _AFTER_A_KNOT * (self.next_knot - self.clock.t))
        return self.take(self.work.state)

    def _fastest_loss(self, content: Array) -> float:
        self.take(np.append(content, np.zeros(BUDGET_ENTRIES)))
        filled = np.flatnonzero(content)
        losses = self.stage.fluxes.loss if self.problem.is_open else -self.work.rates
        return float(np.max(losses[filled] / content[filled], initial=0))

    def _number(self, content: Array) -> float:
        """Return the number of particles in these masses, which takes only their profile."""
        stage, last = self.stage, self.front.last
        stage.state[: content.size] = content
        stage.now.first, stage.now.last = self.front.first, last
        self.apply(0)
        tilt = stage.profile.tilt[: content.size].copy()
        tilt[last:] = 0
        return float(bin_numbers(self.grid, content, tilt).sum())

    def make_room(self) -> int:
        """Build more of the grid if the front is near its end. Returns how far the front may go."""
        margin, old, size = 2 * self.grid.reach + 2, self.work, self.grid.size
        if size < self.plan.grid.size and self.front.last >= size - margin:
            self._build(size + max(self.plan.headroom, size // 3))
            self.work.carry[:size] = old.carry[:size]
            self.take(lengthened(old.state, self.grid.size))
        return self.grid.size - margin if self.grid.size < self.plan.grid.size else NO_FRONT

    def evaluate(self, state: Array, ahead: float = 0.0) -> Array:
        """dM/dt at this state, this long after the present time."""
        stage, live = self.stage, self.work.terms.live
        stage.state[:], stage.now.t = state, self.clock.t + ahead
        stage.now.first, stage.now.last, live.renew = self.front.first, self.front.last, True
        in_python(hold_nothing)(live)
        EVALUATE(*self._arguments)
        return stage.fluxes.net.copy()

    def take(self, state: Array) -> int:
        """Make this the present state. Returns the mark that it has passed."""
        self.work.state[:], self.work.rates[:] = state, self.evaluate(state)
        return OBSERVE(*self._arguments)

    def apply(self, index: int) -> None:
        """Call one of the terms, at the stage's state. The first fills in its profile."""
        self.terms[index].routine(self._data[index], self._arguments[1])

    def advance(self) -> int:
        """Take explicit steps until a mark, or a pause."""
        return ADVANCE(*self._arguments)

    def snapshot(self) -> Snapshot:
        """The present state. The last evaluation of the rates must have been at this state."""
        tilt, last = self.stage.profile.tilt[: self.grid.size].copy(), self.front.last
        tilt[last:] = 0
        return Snapshot(self.clock.t, self.m_star.rate, last, self.work.state.copy(), tilt)
