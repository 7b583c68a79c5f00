"""The exact merger process, by thinning.

The particles are kept in classes of mass. For an epoch, each class has a bound on its number and
each pair of classes a bound on the kernel, so candidates come at a constant rate and from a fixed
table. A candidate becomes a merger with the chance that makes its rate the true one. The epoch ends
when a class passes its bound, or when too many candidates fail.
"""

from typing import NamedTuple

import numpy as np

from coagsurvey.core.arrays import Array, Cube, Indices, Matrix
from coagsurvey.methods.compiled.elementary import to_bits
from coagsurvey.methods.compiled.jit import jit, jit_inline
from coagsurvey.methods.compiled.packing import unpack
from coagsurvey.methods.compiled.routine import Routine
from coagsurvey.methods.finite.logbook import (
    ENDED,
    HALF,
    MERGED,
    PAUSED,
    PLACE,
    ROWS,
    STEPS,
    TIME,
    Logbook,
    tally,
)
from coagsurvey.methods.finite.stream import uniform

# Sizes below SINGLE have a class each. From there on, an octave has 4 classes and 16 cells.
SINGLE_BITS, CLASS_BITS, CELL_BITS = 4, 2, 4
SINGLE = 1 << SINGLE_BITS
PARTICLES, HEAVIEST, FROZEN = range(3)
# Why else a call ends: it needs a value of the kernel, or it may be that nothing can merge.
ASKING, STUCK = ENDED + 1, ENDED + 2
# The entries of Epoch.tally.
ENTRIES, TRIED, MERGERS, FAILED, IN_VAIN = range(5)
_NO, _YES, _UNSURE = range(3)
_SUSPICIOUS = 1000  # candidates in a row that fail
_BETWEEN_PAUSES = 1 << 22  # candidates
_FOLDED = 500.0  # waits, after which their product is folded into the time
GUIDES = 2  # for each entry of the table
_WASTE = 0.15  # the share of the rate that the bounds on the numbers may add


class Rates(NamedTuple):
    """The kernel over n0."""

    bound: Matrix  # (class, class)
    floor: Matrix
    nodes: Array  # (cell + 1): the cells' edges, between which `table` is interpolated
    table: Cube  # (cell + 1, cell + 1, 2): its value, and how far off that can be within the cell
    powers: Matrix  # (term, 3): c, a and b, if it is a sum of c i^a j^b
    # Or else Python works it out: two sizes, and their rate once it has answered.
    question: Array


class Population(NamedTuple):
    """A class of light particles counts each size, in a Fenwick tree. A heavy one lists them."""

    total: int  # of the mass
    counted: int  # the first class that is a list
    lowest: Indices  # (class + 1): its first size
    start: Indices  # (class): of its list
    number: Indices  # (class)
    counts: Indices  # (size)
    tree: Indices  # (size)
    lists: Indices
    state: Indices  # PARTICLES, HEAVIEST and FROZEN


class Epoch(NamedTuple):
    limit: Indices  # (class): the bound on its number
    members: Indices  # the classes whose limit is not zero
    load: Array  # (class): the rate of one of its particles
    pair: Indices  # (entry): heavy class << 16 | light class
    cumulative: Array  # (entry)
    guide: Indices
    # What it takes to go on after a question. ENTRIES is zero between epochs.
    tally: Indices
    clock: Array  # the product of the waits, and its value at the next output


class Chain(NamedTuple):
    rates: Rates
    population: Population
    epoch: Epoch


@jit_inline
def _index(size: int, bits: int) -> int:
    """Of a size's class or cell, read off its floating-point exponent and first digits."""
    if size < SINGLE:
        return size - 1
    return int(SINGLE - 1 + (to_bits(float(size)) >> (52 - bits)) - ((1023 + SINGLE_BITS) << bits))


@jit_inline
def _count(population: Population, group: int, size: int, change: int) -> None:
    low, width = population.lowest[group], population.lowest[group + 1] - population.lowest[group]
    population.counts[size] += change
    k = size - low + 1
    while k <= width:
        population.tree[low + k - 1] += change
        k += k & -k


@jit_inline
def _member(population: Population, group: int, rank: int) -> int:
    """The size of a class's particle of this rank."""
    if group < SINGLE - 1:
        return group + 1
    if group >= population.counted:
        return int(population.lists[population.start[group] + rank])
    size = population.lowest[group]
    step = (population.lowest[group + 1] - size) >> 1
    while step:
        below = population.tree[size + step - 1]
        size = size + (step if below <= rank else 0)
        rank, step = rank - (below if below <= rank else 0), step >> 1
    return int(size)


@jit_inline
def _remove(population: Population, group: int, rank: int, size: int) -> None:
    population.number[group] -= 1
    if group >= population.counted:
        start = population.start[group]
        population.lists[start + rank] = population.lists[start + population.number[group]]
    elif group >= SINGLE - 1:
        _count(population, group, size, -1)


@jit_inline
def _insert(population: Population, size: int) -> int:
    group = _index(size, CLASS_BITS)
    if group >= population.counted:
        population.lists[population.start[group] + population.number[group]] = size
    elif group >= SINGLE - 1:
        _count(population, group, size, 1)
    population.number[group] += 1
    return group


@jit_inline
def _exceeds(rates: Rates, i: int, j: int, level: float) -> int:
    """Whether the rate of two sizes is above a level. The table nearly always shows that."""
    a, b = _index(i, CELL_BITS), _index(j, CELL_BITS)
    x = (i - rates.nodes[a]) / (rates.nodes[a + 1] - rates.nodes[a])
    y = (j - rates.nodes[b]) / (rates.nodes[b + 1] - rates.nodes[b])
    low = rates.table[a, b, 0] + y * (rates.table[a, b + 1, 0] - rates.table[a, b, 0])
    high = rates.table[a + 1, b, 0] + y * (rates.table[a + 1, b + 1, 0] - rates.table[a + 1, b, 0])
    value = low + x * (high - low)
    if abs(value - level) > rates.table[a, b, 1]:
        return int(value > level)
    value, question = 0.0, rates.question
    for term in range(rates.powers.shape[0]):
        value += rates.powers[term, 0] * i ** rates.powers[term, 1] * j ** rates.powers[term, 2]
    if rates.powers.shape[0] == 0:
        if question[0] != i or question[1] != j:
            question[0], question[1] = i, j
            return _UNSURE
        value = question[2]
    return int(value > level)


@jit
def _set_limits(bound: Matrix, number: Indices, epoch: Epoch, reach: int) -> int:
    """Each class gets room for as many more particles as add little to the total rate."""
    filled, rate = 0, 0.0
    for c in range(reach):
        epoch.members[filled] = c
        filled += number[c] > 0
    for c in range(reach):
        load = 0.0
        for k in range(filled):
            d = epoch.members[k]
            load += bound[c, d] * (number[d] - (c == d))
        epoch.load[c] = load
        rate += load * number[c] / 2
    count, most = 0, 0
    for c in range(reach):
        most = max(most, number[c])
    for c in range(reach if rate > 0 else 0):
        spare = _WASTE * rate / (2 * filled + 8)
        room = min(spare / (epoch.load[c] + 1e-300), np.sqrt(spare / (bound[c, c] + 1e-300)))
        epoch.limit[c] = number[c] + max(int(min(room, most)), number[c] >> 5)
        epoch.members[count] = c
        count += epoch.limit[c] > 0
    for c in range(reach, number.size):
        epoch.limit[c] = 0
    return count


@jit
def _tabulate(bound: Matrix, epoch: Epoch, count: int) -> int:
    """The candidates' cumulative rates, and a guide into them. Returns the number of entries."""
    entries, total = 0, 0.0
    for heavy in range(count):
        c = epoch.members[heavy]
        for light in range(heavy + 1):
            d = epoch.members[light]
            partners = (epoch.limit[c] - 1) / 2 if c == d else epoch.limit[d]
            total += bound[c, d] * epoch.limit[c] * partners
            epoch.pair[entries], epoch.cumulative[entries] = c << 16 | d, total
            entries += 1
    entry = 0
    share = total / (GUIDES * entries) * (1 - 1e-12)
    for k in range(GUIDES * entries):
        while epoch.cumulative[entry] < k * share:
            entry += 1
        epoch.guide[k] = entry
    return entries


@jit
def _write(population: Population, book: Logbook) -> None:
    place = 0
    for group in range(population.number.size):
        if population.number[group] == 0:
            continue
        if group < SINGLE - 1:
            place = tally(book, place, population.number[group], group + 1.0, 0.0)
        elif group < population.counted:
            for size in range(population.lowest[group], population.lowest[group + 1]):
                if population.counts[size]:
                    place = tally(book, place, population.counts[size], float(size), 0.0)
        else:
            for rank in range(population.number[group]):
                size = population.lists[population.start[group] + rank]
                place = tally(book, place, 1, float(size), 0.0)
    book.series[book.progress[ROWS], -1] = population.state[HEAVIEST]
    book.progress[ROWS] += 1


@jit
def _run_epoch(own: int, shared: int) -> bool:
    """Until it ends, or the next output is due. False if it stops for a question.

    It then goes on from before the same candidate, which the random stream gives again. The sum of
    the exponential waits is kept as a product of uniform numbers, which needs no log.
    """
    (rates, population, epoch), book = unpack(Chain, own), unpack(Logbook, shared)
    counts, entries = epoch.tally, epoch.tally[ENTRIES]
    number, limit, total = population.number, epoch.limit, epoch.cumulative[entries - 1]
    t, until, wait = book.marks[TIME], book.times[book.progress[ROWS]], 1 / total
    place, product, due = book.progress[PLACE], epoch.clock[0], epoch.clock[1]
    tried, merged, failed = counts[TRIED], counts[MERGERS], counts[FAILED]
    heaviest = population.state[HEAVIEST]
    if tried == 0:
        product, due = 1.0, np.exp(-min((until - t) * total, _FOLDED))
    # So many failures cost as much as a new table, and a third of the candidates is too many.
    patience, left = entries // 4 + 8, min(population.state[PARTICLES] - 1, _BETWEEN_PAUSES)
    while merged < left and 10 * (failed - patience) < 3 * tried and tried < 4096 * (merged + 1):
        place, tried, before = place + 5, tried + 1, (t, product, due)
        product *= uniform(place)
        if product < due:
            t, product = t - wait * np.log(product), 1.0
            if t >= until:
                t = until
                break
            due = np.exp(-min((until - t) * total, _FOLDED))
        u = uniform(place + 1)
        entry = epoch.guide[np.uint64(u * (GUIDES * entries))]
        while epoch.cumulative[np.uint64(entry)] <= u * total and entry + 1 < entries:
            entry += 1
        c, d = epoch.pair[np.uint64(entry)] >> 16 & 0xFFFF, epoch.pair[np.uint64(entry)] & 0xFFFF
        same = int(c == d)
        one = int(uniform(place + 2) * limit[c])
        other = int(uniform(place + 3) * (limit[d] - same))
        other += same & (other >= one)
        if (one >= number[c]) | (other >= number[d]):
            failed += 1
            continue
        if c < SINGLE - 1:  # the bound is the rate itself, and the particles are all alike
            number[c] -= 1
            number[d] -= 1
            size = c + d + 2
        else:
            if same & (one < other):  # a list is shortened from its end
                one, other = other, one
            j, i = _member(population, c, one), _member(population, d, other)
            level = uniform(place + 4) * rates.bound[c, d]
            merges = _exceeds(rates, i, j, level) if level >= rates.floor[c, d] else _YES
            if merges == _UNSURE:
                book.marks[TIME], epoch.clock[0], epoch.clock[1] = before
                book.progress[PLACE], population.state[HEAVIEST] = place - 5, heaviest
                counts[TRIED], counts[MERGERS], counts[FAILED] = tried - 1, merged, failed
                return False
            if merges == _NO:
                continue
            _remove(population, c, one, j)
            _remove(population, d, other, i)
            size = i + j
        merged += 1
        group = _insert(population, size)
        if size > heaviest:
            if 2 * heaviest < population.total <= 2 * size:
                book.marks[HALF] = t - wait * np.log(product)
            heaviest = size
        if number[group] > limit[group]:
            break
    book.marks[TIME], population.state[HEAVIEST] = t - wait * np.log(product), heaviest
    book.progress[STEPS] += merged
    book.progress[PLACE] = place
    population.state[PARTICLES] -= merged
    counts[TRIED], counts[IN_VAIN] = tried, 0 if merged else counts[IN_VAIN] + tried
    return True


def _advance(own: int, shared: int) -> int:
    (rates, population, epoch), book = unpack(Chain, own), unpack(Logbook, shared)
    work, counts = 0, epoch.tally
    if book.progress[ROWS] == 0 and 2 * population.state[HEAVIEST] >= population.total:
        book.marks[HALF] = 0.0
    while work < _BETWEEN_PAUSES:
        if book.marks[TIME] >= book.times[book.progress[ROWS]]:
            _write(population, book)
            if book.marks[TIME] >= book.t_end:
                return ENDED
            continue
        if counts[IN_VAIN] > _SUSPICIOUS:
            counts[IN_VAIN] = 0
            return STUCK
        if counts[ENTRIES] == 0:
            classes = population.number.size
            reach = min(_index(2 * population.state[HEAVIEST], CLASS_BITS) + 1, classes)
            count = _set_limits(rates.bound, population.number, epoch, reach)
            if count == 0 or population.state[FROZEN]:
                _write(population, book)
                return ENDED
            counts[ENTRIES] = _tabulate(rates.bound, epoch, count)
            counts[TRIED] = counts[MERGERS] = counts[FAILED] = 0
        if not _run_epoch(own, shared):
            return ASKING
        work, counts[ENTRIES] = work + counts[TRIED] + counts[ENTRIES], 0
        if population.state[PARTICLES] == 1:
            book.marks[MERGED] = book.marks[TIME]
    return PAUSED


MERGE = Routine("montecarlo", _advance)
