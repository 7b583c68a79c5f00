"""Random problems off the paper's survey: other kernels, other starts, and grids that end early.

Each function takes a `random.Random`, and returns the settings and the true fields. The truth is an
exact value, a direct integration over every size, the fixed pivots, or the Laplace method. None of
those shares any code with the sectional method.
"""

import functools
import math

import numpy as np
from direct import discrete_rates, moments_at, until_second_moment
from pivots import pivot_sigma

from coagsurvey import analyze, solve

POWER = "(i^mu * j^nu + j^mu * i^nu) / 2"
_IN_NUMPY = {"where": np.where, "cos": np.cos, "exp": np.exp, "log": np.log, "pi": np.pi}
_IN_NUMPY |= {"min": np.minimum, "max": np.maximum, "abs": np.abs}


def as_function(formula):
    """Python reads our own formulas here, so that the reference has a parser of its own."""
    return lambda i, j: eval(formula.replace("^", "**"), _IN_NUMPY | {"i": i, "j": j})


def misses_in_errors(row, truth):
    """How far each value that is given is from the truth, in their combined errors."""
    return [
        abs(row[name] - value) / math.hypot(row[f"{name}_err"], truth.get(f"{name}_err", 0))
        for name, value in truth.items()
        if not name.endswith("_err") and None not in (value, row[name])
    ]


def _rounded(draw, low, high):
    return round(draw.uniform(low, high), 2)


@functools.cache
def _by_laplace(mu, nu, names, **settings):
    row = analyze(solve(mu=mu, nu=nu, method="laplace", **settings))
    return {key: row[key] for name in names.split() for key in (name, f"{name}_err")}


def _exponents(mu, nu):
    """Those of the `power` kernel, which hold for any start and any form at small masses."""
    degree = mu + nu
    truth = {"theta": degree} if nu < 1 else {}
    if degree > 1:
        return truth | _by_laplace(mu, nu, "tau sigma")
    truth["z"] = 1 / (1 - degree)
    if mu == 0:
        return truth | (_by_laplace(mu, nu, "tau") if nu else {"tau": 0.0})
    return truth | ({"tau": 1 + degree} if mu > 0 else {})


def _any_regime(draw):
    nu = _rounded(draw, 0.7, 1)
    return draw.choice(
        [
            (0, draw.choice([0, 0.25, 0.4, 0.55, 0.7])),
            (0, draw.choice([0, 0.25, 0.4, 0.55, 0.7])),
            (_rounded(draw, -0.5, 0.4), _rounded(draw, 0.4, 0.45)),
            (_rounded(draw, 1.2 - nu, nu), draw.choice([nu, 1])),
        ]
    )


def inhomogeneous(draw):
    """A `power` kernel whose lightest particles merge faster, or a little more slowly."""
    mu, nu = _any_regime(draw)
    strength = draw.choice([_rounded(draw, 0.2, 4), _rounded(draw, -0.1, -0.02)])
    departure = draw.choice(
        [
            f"1 / M^{draw.choice([0.7, 1, 1, 2])}",
            f"{_rounded(draw, 0.3, 0.95)}^M",
            f"where(M < {draw.randint(2, 20)}, 1, 0)",
        ]
    )
    factors = [f"(1 + {strength} * {departure.replace('M', mass)})" for mass in "ij"]
    settings = {"kernel": " * ".join([POWER, *factors]), "mu": mu, "nu": nu, "normalize": False}
    return settings | {"bins_per_decade": draw.choice([20, 40])}, _exponents(mu, nu)


def _power_law(slope, top):
    """As a config has it, and its moments."""
    integrals = [(top ** (slope + 1 + k) - 1) / (slope + 1 + k) for k in range(3)]
    initial = {"power_law": {"min_mass": 1, "max_mass": top, "slope": slope, "number": 1}}
    return initial, [each / integrals[0] for each in integrals]


def continuous_starts(draw):
    """Modes with and without a long tail. With A = 1 the number is exact at any time."""
    slope, top = _rounded(draw, -4.5, -0.2) + 0.005, 10.0 ** draw.choice([1, 2, 2, 4, 8])
    initial = draw.choice(
        [
            _power_law(slope, top)[0],
            _power_law(slope, top)[0],
            {"lognormal": {"number": 1, "median_mass": 1, "gsd": _rounded(draw, 1.1, 5)}},
            {"gamma": {"number": 1, "mean_mass": 1, "shape": _rounded(draw, 0.7, 6)}},
        ]
    )
    settings = {"initial": initial, "bins_per_decade": draw.choice([20, 30, 40])}
    if draw.random() < 0.25:
        t = 10.0 ** draw.randint(8, 16)
        return settings | {"mu": 0, "nu": 0, "t_end": t}, {"M0": 1 / (1 + t / 2), "z": 1, "tau": 0}
    mu, nu = _any_regime(draw)
    return settings | {"mu": mu, "nu": nu}, _exponents(mu, nu)


def heavy_seeds(draw):
    """Monomers and a few heavy particles, which hold the higher moments for a while."""
    mu, nu = _any_regime(draw)
    if draw.random() < 0.4:
        mu, nu = draw.choice([_rounded(draw, 0.15, 1), _rounded(draw, -0.7, -0.2)]), 1
    power = draw.randint(3, 15)
    initial = {1: 1, 10.0**power: 10 ** -(power * draw.uniform(1.1, 3.5))}
    return {"mu": mu, "nu": nu, "initial": initial}, _exponents(mu, nu)


def steep_and_local(draw):
    """Gelling kernels under which only particles of like masses merge. Their tau may pass 3."""
    degree = _rounded(draw, 1.4, 3.6)
    formula, theta = draw.choice(
        [
            (f"min(i, j)^{degree}", degree),
            (f"(i*j)^{degree} / (i + j)^{degree}", degree),
            (
                f"(i*j)^{degree / 2 + 1} / (i + j)^2" if degree < 3 else f"min(i, j)^{degree}",
                degree,
            ),
            (f"(i*j)^{degree / 2} * exp(-{_rounded(draw, 0.3, 3)} * log(i/j)^2)", None),
        ]
    )
    sigma, error = pivot_sigma(as_function(formula))
    truth = {"sigma": sigma, "sigma_err": error, "tau": degree + 1 - sigma, "tau_err": error}
    settings = {"kernel": formula, "normalize": False, "decades": draw.choice([12, 19])}
    return settings, truth | {"theta": theta}


def short_grids(draw):
    """A gelling kernel close to t_0, on a grid that may be too short for that."""
    nu = draw.choice([1, _rounded(draw, 0.7, 1)])
    mu = draw.choice([nu, _rounded(draw, 1.3 - nu, nu)])
    t0 = _by_laplace(mu, nu, "t0")["t0"]
    t_end = t0 * (1 - 10 ** -draw.uniform(0.3, 2.5 * (mu + nu - 1) + 0.5))
    settings = {"mu": mu, "nu": nu, "t_end": t_end, "decades": draw.randint(2, 6)}
    return settings, _by_laplace(mu, nu, "M0 M2", t_end=t_end)


def far_tails(draw):
    """The additive kernel from a start whose M_2 lies in very rare particles."""
    if draw.random() < 0.6:
        slope = _rounded(draw, -3.3, -2.1) + 0.005
        initial, (_, mass, second) = _power_law(slope, 10.0 ** draw.randint(8, 24))
    else:
        gsd = _rounded(draw, 5, 40)
        initial = {"lognormal": {"number": 1, "median_mass": 1, "gsd": gsd}}
        mass, second = (math.exp((k * math.log(gsd)) ** 2 / 2) for k in (1, 2))
    folds = _rounded(draw, 0.3, 4)
    settings = {"mu": 0, "nu": 1, "initial": initial, "t_end": folds / mass}
    settings |= {"decades": draw.randint(2, 10)} | draw.choice([{}, {}, {"n_min": 1e-30}])
    return settings, {"M0": math.exp(-folds / 2), "M2": second * math.exp(folds)}


def runaways(draw):
    """nu > 1 to a t_end. Past t_crit nothing is left, and well before it few sizes matter."""
    mu, nu = _rounded(draw, -0.3, 1), _rounded(draw, 1.6, 2.5)
    settings = {"mu": mu, "nu": nu, "bins_per_decade": 20, "decades": draw.randint(6, 9)}
    t_crit = analyze(solve(**settings))["t_crit"]
    if t_crit is None:
        return settings, {}
    if draw.random() < 0.5:
        return settings | {"t_end": t_crit * draw.uniform(1.3, 8)}, {"M0": 0.0}
    kernel = as_function(POWER.replace("mu", f"({mu})").replace("nu", str(nu)))
    t_end, truth = until_second_moment(kernel, 1 + t_crit * draw.uniform(0.1, 0.5), size=60)
    return settings | {"t_end": t_end}, truth


def _against_direct(draw, formula, most=45):
    t_end, truth = until_second_moment(as_function(formula), draw.uniform(5, most))
    return {"kernel": formula, "normalize": False, "t_end": t_end}, truth


def _smooth_factor(draw):
    return draw.choice(["1", f"(i + j)^{_rounded(draw, -0.3, 0.3)}", "(i^(1/3) + j^(1/3))"])


def _any_grid(draw):
    fixed = {"bins_per_decade": draw.choice([20, 30, 40, 60, 100]), "decades": 4}
    return draw.choice([fixed, fixed, {}])


def rough(draw):
    """Kernels that depend on parity, on a longer period, or on a magic number."""
    strength, period, magic = _rounded(draw, -0.8, 0.8), draw.randint(3, 12), draw.randint(13, 90)
    factor = draw.choice(
        [
            f"1 + {strength} * cos(pi * (i + j))",
            f"1 + {strength} * cos(pi * i) * cos(pi * j)",
            f"2 + {strength} * (cos(2 * pi * i / {period}) + cos(2 * pi * j / {period}))",
            f"1 + {strength} * cos(2 * pi * (i + j))",
            f"where(i == {magic}, {1 + strength}, 1) * where(j != {magic}, 1, {1 + strength})",
            f"where(i + j == {magic}, {3 + 3 * strength}, 1)",
        ]
    )
    settings, truth = _against_direct(draw, f"{_smooth_factor(draw)} * ({factor})")
    return settings | _any_grid(draw), truth


def diagonals(draw):
    """Kernels with a value of their own for equal masses, or that diverge towards those."""
    strength, power = round(10 ** draw.uniform(-1, 1), 2), _rounded(draw, 0.4, 1.2)
    factor = draw.choice(
        [
            f"where(i == j, {strength}, 1)",
            f"where(i == j, {strength} * i^{power}, 1)",
            f"where(i == j, {strength}, ((i + j) / abs(i - j))^{power})",
            f"1 + {strength} * (i + j)^0.5 / (1 + abs(i - j))",
        ]
    )
    settings, truth = _against_direct(draw, f"{_smooth_factor(draw)} * ({factor})")
    return settings | _any_grid(draw), truth


def kinks(draw):
    """Kernels with a kink at equal masses, with an `accuracy`, and a spectrum near the junction."""
    power = _rounded(draw, 0.15, 0.4)
    formula = draw.choice(
        [
            f"max(i, j)^{power}",
            f"min(i, j)^{power}",
            f"(min(i, j) / max(i, j))^{power}",
            f"1 + abs(i^{power} - j^{power})",
        ]
    )
    settings, truth = _against_direct(draw, formula, most=50)
    return settings | {"accuracy": draw.choice([1e-4, 1e-5, 1e-6, 1e-6]), "max_seconds": 10}, truth


def thresholds(draw):
    """A kernel or a process that jumps at a whole mass, in the first logarithmic bins."""
    threshold, below = draw.randint(25, 130), draw.choice(["<", "<="])
    grid = draw.choice([{}, {}, {"bins_per_decade": 20}, {"accuracy": 1e-2}, {"accuracy": 1e-3}])
    if draw.random() < 0.6:
        size, factor = draw.choice(["i + j", "max(i, j)", "min(i, j)"]), draw.choice([0.1, 3, 5])
        settings, truth = _against_direct(draw, f"where({size} {below} {threshold}, 1, {factor})")
        return settings | grid, truth
    rate = f"where(i {below} {threshold}, 0, {round(10 ** draw.uniform(-2, 0), 3)})"
    return _with_process(draw, rate, grid)


def rough_processes(draw):
    """A sink or breakage that depends on parity, or acts on one size."""
    strength, magic = round(10 ** draw.uniform(-2.5, 0), 3), draw.randint(13, 90)
    rate = draw.choice(
        [
            f"where(i == {magic}, {10 * strength}, 0)",
            f"{strength / 10} * (1 - cos(pi * i))",
            f"where(cos(2 * pi * i / {draw.randint(2, 7)}) > 0.99, {strength / 10}, 0)",
        ]
    )
    return _with_process(draw, rate, draw.choice([{}, {}, {"accuracy": 1e-2}]))


def _with_process(draw, formula, grid):
    t_end, size = draw.randint(15, 50), 500
    rate = functools.partial(as_function(formula), j=None)
    name, form = draw.choice(
        [("sink", rate), ("breakage", (rate, False)), ("breakage", (rate, True))]
    )
    rates = discrete_rates(size, lambda i, j: 1 + 0 * i, **{name: form})
    number, _, second = moments_at(t_end, rates, np.eye(size)[0])
    settings = {"mu": 0, "nu": 0, name: formula, "t_end": t_end, "decades": 3} | grid
    if name == "breakage":
        settings["daughters"] = "halves" if form[1] else "uniform"
    return settings, {"M0": number, "M0_err": 1e-6 * number, "M2": second, "M2_err": 1e-5 * second}


def precise_gel_times(draw):
    nu = min(_rounded(draw, 0.7, 1.1), 1)
    mu = _rounded(draw, 1.3 - nu, nu)
    settings = {"mu": mu, "nu": nu, "accuracy": draw.choice([1e-6, 1e-7]), "max_seconds": 20}
    truth = _by_laplace(mu, nu, "t0")
    # The Laplace method's t_0 has its floor of 1e-7 as its error, and is in fact ten times better.
    return settings, truth | {"t0_err": truth["t0_err"] / 10}


def without_powers(draw):
    """Kernels with a logarithm, and local ones, at a t_end."""
    degree = _rounded(draw, 0, 0.6)
    formula = draw.choice(
        [
            f"(i + j) * log(i + j)^{_rounded(draw, -0.5, 0.5)}",
            f"(i + j)^{degree} * log(i + j)",
            f"(i*j)^{degree} * exp(-{_rounded(draw, 0.2, 3)} * log(i/j)^2)",
            f"(i*j)^{degree} * exp(2 - i/j - j/i)",
        ]
    )
    return _against_direct(draw, formula, most=12)


def local_growth(draw):
    """Local kernels that do not gel."""
    degree = _rounded(draw, -0.5, 0.8)
    formula = f"(i*j)^{degree / 2} * exp(-{_rounded(draw, 0.1, 1.5)} * log(i/j)^2)"
    settings = {"kernel": formula, "normalize": False, "decades": draw.choice([12, 19, 30])}
    return settings, {"z": 1 / (1 - degree), "tau": 1 + degree}
