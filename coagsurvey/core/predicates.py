"""Simple questions about a solved run, which the analysis and the error models both ask.

Each function reads a `Solution`, whose arrays have one row for each output time. They stand here so
that a value and its error estimate rest on the same definitions. The words used below are:

- The *front* is the heaviest bin that takes part in mergers. It moves up as the particles grow,
  until it reaches the *top*, the last bin of the grid.
- Mass that grows past the top counts as *gel*. The particles on the grid are the *sol*.
- M_k is the k-th moment of the sol's spectrum n(m), and m_* = M_3 / M_2 its characteristic mass.
- lambda is the kernel's degree of homogeneity, and nu its power of the heavier mass.
- A *reactive* gel goes on sweeping up the sol. A *mode* is a continuous distribution of sizes.

The tests are definitions, and a change in one changes which values are reported. Only the estimates
of what lies above the top are approximate. They, and `_BELOW_THE_TOP`, may be improved.
"""

import numpy as np

from coagsurvey.core.arrays import Indices
from coagsurvey.core.diagnostics import FragmentNumber
from coagsurvey.core.regime import GELLING, ROUNDING
from coagsurvey.core.scales import Scales
from coagsurvey.core.solution import Solution

# The top of the grid bends the tail of a gelled run. So it is read this many decades further down.
_BELOW_THE_TOP = 2


def is_physical(run: Solution) -> bool:
    """Return whether the run has units."""
    return Scales.of(run.settings) is not None


def is_open(run: Solution) -> bool:
    """Return whether the run has a process beside coagulation, such as a source or a sink."""
    return run.source_mass is not None


def is_finite(run: Solution) -> bool:
    """Return whether the run is of a finite number of particles, averaged over realizations."""
    return run.largest is not None


def varies(run: Solution) -> bool:
    """Return whether any of the run's rates depends on time."""
    return "varies" in run.settings


def has_reactive_gel(run: Solution) -> bool:
    """Return whether the run has a gel that sweeps up the sol.

    With nu < 1, or with no gel at all, `gel: reactive` changes nothing.
    """
    return run.settings.get("gel") == "reactive" and run.exponents.can_sweep


def has_endless_mode(run: Solution) -> bool:
    """Return whether the initial condition has a part with no heaviest mass, such as a lognormal.

    Any grid has to cut the tail of such a mode off.
    """
    parts = run.settings["initial"]
    endless = {"lognormal", "exponential", "gamma"}
    return isinstance(parts, list) and any(endless & part.keys() for part in parts)


def number_diverges(run: Solution) -> bool:
    """Return whether the number of fragments grows without limit as the grid follows them down."""
    return run.diagnostics.fragment_number is FragmentNumber.DIVERGES


def outputs_at_top(run: Solution) -> Indices:
    """Return the indices of the outputs at which the front is at the top of the grid.

    There are none if the method has no grid of masses.
    """
    return np.flatnonzero(run.m_front == run.mass[-1])


def has_passed_top(run: Solution) -> bool:
    """Return whether the run went on after its front had reached the top of the grid.

    That means gelation only if the kernel gels, which the caller has to check.
    """
    return outputs_at_top(run).size > 1


def has_steep_tail(run: Solution) -> bool:
    """Return whether the run has gelled, and its tail m^(-(lambda + 3)/2) leaves M_2 finite."""
    exponents = run.exponents
    return exponents.regime == GELLING and exponents.degree > 3 + ROUNDING and has_passed_top(run)


def tail_above_the_top(run: Solution, order: int) -> float:
    """Return the part of M_k that a gelled run's tail n ~ m^(-(lambda + 3)/2) has above the top.

    Here k is the order. With e = (lambda + 1)/2 - k, the moment per unit ln m is m^(k+1) n ~ m^-e.
    Its integral from the top to infinity is the value of m^(k+1) n at the top, divided by e.
    """
    # The spectrum is read in the bin `below`, and carried up to the top by that power law.
    below = max(run.mass.size - _BELOW_THE_TOP * run.settings["bins_per_decade"], 0)
    mass = run.mass[below]
    n = run.n[-1, below]
    exponent = (run.exponents.degree - (2 * order - 1)) / 2
    at_the_top = n * mass ** (order + 1) * (mass / run.mass[-1]) ** exponent
    return float(at_the_top / exponent)


def steepness_of_growth(run: Solution) -> float:
    """Return d ln m_* / d ln t at the end. Where that is large, a small delay changes much."""
    return float(run.t[-1] * run.m_star_rate[-1])


def second_moment_at_the_top(run: Solution) -> float:
    """Return the least that M_2 at the last output lacks, as the grid ends at the mass m_top.

    The mass that has left the grid would add at least m_top times itself. A reactive gel eats the
    top of the sol instead, and what is missing is then about one e-fold of the spectrum there.
    """
    top = run.mass[-1]
    if has_reactive_gel(run):
        return float(run.n[-1, -1] * top**3)  # m³ n is the part of M_2 per unit ln m
    if has_steep_tail(run):
        return tail_above_the_top(run, 2)
    return float(run.gel_mass[-1] * top)
