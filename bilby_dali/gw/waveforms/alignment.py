"""Lines up the user's model with the proposal approximant, ahead of the exact likelihood.

Two models of one binary differ in time, phase and amplitude by more than those are measured to. The shifts
depend only on the other parameters, so undoing them is a shear, whose change of volume is known.
"""

import numpy as np
from bilby.gw import WaveformGenerator
from scipy import fft
from scipy.special import expit, logit

from ...core.arrays import Array, Parameters, Samples
from ...core.circle import wrap
from ..detectors.response import respond
from ..parameters.names import PHASES
from ..parameters.parameter_map import TIME
from ..setup import Setup
from .source import quiet_lal
from .twisted_model import proposal_generator

_LONGEST_LAG = 0.05  # s
_OVERSAMPLING = 8  # The peak of the overlap is then a parabola to a ten-thousandth of a cycle.


class Aligner:
    """Moves samples of the proposal approximant to where the user's model gives the same signal."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._map = setup.parameter_map
        self._stand_in = proposal_generator(setup)
        self._index = np.rint(setup.observation.frequencies * setup.generator.duration).astype(int)
        self._time_is_free = self._map.time_key in self._map.prior.keys

    def __call__(self, samples: Samples) -> tuple[Samples, Array]:
        """The moved samples, and the log of the weight that the move adds."""
        prior = self._map.prior
        count = len(next(iter(samples.values())))
        # Neither the phase nor the time may enter the shifts.
        values = prior.fixed | samples | {key: np.zeros(count) for key in PHASES if key in samples}
        columns = self._map.columns(values)
        columns[TIME] = 0.0
        patterns = respond(self._setup.network, columns, count)[:2]
        points = (
            {key: float(np.broadcast_to(value, count)[row]) for key, value in values.items()}
            for row in range(count)
        )
        shifts = [self._shifts(point, patterns[..., row].T) for row, point in enumerate(points)]
        lags, phases, log_gains = np.reshape(shifts, (-1, 3)).T
        moved = dict(samples)
        for key, shift in ((self._map.time_key, lags), *((key, phases) for key in PHASES)):
            if key in moved:
                low, high = prior.bounds(key)
                moved[key] = (
                    wrap(moved[key] - shift, low, high - low)
                    if np.isfinite(high - low)
                    else moved[key] - shift
                )
        log_ratio = -prior.log_density(prior.as_points(samples))
        key = "luminosity_distance"
        if (
            key in moved
            and not self._map.distance_is_intrinsic
            and np.isfinite(width := np.ptp(prior.bounds(key)))
        ):
            # A shift of the logit keeps the distance within its prior.
            before = np.clip((moved[key] - prior.bounds(key)[0]) / width, 1e-12, 1 - 1e-12)
            after = expit(logit(before) + log_gains)
            moved[key] = prior.bounds(key)[0] + width * after
            log_ratio += np.log(after * (1 - after) / (before * (1 - before)))
        return moved, log_ratio + prior.log_density(prior.as_points(moved))

    def _signal(self, generator: WaveformGenerator, point: Parameters, patterns: Array) -> Array:
        """The whitened signal in each detector, or zeros if the model fails."""
        try:
            with quiet_lal():
                found = generator.frequency_domain_strain(dict(point))
        except (RuntimeError, ValueError):  # LAL raises the first, and pyseobnr the second.
            found = None
        weights = self._setup.observation.weights
        if found is None:
            return np.zeros(weights.shape)
        return np.sqrt(weights) * (patterns @ [found["plus"][self._index], found["cross"][self._index]])

    def _shifts(self, point: Parameters, patterns: Array) -> tuple[float, float, float]:
        """The lag in s, the phase in rad and the log of the gain, at which the two match best."""
        own = self._signal(self._setup.generator, point, patterns)
        key = next((key for key in PHASES if key in self._map.prior.keys), None)

        def match(phase: float) -> tuple[float, float, float, float]:
            other = self._signal(self._stand_in, {**point, key: phase} if key else point, patterns)
            lag, overlap = self._best_lag(np.sum(other.conj() * own, axis=0))
            size = np.linalg.norm(other) + 1e-100
            return (
                abs(overlap) / size,
                lag,
                phase + np.angle(overlap) / 2,
                np.log(abs(overlap) / size**2 + 1e-100),
            )

        found = match(0.0)
        if key:  # The dominant mode leaves half a turn open, which the others decide.
            found = max(match(found[2]), match(found[2] + np.pi))
        return found[1:]

    def _best_lag(self, integrand: Array) -> tuple[float, complex]:
        frequencies = self._setup.observation.frequencies
        lag = 0.0
        if self._time_is_free:
            length = fft.next_fast_len(_OVERSAMPLING * len(integrand))
            step = self._setup.generator.duration / length
            shifts = np.arange(-int(_LONGEST_LAG / step), int(_LONGEST_LAG / step) + 1)
            sizes = np.abs(fft.ifft(integrand, length)[shifts])
            peak = int(np.clip(np.argmax(sizes), 1, len(sizes) - 2))
            before, at, after = sizes[peak - 1 : peak + 2]
            bend = 2 * at - before - after
            lag = step * (shifts[peak] + (np.clip((after - before) / (2 * bend), -1, 1) if bend > 0 else 0))
        return lag, complex(integrand @ np.exp(2j * np.pi * lag * frequencies))
