"""Puts a run on an instrument's channels and times."""

from dataclasses import replace

import numpy as np
from scipy.interpolate import PchipInterpolator, make_interp_spline

from coagsurvey.core.arrays import Array, Indices
from coagsurvey.core.solution import Solution, edges_of
from coagsurvey.problem.measured import Measured


def with_measured(run: Solution, measured: Measured) -> Solution:
    """Both in SI units."""
    edges = measured.compared_edges
    return replace(
        run,
        scan_time=measured.times,
        channel=np.sqrt(edges[1:]) * np.sqrt(edges[:-1]) if edges[0] else np.zeros(1),
        channel_edges=edges,
        measured=measured.numbers,
        modelled=modelled(run, measured),
        check=run.check and with_measured(run.check, measured),
    )


def modelled(run: Solution, measured: Measured) -> Array:
    """(scan, channel), with NaN for the times that the run has not reached."""
    place = np.searchsorted(run.t, measured.times).clip(max=run.t.size - 1)
    exact = np.array_equal(run.t[place], measured.times)
    rows = place if exact else np.arange(run.t.size)
    with np.errstate(all="ignore"):  # the slopes overflow between tiny amounts, to no harm
        found = (
            run.moment(0)[rows, None]
            if measured.weights is None
            else _in_channels(run, measured, rows)
        )
        if not exact and rows.size > 1:
            found = PchipInterpolator(run.t, found, extrapolate=False)(measured.times)
    found = np.array(np.broadcast_to(found, measured.numbers.shape))
    if measured.is_relative:
        seen = found * np.isfinite(measured.numbers)
        theirs, ours = (
            np.nansum(each / measured.per_amount, axis=1) for each in (measured.numbers, seen)
        )
        found *= (theirs / (ours + 1e-300))[:, None]
    return found


def _in_channels(run: Solution, measured: Measured, rows: Indices) -> Array:
    assert measured.weights is not None
    own = edges_of(run)
    number = run.n[rows] * run.width if run.bin_number is None else run.bin_number[rows]
    edges, weights = np.log(measured.edges), np.log(measured.weights)
    weight = make_interp_spline(edges, weights, k=1)(np.log(own[1:] * own[:-1]) / 2)
    below = np.cumsum(np.pad(number * np.exp(weight), ((0, 0), (1, 0))), axis=1)
    below = PchipInterpolator(np.log(own), below, axis=1)(edges.clip(*np.log(own[[0, -1]])))
    if measured.holds_lightest:  # a bin across that edge has all its particles above it
        below[:, 0] = 0
    amounts = np.diff(below)
    if measured.is_density:  # from each channel's mean to its middle, as a start from it takes it
        heights = amounts / np.diff(edges)
        amounts[:, 1:-1] -= np.diff(heights, 2) * np.diff(edges)[1:-1] / 24
    numbers: Array = np.maximum(amounts, 0) / np.exp((weights[1:] + weights[:-1]) / 2)
    return numbers[:, slice(*measured.compared)]
