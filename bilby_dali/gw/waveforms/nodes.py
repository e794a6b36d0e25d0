"""The few frequencies at which a waveform model is called."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.arrays import Array
from ..detectors.relative_binning import TAPS

_MOST_APPROACHING = 60  # More would cost as much as the nodes in the band.


@dataclass(frozen=True, eq=False)
class Nodes:
    """Frequencies in Hz. The `first` few lead up from the reference frequency, and the rest span the band."""

    frequencies: Array
    first: int

    @classmethod
    def leading_to(cls, band: Array, reference_frequency: float) -> "Nodes":
        """The nodes of `band`, after enough others to follow the precession from the reference frequency."""
        if reference_frequency >= band[0]:
            return cls(band, 0)
        # The precession angle runs as 1 / f.
        steps = (1 / reference_frequency - 1 / band[0]) / (1 / band[0] - 1 / band[1])
        count = int(min(np.ceil(steps), _MOST_APPROACHING))
        approach = 1 / np.linspace(1 / reference_frequency, 1 / band[0], count, endpoint=False)
        approach[0] = reference_frequency
        return cls(np.append(approach, band), count)

    @cached_property
    def band(self) -> Array:
        """The nodes in the band."""
        return self.frequencies[self.first :]

    @cached_property
    def error_stencils(self) -> Array:
        """Weights on each run of seven nodes that estimate the interpolation's error at its middle."""
        runs = np.lib.stride_tricks.sliding_window_view(np.log(self.band), TAPS + 1)
        gaps = runs[:, :, None] - runs[:, None, :] + np.eye(TAPS + 1)
        middles = runs[:, 2:4].mean(axis=1, keepdims=True)
        return np.prod(middles - runs[:, :TAPS], axis=1, keepdims=True) / np.prod(gaps, axis=2)
