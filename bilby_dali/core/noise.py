"""Gaussian noise, given by its standard deviations or its covariance matrix."""

from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from .arrays import Array


class Noise:
    """The noise of data of some shape.

    Attributes
    ----------
    log_normalisation : float
        The log density of a residual of zero.
    """

    def __init__(self, sigma: Any, shape: tuple[int, ...]) -> None:
        sigma = np.asarray(sigma, dtype=float)
        size = int(np.prod(shape))
        if not np.isfinite(sigma).all():
            raise ValueError("sigma holds NaN or infinity. Remove those data points.")
        if sigma.shape in ((), shape):
            if not np.all(sigma > 0):
                raise ValueError("Every standard deviation in sigma must be positive.")
            self._root = diagonal = np.broadcast_to(sigma, shape).ravel()
        elif sigma.shape == (size, size):
            self._root = _cholesky(sigma)
            diagonal = np.diag(self._root)
        else:
            raise ValueError(
                f"sigma has shape {sigma.shape}. Give one standard deviation, an array of them of shape "
                f"{shape}, or a covariance matrix of shape {(size, size)}."
            )
        self.log_normalisation = float(-np.log(diagonal).sum() - size / 2 * np.log(2 * np.pi))

    def whiten(self, vectors: Array) -> Array:
        """Flattened data vectors, along the last axis, in units of the noise."""
        if self._root.ndim == 1:
            return vectors / self._root
        return solve_triangular(self._root, vectors.T, lower=True, check_finite=False).T


def _cholesky(covariance: Array) -> Array:
    scales = np.sqrt(np.abs(np.diag(covariance)))
    if np.any(np.abs(covariance - covariance.T) > 1e-6 * np.outer(scales, scales)):
        raise ValueError("The covariance matrix in sigma is not symmetric.")
    try:
        return np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        raise ValueError(
            "The covariance matrix in sigma is not positive definite. Look for repeated data points."
        ) from None
