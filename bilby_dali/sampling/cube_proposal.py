"""A normalised density on the unit cube, fitted to weighted points, for importance sampling.

Three steps make a posterior nearly a few Gaussians. A probit removes the cube's faces. A triangular shear
then straightens curved ridges: from each of the best-measured coordinates it takes a polynomial in the looser
ones, which keeps volume. A heavy-tailed mixture fits what is left.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri

from ..core.arrays import Array
from .mixture import Mixture
from .weighted_fits import Cloud, Clusters, emptiest, label_peaks, whitening
from .weights import effective_count

# More clusters follow the posterior more closely, but each costs time and needs points to fit.
_MOST_CLUSTERS = 24
_POINTS_PER_PARAMETER = 2.0
# Each cluster has a wider copy with this share of its draws, which bounds the weights in the tails.
_WIDE_SHARE = 0.08
_WIDE_FACTOR = 1.6
_FLATTENING = 0.75  # Minor peaks get their share to this power, since they are the worst fitted.
_WORTHWHILE = 0.8  # A shear must cut the leave-one-out variance to this share of a straight line's.
_MOST_SHEARED = 4


@dataclass(frozen=True)
class _Shear:
    """Predicts one `column` from polynomials in the cube's own coordinates of the `inputs`."""

    column: int
    inputs: list[int]
    centre: Array
    scale: Array
    coefficients: Array

    def terms(self, normal: Array) -> Array:
        given = normal[:, self.inputs]
        x = np.clip((ndtr(given) - self.centre) / self.scale, -6, 6)
        first, second = np.triu_indices(len(self.inputs))
        return np.hstack([np.ones((len(x), 1)), given, x, x[:, first] * x[:, second], x * x * x / 3])

    def __call__(self, normal: Array) -> Array:
        return self.terms(normal) @ self.coefficients

    @classmethod
    def fit(cls, normal: Array, weights: Array, column: int, inputs: list[int]) -> "_Shear | None":
        positions = ndtr(normal[:, inputs])
        centre = weights @ positions
        scale = np.sqrt(weights @ (positions - centre) ** 2) + 1e-14
        terms = cls(column, inputs, centre, scale, np.empty(0)).terms(normal)
        straight = _regress(terms[:, : len(inputs) + 1], normal[:, column], weights)[1]
        coefficients, curved = _regress(terms, normal[:, column], weights)
        return cls(column, inputs, centre, scale, coefficients) if curved < _WORTHWHILE * straight else None


def _regress(terms: Array, values: Array, weights: Array) -> tuple[Array, float]:
    """Weighted least squares whose first term is constant, and its leave-one-out variance."""
    means = weights @ terms[:, 1:]
    mean = weights @ values
    centred = terms[:, 1:] - means
    gram = (centred.T * weights) @ centred
    solved = np.linalg.inv(gram + np.diag(1e-7 * np.diag(gram) + 1e-300)) @ centred.T
    slopes = solved @ (weights * (values - mean))
    leverage = weights * (1 + np.sum(centred * solved.T, axis=1))
    misses = (values - mean - centred @ slopes) / np.maximum(1 - leverage, 0.05)
    return np.append(mean - means @ slopes, slopes), float(weights @ misses**2)


@dataclass(frozen=True)
class CubeProposal:
    """A density on the unit cube. `cuts` are where its periodic coordinates are opened."""

    cuts: Array
    shears: tuple[_Shear, ...]
    centre: Array
    root: Array
    mixture: Mixture

    @classmethod
    def fit(cls, points: Array, weights: Array, periodic: Array, rng: np.random.Generator) -> "CubeProposal":
        """Fit to weighted points.

        Parameters
        ----------
        points : ndarray, shape (n, coordinates)
        weights : ndarray, shape (n,)
            Normalised.
        periodic : ndarray of bool, shape (coordinates,)
        rng : numpy.random.Generator
        """
        kept = weights > 1e-3 / len(weights)
        points = points[kept]
        weights = weights[kept] / weights[kept].sum()
        size = points.shape[1]
        cuts = _cuts(points, weights, periodic)
        normal = _probit(points, cuts)
        effective = effective_count(weights)
        shears = _shears(normal, weights)
        straight = _straightened(normal, shears)
        centre, root = whitening(straight, weights)
        white = (straight - centre) @ np.linalg.inv(root).T
        count = int(
            np.clip(effective / (12 + _POINTS_PER_PARAMETER * size * (size + 3) / 2), 1, _MOST_CLUSTERS)
        )
        memberships = Clusters.start(white, weights, count, rng)
        clusters, _ = Clusters.fit(Cloud(white), weights, memberships, effective, 2 * size, 8)
        shares = clusters.shares**_FLATTENING
        # A Student-t is wider than its scale. A covariance from few points is too narrow in some direction.
        factors = np.sqrt(0.92 + (size + 2) / (clusters.counts + 2 * size))
        roots = factors[:, None, None] * np.linalg.cholesky(clusters.covariances)
        roots = np.concatenate([roots, _WIDE_FACTOR * roots])
        shares = np.outer([1 - _WIDE_SHARE, _WIDE_SHARE], shares / shares.sum()).ravel()
        mixture = Mixture(shares, np.tile(clusters.means, (2, 1)), roots, np.linalg.inv(roots))
        return cls(cuts, shears, centre, root, mixture)

    @classmethod
    def flat(cls, size: int) -> "CubeProposal":
        """Nearly the uniform density."""
        unit = np.eye(size)[None]
        return cls(
            np.zeros(size), (), np.zeros(size), unit[0], Mixture(np.ones(1), np.zeros((1, size)), unit, unit)
        )

    def widened(self, factor: float) -> "CubeProposal":
        """The same with each component wider by this `factor`."""
        roots = self.mixture.roots * factor
        inverse = self.mixture.inverse_roots / factor
        return replace(self, mixture=self.mixture._replace(roots=roots, inverse_roots=inverse))

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Draw `count` points."""
        normal = self.centre + self.mixture.draw(count, rng) @ self.root.T
        for shear in reversed(self.shears):
            normal[:, shear.column] += shear(normal)
        return (np.clip(ndtr(normal), 1e-13, 1 - 1e-13) + self.cuts) % 1

    def whiten(self, points: Array) -> Array:
        """Coordinates in which the fitted points have no mean and a unit covariance."""
        return self._whiten_normal(_probit(points, self.cuts))

    def _whiten_normal(self, normal: Array) -> Array:
        return (_straightened(normal, self.shears) - self.centre) @ np.linalg.inv(self.root).T

    def log_density(self, points: Array) -> Array:
        """The normalised log density."""
        normal = _probit(points, self.cuts)
        stretch = np.sum(normal**2 + np.log(2 * np.pi), axis=1) / 2 - np.log(np.diag(self.root)).sum()
        return self.mixture.log_density(self._whiten_normal(normal)) + stretch


def label_clusters(points: Array, weights: Array, periodic: Array, rng: np.random.Generator) -> Array:
    """A label for each point of the cube, the same within each separate peak of the posterior.

    Parameters
    ----------
    points : ndarray, shape (n, coordinates)
    weights : ndarray, shape (n,)
        Normalised.
    periodic : ndarray of bool, shape (coordinates,)
    rng : numpy.random.Generator
    """
    return label_peaks(_probit(points, _cuts(points, weights, periodic)), weights, rng)


def _cuts(points: Array, weights: Array, periodic: Array) -> Array:
    return np.array(
        [emptiest(x, weights) if flag else 0.0 for x, flag in zip(points.T, periodic, strict=True)]
    )


def _probit(points: Array, cuts: Array) -> Array:
    return ndtri(np.clip((points - cuts) % 1, 1e-13, 1 - 1e-13))


def _straightened(normal: Array, shears: tuple[_Shear, ...]) -> Array:
    straight = normal.copy()
    for shear in shears:
        straight[:, shear.column] -= shear(normal)
    return straight


def _shears(normal: Array, weights: Array) -> tuple[_Shear, ...]:
    """The shears that help, for the best-measured coordinate first."""
    left = list(range(normal.shape[1]))
    shears = []
    for _ in range(min(len(left) - 1, _MOST_SHEARED)):
        inverse = np.linalg.inv(whitening(normal[:, left], weights)[1])
        column = left.pop(int(np.argmax(np.sum(inverse**2, axis=0))))
        if shear := _Shear.fit(normal, weights, column, list(left)):
            shears.append(shear)
    return tuple(shears)
