"""Random physical problems of aggregates and sums of kernels, written out from the textbooks."""

import math

import numpy as np
from pivots import extrapolated

K_B, GRAVITY = 1.380649e-23, 9.80665


class Particles:
    def __init__(self, density=1000.0, dimension=3.0, primary=1.0):
        self.density, self.dimension, self.primary = density, dimension, primary
        self.primary_mass = density * math.pi / 6 * primary**3

    def diameter(self, m):
        ratio = m / self.primary_mass
        return self.primary * np.where(ratio > 1, ratio ** (1 / self.dimension), np.cbrt(ratio))

    def mass(self, d):
        ratio = d / self.primary
        return self.primary_mass * np.where(ratio > 1, ratio**self.dimension, ratio**3)

    def per_log_mass(self, per_log_diameter):
        """At the primary mass, where it jumps, it is the mean of both sides."""

        def density(m):
            above = np.clip(0.5 + 1e6 * (m / self.primary_mass - 1), 0, 1).round(1)
            return per_log_diameter(self.diameter(m)) * (above / self.dimension + (1 - above) / 3)

        return density

    def diffusivity(self, m, t, p):
        viscosity = 1.8325e-5 * 416.16 / (t + 120) * (t / 296.16) ** 1.5
        speed = math.sqrt(8 * 8.314462618 * t / (math.pi * 0.0289644))
        knudsen = 4 * viscosity / (p * 0.0289644 / (8.314462618 * t)) / speed / self.diameter(m)
        slip = 1 + knudsen * (1.249 + 0.42 * np.exp(-0.87 / knudsen))
        return K_B * t * slip / (3 * np.pi * self.diameter(m) * viscosity)

    def fall_speed(self, m, fluid, viscosity):
        return (m - fluid * m / self.density) * GRAVITY / (3 * np.pi * viscosity * self.diameter(m))

    def fuchs(self, mi, mj, t=288, p=1e5, sticking=1):
        m = np.array([mi, mj])
        r, c, d = (
            self.diameter(m) / 2,
            np.sqrt(8 * K_B * t / (np.pi * m)),
            self.diffusivity(m, t, p),
        )
        own = 8 * d / (np.pi * c)
        shell = ((2 * r + own) ** 3 - (4 * r**2 + own**2) ** 1.5) / (6 * r * own) - 2 * r
        r, d, c, shell = r.sum(0), d.sum(0), np.hypot(*c), np.hypot(*shell)
        return 4 * np.pi * r * d / (r / (r + shell) + 4 * d / (sticking * c * r))

    def kernels(self, mi, mj, given):
        di, dj, t = self.diameter(mi), self.diameter(mj), given["temperature"]
        falls = [self.fall_speed(m, given["fluid_density"], given["viscosity"]) for m in (mi, mj)]
        return {
            "fuchs": self.fuchs(mi, mj, t, given["pressure"]),
            "brownian_continuum": 2 * K_B * t / (3 * given["viscosity"]) * (di + dj) ** 2 / di / dj,
            "brownian_free": (di + dj) ** 2 * np.sqrt(np.pi * K_B * t / 2 * (1 / mi + 1 / mj)),
            "shear": given["shear_rate"] / 6 * (di + dj) ** 3,
            "settling": np.pi / 4 * (di + dj) ** 2 * abs(falls[0] - falls[1]),
        }


def lognormal(number, median, gsd):
    """dN / d ln D."""
    s = math.log(gsd)
    return lambda d: (
        number * np.exp(-(np.log(d / median) ** 2) / (2 * s * s)) / (s * 2.5066282746310)
    )


UNITS = {"temperature": "K", "pressure": "Pa", "shear_rate": "/s", "viscosity": "Pa s"}
UNITS["fluid_density"] = "kg/m^3"
TAKES = {
    "fuchs": "temperature pressure",
    "brownian_continuum": "temperature viscosity",
    "brownian_free": "temperature",
    "shear": "shear_rate",
    "settling": "fluid_density viscosity",
}


def random_problem(draw, per_decade=16):
    """Its settings, and M_0 and M_2 at the end by fixed pivots."""
    names = [draw.choice(list(TAKES)[:3]), *draw.sample(["shear", "settling"], draw.randint(0, 2))]
    # Shear and settling of open aggregates gel at once, and have no answer to compare.
    dimension = draw.choice([3, *(draw.uniform(2.2 if names[1:] else 1.6, 3) for _ in range(3))])
    median, gsd, number = 10 ** draw.uniform(-7.7, -6), draw.uniform(1.25, 1.6), 1e12
    particles = Particles(draw.uniform(900, 2500), dimension, median * 10 ** draw.uniform(-1, 0.3))
    given = {"temperature": draw.uniform(250, 600), "pressure": draw.uniform(3e4, 2e5)}
    given |= {"shear_rate": 50.0, "viscosity": 1.8e-5, "fluid_density": 1.2}
    typical = particles.kernels(particles.mass(median), particles.mass(2 * median), given)
    weights = {name: draw.uniform(0.01, 0.04) * typical[names[0]] / typical[name] for name in names}
    weights[names[0]] = draw.uniform(0.3, 1)
    t_end = float(draw.uniform(0.5, 2 if names[1:] else 6) / (number * typical[names[0]]))
    params = {n: f"{given[n]!r} {UNITS[n]}" for name in names for n in TAKES[name].split()}
    settings = {
        "kernel": " + ".join(f"{float(weight)!r} * {name}" for name, weight in weights.items()),
        "params": params,
        "density": f"{particles.density!r} kg/m^3",
        "fractal_dimension": dimension,
        "primary_diameter": f"{particles.primary!r} m",
        "initial": {
            "lognormal": {"number": "1e12 /m^3", "median_diameter": f"{median!r} m", "gsd": gsd}
        },
        "t_end": f"{t_end!r} s",
    }

    def kernel(mi, mj):
        each = particles.kernels(mi, mj, given)
        return sum(weight * each[name] for name, weight in weights.items())

    def sink(m):
        diffusivity = particles.diffusivity(m, given["temperature"], given["pressure"])
        return diffusivity / area + particles.fall_speed(m, 1.2, 1.8e-5) / height

    drained, mass = draw.random() < 0.4, particles.mass(median)
    area = float(3 * t_end * particles.diffusivity(mass, given["temperature"], given["pressure"]))
    height = float(30 * t_end * particles.fall_speed(mass, 1.2, 1.8e-5))
    if drained:
        settings["sink"] = "diffusivity_i / area + fall_speed_i / height"
        params |= {n: f"{given[n]!r} {UNITS[n]}" for n in UNITS if n != "shear_rate"}
        params |= {"area": f"{area!r} m^2", "height": f"{height!r} m"}
    lightest, heaviest = (particles.mass(median * gsd**k) for k in (-5, 8))
    steps = math.floor(per_decade * math.log10(lightest / particles.primary_mass))
    low = particles.primary_mass * 10 ** (steps / per_decade)  # so that a pivot is a primary
    start = particles.per_log_mass(lognormal(number, median, gsd))
    options = {"per_decade": per_decade, "sink": sink if drained else None}
    return settings, extrapolated(kernel, start, low, 300 * heaviest, t_end, **options)
