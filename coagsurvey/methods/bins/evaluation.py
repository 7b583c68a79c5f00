"""Adds up the terms of the rates.

Near a gel time the step shrinks with the heaviest bins' time scale, and most of the spectrum hardly
moves during one. The near pairs of those bins are held: worked out once a step, and not at each of
its four stages. They keep the mass by themselves, so holding them does too.
"""

from typing import Any

from coagsurvey.core.arrays import Array, IndexMatrix, Indices
from coagsurvey.methods.bins.stage import Stage
from coagsurvey.methods.bins.state import FLUSH, Work
from coagsurvey.methods.compiled.jit import jit, jit_inline, jit_reduction
from coagsurvey.methods.compiled.lanes import LANES, load, spread, store
from coagsurvey.methods.compiled.routine import Routine, invoke, unpack

EVERY_BIN = 1 << 40
# A bin is live if its near pairs renew more than the first share of it in a step, or if that share
# times the change of its partners is more than the second, in units of rtol.
_MOST_RENEWED, _MOST_ERROR = 0.2, 0.1


@jit_inline
def hold_nothing(control: Any) -> None:
    control.live_from, control.live_to, control.next_from, control.next_to = (
        0,
        EVERY_BIN,
        0,
        EVERY_BIN,
    )


@jit
def _add_terms(
    terms: IndexMatrix, active: Indices, shared: int, near: int, low: int, high: int
) -> None:
    active[2], active[3] = low, high
    for term in range(1, terms.shape[0] if low < min(high, active[1]) else 0):
        if terms[term, 2] == near:
            invoke(terms[term, 0], terms[term, 1], shared)


def _evaluate(own: int, shared: int) -> int:
    """dM/dt at the stage's state, with all beyond the grid as gel."""
    work, stage = unpack(Work, own), unpack(Stage, shared)
    control, held, terms = work.controls[0], work.held, work.terms
    flows, active, size, row = stage.flows, stage.active, stage.bins.mass.size, held.shape[1]
    gain, spill, loss, last, renew = flows.gain, flows.spill, flows.loss, active[1], control.renew
    rates = work.trial_rates if renew else work.stage_rates
    flows.exchange[0] = flows.exchange[1] = 0.0
    invoke(terms[0, 0], terms[0, 1], shared)
    if renew:
        control.live_from, control.live_to = control.next_from, control.next_to
    holds = control.live_from > 0 or control.live_to < last
    for k in range(0, row, LANES):
        for part, array in enumerate((gain, spill, loss)):
            store(array, k, load(held, part * row + k) if holds and not renew else spread(0.0))
    near = int(terms[0, 0] != 0)  # 1. For each literal, numba would compile the callee again.
    if holds and renew:
        _add_terms(terms, active, shared, near, near - 1, control.live_from)
        _add_terms(terms, active, shared, near, control.live_to, last)
        for k in range(0, row, LANES):
            for part, array in enumerate((gain, spill, loss)):
                store(held, part * row + k, load(array, k))
    _add_terms(terms, active, shared, near, control.live_from, control.live_to)
    for k in range(0, last if renew else 0, LANES):
        store(held, 3 * row + k, load(gain, k) + load(spill, k) + load(loss, k))
    _add_terms(terms, active, shared, near - 1, near - 1, row)
    rates[0], beyond = gain[0] - loss[0], 0.0
    _net(gain[1:size], spill, loss[1:], rates[1:])
    for k in range(size, row):
        beyond += gain[k] + spill[k - 1]
    rates[size], rates[size + 1], rates[size + 2] = beyond, flows.exchange[0], flows.exchange[1]
    return 0


@jit_inline
def _net(gain: Array, spill: Array, loss: Array, rates: Array) -> None:
    for k in range(gain.size):
        rates[k] = gain[k] + spill[k] - loss[k]


@jit_reduction
def _fastest(flow: Array, state: Array) -> float:
    fastest = 0.0
    for k in range(state.size):
        fastest = max(fastest, abs(flow[k]) / (state[k] + FLUSH))
    return fastest


def _choose_live(own: int, shared: int) -> int:
    """For the next few steps, by half decades. Near pairs lie within a few of those."""
    work, stage = unpack(Work, own), unpack(Stage, shared)
    control = work.controls[0]
    first, last, dt, bins = control.first, control.last, 2 * control.dt, stage.bins
    length = max(bins.per_decade // 2, 1)
    reach, count = 4 + 2 * (bins.per_decade > 40), -(-(last - first) // length)
    change, low, high = stage.flows.scratch[0], last, 0
    for part in range(count):
        start, end = first + part * length, min(first + (part + 1) * length, last)
        change[part] = _fastest(work.rates[start:end], work.state[start:end]) * dt
    for part in range(count):
        start, end, partners = first + part * length, min(first + (part + 1) * length, last), 0.0
        renewed = _fastest(work.held[3, start:end], work.state[start:end]) * dt
        for other in range(max(part - reach, 0), min(part + reach + 1, count)):
            partners = max(partners, change[other])
        if renewed > _MOST_RENEWED or renewed * partners > _MOST_ERROR * control.rtol:
            low, high = min(low, start - length), end + reach * length
    low = low // LANES * LANES if low > bins.linear + reach * length or high == 0 else 0
    control.next_from = low if high else EVERY_BIN
    control.next_to = high // LANES * LANES if 0 < high < last - LANES else EVERY_BIN
    return 0


EVALUATE = Routine("evaluate", _evaluate)
CHOOSE_LIVE = Routine("choose-live", _choose_live)
