"""The compiled rates against their plain twins."""

import math

import numba
import numpy as np
import pytest
from all_pairs import plain_terms, rewritten

from coagsurvey.config import case_from_keywords
from coagsurvey.methods.bins.mass_budget import BUDGET_ENTRIES
from coagsurvey.methods.bins.merging import near_setup
from coagsurvey.methods.bins.stepping.explicit import OBSERVE
from coagsurvey.methods.bins.stepping.state import STALLED
from coagsurvey.methods.bins.system import System
from coagsurvey.methods.compiled import cache, elementary
from coagsurvey.methods.compiled.simd import SIMD_WIDTH, load, padded, store, total

POWER = "i^mu * j^nu + i^nu * j^mu"


def system_of(rewrite=list, inhomogeneous=False, far=None, **settings):
    plan = case_from_keywords(settings).solver.plan
    if inhomogeneous:
        exponents = plan.problem.exponents._replace(scaling_mass=2.0)
        plan = plan._replace(problem=plan.problem._replace(exponents=exponents))
    with rewritten(rewrite):
        return System(plan._replace(far=far or plan.far))


def rates(system, first, last):
    """Of a power law with a wiggle, a light flank and an exponential tail, and the gross flow."""
    mass = system.grid.mass
    x = 25 * mass / mass[last - 1]
    state = system.grid.width * mass**-1.1 * (2 + np.sin(np.log(mass))) * np.exp(-x - 3 / mass**0.3)
    state[:first] = 0
    system.front.first, system.front.last = first, last
    net = system.evaluate(np.append(state, np.zeros(BUDGET_ENTRIES)))[: mass.size + 1]
    return net, np.abs(net) + np.append(system.stage.fluxes.loss[: mass.size], 0) + 1e-300


@pytest.mark.parametrize(("mu", "nu"), [(1 / 3, 1), (0, 0), (1, 1), (-0.5, 0.7), (0.4, 2)])
@pytest.mark.parametrize(("bins", "first", "spare"), [(40, 0, 0), (40, 7, 31), (21, 50, 3)])
@pytest.mark.parametrize(("form", "limit"), [("sums", 1e-5), ("table", 2e-4), ("full table", 2e-4)])
@pytest.mark.parametrize("initial", [{1: 1}, {1: 1, 2.3: 1}], ids=["lattice", "continuous"])
def test_fast_rates_equal_all_pairs(mu, nu, bins, first, spare, form, limit, initial):
    settings = {"mu": mu, "nu": nu, "bins_per_decade": bins, "decades": 9, "initial": initial}
    kernel = "power" if form == "sums" else POWER
    last = 10 * bins - spare
    expected, gross = rates(system_of(plain_terms, **settings), first, last)
    found, _ = rates(system_of(list, form == "full table", kernel=kernel, **settings), first, last)
    assert not np.array_equal(found, expected)  # or the two would be the same code
    error = np.abs(found - expected) / gross
    assert error[: last - bins].max() < limit * (40 / bins) ** 3
    assert error[: last + 2].max() < 2e-3
    assert abs(found.sum()) < 1e-14 * gross.sum()


@pytest.mark.parametrize("kernel", ["power", POWER])
def test_rates_do_not_depend_on_where_the_arrays_lie(kernel):
    systems = [system_of(kernel=kernel, mu=0.3, nu=0.9, decades=3) for _ in range(40)]
    assert len({rates(system, 0, 150)[0].tobytes() for system in systems}) == 1


def test_linear_bins_are_the_discrete_equation():
    system = system_of(mu=0.3, nu=0.9, decades=2)
    k, n = np.arange(1.0, 21), np.random.default_rng(1).random(20)
    kernel = (np.outer(k**0.3, k**0.9) + np.outer(k**0.9, k**0.3)) / 2 * np.outer(n, n)
    expected = np.bincount(np.add.outer(k, k).astype(int).ravel(), kernel.ravel() / 2)[1:]
    expected[:20] -= kernel.sum(axis=1)
    system.front.last = 20
    found = system.evaluate(np.pad(k * n, (0, system.work.state.size - 20)))
    assert found[:40] / np.arange(1, 41) == pytest.approx(expected, rel=1e-12)


def test_elementary_functions():
    both = numba.njit(lambda x, y: (elementary.log(x), elementary.exprel(y)))
    for x, y in zip(np.geomspace(1e-290, 1e290, 401), np.linspace(-8, 8, 401) + 1e-9, strict=True):
        log, exprel = both(x, y)
        assert log == pytest.approx(math.log(x), abs=1e-12)
        assert exprel == pytest.approx(math.expm1(y) / y, rel=1e-8)


def test_lanes_do_arithmetic_on_whole_blocks():
    @numba.njit
    def combine(values):
        store(values, SIMD_WIDTH, 1 - load(values, 0) * load(values, 1) * 2)
        return total(load(values, SIMD_WIDTH))

    values = padded(2 * SIMD_WIDTH)
    assert values.ctypes.data % 64 == 0
    values[: SIMD_WIDTH + 1] = start = np.arange(SIMD_WIDTH + 1.0)
    assert combine(values) == (1 - 2 * start[:-1] * start[1:]).sum()


def test_a_new_formula_needs_no_new_compilation(monkeypatch):
    system_of(kernel="sqrt(i + j)", decades=2)
    monkeypatch.setattr(cache, "load_or_compile", None)
    assert system_of(kernel="1 + tanh(i*j/50)", decades=2).work.rates[0] < 0


@pytest.mark.parametrize(("mu", "nu", "decades"), [(2 / 3, 1, 16), (1 / 3, 2, 6)])
def test_holding_the_slow_pairs_changes_next_to_nothing(mu, nu, decades, monkeypatch):
    systems = [system_of(mu=mu, nu=nu, decades=decades)]
    monkeypatch.setattr("coagsurvey.methods.bins.system.CHOOSE_LIVE", OBSERVE)  # holds none
    systems.append(system_of(mu=mu, nu=nu, decades=decades))
    for system in systems:
        system.marks.last = system.grid.size - 40
        while system.front.last < system.marks.last:
            assert system.advance() != STALLED
    held, exact = systems
    assert held.work.terms.live.low > 100 and exact.work.terms.live.low == 0
    assert held.clock.t == pytest.approx(exact.clock.t, rel=1e-5)
    assert held.work.state[:40] == pytest.approx(exact.work.state[:40], rel=1e-4)
    assert held.work.state.sum() == pytest.approx(1, abs=1e-14)


@pytest.mark.parametrize("kernel", ["1 + (i*j)^0.4", "(i + j)^0.7 * (2 + tanh(log(i*j) / 9 - 2))"])
def test_panels_equal_whole_tables(kernel):
    found, gross = rates(fast := system_of(kernel=kernel, decades=22), 3, 900)
    assert fast.plan.far == "panels"
    expected, _ = rates(system_of(far="table", kernel=kernel, decades=22), 3, 900)
    assert 0 < (np.abs(found - expected) / gross).max() < 2e-5


@pytest.mark.parametrize("seed", range(6))
def test_the_cubic_equals_the_exponential(seed, monkeypatch):
    mu, nu = np.sort(np.random.default_rng(seed).uniform(-0.5, 1, 2)).round(3).tolist()
    found, gross = rates(system_of(mu=mu, nu=nu, decades=9), 0, 390)
    monkeypatch.setattr(near_setup, "_series", lambda *_: np.zeros((0, 8)))
    expected, _ = rates(system_of(mu=mu, nu=nu, decades=9), 0, 390)
    assert 0 < (np.abs(found - expected) / gross).max() < 1e-4
