"""PartMC's sectional solver on the configs `smoke` and `golovin`. It has its own environment."""

import json
import math
import tempfile
import time
from pathlib import Path

import numpy as np
import PyPartMC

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


def _constant(**values: object) -> list[dict]:
    return [{"time": [0]}, *({name: [value]} for name, value in values.items())]


def moments(problem: str, bins: int, step: float) -> tuple[float, float, float]:
    """V_0 and V_2 at the end, and the CPU time of the solver's call."""
    start, radii, options, _ = PROBLEMS[problem]
    start = start | {"diam_type": "geometric", "mass_frac": [{"H2O": [1]}]}
    gases = PyPartMC.GasData(("SO2",))
    species = PyPartMC.AeroData(({"H2O": [1000, 0, 0.018, 0, 0, 0]},))
    profiles = {"temp": 288, "pressure": 1e5, "height": 1000}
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
    numbers = np.multiply(spectrum.num_conc, grid.widths)
    return numbers.sum(), numbers @ (4 * np.pi / 3 * np.power(grid.centers, 3)) ** 2, seconds


if __name__ == "__main__":
    for name, (*_, settings) in PROBLEMS.items():
        for bins, step in settings:
            found = moments(name, bins, step)
            print("POINT", json.dumps([name, f"{bins} bins, {step} s", *found]), flush=True)
