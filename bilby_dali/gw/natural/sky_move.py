"""Moves across the sky that leave the signal in two detectors unchanged.

A loud signal fixes the ratio of its complex amplitudes in two detectors. Inclination and polarisation can
give that ratio from any direction, so the posterior is a thin, curved sheet that no fitted proposal follows.
In the dominant harmonic a detector sees ``conj(G) + G z``, where G is plus + i cross at zero polarisation
and ``z = ((1 - cos i) / (1 + cos i))^2 exp(-4 i psi)``. So the z that keeps the ratio has a closed form.
"""

from functools import partial

import numpy as np

from ...core.arrays import Array
from ...core.circle import wrap
from ...core.trigonometry import phasor
from ...sampling.target import Move, Target
from ..detectors.network import Network
from ..detectors.response import respond
from ..parameters.parameter_map import BINARY, LONGITUDE, SINE_LATITUDE
from .sky_proposals import OneSite, SkyProposal, around_baseline

_SAME_SITE = 2e-4  # Light seconds: 60 km, which is more than ET spans and less than any two observatories.
_LOUD = 15.0  # The second detector's signal-to-noise ratio from which the sheet is thin.


class SkyMoves:
    """Proposes new sky positions, each with the inclination and polarisation that go with it.

    Parameters
    ----------
    target : Target
    network : Network
        In the frame of the target's sky coordinates.
    columns : list of int
        Which coordinates are the longitude, the sine of latitude, the cosine of inclination, and psi.
    snrs : ndarray
        The signal-to-noise ratio in each detector.
    carrier : float
        The signal's mean frequency, in Hz.
    """

    def __init__(
        self, target: Target, network: Network, columns: list[int], snrs: Array, carrier: float
    ) -> None:
        self._target = target
        self._network = network
        self._columns = columns
        self._carrier = carrier
        first, second = np.argsort(-snrs)[:2]
        apart = np.linalg.norm(network.positions - network.positions[first], axis=1) > _SAME_SITE
        self._has_baseline = bool(apart.any())
        self._pair = [int(first), int(np.argmax(snrs * apart) if apart.any() else second)]
        self._snrs = snrs

    def tuned(self, population: Array) -> list[Move]:
        """The moves for this network. A thinner sheet gets more of them."""
        network = self._network
        pair = self._pair
        repeats = 1 if self._snrs[pair[1]] < _LOUD else 3
        proposals: list[SkyProposal]
        if self._has_baseline:
            proposals = [partial(around_baseline, network.positions[pair[1]] - network.positions[pair[0]])]
        else:
            _, z, (a, b, c, d) = self._read(population)
            ratios = (a * z + b) / (c * z + d)
            ratio = np.median(ratios.real) + 1j * np.median(ratios.imag)

            def tilt(toward: Array) -> Array:
                a, b, c, d = self._mobius(np.transpose(network.sky_position(toward, 0.0)))
                return np.abs((d * ratio - b) / (a - c * ratio))

            site = OneSite(network.vertical(pair[0]), tilt, self._snrs[pair[0]])
            proposals = [site.anywhere, site.near_spikes]
        return [partial(self._move, propose) for propose in proposals * repeats]

    def _read(self, points: Array) -> tuple[Array, Array, tuple[Array, ...]]:
        cosine, psi = points[:, self._columns[2:]].T
        z = ((1 - cosine) / (1 + cosine + 1e-100)) ** 2 * phasor(-4 * psi)
        return cosine, z, self._mobius(points[:, self._columns[:2]])

    def _move(self, propose: SkyProposal, points: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        longitude, sine, _, psi = points[:, self._columns].T
        with np.errstate(all="ignore"):
            toward, log_ratio = propose(self._network.direction(longitude, sine, 0.0), rng)
            sky = np.transpose(self._network.sky_position(toward, 0.0))
            cosine, z, (a, b, c, d) = self._read(points)
            ratio = (a * z + b) / (c * z + d)
            log_ratio = log_ratio - _log_volume(z, cosine, a, b, c, d)
            a, b, c, d = self._mobius(sky)
            z = (d * ratio - b) / (a - c * ratio)
            cosine = (1 - np.sqrt(np.abs(z))) / (1 + np.sqrt(np.abs(z)))
            log_ratio += _log_volume(z, cosine, a, b, c, d)
        # Each angle takes the nearest of its equivalent values, which keeps the move its own reverse.
        psi = psi + wrap(-np.angle(z) / 4 - psi, -np.pi / 4, np.pi / 2)
        sky[:, 0] = longitude + wrap(sky[:, 0] - longitude, -np.pi, 2 * np.pi)
        valid = np.isfinite(log_ratio)
        proposed = points.copy()
        proposed[np.flatnonzero(valid)[:, None], self._columns] = np.column_stack([sky, cosine, psi])[valid]
        return self._target.wrap(proposed), np.where(valid, log_ratio, -np.inf)

    def _mobius(self, sky: Array) -> tuple[Array, ...]:
        """The coefficients, in z, of the ratio of the second detector's amplitude to the first's."""
        columns = np.zeros((BINARY, len(sky)))
        columns[[LONGITUDE, SINE_LATITUDE]] = sky.T
        plus, cross, delay = respond(self._network, columns, len(sky))[:, self._pair]
        first, second = plus + 1j * cross
        turn = phasor(-2 * np.pi * self._carrier * (delay[1] - delay[0]))
        return turn * second, turn * second.conj(), first, first.conj()


def _log_volume(z: Array, cosine: Array, a: Array, b: Array, c: Array, d: Array) -> Array:
    """The log of the volume in cosine and psi per unit area of the amplitude ratio, up to a constant."""
    return np.log1p(-(cosine**2)) + 2 * np.log(np.abs((c * z + d) ** 2 / ((a * d - b * c) * z)))
