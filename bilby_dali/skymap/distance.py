"""The mean and spread of the distance in each direction."""

import numpy as np

from ..core.arrays import Array
from ..core.compiled import compiled
from .arcs import Arcs, log_heights, offsets
from .density import SPHERE, SkyDensity

# Beyond this many of an arc's standard deviations there are no samples to support its trend.
_REACH = 2.5
# Each arc starts from this many samples' worth of the whole posterior, and no trend.
_PRIOR_SAMPLES = 1.0


def distance_moments(
    density: SkyDensity, samples: Array, distances: Array, weights: Array, directions: Array
) -> tuple[Array, Array]:
    """The mean and standard deviation of the distance in each direction, in Mpc.

    Within each arc the distance has a trend that is linear in its log, and a spread in proportion.

    Parameters
    ----------
    density : SkyDensity
    samples : ndarray, shape (3, n)
        The samples' unit vectors.
    distances : ndarray, shape (n,)
        Their distances, in Mpc.
    weights : ndarray, shape (n,)
    directions : ndarray, shape (3, pixels)
    """
    scale = np.average(distances, weights=weights)
    weights = weights / weights.sum() * density.effective_samples
    distances = distances / scale
    overall = np.average(distances**2, weights=weights)
    trends = _trends(
        density.arcs, samples, distances, weights / density(samples), density.negligible, overall
    )
    first, second = _blend(density.arcs, trends, directions, density.negligible)
    total = density(directions)
    floor = density.floor / SPHERE
    mean = (first + floor) / total
    return scale * mean, scale * np.sqrt(np.maximum((second + floor * overall) / total - mean**2, 0))


@compiled
def _trends(
    arcs: Arcs, samples: Array, distances: Array, weights: Array, negligible: float, overall: float
) -> Array:
    """For each arc, the slopes of the log distance along and across, and two moments without that trend."""
    trends = np.empty((len(arcs.weights), 4))
    logs = np.log(distances)
    least = np.log(negligible)
    for arc in range(len(trends)):
        owned = log_heights(arcs, arc, samples)
        along, across = offsets(arcs, arc, samples)
        total = 1e-300
        level = 0.0
        for i in range(len(owned)):
            owned[i] = weights[i] * np.exp(owned[i]) if owned[i] > least else 0.0
            total = total + owned[i]
            level = level + owned[i] * logs[i]
        # An arc owns only its proportion of a sample, which it shares with those of the other fits.
        typical = 1e-300
        for i in range(len(owned)):
            typical = max(typical, owned[i])
        prior = _PRIOR_SAMPLES * typical
        uy = 0.0
        vy = 0.0
        uu = prior
        vv = prior
        for i in range(len(owned)):
            u = _limited(along[i])
            v = _limited(across[i])
            y = logs[i] - level / total
            uy = uy + owned[i] * u * y
            vy = vy + owned[i] * v * y
            uu = uu + owned[i] * u * u
            vv = vv + owned[i] * v * v
        first = prior
        second = prior * overall
        for i in range(len(owned)):
            if owned[i]:
                flat = distances[i] * np.exp(-uy / uu * _limited(along[i]) - vy / vv * _limited(across[i]))
                first = first + owned[i] * flat
                second = second + owned[i] * flat * flat
        trends[arc, 0] = uy / uu
        trends[arc, 1] = vy / vv
        trends[arc, 2] = first / (total + prior)
        trends[arc, 3] = second / (total + prior)
    return trends


@compiled
def _blend(arcs: Arcs, trends: Array, directions: Array, negligible: float) -> tuple[Array, Array]:
    """The sums over the arcs of their density times their first and second moments."""
    first = np.zeros(directions.shape[1])
    second = np.zeros(directions.shape[1])
    least = np.log(negligible)
    for arc in range(len(trends)):
        heights = log_heights(arcs, arc, directions)
        along, across = offsets(arcs, arc, directions)
        for i in range(len(heights)):
            if heights[i] > least:
                height = np.exp(heights[i])
                factor = np.exp(trends[arc, 0] * _limited(along[i]) + trends[arc, 1] * _limited(across[i]))
                first[i] += height * factor * trends[arc, 2]
                second[i] += height * factor * factor * trends[arc, 3]
    return first, second


@compiled
def _limited(offset: float) -> float:
    return min(max(offset, -_REACH), _REACH)
