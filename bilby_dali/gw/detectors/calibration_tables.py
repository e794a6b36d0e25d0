"""bilby's `Precomputed` calibration: a table of curves for each detector, and an index that picks one."""

from typing import Any

import numpy as np
from scipy.special import log_softmax

from ...core.arrays import Array

_JUST_BELOW = 1e-9  # bilby rounds an index down, so curve k owns the prior from k to just below k + 1.


def curves_at(model: Any, frequencies: Array, indices: Any = slice(None)) -> Array:
    """Some of a model's curves, by default all, at other `frequencies` than its own. Shape (curves, n)."""
    return np.array([np.interp(frequencies, model.frequency_array, curve) for curve in model.curves[indices]])


class CurveChoice:
    """Draws one detector's index from its posterior, given everything else.

    Parameters
    ----------
    key : str
        The name of the index.
    prior : bilby.core.prior.Prior
        Of the index. It is usually `Categorical`.
    curves : ndarray, shape (curves, nodes)
        The calibration factors at the detector's nodes.
    columns : slice
        Where those nodes are among all the detectors'.
    """

    def __init__(self, key: str, prior: Any, curves: Array, columns: slice) -> None:
        self.key = key
        self.columns = columns
        self._prior = prior
        self._curves = curves
        self._edges = np.asarray(prior.cdf(np.arange(len(curves) + 1) - _JUST_BELOW), dtype=float)
        self._masses = np.diff(self._edges)
        if abs(self._masses.sum() - 1) > 1e-6:
            raise ValueError(
                f"The prior of {key} reaches beyond the {len(curves)} curves of its calibration model. "
                f"Use bilby.core.prior.Categorical({len(curves)})."
            )

    @property
    def spreads(self) -> Array:
        """Rows whose squares add up to the prior variance of the factors. Shape (curves, nodes)."""
        return (self._curves - self._masses @ self._curves) * np.sqrt(self._masses)[:, None]

    def __call__(self, overlaps: Array, powers: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """An index for each row of the nodes' inner products, and the log of its prior over its chance."""
        values = (overlaps[:, self.columns] @ self._curves.T).real
        values -= powers[:, self.columns] @ np.abs(self._curves.T) ** 2 / 2
        with np.errstate(divide="ignore"):
            log_masses = np.log(self._masses)
        log_chances = log_softmax(np.nan_to_num(values) + log_masses, axis=1)
        chosen = np.argmax(log_chances + rng.gumbel(size=log_chances.shape), axis=1)
        levels = self._edges[chosen] + self._masses[chosen] * rng.uniform(1e-6, 1 - 1e-6, len(chosen))
        log_ratio = log_masses[chosen] - log_chances[np.arange(len(chosen)), chosen]
        return np.asarray(self._prior.rescale(levels), dtype=float), log_ratio
