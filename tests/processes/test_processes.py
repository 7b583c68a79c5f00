"""The four processes against a plain integration over every size."""

import math
import random

import numpy as np
import pytest
from direct import discrete_rates, moments_at
from pivots import extrapolated

from coagsurvey import InputError, analyze, solve
from coagsurvey.config import case_from_keywords
from coagsurvey.methods.bins.mass_budget import BUDGET_ENTRIES, SIGNS
from coagsurvey.methods.bins.stepping.linearised import Jacobian
from coagsurvey.methods.bins.stepping.stiff import Rosenbrock
from coagsurvey.methods.bins.system import System
from coagsurvey.validation.check import mass_error

SIZES = 420


def random_system(seed):
    """Its settings, and the same as plain functions. Seeds 1 to 15 give every combination."""
    draw = random.Random(seed)
    mu, nu, p, q = (
        round(draw.uniform(*ends), 2) for ends in ((-0.4, 0), (0, 0.3), (0, 1), (0.3, 1))
    )
    a, b, c = (
        round(draw.uniform(*ends), 4) for ends in ((0.003, 0.02), (0.001, 0.01), (0.01, 0.05))
    )
    settings = {"mu": mu, "nu": nu, "initial": {1: 1} | ({6: 0.02} if seed % 3 == 0 else {})}
    plain = {"kernel": lambda i, j: (i**mu * j**nu + i**nu * j**mu) / 2}
    if seed & 1:
        settings["source"] = plain["source"] = {draw.choice([1, 1, 3]): 0.02}
    if seed & 2:
        settings["sink"], plain["sink"] = f"{a} * i^{p}", lambda i: a * i**p
    if seed & 4:
        halves = draw.random() < 0.5
        settings |= {"breakage": f"{b} * i^{q}", "daughters": "halves" if halves else "uniform"}
        plain["breakage"] = lambda i: b * i**q, halves
    if seed & 8:
        slope = draw.choice([None, round(draw.uniform(-2.5, 0), 2)])
        settings |= {"shattering": f"{c} * A * (i*j)^0.2", "fragments": slope or "monomers"}
        plain["shattering"] = lambda i, j: c * plain["kernel"](i, j) * (i * j) ** 0.2, slope
    return settings, plain


def system_of(**settings):
    return System(case_from_keywords(settings).solver.plan)


@pytest.mark.parametrize("seed", range(1, 16))
@pytest.mark.filterwarnings("ignore:the run depends on its resolution")
def test_random_combinations(seed):
    settings, plain = random_system(seed)
    start = np.array([settings["initial"].get(k, 0.0) for k in range(1, SIZES + 1)])
    truth = moments_at(14, discrete_rates(SIZES, **plain), start)
    # With 20 linear bins, the logarithmic ones hold a fair part of the mass.
    for more in ({}, {"bins_per_decade": 20, "stepper": "stiff"}):
        run = solve(**settings, **more, t_end=14, decades=3)
        assert run.moments[-1, :3] == pytest.approx(truth, rel=2e-3)
        assert mass_error(run) < 1e-12 and run.n.min() >= 0


@pytest.mark.parametrize("seed", [7, 12, 13, 15, 29, 31])
def test_the_linear_bins_are_exact(seed):
    settings, plain = random_system(seed)
    system, k = system_of(**settings, decades=2), np.arange(1.0, 41)
    n = np.append(np.random.default_rng(seed).random(20), np.zeros(20))
    system.front.last = 20
    found = system.evaluate(np.pad(k * n, (0, system.work.state.size - 40)))[:40] / k
    assert found == pytest.approx(discrete_rates(40, **plain)(n), rel=1e-11, abs=1e-15)


@pytest.mark.parametrize("seed", [0, 6, 15, 29, 31])
@pytest.mark.parametrize("form", ["lattice", "table", "continuous"])
def test_the_jacobian_equals_differences_and_keeps_the_mass(seed, form):
    settings = random_system(seed)[0] | {"decades": 3, "bins_per_decade": 16}
    if form == "table":
        settings |= {"kernel": "1 + i^mu*j^nu + i^nu*j^mu"}
    if form == "continuous":
        settings["initial"] = {1: 1, 2.3: 1}
    system = system_of(**settings)
    mass, size = system.grid.mass, system.grid.size
    system.front.last = size - 5
    content = system.grid.width * mass**-0.6 * (2 + np.sin(np.log(mass))) * np.exp(-mass / 2e3)
    state = np.append(content, np.zeros(BUDGET_ENTRIES))
    nudges = 1e-6 * np.diag(state)[:size]
    expected = np.array([system.evaluate(state + e) - system.evaluate(state - e) for e in nudges]).T
    system.evaluate(state)
    found = np.vstack(Jacobian(system).among(np.arange(size))) * 2e-6 * content
    gross = np.abs(expected).sum(axis=1, keepdims=True) + 1e-20
    assert (np.abs(found - expected) / gross).max() < 3e-3
    assert (
        np.abs(np.append(np.ones(size), SIGNS) @ found) <= 1e-13 * np.abs(found).sum(axis=0)
    ).all()


def test_the_stiff_stepper_is_of_fourth_order():
    def after(steps):
        system = system_of(mu=0, nu=0, sink="0.3", decades=2)
        system.front.last = 40
        stepper = Rosenbrock(system)
        stepper.rtol = 1e9
        for k in range(1, steps + 1):
            system.step.dt, system.marks.t = 10.0, k / steps
            stepper.advance()
        return system.work.state[:40] @ (1 / system.grid.mass[:40])

    exact = 0.6 / (1.6 * math.exp(0.3) - 1)
    assert (after(4) - exact) / (after(8) - exact) == pytest.approx(16, rel=0.25)


@pytest.mark.parametrize(
    ("settings", "moments"),
    [
        (
            {"nu": 0.5, "source": 1, "initial": "none", "sink": "0.01*i", "t_end": 20},
            {0: 1.1199689, 1: 4.0525939, 2: 99.995493},
        ),
        (
            {"nu": 0, "shattering": "0.3*A", "fragments": "-11/6", "t_end": 30},
            {0: 0.1844983, 2: 17.847146},
        ),
    ],
)
@pytest.mark.parametrize("stepper", ["adaptive", "paper", "stiff"])
def test_reference_integrations(settings, moments, stepper):
    run = solve(mu=0, **settings, stepper=stepper, decades=4)
    assert [run.moment(p)[-1] for p in moments] == pytest.approx(list(moments.values()), rel=3e-4)
    assert mass_error(run) < 1e-12


@pytest.mark.parametrize("daughters", ["uniform", "halves"])
def test_breakage_of_a_continuous_spectrum(daughters):
    """With the rate b m, M_0 grows by b M_1, and with A = 1 it falls by M_0^2 / 2."""
    start = {"exponential": {"number": 1, "mean_mass": 1}}
    run = solve(
        mu=0,
        nu=0,
        initial=start,
        breakage="8*i",
        daughters=daughters,
        smallest_mass=1e-6,
        t_end=0.4,
    )
    assert run.moment(0)[-1] == pytest.approx(4 * math.tanh(0.8 + math.atanh(1 / 4)), rel=1e-3)


def test_a_physical_source_and_sink():
    mode = {"number": "50 /cm^3/s", "median_diameter": "10 nm", "gsd": 1.4}
    params = {"coefficient": "1e-8 cm^3/s", "wall": "1e-2 nm/s"}
    settings = {"kernel": "constant", "params": params, "density": "1 g/cm^3", "initial": "none"}
    run = solve(**settings, source={"lognormal": mode}, sink="wall / d_i", t_end="1 h")
    median, sigma = 1000 * math.pi / 6 * 1e-24, 3 * math.log(1.4)

    def source(m):
        return (
            5e7
            / (sigma * math.sqrt(2 * math.pi))
            * np.exp(-(np.log(m / median) ** 2) / (2 * sigma**2))
        )

    def sink(m):
        return 1e-3 * np.cbrt(median / m)

    truth = extrapolated(lambda i, j: 1e-14, None, 1e-24, 1e-17, 3600, source=source, sink=sink)
    row = analyze(run)
    for name, value in zip(("M0", "M2"), truth, strict=True):
        assert abs(row[name] / value - 1) < min(2e-3, 2 * row[f"{name}_rel_err"])
    assert run.source_mass[-1] == pytest.approx(
        5e7 * 3600 * median * math.exp(sigma**2 / 2), rel=1e-9, abs=0
    )


def test_physical_breakage_and_shattering_equal_the_plain_run():
    plain = solve(
        mu=0,
        nu=0,
        breakage="0.01*i",
        shattering="0.05*A",
        fragments=-2,
        sink=0.02,
        t_end=9,
        decades=3,
    )
    run = solve(
        kernel="constant",
        params={"coefficient": "1e-6 cm^3/s", "b": "0.01 /pg/s"},
        density="1 g/cm^3",
        initial={"monodisperse": {"number": "1e6 /cm^3", "mass": "1 pg"}},
        **{"breakage": "b*i", "shattering": "0.05*A", "fragments": -2, "sink": "1.2 /min"},
        t_end="9 s",
    )
    assert run.moments[-1] / (1e12 * 1e-15**run.order) == pytest.approx(plain.moments[-1], rel=1e-6)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"sink": "1 - i/50"}, r"sink is negative at i = 5\d"),
        ({"breakage": "1/(i - 3)^2"}, "breakage is not finite at i = 3"),
        ({"shattering": "A - i*j/100"}, r"shattering is negative at \(i, j\) = \(1, 1\d\d"),
        ({"shattering": "i"}, "not symmetric"),
        ({"sink": "i + j"}, "cannot hold j"),
        ({"sink": "k*i"}, "needs k under `params`"),
        ({"sink": "1e-3 /s"}, "has a unit, and the initial condition has none"),
        ({"source": -1}, "outside the limits"),
        ({"initial": "none"}, "no particles, and there is no source"),
        ({"initial": "none", "source": 0, "sink": 1}, "no source"),
        ({"daughters": "halves"}, "belongs to `breakage`"),
        ({"source": 1, "method": "laplace"}, "takes no source. For this problem, use method: bins"),
        (
            {"breakage": 1, "method": "laplace"},
            "takes no breakage. For this problem, use method: bins",
        ),
    ],
)
def test_refused_before_any_run(settings, message):
    with pytest.raises(InputError, match=message):
        case_from_keywords({"mu": 0, "nu": 0} | settings)
