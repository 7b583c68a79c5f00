"""The sectional method's equations, dM/dt = f(M), linearised about the present state.

- `Jacobian` assembles J = df/dM from the parts that the terms of f supply. The stiff stepper needs
  it in each step.
- `Linearised` uses J to tell how far the state is from a steady state, by Newton's method, and
  whether it is stable, by J's eigenvalues. `outcome.py` decides from those how a run with a source,
  a sink, fragmentation or growth ends.

A *state* is the mass M_k in each of the grid's `size` bins, and then the *mass budget*: the gel
(the mass that has left the grid), and what each process added or removed. GEL is the gel's index
counted from the end, and so is negative: `state[GEL:]` is the budget. The *active* bins, below
`system.front.last`, are those that react. A `System` holds two states. `work.state` is the
solution at the present time, and `stage.state` is the one at which f was last evaluated. `Jacobian`
differentiates at the latter. `Linearised` needs the two to be equal, as `System.take` leaves them.

The terms write into a matrix with a row for each entry of the state, and with these columns:

    0             the lowest bin's missing lower neighbour; it is discarded
    k + 1         the derivatives by M_k
    size + 1      the derivatives by the gel's mass

Every term relies on that layout, so it must not change here alone. The formulas in the docstrings
are needed for correctness. The comments on the constants say which may be tuned, and at what cost.
"""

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

# The index in `System.terms` of the term that works out how the mass lies within each bin. It is
# fixed by the order in which `system.py` builds the terms.
_PROFILE_TERM = 0

# These may be tuned. They set the accuracy of J, which the stiff stepper's order assumes is exact.
_RELATIVE_INCREMENT = 1e-6  # of a mass, for a finite difference
_EMPTY_NEIGHBOUR = 1e-30  # a neighbour with less than this share of a bin's mass is left out
_SMALL_TILT = 0.02  # up to here the variance, whose formula tends to 0 / 0, takes its limit 1/12

# A heuristic: a larger value is faster, but the bins left out could hide a drift or an instability.
_NEGLIGIBLE = 1e-9  # `Linearised` leaves out the bins whose mass is below this share of their scale
_TINY = 1e-300  # keeps a row of zeros from being divided by zero; it must stay negligible
# The heuristics of a shortcut. Lower values are faster, and more likely to miss an instability.
_SMOOTH_MODES = 200  # the size of the coarse basis in which a large system is tested first
_CLEAR_DAMPING = 0.2  # that test suffices if each eigenvalue z has Re z < -this × |z|


class Jacobian:
    """Assembles the Jacobian, in memory that it keeps from one state to the next."""

    def __init__(self, system: System) -> None:
        self._system = system
        size = system.grid.size
        # Beside the bins' columns there are column 0 and the gel's. The SIMD_WIDTH spare ones let
        # compiled code write whole SIMD vectors past the last bin.
        matrix = np.zeros((size + BUDGET_ENTRIES, size + 2 + SIMD_WIDTH))
        tilt_by, bend_by = np.zeros((2, size, 3))
        self._derivatives = Derivatives(system.stage, matrix, tilt_by, bend_by, np.zeros(size))
        self._packed = Packed(self._derivatives)
        self._bins_used = 0  # by the previous call, whose entries must be cleared

    def unknowns(self) -> Indices:
        """Return the indices of the bins that a merger can reach, and of the gel if it reacts.

        A product lands at most `grid.reach` bins above its heavier parent.
        """
        system, grid = self._system, self._system.grid
        bins = np.arange(min(system.front.last + grid.reach + 1, grid.size))
        return np.append(bins, grid.size) if system.plan.stiff.with_gel else bins

    def among(self, unknowns: Indices) -> tuple[Array, Array]:
        """Return the derivatives by these unknowns, at the state whose rates were last evaluated.

        The first matrix has the rows of the unknowns, and the second those of the mass budget. They
        may be views, which the next call overwrites.
        """
        size = self._system.grid.size
        matrix = self._derivatives.matrix
        # Clear what the previous call wrote: its bins, and a neighbour's column on either side.
        used = self._bins_used + 2
        matrix[:used, :used] = 0
        matrix[GEL:, :used] = 0
        matrix[:, size + 1] = 0  # the gel's column
        bin_count = int((unknowns < size).sum())
        self._bins_used = bin_count

        self._derive_profile()
        for term in self._system.terms:
            if term.derive:
                term.derive(self._packed)
        if bin_count < unknowns.size:  # the gel is among them
            return matrix[np.ix_(unknowns, unknowns + 1)], matrix[GEL:, unknowns + 1]
        return matrix[:bin_count, 1 : bin_count + 1], matrix[GEL:, 1 : bin_count + 1]

    def _derive_profile(self) -> None:
        """Fill in the derivatives of each bin's profile, which the terms need for the chain rule.

        The first `grid.linear` bins hold one whole mass each, and have no profile. Each other bin
        has the width h in ln m, and in it u = ln(m / upper edge) / h runs from -1 to 0. Its mass
        per unit u is M_k at_edge exp(tilt u), a power law in m, with

            tilt       the slope of that density's logarithm against u,
            at_edge    tilt / (1 - e^-tilt), which normalises the density,
            centroid   the mean of u + 1/2 over the mass, which is (at_edge - 1) / tilt - 1/2,
            bend       what is added to at_edge where the spectrum is not a power law.

        The tilt and the bend depend on the masses of the bin and of its two neighbours, through
        slope limiters. So their derivatives are finite differences, for which every third bin is
        perturbed at once. `tilt_by[k]` becomes M_k d tilt_k / dM_l for l = k - 1, k, k + 1, and
        `bend_by[k]` the same for the bend. `spread[k]` becomes the variance of u over the mass,

            d centroid / d tilt = (1 - at_edge (at_edge - tilt)) / tilt².
        """
        system, derivatives = self._system, self._derivatives
        stage, size = system.stage, system.grid.size
        profile = stage.profile
        state = stage.state.copy()
        bins = np.arange(max(stage.now.first, system.grid.linear), stage.now.last)
        tilt_before, bend_before = profile.tilt[bins], profile.bend[bins]
        own_mass = np.maximum(state[bins], 0)

        for first_perturbed in range(3):
            stage.state[first_perturbed:size:3] *= 1 + _RELATIVE_INCREMENT
            system.apply(_PROFILE_TERM)
            stage.state[:] = state
            # For each bin, the perturbed one is the bin below (0), itself (1), or that above (2).
            side = (first_perturbed - bins + 1) % 3
            perturbed_mass = state[np.clip(bins + side - 1, 0, size - 1)]
            factor = np.divide(  # M_k over the increment of the perturbed mass
                own_mass,
                _RELATIVE_INCREMENT * perturbed_mass,
                out=np.zeros(bins.size),
                where=perturbed_mass > _EMPTY_NEIGHBOUR * own_mass,
            )
            derivatives.tilt_by[bins, side] = (profile.tilt[bins] - tilt_before) * factor
            derivatives.bend_by[bins, side] = (profile.bend[bins] - bend_before) * factor
        system.apply(_PROFILE_TERM)  # restores the profile

        tilt, at_edge = profile.tilt[bins], profile.at_edge[bins]
        derivatives.spread[bins] = 1 / 12
        steep = np.abs(tilt) > _SMALL_TILT
        derivatives.spread[bins[steep]] = (1 - at_edge * (at_edge - tilt))[steep] / tilt[steep] ** 2


class Linearised:
    """The linearised equations of the active bins that are not all but empty.

    The unknowns are x_k = (the change of M_k) / s_k, with s = `scale`. The stored matrix is thus
    J_ik s_k / s_i, which has the eigenvalues of J, and the stored rates are f_i / s_i.

    Args:
        scale: For each bin, the mass against which a change of it is judged. The caller passes the
            stiff stepper's error scale, which is the bin's own mass plus a floor.
        keeps_mass: No process adds or removes mass. J is then singular, since Σ s_k x_k = 0. So the
            bin p with the largest scale is eliminated by x_p = -Σ s_k x_k / s_p, summed over k ≠ p:
            each column k loses s_k / s_p times column p, and then row p and column p are deleted.
    """

    def __init__(self, system: System, jacobian: Jacobian, scale: Array, keeps_mass: bool) -> None:
        last = system.front.last
        bins = np.flatnonzero(system.work.state[:last] > _NEGLIGIBLE * scale[:last])
        self._bins = bins
        self._scale = scale[bins]
        self._rates = system.work.rates[bins] / scale[bins]
        whole, _ = jacobian.among(jacobian.unknowns())
        matrix = whole[np.ix_(bins, bins)] * self._scale / self._scale[:, None]

        self._eliminated: int | None = None
        if keeps_mass and bins.size > 1:
            fullest = int(np.argmax(self._scale))
            matrix -= np.outer(matrix[:, fullest], self._scale / self._scale[fullest])
            matrix = np.delete(np.delete(matrix, fullest, 0), fullest, 1)
            self._rates = np.delete(self._rates, fullest)
            self._eliminated = fullest
        self._matrix = matrix

    @property
    def is_empty(self) -> bool:
        """Whether every active bin is all but empty, as when a sink has drained them."""
        return self._bins.size == 0

    @cached_property
    def _newton_step(self) -> Array:
        """The solution x of J x = -f, in units of `scale`. It is infinite if J is singular."""
        # Each equation is divided by its largest coefficient, since they span many decades.
        row_size = np.abs(self._matrix).max(axis=1) + _TINY
        _, _, step, is_singular = lapack.dgesv(
            self._matrix / row_size[:, None], -self._rates / row_size
        )
        if is_singular and self._rates.any():
            step = np.full(row_size.size, np.inf)
        if self._eliminated is None:
            return np.asarray(step)
        # The eliminated bin loses the mass that the others gain.
        relative_scale = np.delete(self._scale, self._eliminated) / self._scale[self._eliminated]
        return np.insert(step, self._eliminated, -(step * relative_scale).sum())

    @property
    def distance(self) -> float:
        """The distance to the steady state: the largest entry of Newton's step, over `scale`."""
        return float(np.nan_to_num(np.abs(self._newton_step).max(), nan=np.inf))

    def towards_steady(self, state: Array) -> Array:
        """Return the state after one Newton step, in which each bin keeps at least a tenth.

        That limit keeps the masses positive. Its size is a heuristic, which does not move the
        steady state to which the steps converge.
        """
        bins = self._bins
        moved = state.copy()
        moved[bins] = np.clip(state[bins] + self._newton_step * self._scale, state[bins] / 10, None)
        return moved

    def leading_eigenvalue(self, slowest: float) -> complex:
        """Return J's eigenvalue with the largest real part, which is negative at a stable state.

        Eigenvalues with a modulus below `slowest` are taken to be lost in rounding, and ignored.
        A large matrix is first projected onto smooth modes, which are hat functions over a few bins
        each. If all of those are clearly damped, their leading eigenvalue is returned.
        """
        size = len(self._matrix)
        if size > 1.5 * _SMOOTH_MODES:  # a heuristic: a smaller matrix would hardly shrink
            nodes = np.unique(np.linspace(0, size - 1, _SMOOTH_MODES).round())
            hats = np.array([np.interp(np.arange(size), nodes, row) for row in np.eye(nodes.size)])
            # The Galerkin projection (H Hᵀ)⁻¹ H J Hᵀ, where each row of H is one hat function.
            projected = np.linalg.solve(hats @ hats.T, hats @ self._matrix @ hats.T)
            values = _eigenvalues(projected, slowest)
            if (values.real < -_CLEAR_DAMPING * np.abs(values)).all():
                return complex(values[np.argmax(values.real)])
        values = _eigenvalues(self._matrix, slowest)
        return complex(values[np.argmax(values.real)])


def _eigenvalues(matrix: Array, slowest: float) -> NDArray[np.complex128]:
    """Return the eigenvalues with a modulus above `slowest`, or just -slowest if there are none."""
    # The QR algorithm keeps the small eigenvalues' digits if the large entries come first.
    if abs(matrix[-1, -1]) > abs(matrix[0, 0]):
        matrix = matrix[::-1, ::-1]
    values = np.linalg.eigvals(matrix).astype(complex)
    if np.abs(values).max() > slowest:
        return np.asarray(values[np.abs(values) > slowest])
    return np.array([-slowest + 0j])
