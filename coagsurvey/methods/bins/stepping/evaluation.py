"""Adds up the terms of the rates.

Near a gel time the step shrinks with the heaviest bins' time scale, and most of the spectrum hardly
moves during one. The near pairs of those bins are held: worked out once a step, and not at each of
its four stages. They keep the mass by themselves, so holding them does too.
"""

from typing import Any

import numpy as np

from coagsurvey.core.arrays import Array, IndexMatrix
from coagsurvey.methods.bins.stage import Now, Stage
from coagsurvey.methods.bins.stepping.state import FLUSH, Live, Work
from coagsurvey.methods.compiled.jit import jit, jit_inline, jit_reduction
from coagsurvey.methods.compiled.packing import unpack
from coagsurvey.methods.compiled.routine import Routine, invoke
from coagsurvey.methods.compiled.simd import SIMD_WIDTH, load, spread, store

EVERY_BIN = 1 << 40
# A bin is live if its near pairs renew more than the first share of it in a step, or if that share
# times the change of its partners is more than the second, in units of rtol.
_MOST_RENEWED, _MOST_ERROR = 0.2, 0.1


@jit_inline
def hold_nothing(live: Live) -> None:
    live.low = live.next_low = 0
    live.high = live.next_high = EVERY_BIN


@jit
def _add_near(terms: IndexMatrix, now: Now, shared: int, low: int, high: int) -> None:
    now.near_from, now.near_to = low, high
    for term in range(terms.shape[0] if low < min(high, now.last) else 0):
        invoke(terms[term, 0], terms[term, 1], shared)


def _evaluate(own: int, shared: int) -> int:
    """dM/dt at the stage's state, with all beyond the grid as gel."""
    terms, (bins, _, now, _, fluxes) = unpack(Work, own).terms, unpack(Stage, shared)
    live, held, size, row = terms.live, terms.held, bins.mass.size, terms.held.shape[1]
    gain, spill, loss, rates = fluxes.gain, fluxes.spill, fluxes.loss, fluxes.net
    invoke(terms.profile[0], terms.profile[1], shared)
    if live.renew:
        live.low, live.high = live.next_low, live.next_high
    holds = live.low > 0 or live.high < now.last
    for k in range(0, row, SIMD_WIDTH):
        for part, array in enumerate((gain, spill, loss)):
            store(array, k, load(held, part * row + k) if holds and not live.renew else spread(0.0))
    if holds and live.renew:
        zero: Any = np.int64(0)  # for a literal, numba would compile the callee again
        _add_near(terms.near, now, shared, zero, live.low)
        _add_near(terms.near, now, shared, live.high, now.last)
        for k in range(0, row, SIMD_WIDTH):
            for part, array in enumerate((gain, spill, loss)):
                store(held, part * row + k, load(array, k))
    _add_near(terms.near, now, shared, live.low, live.high)
    for k in range(0, now.last if live.renew else 0, SIMD_WIDTH):
        store(held, 3 * row + k, load(gain, k) + load(spill, k) + load(loss, k))
    for k in range(fluxes.budget.size):
        fluxes.budget[k] = 0.0
    for term in range(terms.others.shape[0]):
        invoke(terms.others[term, 0], terms.others[term, 1], shared)
    rates[0], rates[size] = gain[0] - loss[0], 0.0
    _net(gain[1:size], spill, loss[1:], rates[1:])
    for k in range(size, row):
        rates[size] += gain[k] + spill[k - 1]
    for k in range(fluxes.budget.size):
        rates[size + 1 + k] = fluxes.budget[k]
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
    first, last, bins, live = work.front.first, work.front.last, stage.bins, work.terms.live
    dt = 2 * work.step.dt  # as long as the next steps can become
    length = max(bins.per_decade // 2, 1)
    # Near pairs differ in mass by less than 1 / h, which is within so many of these parts.
    reach, count = 4 + 2 * (bins.per_decade > 40), -(-(last - first) // length)
    change, low, high = stage.fluxes.scratch[0], last, 0
    for part in range(count):
        start, end = first + part * length, min(first + (part + 1) * length, last)
        change[part] = _fastest(work.rates[start:end], work.state[start:end]) * dt
    for part in range(count):
        start, end, partners = first + part * length, min(first + (part + 1) * length, last), 0.0
        renewed = _fastest(work.terms.held[3, start:end], work.state[start:end]) * dt
        for other in range(max(part - reach, 0), min(part + reach + 1, count)):
            partners = max(partners, change[other])
        if renewed > _MOST_RENEWED or renewed * partners > _MOST_ERROR * work.step.rtol:
            low, high = min(low, start - length), end + reach * length
    low = low // SIMD_WIDTH * SIMD_WIDTH if low > bins.linear + reach * length or high == 0 else 0
    live.next_low = low if high else EVERY_BIN
    live.next_high = high // SIMD_WIDTH * SIMD_WIDTH if 0 < high < last - SIMD_WIDTH else EVERY_BIN
    return 0


EVALUATE = Routine("evaluate", _evaluate)
CHOOSE_LIVE = Routine("choose-live", _choose_live)
