"""A slow model whose calls are spread over processes, and counted in a progress bar."""

from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.processes import Processes, in_parts
from .kept_calls import KeptCalls, task_name
from .nodes import Nodes
from .origin_jitter import OriginJitter
from .protocol import WaveformModel
from .time_domain_model import TimeDomainModel
from .twist.intrinsic import Intrinsic

CALLS_PER_TASK = 10  # About a second of a slow model, which repays sending it and shares the work evenly.


def _call(model: WaveformModel, intrinsic: Intrinsic, nodes: Nodes) -> tuple[Array, Array]:
    if isinstance(model, TimeDomainModel):
        return model.with_durations(intrinsic, nodes)
    return model(intrinsic, nodes), np.full(len(intrinsic), np.nan)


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
        self._durations: dict[tuple[float, ...], float] = {}  # Under each binary that has been called.

    def nodes(self, band: Array) -> Nodes:
        """See `WaveformModel`."""
        return self._model.nodes(band)

    def __call__(self, intrinsic: Intrinsic, nodes: Nodes) -> Array:
        """See `WaveformModel`."""
        tasks = [(intrinsic[rows], nodes) for rows in in_parts(np.arange(len(intrinsic)), CALLS_PER_TASK)]
        names = [task_name(*task) for task in tasks]
        found = {name: known for name in names if (known := self._kept.recall(name))}
        left = {name: task for name, task in zip(names, tasks, strict=True) if name not in found}
        self._count(sum(len(harmonics) for harmonics, _ in found.values()))
        outcomes = self._workers.map(_call, left.values())
        for name, (harmonics, durations) in zip(left, outcomes, strict=True):
            if self._kept.path is None:
                self._kept.open(name, harmonics)
            self._kept.keep(name, harmonics, durations)
            found[name] = harmonics, durations
            self._count(len(harmonics))
        harmonics, durations = map(np.concatenate, zip(*(found[name] for name in names), strict=True))
        self._durations.update(zip(map(tuple, intrinsic.aligned.tolist()), durations.tolist(), strict=True))
        return harmonics

    def origin_jitter(self) -> OriginJitter | None:
        """What the calls so far show of a jitter in the model's origin of time."""
        if not isinstance(self._model, TimeDomainModel):
            return None
        binaries = np.array(list(self._durations)).T
        return OriginJitter.fit(binaries, np.array(list(self._durations.values())), self._model.start)

    def _count(self, calls: int) -> None:
        self._bar.total = max(self._bar.total, self._bar.n + calls)
        self._bar.update(calls)


def origin_jitter_of(model: WaveformModel) -> OriginJitter | None:
    """The jitter in any model's origin of time, as far as it is known."""
    return model.origin_jitter() if isinstance(model, PooledModel) else None
