"""Finds where a kernel is not smooth, since collocation would there lose its high order.

Such a place is a *fault*: a kink, a jump, or a change too fast for the method's nodes. `method.py`
calls `lightest_fault` while a config is read, and then refuses the kernel A(i, j), or limits the
run to the masses below the fault. The search has three steps.

1. The kernel is sampled along lines of a fixed partner j, at points that are evenly spaced in ln i.
   The tenth differences of a smooth kernel are all but zero.
2. Where they are not, the spacing is cut to a quarter three times. The difference at a jump stays
   as it is, that at a kink falls as a low power of the spacing, and any other vanishes.
3. Small regions, which no line may hit, are looked for at the whole masses, and next to the numbers
   in a formula.

`outgrows_mass` is a separate test, of whether the kernel grows faster than the heavier mass.

The search is a heuristic. Its thresholds and its sampled masses may be tuned, but _ZOOMS must stay
3, and the thresholds hold only for the present _ORDER, _SPACING and _ZOOM. A false fault refuses a
sound kernel. A missed one is worse, as it can make an error estimate too small.
tests/methods/collocation/test_refusals.py lists kernels that must be refused, and smooth ones that
must be taken.
"""

import enum
import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from coagsurvey.core.arrays import Array, Mask, Matrix
from coagsurvey.core.grid import Grid
from coagsurvey.kernels.breaks import may_be_piecewise
from coagsurvey.kernels.kernel import Kernel
from coagsurvey.kernels.named import is_sum_of_powers
from coagsurvey.kernels.roughness import masses_in_formula, roughness_of
from coagsurvey.kernels.spec import KernelSpec

_ORDER = 10  # of the differences
_SPACING = 0.08  # in ln i
_ZOOM = 4  # the factor by which each zoom cuts the spacing
_ZOOMS = 3  # `_classified` relies on there being three
_SUSPECT = 1e-7  # a smaller relative difference is no sign of anything
_ROUNDING = 1e-9  # nor is a smaller one after zooming in
# With a larger difference the finest nodes cannot follow even a smooth kernel. It is that of a
# change by a factor of 2 within about a factor of 3 in mass.
_TOO_STEEP = 1e-3
# Through the last two zooms, the difference at a jump keeps more than this share of itself. That
# at a kink keeps 1/16, or up to 5/16 as the points happen to fall.
_SAME = 0.4
_HIGHEST_KINK = 4  # a difference that falls as a higher power of the spacing is that of no kink
_SMALL_JUMP = 0.01  # a jump with a smaller difference is most likely rounding
# A rate that falls from below the second to below the first underflows, and has no jump. Both are
# relative to its value for equal masses, if that is above 1.
_UNDERFLOWING = 1e-290
_NEGLIGIBLE_RATE = 1e-30
# A(i, j) / j may grow by this factor over any range of j, and by this share between the last two
# masses that are sampled.
_MOST_GROWTH = 4.0
_STILL_GROWING = 1e-3
# Up to this mass the lines lie as close as the points on them. Then they lie half a decade apart,
# and ever further.
_CLOSE_LINES_UP_TO = 1e6
_FAR_PARTNERS = 10.0 ** np.append(np.arange(0, 10, 0.5), np.geomspace(10, 100, 12))
_BESIDE = (0.999, 1.001)  # times a number in the formula
_MOST_PLACES = 3000  # no more places than this are zoomed in on
_EVERY_PAIR = 300  # up to this mass, all pairs of whole masses are tried
_LINEAR_BINS = 24  # the bins a decade of the grid on which heavier single masses are looked for


class FaultKind(enum.Enum):
    """The kinds of fault. Each value completes a message that begins with "the kernel"."""

    KINK = "has a kink"
    JUMP = "has a jump"
    ROUNDING = "loses its digits to rounding (which expm1 or log1p may mend), or has a small jump,"
    TOO_STEEP = "changes or bends too fast for the nodes"
    SINGLES_OUT = "varies between neighbouring masses"
    NO_RATE = "is negative or not finite"


class Fault(NamedTuple):
    """A place at which the kernel is not smooth."""

    kind: FaultKind
    masses: tuple[float, ...]  # one or two, in the solver's units

    def words(self, spec: KernelSpec) -> str:
        """Return what the kernel has, and where."""
        unit, name = (spec.frame.mass_unit, " kg") if spec.frame else (1.0, "")
        listed = " and ".join(f"{mass * unit:.3g}{name}" for mass in self.masses)
        noun = "masses" if len(self.masses) > 1 else "mass"
        return f"{self.kind.value} near the {noun} {listed}"


def lightest_fault(spec: KernelSpec, heaviest: float) -> Fault | None:
    """Return the fault that a growing spectrum would meet first, up to this mass."""
    if is_sum_of_powers(spec):
        return None
    if callable(spec.form):  # a Python function may have changed, so its result is not cached
        return _lightest_fault(spec, heaviest)
    return _lightest_of_formula(spec, heaviest)


@np.errstate(all="ignore")
def outgrows_mass(spec: KernelSpec, heaviest: float) -> bool:
    """Return whether A(i, j) / j grows with j, up to this mass or over a wide range below it.

    The heaviest particles then grow fastest, and the spectrum has no exponential tail.
    """
    # Each of three light masses i gets 60 partners j, from 10 i up.
    light = np.array([1.0, 1e3, 1e6])[:, None]
    heavy = np.minimum(light * np.geomspace(10, heaviest, 60), heaviest)
    per_mass = Kernel(spec).unchecked(light, heavy) / heavy
    growth = per_mass / np.minimum.accumulate(per_mass, axis=1)
    still_grows = per_mass[0, -1] > per_mass[0, -2] * (1 + _STILL_GROWING)
    return bool(still_grows or (growth > _MOST_GROWTH).any())


@np.errstate(all="ignore")
def _lightest_fault(spec: KernelSpec, heaviest: float) -> Fault | None:
    kernel = Kernel(spec)
    close = np.exp(np.arange(0, math.log(_CLOSE_LINES_UP_TO), _SPACING))
    faults = _along_lines(kernel, close, _CLOSE_LINES_UP_TO)
    faults += _along_lines(kernel, _FAR_PARTNERS[heaviest > _FAR_PARTNERS], heaviest)
    if may_be_piecewise(spec):
        faults += _beside_constants(kernel, masses_in_formula(spec), heaviest)
    faults = faults or _at_whole_masses(spec, heaviest)
    return min(faults, key=lambda fault: max(fault.masses), default=None)


_lightest_of_formula = lru_cache(4096)(_lightest_fault)


def _along_lines(kernel: Kernel, partners: Array, heaviest: float) -> list[Fault]:
    """Return the lightest fault of each kind that the lines with these partners cross."""
    log_mass = np.arange(0, math.log(heaviest), _SPACING)
    values, differences = _differences(kernel, np.exp(log_mass), partners)
    line, place = np.nonzero(~((values >= 0) & (values < np.inf)))
    faults = _lightest(FaultKind.NO_RATE, np.exp(log_mass[place]), partners[line])

    # The suspect places are the local maxima of the difference along each line.
    beside = np.pad(differences, ((0, 0), (1, 1)))
    is_peak = (differences >= beside[:, :-2]) & (differences >= beside[:, 2:])
    line, place = np.nonzero(is_peak & (differences > _SUSPECT))
    is_steep = differences[line, place] > _TOO_STEEP
    return faults + _classified(kernel, log_mass[place + _ORDER // 2], partners[line], is_steep)


def _beside_constants(kernel: Kernel, constants: Array, heaviest: float) -> list[Fault]:
    """Return the faults next to the numbers in a formula, which may mark out a small region."""
    constants = np.unique(constants[(constants > 1) & (constants < heaviest)])
    beside = np.outer(constants, _BESIDE)
    mass, partners = np.meshgrid(beside, beside)
    is_steep = np.zeros(mass.size, dtype=bool)
    return _classified(kernel, np.log(mass.ravel()), partners.ravel(), is_steep)


def _classified(kernel: Kernel, log_mass: Array, partners: Array, is_steep: Mask) -> list[Fault]:
    """Return the lightest fault of each kind near these places. Most kernels have no such place.

    A place is a value of ln i with its partner j. `is_steep` marks those whose difference was above
    _TOO_STEEP before any zoom. They are faults even if zooming in shows them to be smooth.
    """
    if not log_mass.size:
        return []
    # Rounding noise has a place everywhere, and the lightest ones tell enough.
    first = np.argsort(np.maximum(log_mass, np.log(partners)))[:_MOST_PLACES]
    partners, is_steep = partners[first], is_steep[first]
    log_mass, (first_zoom, second_zoom, last) = _zoomed(kernel, log_mass[first], partners)
    is_break = last > _ROUNDING
    is_jump = is_break & (last > _SAME * np.maximum(first_zoom, second_zoom))
    is_kink = is_break & ~is_jump & (last > second_zoom / _ZOOM**_HIGHEST_KINK)
    faults = []
    for kind, where in (
        (FaultKind.JUMP, is_jump & (last > _SMALL_JUMP)),
        (FaultKind.ROUNDING, is_jump & (last <= _SMALL_JUMP)),
        (FaultKind.KINK, is_kink),
        (FaultKind.TOO_STEEP, (is_break | is_steep) & ~(is_jump | is_kink)),
    ):
        faults += _lightest(kind, np.exp(log_mass[where]), partners[where])
    return faults


def _zoomed(kernel: Kernel, log_mass: Array, partners: Array) -> tuple[Array, list[Array]]:
    """Close in on the largest difference near each place. Return where it is, and its sizes."""
    # The new points span the previous difference's stencil, and half a stencil more on each side.
    reach = _ZOOM * _ORDER // 2 + _ORDER // 2
    offsets = np.arange(-reach, reach + 1)
    spacing = _SPACING
    each = np.arange(log_mass.size)
    sizes = []
    for _ in range(_ZOOMS):
        spacing /= _ZOOM
        # The kernel need not hold below the monomer's mass.
        points = np.maximum(log_mass, -offsets[0] * spacing)[:, None] + spacing * offsets
        _, differences = _differences(kernel, np.exp(points), partners)
        largest = differences.argmax(axis=1)
        log_mass = points[each, largest + _ORDER // 2]
        sizes.append(differences[each, largest])
    return log_mass, sizes


def _differences(kernel: Kernel, mass: Array, partners: Array) -> tuple[Matrix, Matrix]:
    """Return the kernel in a row for each partner, and the size of its relative tenth differences.

    A steep power is smooth in its logarithm, and a rate that falls to zero is so in itself. So each
    is the smaller of |Δ^10 ln A| and |Δ^10 A| / max A, over 11 successive masses. It is zero where
    the rate overflows or underflows.
    """
    values = kernel.unchecked(mass, partners[:, None])
    column = partners[:, None]
    on_diagonal = np.maximum(kernel.unchecked(mass, mass), kernel.unchecked(column, column))
    of_logarithm = np.abs(np.diff(np.log(values), _ORDER))
    line, place = np.nonzero(~(of_logarithm < _ROUNDING))
    windows = values[line[:, None], place[:, None] + np.arange(_ORDER + 1)]
    largest = windows.max(axis=1)
    of_value = np.abs(np.diff(windows, _ORDER)[:, 0]) / largest
    scale = np.fmax(on_diagonal[line, place + _ORDER], 1)
    smallest = windows.min(axis=1)
    underflows = (smallest < _UNDERFLOWING * scale) & (largest < _NEGLIGIBLE_RATE * scale)
    counts = (largest < np.inf) & ~underflows
    of_logarithm[line, place] = np.where(counts, np.fmin(of_logarithm[line, place], of_value), 0)
    return values, of_logarithm


def _at_whole_masses(spec: KernelSpec, heaviest: float) -> list[Fault]:
    """Return the lightest whole masses at which the kernel differs from its neighbourhood."""
    kernel = Kernel(spec)
    sizes = np.arange(1.0, _EVERY_PAIR + 1)
    apart = sizes[sizes > 1 / _SPACING]  # here the lines' points skip some whole masses
    _, differences = _differences(kernel, apart, sizes)
    line, place = np.nonzero(differences > _TOO_STEEP)
    if faults := _lightest(FaultKind.TOO_STEEP, apart[place + _ORDER // 2], sizes[line]):
        return faults
    if not may_be_piecewise(spec):
        return []

    # A value that a formula gives to one pair alone, as by `i == j`, vanishes just beside the pair.
    small = sizes[sizes <= 2 / _SPACING]
    i, j = np.meshgrid(small, small)
    # The two masses move by different amounts, so as to leave any line through the pair.
    own, beside = kernel.unchecked(i, j), kernel.unchecked(i * (1 + 1e-11), j * (1 + 3e-11))
    is_special = np.abs(own - beside) > _SUSPECT * np.maximum(own, own.mean(axis=0))
    if faults := _lightest(FaultKind.SINGLES_OUT, i[is_special], j[is_special]):
        return faults
    # Two decades fewer keep the top of this grid below `heaviest`.
    grid = Grid.lattice(_LINEAR_BINS, math.floor(math.log10(heaviest)) - 2)
    if roughness := roughness_of(spec, grid):
        first_rough = float(grid.mass[np.argmax(roughness.anywhere > 0)])
        return [Fault(FaultKind.SINGLES_OUT, (first_rough,))]
    return []


def _lightest(kind: FaultKind, mass: Array, partner: Array) -> list[Fault]:
    """Return the fault at the lightest of these pairs, or none if there is no pair."""
    if not mass.size:
        return []
    first = np.argmin(mass + partner)
    return [Fault(kind, tuple(sorted((float(mass[first]), float(partner[first])))))]
