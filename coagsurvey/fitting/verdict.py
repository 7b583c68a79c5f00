"""From a minimum to values with errors, each given or withheld with its reason."""

from typing import Any, NamedTuple

import numpy as np

from coagsurvey.config.free import Free
from coagsurvey.core.arrays import Array, Mask
from coagsurvey.core.errors import SolverError
from coagsurvey.fitting.model import Model, Trial
from coagsurvey.fitting.noise import Linear, Scatter, scatter_of
from coagsurvey.fitting.search import Minimum, Search

_HATS, _BUMP = 8, 0.02  # smooth changes of the first scan, whose effects are worked out
_DOUBT = 3  # a change of the model counts once it is so many times the error of the differences
_WIDEST, _WIDEST_RATIO = 0.2, 0.5  # of an error: of the bounds' span, and in a logarithm
_ANYWHERE = 0.4  # the usual distance of two places between the bounds
_TRADES = 0.9  # the correlation from which two values trade off
_ALIKE = 0.02  # the share of the cost within which another minimum is as good


class Errors(NamedTuple):
    """For each free value, in its place between the bounds."""

    sizes: Array
    told: Mask  # what it alone changes stands out from the error of the differences
    bounded: Mask
    ties: Array  # the correlations, were the noise that of counting alone
    rivals: Array  # its place at another minimum that is as good, or NaN
    scatter: Scatter


def judge(
    model: Model, search: Search, minima: list[Minimum], best: Minimum, grid_error: Array
) -> dict[str, Any]:
    """`minima` are the rough ones, best first, and `grid_error` is that of the best's numbers."""
    errors, names = _errors(model, search, minima, best, grid_error), [f.name for f in model.free]
    pairs = list(zip(model.free, best.places.tolist(), strict=True))
    values = np.array([free.value(place) for free, place in pairs])
    sizes = errors.sizes * [free.slope(place) for free, place in pairs]
    loose = ~errors.told | (errors.sizes > _WIDEST)
    loose |= (sizes > _WIDEST_RATIO * values) & [free.is_logarithmic for free in model.free]
    entry, notes = {"values": dict.fromkeys(names), "errors": dict.fromkeys(names)}, []
    for k, (free, place) in enumerate(pairs):
        # Values that are all loose share their tie, each with a smaller correlation.
        tied = np.abs(errors.ties[k]) > np.where(loose & loose[k], _TRADES / 3, _TRADES)
        partners = [n for n in np.flatnonzero(tied) if n != k]
        trading = "trades off against " + " and ".join(names[n] for n in partners)
        if errors.bounded[k] and not (loose[k] and partners):
            notes.append(f"No {free.name}: {_on_a_bound(free, place > 0.5)}.")
        elif loose[k]:
            notes.append(
                f"No {free.name}: the data do not fix it{f', as it {trading}' * bool(partners)}."
            )
        elif not np.isnan(rival := errors.rivals[k]):
            both = f"{free.text(place, 4)} and {free.text(rival, 4)}"
            notes.append(f"No {free.name}: {both} fit alike, so narrow its bounds.")
        else:
            entry["values"][free.name], entry["errors"][free.name] = (
                float(values[k]),
                float(sizes[k]),
            )
            if any(n > k and not loose[n] for n in partners):
                notes.append(f"{free.name} {trading}, which the errors allow for.")
    if wanting := errors.scatter.misdescribed:
        notes.append(
            f"The model does not describe the data: the residuals in {wanting} are no noise. The "
            "errors are widened for that, but hold only within this model."
        )
    return {
        **entry,
        "correlation": _correlation(errors.scatter.covariance).tolist(),
        "gain_scatter": errors.scatter.gain,
        "describes_data": not wanting,
        "notes": " ".join(notes),
    }


def _errors(
    model: Model, search: Search, minima: list[Minimum], best: Minimum, grid_error: Array
) -> Errors:
    fit, doubt, blur = _linear(model, search, minima[0], best)
    slopes, doubt, residuals = fit.slopes[:, fit.used], doubt[:, fit.used], fit.residuals[fit.used]
    # The bounds tell as much as one datum would, which keeps the matrices regular.
    prior = np.eye(len(slopes)) * (np.mean(residuals**2) + 1e-12 * np.mean(slopes**2) + 1e-200)
    information, unsure = slopes @ slopes.T, doubt @ doubt.T
    inverse = np.linalg.inv(whole := information + unsure + prior)
    pull = np.einsum("pq,qsc->psc", inverse, fit.slopes)
    scatter, wary = scatter_of(fit, pull), np.linalg.inv(information + _DOUBT**2 * unsure + prior)
    told = np.diag(wary @ information @ wary) > np.diag(wary) / 2
    further = inverse @ slopes @ residuals  # the step that the search has left
    bounded = told & (np.abs(best.places + further - 0.5) > 0.5 - 1e-6)
    bounded &= np.abs(best.places - 0.5) > 0.5 - np.maximum(scatter.errors, best.steps)
    rest, further = ~bounded, 0 * further
    further[rest] = np.linalg.solve(whole[np.ix_(rest, rest)], slopes[rest] @ residuals)
    # One that the data hardly fix may lie anywhere between its bounds, and takes others along.
    vague = (inverse @ (unsure + prior))[:, ~told | (scatter.errors > _WIDEST / 2)] * _ANYWHERE
    shifts = np.sum(pull[:, None] * fit.weights * np.array([grid_error, blur]), axis=(2, 3))
    sizes = np.linalg.norm(np.column_stack([scatter.errors, further, shifts, vague]), axis=1)
    rivals = _rivals(minima, slopes, sizes)
    return Errors(sizes, told, bounded, _correlation(inverse), rivals, scatter)


def _on_a_bound(free: Free, upper: bool) -> str:
    return f"it ends on its {'upper' if upper else 'lower'} bound, {free.text(float(upper))}"


def _linear(
    model: Model, search: Search, rough: Minimum, best: Minimum
) -> tuple[Linear, Array, Array]:
    """And two errors: of its slopes, and of its numbers, for what a density stands for."""
    weights, first_scan = search.weights(rough.numbers), model.measured.first_scan
    first = search.data[0] if first_scan is None else np.nan_to_num(first_scan)
    hats = _hats(first) if model.starts_from_data else np.zeros((0, first.size))
    trials = [
        Trial(best.places, True, as_counts=each) for each in (False, model.measured.is_density)
    ]
    trials += [Trial(best.places, True, 1 + _BUMP * hat) for hat in hats]
    if len(found := [each for each in search.numbers(trials) if each is not None]) < len(trials):
        raise SolverError(f"a run beside the best one failed, as {search.failures[-1]}")
    coarse, counted, *bumped = found
    slopes = weights * search.slopes(best.places, best.numbers, best.steps, False, central=True)
    other = weights * search.slopes(best.places, coarse, 2 * best.steps, True, central=True)
    responses = weights * (np.reshape(bumped, (-1, *coarse.shape)) - coarse) / _BUMP
    residuals = weights * (search.data - best.numbers)
    fit = Linear(search.used, weights, best.numbers, residuals, slopes, responses, hats, first)
    return fit, slopes - other, counted - coarse


def _hats(first: Array) -> Array:
    """Closer together where the particles are."""
    share = np.cumsum(first**0.25)
    nodes = np.unique(np.searchsorted(share, share[-1] * np.linspace(1e-9, 1 - 1e-9, _HATS)))
    return np.array([np.interp(np.arange(first.size), nodes, row) for row in np.eye(nodes.size)])


def _rivals(minima: list[Minimum], slopes: Array, errors: Array) -> Array:
    """For each value: its place at another minimum that is as good, or NaN."""
    found, best = np.full(errors.size, np.nan), minima[0]
    for other in minima[1:]:
        away, worse = other.places - best.places, other.cost - best.cost
        if worse < min(_ALIKE * best.cost, 0.1 * np.sum((away @ slopes) ** 2)):
            found = np.where(np.abs(away) > 4 * errors + best.steps, other.places, found)
    return found


def _correlation(covariance: Array) -> Array:
    sizes = np.sqrt(np.diag(covariance)) + 1e-150
    found: Array = (covariance / np.outer(sizes, sizes)).clip(-1, 1)
    np.fill_diagonal(found, 1)
    return found
