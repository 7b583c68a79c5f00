"""PartMC's sectional solver, on `smoke`, the same as it cools, and `golovin`.

It works out its kernel once, so a changing temperature takes a chain of runs. This runs in
PartMC's own environment.
"""

import json
import math
import tempfile
import time
from pathlib import Path

import numpy as np
import PyPartMC
from problems import COOLING

GOLOVIN = {"mode_type": "exp", "num_conc": 2.0**23, "diam_at_mean_vol": 61.062e-6}
SMOKE = {"mode_type": "log_normal", "num_conc": 1e11, "geom_mean_diam": 5e-8}
SMOKE["log10_geom_std_dev"] = math.log10(1.74)
# The start, the grid's least and greatest radii, the options, and the bins and steps to try.
PROBLEMS = {
    "smoke": (
        SMOKE,
        (5e-10, 5e-6),
        {"coag_kernel": "brown", "t_max": 86400.0},
        [(60, 1200), (120, 600), (160, 300), (240, 60), (280, 60)],
    ),
    "golovin": (
        GOLOVIN,
        (1e-7, 2e-2),
        {"coag_kernel": "additive", "additive_kernel_coeff": 1500.0, "t_max": 3600.0},
        [(160, 10), (320, 5), (640, 2)],
    ),
}
_CHAINS = [
    (60, 1200, 2),
    (120, 600, 4),
    (160, 300, 6),
    (240, 60, 12),
    (280, 60, 16),
]  # and the runs


def _constant(**values: object) -> list[dict]:
    return [{"time": [0]}, *({name: [value]} for name, value in values.items())]


def run_once(
    problem: str, bins: int, step: float, start: dict, temperature: float, parts: int
) -> tuple[np.ndarray, PyPartMC.BinGrid, float]:
    """The particles in each bin after one of so many parts, and the CPU time of the solver."""
    _, radii, options, _ = PROBLEMS[problem]
    options = options | {"t_max": options["t_max"] / parts}
    start = start | {"diam_type": "geometric", "mass_frac": [{"H2O": [1]}]}
    gases = PyPartMC.GasData(("SO2",))
    species = PyPartMC.AeroData(({"H2O": [1000, 0, 0.018, 0, 0, 0]},))
    profiles = {"temp": temperature, "pressure": 1e5, "height": 1000}
    setting = {f"{name}_profile": _constant(**{name: value}) for name, value in profiles.items()}
    for kind in ("emissions", "background"):
        setting[f"gas_{kind}"] = _constant(rate=0, SO2=0)
        setting[f"aero_{kind}"] = _constant(rate=0, dist=[{"unused": start}])
    scenario = PyPartMC.Scenario(gases, species, setting | {"loss_function": "none"})
    place = {"latitude": 0.0, "longitude": 0.0, "altitude": 0.0, "rel_humidity": 0.0}
    air = PyPartMC.EnvState(place | {"start_time": 0.0, "start_day": 1})
    scenario.init_env_state(air, 0.0)
    grid, initial = (
        PyPartMC.BinGrid(bins, "log", *radii),
        PyPartMC.AeroDist(species, [{"start": start}]),
    )
    with tempfile.TemporaryDirectory() as folder:
        options = options | {"del_t": float(step), "t_output": options["t_max"], "t_progress": 0}
        options |= {"do_coagulation": True, "output_prefix": f"{folder}/box"}
        run, started = PyPartMC.RunSectOpt(options, air), time.process_time()
        PyPartMC.run_sect(grid, gases, species, initial, scenario, air, run)
        seconds = time.process_time() - started
        stored = PyPartMC.input_sectional(str(max(Path(folder).glob("box_*.nc"))))
    (spectrum,) = (each for each in stored if isinstance(each, PyPartMC.AeroBinned))
    return np.multiply(spectrum.num_conc, grid.widths), grid, seconds


def emit(name: str, problem: str, bins: int, step: float, temperatures: list[float]) -> None:
    """V_0 and V_2 at the end of a chain of runs, and their time."""
    start, total = PROBLEMS[problem][0], 0.0
    for temperature in temperatures:
        numbers, grid, seconds = run_once(
            problem, bins, step, start, temperature, len(temperatures)
        )
        sizes = [{"diam": [2 * edge for edge in grid.edges]}, {"num_conc": numbers.tolist()}]
        start, total = {"mode_type": "sampled", "size_dist": sizes}, total + seconds
    second = numbers @ (4 * np.pi / 3 * np.power(grid.centers, 3)) ** 2
    setting = f"{bins} bins, {step} s" + f", {len(temperatures)} runs" * (len(temperatures) > 1)
    print("POINT", json.dumps([name, setting, numbers.sum(), second, total]), flush=True)


if __name__ == "__main__":
    for name, (*_, settings) in PROBLEMS.items():
        for bins, step in settings:
            emit(name, name, bins, step, [288])
    for bins, step, parts in _CHAINS:
        middles = np.linspace(*COOLING, 2 * parts + 1)[1::2]
        emit("cooling", "smoke", bins, step, middles.tolist())
