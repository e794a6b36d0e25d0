"""The exact likelihood at many points, on one process or several."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from ..core.processes import Processes, in_parts
from ..core.progress import progress
from ..core.rows import Rows
from ..core.user_pool import Parallelism
from ..sampling.problem import Problem

_CHUNK = 25  # Points in a task. Fewer cost more in sending, and more share a check out unevenly.
# A shortcut is held to the exact likelihood at this many of the least weights, of the greatest, and of the
# rest. In ln L, it may be off by a fifteenth of the error at which the check fails.
_ANCHORS = 3
_ANCHOR_TOLERANCE = 0.02


@dataclass(frozen=True)
class WeightedSamples(Rows):
    """Points, the two log likelihoods, and the log importance weights."""

    points: Array
    approximate: Array
    exact: Array
    log_weights: Array


def _weigh(problem: Problem, points: Array, approximate: Array | None) -> WeightedSamples:
    approximate = problem.approximate(points) if approximate is None else approximate
    exact = problem.exact(points)
    return WeightedSamples(points, approximate, exact, exact - approximate)


class ExactPool:
    """Weighs points against the exact likelihood, and counts the calls. Use it in a `with` block."""

    def __init__(self, problem: Problem, processes: Parallelism) -> None:
        self.problem = problem
        self.calls = 0
        self._workers = Processes(problem, processes)

    def __enter__(self) -> "ExactPool":
        return self

    def __exit__(self, *exception: object) -> None:
        self._workers.__exit__(*exception)

    def weigh(self, points: Array) -> WeightedSamples:
        """Weigh rows of the free parameters against the polynomial."""
        return self._weigh(points, None, None)

    def weigh_against(self, points: Array, values: Array, description: str | None = None) -> WeightedSamples:
        """Weight samples by the exact likelihood. A row that repeats costs one call.

        Parameters
        ----------
        points : ndarray, shape (n, free parameters)
        values : ndarray, shape (n,)
            The ln L that they follow.
        description : str or None
            If given, progress is shown under this name.
        """
        distinct, inverse = np.unique(points, axis=0, return_inverse=True)
        weighed = self._weigh(distinct, np.zeros(len(distinct)), description)[inverse.ravel()]
        return WeightedSamples(weighed.points, values, weighed.exact, weighed.log_weights - values)

    def weigh_quickly(self, points: Array, values: Array) -> WeightedSamples | None:
        """`weigh_against` by the problem's shortcut, or None if the exact likelihood does not confirm one.

        The points must be in random order.
        """
        if self.problem.shortcut is None:
            return None
        exact = self.problem.shortcut(points)
        known = np.isfinite(exact)
        if known.sum() <= 3 * _ANCHORS:
            return None
        rows = np.flatnonzero(known)
        ranked = rows[np.argsort((exact - values)[rows])]
        anchors = np.unique([ranked[:_ANCHORS], ranked[-_ANCHORS:], rows[:_ANCHORS]])
        anchored = self.weigh_against(points[anchors], values[anchors]).exact
        if not np.all(np.abs(anchored - exact[anchors]) < _ANCHOR_TOLERANCE):
            return None
        exact[anchors] = anchored
        self.calls += len(rows) - len(anchors)
        if not known.all():
            exact[~known] = self.weigh_against(points[~known], values[~known], "Checking").exact
        return WeightedSamples(points, values, exact, exact - values)

    def _weigh(self, points: Array, values: Array | None, description: str | None) -> WeightedSamples:
        chunks = in_parts(np.arange(len(points)), _CHUNK)
        tasks = [(points[chunk], None if values is None else values[chunk]) for chunk in chunks]
        self.calls += len(points)
        results = self._workers.map(_weigh, tasks)
        return WeightedSamples.join(
            list(progress(results, description, len(tasks)) if description else results)
        )
