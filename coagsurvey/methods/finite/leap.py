"""Leaps over many mergers at once, with whole numbers of particles in classes of mass.

A light class is one size. A heavier one keeps the number, the mean and the variance of its masses,
so a class of one particle follows it exactly. The mergers of each pair of classes in a half step
are drawn from Poisson's law. The second half takes twice its own rates less those of the first,
which makes the step of second order (Anderson and Mattingly's weak trapezoidal rule).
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
from coagsurvey.methods.finite.stream import bell, uniform

# A class's entries. The last two are sums over its particles, of x = m / centre - 1 and of x^2.
NUMBER, FIRST, SECOND = range(3)
# Its factors in the rates: as the lighter partner, as the heavier one, ln(mean / centre), and the
# share of its number squared that are pairs.
AS_LIGHT, AS_HEAVY, SHIFT, OWN_PAIRS = range(4)
_BETWEEN_PAUSES = 50  # steps
_MANY = 16.0  # the mean from which a count is drawn as normal
_NEGLIGIBLE = 1e-4  # of the number and the mass, below which a light class sets no step
_TAIL = 3.0  # classes that hold under one part in so many of the second moment count for less
_STABLE = 0.8  # the most by which a step may renew a class, or make it grow
_FRONT_STEPS = 4.0  # with nu > 1, a class may fill this many times as fast as any may empty


class Classes(NamedTuple):
    tolerance: float
    total: float  # of the mass
    single: int  # the number of classes that are one size
    mu: float  # the kernel's powers, or zeros
    nu: float
    runaway: bool
    cascade: float  # (lambda - 1)/2 for a gelling kernel with nu < 1, and else 0
    edges: Array  # (class + 1)
    centre: Array
    # (3, heavy, light): the rate at the centres, and its slopes in ln m beyond mu and nu
    rate: Cube
    far: Indices  # (class): the number of classes so much lighter that it sweeps them up in bulk


class Swarm(NamedTuple):
    now: Matrix  # (class, 3)
    arriving: Matrix
    factors: Cube  # (2, 4, class): at the start of the step, and at its middle
    filled: Indices
    far: Matrix  # (heavy, light): the rate of each far pair
    swept: Array  # (class): the sum of its column
    crumbs: Array  # the mass that it gave up, over that sum
    mean: Array
    variance: Array  # over the mean squared
    loss: Array  # the rate at which a particle leaves its class, and then the damping of that
    growth: Array  # the rate at which it grows
    gain: Array  # the rate at which particles arrive


class Leaps(NamedTuple):
    classes: Classes
    swarm: Swarm


@jit_inline
def _deposit(
    into: Matrix, centre: float, k: int, count: float, mass: float, variance: float
) -> None:
    x = mass / centre - 1
    into[k, NUMBER] += count
    into[k, FIRST] += count * x
    into[k, SECOND] += count * (x * x + variance * (x + 1) ** 2)


@jit_inline
def _class_of(edges: Array, mass: float, k: int) -> int:
    while k > 0 and mass < edges[k]:
        k -= 1
    while k + 2 < edges.size and mass >= edges[k + 1]:
        k += 1
    return k


@jit
def _survey(classes: Classes, swarm: Swarm, half: int) -> int:
    """List the filled classes, with their means and their factors. Returns how many they are."""
    count, factors = 0, swarm.factors[half]
    for k in range(classes.centre.size):
        number = swarm.now[k, NUMBER]
        factors[AS_LIGHT, k] = factors[AS_HEAVY, k] = factors[SHIFT, k] = 0.0
        if number > 0:
            x = swarm.now[k, FIRST] / number
            shift = math.log1p(x) if x else 0.0
            swarm.mean[k] = classes.centre[k] * (1 + x)
            variance = max(swarm.now[k, SECOND] / number - x * x, 0.0) / (1 + x) ** 2
            swarm.variance[k] = variance if number > 1 else 0.0
            factors[AS_LIGHT, k] = number * (math.exp(classes.mu * shift) if x else 1.0)
            factors[AS_HEAVY, k] = number * (math.exp(classes.nu * shift) if x else 1.0)
            factors[SHIFT, k], swarm.filled[count] = shift, k
            factors[OWN_PAIRS, k], count = (1 - 1 / number) / 2, count + 1
    return count


@jit_inline
def _pair_rate(classes: Classes, factors: Matrix, i: int, j: int) -> float:
    """Of all the particles of two classes."""
    rate = classes.rate[0, j, i] + classes.rate[1, j, i] * factors[SHIFT, i]
    rate += classes.rate[2, j, i] * factors[SHIFT, j]
    return float(rate * factors[AS_LIGHT, i] * factors[AS_HEAVY, j])


@jit
def _far_rates(classes: Classes, swarm: Swarm, count: int, half: int) -> None:
    first, present = swarm.factors[0], swarm.factors[half]
    for k in range(swarm.swept.size):
        swarm.swept[k] = 0.0
    for j in swarm.filled[:count]:
        _far_row(classes.rate, j, first, present, swarm.far[j, : classes.far[j]], swarm.swept)


@jit
def _far_row(rate: Cube, j: int, first: Matrix, present: Matrix, row: Array, swept: Array) -> None:
    value, by_light, by_heavy = rate[0, j], rate[1, j], rate[2, j]
    light, shift = present[AS_LIGHT], present[SHIFT]
    heavy, own = present[AS_HEAVY, j], present[SHIFT, j]
    light0, shift0 = first[AS_LIGHT], first[SHIFT]
    heavy0, own0 = first[AS_HEAVY, j], first[SHIFT, j]
    for i in range(row.size):
        now = (value[i] + by_light[i] * shift[i] + by_heavy[i] * own) * light[i] * heavy
        earlier = (value[i] + by_light[i] * shift0[i] + by_heavy[i] * own0) * light0[i] * heavy0
        row[i] = max(2 * now - earlier, 0.0)
    for i in range(row.size):
        swept[i] += row[i]


@jit_reduction
def _far_sums(row: Array, weight: Array, mass: Array) -> tuple[float, float]:
    """Of the row times the weights, and of that times the masses."""
    total = squares = 0.0
    for i in range(row.size):
        total += row[i] * weight[i]
        squares += row[i] * weight[i] * mass[i]
    return total, squares


@jit_inline
def _draw(expected: float, clock: float, place: int) -> tuple[float, float, int]:
    """A Poisson count. One clock runs through all the small ones, and is handed back."""
    if expected >= _MANY:
        noise = math.sqrt(expected) * bell(place + 1)
        return max(np.floor(expected + noise + 0.5), 0.0), clock, place + 1
    clock, events = clock - expected, 0.0
    while clock < 0:
        clock, events, place = clock - math.log(uniform(place + 1)), events + 1, place + 1
    return events, clock, place


@jit_inline
def _accretes_below(classes: Classes, swarm: Swarm, j: int) -> float:
    """Partners lighter than this only add to the masses of class j."""
    return 0.5 * classes.tolerance * swarm.mean[j] if j >= classes.single else 0.0


@jit_inline
def _is_cascading(classes: Classes, swarm: Swarm, k: int, giant: int, t: float) -> bool:
    """With nu < 1 the sol feeds the giant through heavy sizes that are renewed ever faster."""
    is_heavy = swarm.mean[k] * classes.tolerance**2 >= 1e3
    is_fast = swarm.loss[k] * t * classes.tolerance >= 1
    return bool(classes.cascade > 0 and swarm.now[giant, NUMBER] == 1 and is_heavy and is_fast)


@jit
def _step_size(classes: Classes, swarm: Swarm, count: int, t: float) -> float:
    now, loss, factors, everyone = swarm.now, swarm.loss, swarm.factors[0], 0.0
    _far_rates(classes, swarm, count, 0)
    for k in range(loss.size):
        loss[k], swarm.gain[k], near = swarm.swept[k], 0.0, 0
    for heavy in range(count):
        j = swarm.filled[heavy]
        grown = _far_sums(swarm.far[j, : classes.far[j]], swarm.mean, swarm.mean)[0]
        below, lost = _accretes_below(classes, swarm, j), 0.0
        while swarm.filled[near] < classes.far[j]:
            near += 1
        for light in range(near, heavy):
            i = swarm.filled[light]
            rate = _pair_rate(classes, factors, i, j)
            loss[i] += rate
            if swarm.mean[i] < below:
                grown += rate * swarm.mean[i]
            else:
                lost += rate
                if i + j + 1 < classes.single:
                    swarm.gain[i + j + 1] += rate
        lost += _pair_rate(classes, factors, j, j) * 2 * factors[OWN_PAIRS, j]
        grown *= max(1.0, classes.nu) / swarm.mean[j]
        # With nu > 1 the runaway particle is made by the far tail's mergers with lighter ones.
        swarm.growth[j] = max(grown, lost if classes.runaway else 0.0) / now[j, NUMBER]
        loss[j], everyone = loss[j] + lost, everyone + now[j, NUMBER]
    fastest = lighter = heavier = on_its_way = 0.0
    for k in swarm.filled[: count - 1]:  # the second moment, without the heaviest class
        heavier += now[k, NUMBER] * swarm.mean[k] ** 2
        on_its_way += now[k, NUMBER] * swarm.mean[k]
    second, giant = heavier, swarm.filled[count - 1]
    for place in range(count):
        k = swarm.filled[place]
        loss[k], lighter = loss[k] / now[k, NUMBER], lighter + now[k, NUMBER]
        weight = 1.0
        if k < giant and _is_cascading(classes, swarm, k, giant, t):
            # Such a class is steady, and an error in its pace only delays the mass beyond it.
            share = min(max(on_its_way, 0.0) / swarm.mean[giant], 1.0)
            weight = max(math.sqrt(share), min(classes.tolerance / _STABLE, 1.0))
        on_its_way -= now[k, NUMBER] * swarm.mean[k]
        if lighter > _NEGLIGIBLE * everyone:
            # The far tail's losses matter little, and a step's error goes as its cube.
            share = 1.0 if count == 1 else min(_TAIL * heavier / second, 1.0)
            if loss[k] > fastest and share > 0:
                fastest = max(fastest, loss[k] * min(share ** (1 / 3), weight))
            fastest = max(fastest, swarm.growth[k] * weight)
        heavier -= now[k, NUMBER] * swarm.mean[k] ** 2
        if classes.runaway and now[k, NUMBER] > _MANY:
            fastest = max(fastest, swarm.gain[k] / (_FRONT_STEPS * now[k, NUMBER]))
    return classes.tolerance / fastest if fastest > 0 else np.inf


@jit
def _half_step(own: int, book: Logbook, count: int, half: int, dt: float) -> None:
    classes, swarm = unpack(Leaps, own)
    now, mean, variance, damping = swarm.now, swarm.mean, swarm.variance, swarm.loss
    first, present, place = swarm.factors[0], swarm.factors[half], book.progress[PLACE] + 1
    clock, near = -math.log(uniform(place)), 0
    if half or classes.cascade:  # or else they are those that set the step
        _far_rates(classes, swarm, count, half)
    for heavy in range(count):
        j = target = swarm.filled[heavy]
        taken, squares = _far_sums(swarm.far[j, : classes.far[j]], swarm.crumbs, mean)
        below = _accretes_below(classes, swarm, j)
        while swarm.filled[near] < classes.far[j]:
            near += 1
        for light in range(near, heavy + 1):
            i = swarm.filled[light]
            expected = _pair_rate(classes, present, i, j)
            earlier = _pair_rate(classes, first, i, j) if half else expected
            accreted = mean[i] < below and i < j
            if i == j:
                expected, earlier = expected * present[OWN_PAIRS, j], earlier * first[OWN_PAIRS, j]
            expected = max(2 * expected - earlier, 0.0) * dt * damping[i]
            if taken and not accreted:
                _grow(classes, swarm, j, taken, squares)
                taken = 0.0
            events, clock, place = _draw(expected, clock, place)
            if events == 0:
                continue
            if accreted:
                events = min(events, now[i, NUMBER])
                taken, squares = taken + events * mean[i], squares + events * mean[i] ** 2
                now[i, NUMBER] -= events
                continue
            events = min(
                events,
                np.floor(now[j, NUMBER] / 2) if i == j else min(now[i, NUMBER], now[j, NUMBER]),
            )
            now[i, NUMBER] -= events
            now[j, NUMBER] -= events
            product = mean[i] + mean[j]
            spread = (variance[i] * mean[i] ** 2 + variance[j] * mean[j] ** 2) / product**2
            target = _class_of(classes.edges, product, target)
            _deposit(swarm.arriving, classes.centre[target], target, events, product, spread)
        events, clock, place = _draw(swarm.swept[j] * dt * damping[j], clock, place)
        events = min(events, now[j, NUMBER])
        swarm.crumbs[j] = events * mean[j] / swarm.swept[j] if events else 0.0
        now[j, NUMBER] -= events
    book.progress[PLACE] = place
    _settle(classes, swarm, count, False)


@jit_inline
def _grow(classes: Classes, swarm: Swarm, j: int, taken: float, squares: float) -> None:
    """Accretion scatters a class's masses, and the heavier ones grow the faster."""
    number, before = swarm.now[j, NUMBER], swarm.mean[j]
    swarm.mean[j] += taken / number
    ratio = swarm.mean[j] / before
    scatter = squares * (number - 1) / (number * swarm.mean[j]) ** 2
    swarm.variance[j] = swarm.variance[j] * ratio ** (2 * classes.nu - 2) + scatter


@jit
def _settle(classes: Classes, swarm: Swarm, count: int, regroup: bool) -> None:
    """Join the classes with what arrives in them. Between steps, also split and move them."""
    now, arriving, centre = swarm.now, swarm.arriving, classes.centre
    for place in range(count):
        k = swarm.filled[place]
        number, mass, variance = now[k, NUMBER], swarm.mean[k], swarm.variance[k]
        if not (regroup and k >= classes.single):
            _deposit(arriving, centre[k], k, number, mass, variance)
            continue
        lower = np.floor(number / 2)
        down = mass * math.sqrt(variance * (number - lower) / max(lower, 1.0))
        if 9 * variance > classes.tolerance**2 and mass - down > classes.edges[classes.single]:
            to = _class_of(classes.edges, mass - down, k)
            _deposit(arriving, centre[to], to, lower, mass - down, 0.0)
            mass, number, variance = mass + down * lower / (number - lower), number - lower, 0.0
        to = max(_class_of(classes.edges, mass, k), classes.single)
        _deposit(arriving, centre[to], to, number, mass, variance)
    for k in range(centre.size):
        for entry in range(3):
            now[k, entry], arriving[k, entry] = arriving[k, entry], 0.0


@jit
def _shorten_cascade(classes: Classes, swarm: Swarm, count: int, t: float) -> None:
    """Its end goes to the giant at once, where all the mass on its way is little beside its own."""
    giant = swarm.filled[count - 1]
    little = 0.3 * classes.tolerance**3 * classes.cascade * swarm.mean[giant]
    for place in range(count - 2, -1, -1):
        k = swarm.filled[place]
        mass = swarm.now[k, NUMBER] * swarm.mean[k]
        if mass > little or not _is_cascading(classes, swarm, k, giant, t):
            break
        swarm.mean[giant] += mass
        swarm.now[k, NUMBER] = 0.0


@jit
def _heaviest(swarm: Swarm, count: int) -> float:
    """Of several in one class, it lies as far out as in an even spread with their variance."""
    k = swarm.filled[count - 1]
    number = swarm.now[k, NUMBER]
    return float(
        swarm.mean[k] * (1 + math.sqrt(3 * swarm.variance[k] * (number - 1) / (number + 1)))
    )


@jit
def _write(swarm: Swarm, count: int, book: Logbook) -> None:
    place = 0
    for k in swarm.filled[:count]:
        place = tally(book, place, swarm.now[k, NUMBER], swarm.mean[k], swarm.variance[k])
    book.series[book.progress[ROWS], -1] = _heaviest(swarm, count)
    book.progress[ROWS] += 1


@jit
def _note_marks(own: int, book: Logbook, count: int, before: float, t: float, dt: float) -> None:
    """t_half and t_merged, if they have come in this half step."""
    classes, swarm = unpack(Leaps, own)
    heaviest, half = _heaviest(swarm, count), classes.total * (0.5 - 1e-13)
    alone = count == 1 and swarm.now[swarm.filled[0], NUMBER] == 1
    book.progress[PLACE] += 1
    chance = uniform(book.progress[PLACE])
    if alone and book.marks[MERGED] == np.inf:
        book.marks[MERGED] = t + dt * chance
    if heaviest >= half and book.marks[HALF] == np.inf:
        smooth = heaviest < before * (1 + classes.tolerance)
        share = (half - before) / (heaviest - before) if smooth else chance
        share = share if before < half else 0.0  # the cascade's end took it there, between steps
        book.marks[HALF] = min(t + dt * share, book.marks[MERGED])


def _advance(own: int, shared: int) -> int:
    (classes, swarm), book = unpack(Leaps, own), unpack(Logbook, shared)
    count = _survey(classes, swarm, 0)
    if book.progress[ROWS] == 0 and _heaviest(swarm, count) >= classes.total / 2:
        book.marks[HALF] = 0.0
    for _ in range(_BETWEEN_PAUSES):
        t, until = book.marks[TIME], book.times[book.progress[ROWS]]
        dt = _step_size(classes, swarm, count, t) if t < until else 0.0
        if dt == np.inf or t >= until:
            _write(swarm, count, book)
            if dt == np.inf or t >= book.t_end:
                return ENDED
            continue
        dt = min(
            dt if book.progress[STEPS] > 8 else dt / 2 ** (9 - book.progress[STEPS]), until - t
        )
        if classes.cascade:
            _shorten_cascade(classes, swarm, count, t)
            _settle(classes, swarm, count, False)
            count = _survey(classes, swarm, 0)
        for k in range(swarm.loss.size):  # a class that sets no step must not lose more than it has
            x = swarm.loss[k] * dt / 2
            swarm.loss[k] = 0.5 / x if x > 0.5 else 1.0
        for half in range(2):
            before = _heaviest(swarm, count)
            _half_step(own, book, count, half, dt / 2)
            count = _survey(classes, swarm, 1)
            _note_marks(own, book, count, before, t + half * dt / 2, dt / 2)
        _settle(classes, swarm, count, True)
        count = _survey(classes, swarm, 0)
        book.marks[TIME] = until if dt == until - t else t + dt
        book.progress[STEPS] += 1
    return PAUSED


LEAP = Routine("leaping", _advance)
