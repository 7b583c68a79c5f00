"""Synthetic experiments: an aerosol by the fixed pivots, seen by a noisy instrument."""

from typing import NamedTuple

import numpy as np
from aggregates import Particles, lognormal
from pivots import pivot_numbers
from scipy.interpolate import CubicSpline

BOUNDS = {
    "params.factor": [0.05, 3],
    "params.wall": ["1e-7 /s", "1e-2 /s"],
    "fractal_dimension": [1.6, 3],
}


class Chamber(NamedTuple):
    number: float = 3e11  # in SI units
    median: float = 60e-9
    gsd: float = 1.5
    factor: float = 0.6
    wall: float = 6e-5
    dimension: float = 2.3
    scans: int = 13
    interval: float = 600
    per_decade: int = 24  # the instrument's channels, from 12 nm to 1.2 um
    sticking: float = 1.0  # in Fuchs's sense, while `factor` multiplies the whole kernel

    @property
    def edges(self):
        return np.geomspace(12e-9, 1.2e-6, 2 * self.per_decade + 1)

    @property
    def truth(self):
        return dict(zip(BOUNDS, (self.factor, self.wall, self.dimension), strict=True))

    def numbers(self, per_decade=24):
        """(scan, channel), from two grids."""
        made, times = Particles(1500, self.dimension, 8e-9), self.interval * np.arange(self.scans)
        below = []
        for count in (per_decade, 2 * per_decade):
            m, n = pivot_numbers(
                lambda i, j: self.factor * made.fuchs(i, j, 293, 101325, self.sticking),
                made.per_log_mass(lognormal(self.number, self.median, self.gsd)),
                *made.mass(np.array([9e-9, 3e-6])),
                times,
                count,
                sink=lambda m: self.wall * 100e-9 / made.diameter(m),
            )
            tops = np.log(m) + np.log(10) / count / 2
            below.append(CubicSpline(tops, n.cumsum(axis=1), 1)(np.log(made.mass(self.edges))))
        return np.maximum(np.diff((4 * below[1] - below[0]) / 3), 0)

    def config(self, path, free):
        """The values that are not free are the true ones."""
        values = {"params.factor": 1, "params.wall": 1e-5, "fractal_dimension": 2.8}
        factor, wall, dimension = ((values if n in free else self.truth)[n] for n in BOUNDS)
        params = {"temperature": "293 K", "pressure": "1 atm", "d0": "100 nm"}
        return {
            "measured": {"file": str(path), "size": "diameter [nm]", "amount": "dN/dlogD [1/cm^3]"},
            "kernel": "factor * fuchs",
            "sink": "wall * d0 / d_i",
            "params": params | {"factor": factor, "wall": f"{wall} /s"},
            "density": "1.5 g/cm^3",
            "fractal_dimension": dimension,
            "primary_diameter": "8 nm",
            "fit": {name: BOUNDS[name] for name in free},
        }

    def write(self, path, numbers, title=""):
        """As dN/dlogD, with a row for each scan."""
        middles = 1e9 * np.sqrt(self.edges[1:] * self.edges[:-1])
        lines = ["time [s]," + ",".join(f"{size:.5g}" for size in middles)]
        for scan, row in enumerate(numbers * self.per_decade / 1e6):
            lines.append(f"{scan * self.interval:g}," + ",".join(f"{each:.5g}" for each in row))
        path.write_text(title + "\n".join(lines) + "\n")


def noisy(numbers, generator, counts, gain):
    """The first scan has about so many counts, and each has its own gain."""
    each, gains = numbers[0].sum() / counts, generator.normal(1, gain, (len(numbers), 1))
    return each * generator.poisson(gains * numbers / each)


def random_experiment(seed, path):
    """Writes its scans. Returns the config, and the true values of those that are free."""
    draw = np.random.default_rng(seed)
    chamber = Chamber(
        10 ** draw.uniform(11, 11.8),
        *(draw.uniform(45e-9, 90e-9), draw.uniform(1.3, 1.55), draw.uniform(0.3, 1.3)),
        *(10 ** draw.uniform(-4.5, -3.7), draw.uniform(1.9, 2.7)),
        *(int(scans := draw.integers(7, 40)), round(draw.uniform(6e3, 15e3) / scans)),
        int(draw.choice([16, 32, 64])),
    )
    counts, gain = 10 ** draw.uniform(3.7, 6), 10 ** draw.uniform(-2.3, -1.3)
    chamber.write(path, noisy(chamber.numbers(), draw, counts, gain))
    free = draw.permutation(list(BOUNDS))[: draw.choice([1, 2, 2, 3])].tolist()
    return chamber.config(path, free), {name: chamber.truth[name] for name in free}
