"""The state from which a collocation run begins: the spectrum shortly after t = 0, from monomers.

The method follows v = ln(k² n_k). At t = 0 all sizes but the monomers are empty, and have no
logarithm. So `driver.py` begins at a small time t_1, from the first term of each size's Taylor
series in t. With the kernel A, Smoluchowski's equation gives

    n_k = c_k t^(k-1),    (k - 1) c_k = ½ Σ_{i+j=k} A_ij c_i c_j.

The monomers then take the mass that is left. That is off by a share (r t_1)² of the particles,
where r is the rate of the first mergers. A rare size's relative error fades as 1 / t or faster.
t_1 is chosen to keep that share well below the stepper's tolerance. An earlier t_1 costs steps.
"""

import math

import numpy as np

from coagsurvey.core.arrays import Array
from coagsurvey.kernels.kernel import Kernel

_SHARE_OF_RTOL = 0.01  # the share (r t_1)² is at most this times rtol


def first_state(
    kernel: Kernel, number: float, sizes: int, rtol: float, first_output: float
) -> tuple[float, Array]:
    """Return t_1 and v = ln(k² n_k) for the sizes k = 1, 2, ..., from monomers.

    Args:
        number: The number of monomers at t = 0.
        sizes: How many sizes to return.
        rtol: The relative tolerance of the time steps.
        first_output: The first time that the run must record. t_1 is at most a tenth of it.
    """
    mass = np.arange(1.0, sizes + 1)
    rates = kernel(mass[:, None], mass[None, :])
    first_rate = number * rates[0].max()
    # At an early output the dimers are few, and must still be right relative to themselves.
    first_mergers = min(first_rate * first_output, 1.0)
    t = math.sqrt(_SHARE_OF_RTOL * rtol * first_mergers) / first_rate
    t = min(t, first_output / 10)

    # The recursion is in logarithms, as t^(k-1) would underflow. The index k is for the size k + 1.
    log_n = np.full(sizes, math.log(number))
    with np.errstate(divide="ignore"):
        log_rates = np.log(rates) + math.log(t / 2)
    for k in range(1, sizes):
        lighter = np.arange(k)
        terms = log_rates[lighter, lighter[::-1]] + log_n[:k] + log_n[k - 1 :: -1]
        log_n[k] = np.logaddexp.reduce(terms) - math.log(k)
    log_n[0] = math.log(number - (mass[1:] * np.exp(log_n[1:])).sum())
    return t, log_n + 2 * np.log(mass)
