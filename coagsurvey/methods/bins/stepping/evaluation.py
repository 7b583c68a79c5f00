"""Evaluates the sectional method's rates, dM/dt, as the sum of their terms.

M_k is the mass in bin k. A `Stage` is the record of one evaluation: a trial state, and the fluxes
there. Each term is a compiled routine that adds mass fluxes to three of its arrays: a bin's `gain`,
its `loss`, and its `spill`, which the next bin up gains. EVALUATE calls the terms, and forms

    dM_k/dt = gain_k + spill_(k-1) - loss_k.

It takes one shortcut. Close to a gel time the step shrinks with the heaviest bins' time scale, and
most of the spectrum hardly moves during one. For those bins, the *near* terms, which are the
mergers of comparable masses, are *held*: they are evaluated once a step, and not at each of its
four Runge-Kutta stages. The other bins are *live*, and CHOOSE_LIVE picks their range. A pair
belongs to its heavier bin. Each pair conserves the mass by itself, so holding it does too.

Both routines take `own` and `shared`, the addresses of the stepper's `StepperState` and of the
`Stage`. Only the *active* bins react, which are those from `first` up to `last`.

For correctness, the profile must be evaluated before the other terms, and each near pair must be
counted exactly once, as either held or live. All of `_choose_live` is a heuristic, with its two
thresholds and its margins: to hold fewer bins is slower and more accurate. EVERY_BIN and _TRAFFIC
are indices, and cannot be tuned.
"""

from typing import Any

import numpy as np

from coagsurvey.core.arrays import Array, IndexMatrix
from coagsurvey.methods.bins.stage import Now, Stage
from coagsurvey.methods.bins.stepping.state import FLUSH, LiveBins, StepperState
from coagsurvey.methods.compiled.jit import jit, jit_inline, jit_reduction
from coagsurvey.methods.compiled.packing import unpack
from coagsurvey.methods.compiled.routine import Routine, invoke
from coagsurvey.methods.compiled.simd import SIMD_WIDTH, load, spread, store

EVERY_BIN = 1 << 40  # an index beyond any grid
_TRAFFIC = 3  # the row of `Terms.held` with the near terms' gain + spill + loss

# A bin is live if the near terms move more than this share of its mass in a step,
_MAX_TURNOVER = 0.2
# or if that share, times the relative change of its partners, is more than this times rtol.
_MAX_HOLDING_ERROR = 0.1


@jit_inline
def hold_nothing(live: LiveBins) -> None:
    """Make every bin live, now and after the next renewal."""
    live.low = live.next_low = 0
    live.high = live.next_high = EVERY_BIN


@jit
def _add_near(terms: IndexMatrix, now: Now, shared: int, low: int, high: int) -> None:
    """Add the near terms' fluxes, for the pairs whose heavier bin is from `low` up to `high`."""
    now.near_from = low
    now.near_to = high
    count = terms.shape[0] if low < min(high, now.last) else 0
    for term in range(count):
        invoke(terms[term, 0], terms[term, 1], shared)


def _evaluate(own: int, shared: int) -> int:
    """Write the rates at the stage's state into `fluxes.net`."""
    terms = unpack(StepperState, own).terms
    bins, _, now, _, fluxes = unpack(Stage, shared)
    live, held = terms.live, terms.held
    size = bins.mass.size
    row = terms.held.shape[1]  # the length of `gain`, `spill` and `loss`, which pass the grid's end
    gain, spill, loss, rates = fluxes.gain, fluxes.spill, fluxes.loss, fluxes.net

    invoke(terms.profile[0], terms.profile[1], shared)  # how the mass lies within each bin

    # Begin with the held fluxes. Within a step they are loaded, and at its end they are renewed.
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

    # Add the live bins' near terms. At the end of a step, note the traffic for `_choose_live`.
    _add_near(terms.near, now, shared, live.low, live.high)
    noted_bins = now.last if live.renew else 0
    for k in range(0, noted_bins, SIMD_WIDTH):
        store(held, _TRAFFIC * row + k, load(gain, k) + load(spill, k) + load(loss, k))

    # Add the other terms. Only these can add mass to the system, or remove it.
    for k in range(fluxes.budget.size):
        fluxes.budget[k] = 0.0
    for term in range(terms.others.shape[0]):
        invoke(terms.others[term, 0], terms.others[term, 1], shared)

    # Form the rates of the bins, of the gel, which gains all beyond the grid, and of the mass that
    # each process has added or removed. They lie in that order in `rates`.
    rates[0] = gain[0] - loss[0]
    rates[size] = 0.0
    _net(gain[1:size], spill, loss[1:], rates[1:])
    for k in range(size, row):
        rates[size] += gain[k] + spill[k - 1]
    for k in range(fluxes.budget.size):
        rates[size + 1 + k] = fluxes.budget[k]
    return 0


@jit_inline
def _net(gain: Array, spill_from_below: Array, loss: Array, rates: Array) -> None:
    for k in range(gain.size):
        rates[k] = gain[k] + spill_from_below[k] - loss[k]


@jit_reduction
def _fastest(flux: Array, state: Array) -> float:
    """Return the largest |flux| per unit of a bin's mass. The tiny FLUSH keeps that finite."""
    fastest = 0.0
    for k in range(state.size):
        fastest = max(fastest, abs(flux[k]) / (state[k] + FLUSH))
    return fastest


def _choose_live(own: int, shared: int) -> int:
    """Choose the range of live bins for the next few steps.

    The active bins are judged in *parts* of half a decade. The range covers every part that passes
    one of the two thresholds, with a margin of one part below and of `reach` parts above.
    """
    work = unpack(StepperState, own)
    stage = unpack(Stage, shared)
    first, last = work.front.first, work.front.last
    bins = stage.bins
    live = work.terms.live
    dt = 2 * work.step.dt  # as long as the next steps can become
    length = max(bins.per_decade // 2, 1)  # of a part, in bins
    # The masses of a near pair differ by a factor below 1 / h, where h is the bins' width in ln m.
    # That is within this many parts.
    reach = 6 if bins.per_decade > 40 else 4
    count = -(-(last - first) // length)  # of parts, rounded up

    change = stage.fluxes.scratch[0]  # (part): the largest relative change of a bin in a step
    low, high = last, 0  # an empty range
    for part in range(count):
        start = first + part * length
        end = min(first + (part + 1) * length, last)
        change[part] = _fastest(work.rates[start:end], work.state[start:end]) * dt
    for part in range(count):
        start = first + part * length
        end = min(first + (part + 1) * length, last)
        turnover = _fastest(work.terms.held[_TRAFFIC, start:end], work.state[start:end]) * dt
        partners_change = 0.0
        for other in range(max(part - reach, 0), min(part + reach + 1, count)):
            partners_change = max(partners_change, change[other])
        holding_error = turnover * partners_change
        if turnover > _MAX_TURNOVER or holding_error > _MAX_HOLDING_ERROR * work.step.rtol:
            low = min(low, start - length)
            high = end + reach * length

    # Round the range down to whole SIMD vectors. Extend it to bin 0 if it begins within `reach`
    # parts of the linear bins (those of one whole mass each), and to the top if it ends near
    # `last`. If no part is live, `high` is still 0, and the range begins beyond the grid.
    low = low // SIMD_WIDTH * SIMD_WIDTH if low > bins.linear + reach * length or high == 0 else 0
    live.next_low = low if high else EVERY_BIN
    live.next_high = high // SIMD_WIDTH * SIMD_WIDTH if 0 < high < last - SIMD_WIDTH else EVERY_BIN
    return 0


EVALUATE = Routine("evaluate", _evaluate)
CHOOSE_LIVE = Routine("choose-live", _choose_live)
