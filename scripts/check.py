"""Run ruff, mypy and the tests, installing what they need. Arguments go to pytest."""

import subprocess
import sys

from environment import ROOT, call, prepare

COMPILE = """
from coagsurvey import solve
solve(mu=0, nu=0, decades=1)
solve(mu=0, nu=0, method="collocation", t_end=1)
solve(mu=0, nu=0, method="montecarlo", n0=2)
solve(mu=0, nu=0, method="leaping", n0=2)
"""

if __name__ == "__main__":
    python = prepare("--editable", ".[test]")
    # Once, and not in each of pytest's processes. The tests show any fault in it.
    with subprocess.Popen([python, "-c", COMPILE], cwd=ROOT):
        call(python, "-m", "ruff", "check", ".", cwd=ROOT)
        call(python, "-m", "mypy", cwd=ROOT)
    parallel = ["-n", "auto", "--maxprocesses", "8", "--dist", "loadgroup"]
    call(python, "-m", "pytest", "-q", *parallel, *sys.argv[1:], cwd=ROOT)
