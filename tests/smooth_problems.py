"""Random smooth kernels from monomers, on which the collocation method is tried.

Each function takes a `random.Random`, and returns the settings and the true fields. The truth is an
exact value, a direct integration over every size, or the Laplace method.
"""

import math

from direct import until_second_moment
from scipy.integrate import solve_ivp
from theorist_problems import as_function

from coagsurvey import analyze, solve


def _rounded(draw, low, high):
    return round(draw.uniform(low, high), 3)


def _in_any_form(draw, mu, nu):
    """The `power` kernel by its name, as a formula, or as a Python function."""
    formula = f"(i^{mu} * j^{nu} + j^{mu} * i^{nu}) / 2"
    return draw.choice(
        [{"mu": mu, "nu": nu}, {"kernel": formula}, {"kernel": as_function(formula)}]
    )


def _by_laplace(names, **settings):
    row = analyze(solve(**settings, method="laplace"))
    return {key: row[key] for name in names.split() for key in (name, f"{name}_err")}


def homogeneous_formula(draw, mu, nu):
    """A formula with these exponents."""
    p, a = nu - mu, draw.choice([1 / 3, 0.5, 2])
    shapes = [
        f"(i^{p} + j^{p})",
        f"(i + j)^{p}",
        f"(i^{a} + j^{a})^{p / a}",
        f"(i + j)^{p} * (1 + {_rounded(draw, -0.7, 2)} * 4 * i * j / (i + j)^2)",
    ]
    return f"(i * j)^{mu} * {draw.choice(shapes)}"


def gelling_powers(draw):
    nu = min(_rounded(draw, 0.62, 1.1), 1)
    mu = _rounded(draw, 1.2 - nu, nu)
    truth = _by_laplace("t0 sigma tau", mu=mu, nu=nu)
    return _in_any_form(draw, mu, nu), truth | {"theta": (mu + 3) / 2 if nu == 1 else mu + nu}


def powers_at_t_end(draw):
    nu = min(_rounded(draw, 0.1, 1.1), 1)
    mu = _rounded(draw, 0, nu)
    t_end = 10 ** draw.uniform(-2, 1.2 + 5 * max(1 - mu - nu, 0))
    if mu + nu > 1:  # there M_2 grows no faster than for (ij)^(lambda / 2) by Hoelder's inequality
        t_end = min(t_end, draw.uniform(0.3, 0.99) / (mu + nu - 1))
    truth = _by_laplace("M0 M2", mu=mu, nu=nu, t_end=t_end)
    return _in_any_form(draw, mu, nu) | {"t_end": t_end}, truth


def orderly_kernels(draw):
    """z = 1 / (1 - lambda) and theta = lambda hold for any shape of the kernel."""
    nu = _rounded(draw, -0.5, 0.8)
    mu = draw.choice([0, _rounded(draw, -1.2, -0.1), _rounded(draw, 0.05, 0.25)])
    mu, nu = sorted((mu, min(nu, 0.5 - mu) if mu > 0 else nu))
    truth = {"z": 1 / (1 - mu - nu), "theta": mu + nu}
    if mu > 0:
        truth["tau"] = 1 + mu + nu
    return {"kernel": homogeneous_formula(draw, mu, nu), "normalize": True}, truth


def bilinear_kernels(draw):
    """For A = a + b (i + j) + c i j the equations of M_0 and M_2 are closed."""
    a, b, c = (draw.choice([0, 1, 1, 1]) * round(10 ** draw.uniform(-2, 1), 3) for _ in range(3))
    a = a if a or b or c else 1.0
    settings = {"kernel": f"{a} + {b} * (i + j) + {c} * i * j", "normalize": False}

    def rates(log_second, state):  # of t and of ln M_0, in ln M_2
        second, number = math.exp(log_second), math.exp(state[1])
        slowness = second / (a + 2 * b * second + c * second**2)
        return slowness, -slowness * (a * number + 2 * b + c / number) / 2

    gels = c > 0 and draw.random() < 0.5
    growth = 80 if gels else draw.uniform(0.01, 6 if c else 15)
    t, log_number = solve_ivp(rates, (0, growth), [0, 0], "DOP853", rtol=1e-13, atol=1e-15).y[:, -1]
    if gels:
        return settings, {"t0": t, "sigma": 0.5, "tau": 2.5}
    return settings | {"t_end": float(t)}, {"M0": math.exp(log_number), "M2": math.exp(growth)}


def any_smooth_kernel(draw):
    """Kernels of no special kind, at a time at which 900 sizes still hold the spectrum."""
    nu = _rounded(draw, -0.3, 0.7)
    power = homogeneous_formula(draw, _rounded(draw, -1, min(nu, 0.8 - nu)), nu)
    size, strength = _rounded(draw, 2, 60), _rounded(draw, 0.2, 0.9)
    factor = draw.choice(
        [
            "1",
            f"(1 + {size} / (i + j))",
            f"(1 + {strength} * cos(log(i * j) / 2))",
            f"exp(-{strength} * log(i / j)^2)",
            f"1 / (1 + i * j / {size}^2)^{strength}",
            f"(1 + 1 / log({size} + i + j))",
        ]
    )
    formula = f"{power} * {factor}" + draw.choice(["", f" + {strength}"])
    t_end, truth = until_second_moment(as_function(formula), draw.uniform(1.5, 20))
    kernel = draw.choice([formula, formula, as_function(formula)])
    return {"kernel": kernel, "normalize": False, "t_end": t_end}, truth


KINDS = (gelling_powers, powers_at_t_end, orderly_kernels, bilinear_kernels, any_smooth_kernel)
