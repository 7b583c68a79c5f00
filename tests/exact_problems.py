"""Random problems whose answers are exact, or the Laplace method's, for `accuracy`.

Each function takes a `random.Random`, and returns the settings and the true fields.
"""

import math

import changing_problems as changing
from random_problems import moment, random_start

from coagsurvey import analyze, solve

AS_FORMULA = (
    "(i^mu * j^nu + j^mu * i^nu) / 2 * exp(0 * i)"  # which hides that it is a sum of powers
)


def _by_laplace(draw, names, **settings):
    if draw.random() < 0.3:
        settings["initial"] = {1: 1, draw.randint(2, 4): round(draw.uniform(0.02, 0.3), 2)}
    row = analyze(solve(**settings, method="laplace"))
    truth = {key: row[key] for name in names.split() for key in (name, f"{name}_err")}
    return settings | {"kernel": draw.choice(["power", AS_FORMULA])}, truth


def gelling(draw):
    nu = min(round(draw.uniform(0.7, 1.1), 2), 1)
    return _by_laplace(draw, "t0 K tau sigma", mu=round(draw.uniform(1.3 - nu, nu), 2), nu=nu)


def whole_sizes(draw):
    nu = round(draw.uniform(0, 1), 2)
    mu, t_end = round(draw.uniform(0, min(nu, 1 - nu)), 2), round(10 ** draw.uniform(0, 1), 2)
    return _by_laplace(draw, "M0 M2", mu=mu, nu=nu, t_end=t_end)


def orderly(draw):
    nu = round(draw.uniform(0, 0.6), 2)
    mu = round(draw.uniform(-0.4, min(nu, 0.6 - nu)), 2)
    return {"mu": mu, "nu": nu}, {"z": 1 / (1 - mu - nu)}


def _mode(draw):
    """As a config has it, and its M_1 and M_2. Its number is 1."""
    mean, gsd = round(10 ** draw.uniform(-1, 1), 2), round(draw.uniform(1.5, 2.8), 2)
    shape, common = draw.randint(2, 6), {"number": 1, "mean_mass": mean}
    initial, ratio = draw.choice(
        [
            ({"exponential": common}, 2),
            ({"gamma": common | {"shape": shape}}, 1 + 1 / shape),
            ({"lognormal": common | {"gsd": gsd}}, math.exp(math.log(gsd) ** 2)),
        ]
    )
    return initial, mean, ratio * mean**2


def modes(draw):
    """A = a + b (i + j) + c ij, before any gelation."""
    initial, mass, second = _mode(draw)
    a, b, c = (round(draw.uniform(0.2, 1), 2) * on for on in draw.choice(_TERMS))
    b, c = b / mass, c / second
    t_end = float(f"{draw.uniform(0.1, 0.35) if c else 10 ** draw.uniform(-0.3, 0.7):.3g}")

    def rates(_t, m):
        lost = a * m[0] ** 2 / 2 + b * mass * m[0] + c * mass**2 / 2
        return [-lost, a * mass**2 + 2 * b * mass * m[1] + c * m[1] ** 2]

    truth = changing.integrated(rates, [1.0, second], t_end, [], 1e-12)
    settings = {"kernel": f"{a} + {b} * (i + j) + {c} * i * j", "normalize": False}
    return settings | {"initial": initial, "t_end": t_end}, {"M0": truth[0], "M2": truth[1]}


_TERMS = [(1, 0, 0), (0, 1, 0), (1, 1, 0), (0, 0, 1), (1, 0, 1)]


def gelling_modes(draw):
    initial, _, second = _mode(draw)
    settings = {"mu": 1, "nu": 1, "initial": initial}
    return settings, {"t0": 1 / second, "tau": 2.5, "sigma": 0.5}


def with_units(draw):
    """Golovin's kernel, from a lognormal mode."""
    median, gsd = draw.randint(5, 40), round(draw.uniform(1.2, 1.5), 2)
    mode = {"number": "100 /cm^3", "median_diameter": f"{median} um", "gsd": gsd}
    mass, second = (
        1e8 * changing.sphere(median * 1e-6) ** k * math.exp((3 * k * math.log(gsd)) ** 2 / 2)
        for k in (1, 2)
    )
    t_end = round(draw.uniform(0.3, 4) / (1.5 * mass))
    settings = {"kernel": "golovin", "params": {"coefficient": "1500 /s"}, "density": "1 g/cm^3"}
    settings |= {"initial": {"lognormal": mode}, "t_end": f"{t_end} s"}
    folds = 1.5 * mass * t_end
    return settings, {"number": 1e8 * math.exp(-folds), "M2": second * math.exp(2 * folds)}


def in_time(draw):
    """With a source, a sink or growth. A single size in a continuous spectrum is not smooth."""
    while True:
        settings, truth = changing.closed_moments(draw)
        kinds = {settings[key] == {1: 1} for key in ("initial", "source") if key in settings}
        # Growth at a constant rate leaves a jump where an exponential spectrum began.
        jumps = "growth" in settings and "exponential" in str(settings)
        if (kinds == {False} and not jumps) or (kinds == {True} and "growth" not in settings):
            return settings, {name: truth[name] for name in ("M0", "M2")}


def single_sizes(draw):
    """Between the grid's own, where it does not converge regularly."""
    start, folds = random_start(draw, 1e6), draw.uniform(0.5, 6)
    if draw.random() < 0.3:
        return {"mu": 1, "nu": 1, "initial": start}, {"t0": 1 / moment(start, 2)}
    truth = {"M0": moment(start, 0) / math.exp(folds / 2), "M2": moment(start, 2) * math.exp(folds)}
    return {"mu": 0, "nu": 1, "initial": start, "t_end": folds / moment(start, 1)}, truth


SMOOTH = (gelling, whole_sizes, orderly, modes, gelling_modes, with_units, in_time)
ROUGH = (single_sizes, changing.closed_moments)
