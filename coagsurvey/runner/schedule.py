"""Expected costs, the order of the runs, and their split into shards."""

import heapq
import math
import os

from coagsurvey.case import Case
from coagsurvey.kernels.named import FAMILIES
from coagsurvey.regime import BORDERLINE, INSTANTANEOUS, ORDERLY


def usable_cores() -> int:
    """The cores that this process may use, which in a batch job are not all the machine's."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def expected_cost(case: Case) -> int:
    """Roughly in milliseconds. A whole number, so that every machine sorts the runs alike."""
    if case.method == "laplace":
        distance = abs(case.mu + case.nu - 1)
        decades = case.decades or min(20 + 5 / max(distance, 0.01), 140)
        return round(8 * decades + decades * decades / 25)
    assert case.bins_per_decade and case.decades
    decades = float(case.decades)
    if case.t_end is not None and case.regime in (ORDERLY, BORDERLINE):
        orderly = math.log10(1 + case.t_end) / max(1 - case.mu - case.nu, 0.05)
        decades = min(decades, round(orderly) + 2.0)
    fineness = case.bins_per_decade / 40
    cost = (decades + 2) * (decades + 8) * fineness * (1 + fineness) * (1 + fineness) / 14
    if case.regime == INSTANTANEOUS:
        cost = 5 * cost + 250 * fineness * fineness
    elif case.mu < 0:
        cost *= 1.5
    if case.stepper == "paper":
        cost *= 25
    family = FAMILIES.get(case.kernel)
    return round(cost * (1 if family and family.terms else 2.5)) + 10


def longest_first(cases: list[Case]) -> list[Case]:
    return sorted(cases, key=lambda case: (-expected_cost(case), case.name))


def shard(cases: list[Case], index: int, count: int) -> list[Case]:
    """Shard `index` of `count`, from 1. Each run in turn goes to the least loaded shard."""
    loads = [(0, number) for number in range(1, min(count, len(cases)) + 1)]
    mine = []
    for case in longest_first(cases):
        load, number = loads[0]
        heapq.heapreplace(loads, (load + expected_cost(case), number))
        if number == index:
            mine.append(case)
    return mine
