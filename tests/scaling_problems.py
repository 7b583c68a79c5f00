"""Random problems whose scaling function is known, exactly or from another method.

Each function takes a `random.Random`. It returns the settings, and the truth as a function of x
that gives phi and its error, with NaN where it does not know.
"""

import math

import numpy as np
from smooth_problems import homogeneous_formula

from coagsurvey import solve
from coagsurvey.analysis.scaling_function import ScalingFunction, scaling_function

EXACT = {
    (0, 0): lambda x: 9 * np.exp(-3 * x),
    (0, 1): lambda x: math.sqrt(3 / (2 * math.pi)) * x**-1.5 * np.exp(-1.5 * x),
    (1, 1): lambda x: x**-2.5 * np.exp(-x / 2) / math.sqrt(2 * math.pi),
}


def misses(found, truth):
    """Return the distance from the truth at each x where that is known, in combined errors."""
    phi, error = truth(found.x)
    known = np.isfinite(phi)
    return (np.abs(found.phi - phi) / np.hypot(found.error, error))[known]


def _by_run(**settings):
    found = scaling_function(solve(**settings, max_seconds=20))
    if not isinstance(found, ScalingFunction):
        return lambda x: (np.nan * x, np.nan * x)

    def truth(x):
        places = np.searchsorted(found.x, x).clip(max=found.x.size - 1)
        return np.where(found.x[places] == x, [found.phi[places], found.error[places]], np.nan)

    return truth


def _by_collocation(**kernel):
    return _by_run(**kernel, method="collocation", accuracy=1e-4, decades=70)


def _resolution(draw):
    choices = [
        {},
        {"decades": draw.randint(6, 30)},
        {"decades": draw.randint(6, 30), "bins_per_decade": draw.randint(10, 70)},
        {"decades": draw.randint(8, 20), "rtol": 10 ** draw.uniform(-5, -2.5)},
        {"decades": draw.randint(8, 20), "n_min": 10 ** draw.uniform(-40, -15)},
        {"decades": draw.randint(8, 14), "bins_per_decade": 20, "stepper": "paper"},
        {"accuracy": 10 ** draw.uniform(-4, -2)},
    ]
    return draw.choice(choices)


def _sizes(draw):
    masses = draw.choice([[1, draw.randint(2, 30)], [2, 6], [1, 7, draw.randint(50, 3000)], [100]])
    return {mass: round(10 ** draw.uniform(-1, 1), 3) / mass**2 for mass in masses}


def _exponents(draw, lowest):
    nu = min(round(draw.uniform(lowest, 1.1), 3), 1)
    mu = draw.choice([round(draw.uniform(lowest, nu), 3)] * 3 + [min(nu, 0), min(nu, 0.02)])
    return mu, nu


def exact_kernels(draw):
    """With A = ij, M_3 / M_2³ is constant, which gives the amplitude for any initial condition."""
    (mu, nu), initial = draw.choice([*EXACT]), _sizes(draw)
    second, third = (sum(n * mass**k for mass, n in initial.items()) for k in (2, 3))
    if draw.random() < 0.3:
        gsd = round(draw.uniform(1.1, 2.2), 2)
        second, third = (math.exp((k * math.log(gsd)) ** 2 / 2) for k in (2, 3))
        initial = {"lognormal": {"number": 1, "median_mass": 1, "gsd": gsd}}
    amplitude = math.sqrt(second**3 / third) if mu else 1
    settings = {"mu": mu, "nu": nu, "initial": initial} | _resolution(draw)
    return settings, lambda x: (amplitude * EXACT[mu, nu](x), 0 * x)


def smooth_kernels(draw):
    mu, nu = _exponents(draw, -0.8)
    kernel = {"mu": mu, "nu": nu}
    if mu < nu and draw.random() < 0.5:
        kernel = {"kernel": homogeneous_formula(draw, mu, nu), "normalize": True}
    return kernel | _resolution(draw), _by_collocation(**kernel)


def universal(draw):
    """Without gelation, phi forgets the initial condition and the kernel's lower terms."""
    nu = round(draw.uniform(0, 0.8), 3)
    mu = round(draw.uniform(-0.5, min(nu, 0.8 - nu)), 3)
    kernel = f"(i^{mu} * j^{nu} + j^{mu} * i^{nu}) / 2"
    lower = draw.choice(["", f" * (1 + {draw.randint(1, 30)} / (i * j))", " * (1 + 1 / (i + j))"])
    settings = {"kernel": kernel + lower, "normalize": True, "initial": _sizes(draw)}
    return settings | _resolution(draw), _by_collocation(mu=mu, nu=nu)


def slow_approach(draw):
    """With mu > 0 and lambda near 1, the initial condition is forgotten slowly, and in swings."""
    degree = draw.uniform(0.55, 0.87)
    mu = round(draw.uniform(0.03, degree / 2), 3)
    kernel = {"mu": mu, "nu": round(degree - mu, 3)}
    heavy = round(10 ** draw.uniform(1, 6))
    initial = draw.choice([{1: 1}, {1: 1, heavy: draw.uniform(0.3, 5) / heavy}])
    method = draw.choice(["bins", "bins", "laplace"])
    settings = kernel | {"initial": initial, "method": method, "decades": draw.randint(12, 30)}
    return settings, _by_collocation(**kernel)


def laplace(draw):
    mu, nu = _exponents(draw, 0)
    length = draw.choice([{}, {"decades": draw.randint(5, 30)}])
    initial = {"initial": {1: 1} | _sizes(draw)} if mu + nu < 0.9 else {}
    settings = {"mu": mu, "nu": nu, "method": "laplace"} | length | initial
    return settings, _by_collocation(mu=mu, nu=nu)


def collocation(draw):
    mu, nu = _exponents(draw, 0)
    settings = {"mu": mu, "nu": nu, "method": "collocation", "decades": draw.randint(6, 25)}
    return settings | {"accuracy": 1e-2}, _by_run(mu=mu, nu=nu, method="laplace", decades=120)


def gelling_from_sizes(draw):
    nu = min(round(draw.uniform(0.65, 1.1), 3), 1)
    problem = {"mu": round(draw.uniform(1.2 - nu, nu), 3), "nu": nu}
    problem["initial"] = {1: 1} | _sizes(draw)
    return problem | _resolution(draw), _by_run(**problem, method="laplace")


KINDS = (exact_kernels, smooth_kernels, universal, laplace, collocation, gelling_from_sizes)
KINDS += (slow_approach,)
