"""From a form's inner products to the likelihood that bilby would give, with its marginalisations."""

import numpy as np
from scipy.special import logsumexp

from ..core.arrays import Array, Parameters
from ..gw.detectors.quadrature import log_likelihoods, sum_over_time
from ..gw.form import Form
from ..gw.setup import Setup
from .exact_likelihood import ExactTransient


def marginalised(likelihood: ExactTransient, form: Form, setup: Setup, parameters: Parameters) -> Array:
    """The log likelihood ratio at one point or at arrays of points, shape (n,). NaN stays NaN."""
    if not likelihood.time_marginalization:
        return from_products(likelihood, *form.inner_products(parameters), parameters)
    return _summed(likelihood, *_over_time(likelihood, form, setup, parameters), parameters)


def from_products(
    likelihood: ExactTransient, overlaps: Array, powers: Array, parameters: Parameters
) -> Array:
    """The same from complex (d|h) and real (h|h), if time is not marginalised.

    A second axis runs over calibration curves.
    """
    overlaps = np.atleast_1d(overlaps)
    powers = np.atleast_1d(powers)
    if powers.ndim == 1 and not (likelihood.phase_marginalization or likelihood.distance_marginalization):
        return overlaps.real - powers / 2
    return _summed(likelihood, overlaps[..., None], powers, None, parameters)


def _summed(
    likelihood: ExactTransient, overlaps: Array, powers: Array, weights: Array | None, parameters: Parameters
) -> Array:
    """`powers` has shape (n,) or (n, curves). `overlaps` adds times, which have the prior's `weights`."""
    count = len(powers)
    over_phase = likelihood.phase_marginalization
    table = likelihood._distance_table
    powers = powers.reshape(count, -1)
    overlaps = overlaps.reshape(*powers.shape, -1)
    curves = powers.shape[1]
    if likelihood.distance_marginalization:
        distance = np.reshape(parameters["luminosity_distance"], (-1, 1))
        overlaps = overlaps * distance[..., None]
        powers = powers * distance**2
    overlaps = np.ascontiguousarray(overlaps.reshape(powers.size, -1))
    powers = powers.ravel()
    if weights is None:
        values = log_likelihoods(overlaps, powers, over_phase, table)[:, 0]
    else:
        weights = weights.repeat(curves, axis=0) if curves > 1 and len(weights) > 1 else weights
        values = sum_over_time(overlaps, powers, weights, over_phase, table)
    values[np.isnan(powers + overlaps[:, 0])] = np.nan
    return values if curves == 1 else logsumexp(values.reshape(count, curves), axis=1) - np.log(curves)


def _over_time(
    likelihood: ExactTransient, form: Form, setup: Setup, parameters: Parameters
) -> tuple[Array, Array, Array]:
    """The inner products, and the prior's weights, on the grid of times that bilby sums over."""
    step = likelihood._delta_tc
    start = likelihood.interferometers.start_time
    parameter_map = setup.parameter_map
    low, high = (time - start for time in parameter_map.time_range)
    last = min(np.ceil(high / step), len(likelihood._times))
    grid = step * np.arange(max(np.floor(low / step), 1), last + 1)
    jitter = np.atleast_1d(parameters.get("time_jitter", 0.0) if likelihood.jitter_time else 0.0)
    # bilby gives each time the prior's weight of the next one.
    first = grid[0] - step + jitter + (start - parameter_map.reference_time)
    overlaps, powers = form.time_series(parameters, first, len(grid), step)
    return overlaps, powers, likelihood.priors["geocent_time"].prob(start + grid + jitter[:, None]) * step
