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
_ANCHOR_ROUNDS = 3  # More would give a shortcut that is slightly off everywhere more chances to pass.
_SLIGHT_ERROR = 0.1  # In ln L. An extreme weight that is further off than this condemns the shortcut at once.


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
    """Weighs points against the exact likelihood, and counts the calls. Use it in a `with` block.

    Attributes
    ----------
    workers : Processes
        They hold the problem. The shortcut and the audit use them too, so that they are started only once.
    """

    def __init__(self, problem: Problem, processes: Parallelism) -> None:
        self.problem = problem
        self.calls = 0
        self.workers = Processes(problem, processes, start_at_once=problem.has_costly_calls)

    def __enter__(self) -> "ExactPool":
        return self

    def __exit__(self, *exception: object) -> None:
        self.workers.__exit__(*exception)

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
        exact = self.problem.shortcut(points, self.workers)
        known = np.isfinite(exact)
        if known.sum() <= 3 * _ANCHORS:
            return None
        if not self._confirms(points, values, exact):
            return None
        if not known.all():
            exact[~known] = self.weigh_against(points[~known], values[~known], "Checking").exact
        return WeightedSamples(points, values, exact, exact - values)

    def _confirms(self, points: Array, values: Array, quick: Array) -> bool:
        """Whether the exact likelihood agrees with the `quick` values that are left after anchoring.

        Anchors get their exact values, in place. Where a model has a kink, LAL's own interpolation errs too,
        so the most extreme weights may be slightly off while all others are right. The test is then repeated
        on the rest, and must be passed whole.
        """
        rows = np.flatnonzero(np.isfinite(quick))
        for _ in range(_ANCHOR_ROUNDS):
            ranked = rows[np.argsort((quick - values)[rows])]
            anchors = np.unique([ranked[:_ANCHORS], ranked[-_ANCHORS:], rows[:_ANCHORS]])
            anchored = self.weigh_against(points[anchors], values[anchors]).exact
            errors = np.abs(anchored - quick[anchors])
            quick[anchors] = anchored
            is_random = np.isin(anchors, rows[:_ANCHORS])
            rows = np.setdiff1d(rows, anchors)
            if np.all(errors < _ANCHOR_TOLERANCE):
                self.calls += len(rows)
                return True
            limits = np.where(is_random, _ANCHOR_TOLERANCE, _SLIGHT_ERROR)
            if not np.all(errors < limits) or len(rows) <= 3 * _ANCHORS:
                break
        return False

    def _weigh(self, points: Array, values: Array | None, description: str | None) -> WeightedSamples:
        chunks = in_parts(np.arange(len(points)), _CHUNK, unsplit=1)
        tasks = [(points[chunk], None if values is None else values[chunk]) for chunk in chunks]
        self.calls += len(points)
        results = self.workers.map(_weigh, tasks)
        return WeightedSamples.join(
            list(progress(results, description, len(tasks)) if description else results)
        )
