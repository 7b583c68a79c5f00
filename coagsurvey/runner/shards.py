"""Orders a config's runs by their expected cost, and splits them into shards.

A *shard* is the share of the runs that one batch job solves, with `run --shard I/N`. The jobs never
communicate: each works out the whole split, and keeps its own share. So the split must depend on
the config alone, and never on the machine or on what is already stored. That is why a solver's
`cost` is a whole number, and why ties are broken by the name.

A `Case` is one run to be solved, and its cost is a rough time in milliseconds. The rule that
balances the shards is a heuristic. Any other will do that puts each case in exactly one shard, and
it would change only how long the jobs take.
"""

import heapq
import os

from coagsurvey.methods.solver import Case


def usable_cores() -> int:
    """Return the number of cores that this process may use, which a batch system may restrict."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def longest_first(cases: list[Case]) -> list[Case]:
    """Return the cases by falling cost, so that no long run is left to hold up the end."""
    return sorted(cases, key=lambda case: (-case.solver.cost, case.name))


def shard(cases: list[Case], index: int, count: int) -> list[Case]:
    """Return the cases of shard number `index` out of `count`, counted from 1.

    The rule is "longest processing time first": each case in turn, from the most costly down, goes
    to the shard that has the least load so far.
    """
    shards_in_use = min(count, len(cases))
    loads = [(0, number) for number in range(1, shards_in_use + 1)]  # a heap of (load, shard)
    share = []
    for case in longest_first(cases):
        load, number = loads[0]
        heapq.heapreplace(loads, (load + case.solver.cost, number))
        if number == index:
            share.append(case)
    return share
