"""A move across the sky that leaves the signal in two detectors unchanged.

A loud signal fixes the ratio of its complex amplitudes in two detectors. Inclination and polarisation can
give that ratio from any direction, so the posterior is a thin, curved sheet that no fitted proposal follows.
In the dominant harmonic a detector sees ``conj(G) + G z``, where G is plus + i cross at zero polarisation
and ``z = ((1 - cos i) / (1 + cos i))^2 exp(-4 i psi)``. So the z that keeps the ratio has a closed form.
"""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ...sampling.target import Target, wrap
from .kernel import respond
from .network import Network
from .parameters import BINARY, LONGITUDE, SINE_LATITUDE


@dataclass(frozen=True)
class SkyMove:
    """Proposes a new sky position, with the inclination and polarisation that go with it.

    Attributes
    ----------
    target : Target
    network : Network
        In the frame of the target's sky coordinates.
    columns : list of int
        Which coordinates are the longitude, the sine of latitude, the cosine of inclination, and psi.
    detectors : ndarray of int
        The loudest few, the very loudest first.
    carrier : float
        The signal's mean frequency, in Hz.
    members : ndarray
        The population's sky positions, whose differences are the steps.
    """

    target: Target
    network: Network
    columns: list[int]
    detectors: Array
    carrier: float
    members: Array

    def __call__(self, points: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """The proposed points, and the log of the map's Jacobian."""
        count = len(points)
        pair = [self.detectors[0], rng.choice(self.detectors[1:])]
        sky, (cosine, psi) = points[:, self.columns[:2]], points[:, self.columns[2:]].T
        first, second = rng.integers(len(self.members), size=(2, count))
        length = np.minimum(np.exp(rng.uniform(-3, 1, (count, 1))), 1)
        new_sky = sky + length * (self.members[first] - self.members[second])
        with np.errstate(all="ignore"):
            z = ((1 - cosine) / (1 + cosine)) ** 2 * np.exp(-4j * psi)
            a, b, c, d = self._mobius(sky, pair)
            ratio = (a * z + b) / (c * z + d)
            before = _log_volume(z, cosine, a, b, c, d)
            a, b, c, d = self._mobius(new_sky, pair)
            new_z = (d * ratio - b) / (a - c * ratio)
            root = np.sqrt(np.abs(new_z))
            new_cosine = (1 - root) / (1 + root)
            log_jacobian = _log_volume(new_z, new_cosine, a, b, c, d) - before
        new_psi = psi + wrap(-np.angle(new_z) / 4 - psi, -np.pi / 4, np.pi / 2)
        valid = np.isfinite(log_jacobian)
        proposed = points.copy()
        proposed[np.ix_(valid, self.columns)] = np.column_stack([new_sky, new_cosine, new_psi])[valid]
        return self.target.wrap(proposed), np.where(valid, log_jacobian, -np.inf)

    def _mobius(self, sky: Array, pair: list[int]) -> tuple[Array, Array, Array, Array]:
        """The coefficients of the ratio of the second detector's amplitude to the first's, in z."""
        columns = np.zeros((BINARY, len(sky)))
        columns[[LONGITUDE, SINE_LATITUDE]] = sky.T
        plus, cross, delay = respond(self.network, columns, np.arange(len(sky)))[:, pair]
        first, second = plus + 1j * cross
        turn = np.exp(-2j * np.pi * self.carrier * (delay[1] - delay[0]))
        return turn * second, turn * second.conj(), first, first.conj()


def _log_volume(z: Array, cosine: Array, a: Array, b: Array, c: Array, d: Array) -> Array:
    """The log of the volume in cosine and psi per unit area of the amplitude ratio, up to a constant."""
    return np.log1p(-(cosine**2)) + 2 * np.log(np.abs((c * z + d) ** 2 / ((a * d - b * c) * z)))
