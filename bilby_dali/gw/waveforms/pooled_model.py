"""A slow model whose calls are spread over processes, and counted in a progress bar."""

from collections import Counter
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.model_warnings import counted_warnings, pass_on
from ...core.processes import Processes, in_parts
from .kept_calls import KeptCalls, task_name
from .nodes import Nodes
from .protocol import WaveformModel
from .twist.intrinsic import Intrinsic

CALLS_PER_TASK = 10  # About a second of a slow model, which repays sending it and shares the work evenly.


def _call(model: WaveformModel, intrinsic: Intrinsic, nodes: Nodes) -> tuple[Array, Counter[str]]:
    with counted_warnings() as warnings:
        return model(intrinsic, nodes), warnings


class PooledModel:
    """A `WaveformModel` that hands its calls to `workers`, which hold `model`, and advances a tqdm `bar`.

    It does not repeat the calls that are `kept`.
    """

    def __init__(self, model: WaveformModel, workers: Processes, bar: Any, kept: KeptCalls) -> None:
        self.harmonics = model.harmonics
        self.reference_frequency = model.reference_frequency
        self.spacing = model.spacing
        self.cost = model.cost
        self._model = model
        self._workers = workers
        self._bar = bar
        self._kept = kept

    def nodes(self, band: Array) -> Nodes:
        """See `WaveformModel`."""
        return self._model.nodes(band)

    def __call__(self, intrinsic: Intrinsic, nodes: Nodes) -> Array:
        """See `WaveformModel`."""
        tasks = [(intrinsic[rows], nodes) for rows in in_parts(np.arange(len(intrinsic)), CALLS_PER_TASK)]
        names = [task_name(*task) for task in tasks]
        found = {name: known for name in names if (known := self._kept.recall(name)) is not None}
        left = {name: task for name, task in zip(names, tasks, strict=True) if name not in found}
        self._count(sum(map(len, found.values())))
        for name, (harmonics, warnings) in zip(left, self._workers.map(_call, left.values()), strict=True):
            if self._kept.path is None:
                self._kept.open(name, harmonics)
            self._kept.keep(name, harmonics)
            found[name] = harmonics
            pass_on(warnings)
            self._count(len(harmonics))
        return np.concatenate([found[name] for name in names])

    def _count(self, calls: int) -> None:
        self._bar.total = max(self._bar.total, self._bar.n + calls)
        self._bar.update(calls)
