"""Steady states, measured spectra, and sums of kernels."""

import itertools
from functools import partial
from pathlib import Path

import numpy as np
from measuring import in_turns, report, survey_cost

from benchmarks.release import in_default_runs
from coagsurvey import solve
from coagsurvey.config import read_config


def steady_states(folder: Path) -> None:
    fed = {"mu": 0, "nu": 0, "source": 1, "initial": "none"}
    solve(**fed)
    for decades, most in ((19, 8), (39, 40)):
        call = partial(solve, **fed, decades=decades)
        in_default_runs(f"A steady state over {decades} decades", call, most, folder)
    for decades in (9, 19, 39):
        (config := folder / "fed.yaml").write_text(str(fed | {"decades": decades}))
        cost = survey_cost(config, folder)
        report(
            f"  the command, at {decades} decades", f"{cost.seconds:.1f} s, {cost.megabytes:.0f} MB"
        )


def _write_spectra(path: Path, layout: str, count: int) -> None:
    """So many sizes in a plain table, or else a hundredth as many scans of 100 sizes."""
    diameters = np.geomspace(5, 500, count if layout == "plain" else 100)
    density = 1e4 * np.exp(-(np.log(diameters / 50) ** 2))
    rows = [
        diameters,
        *np.outer(np.linspace(1, 2, 1 if layout == "plain" else count // 100), density),
    ]
    header = "diameter [nm], dN/dlogD [1/cm^3]" * (layout == "plain")
    table = np.transpose(rows)
    if layout == "rows":
        header = "time [s]," + ",".join(f"{size:.6g}" for size in diameters)
        table = np.column_stack([np.arange(len(rows) - 1), rows[1:]])
    np.savetxt(path, table, "%.9g", ",", header=header, comments="")


def measured_spectra(folder: Path) -> None:
    titles = {"size": "diameter [nm]", "amount": "dN/dlogD [1/cm^3]", "scan": 1}
    for layout, small in (("plain", 10_000), ("rows", 100_000), ("columns", 100_000)):
        calls = []
        for count, copy in itertools.product((small, 10 * small), range(2)):
            path = folder / f"{layout}-{count}-{copy}.csv"  # a file is read only once in a process
            _write_spectra(path, layout, count)
            settings = {"kernel": "none", "t_end": "1 h", "density": "1 g/cm^3"}
            settings["initial"] = {"file": path.name} | titles
            path.with_suffix(".yaml").write_text(str(settings))
            calls.append(partial(read_config, path.with_suffix(".yaml")))
        times = in_turns(*calls, rounds=1)
        few, many = min(times[:2]), min(times[2:])
        what = f"A file of {10 * small:,} amounts ({layout}), over a tenth of it"
        report(what, f"{many:.2f} s, {many / few:.1f}x", "about 10x", many < 14 * few)


def sums_of_kernels() -> None:
    """Against the same kernel, typed out."""
    params = {"temperature": "293 K", "viscosity": "1 mPa s", "shear_rate": "5 /s"}
    start = {"lognormal": {"number": "1e8 /cm^3", "median_diameter": "0.5 um", "gsd": 1.4}}
    run = partial(solve, params=params, initial=start, density="1 g/cm^3", t_end="1 h")
    typed = "2 * k_B * temperature / (3 * viscosity) * (r_i + r_j) * (1 / r_i + 1 / r_j)"
    kernels = "brownian_continuum + shear", f"{typed} + 4 / 3 * shear_rate * (r_i + r_j)^3"
    named, formula = in_turns(*(partial(run, kernel=each) for each in kernels), rounds=15)
    value = f"{named:.3f} s, {named / formula:.2f}x"
    report("A sum of named kernels, over its formula", value, "1x", named < 1.1 * formula)


def measure(folder: Path) -> None:
    steady_states(folder)
    measured_spectra(folder)
    sums_of_kernels()
