"""Gaussian clusters by a few rounds of expectation-maximisation, compiled whole so that threads overlap.

The linear algebra is written as loops, since numba's own takes seconds to compile.
"""

import numpy as np

from ..core.arrays import Array
from ..core.compiled import compiled, compiled_inner, compiled_leaf

_ITERATIONS = 8  # A proposal need not be the best fit, and later rounds change it little.
BLOCK = 256  # Points at once, which then fit in a processor's first cache.
_FAINTEST = -7.0  # The log of the least share of a point that counts: about a thousandth.


def cluster(points: Array, uniforms: Array) -> tuple[Array, Array, Array]:
    """Fit Gaussian clusters to equally weighted points.

    Parameters
    ----------
    points : ndarray, shape (n, coordinates)
        Whitened.
    uniforms : ndarray, shape (clusters,)
        Uniform draws, one to place each starting centre. Clusters with too few points are dropped.

    Returns
    -------
    totals, means, roots : ndarray
        Each cluster's number of points, its mean, and the Cholesky factor of its covariance.
    """
    count, size = points.shape
    clusters = len(uniforms)
    totals = np.zeros(clusters)
    means = np.zeros((clusters, size))
    roots = np.tile(np.eye(size), (clusters, 1, 1))
    shares = np.zeros((clusters, count))
    kept = _fit(
        np.ascontiguousarray(points), np.array(points.T, order="C"), uniforms, totals, means, roots, shares
    )
    return totals[:kept], means[:kept], roots[:kept]


@compiled
def _fit(
    points: Array, columns: Array, uniforms: Array, totals: Array, means: Array, roots: Array, shares: Array
) -> int:
    """Fill `totals`, `means` and `roots`, and return how many clusters are left."""
    size, count = columns.shape
    kept = len(uniforms)
    white = np.empty((size, count))
    distances = np.empty(count)
    best = np.empty(count)
    # Each point starts in the nearest of centres chosen as in k-means++.
    owner = np.empty(count)
    for i in range(count):
        best[i] = 1.0
    for k in range(kept):
        left = 0.0
        chosen = 0
        for i in range(count):
            left += uniforms[k] * best[i]
        while chosen < count - 1 and left > best[chosen]:
            left -= best[chosen]
            chosen += 1
        squared_distances(columns, points[chosen], roots[k], white, distances)
        for i in range(count):
            if k == 0 or distances[i] < best[i]:
                best[i] = distances[i]
                owner[i] = k
    for i in range(count):
        shares[int(owner[i]), i] = 1.0
    for iteration in range(_ITERATIONS):
        if iteration:
            for k in range(kept):
                level = np.log(totals[k])
                for a in range(size):
                    level -= np.log(roots[k, a, a])
                squared_distances(columns, means[k], roots[k], white, distances)
                for i in range(count):
                    shares[k, i] = level - distances[i] / 2
                    if k == 0 or shares[k, i] > best[i]:
                        best[i] = shares[k, i]
            _normalise(shares, kept, best, distances)
        kept = _moments(columns, shares, kept, totals, means, roots, white)
    return kept


@compiled_leaf
def squared_distances(columns: Array, mean: Array, root: Array, white: Array, distances: Array) -> None:
    """Compute squared Mahalanobis distances.

    Parameters
    ----------
    columns : ndarray, shape (coordinates, n)
        The points.
    mean : ndarray, shape (coordinates,)
    root : ndarray, shape (coordinates, coordinates)
        The Cholesky factor of the covariance.
    white : ndarray, shape (coordinates, BLOCK or more)
        Scratch.
    distances : ndarray, shape (n,)
        It receives the result.
    """
    size, count = columns.shape
    for first in range(0, count, BLOCK):
        last = first + BLOCK if first + BLOCK < count else count
        total = distances[first:last]
        for i in range(len(total)):
            total[i] = 0.0
        for a in range(size):
            given = columns[a, first:last]
            row = white[a]
            centre = mean[a]
            scale = 1 / root[a, a]
            # Three earlier rows at a time spare passes over this one. Those that it lacks get a factor of 0.
            for b in range(0, a if a else 1, 3):
                p, x = (root[a, b], white[b]) if b < a else (0.0, given)
                q, y = (root[a, b + 1], white[b + 1]) if b + 1 < a else (0.0, given)
                r, z = (root[a, b + 2], white[b + 2]) if b + 2 < a else (0.0, given)
                if b:
                    for i in range(len(total)):
                        row[i] -= scale * (p * x[i] + q * y[i] + r * z[i])
                else:
                    for i in range(len(total)):
                        row[i] = scale * (given[i] - centre - p * x[i] - q * y[i] - r * z[i])
            for i in range(len(total)):
                total[i] += row[i] * row[i]


@compiled_leaf
def _normalise(shares: Array, clusters: int, best: Array, whole: Array) -> None:
    """Turn log densities, whose greatest for each point is `best`, into shares. `whole` is scratch."""
    for i in range(len(best)):
        whole[i] = 0.0
    for k in range(clusters):
        for i in range(len(best)):
            # This is near enough to the exponential, and vectorises.
            height = shares[k, i] - best[i]
            shares[k, i] = (1 + height / 32) ** 32 if height > _FAINTEST else 0.0
            whole[i] += shares[k, i]
    for i in range(len(best)):
        whole[i] = 1 / whole[i]
    for k in range(clusters):
        for i in range(len(best)):
            shares[k, i] *= whole[i]


@compiled_inner
def _moments(
    columns: Array, shares: Array, clusters: int, totals: Array, means: Array, roots: Array, offsets: Array
) -> int:
    """Fill the first rows for the clusters that have points enough, and count them. `offsets` is scratch."""
    size, count = columns.shape
    kept = 0
    pooled = np.empty((size, size))
    weights = np.empty(count)
    members = np.empty(count)
    for k in range(clusters):
        total = 0.0
        held = 0
        for i in range(count):
            weights[held] = shares[k, i]
            members[held] = i
            total += shares[k, i]
            held += shares[k, i] > 0
        # The largest cluster has at least the mean number of points, so one is always kept.
        if total < size + 3 and total < 0.999 * count / clusters:
            continue
        totals[kept] = total
        for a in range(size):
            row = offsets[a]
            mean = 0.0
            for i in range(held):
                row[i] = columns[a, np.uint64(members[i])]
                mean += weights[i] * row[i]
            means[kept, a] = mean = mean / total
            for i in range(held):
                row[i] -= mean
            for b in range(a + 1):
                scatter = 0.0
                other = offsets[b]
                for i in range(held):
                    scatter += weights[i] * row[i] * other[i]
                roots[kept, a, b] = scatter
                pooled[a, b] = scatter / count + (pooled[a, b] if kept else 0.0)
        kept += 1
    for k in range(kept):
        for a in range(size):
            for b in range(a + 1):
                # One point's worth of the pooled covariance keeps a small cluster from collapsing.
                entry = (roots[k, a, b] + pooled[a, b] + 1e-10 * (a == b)) / totals[k]
                for c in range(b):
                    entry -= roots[k, a, c] * roots[k, b, c]
                roots[k, a, b] = np.sqrt(abs(entry)) if a == b else entry / roots[k, b, b]
    return kept
