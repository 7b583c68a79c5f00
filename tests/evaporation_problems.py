"""Random problems of growth and then evaporation, each with its truth from the particles' paths.

Each function takes a `random.Random`, and returns the settings and the true fields. Diameters are
in units of the start's median, 50 nm, and times in seconds.
"""

import math
from typing import NamedTuple

import numpy as np
from changing_problems import integrated, of_an_aerosol, sphere
from scipy.integrate import solve_ivp
from scipy.special import ndtr

MEDIAN, NUMBER = 50e-9, 1e10
NEGLIGIBLE = {"kernel": "constant", "params": {"coefficient": "1e-40 m^3/s"}}


class Cycle(NamedTuple):
    """dD/dt = c(t) D^p. So D^(1 - p) rises by `gain` up to t = 1, and falls by `loss` up to 2."""

    p: float
    gain: float
    loss: float
    is_smooth: bool  # c(t) is two half waves of a sine, and not two constants
    smallest: float  # the diameter at which the particles vanish

    def settings(self):
        up, down = (50 * each / (1 - self.p) for each in (self.gain, self.loss))
        if self.is_smooth:
            rate = "where(t < t1, up, down) * pi / 2 * sin(pi * t / t1)"
            params = {"up": f"{up} nm/s", "down": f"{down} nm/s", "t1": "1 s"}
        else:
            rate, params = "c", {"c": {"stepwise": {"0 s": f"{up} nm/s", "1 s": f"{-down} nm/s"}}}
        settings = {"kernel": "none", "density": "1 g/cm^3", "t_end": "2 s"}
        settings |= {"growth": f"{rate} * (d_i / d0)^({self.p})", "growth_of": "diameter"}
        if self.smallest:
            settings["smallest_mass"] = f"{sphere(MEDIAN * self.smallest)} kg"
        return settings | {"params": params | {"d0": "50 nm"}}

    def gained_after(self, t):
        """The net change of D^(1 - p) from a time before the turn up to the end."""
        done = (1 - np.cos(np.pi * t)) / 2 if self.is_smooth else t
        return self.gain * (1 - done) - self.loss

    def ends(self, diameters, born=0.0):
        """The diameters at the end, which are 0 for those that have vanished."""
        power = diameters ** (1 - self.p) + self.gained_after(born)
        final = np.maximum(power, 0) ** (1 / (1 - self.p))
        return np.where(final > self.smallest, final, 0)

    def lightest_survivor(self, born=0.0):
        power = self.smallest ** (1 - self.p) - self.gained_after(born)
        return max(power, 0) ** (1 / (1 - self.p))


def random_cycle(draw, most_lost=1.2):
    """The particles grow by a factor of up to 30, and end within a few times their first size."""
    p, factor = draw.choice([-1, -1, 0, 0, 0.5]), 10 ** draw.uniform(0.1, 1.5)
    gain = float(f"{factor ** (1 - p) - 1:.3g}")
    net = draw.choice([0, round(draw.uniform(-most_lost, 0), 2), round(draw.uniform(0, gain), 2)])
    smallest = draw.choice(
        [0, round(draw.uniform(0.03, 0.2), 2), round(draw.uniform(0.03, 0.2), 2)]
    )
    return Cycle(p, gain, gain - net, draw.random() < 0.3, smallest)


def random_gsd(draw):
    return draw.choice([1, round(draw.uniform(1.01, 1.1), 3), round(draw.uniform(1.2, 1.9), 2)])


def mode(gsd, unit="/m^3"):
    return {"lognormal": {"number": f"{NUMBER} {unit}", "median_diameter": "50 nm", "gsd": gsd}}


def quantiles(gsd, lightest=0.0, count=20000):
    """The diameters and the numbers of a mode above a size, crowded towards that."""
    if gsd == 1:
        return np.ones(1), np.array([NUMBER])
    lowest = max(math.log(lightest or 1e-300) / math.log(gsd), -8)
    edges = lowest + (max(lowest, 3) + 6 - lowest) * np.linspace(0, 1, count + 1) ** 3
    return gsd ** ((edges[1:] + edges[:-1]) / 2), -NUMBER * np.diff(ndtr(-edges))


def fields_of(diameters, numbers):
    """Those of the particles that are left. There are none if next to nothing is."""
    is_left = diameters > 0
    if numbers[is_left].sum() < 1e-4 * NUMBER:
        return {}
    return of_an_aerosol(MEDIAN * diameters[is_left], numbers[is_left])


def there_and_back(draw):
    """No mergers, from one size or from a narrow or a broad mode."""
    while True:
        cycle, gsd = random_cycle(draw), random_gsd(draw)
        diameters, numbers = quantiles(gsd, cycle.lightest_survivor())
        if truth := fields_of(cycle.ends(diameters), numbers):
            return cycle.settings() | {"initial": mode(gsd)}, truth


def on_the_bins(settings):
    """With mergers too rare to matter, which keep the run from following the characteristics."""
    return settings | NEGLIGIBLE | {"params": settings.get("params", {}) | NEGLIGIBLE["params"]}


def there_and_back_on_bins(draw):
    settings, truth = there_and_back(draw)
    return on_the_bins(settings), truth


def merged_there_and_back(draw):
    """One size merges in the first instant, by the constant kernel. Its multiples then grow."""
    cycle, merged = random_cycle(draw, most_lost=1.6), round(10 ** draw.uniform(-2, 1), 3)
    settings = cycle.settings() | {"initial": mode(1), "kernel": "where(t < instant, K, 0 * K)"}
    settings["params"] |= {"instant": "1e-9 s", "K": f"{2e9 * merged / NUMBER} m^3/s"}
    k = np.arange(1.0, 1000)
    numbers = NUMBER / (1 + merged) ** 2 * (merged / (1 + merged)) ** (k - 1)
    return settings, fields_of(cycle.ends(np.cbrt(k)), numbers)


def merging_throughout(draw):
    """The constant kernel, and dm/dt = g and then -g', with which no particle vanishes."""
    gain, left = round(10 ** draw.uniform(0, 3), 2), round(10 ** draw.uniform(-0.7, 0.5), 2)
    rate, turn = round(10 ** draw.uniform(-3, 0), 4), round(draw.uniform(0.3, 1.7), 2)
    rates = {0: gain / turn, turn: (left - 1 - gain) / (2 - turn)}
    settings = {"kernel": "constant", "growth": "g", "t_end": 2, "normalize": False}
    settings["params"] = {"g": {"stepwise": rates}, "coefficient": rate}

    def change(t, moments):
        (m0, m1, _), g = moments, rates[turn * (t >= turn)]
        return [-rate * m0**2 / 2, g * m0, rate * m1**2 + 2 * g * m1]

    course = type("Course", (), {"corners": [turn]})
    m0, _, m2 = integrated(change, np.ones(3), 2, [course], rtol=1e-12)
    return settings, {"M0": m0, "M2": m2}


def burst_there_and_back(draw):
    """No mergers. A source feeds a mode during a part of the growth."""
    cycle, gsd = random_cycle(draw, most_lost=0), round(draw.uniform(1.1, 1.6), 2)
    length = round(10 ** draw.uniform(-2, -0.2), 3)
    cycle = cycle._replace(loss=cycle.loss * draw.uniform(1 - length, 1))
    settings = cycle.settings() | {"initial": "none", "source": mode(gsd, "/m^3/s")}
    settings["source_factor"] = f"where(t < stop, {1 / length}, 0)"
    settings["params"] |= {"stop": f"{length} s"}
    births, groups = length * (np.arange(1500) + 0.5) / 1500, []
    for born in births:
        diameters, numbers = quantiles(gsd, cycle.lightest_survivor(born), 1000)
        groups.append([cycle.ends(diameters, born), numbers / births.size])
    return settings, fields_of(*np.hstack(groups))


def past_the_kelvin_size(draw):
    """No mergers, and a supersaturation that falls, so the rate is no product. Some has a sink."""
    speed, kelvin = round(10 ** draw.uniform(0, 2), 2), round(draw.uniform(0.01, 0.2), 2)
    first, gsd = round(draw.uniform(0.5, 1), 2), random_gsd(draw)
    last, loss = round(-first * draw.uniform(0.3, 0.95), 2), draw.choice([0, 0.5, 3])
    settings = {"kernel": "none", "density": "1 g/cm^3", "t_end": "2 s", "initial": mode(gsd)}
    settings |= {"growth": "GR * (S - kelvin / d_i) * d0 / d_i", "growth_of": "diameter"}
    params = {"GR": f"{50 * speed} nm/s", "S": {"linear": {"0 s": first, "2 s": last}}}
    params |= {"kelvin": f"{50 * kelvin} nm", "d0": "50 nm"}
    settings |= {"smallest_mass": f"{sphere(MEDIAN * 0.1)} kg", "params": params}
    if loss:
        settings["sink"] = "wall * d0 / d_i * (1 + t / t1)"
        params |= {"wall": f"{loss} /s", "t1": "2 s"}

    def change(t, state):
        d = state[: state.size // 2]
        saturation = first + (last - first) * t / 2
        return np.concatenate([speed * (saturation - kelvin / d) / d, loss / d * (1 + t / 2)])

    def vanishes(t, state):
        return max(state[0] - 0.1, change(t, state)[0])

    vanishes.terminal = True
    tolerances = {"method": "DOP853", "rtol": 1e-11, "atol": 1e-12}
    low, high = kelvin / first if kelvin < 0.1 * first else 0.1, 100.0
    for _ in range(40):  # for the smallest particle that is left
        middle = math.sqrt(low * high)
        path = solve_ivp(change, (0, 2), np.array([middle, 0]), events=vanishes, **tolerances)
        low, high = (middle, high) if path.status else (low, middle)
    if gsd == 1 and high > 1 or high > gsd**4:
        return past_the_kelvin_size(draw)
    diameters, numbers = quantiles(gsd, high)
    state = solve_ivp(change, (0, 2), np.append(diameters, 0 * diameters), **tolerances).y[:, -1]
    diameters, losses = state.reshape(2, -1)
    return settings, fields_of(diameters, numbers * np.exp(-losses))


def past_the_kelvin_size_on_bins(draw):
    settings, truth = past_the_kelvin_size(draw)
    return on_the_bins(settings), truth
