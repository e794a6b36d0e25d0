"""Relative binning: sums over all the data's frequencies, turned into sums over a coarse uniform grid.

Once a reference waveform's phase is divided out, a nearby waveform is smooth, and a six-point polynomial
through a coarse grid reproduces it. Summing the data against those polynomials once makes every later
inner product independent of the signal's duration.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from ...core.arrays import Array
from ...core.compiled import compiled
from ...core.trigonometry import cos_sin

TAPS = 6
# A six-point interpolation of exp(i w x) on a unit grid errs by at most this times w^6.
_INTERPOLATION_ERROR = 0.0049
_LOG_LIKELIHOOD_ERROR = 0.01  # Far below the polynomials' own.
_LEAST_RATE = 256.0  # Hz; it costs little and spares a narrow spectrum's faint edges


def table_rate(offsets: Array, spectrum: Array, snr: float) -> float:
    """The rate, in Hz, at which to tabulate (d|h) in time for six-point interpolation.

    Parameters
    ----------
    offsets : ndarray, shape (nodes,)
        Frequencies in Hz, less the one whose oscillation is taken out of the table.
    spectrum : ndarray, shape (nodes,)
        The share of the squared SNR at each.
    snr : float
    """
    sixth = max(snr**2 * spectrum @ offsets**6, snr * np.sqrt(spectrum @ offsets**12))
    return max(
        float(2 * np.pi * (_INTERPOLATION_ERROR * sixth / _LOG_LIKELIHOOD_ERROR) ** (1 / 6)), _LEAST_RATE
    )


def coarse_spacing(longest_time: float, snr: float) -> float:
    """The spacing, in Hz, of a `Grid` that follows time shifts of up to `longest_time` s."""
    turn = (_LOG_LIKELIHOOD_ERROR / (_INTERPOLATION_ERROR * snr**2)) ** (1 / 6)
    return turn / (2 * np.pi * longest_time)


@compiled
def lagrange_weights(x: float) -> tuple[float, float, float, float, float, float]:
    """The weights of samples at 0, 1, ... 5 that interpolate to `x`."""
    low = x * (x - 1)
    middle = (x - 2) * (x - 3)
    high = (x - 4) * (x - 5)
    return (
        -(x - 1) * middle * high / 120,
        x * middle * high / 24,
        -low * (x - 3) * high / 12,
        low * (x - 2) * high / 12,
        -low * middle * (x - 5) / 24,
        low * middle * (x - 4) / 120,
    )


@dataclass(frozen=True)
class Grid:
    """A uniform grid over the band of `fine`, the data's frequencies. Both are in Hz."""

    fine: Array
    frequencies: Array

    @classmethod
    def covering(cls, fine: Array, spacing: float) -> "Grid":
        """A grid no coarser than `spacing`, or the data's own if that is uniform and nearly as coarse."""
        mean = (fine[-1] - fine[0]) / (len(fine) - 1)
        if spacing < 1.3 * mean and np.ptp(np.diff(fine)) < 1e-6 * mean:
            return cls(fine, fine)
        count = max(TAPS, int(np.ceil((fine[-1] - fine[0]) / spacing)) + 1)
        return cls(fine, np.linspace(fine[0], fine[-1], count))

    @property
    def spacing(self) -> float:
        """In Hz."""
        return float((self.frequencies[-1] - self.frequencies[0]) / (len(self.frequencies) - 1))

    def gather(self, values: Array, phase: Array) -> Array:
        """Coarse weights that stand for ``values * exp(i phase)`` in a sum against any smooth function."""
        positions = (self.fine - self.fine[0]) / self.spacing
        firsts = np.clip(positions.astype(np.int64) - 2, 0, len(self.frequencies) - TAPS)
        coarse = np.zeros((len(values), len(self.frequencies)), dtype=complex)
        _gather(np.ascontiguousarray(values, dtype=complex), phase, positions, firsts, coarse)
        return coarse

    def time_series(self, spectra: Array, start: float, end: float, rate: float) -> tuple[Array, Array]:
        """The inverse Fourier transform ``sum(spectra * exp(-2 pi i (f - f[0]) t))``.

        Parameters
        ----------
        spectra : ndarray of complex, shape (..., frequencies)
        start : float
            The first time, in s.
        end : float
            The last.
        rate : float
            The least sampling rate, in Hz.

        Returns
        -------
        times : ndarray
            In s.
        series : ndarray of complex, shape (..., times)
        """
        length = fft.next_fast_len(max(int(rate / self.spacing) + 1, len(self.frequencies)))
        step = 1 / (length * self.spacing)
        samples = np.arange(np.floor(start / step), np.ceil(end / step) + 1).astype(int)
        return samples * step, fft.fft(spectra, length, axis=-1)[..., samples % length]


@compiled
def _gather(values: Array, phase: Array, positions: Array, firsts: Array, coarse: Array) -> None:
    for i in range(len(positions)):
        first = firsts[i]
        weights = lagrange_weights(positions[i] - first)
        phasor = complex(*cos_sin(phase[i]))
        for row in range(len(values)):
            value = values[row, i] * phasor
            for tap in range(TAPS):
                coarse[row, first + tap] += complex(weights[tap] * value.real, weights[tap] * value.imag)
