"""Finding loud glitches in whitened strain, and gating them.

A gate that merely zeroes the strain smears spectral lines and low-frequency noise across the band. So the
hole is inpainted instead (Zackay et al., arXiv:1908.05644): it is filled with the values that make the
strain, divided by the PSD, vanish there. Whatever was in the hole then adds nothing to any overlap.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from bilby.gw.detector import Interferometer
from scipy import linalg, special

from ..core.arrays import Array
from .spectra import ROLL_OFF

#: In standard deviations of the whitened strain. Gaussian noise reaches about five.
THRESHOLD = 8.0
#: Widths of gate to try, in s. A choice: the first holds a blip, and the last costs a signal little.
GATE_WIDTHS = (0.1, 0.2, 0.4, 0.8)
# Around the trigger, in s, an excursion may be the signal itself.
_MERGER = (-0.3, 0.2)
_TALLEST_MERGER = 50.0  # standard deviations; a choice, several times the height of GW150914
_SEPARATION = 1.0  # s; whitening makes a loud glitch ring for about this long
_MOST_GLITCHES = 10  # A choice: data with more are not worth gating.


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


def find_glitches(
    interferometer: Interferometer, trigger_time: float | None, signal: Array | float = 0.0
) -> list[Glitch]:
    """Excursions of the strain minus `signal`, loudest first, other than a merger at `trigger_time`."""
    whitened = whiten(interferometer, interferometer.frequency_domain_strain - signal)
    height = np.abs(whitened)
    times = np.arange(len(height)) / interferometer.sampling_frequency
    # A PSD that is too low is reported as such, not as a glitch every second.
    height /= max(1.0, _noise_level(whitened))
    height[(times < ROLL_OFF / 2) | (times > interferometer.duration - ROLL_OFF / 2)] = 0
    if trigger_time is not None:
        offsets = times - (trigger_time - interferometer.start_time)
        height[(offsets > _MERGER[0]) & (offsets < _MERGER[1]) & (height < _TALLEST_MERGER)] = 0
    glitches: list[Glitch] = []
    while height.max() > THRESHOLD and len(glitches) < _MOST_GLITCHES:
        peak = np.argmax(height)
        glitches.append(Glitch(float(interferometer.start_time + times[peak]), float(height[peak])))
        height[np.abs(times - times[peak]) < _SEPARATION] = 0
        height[height < 0.05 * glitches[-1].height] = 0
    return glitches


def gate(interferometer: Interferometer, holes: Sequence[tuple[float, float]]) -> None:
    """Inpaint the interferometer's strain over each (central GPS time, width in s)."""
    band = interferometer.frequency_mask
    rate = interferometer.sampling_frequency
    psd = interferometer.power_spectral_density_array
    weight = np.where(band, psd[band].min() / np.where(band, psd, 1), 0)
    strain = interferometer.frequency_domain_strain
    response = np.fft.irfft(weight)
    times = np.arange(len(response)) / rate
    inside = [np.abs(times - (time - interferometer.start_time)) <= width / 2 for time, width in holes]
    hole = np.flatnonzero(np.any(inside, axis=0))
    # The band is limited, so the matrix is singular without a trace of white noise.
    matrix = response[hole[:, None] - hole] + 1e-9 * response[0] * np.eye(len(hole))
    filling = np.zeros(len(response))
    filling[hole] = linalg.solve(matrix, np.fft.irfft(weight * strain)[hole], assume_a="pos")
    interferometer.strain_data.frequency_domain_strain = strain - band * np.fft.rfft(filling)


def gate_glitches(interferometer: Interferometer, trigger_time: float) -> list[tuple[float, float]]:
    """Gate each glitch with the narrowest gate that removes it. Returns their times and widths."""
    original = interferometer.frequency_domain_strain.copy()
    holes: list[tuple[float, float]] = []
    while len(holes) < _MOST_GLITCHES and (found := find_glitches(interferometer, trigger_time)):
        time = found[0].time
        if any(abs(time - done) < width for done, width in holes):
            break  # The widest gate was not enough. What is left is reported as a glitch.
        for width in GATE_WIDTHS:
            interferometer.strain_data.frequency_domain_strain = original
            gate(interferometer, [*holes, (time, width)])
            left = find_glitches(interferometer, trigger_time)
            if all(abs(glitch.time - time) > GATE_WIDTHS[-1] for glitch in left):
                break
        holes.append((time, width))
    return holes
