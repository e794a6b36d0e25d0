"""The check's shortcut: the exact likelihood from the model's own waveform at a few hundred frequencies."""

import itertools
from typing import Any

import numpy as np

from ...core.arrays import Array, Samples
from ...core.processes import Processes, in_parts
from ...sampling.priors import VectorPrior
from .antennas import BilbysAntennas
from .binned import Binned
from .binned_sources import binned_sources
from .full_waveforms import ToSkyFrame
from .marginalisation import Marginalisation
from .protocol import take

# In ln L, between the nodes and every other one. Where six-point interpolation has converged, the finer value
# is 64 times closer still.
_AGREEMENT = 0.03
_TRIAL = 20  # Samples after which a number of nodes is dropped, if it has failed for half of them.


class BinnedShortcut:
    """A `Problem.shortcut`. It tries more and more nodes, until few points are left without a value.

    Parameters
    ----------
    sums : Marginalisation
    to_sky_frame : callable
    prior : VectorPrior
        Names the columns of the points, and gives the fixed parameters.
    """

    def __init__(self, sums: Marginalisation, to_sky_frame: ToSkyFrame, prior: VectorPrior) -> None:
        self._sums = sums
        self._to_sky_frame = to_sky_frame
        self._prior = prior
        self._latest: tuple[tuple[bytes, int], Binned | None] | None = None

    def __call__(self, points: Array, workers: Processes) -> Array:
        """The log likelihood ratio at each row. NaN where binning does not pay or converge."""
        values = np.full(len(points), np.nan)
        for level in itertools.count():
            source = self._source(points, level)
            if source is None:
                break
            left = np.flatnonzero(np.isnan(values))
            trial = in_parts(left[:_TRIAL], _TRIAL, unsplit=1)
            found = workers.map(_where_converged, [(points, level, rows) for rows in trial])
            values[left[:_TRIAL]] = np.concatenate(list(found))
            if len(left) > _TRIAL and not _has_failed(values[left[:_TRIAL]]):
                parts = in_parts(left[_TRIAL:], source.rows_at_once // 2)
                found = workers.map(_where_converged, [(points, level, rows) for rows in parts])
                for rows, part in zip(parts, found, strict=True):
                    values[rows] = part
                    if _has_failed(part):
                        break
            if np.isnan(values).sum() < _TRIAL:
                break
        return values

    def where_converged(self, points: Array, level: int, rows: Array) -> Array:
        """The values at some `rows`, from the source of this `level` that is made for all the `points`."""
        source = self._source(points, level)
        assert source is not None
        samples = take(self._samples(points), rows)
        waveforms = source.waveforms(samples)
        fine = self._sums.sums(source.with_stride(1), waveforms, samples).network
        coarse = self._sums.sums(source.with_stride(2), waveforms, samples).network
        return np.where(np.abs(fine - coarse) < _AGREEMENT, fine, np.nan)

    def _source(self, points: Array, level: int) -> Binned | None:
        """Workers inherit the source that was made before they started, and make any later one themselves."""
        name = (points.tobytes(), level)
        if self._latest is None or self._latest[0] != name:
            antennas = BilbysAntennas(self._sums.setup, self._to_sky_frame)
            sources = binned_sources(self._sums, antennas, self._samples(points), skipped=level)
            self._latest = (name, next(sources, None))
        return self._latest[1]

    def _samples(self, points: Array) -> Samples:
        fixed = {key: np.full(len(points), value) for key, value in self._prior.fixed.items()}
        return fixed | self._prior.as_samples(points)


def _where_converged(problem: Any, points: Array, level: int, rows: Array) -> Array:
    return problem.shortcut.where_converged(points, level, rows)


def _has_failed(values: Array) -> bool:
    return bool(np.isnan(values).mean() >= 0.5)
