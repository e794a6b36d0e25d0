"""A quick model, moved in time to stand in for one whose origin of time is not its merger."""

import numpy as np

from ...core.arrays import Array
from .nodes import Nodes
from .protocol import WaveformModel
from .twist.intrinsic import Intrinsic


class EarlyMerger:
    """A `WaveformModel` that merges before `model` does, by `advance` s for each solar mass of the binary."""

    def __init__(self, model: WaveformModel, advance: float) -> None:
        self.harmonics = model.harmonics
        self.reference_frequency = model.reference_frequency
        self.spacing = model.spacing
        self.cost = model.cost
        self._model = model
        self._advance = advance

    def nodes(self, band: Array) -> Nodes:
        """See `WaveformModel`."""
        return self._model.nodes(band)

    def __call__(self, intrinsic: Intrinsic, nodes: Nodes) -> Array:
        """See `WaveformModel`."""
        times = self._advance * np.nan_to_num(intrinsic.masses.sum(axis=1))
        return self._model(intrinsic, nodes) * np.exp(2j * np.pi * np.outer(times, nodes.band))[:, None]
