"""Proposals for the sky position. Directions are unit vectors in the Earth's axes, of shape (3, n).

Each returns new directions and the log of the reverse over the forward density, per solid angle. None takes
its step from the population, so a population that has collapsed to one spot still spreads.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ...core.arrays import Array
from ...core.trigonometry import phasor

SkyProposal: TypeAlias = Callable[[Array, np.random.Generator], tuple[Array, Array | float]]


def _rotate(directions: Array, rotation_vectors: Array) -> Array:
    """Rodrigues' formula, which takes a fifth of the time of SciPy's rotations."""
    angles = np.sqrt(np.einsum("ij,ij->i", rotation_vectors, rotation_vectors)) + 1e-300
    axes = rotation_vectors.T / angles
    turn = phasor(angles)
    across = axes[[1, 2, 0]] * directions[[2, 0, 1]] - axes[[2, 0, 1]] * directions[[1, 2, 0]]
    return (
        directions * turn.real
        + across * turn.imag
        + axes * (np.sum(axes * directions, axis=0) * (1 - turn.real))
    )


def around_baseline(baseline: Array, directions: Array, rng: np.random.Generator) -> tuple[Array, float]:
    """Directions with the same delay along `baseline`. Most are far away, to reach minor peaks."""
    count = directions.shape[1]
    reach = np.where(rng.random((count, 1)) < 0.8, 1.0, np.exp(rng.uniform(-6, 0, (count, 1))))
    angles = reach * rng.uniform(-np.pi, np.pi, (count, 1))
    return _rotate(directions, angles * baseline / np.linalg.norm(baseline)), 0.0


class OneSite:
    """Directions anywhere, and often near the eight from which a source at one site would be face-on.

    The posterior has a narrow spike at each of those, which may hold much of its mass.

    Parameters
    ----------
    vertical : ndarray
        The site's zenith.
    tilt : callable
        For directions, a measure of the inclination that would fit the data. It is zero face-on.
    snr : float
    """

    def __init__(self, vertical: Array, tilt: Callable[[Array], Array], snr: float) -> None:
        self._vertical = vertical
        self._closest = 0.1 / max(snr, 1)  # rad
        best = np.zeros((3, 1))
        offsets = np.random.default_rng(0).standard_normal((3, 600))
        for reach in np.geomspace(1, 1e-4, 9):
            trials = best + reach * offsets
            trials /= np.linalg.norm(trials, axis=0)
            best = trials[:, [np.argmin(tilt(trials))]]
        self._spikes = self._copies(np.tile(best, 8), np.arange(8))

    def _copies(self, directions: Array, which: Array) -> Array:
        """One site can hardly tell quarter turns about its vertical, nor a reflection in its horizon."""
        directions = _rotate(directions, np.pi / 2 * np.outer(which % 4, self._vertical))
        return directions - 2 * np.outer(self._vertical, self._vertical @ directions * (which // 4))

    def anywhere(self, directions: Array, rng: np.random.Generator) -> tuple[Array, float]:
        """A step of any length, and then one of the site's symmetries."""
        count = directions.shape[1]
        stepped = _rotate(
            directions, np.exp(rng.uniform(-6.4, 0.6, (count, 1))) * rng.standard_normal((count, 3))
        )
        return self._copies(stepped, np.asarray(rng.integers(8, size=count))), 0.0

    def near_spikes(self, directions: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """A direction whose angle from a spike is uniform in its logarithm."""
        count = directions.shape[1]
        spikes = self._spikes[:, rng.integers(8, size=count)]
        axes = np.cross(spikes.T, rng.standard_normal((count, 3)))
        angles = np.exp(rng.uniform(np.log(self._closest), np.log(np.pi), count))
        new = _rotate(spikes, axes * (angles / np.linalg.norm(axes, axis=1))[:, None])
        return new, self._log_density(directions) - self._log_density(new)

    def _log_density(self, directions: Array) -> Array:
        angles = np.arccos(np.clip(self._spikes.T @ directions, -1, 1))
        return np.log(np.sum((angles > self._closest) / (angles * np.sin(angles) + 1e-300), axis=0))
