"""The parts of the collocation method, each against plain NumPy or a plain sum."""

from typing import NamedTuple

import numpy as np
import pytest

from coagsurvey.core.arrays import Array
from coagsurvey.kernels.kernel import Kernel
from coagsurvey.kernels.spec import KernelSpec
from coagsurvey.methods.collocation.nodes import CollocationNodes
from coagsurvey.methods.collocation.rates import COLLOCATION_RATES, ActiveNodes, Evaluation
from coagsurvey.methods.collocation.resolution import LEVELS
from coagsurvey.methods.collocation.tables import build_tables
from coagsurvey.methods.compiled.exponential import exp
from coagsurvey.methods.compiled.packing import Packed, unpack
from coagsurvey.methods.compiled.routine import Routine
from coagsurvey.methods.compiled.simd import SIMD_WIDTH, aligned, load, padded, store


class Values(NamedTuple):
    x: Array


def _exponentiate(own, _shared):
    x = unpack(Values, own).x
    for k in range(0, x.size, SIMD_WIDTH):
        store(x, k, exp(load(x, k)))
    return 0


def test_the_simd_exponential_is_numpys():
    x = np.random.default_rng(0).uniform(-1, 1, 4000) * np.repeat([1e-6, 1, 30, 700], 1000)
    values = Packed(Values(aligned(np.append(x, [-710, -1e19, -np.inf, 710, 1e19, np.nan]))))
    Routine("test-exp", _exponentiate)(values, values)
    found, beyond = values.data.x[: x.size], values.data.x[x.size : x.size + 6]
    assert (np.abs(found / np.exp(x) - 1) < 2e-14 + 2e-16 * np.abs(x)).all()
    assert (beyond[:3] == 0).all() and (beyond[3:] > 8e307).all() and np.isfinite(beyond).all()


@pytest.mark.parametrize("resolution", LEVELS)
def test_the_weights_give_the_sum_over_all_whole_masses(resolution):
    nodes, k = CollocationNodes(resolution, 1e6), np.arange(1.0, 3e5)
    for power, cut_off in [(-2.5, 3000), (0, 0.5), (0, 10), (2, 7), (1, 300)]:
        true = (k**power * np.exp(-k / cut_off)).sum()
        found = nodes.weights @ (nodes.mass**power * np.exp(-nodes.mass / cut_off))
        assert found == pytest.approx(true, rel=resolution.rtol)


def spectrum(m):
    return m**-1.7 * np.exp(-m / 900) * (1 + 0.5 * np.sin(np.log(m)) / (1 + m / 300))


@pytest.mark.parametrize(
    "kernel",
    [
        lambda i, j: (i * j) ** 0.3 * (i + j) ** 0.7,
        lambda i, j: (i ** (1 / 3) + j ** (1 / 3)) ** 2 * np.sqrt(1 / i + 1 / j) + 3,
    ],
)
def test_the_rates_are_those_of_the_discrete_equation(kernel):
    """The nodes lie between the whole masses, so the plain rates are interpolated to them."""
    k = np.arange(1.0, 40_000)
    n = spectrum(k)

    def plain_rate(size):
        gain = (kernel(k[: size - 1], k[size - 2 :: -1]) * n[: size - 1]) @ n[size - 2 :: -1] / 2
        return gain / n[size - 1] - kernel(k, k[size - 1]) @ n

    errors = []
    for resolution in LEVELS[0], LEVELS[2]:
        nodes = CollocationNodes(resolution, 1e5)
        tables = build_tables(Kernel(KernelSpec(kernel, (), normalize=False)), nodes, resolution)
        count, mass = nodes.mass.size, nodes.mass
        with np.errstate(divide="ignore"):
            state = aligned(np.log(mass**2 * spectrum(mass)).clip(min=-1e3))
        front = ActiveNodes(int(np.searchsorted(mass[nodes.first :], 3e4)) + nodes.first)
        work = Evaluation(front, state, padded(count), padded(count), padded(4000))
        COLLOCATION_RATES(Packed(tables), Packed(work))

        misses = [work.rates[size - 1] - plain_rate(size) for size in (2, 7, nodes.sizes)]
        for node in range(
            nodes.first, int(np.searchsorted(mass[nodes.first :], 6e3)) + nodes.first
        ):
            sizes = np.arange(-3, 5) + int(mass[node])
            curve = np.polynomial.Polynomial.fit(sizes, [plain_rate(size) for size in sizes], 7)
            misses.append(work.rates[node] - curve(mass[node]))
        assert node > tables.upper + 2  # so that both forms of the gain are tried
        errors.append(np.abs(misses).max() / np.abs(work.rates[: nodes.sizes]).max())
    assert errors[0] < 1e-4 and errors[1] < 1e-6 and errors[1] < errors[0] / 30
