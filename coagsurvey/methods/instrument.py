"""Works out what an instrument would have measured of a run, for the config key `measured`.

An instrument reports *scans*: at each of its times, an amount of particles in each of its
*channels*, which are intervals of mass. The amount may be a number, or be weighted by a particle's
surface, mass or the like. A series of total numbers counts as scans with a single channel.

`solution.py` calls `with_measured` on a finished run. That stores the measured and the modelled
numbers side by side, and the analysis takes their misfit. The modelled numbers come in three steps:

1. At each output, the run's bins are shared out among the channels.
2. If a scan's time is no output, the channels are interpolated in time.
3. If the scans are in per cent, each modelled scan is scaled to the measured total.

Both interpolations are monotone cubics (PCHIP), so that neither makes a negative number. Another
monotone scheme would serve, but would shift every misfit a little. The conversion between amounts
and numbers must stay that of `problem/measured.py`, which reads the scans. The names of the
datasets are those of the results file, and must not change. A run with units is in SI units here.
"""

from dataclasses import replace

import numpy as np
from scipy.interpolate import PchipInterpolator, make_interp_spline

from coagsurvey.core.arrays import Array, Indices
from coagsurvey.core.solution import Solution, edges_of
from coagsurvey.problem.measured import Measured


def with_measured(run: Solution, measured: Measured) -> Solution:
    """Return the run with the datasets of the comparison, which its coarser runs get too."""
    edges = measured.compared_edges
    # The single channel of total numbers goes from 0 to infinity, and has no centre.
    centres = np.sqrt(edges[1:]) * np.sqrt(edges[:-1]) if edges[0] else np.zeros(1)
    return replace(
        run,
        scan_time=measured.times,
        channel=centres,
        channel_edges=edges,
        measured=measured.numbers,
        modelled=_modelled_numbers(run, measured),
        check=run.check and with_measured(run.check, measured),
    )


def _modelled_numbers(run: Solution, measured: Measured) -> Array:
    """Return the run's number in each scan and channel, or NaN at times that it has not reached."""
    next_output = np.searchsorted(run.t, measured.times).clip(max=run.t.size - 1)
    are_outputs = np.array_equal(run.t[next_output], measured.times)
    # Only the outputs at the scans' times are needed, unless there is to be an interpolation.
    rows = next_output if are_outputs else np.arange(run.t.size)
    with np.errstate(all="ignore"):  # the slopes overflow between tiny amounts, to no harm
        if measured.weights is None:  # total numbers
            numbers = run.moment(0)[rows, None]
        else:
            numbers = _numbers_in_channels(run, measured, rows)
        if not are_outputs and rows.size > 1:
            numbers = PchipInterpolator(run.t, numbers, extrapolate=False)(measured.times)
    numbers = np.array(np.broadcast_to(numbers, measured.numbers.shape))

    if measured.is_relative:
        # The totals are of the file's own amounts, over the channels that have a measurement.
        # `per_amount` is a channel's number of particles per unit of amount. 1e-300 avoids 0 / 0.
        where_measured = numbers * np.isfinite(measured.numbers)
        measured_total = np.nansum(measured.numbers / measured.per_amount, axis=1)
        modelled_total = np.nansum(where_measured / measured.per_amount, axis=1)
        numbers *= (measured_total / (modelled_total + 1e-300))[:, None]
    return numbers


def _numbers_in_channels(run: Solution, measured: Measured, rows: Indices) -> Array:
    """Return the number in each compared channel, at these outputs of the run.

    The bins' numbers are turned into the instrument's amounts. Their cumulative sum is interpolated
    in ln m to the channels' edges, and differenced. Each channel's amount then goes back to a
    number with the weight at the channel's centre, as the measured amount did.
    """
    assert measured.weights is not None
    bin_edges = edges_of(run)
    log_edges = np.log(measured.edges)
    log_weights = np.log(measured.weights)  # of one particle, at the channels' edges

    # `bin_number` is the number of particles in each bin. The oldest results files lack it.
    bin_number = run.n[rows] * run.width if run.bin_number is None else run.bin_number[rows]
    log_bin_centres = np.log(bin_edges[1:] * bin_edges[:-1]) / 2
    bin_weight = np.exp(make_interp_spline(log_edges, log_weights, k=1)(log_bin_centres))
    below_bin_edges = np.cumsum(np.pad(bin_number * bin_weight, ((0, 0), (1, 0))), axis=1)

    cumulative = PchipInterpolator(np.log(bin_edges), below_bin_edges, axis=1)
    lowest, highest = np.log(bin_edges[[0, -1]])
    below_edges = cumulative(log_edges.clip(lowest, highest))
    # If no particle is lighter than the first edge, a bin across that edge counts wholly above it.
    if measured.holds_lightest:
        below_edges[:, 0] = 0
    amounts = np.diff(below_edges)

    if measured.is_density:
        # The file has the density at each channel's centre, which is the mean density less 1/24 of
        # its second difference. An initial condition from a scan is read in the same way.
        widths = np.diff(log_edges)
        amounts[:, 1:-1] -= np.diff(amounts / widths, 2) * widths[1:-1] / 24

    channel_weight = np.exp((log_weights[1:] + log_weights[:-1]) / 2)
    numbers: Array = np.maximum(amounts, 0) / channel_weight
    return numbers[:, slice(*measured.compared)]
