"""The reference waveform of relative binning: the phase of the best aligned-spin template."""

from dataclasses import dataclass

import numpy as np

from ....core.arrays import Array
from ...waveforms.training_set import harmonic_phase


@dataclass(frozen=True, eq=False)
class ReferenceWaveform:
    """The fast oscillation that all waveforms near the signal share.

    Attributes
    ----------
    features : ndarray
        The coefficients of the template's post-Newtonian phase.
    remainder : ndarray
        The rest of its phase at `frequencies`, in rad.
    frequencies : ndarray
        In Hz.
    """

    features: Array
    remainder: Array
    frequencies: Array

    def __call__(self, frequencies: Array, orders: Array) -> Array:
        """The reference for each co-precessing order k at `frequencies` in Hz: (orders, frequencies)."""
        phases = [
            harmonic_phase(self.features, self.remainder, self.frequencies, frequencies, k)
            for k in orders.tolist()
        ]
        return np.exp(1j * np.array(phases)) * frequencies ** (-7 / 6)
