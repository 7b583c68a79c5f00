"""Tests `accuracy` on random problems whose answers are exact, or the Laplace method's.

    .venv/bin/python scripts/accuracy.py [SEED] [--collocation]

With `--collocation` it tries that method, on random smooth kernels. Some of those are set against a
direct integration over every size.

It takes up to ten minutes on two cores. It exits with 1 unless 95% of the values are within two
errors, all are within four, and 90% of the smooth problems reach what they ask for.
"""

import argparse
import multiprocessing
import random
import statistics
import sys
import warnings
from typing import Any, NamedTuple

from trials import misses  # which finds the tests' modules, and sets one thread

from coagsurvey import analyze, solve

import exact_problems  # isort: skip
import smooth_problems  # isort: skip


class Study(NamedTuple):
    method: str
    accuracies: tuple[float, ...]
    each: int  # problems of each kind, at each accuracy
    smooth: tuple[Any, ...]  # the kinds that should reach their accuracy
    rough: tuple[Any, ...] = ()


SECTIONAL = Study(
    "bins", (1e-3, 1e-4, 1e-5, 1e-6, 1e-7), 3, exact_problems.SMOOTH, exact_problems.ROUGH
)
COLLOCATION = Study("collocation", (1e-4, 1e-5, 1e-6, 1e-7), 10, smooth_problems.KINDS)


class Outcome(NamedTuple):
    kind: Any
    accuracy: float
    reached: bool
    in_errors: list[float]
    seconds: float
    note: str


def trial(task: tuple[str, Any, float, str]) -> Outcome:
    warnings.simplefilter("ignore")
    method, kind, accuracy, seed = task
    settings, truth = kind(random.Random(seed))
    row = analyze(run := solve(**settings, method=method, accuracy=accuracy, max_seconds=60))
    found = misses(row, truth, " ".join(name for name in truth if f"{name}_err" in row), settings)
    in_errors = [miss.in_errors for miss in found if miss.distance is not None]
    note = f"{seed}: {settings} {[f'{miss:.1f}' for miss in in_errors]} {row['notes']}"
    return Outcome(kind, accuracy, bool(row["accuracy_reached"]), in_errors, run.cpu_seconds, note)


def summary(label: str, outcomes: list[Outcome]) -> None:
    in_errors = [miss for each in outcomes for miss in each.in_errors]
    past_two = sum(miss > 2 for miss in in_errors)
    print(
        f"{label:18}{len(outcomes):9}{sum(each.reached for each in outcomes):9}{len(in_errors):8}"
        f"{statistics.median(in_errors):8.2f}{max(in_errors):7.2f}{past_two:8}"
        f"{statistics.median(each.seconds for each in outcomes):10.2f}"
    )


def main(study: Study, seed: str) -> int:
    kinds = [*study.smooth, *study.rough]
    tasks = [
        (study.method, kind, accuracy, f"{seed} {kind.__name__} {accuracy} {k}")
        for accuracy in reversed(study.accuracies)
        for kind in kinds
        for k in range(study.each)
    ]
    with multiprocessing.Pool() as pool:
        outcomes = list(pool.imap(trial, tasks))
    smooth = [each for each in outcomes if each.kind in study.smooth]
    print(f"{'':18} problems  reached  values  median  worst  past 2  median s")
    for kind in kinds:
        summary(kind.__name__, [each for each in outcomes if each.kind is kind])
    for accuracy in study.accuracies:
        summary(f"smooth, {accuracy:.0e}", [each for each in smooth if each.accuracy == accuracy])
    summary("smooth", smooth)
    summary("all", outcomes)
    for each in outcomes:
        if max(each.in_errors, default=0) > 2 or (each in smooth and not each.reached):
            print(
                f"  {max(each.in_errors, default=0):.1f} errors, {each.seconds:.0f} s, {each.note}"
            )
    in_errors = [miss for each in outcomes for miss in each.in_errors]
    is_true = sum(miss <= 2 for miss in in_errors) >= 0.95 * len(in_errors) and max(in_errors) <= 4
    return int(not is_true or sum(each.reached for each in smooth) < 0.9 * len(smooth))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("seed", nargs="?", default="1")
    parser.add_argument("--collocation", action="store_true", help="try method: collocation")
    options = parser.parse_args()
    sys.exit(main(COLLOCATION if options.collocation else SECTIONAL, options.seed))
