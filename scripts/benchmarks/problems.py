"""Steady states, and measured spectra."""

from functools import partial
from pathlib import Path

import numpy as np
from measuring import in_turns, report, survey_cost

from benchmarks.solver import CASE
from coagsurvey import solve
from coagsurvey.config import read_config


def steady_states(folder: Path) -> None:
    fed = {"mu": 0, "nu": 0, "source": 1, "initial": "none"}
    closed, steady = in_turns(partial(solve, **CASE), partial(solve, **fed), rounds=4)
    value = f"{steady:.2f} s, {steady / closed:.0f}x"
    report("A steady state over 19 decades, in default runs", value, "25x", steady < 25 * closed)
    for decades in (9, 19, 39):
        (config := folder / "fed.yaml").write_text(str(fed | {"decades": decades}))
        cost = survey_cost(config, folder)
        report(
            f"  the command, at {decades} decades", f"{cost.seconds:.1f} s, {cost.megabytes:.0f} MB"
        )


def measured_spectra(folder: Path) -> None:
    calls = []
    for rows in (10_000, 100_000):
        diameters = np.geomspace(5, 500, rows)
        table = np.column_stack([diameters, 1e4 * np.exp(-(np.log(diameters / 50) ** 2))])
        header = "diameter [nm], dN/dlogD [1/cm^3]"
        for copy in range(2):  # a file is read only once in a process
            path = folder / f"{rows}-{copy}.csv"
            np.savetxt(path, table * (1 + copy), "%.9g", ",", header=header, comments="")
            settings = {
                "kernel": "constant",
                "params": {"coefficient": "1e-9 cm^3/s"},
                "t_end": "1 h",
            }
            settings |= {"density": "1 g/cm^3", "initial": {"file": path.name}}
            path.with_suffix(".yaml").write_text(str(settings))
            calls.append(partial(read_config, path.with_suffix(".yaml")))
    times = in_turns(*calls, rounds=1)
    few, many = min(times[:2]), min(times[2:])
    value = f"{many:.2f} s, {many / few:.1f}x"
    report("A CSV of 100,000 rows, over one of 10,000", value, "about 10x", many < 14 * few)


def measure(folder: Path) -> None:
    steady_states(folder)
    measured_spectra(folder)
