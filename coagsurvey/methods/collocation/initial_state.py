"""The spectrum a short time after the initial condition of monomers.

At t = 0 all other sizes are empty, and have no logarithm. So the run begins at a small time t_1,
from the first term of each size's Taylor series:

    n_k = c_k t^(k-1),    (k - 1) c_k = ½ Σ_{i+j=k} A_ij c_i c_j.

The monomers then take the mass that is left. That is off by a share (r t_1)² of the particles,
where r is the rate of the first mergers. A rare size's relative error fades as 1 / t or faster.
"""

import math

import numpy as np

from coagsurvey.core.arrays import Array
from coagsurvey.kernels.kernel import Kernel

_SHARE_OF_RTOL = 0.01  # that the start may be off by


def first_state(
    kernel: Kernel, number: float, sizes: int, rtol: float, first_output: float
) -> tuple[float, Array]:
    """Return t_1 and v = ln(k² n_k) for the sizes k = 1, 2, ..., from this number of monomers."""
    mass = np.arange(1.0, sizes + 1)
    rates = kernel(mass[:, None], mass[None, :])
    first_rate = number * rates[0].max()
    # At an early output the dimers are few, and must still be right relative to themselves.
    first_mergers = min(first_rate * first_output, 1.0)
    t = math.sqrt(_SHARE_OF_RTOL * rtol * first_mergers) / first_rate
    t = min(t, first_output / 10)

    log_n = np.full(sizes, math.log(number))
    with np.errstate(divide="ignore"):
        log_rates = np.log(rates) + math.log(t / 2)
    for k in range(1, sizes):
        lighter = np.arange(k)
        terms = log_rates[lighter, lighter[::-1]] + log_n[:k] + log_n[k - 1 :: -1]
        log_n[k] = np.logaddexp.reduce(terms) - math.log(k)
    log_n[0] = math.log(number - (mass[1:] * np.exp(log_n[1:])).sum())
    return t, log_n + 2 * np.log(mass)
