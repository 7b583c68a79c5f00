"""Every figure of docs/performance.md, as ratios within one run.

    .venv/bin/python scripts/benchmark.py [PART]...

With no PART it measures all but `peers`, in about a quarter of an hour. `partmc` and `peers`
install PartMC, DustPy and PySDM into environments of their own (DustPy needs gfortran).
"""

import argparse
import platform
import tempfile
from pathlib import Path

import measuring  # noqa: F401 - one thread for each process, before NumPy is imported
import numba
from benchmarks import (
    accuracy,
    baseline,
    changing,
    collocation,
    finite,
    fit,
    problems,
    refusals,
    release,
    shortcuts,
    solver,
    writing_up,
)
from llvmlite import binding
from peers import compare, partmc

from coagsurvey.runner.shards import usable_cores

PARTS = {
    "release": release.measure,
    "solver": solver.measure,
    "accuracy": accuracy.measure,
    "collocation": collocation.measure,
    "shortcuts": shortcuts.measure,
    "problems": problems.measure,
    "changing": changing.measure,
    "refusals": refusals.measure,
    "writing-up": writing_up.measure,
    "fit": fit.measure,
    "finite": finite.measure,
    "partmc": partmc.measure,
    "baseline": baseline.measure,
    "peers": compare.measure,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    names = parser.parse_args().parts or [name for name in PARTS if name != "peers"]
    if unknown := set(names) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()!r}")
    print(f"{platform.platform()}, {binding.get_host_cpu_name()}, {usable_cores()} cores")
    print(f"Python {platform.python_version()}, numba {numba.__version__}")
    for name in names:
        with tempfile.TemporaryDirectory() as folder:
            PARTS[name](Path(folder))
