"""Whitened strain in tiles of time and frequency, in which a glitch stands out whatever its shape.

A tile's value is the matched-filter SNR of a sine-Gaussian, as in the Q transform (Chatterji et al.,
arXiv:gr-qc/0412119). Here all tiles of one plane have the same bandwidth, so that one FFT gives the plane.
"""

import numpy as np
from bilby.gw.detector import Interferometer
from scipy import fft

from ..core.arrays import Array

#: The planes' bandwidths in Hz, from an arch of scattered light to a blip. A sine-Gaussian between two of
#: them loses 5% of its SNR, and each further plane costs as much as the first.
BANDWIDTHS = (0.8, 2.0, 5.0, 12.5, 31.0, 78.0)
# In bandwidths: how far a tile reaches to each side, and the step to the next, which loses at most 11%.
_REACH = 3.0
_STEP = 1.4
_TIMES_FOR_MEDIAN = 256  # More would cost time, and the median is then known to 9%.


def whitened_spectrum(interferometer: Interferometer, strain: Array) -> Array:
    """Frequency-domain `strain` over the detector's band, scaled so that its norm is its SNR."""
    band = interferometer.frequency_mask
    scale = np.sqrt(4 / interferometer.duration / interferometer.power_spectral_density_array[band])
    whitened = np.zeros(len(band), dtype=np.complex64)
    whitened[band] = strain[band] * scale
    return whitened


class Plane:
    """Tiles of one `bandwidth`, in Hz, over a detector's band and segment.

    Attributes
    ----------
    frequencies : ndarray, shape (rows,)
        In Hz.
    times : ndarray, shape (columns,)
        In GPS seconds.
    """

    def __init__(self, interferometer: Interferometer, bandwidth: float) -> None:
        duration = interferometer.duration
        band = interferometer.frequency_mask
        spread = max(bandwidth * duration, 1.0)
        self._half = round(_REACH * spread)
        self._window = np.exp(-0.5 * (np.arange(-self._half, self._half + 1) / spread) ** 2).astype("f4")
        inside = np.flatnonzero(band)
        self._centres = np.arange(inside[0], inside[-1] + 1, round(_STEP * spread))
        self._columns = fft.next_fast_len(len(self._window))
        # A tile at the band's edge, or in a notch, has only a part of its window.
        self._norms = np.sqrt(self._rows(band.astype("f4"), slice(None)) @ self._window**2) + 1e-30
        self.frequencies = self._centres / duration
        self.times = interferometer.start_time + np.arange(self._columns) * duration / self._columns

    def __call__(self, whitened: Array, rows: Array | slice = slice(None)) -> Array:
        """Each tile's complex SNR in some `rows`, shape (rows, columns). Noise has a mean square of 2."""
        windowed = self._rows(whitened, rows) * self._window
        tiles = fft.ifft(windowed, self._columns, norm="forward", overwrite_x=True)
        tiles /= self._norms[rows, None]
        return tiles

    def _rows(self, values: Array, rows: Array | slice) -> Array:
        padded = np.pad(values, self._half)
        return np.lib.stride_tricks.sliding_window_view(padded, len(self._window))[self._centres[rows]]


def noise_levels(power: Array) -> Array:
    """Each row's noise over that of the PSD, from the squared SNRs of its tiles. Glitches do not count."""
    step = max(power.shape[1] // _TIMES_FOR_MEDIAN, 1)
    return np.median(power[:, ::step], axis=1) / (2 * np.log(2))
