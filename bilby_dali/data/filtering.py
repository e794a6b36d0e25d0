"""Telling strain that was band-passed or whitened, in which a signal no longer matches its waveform."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..core.arrays import Array
from .recording import Stretch
from .spectra import Spectrum

_BANDS_PER_OCTAVE = 4
_LONGEST_STRETCH = 16  # s; enough for the median of each band to scatter by under a third
# Blackman and Harris's window, whose side lobes of -92 dB keep seismic noise out of the band.
_WINDOW_TERMS = (0.35875, -0.48829, 0.14128, -0.01168)
# Every detector is quietest in this range, in Hz. Its noise rises below, and rises or stays level above.
_QUIETEST = (50.0, 300.0)
# A band is filtered if it has less than this share of the power that it should. Far beyond both the
# scatter of the estimate and the differences between a detector's good and bad days.
_FILTERED = 0.1
# Strain is white if its power varies by less than this between the quarters of a band from 30 Hz or below
# to 200 Hz or above. It is between the scatter of the estimate and the slope of today's detectors.
_FLAT = 2.0
_FLAT_OVER = (30.0, 200.0)


@dataclass(frozen=True)
class CoarseSpectrum:
    """The power of some strain, in 1/Hz, in each band between `edges`, in Hz."""

    edges: Array
    power: Array

    @classmethod
    def of(cls, stretch: Stretch, low: float, high: float) -> "CoarseSpectrum":
        """By medians over time and over frequency, so that signals, glitches and lines do not count.

        Parameters
        ----------
        stretch : Stretch
        low : float
            The band's lower end, in Hz.
        high : float
            Its upper end.
        """
        size = round(stretch.rate)
        values = stretch.values[-_LONGEST_STRETCH * size :]
        pieces = np.lib.stride_tricks.sliding_window_view(values - values.mean(), size)[:: size // 2]
        window = np.cos(np.outer(2 * np.pi * np.arange(size) / size, range(4))) @ _WINDOW_TERMS
        power = np.abs(np.fft.rfft(pieces * window)) ** 2 * 2 / (stretch.rate * window @ window)
        edges = np.geomspace(low, high, 2 + int(_BANDS_PER_OCTAVE * np.log2(high / low)))
        edges = np.unique(np.rint(edges).astype(int))
        medians = [np.median(power[:, first:last]) for first, last in pairwise(edges)]
        return cls(edges, np.array(medians) / np.log(2))  # An exponential variable's median is ln 2.

    @classmethod
    def sampled(cls, spectrum: Spectrum, edges: Array) -> "CoarseSpectrum":
        """A PSD's median in each band."""
        bands = (np.interp(np.arange(*ends), spectrum.frequencies, spectrum.psd) for ends in pairwise(edges))
        return cls(edges, np.array(list(map(np.median, bands))))

    @property
    def is_white(self) -> bool:
        """Whether it is flat over frequencies where no detector's noise is."""
        is_wide = self.edges[0] <= _FLAT_OVER[0] and self.edges[-1] >= _FLAT_OVER[1]
        if not is_wide:
            return False
        levels = [np.mean(np.log(part + 1e-300)) for part in np.array_split(self.power, 4)]
        return bool(np.ptp(levels) < np.log(_FLAT))

    def follows(self, expected: "CoarseSpectrum") -> bool:
        """Whether it holds the expected noise over an octave or more, as a noise-free simulation does not."""
        return bool(np.sum(np.abs(np.log2(self.power / expected.power + 1e-300)) < 1) >= _BANDS_PER_OCTAVE)

    def pass_band(self, expected: "CoarseSpectrum | None" = None) -> tuple[int, int] | None:
        """The frequencies in Hz outside which it is far below `expected`, or None if there are none.

        Without `expected`, it is held only to what is true of any detector. Spectral lines cannot fail that.
        """
        centres = np.sqrt(self.edges[:-1] * self.edges[1:])
        quiet = (centres > _QUIETEST[0]) & (centres < _QUIETEST[1])
        if quiet.sum() < _BANDS_PER_OCTAVE or not self.power.all():
            return None
        share = self.power / (expected.power if expected else self.power[quiet].min())
        if not min(share[0], share[-1]) < _FILTERED:
            return None
        kept = np.flatnonzero(share > 0.5)
        return int(self.edges[kept[0]]), int(self.edges[kept[-1] + 1])
