"""A quadratic fit to the polynomial's error, which lets cheap proposals follow the exact posterior.

Proposals that follow the polynomial alone never fill a direction in which the exact posterior is wider,
such as distance against calibration amplitude. The fit only steers: the exact likelihood still decides.
"""

import numpy as np
from scipy import linalg

from ..core.arrays import Array
from ..sampling.target import Target

TRAINING_SIZE = 6000
_RIDGE = 1e-3
_DEPTH = 15.0  # Errors this far below the median are not fitted.


class LogWeightModel:
    """Predicts the log importance weight from a target's coordinates.

    Parameters
    ----------
    target : Target
    seen : ndarray, shape (n, coordinates + 1)
        Points, with their log weights in the last column.
    """

    def __init__(self, target: Target, seen: Array) -> None:
        self._target = target
        seen = seen[np.isfinite(seen[:, -1])]
        seen = seen[seen[:, -1] > np.median(seen[:, -1]) - _DEPTH]
        points = seen[:, :-1]
        errors = seen[:, -1]
        log_likelihood = target.evaluate(points)[1]
        variables = self._variables(points, log_likelihood)
        self._centre = variables.mean(axis=0)
        self._scale = variables.std(axis=0) + 1e-12
        self._range = errors.min(), errors.max() + 2
        rows = self._standardised(points, log_likelihood)
        first, second = np.triu_indices(rows.shape[1])
        held = np.arange(len(rows)) % 6 == 0
        terms = rows[~held][:, first] * rows[~held][:, second]
        mean = errors.mean()
        gram = terms.T @ terms + _RIDGE * len(terms) * np.eye(len(first))
        self._form = np.zeros((rows.shape[1],) * 2)
        self._form[first, second] = linalg.solve(gram, terms.T @ (errors[~held] - mean), assume_a="pos")
        # The fit counts for as much as it predicts of points that it has not seen.
        predicted = np.sum(rows[held] @ self._form * rows[held], axis=1)
        self._form *= np.clip(predicted @ (errors[held] - mean) / (predicted @ predicted + 1e-300), 0, 1)
        self._form[0, 0] += mean

    def _variables(self, points: Array, log_likelihood: Array) -> Array:
        target = self._target
        periodic = self._target.periodic
        angles = 2 * np.pi * points[:, periodic] / (target.upper - target.lower)[periodic]
        waves = [wave(order * angles) for order in (1, 2) for wave in (np.sin, np.cos)]
        return np.hstack([points[:, ~periodic], log_likelihood[:, None], *waves])

    def _standardised(self, points: Array, log_likelihood: Array) -> Array:
        return np.column_stack(
            [np.ones(len(points)), (self._variables(points, log_likelihood) - self._centre) / self._scale]
        )

    def __call__(self, points: Array, log_likelihood: Array) -> Array:
        """The predicted log weights, held within the range that was seen."""
        rows = self._standardised(points, log_likelihood)
        return np.clip(np.sum(rows @ self._form * rows, axis=1), *self._range)
