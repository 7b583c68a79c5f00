"""The compiled, exact simulation of the Marcus-Lushnikov process (`method: montecarlo`).

Each pair of particles, of the whole masses (*sizes*) i and j, merges at the rate A(i, j) / n0.
This is Gillespie's algorithm with thinning: candidate mergers are proposed at a rate that is too
high but constant, and each is accepted with the chance that makes its rate the true one.

The particles are grouped in *classes* of size. Time is cut into *epochs*, each with these steps:

1. Each class c gets L_c *slots*, somewhat more than it has particles (`_allot_slots`).
2. With B_cd for an upper bound of the rate between the classes c and d, that pair of classes
   proposes candidates at the rate B_cd L_c L_d, or B_cc L_c (L_c - 1) / 2 if c = d. These rates
   are tabulated, and their sum is R (`_tabulate_candidates`).
3. For each candidate, the time advances by an exponential wait of mean 1 / R. A pair of classes is
   drawn from the table, and a slot from each class. If both slots hold a particle, the two merge
   with the chance (A(i, j) / n0) / B_cd (`_run_epoch`).
4. The epoch ends when a class has more particles than slots, when too many candidates have
   failed, or at an output time.

`exact_tables.py` builds the data, calls `MERGE` until it returns ENDED, and does what compiled code
cannot. The outputs go into a `Logbook`.

The process is exact as long as B is a true bound and no class outgrows its slots within an epoch.
The constants for the slots and for an epoch's length therefore decide only the speed. They do
change which realization a `seed` gives, as does any change in the order of the random draws.
The same holds for the numbers of classes and cells, as long as
CLASS_BITS ≤ CELL_BITS ≤ FIRST_WIDE_OCTAVE.

The other constants are not free. The indices must match the arrays that `exact_tables.py` builds.
_DRAWS_PER_CANDIDATE must cover the draws in `_run_epoch`, or random numbers would be used twice.
_LARGEST_LOG_PRODUCT must stay below about 670, or a product would underflow.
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
    NOW,
    PAUSED,
    POSITION,
    ROWS,
    STEPS,
    T_HALF,
    T_MERGED,
    Logbook,
    add_to_output,
)
from coagsurvey.methods.finite.stream import uniform

# The sizes below FIRST_WIDE_SIZE have a class each: the class c holds the size c + 1. From there
# on, an octave of size has 2^CLASS_BITS classes. It also has 2^CELL_BITS *cells*, which are the
# finer intervals on which the kernel is interpolated. So the first wide classes hold the sizes
# 16-19, 20-23, 24-27, 28-31 and 32-39.
FIRST_WIDE_OCTAVE = 4
FIRST_WIDE_SIZE = 1 << FIRST_WIDE_OCTAVE
_FIRST_WIDE_CLASS = FIRST_WIDE_SIZE - 1
CLASS_BITS = 2
CELL_BITS = 4

# The layout of an IEEE 754 double.
_FRACTION_BITS = 52
_EXPONENT_BIAS = 1023

# The entries of `Population.state`: the number of particles, the size of the heaviest, and a flag
# that Python sets once it has found the system *frozen*, which means that no pair can merge.
PARTICLES, HEAVIEST, FROZEN = range(3)

# The entries of `Epoch.counters`. ENTRIES is the length of the table of candidates, and is zero
# between epochs. The next three count the epoch's candidates: all of them, those that merged, and
# those that hit an empty slot. IN_VAIN counts the candidates of consecutive epochs with no merger.
ENTRIES, TRIED, MERGERS, EMPTY_SLOTS, IN_VAIN = range(5)

# What `MERGE` returns besides PAUSED and ENDED. Python must then evaluate the kernel for
# `RateTables.request`, or find out whether any pair can still merge.
NEEDS_RATE = ENDED + 1
MAY_BE_FROZEN = ENDED + 2

_NO, _YES, _UNKNOWN = range(3)  # the answers of `_rate_exceeds`

GUIDES_PER_ENTRY = 2  # the length of the guide table, over that of the table of candidates
_DRAWS_PER_CANDIDATE = 5  # for the wait, the pair of classes, the two slots and the acceptance
_SPARE_RATE = 0.15  # roughly the share by which the spare slots may raise the rate of candidates
_MOST_TRIES_PER_MERGER = 4096  # an epoch ends if it needs more candidates than this for each merger
_MOST_IN_VAIN = 1000  # after more failed candidates in a row, Python looks for a frozen system
_WORK_BETWEEN_PAUSES = 1 << 22  # in candidates; at a pause Python sees Ctrl-C and the deadline
_LARGEST_LOG_PRODUCT = 500.0  # keeps the product of uniform numbers above e^-500, from underflow


class RateTables(NamedTuple):
    """The merger rate of one pair of particles, A(i, j) / n0, and bounds on it."""

    upper_bound: Matrix  # (class, class): B, over all the sizes in the two classes
    lower_bound: Matrix  # (class, class)
    cell_edges: Array  # (cell + 1): the first size of each cell
    # (cell + 1, cell + 1, 2): the rate at the cells' edges, and then a bound on the error of its
    # bilinear interpolation within each pair of cells.
    table: Cube
    # (term, 3): c, a and b if the rate is a sum of terms c i^a j^b. Otherwise there are no rows.
    power_terms: Matrix
    # For any other kernel: two sizes that compiled code writes, and their rate, which Python adds.
    request: Array


class Population(NamedTuple):
    """The particles of a realization, stored in one of three ways according to their class.

    A class of one size needs only its number. A *counted* class has the number of particles of
    each of its sizes, and a Fenwick tree of those numbers to find the particle of a given rank. A
    *listed* class, whose particles are heavy and therefore few, has a list of their sizes.
    """

    total_mass: int
    first_listed: int  # the lightest listed class
    first_size: Indices  # (class + 1): the lightest size of each class
    list_offset: Indices  # (class): where a listed class begins in `lists`
    number: Indices  # (class): the number of its particles
    counts: Indices  # (size): the number of particles of each size, in the counted classes
    tree: Indices  # (size): the Fenwick trees, each in the places of its own class's sizes
    lists: Indices  # the sizes of the particles of the listed classes
    state: Indices  # indexed by PARTICLES, HEAVIEST and FROZEN


class Epoch(NamedTuple):
    """The table from which the present epoch draws its candidates, and how far it has got."""

    slots: Indices  # (class): L
    members: Indices  # the classes that have any slots, in increasing order
    particle_rate: Array  # (class): a bound on the rate at which one of its particles merges
    pair: Indices  # (entry): the two classes, as heavy << 16 | light
    cumulative: Array  # (entry): the sum of the candidates' rates up to and including this entry
    guide: Indices  # for equal parts of the total rate, the entry at which a search begins
    counters: Indices  # indexed by ENTRIES, TRIED, MERGERS, EMPTY_SLOTS and IN_VAIN
    saved_wait: Array  # `product` and `threshold` of `_run_epoch`, while Python evaluates a rate


class ExactProcessData(NamedTuple):
    """The first argument of `MERGE`. The second is a `Logbook`."""

    rates: RateTables
    population: Population
    epoch: Epoch


@jit_inline
def _index_of(size: int, bits: int) -> int:
    """Return the class of a size if `bits` is CLASS_BITS, or its cell if that is CELL_BITS.

    As a double, the size has its octave in the exponent, and its place within the octave in the
    leading bits of the fraction. So one shift gives both.
    """
    if size < FIRST_WIDE_SIZE:
        return size - 1
    leading_bits = to_bits(float(size)) >> (_FRACTION_BITS - bits)
    of_first_wide_size = (_EXPONENT_BIAS + FIRST_WIDE_OCTAVE) << bits
    return int(_FIRST_WIDE_CLASS + leading_bits - of_first_wide_size)


@jit_inline
def _change_count(population: Population, size_class: int, size: int, change: int) -> None:
    """Add `change` to the number of particles of one size in a counted class, and to its tree."""
    first_size = population.first_size[size_class]
    width = population.first_size[size_class + 1] - first_size
    population.counts[size] += change
    k = size - first_size + 1  # a Fenwick tree counts from 1
    while k <= width:
        population.tree[first_size + k - 1] += change
        k += k & -k


@jit_inline
def _size_at_rank(population: Population, size_class: int, rank: int) -> int:
    """Return the size of one particle of a class. Its particles have the ranks 0, 1, 2, ..."""
    if size_class < _FIRST_WIDE_CLASS:
        return size_class + 1
    if size_class >= population.first_listed:
        return int(population.lists[population.list_offset[size_class] + rank])

    # Descend the Fenwick tree. The width of a class is a power of two.
    size = population.first_size[size_class]
    step = (population.first_size[size_class + 1] - size) >> 1
    while step:
        in_lower_half = population.tree[size + step - 1]
        size = size + (step if in_lower_half <= rank else 0)
        rank = rank - (in_lower_half if in_lower_half <= rank else 0)
        step = step >> 1
    return int(size)


@jit_inline
def _remove(population: Population, size_class: int, rank: int, size: int) -> None:
    """Remove the particle of this rank and size. In a list, the last particle takes its place."""
    population.number[size_class] -= 1
    if size_class >= population.first_listed:
        offset = population.list_offset[size_class]
        population.lists[offset + rank] = population.lists[offset + population.number[size_class]]
    elif size_class >= _FIRST_WIDE_CLASS:
        _change_count(population, size_class, size, -1)


@jit_inline
def _insert(population: Population, size: int) -> int:
    """Add a particle of this size, and return its class."""
    size_class = _index_of(size, CLASS_BITS)
    if size_class >= population.first_listed:
        end_of_list = population.list_offset[size_class] + population.number[size_class]
        population.lists[end_of_list] = size
    elif size_class >= _FIRST_WIDE_CLASS:
        _change_count(population, size_class, size, 1)
    population.number[size_class] += 1
    return size_class


@jit_inline
def _rate_exceeds(rates: RateTables, i: int, j: int, level: float) -> int:
    """Return whether the rate of the sizes i and j is above `level`: _YES, _NO or _UNKNOWN.

    Bilinear interpolation in the table nearly always decides that. If the level is within the
    interpolation's error, the rate itself is needed. A sum of powers is evaluated here. For any
    other kernel the sizes are left in `rates.request`, and the answer is _UNKNOWN until Python
    has filled in their rate.
    """
    edges = rates.cell_edges
    table = rates.table
    a = _index_of(i, CELL_BITS)
    b = _index_of(j, CELL_BITS)
    x = (i - edges[a]) / (edges[a + 1] - edges[a])
    y = (j - edges[b]) / (edges[b + 1] - edges[b])
    at_lower_edge = table[a, b, 0] + y * (table[a, b + 1, 0] - table[a, b, 0])
    at_upper_edge = table[a + 1, b, 0] + y * (table[a + 1, b + 1, 0] - table[a + 1, b, 0])
    interpolated = at_lower_edge + x * (at_upper_edge - at_lower_edge)
    if abs(interpolated - level) > table[a, b, 1]:
        return int(interpolated > level)

    terms = rates.power_terms
    rate = 0.0
    for term in range(terms.shape[0]):
        rate += terms[term, 0] * i ** terms[term, 1] * j ** terms[term, 2]
    if terms.shape[0] == 0:
        request = rates.request
        if request[0] != i or request[1] != j:
            request[0] = i
            request[1] = j
            return _UNKNOWN
        rate = request[2]
    return int(rate > level)


@jit
def _allot_slots(upper_bound: Matrix, number: Indices, epoch: Epoch, reach: int) -> int:
    """Give each class its slots, and list the classes that have any in `epoch.members`.

    Spare slots make an epoch last longer, but waste candidates. Each class gets as many as add only
    its part of _SPARE_RATE to the total rate, but no more than the fullest class has particles. It
    always gets 1/32 of its own number.

    Args:
        number: The number of particles in each class.
        reach: Only the classes below this one get slots.

    Returns:
        The number of classes that have slots. It is 0 if nothing can merge.
    """
    # For the time being, `members` lists the classes that hold particles.
    occupied = 0
    for c in range(reach):
        epoch.members[occupied] = c
        occupied += number[c] > 0  # without a branch: an empty class is overwritten by the next

    total_rate = 0.0
    for c in range(reach):
        particle_rate = 0.0
        for k in range(occupied):
            d = epoch.members[k]
            partners = number[d] - (c == d)  # a particle is no partner of its own
            particle_rate += upper_bound[c, d] * partners
        epoch.particle_rate[c] = particle_rate
        total_rate += particle_rate * number[c] / 2

    largest_number = 0
    for c in range(reach):
        largest_number = max(largest_number, number[c])

    with_slots = 0
    for c in range(reach if total_rate > 0 else 0):
        # r spare slots add about r particle_rate with the present particles, and r² B_cc among
        # themselves. Each of the two must stay below `allowed_rate`, which shares _SPARE_RATE among
        # two such terms for each occupied class, and a few more. The 1e-300 avoids dividing by 0.
        allowed_rate = _SPARE_RATE * total_rate / (2 * occupied + 8)
        room_with_others = allowed_rate / (epoch.particle_rate[c] + 1e-300)
        room_with_itself = np.sqrt(allowed_rate / (upper_bound[c, c] + 1e-300))
        room = min(room_with_others, room_with_itself)
        spare_slots = max(int(min(room, largest_number)), number[c] >> 5)
        epoch.slots[c] = number[c] + spare_slots
        epoch.members[with_slots] = c
        with_slots += epoch.slots[c] > 0
    for c in range(reach, number.size):
        epoch.slots[c] = 0
    return with_slots


@jit
def _tabulate_candidates(upper_bound: Matrix, epoch: Epoch, with_slots: int) -> int:
    """Tabulate the cumulative rate of candidates over the pairs of classes, and return its length.

    The guide table lets a draw find its entry in a step or two: guide[k] is the first entry whose
    cumulative rate reaches k equal parts of the total.
    """
    entries = 0
    total_rate = 0.0
    for heavy in range(with_slots):
        c = epoch.members[heavy]
        for light in range(heavy + 1):
            d = epoch.members[light]
            partners = (epoch.slots[c] - 1) / 2 if c == d else epoch.slots[d]
            total_rate += upper_bound[c, d] * epoch.slots[c] * partners
            epoch.pair[entries] = c << 16 | d
            epoch.cumulative[entries] = total_rate
            entries += 1

    # The parts are a little short, so that rounding never makes a search begin past its entry.
    part = total_rate / (GUIDES_PER_ENTRY * entries) * (1 - 1e-12)
    entry = 0
    for k in range(GUIDES_PER_ENTRY * entries):
        while epoch.cumulative[entry] < k * part:
            entry += 1
        epoch.guide[k] = entry
    return entries


@jit
def _write_output(population: Population, book: Logbook) -> None:
    """Write all the particles into the next row of the logbook.

    Each group has one size, so the variance of its masses, the last argument, is 0.
    """
    last_bin = 0
    for c in range(population.number.size):
        if population.number[c] == 0:
            continue
        if c < _FIRST_WIDE_CLASS:
            last_bin = add_to_output(book, last_bin, population.number[c], c + 1.0, 0.0)
        elif c < population.first_listed:
            for size in range(population.first_size[c], population.first_size[c + 1]):
                count = population.counts[size]
                if count:
                    last_bin = add_to_output(book, last_bin, count, float(size), 0.0)
        else:
            for rank in range(population.number[c]):
                size = population.lists[population.list_offset[c] + rank]
                last_bin = add_to_output(book, last_bin, 1, float(size), 0.0)
    book.series[book.counters[ROWS], -1] = population.state[HEAVIEST]
    book.counters[ROWS] += 1


@jit
def _run_epoch(data_address: int, book_address: int) -> bool:
    """Try candidates until the epoch ends, and return True.

    Return False instead if Python must evaluate a rate. The state from before that candidate is
    then saved, so that the next call draws the same candidate again and finds its rate.

    A wait is -ln(u) / R for a uniform u. To save a logarithm for each candidate, the u are
    multiplied up: the true time is t - ln(product) / R. The product is moved into t only when it
    falls below `threshold`, which happens at the next output time, or before it could underflow.

    This is the method's inner loop. Its indices are unsigned to spare numba's test for negative
    ones, and `&` and `|` stand for `and` and `or` to spare branches.
    """
    rates, population, epoch = unpack(ExactProcessData, data_address)
    book = unpack(Logbook, book_address)
    counters = epoch.counters
    number = population.number
    slots = epoch.slots
    entries = counters[ENTRIES]
    total_rate = epoch.cumulative[entries - 1]
    mean_wait = 1 / total_rate
    next_output = book.output_times[book.counters[ROWS]]

    # The loop works on local copies, which are written back wherever it is left.
    t = book.clock[NOW]
    position = book.counters[POSITION]
    product = epoch.saved_wait[0]
    threshold = epoch.saved_wait[1]
    tried = counters[TRIED]
    merged = counters[MERGERS]
    empty_slots = counters[EMPTY_SLOTS]
    heaviest = population.state[HEAVIEST]
    if tried == 0:
        product = 1.0
        threshold = np.exp(-min((next_output - t) * total_rate, _LARGEST_LOG_PRODUCT))

    # A new table costs about as much as `cost_of_table` candidates. It is built once the empty
    # slots that were hit, beyond that many, reach 3/10 of the candidates.
    cost_of_table = entries // 4 + 8
    most_mergers = min(population.state[PARTICLES] - 1, _WORK_BETWEEN_PAUSES)
    while (
        merged < most_mergers
        and 10 * (empty_slots - cost_of_table) < 3 * tried
        and tried < _MOST_TRIES_PER_MERGER * (merged + 1)
    ):
        position += _DRAWS_PER_CANDIDATE
        tried += 1
        before_candidate = (t, product, threshold)

        # Advance the time. A wait has no memory, so it may be cut short at the output.
        product *= uniform(position)
        if product < threshold:
            t = t - mean_wait * np.log(product)
            product = 1.0
            if t >= next_output:
                t = next_output
                break
            threshold = np.exp(-min((next_output - t) * total_rate, _LARGEST_LOG_PRODUCT))

        # Draw the heavier class c and the lighter class d.
        u = uniform(position + 1)
        entry = epoch.guide[np.uint64(u * (GUIDES_PER_ENTRY * entries))]
        while epoch.cumulative[np.uint64(entry)] <= u * total_rate and entry + 1 < entries:
            entry += 1
        pair = epoch.pair[np.uint64(entry)]
        c = pair >> 16 & 0xFFFF
        d = pair & 0xFFFF

        # Draw a slot of each. Within one class, the second draw skips the first slot.
        same_class = int(c == d)
        rank_c = int(uniform(position + 2) * slots[c])
        rank_d = int(uniform(position + 3) * (slots[d] - same_class))
        rank_d += same_class & (rank_d >= rank_c)
        if (rank_c >= number[c]) | (rank_d >= number[d]):
            empty_slots += 1
            continue

        # Accept or reject the pair, and remove its particles.
        if c < _FIRST_WIDE_CLASS:
            # Both classes have one size, so the bound is the rate itself and the pair merges.
            number[c] -= 1
            number[d] -= 1
            merged_size = c + d + 2  # the sizes are c + 1 and d + 1
        else:
            # A removal moves the last particle of a list, so the higher rank must go first.
            if same_class & (rank_c < rank_d):
                rank_c, rank_d = rank_d, rank_c
            j = _size_at_rank(population, c, rank_c)
            i = _size_at_rank(population, d, rank_d)
            # They merge if their rate is above `level`, as it is for sure below the lower bound.
            level = uniform(position + 4) * rates.upper_bound[c, d]
            merges = _rate_exceeds(rates, i, j, level) if level >= rates.lower_bound[c, d] else _YES
            if merges == _UNKNOWN:
                book.clock[NOW], epoch.saved_wait[0], epoch.saved_wait[1] = before_candidate
                book.counters[POSITION] = position - _DRAWS_PER_CANDIDATE
                population.state[HEAVIEST] = heaviest
                counters[TRIED] = tried - 1
                counters[MERGERS] = merged
                counters[EMPTY_SLOTS] = empty_slots
                return False
            if merges == _NO:
                continue
            _remove(population, c, rank_c, j)
            _remove(population, d, rank_d, i)
            merged_size = i + j

        # Add the merged particle.
        merged += 1
        merged_class = _insert(population, merged_size)
        if merged_size > heaviest:
            # T_HALF is the time at which one particle first holds half of the mass.
            if 2 * heaviest < population.total_mass <= 2 * merged_size:
                book.clock[T_HALF] = t - mean_wait * np.log(product)
            heaviest = merged_size
        if number[merged_class] > slots[merged_class]:
            break

    book.clock[NOW] = t - mean_wait * np.log(product)
    book.counters[STEPS] += merged
    book.counters[POSITION] = position
    population.state[HEAVIEST] = heaviest
    population.state[PARTICLES] -= merged
    counters[TRIED] = tried
    counters[IN_VAIN] = 0 if merged else counters[IN_VAIN] + tried
    return True


def _advance(data_address: int, book_address: int) -> int:
    """Run epochs and write outputs for a while. Return why control goes back to Python."""
    rates, population, epoch = unpack(ExactProcessData, data_address)
    book = unpack(Logbook, book_address)
    counters = epoch.counters
    if book.counters[ROWS] == 0 and 2 * population.state[HEAVIEST] >= population.total_mass:
        book.clock[T_HALF] = 0.0

    work = 0
    while work < _WORK_BETWEEN_PAUSES:
        if book.clock[NOW] >= book.output_times[book.counters[ROWS]]:
            _write_output(population, book)
            if book.clock[NOW] >= book.t_end:
                return ENDED
            continue
        if counters[IN_VAIN] > _MOST_IN_VAIN:
            counters[IN_VAIN] = 0
            return MAY_BE_FROZEN

        if counters[ENTRIES] == 0:  # a new epoch begins
            # No single merger makes more than twice the heaviest size.
            highest_class = _index_of(2 * population.state[HEAVIEST], CLASS_BITS)
            reach = min(highest_class + 1, population.number.size)
            with_slots = _allot_slots(rates.upper_bound, population.number, epoch, reach)
            if with_slots == 0 or population.state[FROZEN]:
                _write_output(population, book)  # the final state, which holds for all later times
                return ENDED
            counters[ENTRIES] = _tabulate_candidates(rates.upper_bound, epoch, with_slots)
            counters[TRIED] = counters[MERGERS] = counters[EMPTY_SLOTS] = 0

        if not _run_epoch(data_address, book_address):
            return NEEDS_RATE
        work += counters[TRIED] + counters[ENTRIES]
        counters[ENTRIES] = 0
        if population.state[PARTICLES] == 1:
            book.clock[T_MERGED] = book.clock[NOW]
    return PAUSED


MERGE = Routine("montecarlo", _advance)
