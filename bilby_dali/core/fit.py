"""The best fit of a model within its priors, by least squares from many starting points."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.optimize import least_squares
from scipy.stats import qmc

from .arrays import Array
from .box import central_interval, period_of
from .circle import wrap

# The best few of so many quasi-random points are refined. More find narrower peaks, and cost calls.
_DRAWS = 256
_STARTS = 8
_FAILED = 1e50  # The residual that stands for NaN, which the optimiser cannot take.


def best_fits(
    residuals: Callable[[Array], Array], priors: Sequence[Any], rng: np.random.Generator
) -> tuple[Array, Array]:
    """Local maxima of the likelihood, best first.

    Parameters
    ----------
    residuals : callable
        From one value for each prior to whitened residuals, which are NaN where the model fails.
    priors : sequence of bilby.core.prior.Prior
    rng : numpy.random.Generator

    Returns
    -------
    fits : ndarray, shape (starts, priors)
    chi_squared : ndarray, shape (starts,)
    """
    low, high = np.array([central_interval(prior) for prior in priors]).T
    middle = (low + high) / 2
    widths = (high - low) / 2
    bounds = (np.array([[prior.minimum, prior.maximum] for prior in priors], dtype=float).T - middle) / widths
    periods = [period_of(prior) for prior in priors]

    def values(scaled: Array) -> Array:
        found = zip(middle + widths * scaled, priors, periods, strict=True)
        return np.array(
            [wrap(value, prior.minimum, period) if period else value for value, prior, period in found]
        )

    def scaled_residuals(scaled: Array) -> Array:
        return np.clip(np.nan_to_num(residuals(values(scaled)), nan=_FAILED), -_FAILED, _FAILED)

    start, end = np.clip(bounds, -3, 3)
    draws = start + (end - start) * qmc.Sobol(len(priors), seed=rng).random(_DRAWS)
    misfits = np.array([np.sum(scaled_residuals(draw) ** 2) for draw in draws])
    if misfits.min() >= _FAILED**2:
        raise ValueError(
            f"The model is not finite at any of {_DRAWS} points in the priors. Check their ranges."
        )
    bounds[:, np.array(periods) > 0] = [[-np.inf], [np.inf]]
    fits = [
        least_squares(scaled_residuals, draws[index], bounds=tuple(bounds), x_scale="jac", max_nfev=200)
        for index in np.argsort(misfits)[:_STARTS]
    ]
    fits.sort(key=lambda fit: fit.cost)
    return np.array([values(fit.x) for fit in fits]), np.array([2 * fit.cost for fit in fits])
