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
