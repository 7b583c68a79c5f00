"""The compiled tau-leaping of a finite system (`method: leaping`), which takes many mergers a step.

Each pair of particles, of the masses i and j, merges at the rate A(i, j) / n0. The particles are
kept as whole numbers in *classes* of mass. A light class is one size. A heavier one is ε wide in
ln m, where ε is the `leap_tolerance`. It keeps the number, the mean and the variance of its masses,
so a class of one particle follows that particle exactly.

One leap has these steps:

1. Choose dt so that no class that matters changes by more than the share ε (`_leap_length`).
2. Take two half steps (`_half_step`). In each, the number of mergers between two classes is drawn
   from a Poisson distribution. The first uses the rates r_0 at the beginning, and the second uses
   max(2 r_1 - r_0, 0), with the rates r_1 at the midpoint. That is Anderson and Mattingly's weak
   trapezoidal rule, which is of second order.
3. Move each class's particles to the class in which their mean mass now lies, and split them in
   two if their masses have spread too far (`_collect`).

A merger is treated in one of three ways, according to the ratio of the two masses:

- *Comparable* partners both leave their classes, and the product arrives in the class of its mass.
- A partner below ε/2 of the heavier mass is *accreted*: it only raises the heavier class's mean.
- *Far* partners, which are lighter still, are accreted in bulk. The light class draws one count for
  all its far pairs, and its mass is shared among the heavier classes in proportion to their rates.

Two kinds of kernel, A ~ i^μ j^ν for i << j, need more. With ν > 1 one particle *runs away*, and the
steps must resolve the far tail that it comes from. With μ + ν > 1 and ν < 1, mass reaches the
heaviest particle, the *giant*, by a *cascade* through classes that are renewed ever faster. The
steps do not resolve the cascade's fast end.

`leap_tables.py` builds the data, and calls `LEAP` until it returns ENDED. The outputs go into a
`Logbook`. What may be changed:

- Every step must conserve the mass and keep the numbers whole, and no draw may take more particles
  than a class has. The second order needs the two half steps as they are.
- The constants from _RAMP_LEAPS on are heuristics, as are the weights in `_leap_length` and the
  thresholds ε/2 and ε/3. They trade speed against bias. The error terms in `errors.py` are
  calibrated with them, so repeat `scripts/calibrate.py` after a change.
- The first two groups of constants are indices, which must match the arrays of `leap_tables.py`.
  _LEAPS_BETWEEN_PAUSES changes no result.
- The order of the random draws decides what a `seed` gives.
"""

import math
from typing import NamedTuple

import numpy as np

from coagsurvey.core.arrays import Array, Cube, Indices, Matrix
from coagsurvey.methods.compiled.jit import jit, jit_inline, jit_reduction
from coagsurvey.methods.compiled.packing import unpack
from coagsurvey.methods.compiled.routine import Routine
from coagsurvey.methods.finite.logbook import (
    ENDED,
    NEVER,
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
from coagsurvey.methods.finite.stream import nearly_normal, uniform

# The columns of `LeapState.contents`: a class's number of particles N, and the sums of x and of x²
# over them, where x = m / centre - 1.
NUMBER, SUM_X, SUM_X_SQUARED = range(3)

# The rows of `LeapState.factors`. With the shift s = ln(mean / centre) of a class, they are
# N exp(μ s) for the lighter partner, N exp(ν s) for the heavier one, s itself, and (1 - 1/N) / 2,
# which turns N² into the number of pairs within the class.
AS_LIGHT, AS_HEAVY, SHIFT, OWN_PAIRS = range(4)

_LEAPS_BETWEEN_PAUSES = 50  # at a pause Python sees Ctrl-C and the deadline
_RAMP_LEAPS = 9  # the first leap is 2^9 times shorter than allowed, the second 2^8 times, and so on
_MANY = 16.0  # a Poisson count with at least this mean is drawn from a normal distribution

# The lightest classes do not limit the step while together they hold under this share of particles.
_NEGLIGIBLE_NUMBER = 1e-4
# The heaviest classes limit the step less once together they hold under one part in so many of M_2.
_TAIL_PARTS = 3.0
# With ν > 1, a class may fill this many times as fast as any may empty.
_FASTER_FILLING = 4.0
# The largest share of a class that is expected to leave it in a half step.
_LARGEST_LOSS = 0.5

_CASCADE_MASS = 1e3  # over ε²: the least mass of a class that belongs to the cascade
_CASCADE_RENEWAL = 0.8  # the largest share by which a leap may renew such a class, or make it grow
_CASCADE_END = 0.3  # times ε² and the giant's mass: the mass that may join the giant at once


class LeapClasses(NamedTuple):
    """The classes of mass, and the rates between them. Nothing here changes during a run."""

    tolerance: float  # ε
    total_mass: float
    single_sizes: int  # the classes k below this hold only the size k + 1
    mu: float  # the kernel's exponent μ, or a finite stand-in for it
    nu: float  # likewise ν
    has_runaway: bool  # whether ν > 1
    cascade_exponent: float  # (μ + ν - 1) / 2 if the kernel has a cascade, and otherwise 0
    edges: Array  # (class + 1): the masses between the classes
    centre: Array  # (class)
    # (3, heavy class, light class): the rate A / n0 at the centres, and the slopes in the light and
    # in the heavy ln m that are left once the powers μ and ν are taken out. See `_pair_rate`.
    rate: Cube
    far_count: Indices  # (class): the classes below this index are its far partners


class LeapState(NamedTuple):
    """The particles of a realization, in `contents`, and the scratch space of a leap."""

    contents: Matrix  # (class, 3): indexed by NUMBER, SUM_X and SUM_X_SQUARED
    arriving: Matrix  # (class, 3): the same sums for the products of the present half step
    factors: Cube  # (2, 4, class): the factors in the rates, at a leap's beginning and its midpoint
    occupied: Indices  # begins with the classes that hold particles, in increasing order
    far_rate: Matrix  # (heavy class, light class): the rate of mergers of each far pair
    far_loss: Array  # (class): the total rate of the far pairs in which it is the lighter class
    far_yield: Array  # (class): the mass that it gave to those in this half step, over `far_loss`
    mean: Array  # (class): the mean mass of its particles
    variance: Array  # (class): the variance of their masses, over the square of the mean
    # (class): the rate at which one particle leaves the class. Once a leap's length is chosen, the
    # array is reused for the factor, at most 1, by which the class's losses are damped.
    loss: Array
    growth: Array  # (class): the relative rate at which one of its particles grows
    gain: Array  # (class): the rate at which particles arrive, for the classes of one size


class LeapData(NamedTuple):
    """The first argument of `LEAP`. The second is a `Logbook`."""

    classes: LeapClasses
    state: LeapState


@jit_inline
def _deposit(
    contents: Matrix, centre: float, k: int, number: float, mean: float, variance: float
) -> None:
    """Add particles with this mean mass and relative variance to the sums of the class k."""
    x = mean / centre - 1
    contents[k, NUMBER] += number
    contents[k, SUM_X] += number * x
    contents[k, SUM_X_SQUARED] += number * (x * x + variance * (x + 1) ** 2)


@jit_inline
def _class_of(edges: Array, mass: float, k: int) -> int:
    """Return the class that holds this mass, by a search from the class k."""
    while k > 0 and mass < edges[k]:
        k -= 1
    while k + 2 < edges.size and mass >= edges[k + 1]:
        k += 1
    return k


@jit
def _describe_classes(classes: LeapClasses, state: LeapState, half: int) -> int:
    """Work out `occupied`, `mean`, `variance` and `factors[half]` from the state's contents.

    Return the number of occupied classes, which the other functions take as `count`.
    """
    factors = state.factors[half]
    count = 0
    for k in range(classes.centre.size):
        number = state.contents[k, NUMBER]
        factors[AS_LIGHT, k] = factors[AS_HEAVY, k] = factors[SHIFT, k] = 0.0
        if number > 0:
            x = state.contents[k, SUM_X] / number
            state.mean[k] = classes.centre[k] * (1 + x)
            variance = max(state.contents[k, SUM_X_SQUARED] / number - x * x, 0.0) / (1 + x) ** 2
            state.variance[k] = variance if number > 1 else 0.0

            # A class of one size has x = 0, and is spared the logarithm and the exponentials.
            shift = math.log1p(x) if x else 0.0
            factors[AS_LIGHT, k] = number * (math.exp(classes.mu * shift) if x else 1.0)
            factors[AS_HEAVY, k] = number * (math.exp(classes.nu * shift) if x else 1.0)
            factors[SHIFT, k] = shift
            factors[OWN_PAIRS, k] = (1 - 1 / number) / 2
            state.occupied[count] = k
            count += 1
    return count


@jit_inline
def _pair_rate(classes: LeapClasses, factors: Matrix, i: int, j: int) -> float:
    """Return the rate of mergers between all the particles of a light class i and a heavy class j.

    It is (R_0 + R_1 s_i + R_2 s_j) N_i exp(μ s_i) N_j exp(ν s_j), where R is `classes.rate` and s
    is a class's shift. For i = j the caller must multiply it by the factor OWN_PAIRS.
    """
    rate = classes.rate[0, j, i] + classes.rate[1, j, i] * factors[SHIFT, i]
    rate += classes.rate[2, j, i] * factors[SHIFT, j]
    return float(rate * factors[AS_LIGHT, i] * factors[AS_HEAVY, j])


@jit
def _set_far_rates(classes: LeapClasses, state: LeapState, count: int, half: int) -> None:
    """Fill in `far_rate` and `far_loss` for the first (0) or the second (1) half step."""
    initial = state.factors[0]
    present = state.factors[half]
    for k in range(state.far_loss.size):
        state.far_loss[k] = 0.0
    for j in state.occupied[:count]:
        row = state.far_rate[j, : classes.far_count[j]]
        _set_far_row(classes.rate, j, initial, present, row, state.far_loss)


@jit
def _set_far_row(
    rate: Cube, j: int, initial: Matrix, present: Matrix, row: Array, far_loss: Array
) -> None:
    """Put max(2 r_1 - r_0, 0) for each far partner of class j into `row`, and add it to `far_loss`.

    The rates r_0 and r_1 are those of `_pair_rate` with the initial and with the present factors.
    The formula is written out on rows here, so that the loop vectorises.
    """
    base, by_light, by_heavy = rate[0, j], rate[1, j], rate[2, j]
    light_1, shift_1 = present[AS_LIGHT], present[SHIFT]
    heavy_1, own_shift_1 = present[AS_HEAVY, j], present[SHIFT, j]
    light_0, shift_0 = initial[AS_LIGHT], initial[SHIFT]
    heavy_0, own_shift_0 = initial[AS_HEAVY, j], initial[SHIFT, j]
    for i in range(row.size):
        r_1 = (
            (base[i] + by_light[i] * shift_1[i] + by_heavy[i] * own_shift_1) * light_1[i] * heavy_1
        )
        r_0 = (
            (base[i] + by_light[i] * shift_0[i] + by_heavy[i] * own_shift_0) * light_0[i] * heavy_0
        )
        row[i] = max(2 * r_1 - r_0, 0.0)
    for i in range(row.size):
        far_loss[i] += row[i]


@jit_reduction
def _far_sums(row: Array, weight: Array, mass: Array) -> tuple[float, float]:
    """Return Σ row weight and Σ row weight mass, over the length of the row."""
    total = times_mass = 0.0
    for i in range(row.size):
        total += row[i] * weight[i]
        times_mass += row[i] * weight[i] * mass[i]
    return total, times_mass


@jit_inline
def _poisson(expected: float, wait: float, position: int) -> tuple[float, float, int]:
    """Draw a Poisson count with the mean `expected`. Return it, and the new `wait` and `position`.

    A large count comes from the normal approximation. The small ones are the events, in consecutive
    intervals of the length `expected`, of one Poisson process of unit rate. `wait` is the distance
    to its next event, so a count of zero needs no random number. `position` is the last one that
    was used in the sequence of random numbers.
    """
    if expected >= _MANY:
        noise = math.sqrt(expected) * nearly_normal(position + 1)
        return max(np.floor(expected + noise + 0.5), 0.0), wait, position + 1
    wait -= expected
    events = 0.0
    while wait < 0:
        position += 1
        wait -= math.log(uniform(position))
        events += 1
    return events, wait, position


@jit_inline
def _accretion_limit(classes: LeapClasses, state: LeapState, j: int) -> float:
    """Return the mass below which the class j accretes a partner. A single size accretes none."""
    return 0.5 * classes.tolerance * state.mean[j] if j >= classes.single_sizes else 0.0


@jit_inline
def _is_in_cascade(classes: LeapClasses, state: LeapState, k: int, giant: int, t: float) -> bool:
    """Return whether the class k is a heavy one that passes mass on quickly to a lone giant.

    Quickly means that a particle stays in the class for less than ε t.
    """
    is_heavy = state.mean[k] * classes.tolerance**2 >= _CASCADE_MASS
    is_fast = state.loss[k] * t * classes.tolerance >= 1
    is_lone = state.contents[giant, NUMBER] == 1
    return bool(classes.cascade_exponent > 0 and is_lone and is_heavy and is_fast)


@jit
def _leap_length(classes: LeapClasses, state: LeapState, count: int, t: float) -> float:
    """Return ε over the fastest relative rate of change of a class, or infinity if nothing merges.

    A class changes by losing particles and by their growth, and with ν > 1 also by gaining them.
    Classes that matter little have their rates weighted down. This also sets the state's `loss`,
    `growth` and `gain`, and the far rates of the first half step.
    """
    contents = state.contents
    loss = state.loss
    factors = state.factors[0]

    # 1. The rates at which each class loses particles, gains them, and accretes mass.
    _set_far_rates(classes, state, count, 0)
    for k in range(loss.size):
        loss[k] = state.far_loss[k]
        state.gain[k] = 0.0
    total_number = 0.0
    first_near = 0  # the place in `occupied` of the lightest partner that is not far
    for heavy in range(count):
        j = state.occupied[heavy]
        far_row = state.far_rate[j, : classes.far_count[j]]
        accretion = _far_sums(far_row, state.mean, state.mean)[0]  # in mass per time
        accretion_limit = _accretion_limit(classes, state, j)
        own_loss = 0.0
        while state.occupied[first_near] < classes.far_count[j]:
            first_near += 1
        for light in range(first_near, heavy):
            i = state.occupied[light]
            rate = _pair_rate(classes, factors, i, j)
            loss[i] += rate
            if state.mean[i] < accretion_limit:
                accretion += rate * state.mean[i]
            else:
                own_loss += rate
                if i + j + 1 < classes.single_sizes:
                    state.gain[i + j + 1] += rate  # the class of the size (i + 1) + (j + 1)
        # A merger within the class takes two of its particles.
        own_loss += _pair_rate(classes, factors, j, j) * 2 * factors[OWN_PAIRS, j]

        # A particle's rates go as m^ν, so with ν > 1 they change faster than its mass. The runaway
        # particle is then made by the far tail's mergers with lighter ones, which count as growth.
        growth = accretion * (max(1.0, classes.nu) / state.mean[j])
        growth = max(growth, own_loss if classes.has_runaway else 0.0)
        state.growth[j] = growth / contents[j, NUMBER]
        loss[j] += own_loss
        total_number += contents[j, NUMBER]

    # 2. The mass and the second moment M_2, without the heaviest class. In the loop below, the two
    # tails are those from the class k up.
    tail_second_moment = 0.0
    tail_mass = 0.0
    for k in state.occupied[: count - 1]:
        tail_second_moment += contents[k, NUMBER] * state.mean[k] ** 2
        tail_mass += contents[k, NUMBER] * state.mean[k]
    second_moment = tail_second_moment
    giant = state.occupied[count - 1]

    # 3. The fastest of the weighted rates.
    fastest = 0.0
    number_so_far = 0.0
    for place in range(count):
        k = state.occupied[place]
        loss[k] = loss[k] / contents[k, NUMBER]
        number_so_far += contents[k, NUMBER]
        weight = 1.0
        if k < giant and _is_in_cascade(classes, state, k, giant, t):
            # Such a class is steady, and an error in its pace only delays the mass beyond it.
            share_of_giant = min(max(tail_mass, 0.0) / state.mean[giant], 1.0)
            least_weight = min(classes.tolerance / _CASCADE_RENEWAL, 1.0)
            weight = max(math.sqrt(share_of_giant), least_weight)
        tail_mass -= contents[k, NUMBER] * state.mean[k]

        if number_so_far > _NEGLIGIBLE_NUMBER * total_number:
            # The far tail's losses matter little, and a step's error goes as its length cubed.
            share = (
                1.0 if count == 1 else min(_TAIL_PARTS * tail_second_moment / second_moment, 1.0)
            )
            if loss[k] > fastest and share > 0:
                fastest = max(fastest, loss[k] * min(share ** (1 / 3), weight))
            fastest = max(fastest, state.growth[k] * weight)
        tail_second_moment -= contents[k, NUMBER] * state.mean[k] ** 2

        if classes.has_runaway and contents[k, NUMBER] > _MANY:
            fastest = max(fastest, state.gain[k] / (_FASTER_FILLING * contents[k, NUMBER]))
    return classes.tolerance / fastest if fastest > 0 else np.inf


@jit
def _half_step(data_address: int, book: Logbook, count: int, half: int, dt: float) -> None:
    """Draw and carry out the mergers of the first (0) or second (1) half step, of the length dt.

    The classes are taken from the lightest up. So the mass that a class gives to its far partners
    is known by the time that they take it. No draw may take more particles than a class has left.
    """
    classes, state = unpack(LeapData, data_address)
    contents = state.contents
    mean = state.mean
    variance = state.variance
    damping = state.loss
    initial = state.factors[0]
    present = state.factors[half]
    position = book.counters[POSITION] + 1
    wait = -math.log(uniform(position))
    if half or classes.cascade_exponent:  # otherwise those from `_leap_length` still hold
        _set_far_rates(classes, state, count, half)

    first_near = 0  # the place in `occupied` of the lightest partner that is not far
    for heavy in range(count):
        j = state.occupied[heavy]
        target = j  # the class of the last product, from which the next search begins
        # The sums of m and of m² over the partners that j accretes, beginning with the far ones.
        far_row = state.far_rate[j, : classes.far_count[j]]
        accreted_mass, accreted_squares = _far_sums(far_row, state.far_yield, mean)
        accretion_limit = _accretion_limit(classes, state, j)
        while state.occupied[first_near] < classes.far_count[j]:
            first_near += 1

        for light in range(first_near, heavy + 1):
            i = state.occupied[light]
            rate = _pair_rate(classes, present, i, j)
            initial_rate = _pair_rate(classes, initial, i, j) if half else rate
            is_accreted = mean[i] < accretion_limit and i < j
            if i == j:
                rate *= present[OWN_PAIRS, j]
                initial_rate *= initial[OWN_PAIRS, j]
            # In the first half step the two rates are equal, so that 2 r_1 - r_0 is r_0.
            expected = max(2 * rate - initial_rate, 0.0) * dt * damping[i]

            # The accreted mass joins j before its first comparable partner, at the latest j itself.
            if accreted_mass and not is_accreted:
                _accrete(classes, state, j, accreted_mass, accreted_squares)
                accreted_mass = 0.0

            events, wait, position = _poisson(expected, wait, position)
            if events == 0:
                continue
            if is_accreted:
                events = min(events, contents[i, NUMBER])
                accreted_mass += events * mean[i]
                accreted_squares += events * mean[i] ** 2
                contents[i, NUMBER] -= events
                continue

            if i == j:
                possible = np.floor(contents[j, NUMBER] / 2)
            else:
                possible = min(contents[i, NUMBER], contents[j, NUMBER])
            events = min(events, possible)
            contents[i, NUMBER] -= events
            contents[j, NUMBER] -= events
            mass = mean[i] + mean[j]
            its_variance = (variance[i] * mean[i] ** 2 + variance[j] * mean[j] ** 2) / mass**2
            target = _class_of(classes.edges, mass, target)
            _deposit(state.arriving, classes.centre[target], target, events, mass, its_variance)

        # The particles that j loses to all the classes of which it is a far partner.
        events, wait, position = _poisson(state.far_loss[j] * dt * damping[j], wait, position)
        events = min(events, contents[j, NUMBER])
        state.far_yield[j] = events * mean[j] / state.far_loss[j] if events else 0.0
        contents[j, NUMBER] -= events
    book.counters[POSITION] = position
    _collect(classes, state, count, False)  # without regrouping


@jit_inline
def _accrete(classes: LeapClasses, state: LeapState, j: int, mass: float, squares: float) -> None:
    """Share light particles, whose m and m² add up to `mass` and `squares`, among the class j.

    Its relative variance changes in two ways. Growth at a rate that goes as m^ν multiplies it by
    (new mean / old mean)^(2ν - 2). And each light particle goes to one of the N heavy ones at
    random, which adds (N - 1) squares / (N mean)².
    """
    number = state.contents[j, NUMBER]
    old_mean = state.mean[j]
    state.mean[j] += mass / number
    ratio = state.mean[j] / old_mean
    scatter = squares * (number - 1) / (number * state.mean[j]) ** 2
    state.variance[j] = state.variance[j] * ratio ** (2 * classes.nu - 2) + scatter


@jit
def _collect(classes: LeapClasses, state: LeapState, count: int, regroup: bool) -> None:
    """Make the new `contents`: the particles that are left in each class, and those `arriving`.

    With `regroup`, which is for the end of a leap, particles move to the class of their mean mass.
    If their relative standard deviation is above ε/3, they are first split into two groups of one
    mass each, which together have the same mean and variance. With the relative variance v, and
    N_l and N_u particles in the groups, the lower lies d = mean √(v N_u / N_l) below the mean, and
    the upper d N_l / N_u above it. No particle goes back into a class of one size.
    """
    contents = state.contents
    arriving = state.arriving
    centre = classes.centre
    for place in range(count):
        k = state.occupied[place]
        number = contents[k, NUMBER]
        mean = state.mean[k]
        variance = state.variance[k]
        if not (regroup and k >= classes.single_sizes):
            _deposit(arriving, centre[k], k, number, mean, variance)
            continue

        lower_number = np.floor(number / 2)
        upper_number = number - lower_number
        below_mean = mean * math.sqrt(variance * upper_number / max(lower_number, 1.0))
        lower_mass = mean - below_mean
        if 9 * variance > classes.tolerance**2 and lower_mass > classes.edges[classes.single_sizes]:
            target = _class_of(classes.edges, lower_mass, k)
            _deposit(arriving, centre[target], target, lower_number, lower_mass, 0.0)
            mean = mean + below_mean * lower_number / upper_number
            number = upper_number
            variance = 0.0
        target = max(_class_of(classes.edges, mean, k), classes.single_sizes)
        _deposit(arriving, centre[target], target, number, mean, variance)

    for k in range(centre.size):
        for column in range(3):
            contents[k, column] = arriving[k, column]
            arriving[k, column] = 0.0


@jit
def _shorten_cascade(classes: LeapClasses, state: LeapState, count: int, t: float) -> None:
    """Give the giant at once the heaviest classes of the cascade, as long as they hold little mass.

    In the cascade a class's mass falls as m^-c, where c is the `cascade_exponent`. So a class and
    all those above it hold 1 / (c ε) times its own mass, and _CASCADE_END limits that sum.
    """
    giant = state.occupied[count - 1]
    most_mass = _CASCADE_END * classes.tolerance**3 * classes.cascade_exponent * state.mean[giant]
    for place in range(count - 2, -1, -1):
        k = state.occupied[place]
        mass = state.contents[k, NUMBER] * state.mean[k]
        if mass > most_mass or not _is_in_cascade(classes, state, k, giant, t):
            break
        state.mean[giant] += mass
        state.contents[k, NUMBER] = 0.0


@jit
def _heaviest_mass(state: LeapState, count: int) -> float:
    """Return the mass of the heaviest particle.

    If the top class has several, they are taken to be evenly spaced, with its mean and variance.
    For N of them and the relative variance v, the heaviest is mean (1 + √(3 v (N - 1) / (N + 1))).
    """
    k = state.occupied[count - 1]
    number = state.contents[k, NUMBER]
    above_mean = math.sqrt(3 * state.variance[k] * (number - 1) / (number + 1))
    return float(state.mean[k] * (1 + above_mean))


@jit
def _write_output(state: LeapState, count: int, book: Logbook) -> None:
    """Write all the particles into the next row of the logbook."""
    last_bin = 0
    for k in state.occupied[:count]:
        number = state.contents[k, NUMBER]
        last_bin = add_to_output(book, last_bin, number, state.mean[k], state.variance[k])
    book.series[book.counters[ROWS], -1] = _heaviest_mass(state, count)
    book.counters[ROWS] += 1


@jit
def _record_events(
    data_address: int, book: Logbook, count: int, heaviest_before: float, t: float, dt: float
) -> None:
    """Record t_half and t_merged, if they have come in the half step from t to t + dt.

    At t_half the heaviest particle first holds half of the mass, and at t_merged one is left.
    An event that a single merger brings about gets a random time within the half step. If the
    heaviest particle has grown smoothly past half of the mass, t_half is interpolated.
    """
    classes, state = unpack(LeapData, data_address)
    heaviest = _heaviest_mass(state, count)
    half_mass = classes.total_mass * (0.5 - 1e-13)  # exactly half must count, despite rounding
    is_one_left = count == 1 and state.contents[state.occupied[0], NUMBER] == 1
    book.counters[POSITION] += 1
    random_fraction = uniform(book.counters[POSITION])

    if is_one_left and book.clock[T_MERGED] == NEVER:
        book.clock[T_MERGED] = t + dt * random_fraction
    if heaviest >= half_mass and book.clock[T_HALF] == NEVER:
        if heaviest_before >= half_mass:  # `_shorten_cascade` took it there, before the half step
            fraction = 0.0
        elif heaviest < heaviest_before * (1 + classes.tolerance):
            fraction = (half_mass - heaviest_before) / (heaviest - heaviest_before)
        else:
            fraction = random_fraction
        book.clock[T_HALF] = min(t + dt * fraction, book.clock[T_MERGED])


def _advance(data_address: int, book_address: int) -> int:
    """Take leaps and write outputs for a while. Return PAUSED, or ENDED if the realization has."""
    classes, state = unpack(LeapData, data_address)
    book = unpack(Logbook, book_address)
    count = _describe_classes(classes, state, 0)
    if book.counters[ROWS] == 0 and _heaviest_mass(state, count) >= classes.total_mass / 2:
        book.clock[T_HALF] = 0.0

    for _ in range(_LEAPS_BETWEEN_PAUSES):
        t = book.clock[NOW]
        next_output = book.output_times[book.counters[ROWS]]
        dt = _leap_length(classes, state, count, t) if t < next_output else 0.0
        nothing_merges = dt == np.inf
        if nothing_merges or t >= next_output:
            _write_output(state, count, book)
            if nothing_merges or t >= book.t_end:
                return ENDED
            continue
        if book.counters[STEPS] < _RAMP_LEAPS:
            dt = dt / 2 ** (_RAMP_LEAPS - book.counters[STEPS])
        dt = min(dt, next_output - t)

        if classes.cascade_exponent:
            _shorten_cascade(classes, state, count, t)
            _collect(classes, state, count, False)  # without regrouping
            count = _describe_classes(classes, state, 0)

        # A class that did not limit the leap could lose more than it has. From here on, `loss`
        # holds the factor that damps its losses.
        for k in range(state.loss.size):
            share_lost = state.loss[k] * dt / 2
            state.loss[k] = _LARGEST_LOSS / share_lost if share_lost > _LARGEST_LOSS else 1.0

        for half in range(2):
            heaviest_before = _heaviest_mass(state, count)
            _half_step(data_address, book, count, half, dt / 2)
            count = _describe_classes(classes, state, 1)  # leaves `factors[0]`, for r_0, as it is
            _record_events(data_address, book, count, heaviest_before, t + half * dt / 2, dt / 2)
        _collect(classes, state, count, True)  # with regrouping
        count = _describe_classes(classes, state, 0)
        book.clock[NOW] = next_output if dt == next_output - t else t + dt
        book.counters[STEPS] += 1
    return PAUSED


LEAP = Routine("leaping", _advance)
