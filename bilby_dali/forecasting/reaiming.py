"""Moves across the sky that leave the signal in two detectors exactly as it was.

Two detectors can be fitted from any direction that keeps their arrival times, by choosing the distance,
inclination, polarisation and phase to suit. For a loud source in one or two sites the posterior is therefore
a thin, curved sheet, which a general sampler cannot cross. These Metropolis moves stay on it.
"""

from collections.abc import Callable

import numpy as np
from scipy.spatial.transform import Rotation

from ..core.arrays import Array
from ..gw.natural.network import Network
from ..sampling.priors import VectorPrior
from ..sampling.target import wrap
from .quantities import PERIODS

_MOVED = ("ra", "dec", "geocent_time", "luminosity_distance", "theta_jn", "psi", "phase")
_SAME_SITE = 2e-4  # light seconds
_ROUNDS = (12, 25, 50, 100, 200, 400)  # sweeps
_DRIFT = 3.5  # sigmas


def settle_sky(
    points: Array,
    prior: VectorPrior,
    log_likelihood: Callable[[Array], Array],
    network: Network,
    reference_time: float,
    snrs: Array,
    rng: np.random.Generator,
) -> tuple[Array, bool]:
    """Move rows of the free parameters until they stop drifting. Also returns whether they did."""
    if len(snrs) < 2 or not set(_MOVED) <= set(prior.keys):
        return points, True
    if any(np.ptp(prior.bounds(key)) > 1.001 * PERIODS[key] for key in PERIODS.keys() & set(_MOVED)):
        return points, True
    move = _Move(prior, network, reference_time, snrs, points, rng)
    points = points.copy()
    density = prior.log_density(points) + log_likelihood(points)
    for sweeps in _ROUNDS:
        before = move.landmarks(points)
        for _ in range(sweeps):
            with np.errstate(all="ignore"):
                proposed, log_ratio = move(points, rng)
            new = np.where(np.isfinite(log_ratio), prior.log_density(proposed), -np.inf)
            allowed = np.isfinite(new)
            if allowed.any():
                new[allowed] += log_ratio[allowed] + log_likelihood(proposed[allowed])
            taken = np.flatnonzero(new - density > -rng.standard_exponential(len(points)))
            points[taken], density[taken] = proposed[taken], new[taken] - log_ratio[taken]
        # In equilibrium, every change is as likely as its reverse.
        changes = move.landmarks(points) - before
        if np.all(changes.sum(axis=1) ** 2 <= _DRIFT**2 * np.sum(changes**2, axis=1)):
            return points, True
    return points, False


class _Move:
    """Directions are unit vectors in the Earth's axes, of shape (3, n)."""

    def __init__(
        self,
        prior: VectorPrior,
        network: Network,
        reference_time: float,
        snrs: Array,
        points: Array,
        rng: np.random.Generator,
    ) -> None:
        self._network, self._reference_time = network, reference_time
        self._columns = [prior.keys.index(key) for key in _MOVED]
        self._starts = [prior.bounds(key)[0] for key in ("ra", "psi", "phase")]
        first, second = np.argsort(-snrs, kind="stable")[:2]
        apart = np.linalg.norm(network.positions - network.positions[first], axis=1) > _SAME_SITE
        if apart.any():
            second = np.argmax(snrs * apart)
        self._tensors, self._position = network.tensors[[first, second]], network.positions[first]
        self._aim: _Ring | _OneSite
        if apart.any():
            self._aim = _Ring(network.positions[second] - self._position)
        else:
            seen = self._seen(points)
            self._aim = _OneSite(self._tensors, np.mean(seen * seen[0].conj(), axis=1), snrs[first], rng)

    def _direction(self, points: Array) -> Array:
        ra, dec, time = points[:, self._columns[:3]].T
        return self._network.direction(ra, np.sin(dec), time - self._reference_time)

    def _seen(self, points: Array) -> Array:
        """The two detectors' complex amplitudes, which are linear in the circular polarisations."""
        distance, theta, psi, phase = points[:, self._columns[3:]].T
        right = (1 + np.cos(theta)) ** 2 / distance * np.exp(2j * (phase + psi))
        left = (1 - np.cos(theta)) ** 2 / distance * np.exp(2j * (phase - psi))
        responses = _responses(self._tensors, self._direction(points))
        return responses * right + responses.conj() * left

    def landmarks(self, points: Array) -> Array:
        """Quantities whose means show a change in the weights of the modes. Shape (quantities, n)."""
        distance, theta = points[:, self._columns[3:5]].T
        return np.vstack([self._direction(points), np.log(distance), np.cos(theta), np.sin(theta)])

    def __call__(self, points: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Proposed rows, and the log of the factor by which the move weights them."""
        _, dec, time, distance, theta, _, _ = points[:, self._columns].T
        old = self._direction(points)
        new, log_ratio = self._aim(old, rng)
        time = time + self._position @ (new - old)
        ra, sine = self._network.sky_position(new, time - self._reference_time)
        was, now = _responses(self._tensors, old), _responses(self._tensors, new)
        right, left = _polarisations(now, self._seen(points))
        roots = np.sqrt(np.abs([right, left]))
        new_distance, new_theta = 4 / roots.sum(axis=0) ** 2, 2 * np.arctan(np.sqrt(roots[1] / roots[0]))
        quarters = np.pi / 2 * rng.integers(4, size=len(points))  # Four pairs of angles give each signal.
        psi = (np.angle(right) - np.angle(left)) / 4 + quarters
        phase = (np.angle(right) + np.angle(left)) / 4 + quarters
        ra, psi, phase = map(wrap, (ra, psi, phase), self._starts, (2 * np.pi, np.pi, 2 * np.pi))
        proposed = points.copy()
        proposed[:, self._columns] = np.transpose(
            [ra, np.arcsin(sine), time, new_distance, new_theta, psi, phase]
        )
        # The Jacobians: of the linear map, of declination, and of the polarisations, sin(theta)^7 / distance^5.
        log_ratio += 2 * np.log(np.abs(_determinant(was) / _determinant(now)))
        log_ratio += np.log(np.cos(dec) / np.sqrt(1 - sine**2))
        log_ratio += 7 * np.log(np.sin(theta) / np.sin(new_theta)) + 5 * np.log(new_distance / distance)
        return proposed, log_ratio


def _responses(tensors: Array, toward: Array) -> Array:
    """Plus less i times cross, at psi = 0. Shape (2, n)."""
    x, y, z = toward
    level = np.hypot(x, y)
    basis = np.array([-y, x, 0 * z]) / level - 1j * np.array([x * z / level, y * z / level, -level])
    return np.sum(basis * (tensors @ basis), axis=1)


def _determinant(responses: Array) -> Array:
    return 2j * np.imag(responses[0] * responses[1].conj())


def _polarisations(responses: Array, seen: Array) -> Array:
    right = seen[0] * responses[1].conj() - seen[1] * responses[0].conj()
    return np.array([right, seen[1] * responses[0] - seen[0] * responses[1]]) / _determinant(responses)


def _turn(toward: Array, rotation_vectors: Array) -> Array:
    return Rotation.from_rotvec(rotation_vectors).apply(toward.T).T


def _any_scale(count: int, rng: np.random.Generator) -> Array:
    return np.exp(rng.uniform(-5, 2, (count, 1)))


class _Ring:
    """Proposes directions with the same delay along a baseline."""

    def __init__(self, baseline: Array) -> None:
        self._axis = baseline / np.linalg.norm(baseline)

    def __call__(self, toward: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        count = toward.shape[1]
        angles = _any_scale(count, rng) * rng.standard_normal((count, 1))
        return _turn(toward, angles * self._axis), np.zeros(count)


class _OneSite:
    """Proposes directions anywhere, and often near the eight from which the source would be face-on.

    The posterior has a narrow spike at each of those, which may hold most of its mass.
    """

    def __init__(self, tensors: Array, seen: Array, snr: float, rng: np.random.Generator) -> None:
        self._vertical = np.linalg.eigh(tensors[0] @ tensors[0])[1][:, 0]
        self._closest = 0.1 / max(snr, 1)  # rad
        best = np.zeros((3, 1))
        for reach in np.geomspace(1, 1e-4, 9):
            trials = best + reach * rng.standard_normal((3, 1000))
            trials /= np.linalg.norm(trials, axis=0)
            right, left = np.abs(_polarisations(_responses(tensors, trials), seen))
            best = trials[:, [np.argmin(left / right)]]
        self._spikes = self._copies(np.tile(best, 8), np.arange(8))

    def _copies(self, toward: Array, which: Array) -> Array:
        """One site can hardly tell quarter turns about its vertical, nor a reflection in its horizon."""
        toward = _turn(toward, np.pi / 2 * np.outer(which % 4, self._vertical))
        return toward - 2 * np.outer(self._vertical, self._vertical @ toward * (which // 4))

    def _log_density(self, toward: Array) -> Array:
        angles = np.arccos(np.clip(self._spikes.T @ toward, -1, 1))
        return np.log(np.sum((angles > self._closest) / (angles * np.sin(angles) + 1e-300), axis=0))

    def __call__(self, toward: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        count = toward.shape[1]
        which, directions = rng.integers(8, size=count), rng.standard_normal((count, 3))
        if rng.random() < 0.5:
            return self._copies(_turn(toward, _any_scale(count, rng) / 4 * directions), which), np.zeros(
                count
            )
        axes = np.cross(self._spikes.T[which], directions)
        angles = np.exp(rng.uniform(np.log(self._closest), np.log(np.pi), count))
        new = _turn(self._spikes[:, which], axes * (angles / np.linalg.norm(axes, axis=1))[:, None])
        return new, self._log_density(toward) - self._log_density(new)
