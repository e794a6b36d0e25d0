"""Taylor coefficients of a vector-valued model along one line through the expansion point.

The model is interpolated through a few points on the line. Leaving out the outermost points shows how much
the coefficients can be trusted, whether truncation or the model's own numerical noise is to blame.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy.sparse import csc_array

from .arrays import Array
from .box import Box

#: Offsets of shape (n, d) to whitened real outputs of shape (n, outputs), or None if any cannot be had.
Model = Callable[[Array], Array | None]

_SHARE_OF_ROOM = 0.9
_STEP_RATIO = 3.0
_MAX_TRIALS = 12
_SKETCH_LENGTH = 128
# Judged at one sigma, so this is roughly a fraction of the posterior's width. For order 1, and above.
_TOLERANCE = (3e-4, 5e-5)
# A line that no step makes better than this may lack its higher derivatives.
_SUSPECT = 3e-3
_MAX_STRETCH = 4.0  # sigmas


class UnreachableError(ValueError):
    """The model fails at every step tried in some direction."""

    def __init__(self) -> None:
        super().__init__(
            "The model fails, or is not finite, right beside the expansion point, so it has no derivatives "
            "there. Move the point further inside the model's domain."
        )


@dataclass(frozen=True)
class Line:
    """The series ``model(s * direction) = model(0) + sum_k coefficients[k - 1] * s**k``.

    Attributes
    ----------
    coefficients : ndarray, shape (order, outputs)
    checks : ndarray, shape (3, order, short)
        Sketches of the coefficients, and of their change without the last one and the last two points.
    floor : ndarray, shape (order,)
        Errors that the checks cannot see, such as that of rounding.
    step : float
        The largest `s` at which the model was called.
    """

    coefficients: Array
    checks: Array
    floor: Array
    step: float

    @cached_property
    def errors(self) -> Array:
        """The estimated norm of each coefficient's error."""
        return estimated_errors(self.checks) + self.floor

    @property
    def relative_error(self) -> float:
        """The error at ``s = 1``, as a share of the change in the model or of the noise, if that is more."""
        return float(self.errors.sum() / max(1.0, np.linalg.norm(self.coefficients)))


def estimated_errors(checks: Array) -> Array:
    """The norms of the errors, from a `Line`'s checks or from any linear combination of several."""
    size, without_one, without_two = np.linalg.norm(checks, axis=-1)
    # Leaving out one point is blind to an odd function. Leaving out two sees it, but overstates the error,
    # which is about that difference squared when the series converges.
    return np.maximum(without_one, without_two * np.minimum(1, 4 * without_two / (size + 1e-300)))


class Probe:
    """A model, its value at the expansion point, and a count of its calls.

    Attributes
    ----------
    persists : bool
        Whether a failure of the model leads to a shorter step, or at once to an `UnreachableError`.
    """

    def __init__(self, model: Model, box: Box) -> None:
        self.model = model
        self.box = box
        self.calls = 1
        self.persists = False
        centre = model(np.zeros((1, len(box.widths))))
        if centre is None or not np.isfinite(centre).all():
            raise ValueError("The model fails, or is not finite, at the expansion point. Choose another.")
        self.centre = centre[0].copy()
        self.norm = float(np.linalg.norm(self.centre))
        self._sketch = _sketch(len(self.centre))

    def changes(self, offsets: Array) -> Array | None:
        """The model's change from the expansion point at each offset, or None if it fails at any."""
        self.calls += len(offsets)
        values = self.model(offsets)
        if values is None or not np.isfinite(values.sum()):
            return None
        return values - self.centre

    def line(self, direction: Array, step: float, order: int) -> Line:
        """The series along a direction.

        Parameters
        ----------
        direction : ndarray, shape (d,)
        step : float
            The largest multiple of it at which to call the model. It is shortened if the model fails there.
        order : int
        """
        for _ in range(_MAX_TRIALS):
            fits = self.box.room(-direction) * _SHARE_OF_ROOM >= step * (1 - 1e-9)
            for central in (True, False) if fits else (False,):
                nodes, weights = _stencil(order, central)
                changes = self.changes(np.outer(nodes * step, direction))
                if changes is not None:
                    return self._fit(changes, weights, step)
            if not self.persists:
                break
            step /= _STEP_RATIO
        raise UnreachableError

    def best_line(self, direction: Array, step: float, order: int) -> Line:
        """The series along a direction, with the step changed until it is accurate.

        Parameters
        ----------
        direction : ndarray, shape (d,)
            One sigma long.
        step : float
            The first to try, in sigmas.
        order : int
        """
        ahead, behind = (_SHARE_OF_ROOM * self.box.room(sign * direction) for sign in (1, -1))
        longest = self._longest_step(direction)
        trials = [self.line(direction, min(step, ahead, behind if behind > step / 10 else step), order)]
        best = trials[0]
        for ratio in (1 / _STEP_RATIO, _STEP_RATIO):
            step = trials[0].step
            misses = 0
            for _ in range(_MAX_TRIALS):
                step *= ratio
                accurate = best.relative_error <= _TOLERANCE[order > 1]
                # Tiny high derivatives still matter far away, and a longer step lifts them out of rounding.
                if (accurate and (ratio < 1 or order == 1)) or misses >= 2 or (ratio > 1 and step > longest):
                    break
                trials.append(trial := self.line(direction, step, order))
                if trial.relative_error < best.relative_error / 1.2:
                    best = trial
                    misses = 0
                # A step far too long for an oscillating model looks no better when it is first cut.
                elif ratio > 1 or trial.errors[0] < 0.3 * np.linalg.norm(trial.coefficients[0]) + 1e-3:
                    misses += 2 if accurate else 1
            if best is not trials[0]:
                break
        return best if best.relative_error <= _TOLERANCE[order > 1] else _cross_checked(best, trials)

    def stretched_step(self, direction: Array, line: Line, error: float) -> float:
        """The longest doubling of a line's step that keeps its relative error below `error`."""
        step = line.step
        order = len(line.coefficients)
        while 2 * step <= min(self._longest_step(direction), _MAX_STRETCH):
            trial = self.line(direction, 2 * step, order)
            if trial.relative_error > error or trial.step <= step:
                break
            step = trial.step
        return step

    def _longest_step(self, direction: Array) -> float:
        return min(_SHARE_OF_ROOM * self.box.room(direction), 1 / np.abs(direction / self.box.widths).max())

    def _fit(self, changes: Array, weights: Array, step: float) -> Line:
        weights = weights / (step ** np.arange(1, weights.shape[1] + 1))[:, None]
        sketches = changes if self._sketch is None else (self._sketch @ changes.T).T
        rounding = np.finfo(float).eps * (self.norm + np.linalg.norm(sketches[-1]))
        return Line(weights[0] @ changes, weights @ sketches, rounding * np.abs(weights[0]).sum(axis=1), step)


def _cross_checked(best: Line, trials: list[Line]) -> Line:
    """Beside a square root, each step looks fairly accurate alone, but no two agree."""
    unexplained = [
        np.linalg.norm(best.coefficients - trial.coefficients, axis=1) - 3 * trial.errors
        for trial in trials
        if trial.step < best.step
    ]
    floor = np.max([best.floor, *unexplained], axis=0)
    if best.relative_error <= _SUSPECT:
        floor[1:] = best.floor[1:]  # At the shortest steps, rounding alone can explain the higher orders.
    return replace(best, floor=floor)


def _sketch(length: int) -> Any:
    """A sparse matrix that shortens vectors and roughly keeps their norms. None if they are short."""
    if length <= _SKETCH_LENGTH:
        return None
    rng = np.random.default_rng(0)
    entries = (
        rng.choice([-1.0, 1.0], length),
        rng.integers(_SKETCH_LENGTH, size=length),
        np.arange(length + 1),
    )
    return csc_array(entries, shape=(_SKETCH_LENGTH, length))


@cache
def _stencil(order: int, central: bool) -> tuple[Array, Array]:
    """Nodes, and weights for the coefficients and for their change without the last one and two nodes."""
    if central:
        pairs = (order + 3) // 2
        nodes = np.outer(np.arange(1, pairs + 1), [1, -1]).ravel() / pairs
    else:
        nodes = np.arange(1, order + 4) / (order + 3)
    weights = np.zeros((3, order, len(nodes)))
    for left_out in range(3):
        kept = len(nodes) - left_out
        weights[left_out, :, :kept] = np.linalg.inv(nodes[:kept, None] ** np.arange(1, kept + 1))[:order]
    weights[1:] -= weights[0]
    return nodes, weights
