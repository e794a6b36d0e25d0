"""Inner products from the generator's full waveforms and bilby's own detector response."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from scipy import fft

from ...core.arrays import Array, Parameters, Samples
from ...core.trigonometry import phasor
from ..setup import Setup
from .protocol import CURVE, DetectorProducts, Times, as_rows, distinct_rows

#: bilby's `get_sky_frame_parameters`: from any frame's parameters to ra, dec and geocent_time.
ToSkyFrame: TypeAlias = Callable[[Parameters], dict[str, float]]
_HELD_FREQUENCIES = 2**20  # 32 MB of waveforms
_MOST_ROWS = 50  # Small enough for processes to share the work, and for a progress bar to move.


class FullWaveforms:
    """A `ProductSource` for any model. It costs one waveform for each distinct sample."""

    description = "one full waveform each. If that is too slow, raise npool or lower nsamples"

    def __init__(self, setup: Setup, to_sky_frame: ToSkyFrame) -> None:
        self._setup = setup
        self._to_sky_frame = to_sky_frame
        size = len(setup.generator.frequency_array)
        self.rows_at_once = int(np.clip(_HELD_FREQUENCIES // size, 1, _MOST_ROWS))

    def waveforms(self, samples: Samples) -> Array:
        """Each sample's polarisations as bilby gives them, or None, in an array of objects."""
        firsts, inverse = distinct_rows(np.column_stack(list(samples.values())))
        rows = as_rows(samples)
        made = np.empty(len(firsts), dtype=object)
        made[:] = [self._setup.generator.frequency_domain_strain(rows[row]) for row in firsts]
        return made[inverse]

    def products(
        self, waveforms: Array, samples: Samples, times: Times | None = None, each_curve: bool = False
    ) -> DetectorProducts:
        """See `ProductSource`."""
        interferometers = self._setup.observation.interferometers
        curves = self._setup.response_curves or {}
        terms = len(curves[interferometers[0].name]) if each_curve else times.steps if times else 1
        overlaps = np.full((len(waveforms), len(interferometers), terms), np.nan, dtype=complex)
        powers = np.full((*overlaps.shape[:2], terms if each_curve else 1), np.nan)
        for i, row in enumerate(as_rows(samples)):
            if waveforms[i] is None:
                continue
            if times:
                row["geocent_time"] = self._setup.observation.start_time
            row |= self._to_sky_frame(row)
            for d, ifo in enumerate(interferometers):
                overlap, power = self._integrands(ifo, waveforms[i], row)
                if times:
                    overlap *= phasor(-2 * np.pi * times.first[i] * ifo.frequency_array[ifo.frequency_mask])
                if each_curve:
                    overlaps[i, d] = curves[ifo.name] @ overlap
                    powers[i, d] = np.abs(curves[ifo.name]) ** 2 @ power
                else:
                    overlaps[i, d] = _series(ifo, overlap, times) if times else overlap.sum()
                    powers[i, d] = power.sum()
        return DetectorProducts(overlaps, powers)

    def _integrands(self, ifo: Any, polarisations: Any, row: Parameters) -> tuple[Array, Array]:
        """The terms of (d|h) and of (h|h) at each frequency of one detector's band."""
        mask = ifo.frequency_mask
        signal = ifo.get_detector_response(polarisations, row)[mask]
        if CURVE in row and self._setup.response_curves:
            signal *= self._setup.response_curves[ifo.name][int(row[CURVE])]
        weighted = signal * (4 / ifo.duration / ifo.power_spectral_density_array[mask])
        return ifo.frequency_domain_strain[mask].conj() * weighted, (signal.conj() * weighted).real


def _series(ifo: Any, overlap: Array, times: Times) -> Array:
    """(d|h) at each step after the time of its terms, `overlap`. As in bilby, the Nyquist bin is left out."""
    spectrum = np.zeros(len(ifo.frequency_mask), dtype=complex)
    spectrum[ifo.frequency_mask] = overlap
    length = round(ifo.duration / times.step)
    return fft.fft(spectrum[:-1], length)[np.arange(times.steps) % length]
