"""The rates in their plain form: every pair of bins, each with its exact power-law integrals.

The tests hold the fast form against this one, and the benchmark uses it as its baseline. It takes
kernels that are sums of powers.
"""

import math

from coagsurvey.solvers.bins.elementary import exprel_gentle
from coagsurvey.solvers.bins.model import Flows, Model, Profile
from coagsurvey.solvers.bins.near import add_linear_pairs
from coagsurvey.solvers.bins.steppers import make_advance
from coagsurvey.solvers.jit import jit, jit_inline


@jit_inline
def _top_integral(slope: float, cut: float) -> float:
    """The integral of exp(slope u) from u = -cut to 0."""
    x = slope * cut
    # The series is exact to rounding here. It covers most pairs, and slope = 0.
    return cut * exprel_gentle(-x) if abs(x) < 0.01 else -math.expm1(-x) / slope


@jit
def _add_heavy_bin(model: Model, profile: Profile, first: int, j: int, flows: Flows) -> None:
    far, masses, spacing = model.far, model.bins.mass, model.bins.spacing
    top, width = 1 / far.inverse_edge[j], masses[j] / model.bins.per_log[j]
    density = profile.content[j] / _top_integral(profile.tilt[j], 1.0)
    # For each partner: the lower target, and the width in u of the part that goes one bin higher.
    targets, cuts = flows.scratch[0], flows.scratch[1]
    target, gap = j, 0.0  # gap: how far the target's upper edge is above bin j's
    for i in range(first, j + 1):
        while masses[i] > gap + width:
            gap += (top + gap) * (width / (top - width))
            target += 1
        share = max(masses[i] - gap, 0.0) * far.inverse_edge[j]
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
                c, bend = masses[i] / (top * spacing), profile.crossing[j] - profile.at_edge[j]
                upper += rate * top * bend / profile.at_edge[j] * c * (1 - c) * (1 - 2 * c)
            # Net flows only where the products may stay: `heavy` can be 1e20 times as large.
            flows.gain[target] += light if target == j else heavy + light - upper
            flows.loss[j] += upper if target == j else heavy
            flows.loss[i] += light
            flows.spill[target] += upper


@jit
def plain_flows(model: Model, profile: Profile, first: int, last: int, flows: Flows) -> None:
    add_linear_pairs(model.linear, profile, first, last, flows)
    for j in range(max(first, model.bins.linear), last):
        _add_heavy_bin(model, profile, first, j, flows)


advance = make_advance("all-pairs", plain_flows)
