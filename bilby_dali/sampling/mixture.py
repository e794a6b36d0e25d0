"""A heavy-tailed mixture fitted to samples, for proposals that ignore the current point."""

import math
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.compiled import compiled
from .clustering import cluster, squared_distances
from .threads import overlapped

_MAX_COMPONENTS = 20
_MAX_FITTED = 2500
_FLATTENING, _WIDENING = 0.4, 1.5
# The degrees of freedom, less the dimension. It is even, so that the density is an integer power.
_EXTRA_FREEDOM = 12


class Mixture(NamedTuple):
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
        totals, means, roots = overlapped(cluster, white, rng.random(components))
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

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Draw `count` points."""
        return overlapped(_draw, self, count, rng)

    def log_density(self, points: Array) -> Array:
        """The normalised log density."""
        return overlapped(_log_density, self, np.ascontiguousarray(points))

    def exchange(self, points: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """A draw in place of each point, and the log of the old over the new density."""
        return overlapped(_exchange, self, np.ascontiguousarray(points), rng)


@compiled
def _draw(mixture: Mixture, count: int, rng: np.random.Generator) -> Array:
    weights, means, roots, _ = mixture
    size = means.shape[1]
    points, normal, freedom = np.empty((count, size)), np.empty(size), size + _EXTRA_FREEDOM
    for i in range(count):
        left, k = rng.random(), 0
        while k < len(weights) - 1 and left > weights[k]:
            left -= weights[k]
            k += 1
        stretch = np.sqrt(freedom / rng.chisquare(freedom))
        for a in range(size):
            normal[a], points[i, a] = stretch * rng.standard_normal(), means[k, a]
            for b in range(a + 1):
                points[i, a] += roots[k, a, b] * normal[b]
    return points


@compiled
def _log_density(mixture: Mixture, points: Array) -> Array:
    (count, size), columns = points.shape, np.ascontiguousarray(points.T)
    freedom, heights = size + _EXTRA_FREEDOM, np.empty(len(mixture.weights))
    for k in range(len(heights)):
        heights[k] = np.log(mixture.weights[k])
        for a in range(size):
            heights[k] -= np.log(mixture.roots[k, a, a])
    total, base, term, highest = np.zeros(count), np.empty(count), np.empty(count), heights.max()
    for k in range(len(heights)):
        distances = squared_distances(columns, mixture.means[k], mixture.inverse_roots[k])
        height = np.exp(heights[k] - highest)
        for i in range(count):
            base[i], term[i] = freedom / (freedom + distances[i]), height
        for _ in range((freedom + size) // 2):
            for i in range(count):
                term[i] *= base[i]
        for i in range(count):
            total[i] += term[i]
    constant = (
        math.lgamma((freedom + size) / 2) - math.lgamma(freedom / 2) - size / 2 * np.log(freedom * np.pi)
    )
    for i in range(count):
        total[i] = constant + highest + np.log(total[i] + 1e-300)
    return total


@compiled
def _exchange(mixture: Mixture, points: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    drawn = _draw(mixture, len(points), rng)
    return drawn, _log_density(mixture, points) - _log_density(mixture, drawn)
