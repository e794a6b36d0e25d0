"""A posterior as the sampler sees it: coordinates, their bounds, and densities on whole arrays."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Self, TypeAlias

import numpy as np

from ..core.arrays import Array, Parameters, Samples
from ..core.circle import wrap
from .priors import VectorPrior, within
from .threads import overlapped

#: Returns proposed points, and the log of the reverse over the forward proposal density.
Move: TypeAlias = Callable[[Array, np.random.Generator], tuple[Array, Array | float]]


class Target:
    """A posterior whose sampling coordinates are the prior's own parameters.

    A subclass may choose better ones, and then includes their Jacobian in the prior density.

    Attributes
    ----------
    lower, upper, periodic : ndarray
        One value per coordinate.
    blocks : list of ndarray of int
        Groups of coordinates that are nearly independent of the other groups.
    has_rare_peaks : bool
        Whether narrow peaks all over the prior may share the posterior, as they do if a signal is faint.
    """

    has_rare_peaks = False
    _fence: tuple[Array, float] | None = None

    def __init__(self, prior: VectorPrior, log_likelihood: Callable[[Samples], Array]) -> None:
        prior.require_continuous()
        self.prior = prior
        self._log_likelihood = log_likelihood
        self.lower = prior.lower.copy()
        self.upper = prior.upper.copy()
        self.periodic = prior.periodic.copy()
        self.blocks = [np.arange(len(prior.keys))]

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        """The log prior density and log likelihood. Outside the prior they are -inf and 0."""
        log_prior = np.full(len(points), -np.inf)
        log_likelihood = np.zeros(len(points))
        inside = np.flatnonzero(within(points, self.lower, self.upper))
        if self._fence:
            inside = inside[points[inside] @ self._fence[0] > self._fence[1]]
        if len(inside):
            prior, likelihood = self._evaluate_within_bounds(points.take(inside, axis=0))
            valid = np.isfinite(prior) & (likelihood > -1e300)
            log_prior[inside[valid]] = prior[valid]
            log_likelihood[inside[valid]] = likelihood[valid]
        return log_prior, log_likelihood

    def fenced(self, wanted: Array, unwanted: Array, coordinates: Array) -> Self:
        """The same target, cut off by the plane that best parts two clouds of points.

        Parameters
        ----------
        wanted : ndarray, shape (n, all coordinates)
            The cloud on the side that is kept.
        unwanted : ndarray, shape (m, all coordinates)
        coordinates : ndarray of int
            Those that the plane depends on.
        """
        clouds = wanted[:, coordinates], unwanted[:, coordinates]
        scale = np.concatenate(clouds).std(axis=0) + 1e-300
        first, second = (cloud.mean(axis=0) / scale for cloud in clouds)
        # Fisher's discriminant.
        scatter = sum(np.atleast_2d(np.cov((cloud / scale).T)) for cloud in clouds) + 1e-12 * np.eye(
            len(scale)
        )
        direction = np.linalg.solve(scatter, first - second)
        normal = np.zeros(len(self.lower))
        normal[coordinates] = direction / scale
        other = copy.copy(self)
        other._fence = normal, float(direction @ (first + second) / 2)
        return other

    def log_posterior(self, points: Array) -> Array:
        """The log of prior times likelihood."""
        return np.add(*self.evaluate(points))

    def _evaluate_within_bounds(self, points: Array) -> tuple[Array, Array]:
        log_prior = self.prior.log_density(points)
        log_likelihood = np.zeros(len(points))
        allowed = np.isfinite(log_prior)
        if allowed.any():
            log_likelihood[allowed] = overlapped(self._log_likelihood, self.prior.as_samples(points[allowed]))
        return log_prior, log_likelihood

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Draw from the prior."""
        return self.from_parameters(self.prior.as_samples(self.prior.draw(count, rng)))

    def from_parameters(self, samples: Parameters) -> Array:
        """The coordinates of points given by name."""
        return self.prior.as_points(samples)

    def to_parameters(self, points: Array, rng: np.random.Generator) -> Samples:
        """Points by name. A parameter that the coordinates leave out is drawn from its posterior."""
        return self.prior.as_samples(points)

    def own_moves(self, population: Array) -> list[Move]:
        """Moves that use what the target knows of its own symmetries."""
        return []

    def wrap(self, points: Array) -> Array:
        """Bring periodic coordinates back within their bounds, in place."""
        for index in np.flatnonzero(self.periodic):
            points[:, index] = wrap(
                points[:, index], self.lower[index], self.upper[index] - self.lower[index]
            )
        return points


class ProductTarget(Target):
    """A target, with further parameters that its likelihood ignores and that have their own prior."""

    _BLOCK_SIZE = 10

    def __init__(self, main: Target, extra: VectorPrior) -> None:
        extra.require_continuous()
        self._main = main
        self._extra = extra
        self._size = len(main.lower)
        self.lower, self.upper, self.periodic = (
            np.concatenate([getattr(main, name), getattr(extra, name)])
            for name in ("lower", "upper", "periodic")
        )
        added = np.arange(self._size, len(self.lower))
        self.blocks = [*main.blocks, *np.array_split(added, -(-len(added) // self._BLOCK_SIZE))]

    def _evaluate_within_bounds(self, points: Array) -> tuple[Array, Array]:
        log_prior, log_likelihood = self._main.evaluate(points[:, : self._size])
        return log_prior + self._extra.log_density(points[:, self._size :]), log_likelihood

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Draw from the prior."""
        return np.hstack([self._main.draw(count, rng), self._extra.draw(count, rng)])

    def from_parameters(self, samples: Parameters) -> Array:
        """The coordinates of points given by name."""
        return np.hstack([self._main.from_parameters(samples), self._extra.as_points(samples)])

    def to_parameters(self, points: Array, rng: np.random.Generator) -> Samples:
        """Points by name."""
        main = self._main.to_parameters(points[:, : self._size], rng)
        return main | self._extra.as_samples(points[:, self._size :])

    def own_moves(self, population: Array) -> list[Move]:
        """The main target's moves."""
        return [partial(self._move_main, move) for move in self._main.own_moves(population[:, : self._size])]

    def _move_main(self, move: Move, points: Array, rng: np.random.Generator) -> tuple[Array, Array | float]:
        moved, log_ratio = move(points[:, : self._size], rng)
        return np.hstack([moved, points[:, self._size :]]), log_ratio
