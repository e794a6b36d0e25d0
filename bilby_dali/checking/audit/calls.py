"""The audit's calls of the likelihoods, counted."""

from collections.abc import Callable

import numpy as np

from ...core.arrays import Array
from ...core.processes import Processes, in_parts
from ...sampling.problem import Problem

# What a waveform model raises at parameters that it cannot take.
_MODEL_ERRORS = (RuntimeError, ValueError, ArithmeticError)
_CHUNK = 40  # Points in a task. Setting one up takes as long as a dozen quick waveforms.


class Calls:
    """Evaluates a problem at rows of its free parameters. A point where the model fails has no likelihood.

    Parameters
    ----------
    problem : Problem
    workers : Processes
        They hold the problem, and share the calls that cost waveforms.

    Attributes
    ----------
    counts : dict
        The rows given so far to each of the problem's methods, under the names of a `Ration`.
    """

    def __init__(self, problem: Problem, workers: Processes) -> None:
        self.problem = problem
        self._workers = workers
        self.counts = {"weighed": 0, "approximate": 0, "exact": 0, "compared": 0}

    def left(self, kind: str) -> int:
        """How many more rows the problem's ration allows of this `kind` of call."""
        return max(getattr(self.problem.audit_ration, kind) - self.counts[kind], 0)

    def has_weight(self, points: Array, rng: np.random.Generator) -> Array:
        """Whether the sampler would give each point any weight."""
        self.counts["weighed"] += len(points)
        if not len(points):
            return np.ones(0, dtype=bool)
        tasks = [(part, np.random.default_rng(rng.integers(2**63))) for part in self._parts(points)]
        return np.concatenate(list(self._workers.map(type(self.problem).has_weight, tasks)))

    def waveform_errors(self, points: Array) -> tuple[Array, float]:
        """The fractional error of the sampler's waveform at each point, and the signal's SNR."""
        self.counts["compared"] += len(points)
        tasks = [(part,) for part in self._parts(points)]
        errors, snrs = zip(*self._workers.map(type(self.problem).waveform_errors, tasks), strict=True)
        return np.concatenate(errors), snrs[0]

    def _parts(self, points: Array) -> list[Array]:
        return in_parts(points, _CHUNK, unsplit=1) if self.problem.has_costly_calls else [points]

    def approximate(self, points: Array) -> Array:
        """The approximate ln L."""
        self.counts["approximate"] += len(points)
        try:
            values = self.problem.approximate(points) if len(points) else np.empty(0)
        except _MODEL_ERRORS:
            values = _one_by_one(self.problem.approximate, points)
        return np.where(values > -1e300, values, -np.inf)

    def exact(self, points: Array) -> Array:
        """The exact ln L."""
        self.counts["exact"] += len(points)
        return _one_by_one(self.problem.exact, points)


def _one_by_one(function: Callable[[Array], Array], points: Array) -> Array:
    values = np.full(len(points), -np.inf)
    for row, point in enumerate(points):
        try:
            values[row] = function(point[None]).item()
        except _MODEL_ERRORS:
            continue
    return values
