"""Random numbers, by SplitMix64 (Steele, Lea and Flood, 2014).

Each is a function of its place in one sequence of 2^64, and a realization starts at a place of its
own. They cost a fifth of a NumPy Generator's, and do not change with NumPy's version.
"""

import numpy as np

from coagsurvey.methods.compiled.jit import jit_inline


def first_place(seed: int, *index: int) -> int:
    state = np.random.SeedSequence(seed, spawn_key=index).generate_state(1, np.uint64)
    return int(state[0]) >> 2  # which leaves room to count up


@jit_inline
def _bits(place: int) -> np.uint64:
    z = np.uint64(place) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@jit_inline
def uniform(place: int) -> float:
    """Between 0 and 1, and never either."""
    return float((np.int64(_bits(place) >> np.uint64(12)) + 0.5) * 2.0**-52)


@jit_inline
def bell(place: int) -> float:
    """Of mean 0 and variance 1: the sum of four even ones."""
    z = np.int64(_bits(place))
    total = (z & 0xFFFF) + (z >> 16 & 0xFFFF) + (z >> 32 & 0xFFFF) + (z >> 48 & 0xFFFF)
    return float((total - 2 * 0xFFFF) * (3**0.5 / 0x10000))
