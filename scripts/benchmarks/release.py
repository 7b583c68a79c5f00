"""This checkout against the first release, which is taken from the history."""

import os
import subprocess
import sys
from pathlib import Path

from environment import ROOT
from measuring import command_cost, report, survey_cost

RELEASE = "393f8f8"
_ONE_RUN = """
import time, coagsurvey
times = []
for _ in range(12):
    start = time.process_time()
    coagsurvey.solve(mu=1 / 3, nu=1)
    times.append(time.process_time() - start)
print(min(times))
"""
_SWEEPS = {
    "2,000 runs of a formula": "{kernel: 'a + (i*j)^0.4', "
    "params: {a: {from: 1, to: 2000, step: 1}}}",
    "400 x 500 runs of `power`": "{mu: {from: 0, to: 0.399, step: 0.001}, "
    "nu: {from: 0.4, to: 0.899, step: 0.001}}",
    "200,000 x 1 runs of `power`": "{mu: {from: 0, to: 0.199999, step: 1e-6}, nu: 0.5}",
}


def _compare(label: str, released: float, ours: float, target: float, unit: str = "s") -> None:
    value = f"{released:.3g} to {ours:.3g} {unit}, {released / ours:.2f}x"
    report(label, value, f"{target:g}x", released >= target * ours)


def measure(folder: Path) -> None:
    archive = subprocess.check_output(["git", "archive", RELEASE, "coagsurvey"], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    subprocess.run(
        [sys.executable, "-m", "compileall", "-q", folder, ROOT / "coagsurvey"], check=True
    )
    both = [
        {"PYTHONPATH": str(home), "COAGSURVEY_CACHE": str(folder / name)}
        for home, name in ((folder, "released-cache"), (ROOT, "cache"))
    ]
    (config := folder / "config.yaml").write_text("{mu: 1/3, nu: 1}")
    cold = [survey_cost(config, folder, **each).seconds for each in both]
    _compare("From an empty cache to the first result", cold[0], cold[1], 2)

    command = [sys.executable, "-P", "-c", _ONE_RUN]
    times = [float(subprocess.check_output(command, env=os.environ | each)) for each in both * 3]
    _compare("(1/3, 1) at the defaults", min(times[::2]), min(times[1::2]), 1.5)

    times, sizes = [], []
    for each in both * 2:
        times.append(survey_cost(ROOT / "configs/fig1.yaml", folder, "-j", 2, **each).seconds)
        sizes.append((folder / "out.h5").stat().st_size / 1e6)
    _compare("fig1.yaml on two cores", sum(times[::2]) / 2, sum(times[1::2]) / 2, 2)
    _compare("  its results file", sizes[0], sizes[1], 2, "MB")

    for label, text in _SWEEPS.items():
        config.write_text(text)
        times = [command_cost("run", config, "--dry-run", **each).seconds for each in both]
        _compare(f"--dry-run of {label}", times[0], times[1], 10)
