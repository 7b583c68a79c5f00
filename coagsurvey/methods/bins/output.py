"""Turns the states of a run of the sectional method into its stored spectra and moments.

A run takes a `Snapshot` at each output, and at its end `driver.py` hands them to `datasets_of`.

The solver knows the mass M in each bin. A *linear* bin holds particles of one mass m, so it adds
M m^(p-1) to the moment of order p. A *logarithmic* bin has the width h in ln m and the upper edge
m_top. Within it the coordinate u = ln(m / m_top) / h runs from -1 to 0, and the mass per unit u is
proportional to exp(tilt u): the power law of Lee (2001), eq. 4. With E(s) for the mean of exp(s u)
over the bin, which is `mean_exponential`,

    the bin's part of the moment of order p  =  M m_top^(p-1) E(tilt + (p-1) h) / E(tilt),
    n(m), the number per unit mass           =  M exp(tilt u) / (m² h E(tilt)).

The stored n is that at the bin's centre. To save space, *lean* outputs round n, and leave out the
bins' numbers and masses.

The two formulas must match the power law that the solver assumes. The datasets' names are those of
the fields of `Solution`, and users' files depend on them, so they must not change. The sizes of a
batch affect only speed and rounding. The two `_UNRESOLVED` thresholds are heuristics, which change
the stored n near a narrow peak, and never the moments.
"""

from typing import NamedTuple

import numpy as np

from coagsurvey.core.arrays import Array, Mask, Matrix
from coagsurvey.core.contents import mean_exponential
from coagsurvey.core.grid import Grid
from coagsurvey.methods.bins.mass_budget import BUDGET_ENTRIES, GEL, budget_entry_of
from coagsurvey.methods.bins.plan import Outputs

# The outputs are worked on in batches, of so many outputs or so many values, whichever is more.
# That is few enough to skip most of the empty bins, and to stay in the processor's cache.
_OUTPUTS_PER_BATCH = 16
_VALUES_PER_BATCH = 6000
# Where the tilt changes by more than this from bin to bin, beyond what an exponential tail does,
# the grid does not resolve the spectrum, and n is the bin's mean in place of its central value.
_UNRESOLVED_TILT_CHANGE = 0.25
# That applies only to bins with more than this share of the mass, since far tails are always steep.
_UNRESOLVED_FROM_SHARE = 1e-4


class Snapshot(NamedTuple):
    """The state of a run at one output."""

    t: float
    m_star_rate: float  # d ln m_* / dt, where m_* is the third moment over the second
    last: int  # the bins below this index react
    state: Array  # the bins' masses, state[:GEL]; then the gel's, and each process's total
    tilt: Array  # the slope of each bin's power law

    def extended_to(self, grid: Grid) -> "Snapshot":
        """Return the snapshot with empty bins added, if the grid has grown since it was taken."""
        if self.tilt.size == grid.size:
            return self
        tilt = np.append(self.tilt, np.zeros(grid.size - self.tilt.size))
        return self._replace(state=lengthened_state(self.state, grid.size), tilt=tilt)


class _Spectra(NamedTuple):
    """What follows from the bins' power laws. Each array has a row for each output."""

    n: Matrix  # (output, bin): the number per unit mass
    bin_number: Matrix  # (output, bin): the particles in the bin. Lean outputs leave it zero.
    moments: Matrix  # (output, order)


def lengthened_state(state: Array, bin_count: int) -> Array:
    """Return a state with empty bins put in before its mass budget, up to this number of bins."""
    empty_bins = np.zeros(bin_count + BUDGET_ENTRIES - state.size)
    return np.concatenate([state[:GEL], empty_bins, state[GEL:]])


def bin_numbers(grid: Grid, content: Array, tilt: Array) -> Array:
    """Return the particles in each bin from its mass and tilt. All bins must be logarithmic."""
    top_over_mean_mass = mean_exponential(tilt - grid.spacing) / mean_exponential(tilt)
    return content * top_over_mean_mass / grid.edges[1 : grid.size + 1]


def datasets_of(
    grid: Grid, snapshots: list[Snapshot], orders: tuple[float, ...], outputs: Outputs
) -> dict[str, Array]:
    """Return the arrays of a `Solution`, by their names.

    Args:
        orders: Those of the moments to be stored, among which must be 0, 2 and 3.
        outputs: Says which optional datasets are stored.
    """
    snapshots = [snapshot.extended_to(grid) for snapshot in snapshots]
    states = np.array([snapshot.state for snapshot in snapshots])
    bin_mass = states[:, :GEL]
    tilts = [snapshot.tilt for snapshot in snapshots]
    order = np.array(orders)
    n, bin_number, moments = _spectra(grid, bin_mass, tilts, order, outputs.lean)
    second = moments[:, orders.index(2)]
    third = moments[:, orders.index(3)]

    arrays = {name: states[:, budget_entry_of(name)].copy() for name in outputs.budget}
    if outputs.lean:
        arrays["n"] = _rounded_in_place(n)
    else:
        arrays |= {"n": n, "bin_number": bin_number, "bin_mass": bin_mass.copy()}
    return arrays | {
        "t": np.array([snapshot.t for snapshot in snapshots]),
        "mass": grid.mass,
        "width": grid.width,
        "edges": grid.edges[: grid.size + 1],
        "order": order,
        "m_star": np.divide(third, second, out=np.zeros(second.size), where=second > 0),
        "m_star_rate": np.array([snapshot.m_star_rate for snapshot in snapshots]),
        "moments": moments,
        "gel_mass": states[:, GEL].copy(),
        # The mass of the heaviest bin that reacts.
        "m_front": grid.mass[[snapshot.last - 1 for snapshot in snapshots]],
    }


def _spectra(
    grid: Grid, bin_mass: Matrix, tilts: list[Array], orders: Array, is_lean: bool
) -> _Spectra:
    """Evaluate the two formulas of the module's docstring, for each output and bin."""
    linear, h = grid.linear, grid.spacing
    upper_edges = grid.edges[linear + 1 : grid.size + 1]  # of the logarithmic bins
    weights = np.concatenate([grid.mass[:linear], upper_edges]) ** (orders[:, None] - 1)
    mean_n_per_mass = 1 / (grid.mass * grid.width)
    # These two are the same for every logarithmic bin.
    u_at_centre = np.log(grid.mass[-1] / upper_edges[-1]) / h
    relative_width = grid.width[-1] / (grid.mass[-1] * h)

    output_count = len(tilts)
    n, bin_number = np.zeros((2, output_count, grid.size))
    moments = np.empty((output_count, orders.size))
    batch_size = max(_OUTPUTS_PER_BATCH, _VALUES_PER_BATCH // grid.size)
    for first in range(0, output_count, batch_size):
        rows = slice(first, first + batch_size)
        highest_filled = int(np.flatnonzero(bin_mass[rows].any(axis=0)).max(initial=0))
        end = max(highest_filled + 1, linear)
        content = bin_mass[rows, :end]
        tilt = np.array([each[linear:end] for each in tilts[rows]])
        normalisation = mean_exponential(tilt)

        n[rows, :end] = content * mean_n_per_mass[:end]
        # The formula's n at the centre, over the mean value M / (m width) that n has so far.
        centre_over_mean = np.exp(tilt * u_at_centre) * relative_width / normalisation
        if not is_lean:
            centre_over_mean[_is_unresolved(tilt, content[:, linear:], h)] = 1
        n[rows, linear:end] *= centre_over_mean

        for column, power in enumerate(orders - 1):
            parts = weights[column, :end] * content
            if power != 0:
                parts[:, linear:] *= mean_exponential(tilt + power * h) / normalisation
            moments[rows, column] = parts.sum(axis=1)
            if power == -1 and not is_lean:  # the parts of the zeroth moment
                bin_number[rows, :end] = parts
    return _Spectra(n, bin_number, moments)


def _is_unresolved(tilt: Matrix, content: Matrix, h: float) -> Mask:
    """Return, as (output, bin), where a bin's power law differs too much from a neighbour's."""
    padded = np.zeros((len(tilt), tilt.shape[1] + 2))
    padded[:, 1:-1] = tilt
    across_edges = np.abs(padded[:, 1:] - padded[:, :-1])
    change = np.maximum(across_edges[:, 1:], across_edges[:, :-1])
    excess = change - 2 * h * np.abs(tilt)  # in an exponential tail the change is about h |tilt|
    holds_mass = content > _UNRESOLVED_FROM_SHARE * content.sum(axis=1, keepdims=True)
    return np.asarray((excess > _UNRESOLVED_TILT_CHANGE) & holds_mass)


def _rounded_in_place(values: Array) -> Array:
    """Round each double to its upper 32 bits, which is to a part in two million.

    The lower half of each number is then zero, and takes no room in a compressed file.
    """
    bits = values.view(np.int64)
    bits += 1 << 31  # half of the last place that is kept
    bits &= -1 << 32
    return values
