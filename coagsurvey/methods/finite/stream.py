"""Random numbers for the compiled simulations, by SplitMix64 (Steele, Lea and Flood, 2014).

The generator has no state. Each number is a function of its *position* in one sequence of 2^64
numbers, so the caller counts the position up after each draw, and can repeat a draw by going back.
Each realization of a finite system begins at a random position of its own.

The numbers cost a fifth of a NumPy Generator's, and do not change with NumPy's version. The
constants are those of the published generator. Any change here changes the result of every `seed`.
"""

import numpy as np

from coagsurvey.methods.compiled.jit import jit_inline


def first_position(seed: int, *indices: int) -> int:
    """Return the position at which the realization with these indices begins to draw."""
    state = np.random.SeedSequence(seed, spawn_key=indices).generate_state(1, np.uint64)
    return int(state[0]) >> 2  # below 2^62, which leaves room to count up in a signed integer


@jit_inline
def _bits(position: int) -> np.uint64:
    """Return the 64 random bits at this position."""
    z = np.uint64(position) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@jit_inline
def uniform(position: int) -> float:
    """Return a number that is uniform between 0 and 1, and never equal to either."""
    top_52_bits = np.int64(_bits(position) >> np.uint64(12))
    return float((top_52_bits + 0.5) * 2.0**-52)


@jit_inline
def nearly_normal(position: int) -> float:
    """Return a number of mean 0 and variance 1, whose distribution is close to the normal one.

    It is the sum of four uniform 16-bit numbers, centred and scaled. So it lies within ±2√3.
    """
    z = np.int64(_bits(position))
    total = (z & 0xFFFF) + (z >> 16 & 0xFFFF) + (z >> 32 & 0xFFFF) + (z >> 48 & 0xFFFF)
    return float((total - 2 * 0xFFFF) * (3**0.5 / 0x10000))
