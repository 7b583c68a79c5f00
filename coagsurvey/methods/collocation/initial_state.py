"""The state from which a collocation run begins: the spectrum shortly after t = 0, from monomers.

The method follows v = ln(k² n_k). At t = 0 all sizes but the monomers are empty, and have no
logarithm. So `driver.py` begins at a small time t_1, from the first term of each size's Taylor
series in t. With the kernel A, Smoluchowski's equation gives

    n_k = c_k t^(k-1),    c_1 = N,    (k - 1) c_k = ½ Σ_{i+j=k} A_ij c_i c_j,

where N is the initial number of monomers. These then take the mass that is left, so that
n_1 = N - Σ_{k>1} k n_k. The state is off by a share of about (r t_1)² of the particles. Here
r = N max_j A_1j, over the sizes j of the state, is the highest rate at which any of them merges
with monomers. A rare size's relative error fades as 1 / t or faster. With the stepper's tolerance
rtol, and the time t_out of the first output,

    t_1 = min(√(_SHARE_OF_RTOL rtol min(r t_out, 1)) / r, t_out / 10).

The recursion follows from the equation, and is fixed. _SHARE_OF_RTOL and the 10 are safety margins,
which may be tuned. An earlier t_1 costs steps. A later one adds an error to the whole run, and
t_1 must come before t_out.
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
    first_rate = number * rates[0].max()  # r
    # At an early output the dimers are few, and must still be right relative to themselves.
    first_mergers = min(first_rate * first_output, 1.0)
    t = math.sqrt(_SHARE_OF_RTOL * rtol * first_mergers) / first_rate
    t = min(t, first_output / 10)

    # The recursion is in logarithms, as t^(k-1) would underflow. The index k is for the size k + 1.
    log_n = np.full(sizes, math.log(number))
    with np.errstate(divide="ignore"):
        log_rates = np.log(rates) + math.log(t / 2)
    for k in range(1, sizes):  # n_(k+1) = Σ_{i+j=k+1} (A_ij t / 2) n_i n_j / k
        lighter = np.arange(k)
        terms = log_rates[lighter, lighter[::-1]] + log_n[:k] + log_n[k - 1 :: -1]
        log_n[k] = np.logaddexp.reduce(terms) - math.log(k)
    log_n[0] = math.log(number - (mass[1:] * np.exp(log_n[1:])).sum())
    return t, log_n + 2 * np.log(mass)
