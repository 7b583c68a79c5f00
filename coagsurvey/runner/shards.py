"""The order of the runs, and their split into shards."""

import heapq
import os

from coagsurvey.methods.solver import Case


def usable_cores() -> int:
    """The cores that this process may use, which in a batch job are not all the machine's."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def longest_first(cases: list[Case]) -> list[Case]:
    return sorted(cases, key=lambda case: (-case.solver.cost, case.name))


def shard(cases: list[Case], index: int, count: int) -> list[Case]:
    """Shard `index` of `count`, from 1. Each run in turn goes to the least loaded shard."""
    loads = [(0, number) for number in range(1, min(count, len(cases)) + 1)]
    mine = []
    for case in longest_first(cases):
        load, number = loads[0]
        heapq.heapreplace(loads, (load + case.solver.cost, number))
        if number == index:
            mine.append(case)
    return mine
