"""A spectrum whose particles are followed along their paths.

PathBundle never cross. So the particles between two paths stay between them, and their number
follows exactly from the initial spectrum. Where two neighbouring paths drift apart, further ones
are put in between, so that no cell is much wider than the spacing of the nodes, either now or at
the start.
"""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator

from coagsurvey.core.arrays import Array
from coagsurvey.methods.bins.characteristics.flow import Flow
from coagsurvey.methods.bins.characteristics.rates import NodeRates
from coagsurvey.spectra.spectrum import Mode, Spectrum

_WIDEST_CELL = 1.5  # in spacings of the nodes
_DISTINCT = 1e-12  # paths that lie closer than this in ln m are one, to rounding
# A mode that is narrower than this in ln m gets as many paths as one of this width.
_NARROW_MODE = 3.0

# How far from the middle of its cell a mean mass may lie, in cells: by the cell's width in ln m,
# and at most. In a very thin cell the mean would otherwise be rounding noise.
_STEEPEST, _FURTHEST = 5.0, 0.45


class Particles(NamedTuple):
    """Groups of equal particles."""

    x: Array  # ln m
    number: Array


class PathBundle(NamedTuple):
    """Each array has an entry for each path, from the lightest to the heaviest."""

    origin: Array  # x at t = 0
    x: Array
    loss: Array  # the share exp(-loss) of the particles on the path has escaped the sink

    def through(self, x: Array) -> "PathBundle":
        """Return the paths that pass through these places, by interpolation."""
        distinct = np.append(True, np.diff(self.x) > _DISTINCT)
        if distinct.sum() < 2:
            return PathBundle(np.full(x.size, self.origin[0]), x, np.full(x.size, self.loss[0]))
        near = np.flatnonzero(distinct)
        first, last = np.searchsorted(self.x[near], [x.min(initial=np.inf), x.max(initial=-np.inf)])
        distinct = near[max(first - 3, 0) : last + 3] if x.size else near  # the others cost time
        known = np.column_stack([self.origin[distinct], self.loss[distinct]])
        with np.errstate(all="ignore"):  # its slopes overflow between tiny differences, to no harm
            origin, loss = PchipInterpolator(self.x[distinct], known)(x).T
        return PathBundle(origin, x, loss)

    def thinned(self) -> "PathBundle":
        """Return the paths without every other one of those that have become one to rounding."""
        is_same = np.maximum(np.diff(self.x), np.abs(np.diff(self.loss))) < _DISTINCT / 10
        is_kept = np.ones(self.x.size, dtype=bool)
        is_kept[1:-1:2] = ~(is_same[:-1:2] & is_same[1::2])
        return PathBundle(*(each[is_kept] for each in self))

    def joined(self, others: "PathBundle") -> "PathBundle":
        """Return these paths with the others put in their places, which are strictly between."""
        places = np.searchsorted(self.x, others.x)
        origin = others.origin.clip(self.origin[places - 1], self.origin[places])
        new = others._replace(origin=np.maximum.accumulate(origin))
        return PathBundle(
            *(np.insert(own, places, more) for own, more in zip(self, new, strict=True))
        )


class FollowedSpectrum(NamedTuple):
    """All the particles of a run at one time."""

    sizes: Particles  # the single sizes of the initial condition
    modes: tuple[Mode, ...]
    paths: PathBundle  # which divide the modes into cells
    lowest_origin: float  # the cell that begins here also holds the modes' tails below it

    @classmethod
    def initial(cls, start: Spectrum, rates: NodeRates, coverage: float) -> "FollowedSpectrum":
        """Return the particles at t = 0, without the share coverage^2 of each mode's M_2."""
        masses, numbers = np.array(start.sizes).reshape(-1, 2).T
        origins = [np.zeros(0)]
        for mode in start.modes:
            ends = mode.scale * np.array(mode.shape.ends(coverage**2, coverage**2) + np.zeros(2))
            low, high = np.log(ends.clip(*np.exp(rates.nodes[[1, -2]])))
            count = int(max(high - low, _NARROW_MODE) / rates.spacing) + 2
            origins.append(np.linspace(low, high, count))
        origin = np.unique(np.concatenate(origins))
        paths = PathBundle(origin, origin, np.zeros(origin.size))
        return cls(
            Particles(np.log(masses), numbers), start.modes, paths, origin.min(initial=np.inf)
        )

    @property
    def positions(self) -> Array:
        """The x of every single size and of every path."""
        return np.concatenate([self.sizes.x, self.paths.x])

    def moved(self, flow: Flow, rates: NodeRates) -> "FollowedSpectrum":
        x, loss = flow.move(self.sizes.x)
        is_left = ~rates.is_gone(flow, self.sizes.x, x)
        sizes = Particles(x[is_left], (self.sizes.number * np.exp(-loss))[is_left])
        return self._replace(sizes=sizes, paths=_moved_paths(self.paths, flow, rates))

    def shifted(self, shift: float) -> "FollowedSpectrum":
        """Return the spectrum with this added to every x."""
        sizes = self.sizes._replace(x=self.sizes.x + shift)
        return self._replace(sizes=sizes, paths=self.paths._replace(x=self.paths.x + shift))

    def particles(self, cuts: Array | None = None) -> Particles:
        """Return the single sizes, and a group for each cell. No cell reaches across a cut."""
        paths = self.paths
        if paths.x.size < 2:
            return self.sizes
        if cuts is not None:
            cuts = np.setdiff1d(cuts[(cuts > paths.x[0]) & (cuts < paths.x[-1])], paths.x)
            paths = paths.joined(paths.through(cuts))
        origin, x, loss = paths

        masses = np.exp(origin)
        if origin[0] == self.lowest_origin:
            masses[0] *= 1e-100
        number, mass = np.zeros((2, x.size - 1))
        for mode in self.modes:
            number += mode.number * mode.shape.shares(masses / mode.scale, 0)
            mass += mode.moment(1) * mode.shape.shares(masses / mode.scale, 1)

        # A cell's particles are taken to lie on the path of their mean initial mass.
        with np.errstate(all="ignore"):
            place = (np.log(mass / number) - origin[:-1]) / np.diff(origin)
        furthest = np.minimum(_STEEPEST * np.diff(origin), _FURTHEST)
        place = 0.5 + np.nan_to_num(place - 0.5).clip(-furthest, furthest)
        survival = np.exp(-(loss[:-1] + place * np.diff(loss)))
        return Particles(
            np.append(self.sizes.x, x[:-1] + place * np.diff(x)),
            np.append(self.sizes.number, number.clip(min=0) * survival),
        )


def _moved_paths(paths: PathBundle, flow: Flow, rates: NodeRates) -> PathBundle:
    """Move the paths, add some where they have drifted apart, and drop those that have ended."""
    if paths.x.size < 2:
        return paths
    x, loss = flow.move(paths.x)
    x = np.maximum.accumulate(x)  # against rounding
    moved = PathBundle(paths.origin, x, paths.loss + loss)

    # Each node in a wide cell is traced back to before the flow, where the cells were narrow. So
    # is the size at which the particles vanish, which parts those that are left from the others.
    nodes = flow.nodes[(flow.nodes > x[0]) & (flow.nodes < x[-1])]
    cell = np.searchsorted(x, nodes) - 1
    is_wide = np.diff(x)[cell] > _WIDEST_CELL * rates.spacing
    is_new = (is_wide | (nodes == rates.floor)) & (nodes < x[cell + 1])
    if is_new.any():
        before, loss = flow.reversed().move(nodes[is_new])
        cell = cell[is_new]
        traced = paths.through(before.clip(paths.x[cell], paths.x[cell + 1]))
        moved = moved.joined(PathBundle(traced.origin, nodes[is_new], traced.loss + loss))

    # The heaviest path that has ended stays, as the lower end of the first cell.
    has_ended = rates.is_gone(flow, moved.x, moved.x)
    first = int(np.flatnonzero(has_ended).max(initial=0))
    return PathBundle(*(each[first:] for each in moved)).thinned()
