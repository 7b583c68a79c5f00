"""Random problems with time and growth, each with its truth by a method that has no bins.

Each function takes a `random.Random`, and returns the settings and the true fields.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from aggregates import Particles, lognormal
from direct import discrete_rates
from pivots import extrapolated
from scipy.integrate import solve_ivp
from scipy.special import ndtr

from coagsurvey import analyze, solve
from coagsurvey.validation.check import mass_error


class Course(NamedTuple):
    """A function of time of about 1, as a param or a formula states it."""

    text: str
    params: dict
    at: Callable
    corners: list


def random_course(draw, name, end, unit=""):
    a, b = (round(draw.uniform(0.2, 2), 2) for _ in "ab")
    t0, t1 = sorted(round(end * draw.uniform(0.05, 0.95), 6) for _ in "ab")
    width = float(f"{end * 10 ** draw.uniform(-5, -0.7):.3g}")
    rows = {0: a, t0: b * draw.choice([0, 1]), t1 + width: a / 2 + b / 3}
    typed, times, values = {f"{t} {unit}": v for t, v in rows.items()}, [*rows], [*rows.values()]
    t0_, t1_, w_ = (f"{name}_{each}" for each in ("t0", "t1", "w"))
    params = {t0_: t0, t1_: t1, w_: width}
    high = round(0.3 * end / width, 3)
    text, at, corners = draw.choice(
        [
            (name, lambda t: np.interp(t, times, values), times),
            (name + " ", lambda t: values[np.searchsorted(times, t, "right") - 1], times),
            (f"{a} * exp(-t / {t1_})", lambda t: a * math.exp(-t / t1), []),
            (f"1 + cos(3 * t / {t1_})", lambda t: 1 + math.cos(3 * t / t1), []),
            (f"where(t < {t0_}, 0, {b})", lambda t: b * (t >= t0), [t0]),
            (f"sqrt(t / {t1_})", lambda t: math.sqrt(t / t1), []),
            (
                f"{a} + where({t0_} < t < {t0_} + {w_}, {high}, 0)",
                lambda t: a + high * (t0 < t < t0 + width),
                [t0, t0 + width],
            ),
            (
                f"{high} * exp(-((t - {t0_}) / {w_})^2)",
                lambda t: high * math.exp(-(((t - t0) / width) ** 2)),
                [t0 + k * width for k in (-6, 0, 6)],
            ),
        ]
    )
    params = {each: f"{value} {unit}" for each, value in params.items() if each in text}
    if text.strip() == name:
        params = {name: {"linear" if text == name else "stepwise": typed}}
    return Course(f"({text})", params, at, corners)


def integrated(rates, start, end, courses, rtol=1e-10, atol=1e-14):
    """From corner to corner."""
    corners = sorted({0, end, *(t for each in courses for t in each.corners if 0 < t < end)})
    for low, high in itertools.pairwise(corners):
        inside = low * (1 + 1e-13), high * (1 - 1e-13)
        start = solve_ivp(rates, inside, start, "DOP853", rtol=rtol, atol=atol).y[:, -1]
    return start


def _random_particles(draw):
    """As a config has them, and their M_0, M_1 and M_2."""
    mean, gsd = round(10 ** draw.uniform(-0.3, 0.3), 3), round(draw.uniform(1.3, 2.5), 2)
    lognormal = {"lognormal": {"number": 1, "mean_mass": mean, "gsd": gsd}}
    return draw.choice(
        [
            ({1: 1}, np.ones(3)),
            ({"exponential": {"number": 1, "mean_mass": mean}}, np.array([1, mean, 2 * mean**2])),
            (lognormal, np.array([1, mean, mean**2 * math.exp(math.log(gsd) ** 2)])),
        ]
    )


def closed_moments(draw):
    """A = a + b (i + j), a source, a sink, and dm/dt = g + sigma m, each with its own course."""
    end, names = round(draw.uniform(0.5, 4), 3), ["a", "b", "f", "s", "g", "sigma"]
    chosen = draw.sample(names, draw.randint(2, 5))
    sizes = {name: round(draw.uniform(0.2, 1), 2) * (name in chosen) for name in names}
    sizes |= {"b": sizes["b"] / 8, "sigma": sizes["sigma"] * draw.choice([-0.5, 0.5])}
    courses = {name: random_course(draw, name, end) for name in chosen}
    (initial, start), (source, fed) = _random_particles(draw), _random_particles(draw)

    def formula(**factors):
        return " + ".join(
            f"{sizes[n]} * {courses[n].text}{f}" for n, f in factors.items() if sizes[n]
        )

    def rates(t, moments):
        a, b, f, s, g, sigma = (sizes[n] and sizes[n] * courses[n].at(t) for n in names)
        m0, m1, m2 = moments
        merging = [-a * m0**2 / 2 - b * m1 * m0, 0, a * m1**2 + 2 * b * m1 * m2]
        return f * fed - s * moments + merging + [0, g * m0 + sigma * m1, 2 * (g * m1 + sigma * m2)]

    settings = {"kernel": formula(a="", b=" * (i + j)") or "none", "sink": formula(s="")}
    settings |= {"source_factor": formula(f=""), "growth": formula(g="", sigma=" * i")}
    settings |= {"source": sizes["f"] and source, "initial": initial, "t_end": end}
    settings["params"] = {n: v for each in courses.values() for n, v in each.params.items()}
    truth = integrated(rates, start, end, courses.values())
    settings = {name: value for name, value in settings.items() if value} | {"normalize": False}
    return settings, dict(zip(("M0", "M1", "M2"), truth, strict=True))


def every_size(draw):
    """The discrete equation, with rates whose shapes change."""
    end, size, k = round(draw.uniform(0.3, 1.2), 3), 400, np.arange(1.0, 401)
    nothing, (p, q) = (lambda i, j: 0 * i), (round(draw.uniform(-0.3, 0.4), 2) for _ in "pq")
    halves, slope = draw.random() < 0.5, draw.choice([None, -1.5])
    parts = {
        "a": ("kernel", f"(i * j)^({p})", {"kernel": lambda i, j: (i * j) ** p}),
        "b": ("kernel", f"(i + j)^({q})", {"kernel": lambda i, j: (i + j) ** q}),
        "c": ("sink", "0.3 * sqrt(i)", {"sink": lambda i: 0.3 * np.sqrt(i)}),
        "d": ("sink", "1 / i", {"sink": lambda i: 1 / i}),
        "e": ("breakage", "0.2 * i", {"breakage": (lambda i: 0.2 * i, halves)}),
        "f": ("shattering", "0.1", {"shattering": (lambda i, j: 0.1 + 0 * i, slope)}),
        "g": ("source_factor", "1", {"source": {1: 1, 3: 0.2}}),
    }
    chosen = ["a", *draw.sample(sorted(parts)[1:], draw.randint(1, 4))]
    courses = [random_course(draw, name, end) for name in chosen]
    each = [discrete_rates(size, **{"kernel": nothing} | parts[name][2]) for name in chosen]
    settings = {"t_end": end, "normalize": False, "params": {}}
    for name, course in zip(chosen, courses, strict=True):
        key, text, _ = parts[name]
        settings[key] = " + ".join(filter(None, [settings.get(key), f"{course.text} * {text}"]))
        settings["params"] |= course.params
    settings |= {"daughters": "halves"} if "e" in chosen and halves else {}
    settings |= {"fragments": slope} if "f" in chosen and slope else {}
    settings |= {"source": {1: 1, 3: 0.2}} if "g" in chosen else {}

    def rates(t, n):
        return sum(course.at(t) * part(n) for course, part in zip(courses, each, strict=True))

    n = integrated(rates, 1.0 * (k == 1), end, courses, 1e-7, 1e-13)
    return settings, {f"M{order}": n @ k**order for order in range(3)}


def along_paths(draw):
    """No mergers, and dD/dt = c(t) (D / D_g)^p, for which each path is known."""
    p, gsd = draw.choice([0, 0, -1, 0.5]), round(draw.uniform(1.2, 1.9), 2)
    course, shrinks = random_course(draw, "c", 1000, "s"), draw.random() < 0.4
    (spent,) = integrated(lambda t, _: [course.at(t)], [0.0], 1000, [course])
    # D^(1 - p) changes by this much, with D in units of the start's median, 50 nm.
    change = float(f"{-draw.uniform(0.2, 1.2) if shrinks else 10 ** draw.uniform(-0.7, 0.6):.3g}")
    smallest = draw.choice([0, round(draw.uniform(0.05, 0.3), 2)]) * shrinks
    mode = {"number": "1e4 /cm^3", "median_diameter": "50 nm", "gsd": gsd}
    settings = {"kernel": "none", "initial": {"lognormal": mode}, "density": "1 g/cm^3"}
    settings |= {"growth": f"GR * {course.text} * (d_i / d0)^({p})", "growth_of": "diameter"}
    rate = f"{50 * change / (1 - p) / spent} nm/s"
    settings |= {"t_end": "1000 s", "params": course.params | {"GR": rate, "d0": "50 nm"}}
    settings |= {"smallest_mass": f"{sphere(50e-9 * smallest)} kg"} if smallest else {}
    lowest = math.log(smallest ** (1 - p) - change) / (1 - p) / math.log(gsd) if shrinks else -8
    # In deviations of the start, crowded where the paths come close to nothing.
    edges = lowest + (9 - lowest) * np.linspace(0, 1, 20001) ** 3
    z = (edges[1:] + edges[:-1]) / 2
    diameters = 50e-9 * np.maximum(gsd ** (z * (1 - p)) + change, 1e-30) ** (1 / (1 - p))
    return settings, of_an_aerosol(diameters, 1e10 * np.diff(ndtr(edges)))


def sphere(diameter):
    return 1000 * math.pi / 6 * diameter**3


def of_an_aerosol(diameters, numbers):
    mean = np.average(np.log(diameters), weights=numbers)
    spread = math.sqrt(np.average((np.log(diameters) - mean) ** 2, weights=numbers))
    found = {"number": numbers.sum(), "mass": numbers @ sphere(diameters)}
    found |= {"M2": numbers @ sphere(diameters) ** 2}
    return found | {"geometric_mean_diameter": math.exp(mean), "gsd": math.exp(spread)}


def about_a_critical_size(draw):
    """No mergers. The particles on both sides of a size move away from it, or towards it."""
    away, gsd = draw.random() < 0.5, round(draw.uniform(1.3, 1.8), 2)
    critical, speed = round(draw.uniform(0.6, 1.5), 3), round(10 ** draw.uniform(-0.5, 0.6), 2)
    speed *= 1 if away else -1
    mode = {"number": "1e4 /cm^3", "median_diameter": "50 nm", "gsd": gsd}
    settings = {"kernel": "none", "initial": {"lognormal": mode}, "density": "1 g/cm^3"}
    settings |= {"growth": "GR * (1 - d0 / d_i)", "growth_of": "diameter", "t_end": "1 s"}
    settings |= {"params": {"GR": f"{50 * speed} nm/s", "d0": f"{50 * critical} nm"}}
    settings |= {"smallest_mass": f"{sphere(5e-9)} kg"}

    def moved(diameters, t):
        return integrated(lambda _, d: t * speed * (1 - critical / d), diameters, 1, [])

    lowest = math.log(moved([0.1], -1)[0]) / math.log(gsd) if away else -8
    edges = lowest + (9 - lowest) * np.linspace(0, 1, 20001) ** 3
    diameters = 50e-9 * moved(gsd ** ((edges[1:] + edges[:-1]) / 2), 1)
    return settings, of_an_aerosol(diameters, 1e10 * np.diff(ndtr(edges)))


def cooling(draw):
    """`fuchs` at a temperature that goes straight from one value to another, by fixed pivots."""
    hot, cold, end = draw.randint(300, 1200), draw.randint(250, 400), draw.randint(200, 2000)
    median, corner, spheres = (
        draw.randint(10, 100),
        round(end * draw.uniform(0.05, 1)),
        Particles(),
    )
    mode = {"number": "1e7 /cm^3", "median_diameter": f"{median} nm", "gsd": 1.4}
    params = {
        "temperature": {"linear": {0: f"{hot} K", f"{corner} s": f"{cold} K"}},
        "pressure": "1 bar",
    }
    settings = {"kernel": "fuchs", "params": params, "density": "1 g/cm^3", "t_end": f"{end} s"}
    low, per_diameter = sphere(median * 1e-9 / 1.4**5), lognormal(1e13, median * 1e-9, 1.4)
    truth = extrapolated(
        lambda i, j, t: spheres.fuchs(i, j, np.interp(t, [0, corner], [hot, cold])),
        lambda m: per_diameter(spheres.diameter(m)) / 3,
        *(low, low * 1e8, end),
        per_decade=10,
        varies=True,
    )
    return settings | {"initial": {"lognormal": mode}}, {"M0": truth[0], "M2": truth[1]}


def assert_true(settings, truth):
    """To 1e-3 and two error bars. A single size that grows spreads over a few bins."""
    spreads = "growth" in settings and {1: 1} in (settings["initial"], settings.get("source"))
    row = analyze(run := solve(**settings))
    for name, value in truth.items():
        most = 1e-2 if spreads and name == "M2" else 1e-3
        found = run.moment(1)[-1] if name == "M1" else row[name]
        assert abs(found - value) < min(most * value, 2 * row.get(f"{name}_err", math.inf)), name
    assert mass_error(run) < 1e-12
