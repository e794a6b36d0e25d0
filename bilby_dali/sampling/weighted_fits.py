"""Gaussian clusters of weighted points, held back from fitting the noise of a few heavy ones."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..core.arrays import Array
from .clustering import cluster
from .weights import effective_count, resample

_MOST_CLUSTERED = 1500  # Points enough to place the clusters; all of them then shape each one.
_MOST_PEAKS = 8
# The distance between two clusters, in their joint standard deviations, from which they are apart. Two halves
# of one normal distribution are at 1.9, and two of a flat one at 2.4.
_GAP = 4.5
_FAINTEST = -100.0  # The log of the least membership. Arithmetic slows a hundredfold near an underflow.


def clipped(log_weights: Array) -> Array:
    """Log weights whose few largest are cut down to the next, so that no single point takes over a fit."""
    finite = np.sort(log_weights[np.isfinite(log_weights)])
    return np.minimum(log_weights, finite[-1 - int(np.sqrt(len(finite)) / 10)])


def softened(log_weights: Array, least: float) -> Array:
    """Normalised weights, raised to the highest power up to 1 that leaves `least` effective points."""
    relative = log_weights - log_weights.max()
    least = min(least, np.isfinite(relative).sum() / 3)
    power = 1.0
    while effective_count(weights := np.exp(power * relative)) < least:
        power *= 0.85
    return weights / weights.sum()


def whitening(points: Array, weights: Array) -> tuple[Array, Array]:
    """The mean, and the Cholesky factor of the covariance, under normalised `weights`."""
    centre = weights @ points
    offsets = points - centre
    covariance = (offsets.T * weights) @ offsets
    return centre, np.linalg.cholesky(covariance + np.diag(1e-10 * np.diag(covariance) + 1e-26))


class Cloud:
    """Points as columns, with the products of their coordinates, which every round of a fit needs twice."""

    def __init__(self, points: Array) -> None:
        self.columns = np.ascontiguousarray(points.T)
        self.pairs = np.triu_indices(points.shape[1])
        self.products = np.empty((len(self.pairs[0]), len(points)))
        for product, first, second in zip(self.products, *self.pairs, strict=True):
            np.multiply(self.columns[first], self.columns[second], out=product)


@dataclass(frozen=True)
class Clusters:
    """Each cluster's share, the independent points that it is worth, its mean and its covariance."""

    shares: Array
    counts: Array
    means: Array
    covariances: Array

    @classmethod
    def start(cls, points: Array, weights: Array, count: int, rng: np.random.Generator) -> Array:
        """First memberships, from an unweighted fit to a resampled copy of the points.

        Parameters
        ----------
        points : ndarray, shape (n, coordinates)
            Whitened.
        weights : ndarray, shape (n,)
        count : int
            The most clusters.
        rng : numpy.random.Generator

        Returns
        -------
        ndarray, shape (clusters, n)
        """
        chosen = resample(np.log(weights + 1e-300), _MOST_CLUSTERED, rng)
        # A little blur keeps a cluster from collapsing onto the repeats of one heavy point.
        blurred = points[chosen] + 0.03 * rng.standard_normal((len(chosen), points.shape[1]))
        totals, means, roots = cluster(blurred, rng.random(count))
        clusters = cls(totals / totals.sum(), totals, means, roots @ roots.transpose(0, 2, 1))
        return clusters.memberships(Cloud(points))

    @classmethod
    def fit(
        cls,
        cloud: Cloud,
        weights: Array,
        memberships: Array,
        effective: float,
        shrinkage: float,
        iterations: int,
    ) -> tuple["Clusters", Array]:
        """Clusters and memberships after so many rounds of expectation-maximisation. See `of`."""
        for _ in range(iterations):
            clusters = cls.of(cloud, weights, memberships, effective, shrinkage)
            memberships = clusters.memberships(cloud)
        return clusters, memberships

    @classmethod
    def of(
        cls, cloud: Cloud, weights: Array, memberships: Array, effective: float, shrinkage: float
    ) -> "Clusters":
        """The clusters that have given members.

        Parameters
        ----------
        cloud : Cloud
        weights : ndarray, shape (points,)
            Normalised.
        memberships : ndarray, shape (clusters, points)
        effective : float
            How many independent points the cloud is worth.
        shrinkage : float
            Each covariance is drawn toward their average, as if by so many more points.
        """
        parts = memberships * weights
        parts = parts[parts.sum(axis=1) > 1e-4]
        shares = parts.sum(axis=1)
        means = parts @ cloud.columns.T / shares[:, None]
        size = len(cloud.columns)
        first, second = cloud.pairs
        scatters = np.empty((len(shares), size, size))
        scatters[:, first, second] = scatters[:, second, first] = parts @ cloud.products.T
        scatters = scatters / shares[:, None, None] - means[:, :, None] * means[:, None, :]
        counts = (
            shares**2 / np.einsum("kn,kn->k", parts, parts) * min(effective / effective_count(weights), 1)
        )
        trust = (counts / (counts + shrinkage))[:, None, None]
        pooled = np.tensordot(shares, scatters, 1) / shares.sum() + 1e-8 * np.eye(size)
        return cls(shares / shares.sum(), counts, means, trust * scatters + (1 - trust) * pooled)

    def memberships(self, cloud: Cloud) -> Array:
        """How much of each point belongs to each cluster. Shape (clusters, points)."""
        precisions = np.linalg.inv(self.covariances)
        first, second = cloud.pairs
        pulls = np.einsum("kab,kb->ka", precisions, self.means)
        levels = (
            np.log(self.shares)
            - (np.linalg.slogdet(self.covariances)[1] + np.sum(pulls * self.means, axis=1)) / 2
        )
        bends = precisions[:, first, second] * np.where(first == second, 0.5, 1.0)
        # The rest is a softmax, done in place since the array is large.
        shares = pulls @ cloud.columns
        shares -= bends @ cloud.products
        shares += levels[:, None]
        shares -= shares.max(axis=0)
        np.exp(np.maximum(shares, _FAINTEST, out=shares), out=shares)
        shares *= 1 / shares.sum(axis=0)
        return shares


def label_peaks(points: Array, weights: Array, rng: np.random.Generator) -> Array:
    """A label for each point, the same for all that no wide gap parts. `weights` are normalised."""
    centre, root = whitening(points, weights)
    # Whitening would shrink a gap to the width of the whole, so each coordinate is only scaled.
    scaled = (points - centre) / np.linalg.norm(root, axis=1)
    effective = effective_count(weights)
    memberships = Clusters.start(scaled, weights, int(np.clip(effective / 15, 1, _MOST_PEAKS)), rng)
    clusters, memberships = Clusters.fit(Cloud(scaled), weights, memberships, effective, points.shape[1], 3)
    offsets = clusters.means[:, None] - clusters.means
    pairs = clusters.covariances[:, None] + clusters.covariances
    squares = np.sum(offsets * np.linalg.solve(pairs, offsets[..., None])[..., 0], axis=2)
    return connected_components(squares < _GAP**2)[1][np.argmax(memberships, axis=0)]


def emptiest(positions: Array, weights: Array) -> float:
    """The place on a circle, from 0 to 1, that is farthest from the bulk of the weighted `positions`."""
    counts = np.bincount((positions * 24).astype(int) % 24, weights, 24)
    offsets = np.abs((np.arange(24)[:, None] - np.arange(24) + 12) % 24 - 12)
    return float((np.argmin(np.exp(-offsets / 1.5) @ counts) + 0.5) / 24)
