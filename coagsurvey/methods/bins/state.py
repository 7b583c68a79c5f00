"""What the stepper carries from one call to the next."""

from typing import Annotated, Any, NamedTuple

import numpy as np

from coagsurvey.core.arrays import Array, IndexMatrix, Matrix
from coagsurvey.methods.compiled.lanes import padded

# Why `advance` returned.
PAUSED, AT_TIME, AT_MASS, AT_FRONT, AT_GEL, AT_NUMBER, STALLED = range(7)

CONTROL = np.dtype(
    [
        # Settings.
        ("rtol", "f8"),
        ("delta_m", "f8"),  # positive for the paper's stepper
        ("n_min", "f8"),
        ("negligible", "f8"),  # the share of the fullest bin's particles at which one is closed
        # Below the mean mass, an error counts only beside this share of all the particles.
        ("light_floor", "f8"),
        ("total_mass", "f8"),
        ("open", "?"),  # the front then advances by n_min alone
        # Judge a step that an output has shortened as the whole step, so that fewer come to do.
        ("lengthen", "?"),
        ("most_growth", "f8"),  # of ln m_* in a step
        ("runaway", "?"),  # nu > 1: the front is held to a tight tolerance
        # Where to return: at this time, ln m_*, number of active bins or mass of gel, or after so
        # many tries.
        ("until_t", "f8"),
        ("until_log_m_star", "f8"),
        ("until_last", "i8"),
        ("until_gel", "f8"),
        ("until_number", "f8"),  # positive to return once the particles are fewer
        ("tries", "i8"),
        # Progress. The time is t + t_carry, as steps can be far below the last digit of t.
        ("t", "f8"),
        ("t_carry", "f8"),
        ("dt", "f8"),
        ("last_error", "f8"),
        ("log_m_star", "f8"),
        ("m_star_rate", "f8"),
        ("first", "i8"),
        ("last", "i8"),
        ("renew", "?"),  # this evaluation is at the end of a step, and not at one of its stages
        ("live_from", "i8"),  # the near pairs of the other bins are held over this step
        ("live_to", "i8"),
        ("next_from", "i8"),  # and the same for the next one
        ("next_to", "i8"),
        ("steps", "i8"),
    ],
    align=True,
)

FLUSH = 1e-280  # smaller masses become zero, as denormal numbers are slow


class Work(NamedTuple):
    """The state and the stepper's arrays, each of shape (bin + LEDGER)."""

    state: Array
    carry: Array  # what rounding has left out of `state`
    rates: Array  # at `state`
    trial_rates: Array  # at the stage's state
    stage_rates: Array
    change: Array
    evaluate: int  # the addresses of evaluation.py's routines
    choose_live: int
    held: Matrix  # (4, bin): the held pairs' gain, spill and loss, and all near pairs' traffic
    terms: IndexMatrix  # (term, 3): the addresses of its routine and its data, and `is_near`
    controls: Annotated[Array, CONTROL]  # (1)


def empty_work(length: int, room: int, terms: IndexMatrix, *routines: int) -> Work:
    state, carry, rates, trial, stage, change = (padded(length)[:length] for _ in range(6))
    evaluate, choose_live = routines
    held = padded(4, room)
    controls: Any = np.zeros(1, CONTROL)
    return Work(
        state, carry, rates, trial, stage, change, evaluate, choose_live, held, terms, controls
    )
