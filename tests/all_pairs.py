"""The rates in their plain form: every pair of bins, each with its exact power-law integrals.

The tests hold the fast form against this one, and the benchmark uses it as its baseline. It takes
kernels that are sums of powers.
"""

import math
from unittest import mock

from coagsurvey.methods.bins import system
from coagsurvey.methods.bins.merging.far import FAR_POWERS
from coagsurvey.methods.bins.merging.near import JUNCTION, NEAR
from coagsurvey.methods.bins.merging.pairs import FarPowers
from coagsurvey.methods.bins.merging.terms import merging_terms
from coagsurvey.methods.bins.stage import Bins, Fluxes, Profile, Stage, Term
from coagsurvey.methods.compiled.elementary import exprel_gentle
from coagsurvey.methods.compiled.jit import jit, jit_inline
from coagsurvey.methods.compiled.packing import unpack
from coagsurvey.methods.compiled.routine import Routine


@jit_inline
def _top_integral(slope: float, cut: float) -> float:
    """The integral of exp(slope u) from u = -cut to 0."""
    x = slope * cut
    # The series is exact to rounding here. It covers most pairs, and slope = 0.
    return cut * exprel_gentle(-x) if abs(x) < 0.01 else -math.expm1(-x) / slope


@jit
def _add_heavy_bin(
    far: FarPowers, bins: Bins, profile: Profile, first: int, j: int, fluxes: Fluxes
) -> None:
    masses, spacing = bins.mass, bins.spacing
    width = masses[j] / bins.per_log[j]
    top = width / -math.expm1(-spacing)
    density = profile.content[j] / _top_integral(profile.tilt[j], 1.0)
    # For each partner: the lower target, and the width in u of the part that goes one bin higher.
    targets, cuts = fluxes.scratch[0], fluxes.scratch[1]
    target, gap = j, 0.0  # gap: how far the target's upper edge is above bin j's
    for i in range(first, j + 1):
        while masses[i] > gap + width:
            gap += (top + gap) * (width / (top - width))
            target += 1
        share = max(masses[i] - gap, 0.0) / top
        cut = share * (1 + share / 2) if share < 1e-8 else -math.log1p(-share)
        targets[i], cuts[i] = target, cut * (1 / spacing)
    for term in range(far.exponent.size):
        scale, light_factor = density * far.heavy_factor[term, j], far.light_factor[term]
        slope = profile.tilt[j] + far.exponent[term] * spacing  # of the heavy mass that merges
        whole_mass, whole_number = top * _top_integral(slope, 1), _top_integral(slope - spacing, 1)
        for i in range(first, j + 1):
            rate = scale * light_factor[i] * profile.number[i] * (0.5 if i == j else 1.0)
            heavy, light = rate * whole_mass, rate * whole_number * masses[i]
            upper = rate * top * _top_integral(slope, cuts[i])
            upper += rate * masses[i] * _top_integral(slope - spacing, cuts[i])
            target = int(targets[i])
            if target == j:
                c, bend = masses[i] / (top * spacing), profile.bend[j]
                upper += rate * top * bend / profile.at_edge[j] * c * (1 - c) * (1 - 2 * c)
            # Net flows only where the products may stay: `heavy` can be 1e20 times as large.
            fluxes.gain[target] += light if target == j else heavy + light - upper
            fluxes.loss[j] += upper if target == j else heavy
            fluxes.loss[i] += light
            fluxes.spill[target] += upper


def _add_all_pairs(data: int, shared: int) -> int:
    pairs, (bins, _, now, profile, fluxes) = unpack(FarPowers, data), unpack(Stage, shared)
    first, last = now.first, now.last
    for j in range(max(first, bins.linear), last):
        _add_heavy_bin(pairs, bins, profile, first, j, fluxes)
    return 0


_ALL_PAIRS = Routine("all-pairs", _add_all_pairs)


def plain_terms(terms: list[Term]) -> list[Term]:
    """The same terms, with this one in place of all the mergers of logarithmic bins."""
    return [
        Term(_ALL_PAIRS, term.data) if term.routine is FAR_POWERS else term
        for term in terms
        if term.routine not in (JUNCTION, NEAR)
    ]


def rewritten(rewrite):
    """While this lasts, a new System gets its terms of the mergers through `rewrite`."""
    return mock.patch.object(system, "merging_terms", lambda *args: rewrite(merging_terms(*args)))
