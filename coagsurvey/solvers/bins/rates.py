"""dM/dt of every bin, in the fast form."""

from coagsurvey.solution import Array
from coagsurvey.solvers.bins.far import add_far_pairs
from coagsurvey.solvers.bins.model import Flows, Model, Profile
from coagsurvey.solvers.bins.near import add_junction_pairs, add_linear_pairs, add_near_pairs
from coagsurvey.solvers.jit import jit


@jit
def fast_flows(model: Model, profile: Profile, first: int, last: int, flows: Flows) -> None:
    """Add the flows of all mergers among the active bins, first to last - 1."""
    linear = model.bins.linear
    add_linear_pairs(model.linear, profile, first, last, flows)
    add_junction_pairs(model.junction, model.far.below, profile, first, last, flows)
    add_near_pairs(model.near, model.bins, profile, max(first, linear), last, flows)
    add_far_pairs(model.far, model.bins, profile, first, last, flows)


@jit
def clear(flows: Flows) -> None:
    for k in range(flows.gain.size):
        flows.gain[k] = flows.spill[k] = flows.loss[k] = 0.0


@jit
def net_rates(flows: Flows, rates: Array) -> None:
    """Gains less losses. The last entry of `rates` is the gel, which gains all beyond the grid."""
    size = rates.size - 1
    rates[0] = flows.gain[0] - flows.loss[0]
    for k in range(1, size):
        rates[k] = flows.gain[k] + flows.spill[k - 1] - flows.loss[k]
    rates[size] = 0.0
    for k in range(size, flows.gain.size):
        rates[size] += flows.gain[k] + flows.spill[k - 1]
