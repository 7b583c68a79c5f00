"""Tests the errors of `fit` on random synthetic experiments.

    .venv/bin/python scripts/fit_errors.py [COUNT] [FIRST_SEED]

The tests' fixed pivots make the data, with counting noise and a gain that varies from scan to scan.
It exits with 1 unless 90% of the values are within two errors of the truth, and the errors are at
most twice the actual scatter.
"""

import argparse
import multiprocessing
import sys
import tempfile
import warnings
from pathlib import Path

import measuring  # noqa: F401 - one thread for each process, before NumPy is imported
import numpy as np
from environment import ROOT

import coagsurvey

sys.path.append(str(ROOT / "tests"))
from experiments import random_experiment  # noqa: E402


def trial(seed: int) -> tuple[dict[str, float | None], bool]:
    """Each value's miss in errors, and whether the model was found wanting."""
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        config, truth = random_experiment(seed, Path(folder, "scans.csv"))
        entry = coagsurvey.fit(**config)
    values, errors = entry["values"], entry["errors"]
    misses = {
        name: errors[name] and (values[name] - true) / errors[name] for name, true in truth.items()
    }
    if (
        any(miss is None or abs(miss) > 3 for miss in misses.values())
        or not entry["describes_data"]
    ):
        print(f"  seed {seed}: {misses} {entry['notes']}", flush=True)
    return misses, not entry["describes_data"]


def main() -> int:
    parser = argparse.ArgumentParser()
    parser.add_argument("count", nargs="?", type=int, default=100)
    parser.add_argument("first", nargs="?", type=int, default=0)
    options = parser.parse_args()
    with multiprocessing.Pool() as pool:
        found = pool.map(trial, range(options.first, options.first + options.count), 1)
    print(f"{'':20}given withheld  within 2  rms miss  mean  worst (in errors)")
    for name in (*sorted({name for misses, _ in found for name in misses}), "all"):
        own = [miss for misses, _ in found for n, miss in misses.items() if name in (n, "all")]
        given = np.array([miss for miss in own if miss is not None])
        share, scatter = np.mean(np.abs(given) <= 2), np.sqrt(np.mean(given**2))
        print(
            f"{name:20}{given.size:5}{len(own) - given.size:9}{share:10.1%}{scatter:10.2f}"
            f"{given.mean():6.2f}{np.abs(given).max():7.2f}"
        )
    print(f"The true model was found wanting in {sum(each for _, each in found)} of {len(found)}.")
    return int(share < 0.9 or scatter < 0.5)


if __name__ == "__main__":
    sys.exit(main())
