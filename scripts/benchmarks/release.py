"""This checkout against the last release, which is taken from the history."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from environment import ROOT
from measuring import report, survey_cost

RELEASE = "0bea50e"
_WITHIN = 1 / 1.1  # no more than a tenth slower
_ONE_RUN = """
import time, coagsurvey
times = []
for _ in range(12):
    start = time.process_time()
    coagsurvey.solve(mu=1 / 3, nu=1)
    times.append(time.process_time() - start)
print(min(times))
"""


def _compare(label: str, released: float, ours: float, unit: str = "s") -> None:
    value = f"{released:.3g} to {ours:.3g} {unit}, {released / ours:.2f}x"
    report(label, value, f"{_WITHIN:.2f}x", released >= _WITHIN * ours)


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
    cold = []
    for each in both * 3:
        shutil.rmtree(each["COAGSURVEY_CACHE"], ignore_errors=True)
        cold.append(survey_cost(config, folder, **each).seconds)
    _compare("From an empty cache to the first result", min(cold[::2]), min(cold[1::2]))

    command = [sys.executable, "-P", "-c", _ONE_RUN]
    times = [float(subprocess.check_output(command, env=os.environ | each)) for each in both * 3]
    _compare("(1/3, 1) at the defaults", min(times[::2]), min(times[1::2]))

    times, sizes = [], []
    for each in both * 2:
        times.append(survey_cost(ROOT / "configs/fig1.yaml", folder, "-j", 2, **each).seconds)
        sizes.append((folder / "out.h5").stat().st_size / 1e6)
    _compare("fig1.yaml on two cores", sum(times[::2]) / 2, sum(times[1::2]) / 2)
    _compare("  its results file", sizes[0], sizes[1], "MB")
