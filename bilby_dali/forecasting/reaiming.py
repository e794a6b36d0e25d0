"""Moves across the sky that leave the signal in two detectors exactly as it was.

Two detectors can be fitted from any direction that keeps their arrival times, by choosing the distance,
inclination, polarisation and phase to suit. For a loud source in one or two sites the posterior is therefore
a thin, curved sheet, which a general sampler cannot cross. These Metropolis moves stay on it.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from ..core.arrays import Array
from ..gw.natural.network import Network
from ..gw.observation import Observation
from ..sampling.priors import VectorPrior
from ..sampling.target import wrap
from .quantities import PERIODS

_MOVED = ("ra", "dec", "geocent_time", "luminosity_distance", "theta_jn", "psi", "phase")
_SAME_SITE = 2e-4  # light seconds
_ROUNDS = (12, 25, 50, 100, 200, 400)  # sweeps
_DRIFT = 3.5  # sigmas
_SPIKE_POWER = 3  # A spike's mass grows as the square root of the angle, and a proposal's as the cube root.


def settle_sky(
    points: Array,
    prior: VectorPrior,
    log_likelihood: Callable[[Array], Array],
    observation: Observation,
    rng: np.random.Generator,
) -> tuple[Array, bool]:
    """Move rows of the free parameters until they stop drifting. Also returns whether they did."""
    if len(observation.interferometers) < 2 or not set(_MOVED) <= set(prior.keys):
        return points, True
    if any(np.ptp(prior.bounds(key)) > 1.001 * PERIODS[key] for key in PERIODS.keys() & set(_MOVED)):
        return points, True
    move = _Move(prior, observation, points, rng)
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


@dataclass(frozen=True)
class _Pair:
    """Two detectors, the second's place from the first in light seconds, and its mean frequency in Hz.

    Directions are unit vectors in the Earth's axes, of shape (3, n).
    """

    tensors: Array
    baseline: Array
    carrier: float

    def matrix(self, toward: Array) -> Array:
        """From the right and left circular polarisations to the two amplitudes. Shape (2, 2, n)."""
        x, y, z = toward
        level = np.hypot(x, y)
        basis = np.array([-y, x, 0 * z]) / level - 1j * np.array([x * z / level, y * z / level, -level])
        responses = np.sum(basis * (self.tensors @ basis), axis=1)
        matrix = np.stack([responses, responses.conj()], axis=1)
        matrix[1] *= np.exp(2j * np.pi * self.carrier * (self.baseline @ toward))
        return matrix

    def solve(self, toward: Array, seen: Array) -> tuple[Array, Array, Array]:
        """The two polarisations that give the amplitudes `seen`, and the determinant of the matrix."""
        (a, b), (c, d) = self.matrix(toward)
        determinant = a * d - b * c
        return (
            (d * seen[0] - b * seen[1]) / determinant,
            (a * seen[1] - c * seen[0]) / determinant,
            determinant,
        )


class _Move:
    def __init__(
        self, prior: VectorPrior, observation: Observation, points: Array, rng: np.random.Generator
    ) -> None:
        self._reference_time = observation.start_time
        self._network = network = Network.of(observation.interferometers, observation.start_time)
        self._columns = [prior.keys.index(key) for key in _MOVED]
        self._starts = [prior.bounds(key)[0] for key in ("ra", "psi", "phase")]
        spectra = observation.weights * np.abs(observation.strain) ** 2 + 1e-300
        first, second = np.argsort(-spectra.sum(axis=1), kind="stable")[:2]
        self._position = network.positions[first]
        apart = np.linalg.norm(network.positions - self._position, axis=1) > _SAME_SITE
        if apart.any():
            second = np.argmax(spectra.sum(axis=1) * apart)
        carrier = np.average(observation.frequencies, weights=spectra[second])
        self._pair = pair = _Pair(
            network.tensors[[first, second]], network.positions[second] - self._position, carrier
        )
        self._aim = _Ring(pair.baseline) if apart.any() else _OneSite(pair, self._seen(points), rng)

    def _direction(self, points: Array) -> Array:
        ra, dec, time = points[:, self._columns[:3]].T
        return self._network.direction(ra, np.sin(dec), time - self._reference_time)

    def _seen(self, points: Array) -> Array:
        distance, theta, psi, phase = points[:, self._columns[3:]].T
        right = (1 + np.cos(theta)) ** 2 / distance * np.exp(2j * (phase + psi))
        left = (1 - np.cos(theta)) ** 2 / distance * np.exp(2j * (phase - psi))
        return np.sum(self._pair.matrix(self._direction(points)) * [right, left], axis=1)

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
        seen = self._seen(points)
        right, left, determinant = self._pair.solve(new, seen)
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
        # The Jacobians of the linear map, of declination, and of the polarisations.
        log_ratio += 2 * np.log(np.abs(self._pair.solve(old, seen)[2] / determinant))
        log_ratio += np.log(np.cos(dec) / np.sqrt(1 - sine**2))
        log_ratio += 7 * np.log(np.sin(theta) / np.sin(new_theta)) + 5 * np.log(new_distance / distance)
        return proposed, log_ratio


def _unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=0)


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

    The posterior has a narrow spike at each of those, which may hold most of its mass. Their places depend
    only on what the detectors have `seen`, which differs from point to point but which no move changes.
    """

    def __init__(self, pair: _Pair, seen: Array, rng: np.random.Generator) -> None:
        self._pair = pair
        self._vertical = np.linalg.eigh(pair.tensors[0] @ pair.tensors[0])[1][:, 0]
        typical, best = np.mean(seen * seen[0].conj(), axis=1), np.zeros((3, 1))
        for reach in (1, 0.1, 0.01):
            trials = _unit(best + reach * rng.standard_normal((3, 2000)))
            right, left, _ = np.abs(pair.solve(trials, typical))
            best = trials[:, [np.argmin(left / right)]]
        starts = self._copies(np.tile(best, 8), np.arange(8)).T
        self._spikes = np.array([self._face_on(start, seen, which < 4) for which, start in enumerate(starts)])

    def _face_on(self, start: Array, seen: Array, right_handed: bool) -> Array:
        """By Newton's method, the direction near `start` from which each point has just one polarisation."""
        tangents = np.linalg.svd(start[None])[2][1:].T
        offsets = np.zeros((2, seen.shape[1]))

        def impurity(offsets: Array) -> Array:
            right, left, _ = self._pair.solve(_unit(start[:, None] + tangents @ offsets), seen)
            return left / right if right_handed else right / left

        for _ in range(6):
            here = impurity(offsets)
            first, second = ((impurity(offsets + 1e-7 * axis[:, None]) - here) / 1e-7 for axis in np.eye(2))
            step = np.imag([here * second.conj(), first * here.conj()]) / np.imag(first * second.conj())
            offsets -= np.clip(np.nan_to_num(step), -0.2, 0.2)
        return _unit(start[:, None] + tangents @ offsets)

    def _copies(self, toward: Array, which: Array) -> Array:
        """One site can hardly tell quarter turns about its vertical, nor a reflection in its horizon."""
        toward = _turn(toward, np.pi / 2 * np.outer(which % 4, self._vertical))
        return toward - 2 * np.outer(self._vertical, self._vertical @ toward * (which // 4))

    def _log_density(self, toward: Array) -> Array:
        angles = 2 * np.arcsin(np.linalg.norm(self._spikes - toward, axis=1) / 2)
        return np.log(np.sum(angles ** (1 / _SPIKE_POWER - 1) / np.sin(angles), axis=0))

    def __call__(self, toward: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        count = toward.shape[1]
        which, directions = rng.integers(8, size=count), rng.standard_normal((count, 3))
        if rng.random() < 0.3:
            return self._copies(_turn(toward, _any_scale(count, rng) / 4 * directions), which), np.zeros(
                count
            )
        centres = self._spikes[which, :, np.arange(count)]
        axes = _unit(np.cross(centres, directions).T)
        new = _turn(centres.T, (axes * np.pi * rng.random(count) ** _SPIKE_POWER).T)
        return new, self._log_density(toward) - self._log_density(new)
