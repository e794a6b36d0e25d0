"""A detector network's data on one frequency grid, which need not be uniform."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from bilby.gw.detector.calibration import Recalibrate

from ...core.arrays import Array


@dataclass(frozen=True)
class Observation:
    """Strain and noise weights, such that ``(a|b) = Re sum(weights * conj(a) * b)``.

    Attributes
    ----------
    interferometers : sequence of bilby.gw.detector.Interferometer
        Read for their names and geometry only.
    frequencies : ndarray, shape (n,)
        Increasing, in Hz.
    weights : ndarray, shape (detectors, n)
        ``4 df / PSD`` in Hz^2, and zero outside a detector's band.
    strain : ndarray of complex, shape (detectors, n)
        In 1/Hz.
    start_time : float
        The GPS time, in s, that is the origin of the strain's phase.
    """

    interferometers: Any
    frequencies: Array
    weights: Array
    strain: Array
    start_time: float

    @property
    def calibrated_detectors(self) -> list[str]:
        """The names of the detectors that have a calibration model."""
        models = {ifo.name: getattr(ifo, "calibration_model", Recalibrate()) for ifo in self.interferometers}
        return [name for name, model in models.items() if type(model) is not Recalibrate]

    def within(self, band: slice) -> "Observation":
        """The same data over a part of the frequencies."""
        weights = np.ascontiguousarray(self.weights[:, band])
        strain = np.ascontiguousarray(self.strain[:, band])
        return replace(self, frequencies=self.frequencies[band], weights=weights, strain=strain)

    @classmethod
    def from_interferometers(cls, interferometers: Any) -> "Observation":
        """The data of a bilby InterferometerList, over the union of its bands."""
        inside = np.flatnonzero(np.any([ifo.frequency_mask for ifo in interferometers], axis=0))
        if len(inside) < 8:
            raise ValueError("The detectors' band is empty. Check minimum_frequency and maximum_frequency.")
        band = slice(inside[0], inside[-1] + 1)
        weights = []
        strain = []
        for ifo in interferometers:
            mask = ifo.frequency_mask[band]
            psd = ifo.power_spectral_density_array[band]
            data = np.where(mask, ifo.frequency_domain_strain[band], 0)
            if not np.all(psd[mask] > 0):
                raise ValueError(f"The PSD of {ifo.name} has zeros or NaNs in the band. Mend or notch them.")
            if not np.all(np.isfinite(data)):
                raise ValueError(f"The strain of {ifo.name} has NaNs. Choose a segment without a gap.")
            weights.append(4 / ifo.duration / np.where(mask, psd, np.inf))
            strain.append(data)
        frequencies = interferometers[0].frequency_array[band]
        start_time = float(interferometers[0].start_time)
        return cls(interferometers, frequencies, np.array(weights), np.array(strain), start_time)
