"""Watches an open system for growth without end.

An open system has a source, a sink, fragmentation or growth. Its spectrum may leave through the top
of the grid for two reasons: nothing stops it, or what would stop it acts only at larger masses.
`open_run.py` asks a `GrowthWatch` at each pause of the stepper, which tells the two apart:

1. While the spectrum spreads, it samples the *opposition* against the typical mass m_* = M_3 / M_2,
   where M_p is the moment of order p. The opposition is the rate at which the processes lower M_2,
   over the net rate at which M_2 changes.
2. Once the grid is full, it waits until a notable share of the mass leaves through the top.
3. If the opposition was then rising as a power of m_*, it might have won on a longer grid, and the
   verdict is "beyond_grid". Otherwise, and for any kernel that gels, it is "growing".

The kernel goes as i^mu j^nu for masses i << j, and a regime in KEEPS_MASS makes no gel. In a state,
[:GEL] is the mass in each bin, and [GEL] the mass that has left through the top.

Users' files depend on the names of the two verdicts. It is necessary that a constant flux from a
source through the grid does not count as growth, since that is a steady state. The trend of the
opposition is a heuristic, and its three constants may be tuned. They only choose between the two
verdicts, and change no spectrum.
"""

import math
from typing import NamedTuple

from coagsurvey.core import stops
from coagsurvey.core.regime import KEEPS_MASS, ROUNDING
from coagsurvey.methods.bins.mass_budget import GEL, NOTABLE_SHARE, mass_added
from coagsurvey.methods.bins.system import System

_SAMPLE_SPACING = 0.5  # in ln m_*
_TREND_SPAN = math.log(30)  # in ln m_*: the least distance between the two samples of the trend
_RISING_POWER = 0.03  # the power of m_* above which the opposition counts as rising


class _Sample(NamedTuple):
    log_m_star: float
    opposition: float


class GrowthWatch:
    """The samples of one run's opposition, and the verdict that follows from them."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._samples: list[_Sample] = []

    def verdict(self) -> str | None:
        """Return the stop reason "growing" or "beyond_grid", or None if neither holds so far."""
        system = self._system
        is_grid_full = system.front.last >= system.plan.grid.size
        if not is_grid_full:
            self._sample_if_due()
            return None
        if not self._is_leaving_the_grid():
            return None
        if system.problem.regime in KEEPS_MASS and self._is_opposition_rising():
            return stops.BEYOND_GRID
        return stops.GROWING

    def _sample_if_due(self) -> None:
        log_m_star = self._system.m_star.log
        if not self._samples or log_m_star > self._samples[-1].log_m_star + _SAMPLE_SPACING:
            self._samples.append(_Sample(log_m_star, self._opposition()))

    def _is_leaving_the_grid(self) -> bool:
        """Return whether notable mass leaves the grid, otherwise than as part of a steady state."""
        problem = self._system.problem
        state, rates = self._system.work.state, self._system.work.rates
        is_fed = any(problem.supply)
        if not is_fed:
            return bool(state[GEL] >= NOTABLE_SHARE * state[:GEL].sum())
        # With a source, a constant flux through the grid is a steady state. There is none if the
        # heavy particles sweep up the source directly, as for a kernel i^mu j^nu with nu - mu >= 1.
        mu, nu = problem.exponents.mu, problem.exponents.nu
        sweeps_up_source = problem.regime in KEEPS_MASS and nu - mu > 1 - ROUNDING
        return bool(sweeps_up_source and rates[GEL] > NOTABLE_SHARE * mass_added(rates))

    def _is_opposition_rising(self) -> bool:
        """Return whether the opposition is positive, and rises or has too few samples to tell."""
        if not self._samples:
            return False
        last = self._samples[-1]
        earlier = [
            sample for sample in self._samples if sample.log_m_star < last.log_m_star - _TREND_SPAN
        ]
        if last.opposition <= 0 or not earlier:
            return last.opposition > 0
        reference = earlier[-1]
        least_rise = math.exp(_RISING_POWER * (last.log_m_star - reference.log_m_star))
        return last.opposition > reference.opposition * least_rise

    def _opposition(self) -> float:
        """Return the present opposition, from the gains and losses of the processes alone."""
        system = self._system
        fluxes, mass = system.stage.fluxes, system.grid.mass
        fluxes.gain[:] = 0
        fluxes.loss[:] = 0
        first_process = len(system.terms) - len(system.problem.processes)  # they are the last terms
        for index in range(first_process, len(system.terms)):
            # A term with no Jacobian, such as a source, takes nothing from the particles.
            if system.terms[index].derive:
                system.apply(index)
        taken = mass @ (fluxes.loss - fluxes.gain)[: mass.size]
        net_rate = abs(float(mass @ system.work.rates[:GEL]))
        return float(taken) / max(net_rate, 1e-300)
