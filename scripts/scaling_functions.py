"""Try the scaling functions and their errors on random problems, whose truth is known.

    .venv/bin/python scripts/scaling_functions.py [SEED [KIND...]]

It first prints the three exact kernels at the defaults of each method, from x = 1e-3 to 3. The
random problems are those of tests/scaling_problems.py. It takes twenty minutes on two cores, and
fails if any point is more than two errors off.
"""

import multiprocessing
import random
import sys
import warnings
from typing import Any

import numpy as np
import trials  # noqa: F401 - which finds the tests' modules, and sets one thread

from coagsurvey import InputError, solve
from coagsurvey.analysis.scaling_function import ScalingFunction, scaling_function

from scaling_problems import EXACT, KINDS, misses  # isort: skip

EACH = 60  # problems of each kind
ALLOWED = 2  # errors
LONGEST = 20  # seconds for one run


def exact_kernels() -> None:
    print(f"{'(mu, nu)':10}{'method':13}largest miss  in errors  median error")
    for (mu, nu), exact in EXACT.items():
        for method in ("bins", "collocation", "laplace"):
            x, phi, error = scaling_function(solve(mu=mu, nu=nu, method=method))
            shown = (x > 0.99e-3) & (x < 3.2)
            miss, relative_error = np.abs(phi / exact(x) - 1)[shown], (error / phi)[shown]
            figures = f"{miss.max():12.1e}{(miss / relative_error).max():11.2f}"
            print(f"{f'({mu}, {nu})':10}{method:13}{figures}{np.median(relative_error):14.1e}")


def trial(task: tuple[int, str]) -> tuple[dict[str, Any], np.ndarray]:
    """Return the settings, and the miss at each point that can be compared."""
    warnings.simplefilter("ignore")
    kind, seed = task
    try:
        settings, truth = KINDS[kind](random.Random(seed))
        found = scaling_function(solve(**settings, max_seconds=LONGEST))
    except InputError:  # a random combination may be refused
        return {}, np.empty(0)
    return settings, misses(found, truth) if isinstance(found, ScalingFunction) else np.empty(0)


def main(seed: str = "1", *names: str) -> int:
    exact_kernels()
    print(f"\n{'problems':20}compared  points  within one error  worst, in errors")
    has_failed = False
    with multiprocessing.Pool() as pool:
        for kind, problem in enumerate(KINDS):
            if names and problem.__name__ not in names:
                continue
            results = pool.map(trial, [(kind, f"{seed} {kind} {k}") for k in range(EACH)], 1)
            results = [(settings, each) for settings, each in results if each.size]
            points = np.concatenate([each for _, each in results])
            figures = f"{len(results):8}{points.size:8}{np.mean(points <= 1):18.1%}"
            print(f"{problem.__name__:20}{figures}{points.max():18.2f}", flush=True)
            for settings, each in results:
                if each.max() > ALLOWED:
                    print(f"  {each.max():.1f} errors off: {settings}", flush=True)
                    has_failed = True
    return int(has_failed)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
