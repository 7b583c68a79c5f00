"""Repeat the calibration of the error terms, on the random problems of `trials.py`.

    python scripts/calibrate.py [SEED ...]

Each seed takes about ten minutes on two cores. For each term the script prints:

- how many values have the term, and in how many it is the largest;
- the worst miss among those values, in errors, as it is and with the term deleted;
- for a term with a constant C, the least C that the trials need.

The least C is that with which the term's values keep to both of two rules. No value that the
present C brings within two errors is further off than that. And of the values in which it is the
largest term, nine in ten are within one error. The script fails if a C is below what the trials
need.
"""

import argparse
import math
import sys

import numpy as np
from trials import KINDS, Miss, run_trials

from coagsurvey.tables.reference import declared_terms

_WITHIN_ONE_ERROR = 0.9


def needed_factor(miss: Miss, name: str, allowed: float) -> float:
    """Return the least factor on this term with which the value is within so many errors."""
    needed_error = math.sqrt(max((miss.distance / allowed) ** 2 - miss.truth_error**2, 0))
    other_terms = miss.error - miss.terms[name]
    return max(needed_error - other_terms, 0) / miss.terms[name]


def without_term(miss: Miss, name: str) -> float:
    """Return the miss in errors, if the value had no such term."""
    error = math.hypot(miss.error - miss.terms[name], miss.truth_error)
    return miss.distance / error if error else math.inf


def least_factor(having: list[Miss], leading: list[Miss], name: str) -> float:
    """Return the factor on the present C that just keeps to the two rules."""
    factors = [needed_factor(miss, name, 2) for miss in having if miss.in_errors <= 2]
    if leading:
        within_one = [needed_factor(miss, name, 1) for miss in leading]
        factors.append(float(np.quantile(within_one, _WITHIN_ONE_ERROR)))
    return max(factors, default=0.0)


def report(found: list[Miss]) -> bool:
    """Print a line for each term, and return whether every constant is large enough."""
    print(f"{'term':26}{'values':>7}{'largest':>8}{'worst':>7}{'deleted':>9}{'C':>7}{'least C':>9}")
    is_enough = True
    for name, declaration in declared_terms().items():
        having = [miss for miss in found if miss.distance is not None and name in miss.terms]
        leading = [miss for miss in having if max(miss.terms, key=miss.terms.get) == name]
        worst = max((miss.in_errors for miss in having), default=math.nan)
        deleted = max((without_term(miss, name) for miss in having), default=math.nan)
        line = f"{name:26}{len(having):7}{len(leading):8}{worst:7.2f}{deleted:9.3g}"
        if declaration.calibrated is not None:
            factor = least_factor(having, leading, name)
            line += f"{declaration.calibrated:7g}{factor * declaration.calibrated:9.2g}"
            is_enough &= factor <= 1
        print(line)
    return is_enough


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("seeds", nargs="*", default=["1", "2", "3"])
    seeds = parser.parse_args().seeds
    found = [miss for seed in seeds for kind in KINDS for miss in run_trials(kind, seed)]
    return int(not report(found))


if __name__ == "__main__":
    sys.exit(main())
