"""The discrete equation with every process, written plainly over every whole size."""

import numpy as np
from scipy.integrate import solve_ivp


def discrete_rates(size, kernel, source=(), sink=None, breakage=None, shattering=None):
    """dn/dt as a function of n. `breakage` is (rate, halves), and `shattering` (rate, slope)."""
    k = np.arange(1.0, size + 1)
    i, j = np.meshgrid(k, k, indexing="ij")
    merging, linear, fed = kernel(i, j), np.zeros((size, size)), np.zeros(size)
    sums, heavier = (i + j - 1).astype(int).ravel(), np.maximum(i, j).astype(int).ravel() - 1
    for mass, rate in dict(source).items():
        fed[int(mass) - 1] = rate
    if sink:
        linear -= np.diag(sink(k))
    for parent in range(2, size + 1) if breakage else ():
        splits = np.array([parent // 2]) if breakage[1] else np.arange(1, parent)
        daughters = (
            np.bincount(np.append(splits, parent - splits) - 1, minlength=size) / splits.size
        )
        linear[:, parent - 1] += breakage[0](parent) * (daughters - (k == parent))
    if shattering:
        destroying = shattering[0](i, j)
        fragments = (i == 1) * 1.0 if shattering[1] is None else (i <= j) * i ** shattering[1]
        fragments /= k @ fragments

    def rates(n):
        pairs = np.outer(n, n)
        change = np.bincount(sums, (merging * pairs).ravel())[:size] / 2 - n * (merging @ n)
        if shattering:
            debris = np.bincount(heavier, (destroying * pairs * (i + j)).ravel()) / 2
            change += fragments @ debris - n * (destroying @ n)
        return change + linear @ n + fed

    return rates


def moments_at(t, rates, start):
    n = solve_ivp(lambda _, n: rates(n), (0, t), start, rtol=1e-6, atol=1e-13).y[:, -1]
    k = np.arange(1.0, n.size + 1)
    assert abs(n[-1]) * n.size**3 < 1e-4 * (n @ k**2), "too few sizes"
    return [n @ k**order for order in range(3)]


def until_second_moment(kernel, goal, size=900):
    """Integrate from monomers until M_2 reaches the goal. Return that time and the true fields."""
    k = np.arange(1.0, size + 1)
    with np.errstate(all="ignore"):
        merging = kernel(k[:, None], k[None, :]) + np.zeros((size, size))
    # Each row of `skewed` begins one place further right, so its columns have a fixed i + j.
    padded = np.zeros((size, 2 * size))
    skewed = padded.ravel()[: size * (2 * size - 1)].reshape(size, 2 * size - 1)

    def rates(_, n):
        np.multiply(merging, n, out=padded[:, :size])
        change = -n * (merging @ n)
        change[1:] += (n @ skewed[:, : size - 1]) / 2
        return change

    def reached(_, n):
        return n @ k**2 - goal

    reached.terminal = True
    done = solve_ivp(
        rates, (0, 1e6), (k == 1) * 1.0, "DOP853", events=reached, rtol=1e-10, atol=1e-17
    )
    n, lost = done.y[:, -1], abs(1 - done.y[:, -1] @ k)
    truth = {"M0": n.sum(), "M0_err": 1e-9 * n.sum() + lost / size}
    return float(done.t[-1]), truth | {"M2": goal, "M2_err": 1e-9 * goal + 4 * size * lost}
