"""Run ruff, mypy and the tests, installing what they need. Arguments go to pytest."""

import sys

from environment import ROOT, call, prepare

COMPILE = "from coagsurvey import solve; solve(mu=0, nu=0, decades=1)"

if __name__ == "__main__":
    python = prepare("--editable", ".[test]")
    call(python, "-m", "ruff", "check", ".", cwd=ROOT)
    call(python, "-m", "mypy", cwd=ROOT)
    call(python, "-c", COMPILE, cwd=ROOT)  # once, and not in each of pytest's processes
    parallel = ["-n", "auto", "--maxprocesses", "8", "--dist", "loadgroup"]
    call(python, "-m", "pytest", "-q", *parallel, *sys.argv[1:], cwd=ROOT)
