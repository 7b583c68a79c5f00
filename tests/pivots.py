"""An independent solver of continuous problems: fixed pivots of Kumar and Ramkrishna (1996)."""

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp


def pivot_numbers(kernel, density, low, high, t, per_decade, source=None, sink=None, varies=False):
    """The pivots, and the numbers on them at each t.

    `density` and `source` give dN / d ln m. A kernel that varies takes t too.
    """
    m = low * 10 ** (np.arange(round(per_decade * np.log10(high / low))) / per_decade)
    h, size = np.log(10) / per_decade, m.size
    i, j = np.triu_indices(size)
    below = np.minimum(np.searchsorted(m, m[i] + m[j], side="right") - 1, size - 2)
    share = ((m[j] - m[below]) + m[i]) / (m[below + 1] - m[below])
    stays, pairs = below == j, np.arange(i.size)
    entries = [(below, np.where(stays, -share, 1 - share)), (below + 1, share)]
    entries += [(i, -np.ones(i.size)), (j, np.where(stays, 0.0, -1.0))]
    rows, values = map(np.concatenate, zip(*entries, strict=True))
    rates = np.where(i == j, 0.5, 1) * (j < size - per_decade // 2)
    fixed = 0 if varies else kernel(m[i], m[j])
    change = sparse.csr_array((values * np.tile(rates, 4), (rows, np.tile(pairs, 4))))
    start, fed = (h * each(m) if each else 0 * m for each in (density, source))
    drained = sink(m) if sink else 0
    weight = start + fed * np.max(t)
    floor = 1e-11 * np.minimum(weight.sum(), weight @ m**2 / m**2)
    n = solve_ivp(
        lambda t, n: (
            change @ ((kernel(m[i], m[j], t) if varies else fixed) * n[i] * n[j])
            + fed
            - drained * n
        ),
        (0, np.max(t)),
        start,
        t_eval=np.atleast_1d(t),
        rtol=1e-7,
        atol=floor,
    ).y.T
    return m, n


def pivot_moments(*arguments, **options):
    """M_0 and M_2 at t."""
    m, (n,) = pivot_numbers(*arguments, **options)
    return np.array([n.sum(), n @ m**2])


# Of `extrapolated` at its default. On finer grids its M_2 moves by up to 1.5e-4.
OWN_ERROR = {"M0": 0, "M2": 1.5e-4}


def extrapolated(*arguments, per_decade=16, **options):
    """From two grids, as the error is of second order."""
    coarse, fine = (pivot_moments(*arguments, k * per_decade, **options) for k in (1, 2))
    return fine * (fine / coarse) ** (1 / 3)


def _local_sigma(kernel, per_decade, decades):
    """The slope of ln(d ln m_c / dt) against ln m_c over the last two decades, and the two before.

    m_c = M_5 / M_4 is the cut-off mass, and its logarithm takes the place of the time.
    """
    m = 10 ** (np.arange(per_decade * (decades + 3)) / per_decade)
    i, j = np.triu_indices(m.size)
    below = np.minimum(np.searchsorted(m, m[i] + m[j], side="right") - 1, m.size - 2)
    share = ((m[j] - m[below]) + m[i]) / (m[below + 1] - m[below])
    stays = below == j
    rows = np.concatenate([below, below + 1, i, j])
    values = [np.where(stays, -share, 1 - share), share, -np.ones(i.size), stays - 1.0]
    rates = np.where(i == j, 0.5, 1) * (j < m.size - per_decade // 2) * kernel(m[i], m[j])
    columns = np.tile(np.arange(i.size), 4)
    change = sparse.csr_array((np.concatenate(values) * np.tile(rates, 4), (rows, columns)))

    def in_time(n):
        dn = change @ (n[i] * n[j])
        return dn, dn @ m**5 / (n @ m**5) - dn @ m**4 / (n @ m**4)

    marks = np.log(10) * (decades - np.array([4.0, 2.0, 0.0]))
    start, floor = (m == 1) * 1.0, 1e-9 / m**4
    spectra = solve_ivp(
        lambda _, n: np.divide(*in_time(n)),
        (0, marks[-1]),
        start,
        t_eval=marks,
        rtol=1e-6,
        atol=floor,
    ).y.T
    return np.diff([np.log(in_time(n)[1]) for n in spectra]) / np.diff(marks)


def pivot_sigma(kernel, per_decade=10, decades=9):
    """sigma of a gelling kernel, extrapolated from two grids, and its error."""
    (_, coarse), (earlier, fine) = (_local_sigma(kernel, k * per_decade, decades) for k in (1, 2))
    return fine + (fine - coarse) / 3, abs(fine - coarse) / 6 + abs(fine - earlier)
