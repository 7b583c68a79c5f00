"""Count how often the error estimates cover the truth, on the random problems of `trials.py`.

    python scripts/error_bars.py [SEED] [--only KIND | --theorist | --evaporation]

It takes about ten minutes on two cores. It fails unless 95% of the values lie within two errors
of the truth, and all within four.
"""

import argparse
import math
import statistics
import sys
from collections import defaultdict

from trials import EVAPORATION_KINDS, KINDS, THEORIST_KINDS, Miss, run_trials

from coagsurvey.analysis.fields import FIELDS


def summarise(found: list[Miss]) -> None:
    """Print a line for each field, and one for each value that is over two errors off."""
    by_field = defaultdict(list)
    for miss in found:
        by_field[miss.field].append(miss)
    for name, members in by_field.items():
        given = [miss for miss in members if miss.distance is not None]
        in_errors = [miss.in_errors for miss in given] or [math.nan]
        worst = max((miss.distance / (abs(miss.truth) or 1) for miss in given), default=math.nan)
        widest = max((miss.error / (abs(miss.truth) or 1) for miss in given), default=math.nan)
        counts = f"{len(given):6}{len(members) - len(given):9}"
        spread = f"{statistics.median(in_errors):8.2f}{max(in_errors):7.2f}"
        past_two = sum(each > 2 for each in in_errors)
        print(f"  {name:24}{counts}{spread}{past_two:8}{worst:12.1e}{widest:14.1e}")
    for miss in found:
        if miss.distance is not None and miss.in_errors > 2:
            print(f"    {miss.field} is off by {miss.in_errors:.1f} errors: {miss.settings}")


def mostly_withheld(found: list[Miss], names: set[str]) -> list[str]:
    """Return those of the fields that were given in under half of their trials, or never tried."""
    lacking = []
    for name in sorted(names):
        given = [miss.distance is not None for miss in found if miss.field == name]
        if 2 * sum(given) < max(len(given), 1):
            lacking.append(name)
    return lacking


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("seed", nargs="?", default="1")
    parser.add_argument("--only", action="append", choices=[kind.__name__ for kind in KINDS])
    parser.add_argument("--theorist", action="store_true", help="only the kinds off the survey")
    parser.add_argument("--evaporation", action="store_true", help="only growth, then shrinking")
    options = parser.parse_args()
    if options.evaporation:
        options.only = [kind.__name__ for kind in EVAPORATION_KINDS]
    if options.theorist:
        options.only = [kind.__name__ for kind in THEORIST_KINDS]
    print(f"{'':27}given withheld  median  worst  past 2  worst miss  widest error (both relative)")
    everything = []
    for kind in KINDS:
        if options.only and kind.__name__ not in options.only:
            continue
        found = run_trials(kind, options.seed)
        withheld = sum(miss.distance is None for miss in found) / max(len(found), 1)
        print(f"{kind.__name__}: {withheld:.0%} of {len(found)} values are withheld", flush=True)
        summarise(found)
        everything += found

    in_errors = [miss.in_errors for miss in everything if miss.distance is not None]
    share = sum(each <= 2 for each in in_errors) / len(in_errors)
    median, worst = statistics.median(in_errors), max(in_errors)
    print(f"{share:.1%} of {len(in_errors)} values are within two errors.")
    print(f"Another {len(everything) - len(in_errors)} are withheld.")
    print(f"The median is at {median:.2f} errors, and the worst at {worst:.2f}.")
    if not options.only and (lacking := mostly_withheld(everything, set(FIELDS))):
        print(f"Mostly withheld, or not tested: {', '.join(lacking)}")
        return 1
    return int(share < 0.95 or worst > 4)


if __name__ == "__main__":
    sys.exit(main())
