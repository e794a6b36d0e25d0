"""A heavy-tailed mixture fitted to samples, for proposals that ignore the current point."""

import math
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from ..core.compiled import compiled

_MAX_COMPONENTS = 20
_MAX_FITTED = 2500
_ITERATIONS = 8
_FLATTENING, _WIDENING = 0.4, 1.5


@dataclass(frozen=True)
class Mixture:
    """Student-t components. `roots` are Cholesky factors of their scale matrices."""

    weights: Array
    means: Array
    roots: Array
    inverse_roots: Array

    @classmethod
    def fit(cls, points: Array, rng: np.random.Generator) -> "Mixture":
        """Fit by expectation-maximisation, with as many components as the points can determine."""
        points = points[rng.permutation(len(points))[:_MAX_FITTED]]
        count, size = points.shape
        centre = points.mean(axis=0)
        scale = np.maximum(points.std(axis=0), 1e-13 * np.abs(centre) + 1e-150)
        standard = (points - centre) / scale
        root = np.linalg.cholesky(standard.T @ standard / count + 1e-12 * np.eye(size))
        white = np.ascontiguousarray(standard @ np.linalg.inv(root).T)
        components = int(np.clip(count // (25 + 9 * size), 1, _MAX_COMPONENTS))
        shares = _initial_shares(white, components, rng)
        for iteration in range(_ITERATIONS):
            totals = shares.sum(axis=1)
            shares = shares[totals >= min(size + 3, totals.max())]
            totals, means, scatter = _moments(white, shares)
            # One point's worth of the pooled covariance keeps a small component from collapsing.
            pooled = scatter.sum(axis=0) / totals.sum() + 1e-10 * np.eye(size)
            roots = np.linalg.cholesky((scatter + pooled) / totals[:, None, None])
            if iteration < _ITERATIONS - 1:
                distances = _squared_distances(np.ascontiguousarray(white.T), means, np.linalg.inv(roots))
                shares = (np.log(totals) - _log_determinants(roots))[:, None] - distances / 2
                shares = np.exp(np.maximum(shares - shares.max(axis=0), -30))
                shares /= shares.sum(axis=0)
        unwhiten = scale[:, None] * root
        roots = unwhiten @ roots
        return cls(totals / totals.sum(), centre + means @ unwhiten.T, roots, np.linalg.inv(roots))

    @classmethod
    def proposal(cls, points: Array, rng: np.random.Generator) -> "Mixture":
        """A fit in which minor modes get more than their share of the draws, and a wider copy.

        They have few points and so a poor fit, which would leave them short of weight.
        """
        fit = cls.fit(points, rng)
        minor = fit.weights < 0.7 * fit.weights.mean()
        weights = np.append(fit.weights, fit.weights[minor]) ** _FLATTENING
        means = np.concatenate([fit.means, fit.means[minor]])
        roots = np.concatenate([fit.roots, _WIDENING * fit.roots[minor]])
        return cls(weights / weights.sum(), means, roots, np.linalg.inv(roots))

    @property
    def _freedom(self) -> int:
        # With the dimension it sums to an even number, so that the density is an integer power.
        size = self.means.shape[1]
        return 12 + size

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Draw `count` points."""
        chosen = np.searchsorted(np.cumsum(self.weights)[:-1], rng.random(count))
        stretch = np.sqrt(self._freedom / rng.chisquare(self._freedom, count))
        normal = rng.standard_normal((count, self.means.shape[1]))
        return _place(normal, stretch, chosen, self.means, self.roots)

    def log_density(self, points: Array) -> Array:
        """The normalised log density."""
        freedom, size = self._freedom, self.means.shape[1]
        heights = np.log(self.weights) - _log_determinants(self.roots)
        constant = math.lgamma((freedom + size) / 2) - math.lgamma(freedom / 2) + heights.max()
        constant -= size / 2 * math.log(freedom * math.pi)
        distances = _squared_distances(np.ascontiguousarray(points.T), self.means, self.inverse_roots)
        total = _sum_of_powers(distances, np.exp(heights - heights.max()), freedom, (freedom + size) // 2)
        return constant + np.log(total + 1e-300)


def _log_determinants(roots: Array) -> Array:
    return np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)


def _initial_shares(points: Array, components: int, rng: np.random.Generator) -> Array:
    """Assign each point to the nearest of centres chosen as in k-means++."""
    distances = np.empty((components, len(points)))
    nearest = np.ones(len(points))
    lengths = np.einsum("ij,ij->i", points, points)
    for index in range(components):
        chosen = np.searchsorted(np.cumsum(nearest)[:-1], rng.random() * nearest.sum())
        distances[index] = np.abs(lengths - 2 * points @ points[chosen] + lengths[chosen])
        nearest = np.minimum(nearest, distances[index]) if index else distances[0].copy()
    return (distances.argmin(axis=0) == np.arange(components)[:, None]).astype(float)


@compiled
def _moments(points: Array, shares: Array) -> tuple[Array, Array, Array]:
    components, size = len(shares), points.shape[1]
    totals, means = np.zeros(components), np.dot(shares, points)
    scatter, offset = np.zeros((components, size, size)), np.empty(size)
    for k in range(components):
        for i in range(len(points)):
            totals[k] += shares[k, i]
        for a in range(size):
            means[k, a] /= totals[k]
        for i in range(len(points)):
            if shares[k, i] > 1e-3:
                for a in range(size):
                    offset[a] = points[i, a] - means[k, a]
                    for b in range(a + 1):
                        scatter[k, a, b] += shares[k, i] * offset[a] * offset[b]
        for a in range(size):
            for b in range(a):
                scatter[k, b, a] = scatter[k, a, b]
    return totals, means, scatter


@compiled
def _squared_distances(columns: Array, means: Array, inverse_roots: Array) -> Array:
    size, count = columns.shape
    distances, white = np.zeros((len(means), count)), np.empty(count)
    for k in range(len(means)):
        for a in range(size):
            white[:] = 0.0
            for b in range(a + 1):
                factor, mean = inverse_roots[k, a, b], means[k, b]
                for i in range(count):
                    white[i] += factor * (columns[b, i] - mean)
            for i in range(count):
                distances[k, i] += white[i] * white[i]
    return distances


@compiled
def _sum_of_powers(distances: Array, heights: Array, freedom: int, power: int) -> Array:
    count = distances.shape[1]
    total, base, term = np.zeros(count), np.empty(count), np.empty(count)
    for k in range(len(heights)):
        for i in range(count):
            base[i], term[i] = freedom / (freedom + distances[k, i]), heights[k]
        for _ in range(power):
            for i in range(count):
                term[i] *= base[i]
        for i in range(count):
            total[i] += term[i]
    return total


@compiled
def _place(normal: Array, stretch: Array, chosen: Array, means: Array, roots: Array) -> Array:
    points = np.empty_like(normal)
    for i in range(len(normal)):
        k = chosen[i]
        for a in range(normal.shape[1]):
            offset = 0.0
            for b in range(a + 1):
                offset += roots[k, a, b] * normal[i, b]
            points[i, a] = means[k, a] + stretch[i] * offset
    return points
