"""The equations near one state: their Jacobian, and how far and how stable the steady state is."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from coagsurvey.core.arrays import Array, Indices
from coagsurvey.methods.bins.mass_budget import BUDGET_ENTRIES, GEL
from coagsurvey.methods.bins.stage import Derivatives
from coagsurvey.methods.bins.system import System
from coagsurvey.methods.compiled.packing import Packed
from coagsurvey.methods.compiled.simd import SIMD_WIDTH

_NUDGE = 1e-6
_FEW = 200  # the modes among which a clearly stable state is known as such
_CLEARLY = 0.2  # the least damping of those, in e-folds a radian


class Jacobian:
    """Assembles the terms' derivatives, in memory that it keeps from one state to the next."""

    def __init__(self, system: System) -> None:
        self._system, size = system, system.grid.size
        matrix, by = (
            np.zeros((size + BUDGET_ENTRIES, size + 2 + SIMD_WIDTH)),
            np.zeros((2, size, 3)),
        )
        self._at = Derivatives(system.stage, matrix, by[0], by[1], np.zeros(size))
        self._packed, self._used = Packed(self._at), 0

    def unknowns(self) -> Indices:
        """The bins that a merger can reach, and then the gel if the rates depend on it."""
        system, size = self._system, self._system.grid.size
        bins = np.arange(min(system.front.last + system.grid.reach + 1, size))
        return np.append(bins, size) if system.plan.stiff.with_gel else bins

    def among(self, unknowns: Indices) -> tuple[Array, Array]:
        """The derivatives of their rates and of the ledger's, at the state last evaluated."""
        count = int((unknowns < self._system.grid.size).sum())
        matrix, used = self._at.matrix, self._used + 2
        matrix[:used, :used] = matrix[GEL:, :used] = 0
        matrix[:, self._system.grid.size + 1], self._used = 0, count
        self._derive_profile()
        for term in self._system.terms:
            if term.derive:
                term.derive(self._packed)
        if count < unknowns.size:
            return matrix[np.ix_(unknowns, unknowns + 1)], matrix[GEL:, unknowns + 1]
        return matrix[:count, 1 : count + 1], matrix[GEL:, 1 : count + 1]

    def _derive_profile(self) -> None:
        """By differences, which pass through its limiters. Every third bin is nudged at once."""
        system, at, stage = self._system, self._at, self._system.stage
        size, profile, state = system.grid.size, stage.profile, stage.state.copy()
        bins = np.arange(max(stage.now.first, system.grid.linear), stage.now.last)
        before, own = np.array([profile.tilt[bins], profile.bend[bins]]), np.maximum(state[bins], 0)
        for colour in range(3):
            stage.state[colour:size:3] *= 1 + _NUDGE
            system.apply(0)
            stage.state[:] = state
            side = (colour - bins + 1) % 3
            nudged = state[np.clip(bins + side - 1, 0, size - 1)]
            per_mass = np.divide(
                own, _NUDGE * nudged, out=np.zeros(bins.size), where=nudged > 1e-30 * own
            )
            at.tilt_by[bins, side] = (profile.tilt[bins] - before[0]) * per_mass
            at.bend_by[bins, side] = (profile.bend[bins] - before[1]) * per_mass
        system.apply(0)
        tilt, edge = profile.tilt[bins], profile.at_edge[bins]
        at.spread[bins] = 1 / 12
        steep = np.abs(tilt) > 0.02
        at.spread[bins[steep]] = (1 - edge * (edge - tilt))[steep] / tilt[steep] ** 2


class Linearised:
    """In units of `scale`, over the active bins that hold anything of note."""

    def __init__(self, system: System, jacobian: Jacobian, scale: Array, keeps_mass: bool) -> None:
        last = system.front.last
        self._bins = bins = np.flatnonzero(system.work.state[:last] > 1e-9 * scale[:last])
        self._scale, self._rates = scale[bins], system.work.rates[bins] / scale[bins]
        whole = jacobian.among(jacobian.unknowns())[0]
        matrix = whole[np.ix_(bins, bins)] * self._scale / self._scale[:, None]
        # Where the mass is kept, the fullest bin follows from the others.
        self._fullest = int(np.argmax(self._scale)) if keeps_mass and bins.size > 1 else None
        if (fullest := self._fullest) is not None:
            matrix -= np.outer(matrix[:, fullest], self._scale / self._scale[fullest])
            matrix = np.delete(np.delete(matrix, fullest, 0), fullest, 1)
            self._rates = np.delete(self._rates, fullest)
        self._matrix = matrix

    @property
    def is_empty(self) -> bool:
        """Whether no active bin holds anything of note, as when a sink has drained them all."""
        return self._bins.size == 0

    @cached_property
    def _newton(self) -> Array:
        rows = np.abs(self._matrix).max(axis=1) + 1e-300
        *_, step, singular = lapack.dgesv(self._matrix / rows[:, None], -self._rates / rows)
        step = np.full(rows.size, np.inf) if singular and self._rates.any() else step
        if self._fullest is None:
            return np.asarray(step)
        others = np.delete(self._scale, self._fullest) / self._scale[self._fullest]
        return np.insert(step, self._fullest, -(step * others).sum())

    @property
    def distance(self) -> float:
        """To the steady state, by Newton's method."""
        return float(np.nan_to_num(np.abs(self._newton).max(), nan=np.inf))

    def towards_steady(self, state: Array) -> Array:
        """One step of that method, which takes at most nine tenths from a bin."""
        moved, bins = state.copy(), self._bins
        moved[bins] = np.clip(state[bins] + self._newton * self._scale, state[bins] / 10, None)
        return moved

    def leading_eigenvalue(self, slowest: float) -> complex:
        """That with the largest real part. Rates below `slowest` are lost in rounding."""
        size = len(self._matrix)
        if size > 1.5 * _FEW:
            # Among the smooth modes first: hat functions over a few bins each.
            nodes = np.unique(np.linspace(0, size - 1, _FEW).round())
            hats = np.array([np.interp(np.arange(size), nodes, row) for row in np.eye(nodes.size)])
            smooth = np.linalg.solve(hats @ hats.T, hats @ self._matrix @ hats.T)
            values = _eigenvalues(smooth, slowest)
            if (values.real < -_CLEARLY * np.abs(values)).all():
                return complex(values[np.argmax(values.real)])
        values = _eigenvalues(self._matrix, slowest)
        return complex(values[np.argmax(values.real)])


def _eigenvalues(matrix: Array, slowest: float) -> NDArray[np.complex128]:
    # The QR algorithm keeps the small eigenvalues' digits if the large entries come first.
    reverse = abs(matrix[-1, -1]) > abs(matrix[0, 0])
    values = np.linalg.eigvals(matrix[::-1, ::-1] if reverse else matrix).astype(complex)
    return (
        values[np.abs(values) > slowest]
        if np.abs(values).max() > slowest
        else np.array([-slowest + 0j])
    )
