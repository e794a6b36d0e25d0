"""Finding loud glitches in whitened strain."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from bilby.gw.detector import Interferometer
from scipy import special

from ..core.arrays import Array
from .spectra import ROLL_OFF

#: In standard deviations of the whitened strain. Gaussian noise reaches about five.
THRESHOLD = 8.0
#: The most glitches that are reported or gated in one detector. Data with more are not worth gating.
MOST_GLITCHES = 10
# Around the trigger, in s, an excursion may be the signal itself.
_MERGER = (-0.3, 0.2)
_TALLEST_MERGER = 50.0  # standard deviations; several times the height of GW150914
_SEPARATION = 1.0  # s; whitening makes a loud glitch ring for about this long
# A signal reaches two detectors within this time, in s. The second must rise above what noise reaches, and
# to a share of the first's height that two unrelated glitches seldom have.
_COINCIDENCE = 0.045
_ABOVE_NOISE = 5.5
_LEAST_SHARE = 0.1


@dataclass(frozen=True)
class Glitch:
    """The GPS time of an excursion, and its height in standard deviations."""

    time: float
    height: float


def whiten(interferometer: Interferometer, strain: Array) -> Array:
    """Frequency-domain `strain` as a time series in which the detector's noise has unit variance."""
    band = interferometer.frequency_mask
    deviation = np.sqrt(interferometer.power_spectral_density_array[band] * interferometer.duration / 2)
    whitened = np.zeros_like(strain)
    whitened[band] = strain[band] / deviation
    series = np.fft.irfft(whitened)
    return series * len(series) / np.sqrt(2 * band.sum())


def _noise_level(whitened: Array) -> float:
    """The standard deviation of a whitened series, from its median so that glitches do not count."""
    # The series has no mean, so SciPy's median_abs_deviation would find a second median for nothing.
    return float(np.median(np.abs(whitened)) / special.ndtri(0.75))


def excess_power(interferometer: Interferometer) -> float:
    """The strain's power over its PSD's, which is one if the PSD is right."""
    return _noise_level(whiten(interferometer, interferometer.frequency_domain_strain)) ** 2


def is_at_merger(time: Array | float, trigger_time: float) -> Array:
    """Whether a GPS time is so near the trigger that an excursion there may be the signal."""
    offset = np.asarray(time) - trigger_time
    return (offset > _MERGER[0]) & (offset < _MERGER[1])


def excursions(
    interferometer: Interferometer, trigger_time: float | None, signal: Array | float = 0.0
) -> tuple[Array, Array]:
    """GPS times, and the height there of the strain minus `signal`, in standard deviations.

    The height is set to zero at the segment's ends, and where a merger at `trigger_time` could explain it.
    """
    whitened = whiten(interferometer, interferometer.frequency_domain_strain - signal)
    height = np.abs(whitened)
    elapsed = np.arange(len(height)) / interferometer.sampling_frequency
    times = interferometer.start_time + elapsed
    # A PSD that is too low is reported as such, not as a glitch every second.
    height /= max(1.0, _noise_level(whitened))
    height[(elapsed < ROLL_OFF / 2) | (elapsed > interferometer.duration - ROLL_OFF / 2)] = 0
    if trigger_time is not None:
        height[is_at_merger(times, trigger_time) & (height < _TALLEST_MERGER)] = 0
    return times, height


def find_glitches(
    interferometer: Interferometer, trigger_time: float | None, signal: Array | float = 0.0
) -> list[Glitch]:
    """Excursions of the strain minus `signal`, loudest first, other than a merger at `trigger_time`."""
    times, height = excursions(interferometer, trigger_time, signal)
    glitches: list[Glitch] = []
    while height.max() > THRESHOLD and len(glitches) < MOST_GLITCHES:
        peak = np.argmax(height)
        glitches.append(Glitch(float(times[peak]), float(height[peak])))
        height[np.abs(times - times[peak]) < _SEPARATION] = 0
        height[height < 0.05 * glitches[-1].height] = 0
    return glitches


def is_coincident(glitch: Glitch, others: Iterable[Interferometer]) -> bool:
    """Whether another detector sees an excursion at the same time, which makes it a loud signal."""
    for other in others:
        times, height = excursions(other, None)
        tallest = height[np.abs(times - glitch.time) < _COINCIDENCE].max(initial=0)
        if tallest > max(_ABOVE_NOISE, _LEAST_SHARE * glitch.height):
            return True
    return False
