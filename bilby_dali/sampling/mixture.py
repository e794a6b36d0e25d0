"""A heavy-tailed mixture fitted to samples, for proposals that ignore the current point."""

import math
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.compiled import compiled
from .clustering import BLOCK, cluster, squared_distances
from .threads import overlapped

# These trade the cost of a fit against how often its proposals are accepted.
_MAX_COMPONENTS = 20
_MAX_FITTED = 2500
# A proposal raises the components' weights to this power, and adds wider copies of the minor ones.
_FLATTENING = 0.4
_WIDENING = 1.5
# The degrees of freedom, less the dimension. It is even, so that the density is an integer power.
_EXTRA_FREEDOM = 12


class Mixture(NamedTuple):
    """A mixture of multivariate Student-t distributions.

    Attributes
    ----------
    weights : ndarray, shape (components,)
    means : ndarray, shape (components, coordinates)
    roots, inverse_roots : ndarray, shape (components, coordinates, coordinates)
        The Cholesky factor of each scale matrix, and its inverse.
    """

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
        """A fit in which minor peaks get more than their share of the draws, and a wider copy.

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


def student_t_log_height(freedom: float, size: int) -> float:
    """The log density at the centre of a Student-t of unit scale, in `size` dimensions."""
    return math.lgamma((freedom + size) / 2) - math.lgamma(freedom / 2) - size / 2 * np.log(freedom * np.pi)


def _draw(mixture: Mixture, count: int, rng: np.random.Generator) -> Array:
    size = mixture.means.shape[1]
    freedom = size + _EXTRA_FREEDOM
    points = rng.standard_normal((count, size))
    uniforms = rng.random(count)
    stretches = np.sqrt(freedom / rng.chisquare(freedom, count))
    _place(points, uniforms, stretches, np.cumsum(mixture.weights), mixture.means, mixture.roots)
    return points


@compiled
def _place(points: Array, uniforms: Array, stretches: Array, ends: Array, means: Array, roots: Array) -> None:
    """Turn standard normal `points` into draws. The `uniforms` choose by the summed weights, `ends`."""
    for i in range(len(points)):
        k = 0
        for other in range(len(ends) - 1):
            k += ends[other] < uniforms[i]
        for a in range(points.shape[1] - 1, -1, -1):
            offset = 0.0
            for b in range(a + 1):
                offset += roots[k, a, b] * points[i, b]
            points[i, a] = means[k, a] + stretches[i] * offset


def _log_density(mixture: Mixture, points: Array) -> Array:
    size = points.shape[1]
    freedom = size + _EXTRA_FREEDOM
    heights = np.log(mixture.weights) - np.log(np.diagonal(mixture.roots, axis1=1, axis2=2)).sum(axis=1)
    total = np.full(len(points), 1e-300)
    _add_components(points, np.exp(heights - heights.max()), mixture.means, mixture.roots, total)
    return np.log(total) + (student_t_log_height(freedom, size) + heights.max())


@compiled
def _add_components(points: Array, heights: Array, means: Array, roots: Array, total: Array) -> None:
    """Add each component's density, which is its height at its mean, to `total`."""
    count, size = points.shape
    freedom = size + _EXTRA_FREEDOM
    columns = np.empty((size, BLOCK))
    white = np.empty((size, BLOCK))
    base = np.empty(BLOCK)
    term = np.empty(BLOCK)
    for first in range(0, count, BLOCK):
        held = BLOCK if first + BLOCK <= count else count - first
        for i in range(BLOCK):
            for a in range(size):
                columns[a, i] = points[first + i, a] if i < held else 0.0
        for k in range(len(heights)):
            squared_distances(columns, means[k], roots[k], white, base)
            for i in range(BLOCK):
                base[i] = freedom / (freedom + base[i])
                term[i] = heights[k]
            power = (freedom + size) // 2
            while power:
                for i in range(BLOCK):
                    term[i] *= base[i] if power % 2 else 1.0
                    base[i] *= base[i]
                power //= 2
            for i in range(held):
                total[first + i] += term[i]


def _exchange(mixture: Mixture, points: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    drawn = _draw(mixture, len(points), rng)
    old, new = _log_density(mixture, np.concatenate([points, drawn])).reshape(2, -1)
    return drawn, old - new
