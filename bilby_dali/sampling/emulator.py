"""A cheap prediction of a costly, noisy log density, from the points at which it is known.

It is Bayesian linear regression on a quadratic and on Gaussian bumps, which together approximate a Gaussian
process with a quadratic mean. The bumps' width and strength are chosen by leave-one-out error.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular

from ..core.arrays import Array

_MOST_BUMPS = 350  # A fit's cost grows as the square of this, and is then about 0.05 s.
# In standard deviations of the density, for each root of the dimension. Wide bumps bend the quadratic.
_WIDTHS = (0.7, 1.3)
_STRENGTHS = (1.0, 3.0, 10.0)  # The bumps' prior standard deviation, in units of the noise.
_POLYNOMIAL_STRENGTH = 3.0  # The same for each term of the quadratic.
_FARTHEST = 5.0  # Standard deviations. Nothing is extrapolated further.


@dataclass(frozen=True)
class _Basis:
    """`mixing` makes the bumps at `centres` independent under the Gaussian process."""

    centres: Array
    width: float
    mixing: Array

    @classmethod
    def at(cls, centres: Array, width: float) -> "_Basis":
        bumps = cls(centres, width, np.empty(0))._bumps(centres)
        root = cholesky(bumps + 1e-5 * np.eye(len(centres)), check_finite=False)
        return cls(centres, width, solve_triangular(root, np.eye(len(centres)), check_finite=False))

    def _bumps(self, points: Array) -> Array:
        squares = np.sum(points**2, axis=1)[:, None] + np.sum(self.centres**2, axis=1)
        return np.exp((2 * points @ self.centres.T - squares) / (2 * self.width**2))

    def __call__(self, points: Array, guide: Array) -> Array:
        points = np.clip(points, -_FARTHEST, _FARTHEST)
        first, second = np.triu_indices(points.shape[1])
        polynomial = [np.ones(len(points)), guide, points, points[:, first] * points[:, second] / 2]
        return np.column_stack([self._bumps(points) @ self.mixing, *polynomial])


@dataclass(frozen=True)
class Emulator:
    """A fitted prediction.

    Attributes
    ----------
    noise : float
        The root-mean-square leave-one-out error at points of full weight.
    """

    basis: _Basis
    coefficients: Array
    uncertainty: Array
    noise: float

    @classmethod
    def fit(
        cls, points: Array, guide: Array, values: Array, weights: Array, rng: np.random.Generator
    ) -> "Emulator":
        """Fit to `values`.

        Parameters
        ----------
        points : ndarray, shape (n, coordinates)
            Whitened, so that the density has about a unit covariance.
        guide : ndarray, shape (n,)
            Any other function of the points that may help to predict the values.
        values : ndarray, shape (n,)
        weights : ndarray, shape (n,)
            From 0 to 1: the inverse of each value's variance, relative to the best ones.
        rng : numpy.random.Generator
        """
        count = min(max(len(points) // 2, 1), _MOST_BUMPS)
        centres = points[np.argsort(rng.standard_exponential(len(points)) / weights)[:count]]
        centres = np.clip(centres, -_FARTHEST, _FARTHEST)
        scale = np.sqrt(weights)
        fits = []
        for width in _WIDTHS:
            basis = _Basis.at(centres, width * np.sqrt(points.shape[1]))
            terms = basis(points, guide) * scale[:, None]
            gram = terms.T @ terms
            for strength in _STRENGTHS:
                spreads = np.full(len(gram), _POLYNOMIAL_STRENGTH)
                spreads[:count] = strength
                spreads[count] = 1e3  # The constant is free.
                fits.append(cls._solve(basis, terms, gram + np.diag(spreads**-2.0), values * scale, weights))
        return min(fits, key=lambda fit: fit.noise)

    @classmethod
    def _solve(
        cls, basis: _Basis, terms: Array, precision: Array, values: Array, weights: Array
    ) -> "Emulator":
        root = cholesky(precision, check_finite=False)
        coefficients = cho_solve((root, False), terms.T @ values, check_finite=False)
        uncertainty = solve_triangular(root, np.eye(len(root)), check_finite=False).astype(np.float32)
        leverage = np.sum((terms.astype(np.float32) @ uncertainty) ** 2, axis=1)
        misses = (values - terms @ coefficients) / np.maximum(1 - leverage, 0.02)
        noise = float(np.sqrt(weights @ misses**2 / weights.sum()))
        return cls(basis, coefficients, uncertainty, noise)

    def __call__(self, points: Array, guide: Array) -> tuple[Array, Array]:
        """The predicted values, and their variance beside the noise. The arguments are those of `fit`."""
        terms = self.basis(points, guide)
        leverage = np.sum((terms.astype(np.float32) @ self.uncertainty) ** 2, axis=1)
        return terms @ self.coefficients, self.noise**2 * leverage
