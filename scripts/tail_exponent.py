"""How well the sectional and the collocation method give theta, on random homogeneous kernels.

    .venv/bin/python scripts/tail_exponent.py [SEED]

The truth is the prediction of van Dongen and Ernst: theta = lambda for nu < 1, and (mu + 3)/2 for
the `power` kernel with nu = 1. It takes a minute or two on two cores.
"""

import multiprocessing
import random
import statistics
import sys
import warnings
from typing import Any

from trials import Miss, misses  # which finds the tests' modules, and sets one thread

from coagsurvey import analyze, solve

from smooth_problems import homogeneous_formula  # isort: skip

RANGES_OF_NU = ((-0.7, 0.5), (0.5, 0.7), (0.7, 0.85), (0.85, 0.95), (1, 1))
EACH = 40  # kernels in each range
METHODS: dict[str, dict[str, Any]] = {"bins": {}, "collocation": {"accuracy": 1e-2}}


def trial(task: tuple[str, tuple[float, float], str]) -> Miss:
    warnings.simplefilter("ignore")
    method, range_of_nu, seed = task
    draw = random.Random(seed)
    nu = round(draw.uniform(*range_of_nu), 3)
    mu = round(draw.uniform(-1, nu), 3)
    if nu == 1:
        settings, theta = {"mu": mu, "nu": nu}, (mu + 3) / 2
    else:
        settings, theta = {"kernel": homogeneous_formula(draw, mu, nu), "normalize": True}, mu + nu
    row = analyze(solve(**settings, **METHODS[method], method=method, decades=10))
    return misses(row, {"theta": theta}, "theta", settings)[0]


def main(seed: str = "1") -> None:
    print(f"{'nu':14}{'method':12} given  median error  median miss  worst, in errors")
    with multiprocessing.Pool() as pool:
        for low, high in RANGES_OF_NU:
            for method in METHODS:
                tasks = [(method, (low, high), f"{seed} {low} {k}") for k in range(EACH)]
                given = [miss for miss in pool.map(trial, tasks) if miss.distance is not None]
                error = statistics.median(miss.error for miss in given)
                distance = statistics.median(miss.distance for miss in given)
                worst = max(miss.in_errors for miss in given)
                label = f"{f'{low} to {high}':14}{method:12}"
                print(
                    f"{label}{len(given):6}{error:14.4f}{distance:13.4f}{worst:18.2f}", flush=True
                )


if __name__ == "__main__":
    main(*sys.argv[1:])
