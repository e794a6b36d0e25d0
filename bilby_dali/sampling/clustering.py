"""Gaussian clusters by a few rounds of expectation-maximisation, compiled whole so that threads overlap."""

import numpy as np

from ..core.arrays import Array
from ..core.compiled import compiled

_ITERATIONS = 8
_FAINTEST = -7.0  # The log of the least share of a point that counts.


@compiled
def cluster(points: Array, picks: Array) -> tuple[Array, Array, Array]:
    """Each cluster's number of points, its mean, and the Cholesky factor of its covariance.

    `points` are whitened rows. `picks` are uniform draws, one to place each starting centre.
    """
    columns = np.ascontiguousarray(points.T)
    totals, means, roots = _moments(points, _initial_shares(columns, picks))
    for _ in range(_ITERATIONS - 1):
        totals, means, roots = _moments(points, _shares(columns, totals, means, roots))
    return totals, means, roots


@compiled
def squared_distances(columns: Array, mean: Array, inverse_root: Array) -> Array:
    """From `mean` to each column, in the units that a lower-triangular `inverse_root` whitens to."""
    size, count = columns.shape
    distances, white = np.zeros(count), np.empty(count)
    for a in range(size):
        white[:] = 0.0
        for b in range(a + 1):
            factor, centre = inverse_root[a, b], mean[b]
            for i in range(count):
                white[i] += factor * (columns[b, i] - centre)
        for i in range(count):
            distances[i] += white[i] * white[i]
    return distances


@compiled
def _initial_shares(columns: Array, picks: Array) -> Array:
    """Assign each point to the nearest of centres chosen as in k-means++."""
    size, count = columns.shape
    nearest, owner = np.ones(count), np.zeros(count, dtype=np.int64)
    for k in range(len(picks)):
        left, chosen = picks[k] * nearest.sum(), 0
        while chosen < count - 1 and left > nearest[chosen]:
            left -= nearest[chosen]
            chosen += 1
        distances = squared_distances(columns, columns[:, chosen].copy(), np.eye(size))
        for i in range(count):
            if k == 0 or distances[i] < nearest[i]:
                nearest[i], owner[i] = distances[i], k
    shares = np.zeros((count, len(picks)))
    for i in range(count):
        shares[i, owner[i]] = 1.0
    return shares


@compiled
def _shares(columns: Array, totals: Array, means: Array, roots: Array) -> Array:
    """How much of each point belongs to each cluster. Shape (points, clusters)."""
    size, count = columns.shape
    heights, top = np.empty((len(totals), count)), np.full(count, -np.inf)
    for k in range(len(totals)):
        level = np.log(totals[k])
        for a in range(size):
            level -= np.log(roots[k, a, a])
        distances = squared_distances(columns, means[k], np.ascontiguousarray(np.linalg.inv(roots[k])))
        for i in range(count):
            heights[k, i] = level - distances[i] / 2
            top[i] = max(top[i], heights[k, i])
    shares = np.zeros((count, len(totals)))
    for i in range(count):
        whole = 0.0
        for k in range(len(totals)):
            if heights[k, i] - top[i] > _FAINTEST:
                shares[i, k] = np.exp(heights[k, i] - top[i])
                whole += shares[i, k]
        for k in range(len(totals)):
            shares[i, k] /= whole
    return shares


@compiled
def _moments(points: Array, shares: Array) -> tuple[Array, Array, Array]:
    """The totals, means and roots of the clusters that have points enough."""
    (count, size), clusters = points.shape, shares.shape[1]
    totals, means = np.zeros(clusters), np.dot(shares.T, points)
    for i in range(count):
        for k in range(clusters):
            totals[k] += shares[i, k]
    least, kept = min(size + 3, totals.max()), 0
    scatter, pooled, offset = np.zeros((clusters, size, size)), np.zeros((size, size)), np.empty(size)
    for k in range(clusters):
        if totals[k] < least:
            continue
        totals[kept] = totals[k]
        for a in range(size):
            means[kept, a] = means[k, a] / totals[kept]
        for i in range(count):
            if shares[i, k] > 0:
                for a in range(size):
                    offset[a] = points[i, a] - means[kept, a]
                    for b in range(a + 1):
                        scatter[kept, a, b] += shares[i, k] * offset[a] * offset[b]
        for a in range(size):
            for b in range(a + 1):
                pooled[a, b] += scatter[kept, a, b] / count
        kept += 1
    for k in range(kept):
        # One point's worth of the pooled covariance keeps a small cluster from collapsing.
        for a in range(size):
            for b in range(a + 1):
                entry = (scatter[k, a, b] + pooled[a, b] + 1e-10 * (a == b)) / totals[k]
                scatter[k, a, b] = scatter[k, b, a] = entry
        root = np.linalg.cholesky(scatter[k])
        for a in range(size):
            for b in range(size):
                scatter[k, a, b] = root[a, b]
    return totals[:kept], means[:kept], scatter[:kept]
