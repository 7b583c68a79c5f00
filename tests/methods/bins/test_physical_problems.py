"""Physical problems against an independent solver, and against themselves in other units."""

import math
import random

import numpy as np
import pint
import pytest
from aggregates import Particles
from pivots import OWN_ERROR, extrapolated

from coagsurvey import analyze, solve

WATER = 1000.0
AIR = {"kernel": "fuchs", "params": {"temperature": "288 K", "pressure": "1000 hPa"}}
MODE = {"number": "1e5 /cm^3", "median_diameter": "50 nm", "gsd": 1.74}
SMOKE = AIR | {"density": "1 g/cm^3", "initial": {"lognormal": MODE}, "t_end": "2 h"}


def radius(m):
    return np.cbrt(3 * m / (4 * np.pi * WATER))


def lognormal(number, diameter, gsd):
    sigma, median = 3 * math.log(gsd), WATER * math.pi / 6 * diameter**3
    norm = number / (sigma * math.sqrt(2 * math.pi))
    return lambda m: norm * np.exp(-(np.log(m / median) ** 2) / (2 * sigma**2))


def assert_agrees(run, truth, limit):
    row = analyze(run)
    for name, value in zip(("M0", "M2"), truth, strict=True):
        assert abs(row[name] / value - 1) < min(limit, 2 * row[f"{name}_rel_err"] + OWN_ERROR[name])


def test_fuchs_from_two_modes():
    coarse = {"number": "300 /cm^3", "median_diameter": "0.4 um", "gsd": 1.5}
    run = solve(**SMOKE | {"initial": [{"lognormal": MODE}, {"lognormal": coarse}]})
    modes = lognormal(1e11, 50e-9, 1.74), lognormal(3e8, 4e-7, 1.5)
    truth = extrapolated(Particles().fuchs, lambda m: modes[0](m) + modes[1](m), 1e-23, 1e-11, 7200)
    assert_agrees(run, truth, 2e-3)


def test_settling():
    params = {"fluid_density": "1.2 kg/m^3", "viscosity": "1.8e-5 Pa s"}
    mode = {"number": "100 /cm^3", "median_diameter": "20 um", "gsd": 1.3}
    run = solve(
        kernel="settling",
        params=params,
        density="1 g/cm^3",
        initial={"lognormal": mode},
        t_end="3 min",
    )

    def kernel(mi, mj):
        speeds = [2 / 9 * (WATER - 1.2) * 9.80665 * radius(m) ** 2 / 1.8e-5 for m in (mi, mj)]
        return np.pi * (radius(mi) + radius(mj)) ** 2 * abs(speeds[0] - speeds[1])

    assert run.moment(0)[-1] < 0.95e8
    truth = extrapolated(kernel, lognormal(1e8, 20e-6, 1.3), 5e-14, 1e-7, 180, per_decade=30)
    assert_agrees(run, truth, 2e-3)


@pytest.mark.parametrize(
    ("modes", "t_end", "warned"),
    [
        ([("1 /m^3", "1 mm")], "1 s", True),
        ([("100 /cm^3", "20 um"), ("1 /m^3", "1 mm")], "0.01 s", True),
        ([("100 /cm^3", "20 um")], "1 min", False),
        ([("100 /cm^3", "40 um")], "2 min", True),  # they grow past it
    ],
)
def test_settling_says_when_stokes_law_fails(recwarn, modes, t_end, warned):
    run = solve(
        kernel="settling",
        params={"fluid_density": "1.2 kg/m^3", "viscosity": "1.8e-5 Pa s"},
        density="1 g/cm^3",
        initial=[{"lognormal": {"number": n, "median_diameter": d, "gsd": 1.2}} for n, d in modes],
        t_end=t_end,
        bins_per_decade=16,
    )
    assert any("Reynolds number" in str(each.message) for each in recwarn) == warned
    assert ("about 1, which is a diameter of 79.2 µm" in analyze(run)["notes"]) == warned


def test_long():
    start = {"exponential": {"total_mass": "1 g/m^3", "radius": "12 um"}}
    run = solve(kernel="long", density="1 g/cm^3", initial=start, t_end="15 min")
    mean, jump = (WATER * 4 / 3 * math.pi * r**3 for r in (12e-6, 50e-6))

    def kernel(mi, mj):  # a pivot on the jump has the mean of both sides
        small = np.clip(0.5 + 1e6 * (1 - mj / jump), 0, 1).round(1)
        return small * 9.44e9 * (mi**2 + mj**2) + (1 - small) * 5.78 * (mi + mj)

    def density(m):
        return 1e-3 / mean * m / mean * np.exp(-m / mean)

    truth = extrapolated(kernel, density, jump * 1e-6, jump * 1e4, 900, per_decade=56)
    assert_agrees(run, truth, 0.03)


@pytest.mark.parametrize("bins", [20, 23, 27, 33])
def test_a_jump_is_integrated_wherever_it_falls(bins):
    """At first M_0 falls at half the mean rate, and here only particles below 1.3 merge."""
    start = {"exponential": {"number": 1, "mean_mass": 1}}
    kernel = "where(max(i, j) < 1.3, 1, 0)"
    run = solve(kernel=kernel, initial=start, t_end=1e-2, bins_per_decade=bins, decades=2)
    share = -math.expm1(-1.3)
    assert (1 - run.moment(0)[-1]) / 1e-2 == pytest.approx(share**2 / 2, rel=0.012)


@pytest.mark.parametrize(
    "other",
    [
        {"params": {"temperature": "14.85 °C", "pressure": "1 bar"}, "t_end": "120 min"},
        {"params": {"temperature": "14.85 degC", "pressure": "1e5 Pa"}, "density": "1000 kg m-3"},
        {
            "initial": {
                "lognormal": {"number": "1e11 m⁻³", "median_radius": "0.025 µm", "gsd": 1.74}
            }
        },
        {"initial": [{"lognormal": MODE | {"number": "1e5/cm3", "median_diameter": "0.05um"}}]},
        {"initial": {"lognormal": MODE | {"number": "100000 cm^-3"}}, "t_end": "7200s"},
        {"t_end": pint.Quantity(2, "hour"), "density": pint.UnitRegistry(system="cgs")("1 kg/L")},
    ],
)
def test_other_units_give_the_same_numbers(other):
    one, two = (solve(**SMOKE | each, bins_per_decade=16) for each in ({}, other))
    assert two.moments == pytest.approx(one.moments, rel=1e-9, abs=0)
    assert two.n == pytest.approx(one.n, rel=1e-9)


@pytest.mark.parametrize(
    ("name", "formula", "params"),
    [
        ("constant", "1*coefficient", {"coefficient": "1e-9 cm^3/s"}),
        ("golovin", "coefficient*(v_i + v_j)", {"coefficient": "1e6 /s"}),
        ("additive", "coefficient*(i + j)", {"coefficient": "1e6 cm^3/g/s"}),
        ("product", "coefficient*v_i*v_j", {"coefficient": "1e9 /um^3/s"}),
        ("shear", "shear_rate/6*(d_i + d_j)^3", {"shear_rate": "1e5 /s"}),
        (
            "brownian-continuum",
            "2*k_B*temperature/(3*viscosity)*(r_i + r_j)*(1/r_i + 1/r_j)",
            {"temperature": "20 degC", "viscosity": "0.018 cP"},
        ),
        (
            "brownian-free",
            "pi*(r_i + r_j)^2*sqrt(8*k_B*temperature/pi*(i + j)/(i*j))",
            {"temperature": "300 K"},
        ),
    ],
)
def test_named_kernels_equal_their_formulas(name, formula, params):
    common = SMOKE | {"params": params, "density": "2 g/cm^3", "bins_per_decade": 20}
    common["t_end"] = "1 s" if name == "product" else "1 h"
    named, typed = (solve(**common | {"kernel": k}).moment(0) for k in (name, formula))
    assert named[0] - named[-1] == pytest.approx(typed[0] - typed[-1], rel=5e-4)
    assert named[-1] < (1 - 1e-6) * named[0]


def random_mode(draw):
    """A mode, with its exact mean mass and mean square."""
    m, kind = 10 ** draw.uniform(-2, 3), draw.choice(["lognormal", "gamma", "power_law"])
    if kind == "lognormal":
        s = 10 ** draw.uniform(-2.5, 0.2)
        return (
            {kind: {"median_mass": m, "gsd": math.exp(s)}},
            m * math.exp(s * s / 2),
            m * m * math.exp(2 * s * s),
        )
    if kind == "gamma":
        k = 10 ** draw.uniform(-0.3, 2)
        return {kind: {"mean_mass": m, "shape": k}}, m, m * m * (1 + 1 / k)
    top, p = 10 ** draw.uniform(0.01, 3), draw.uniform(-3.5, 1)
    zero, one, two = ((top ** (p + k) - 1) / (p + k) for k in (1, 2, 3))
    return (
        {kind: {"min_mass": m, "max_mass": m * top, "slope": p}},
        m * one / zero,
        m * m * two / zero,
    )


@pytest.mark.parametrize("seed", range(12))
def test_random_modes_keep_number_and_mass_and_follow_the_exact_moments(seed):
    draw, parts, exact = random.Random(seed), [], np.zeros(3)
    for _ in range(draw.randint(1, 3)):
        (mode, *means), number = random_mode(draw), 10 ** draw.uniform(-3, 1)
        parts.append({kind: given | {"number": number} for kind, given in mode.items()})
        exact += number * np.array([1, *means])
    if seed % 3 == 0:
        parts.append({"monodisperse": {"mass": 0.7, "total_mass": 1.4}})
        exact += [2, 1.4, 0.98]
    run = solve(mu=0, nu=1, initial=parts, t_end=4 / exact[1])
    assert run.moments[0, :2] == pytest.approx(exact[:2], rel=1e-9)
    assert np.ptp(run.width / run.mass) < 1e-12
    assert_agrees(run, [exact[0] * math.exp(-2), exact[2] * math.exp(4)], 6e-3)


def test_the_fields_of_an_aerosol():
    """With a constant kernel an exponential stays one, whose ln m has known mean and variance."""
    start = {"exponential": {"number": "1e6 /cm^3", "diameter": "100 nm"}}
    params = {"coefficient": "1e-9 cm^3/s"}
    row = analyze(
        solve(kernel="constant", params=params, density="2 g/cm^3", initial=start, t_end="14000 s")
    )
    exact = {"number": 1e12 / 8, "mass": 1e12 * 2000 * math.pi / 6 * 1e-21, "halving_time": 2000}
    exact["geometric_mean_diameter"] = 200e-9 * math.exp(-np.euler_gamma / 3)
    exact["gsd"] = math.exp(math.pi / math.sqrt(6) / 3)
    for name, value in exact.items():
        assert abs(row[name] - value) < 2 * row[f"{name}_err"] < 2e-3 * value
    assert (row["units"]["number"], row["z"], row["tau"]) == ("m^-3", None, None)


def test_the_gel_time_is_in_seconds():
    start = {"monodisperse": {"number": "1e6 /cm^3", "volume": "2 um^3"}}
    params = {"coefficient": "1e3 /um^3/s"}
    row = analyze(
        solve(kernel="product", params=params, density="1 g/cm^3", initial=start, decades=9)
    )
    assert abs(row["t0"] - 250) < 2 * row["t0_err"] < 0.1
    assert (row["units"]["t0"], row["K"]) == ("s", None)
