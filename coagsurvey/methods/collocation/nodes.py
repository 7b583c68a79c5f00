"""The masses at which the collocation method knows the spectrum, and how it sums over them.

A *state* holds v = ln(m² n) for each of these masses, in this order:

1. The sizes 1 to K, which follow the discrete equation.
2. The ghost nodes, which lie among those sizes and are interpolated from them.
3. The nodes above K, at which the equation is collocated.

The ghost nodes and the nodes are evenly spaced in y = ln m, and the last ghost node is at K.

A sum over all whole masses is split by a window w(y), which rises as an error function from 0 to 1
across the ghost nodes:

    Σ_k f(k) = Σ_k (1 - w) f + ∫ w f m dy,    w = erfc(-x √E) / 2,    x = 1 + π ln(m / K) / (h E).

Here h is the nodes' spacing, e^-E is the error that is allowed, and x is `across` in the code.
The first part ends at K. The second takes the trapezoidal rule, which converges exponentially for a
smooth function that vanishes at both ends (Trefethen and Weideman 2014, SIAM Review 56, 385).

`tables.py` builds the equation's coefficients from these weights and interpolations, and
`output.py` the stored spectrum. The order of a state is fixed, and its parts are padded to whole
SIMD vectors, since the compiled code in `rates.py` relies on both. K, the spacing and the length of
an interpolation's *stencil* come from a `Resolution`, and are tuned there. Lowering either
constant below costs more ghost nodes. Raising _SHARE_OF_RTOL costs accuracy. LIGHTEST_INTERPOLATED
times K must stay below every mass that `tables.py` interpolates to, which begin at K/2 - 3.5.
"""

import math

import numpy as np

from coagsurvey.core.arrays import Array, Indices, Matrix
from coagsurvey.methods.collocation.resolution import Resolution
from coagsurvey.methods.collocation.rules import lagrange_weights, middle_cell_integrals
from coagsurvey.methods.compiled.simd import SIMD_WIDTH, round_up

LIGHTEST_INTERPOLATED = 1 / 3  # times K: from this mass on, the nodes have a centred stencil
_SHARE_OF_RTOL = 0.1  # the window's error, at its ends and by aliasing, is this times rtol


class CollocationNodes:
    """The masses of a state, with room for a spectrum that reaches up to `heaviest`.

    Attributes:
        sizes: K, which is also the index of the first ghost node.
        first: The index of the first node above K.
        end: One past the index of the last node that can take part.
        mass: The mass of each entry. Those from `end` on are only ever extrapolated.
        weights: The weights of the sum over all whole masses: Σ_k f(k) = Σ weights f(mass).
    """

    def __init__(self, resolution: Resolution, heaviest: float) -> None:
        self.spacing = spacing = resolution.spacing
        self.stencil = resolution.stencil
        self.sizes = resolution.sizes
        # A window that is cut off at e^-E, and aliased by as much, is 2 E / π nodes wide.
        e_folds = -math.log(_SHARE_OF_RTOL * resolution.rtol)
        window_width = 2 * e_folds / math.pi
        for_stencils = -math.log(LIGHTEST_INTERPOLATED) / spacing + self.stencil // 2 + 1
        # There are enough ghost nodes for both the window and the stencils.
        self.first = self.sizes + round_up(math.ceil(max(window_width, for_stencils)))
        self.end = self.first + math.ceil(math.log(heaviest / self.sizes) / spacing)

        count = round_up(self.end + SIMD_WIDTH + self.stencil // 2)  # SIMD loads reach that far
        steps = np.arange(self.sizes, count) - (self.first - 1)
        self.mass = np.append(np.arange(1.0, self.sizes + 1), self.sizes * np.exp(spacing * steps))

        # The window rises while `across` goes from -1 to 1, which it reaches at K.
        across = 1 + 2 * np.log(self.mass[: self.first] / self.sizes) / (spacing * window_width)
        window = np.ones(count)
        window[: self.first] = [math.erfc(-x * math.sqrt(e_folds)) / 2 for x in across]
        window[np.flatnonzero(across <= -1)] = 0
        self.weights = spacing * self.mass * window
        self.weights[: self.sizes] = 1 - window[: self.sizes]

    def stencils(self, mass: Array) -> tuple[Indices, Array]:
        """Return the first node of the centred stencil for each mass, and its weights."""
        position = self._position(mass)
        start = np.floor(position).astype(np.int64) - (self.stencil // 2 - 1)
        return start, lagrange_weights(np.arange(float(self.stencil)), position - start)

    def interpolation(self, mass: Array) -> Matrix:
        """Return the matrix that takes a state to these masses. A size is taken as it is."""
        is_size = (mass <= self.sizes) & (mass == np.round(mass))
        matrix = np.zeros((mass.size, self.mass.size))
        matrix[is_size, mass[is_size].astype(np.int64) - 1] = 1
        matrix[~is_size] = _as_rows(*self.stencils(mass[~is_size]), self.mass.size)
        return matrix

    def ghost_interpolation(self) -> Matrix:
        """Return the matrix that takes the sizes 1 to K to the ghost nodes.

        The lightest ghost nodes take fewer sizes, as a one-sided stencil would swing widely there.
        """
        matrix = np.zeros((self.first - self.sizes, self.sizes))
        ghost_masses = np.maximum(self.mass[self.sizes : self.first], 1)
        for row, mass in zip(matrix, ghost_masses, strict=True):
            count = min(2 * int(mass), self.stencil)
            start = min(int(mass) - count // 2, self.sizes - count)
            log_sizes = np.log(np.arange(start, start + count) + 1.0)
            row[start : start + count] = lagrange_weights(log_sizes, np.log(np.array(mass)))
        return matrix

    def weights_above(self, cuts: Array) -> Matrix:
        """Return a row of weights for each cut, for the integral ∫ f dm from there on.

        It is the exact integral of the interpolating polynomials in y. That is the trapezoidal
        rule, but for the nodes whose stencils reach across the cut.
        """
        position = self._position(cuts)
        cell = np.floor(position).astype(np.int64)
        # A node takes part in `stencil` cells. Those are the cut one, and some on either side.
        from_the_cut_cell_on = np.cumsum(middle_cell_integrals(self.stencil, np.ones(1))[0])
        near_the_cut = from_the_cut_cell_on - middle_cell_integrals(self.stencil, position - cell)

        start = cell - (self.stencil // 2 - 1)
        shares = _as_rows(start, near_the_cut, self.mass.size)
        shares[np.arange(self.mass.size) >= (start + self.stencil)[:, None]] = 1
        return np.asarray(self.spacing * self.mass * shares)

    def _position(self, mass: Array) -> Array:
        """Return where these masses lie among the nodes, as a fractional index into a state."""
        return np.asarray(np.log(mass / self.sizes) / self.spacing + (self.first - 1))


def _as_rows(start: Indices, weights: Array, columns: int) -> Matrix:
    """Return a matrix whose rows hold these weights, each from its own first column on."""
    matrix = np.zeros((start.size, columns))
    np.put_along_axis(matrix, start[:, None] + np.arange(weights.shape[1]), weights, axis=1)
    return matrix
