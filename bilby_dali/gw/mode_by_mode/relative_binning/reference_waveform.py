"""The fast oscillation that all waveforms near the signal share: that of the best aligned-spin template."""

from dataclasses import dataclass

import numpy as np

from ....core.arrays import Array
from ...waveforms.training_set import harmonic_phase


@dataclass(frozen=True, eq=False)
class ReferenceWaveform:
    """A template's `features`, and the `remainder` of its phase at `frequencies` in Hz."""

    features: Array
    remainder: Array
    frequencies: Array

    def __call__(self, frequencies: Array, orders: Array) -> Array:
        """The carrier of each order k. Shape (orders, frequencies)."""
        phases = [
            harmonic_phase(self.features, self.remainder, self.frequencies, frequencies, k)
            for k in orders.tolist()
        ]
        return np.exp(1j * np.array(phases)) * frequencies ** (-7 / 6)
