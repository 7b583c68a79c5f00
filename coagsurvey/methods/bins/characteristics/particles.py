"""Represents a size distribution by the paths of its particles, which grow and do not merge.

`driver.py` moves a `FollowedSpectrum` through one `Flow` after another, and asks it for its
particles. A position is x = ln m. The rates are tabulated at evenly spaced *nodes* in x.

A single size of the initial condition is simply one path with a number. The *modes*, which are
continuous distributions such as a lognormal, are divided into *cells* by many paths:

1. Paths never cross. So the particles of a cell stay in it, and their number follows exactly from
   the initial distribution between the *origins* of its two paths, which are their x at t = 0.
2. A sink lets the share exp(-loss) of them survive, where a path's *loss* is the integral of the
   sink's rate along it.
3. Where two neighbouring paths drift apart, more are put in between. So no cell is much wider than
   the spacing of the nodes, either now or at t = 0.
4. For the moments and the outputs, all the particles of a cell are put on the path of their mean
   initial mass.

It is necessary that the paths stay in the order of x, and thus of their origins, and that a cell's
number comes from the initial distribution. `_LARGEST_OFFSET` must stay below 1/2, which keeps the
particles within their cell. `_WIDEST_CELL` and `_NARROW_MODE` may be tuned, and trade the number of
paths against accuracy. The other constants guard against rounding, or save time.
"""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator

from coagsurvey.core.arrays import Array, Mask
from coagsurvey.methods.bins.characteristics.flow import Flow
from coagsurvey.methods.bins.characteristics.rates import NodeRates
from coagsurvey.spectra.spectrum import Mode, Spectrum

_WIDEST_CELL = 1.5  # in spacings of the nodes. A wider one gets new paths.
_NARROW_MODE = 3.0  # a mode that is narrower than this in x gets as many paths as one of this width
_DISTINCT = 1e-12  # paths that lie closer than this in x are one, to rounding
_INTERPOLATION_MARGIN = 3  # the paths on either side that an interpolation takes in
_FAR_BELOW = 1e-100  # the factor that takes a mass below all the particles of a mode

# A cell's mean mass lies off its middle by at most these shares of the cell: the first times the
# cell's width in x, and the second outright. In a very thin cell it would else be rounding noise.
_LARGEST_OFFSET_PER_WIDTH = 5.0
_LARGEST_OFFSET = 0.45


class Particles(NamedTuple):
    """Groups of equal particles. Each array has an entry for each group."""

    x: Array  # ln m
    number: Array


class PathBundle(NamedTuple):
    """Paths at one time. Each array has an entry for each, from the lightest to the heaviest."""

    origin: Array  # x at t = 0
    x: Array
    loss: Array  # the share exp(-loss) of the particles on the path has escaped the sink

    def through(self, x: Array) -> "PathBundle":
        """Return the paths that are now at these x, by monotone cubic interpolation."""
        is_distinct = np.append(True, np.diff(self.x) > _DISTINCT)
        known = np.flatnonzero(is_distinct)
        if known.size < 2:
            return PathBundle(np.full(x.size, self.origin[0]), x, np.full(x.size, self.loss[0]))
        if x.size:  # the paths far from these x would only cost time
            first, last = np.searchsorted(self.x[known], [x.min(), x.max()])
            known = known[max(first - _INTERPOLATION_MARGIN, 0) : last + _INTERPOLATION_MARGIN]
        values = np.column_stack([self.origin[known], self.loss[known]])
        with np.errstate(all="ignore"):  # its slopes overflow between tiny differences, to no harm
            origin, loss = PchipInterpolator(self.x[known], values)(x).T
        return PathBundle(origin, x, loss)

    def selected(self, which: Mask | slice) -> "PathBundle":
        return PathBundle(self.origin[which], self.x[which], self.loss[which])

    def thinned(self) -> "PathBundle":
        """Return the paths without each odd-numbered one that equals both its neighbours."""
        gaps = np.maximum(np.diff(self.x), np.abs(np.diff(self.loss)))
        equals_next = gaps < _DISTINCT / 10
        is_kept = np.ones(self.x.size, dtype=bool)
        is_kept[1:-1:2] = ~(equals_next[:-1:2] & equals_next[1::2])
        return self.selected(is_kept)

    def joined(self, others: "PathBundle") -> "PathBundle":
        """Return these paths with the others put in, each of which lies strictly between two."""
        places = np.searchsorted(self.x, others.x)
        # Interpolation and rounding must not upset the order of the origins.
        origin = others.origin.clip(self.origin[places - 1], self.origin[places])
        origin = np.maximum.accumulate(origin)
        return PathBundle(
            np.insert(self.origin, places, origin),
            np.insert(self.x, places, others.x),
            np.insert(self.loss, places, others.loss),
        )


class FollowedSpectrum(NamedTuple):
    """All the particles of a run at one time."""

    sizes: Particles  # what has become of the single sizes of the initial condition
    modes: tuple[Mode, ...]  # the continuous part of the initial condition, as it was at t = 0
    paths: PathBundle  # which divide the modes into cells
    lowest_origin: float  # the cell that begins here also holds the modes' tails below it

    @classmethod
    def initial(cls, spectrum: Spectrum, rates: NodeRates, coverage: float) -> "FollowedSpectrum":
        """Return the particles at t = 0.

        Each mode gets evenly spaced paths. They span all but the share coverage² of its number at
        the light end, and of its second moment at the heavy end, as far as the nodes reach.
        `coverage` is the share of a mode that the run may leave out.
        """
        lightest, heaviest = np.exp(rates.nodes[[1, -2]])
        origins = [np.zeros(0)]
        for mode in spectrum.modes:
            ends = mode.scale * np.array(mode.shape.ends(coverage**2, coverage**2), dtype=float)
            low, high = np.log(ends.clip(lightest, heaviest))
            count = int(max(high - low, _NARROW_MODE) / rates.spacing) + 2
            origins.append(np.linspace(low, high, count))
        origin = np.unique(np.concatenate(origins))
        paths = PathBundle(origin, x=origin, loss=np.zeros(origin.size))

        masses, numbers = np.array(spectrum.sizes).reshape(-1, 2).T
        sizes = Particles(np.log(masses), numbers)
        return cls(sizes, spectrum.modes, paths, lowest_origin=origin.min(initial=np.inf))

    @property
    def positions(self) -> Array:
        """The x of every single size and of every path."""
        return np.concatenate([self.sizes.x, self.paths.x])

    def moved(self, flow: Flow, rates: NodeRates) -> "FollowedSpectrum":
        """Return the spectrum after this flow, without the particles that have vanished in it."""
        x, loss = flow.move(self.sizes.x)
        number = self.sizes.number * np.exp(-loss)
        is_left = ~rates.is_gone(flow, self.sizes.x, x)
        sizes = Particles(x[is_left], number[is_left])
        return self._replace(sizes=sizes, paths=_moved_paths(self.paths, flow, rates))

    def shifted(self, shift: float) -> "FollowedSpectrum":
        """Return the spectrum with this added to every x."""
        sizes = self.sizes._replace(x=self.sizes.x + shift)
        paths = self.paths._replace(x=self.paths.x + shift)
        return self._replace(sizes=sizes, paths=paths)

    def particles(self, cuts: Array | None = None) -> Particles:
        """Return the single sizes, and one group of particles for each cell.

        Args:
            cuts: Values of x, such as the edges of bins, at which the cells are first divided.
        """
        paths = self.paths
        if paths.x.size < 2:
            return self.sizes
        if cuts is not None:
            inner_cuts = cuts[(cuts > paths.x[0]) & (cuts < paths.x[-1])]
            paths = paths.joined(paths.through(np.setdiff1d(inner_cuts, paths.x)))
        cells = self._particles_in_cells(paths)
        return Particles(
            np.append(self.sizes.x, cells.x), np.append(self.sizes.number, cells.number)
        )

    def _particles_in_cells(self, paths: PathBundle) -> Particles:
        """Return the survivors between each two of these paths, by the steps 1, 2 and 4."""
        origin, x, loss = paths
        initial_edges = np.exp(origin)
        if origin[0] == self.lowest_origin:
            initial_edges[0] *= _FAR_BELOW
        number, mass = np.zeros((2, x.size - 1))  # in each cell at t = 0
        for mode in self.modes:
            # `shares(edges, p)` is each cell's share of the mode's moment of order p.
            number += mode.number * mode.shape.shares(initial_edges / mode.scale, 0)
            mass += mode.moment(1) * mode.shape.shares(initial_edges / mode.scale, 1)

        # The place of the mean initial mass within its cell goes from 0 to 1.
        widths = np.diff(origin)
        with np.errstate(all="ignore"):  # an empty cell gives NaN, and then takes its middle
            place = (np.log(mass / number) - origin[:-1]) / widths
        largest_offset = np.minimum(_LARGEST_OFFSET_PER_WIDTH * widths, _LARGEST_OFFSET)
        place = 0.5 + np.nan_to_num(place - 0.5).clip(-largest_offset, largest_offset)
        survival = np.exp(-(loss[:-1] + place * np.diff(loss)))
        return Particles(x[:-1] + place * np.diff(x), number.clip(min=0) * survival)


def _moved_paths(paths: PathBundle, flow: Flow, rates: NodeRates) -> PathBundle:
    """Move the paths, add some where they have drifted apart, and drop those that have ended."""
    if paths.x.size < 2:
        return paths
    x, loss = flow.move(paths.x)
    x = np.maximum.accumulate(x)  # keeps their order against rounding
    moved = PathBundle(paths.origin, x, paths.loss + loss)

    # Each node in a wide cell gets a new path. So does the size at which the particles vanish,
    # `rates.floor`, which parts those that are left from the others.
    nodes = flow.nodes[(flow.nodes > x[0]) & (flow.nodes < x[-1])]
    cells = np.searchsorted(x, nodes) - 1
    is_in_wide_cell = np.diff(x)[cells] > _WIDEST_CELL * rates.spacing
    has_no_path = nodes < x[cells + 1]
    needs_path = (is_in_wide_cell | (nodes == rates.floor)) & has_no_path
    if needs_path.any():
        # A new path is traced back to before the flow, and interpolated where the cell was narrow.
        new_x, cells = nodes[needs_path], cells[needs_path]
        x_before, loss_in_flow = flow.reversed().move(new_x)
        before = paths.through(x_before.clip(paths.x[cells], paths.x[cells + 1]))
        moved = moved.joined(PathBundle(before.origin, new_x, before.loss + loss_in_flow))

    # The heaviest path that has ended stays, as the lower end of the first cell.
    has_ended = rates.is_gone(flow, moved.x, moved.x)
    first_kept = int(np.flatnonzero(has_ended).max(initial=0))
    return moved.selected(slice(first_kept, None)).thinned()
