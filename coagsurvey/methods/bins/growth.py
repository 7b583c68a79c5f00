"""Watches an open system for growth without end."""

import math

from coagsurvey.core import stops
from coagsurvey.core.regime import KEEPS_MASS, ROUNDING
from coagsurvey.methods.bins.stage import FED, GEL, LEDGER
from coagsurvey.methods.bins.system import System

LOST = 1e-3  # the share of the mass that shows, by leaving the grid, that growth has not stopped
_LEVER = math.log(30)  # in ln m_*
_GAINING = 0.03  # the power of m_* from which the losses count as catching up with the growth


class GrowthWatch:
    def __init__(self, system: System) -> None:
        self._system = system
        self._opposition: list[tuple[float, float]] = []  # against ln m_*

    def verdict(self) -> str | None:
        system, problem = self._system, self._system.problem
        state, rates, (mu, nu, _) = system.work.state, system.work.rates, problem.exponents
        if system.control["last"] < system.whole_grid.size:
            if not self._opposition or system.control["log_m_star"] > self._opposition[-1][0] + 0.5:
                self._opposition.append((system.control["log_m_star"], self._opposed()))
            return None
        if state[FED]:
            # A flux through the grid is a steady state, unless heavy particles sweep up its source.
            unbounded = problem.regime in KEEPS_MASS and nu - mu > 1 - ROUNDING
            if not (unbounded and rates[GEL] > LOST * rates[FED]):
                return None
        elif state[GEL] < LOST * state[:-LEDGER].sum():
            return None
        return (
            stops.BEYOND_GRID
            if problem.regime in KEEPS_MASS and self._may_stop()
            else stops.GROWING
        )

    def _may_stop(self) -> bool:
        end, late = self._opposition[-1] if self._opposition else (0, 0)
        earlier = [sample for sample in self._opposition if sample[0] < end - _LEVER]
        if late <= 0 or not earlier:
            return late > 0
        start, early = earlier[-1]
        return late > early * math.exp(_GAINING * (end - start))

    def _opposed(self) -> float:
        """The rate at which the processes take from M_2, over that at which it grows."""
        system = self._system
        flows, mass = system.stage.flows, system.grid.mass
        flows.gain[:] = flows.loss[:] = 0
        for term in system.process_terms:
            if term.derive:  # the source does not depend on the state, and takes nothing
                system.apply(term)
        taken = mass @ (flows.loss - flows.gain)[: mass.size]
        return float(taken) / max(abs(float(mass @ system.work.rates[:-LEDGER])), 1e-300)
