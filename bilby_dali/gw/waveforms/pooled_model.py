"""A slow model whose calls are spread over processes, and counted in a progress bar."""

from collections import Counter
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.model_warnings import counted_warnings, pass_on
from ...core.processes import Processes, in_parts
from .nodes import Nodes
from .protocol import WaveformModel
from .twist.intrinsic import Intrinsic

CALLS_PER_TASK = 10  # About a second of a slow model, which repays sending it and shares the work evenly.


def _call(model: WaveformModel, intrinsic: Intrinsic, nodes: Nodes) -> tuple[Array, Counter[str]]:
    with counted_warnings() as warnings:
        return model(intrinsic, nodes), warnings


class PooledModel:
    """A `WaveformModel` that hands its calls to `workers`, which hold `model`, and advances a tqdm `bar`."""

    def __init__(self, model: WaveformModel, workers: Processes, bar: Any) -> None:
        self.harmonics = model.harmonics
        self.reference_frequency = model.reference_frequency
        self.spacing = model.spacing
        self.cost = model.cost
        self._model = model
        self._workers = workers
        self._bar = bar

    def nodes(self, band: Array) -> Nodes:
        """See `WaveformModel`."""
        return self._model.nodes(band)

    def __call__(self, intrinsic: Intrinsic, nodes: Nodes) -> Array:
        """See `WaveformModel`."""
        tasks = [(intrinsic[rows], nodes) for rows in in_parts(np.arange(len(intrinsic)), CALLS_PER_TASK)]
        parts = []
        for harmonics, warnings in self._workers.map(_call, tasks):
            parts.append(harmonics)
            pass_on(warnings)
            self._bar.total = max(self._bar.total, self._bar.n + len(harmonics))
            self._bar.update(len(harmonics))
        return np.concatenate(parts)
