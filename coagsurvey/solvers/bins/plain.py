"""The rates in their plain form: every pair of bins, each with its exact power-law integrals.

The tests hold the fast form against this one, and the benchmark uses it as its baseline. It takes
kernels that are sums of powers.
"""

import math

from coagsurvey.solution import Array
from coagsurvey.solvers.bins.model import Flows, Model, Profile
from coagsurvey.solvers.bins.near import add_linear_pairs
from coagsurvey.solvers.bins.steppers import make_advance
from coagsurvey.solvers.jit import jit, jit_inline


@jit_inline
def _top_integral(slope: float, cut: float) -> float:
    """The integral of exp(slope u) from u = -cut to 0."""
    x = slope * cut
    if abs(x) < 1e-4:  # most pairs, and slope = 0
        return cut * (1 - x * (1 / 2 - x * (1 / 6)))
    return -math.expm1(-x) / slope


@jit
def _add_heavy_bin(model: Model, profile: Profile, first: int, j: int, flows: Flows) -> None:
    far, bins, spacing = model.far, model.bins, model.bins.spacing
    top, width = 1 / far.inverse_edge[j], bins.mass[j] / bins.per_log[j]
    density = profile.content[j] / _top_integral(profile.tilt[j], 1.0)
    whole: Array = flows.sums  # (2, term): the integrals of m^b and m^(b-1) over bin j
    for term in range(far.exponent.size):
        slope = profile.tilt[j] + far.exponent[term] * spacing
        whole[0, term] = top * _top_integral(slope, 1.0)
        whole[1, term] = _top_integral(slope - spacing, 1.0)
    target, gap = j, 0.0  # the lower target bin, and how far its upper edge is above bin j's
    for i in range(first, j + 1):
        mass = bins.mass[i]
        while mass > gap + width:
            gap += (top + gap) * (width / (top - width))
            target += 1
        cut = max(math.log1p((gap - mass) * far.inverse_edge[j]) * (-1 / spacing), 0.0)
        partners = density * profile.number[i] * (0.5 if i == j else 1.0)
        heavy = light = upper = 0.0
        for term in range(far.exponent.size):
            rate = partners * far.light_factor[term, i] * far.heavy_factor[term, j]
            slope = profile.tilt[j] + far.exponent[term] * spacing
            heavy += rate * whole[0, term]
            light += rate * whole[1, term] * mass
            upper += rate * top * _top_integral(slope, cut)
            upper += rate * mass * _top_integral(slope - spacing, cut)
        flows.loss[i] += light
        flows.spill[target] += upper
        if target == j:  # net flows only: `heavy` can be 1e20 times as large as they are
            flows.gain[j] += light
            flows.loss[j] += upper
        else:
            flows.gain[target] += heavy + light - upper
            flows.loss[j] += heavy


@jit
def plain_flows(model: Model, profile: Profile, first: int, last: int, flows: Flows) -> None:
    add_linear_pairs(model.linear, profile, first, last, flows)
    for j in range(max(first, model.bins.linear), last):
        _add_heavy_bin(model, profile, first, j, flows)


advance = make_advance("all-pairs", plain_flows)
