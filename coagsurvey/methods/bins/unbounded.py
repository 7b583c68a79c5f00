"""Watches an open system for growth without end."""

import math

from coagsurvey.core import stops
from coagsurvey.core.regime import KEEPS_MASS, ROUNDING
from coagsurvey.methods.bins.mass_budget import GEL, LOST, added
from coagsurvey.methods.bins.system import System

_LEVER = math.log(30)  # in ln m_*
_GAINING = 0.03  # the power of m_* from which the losses count as catching up with the growth


class GrowthWatch:
    def __init__(self, system: System) -> None:
        self._system = system
        self._opposition: list[tuple[float, float]] = []  # against ln m_*

    def verdict(self) -> str | None:
        system, problem = self._system, self._system.problem
        state, rates = system.work.state, system.work.rates
        mu, nu = problem.exponents.mu, problem.exponents.nu
        if system.front.last < system.plan.grid.size:
            if not self._opposition or system.m_star.log > self._opposition[-1][0] + 0.5:
                self._opposition.append((system.m_star.log, self._opposed()))
            return None
        if any(problem.supply):
            # A flux through the grid is a steady state, unless heavy particles sweep up its source.
            unbounded = problem.regime in KEEPS_MASS and nu - mu > 1 - ROUNDING
            if not (unbounded and rates[GEL] > LOST * added(rates)):
                return None
        elif state[GEL] < LOST * state[:GEL].sum():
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
        fluxes, mass = system.stage.fluxes, system.grid.mass
        fluxes.gain[:] = fluxes.loss[:] = 0
        for index in range(-len(system.problem.processes), 0):
            if system.terms[index].derive:  # one that does not depend on the state takes nothing
                system.apply(index)
        taken = mass @ (fluxes.loss - fluxes.gain)[: mass.size]
        return float(taken) / max(abs(float(mass @ system.work.rates[:GEL])), 1e-300)
