"""Importance weights: how even they are, how heavy their tail is, and resampling by them."""

from collections.abc import Callable

import numpy as np
from scipy.special import logsumexp

from ..core.arrays import Array


def effective_count(weights: Array) -> float:
    """How many equally weighted samples these `weights` are worth: sum(w)^2 / sum(w^2)."""
    return float(weights.sum() ** 2 / (weights @ weights))


def effective_sample_size(log_weights: Array) -> float:
    """`effective_count` from log weights, or zero if nothing has weight."""
    if not len(log_weights) or not np.isfinite(log_weights.max()):
        return 0.0
    return effective_count(np.exp(log_weights - log_weights.max()))


def efficiency(log_weights: Array) -> float:
    """The effective sample size as a fraction of the sample size. 1 means equal weights."""
    return effective_sample_size(log_weights) / len(log_weights)


def log_mean(log_weights: Array) -> float:
    """The log of the mean weight."""
    return float(logsumexp(log_weights) - np.log(len(log_weights)))


def log_mean_variance(log_weights: Array) -> float:
    """The variance of `log_mean`, for independent samples."""
    return max(1 / efficiency(log_weights) - 1, 0) / len(log_weights)


def pareto_k(log_weights: Array) -> float:
    """The shape of a generalised Pareto fit to the largest weights. Above 0.7, means do not converge.

    This is the estimator of Zhang and Stephens (2009), on the tail that Pareto-smoothed importance
    sampling uses. It is 0 if there are too few distinct weights to fit.
    """
    size = int(min(len(log_weights) / 5, 3 * np.sqrt(len(log_weights))))
    if size < 5 or not np.isfinite(log_weights.max()):
        return 0.0
    largest = np.exp(np.sort(log_weights)[-size - 1 :] - log_weights.max())
    excess = largest[1:] - largest[0]
    quartile = excess[int(size / 4 + 0.5) - 1]
    if quartile <= 0:
        return 0.0
    count = 30 + int(np.sqrt(size))
    rates = 1 / excess[-1] + (1 - np.sqrt(count / (np.arange(count) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-rates[:, None] * excess).mean(axis=1)
    profile = size * (np.log(-rates / shapes) - shapes - 1)
    rate = rates @ np.exp(profile - logsumexp(profile))
    return float(np.log1p(-rate * excess).mean())


def resample(log_weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Indices drawn in proportion to the weights, with as few repeats as possible, in random order."""
    cumulative = np.cumsum(np.exp(log_weights - log_weights.max()))
    marks = (np.arange(count) + rng.random()) / count * cumulative[-1]
    return rng.permutation(np.searchsorted(cumulative, marks))


def size_after_resampling(parents: Array, autocorrelation: float = 1.0) -> float:
    """How many independent samples a resampled population is worth.

    `parents` are the indices that `resample` gave, and `autocorrelation` what later moves have left of the
    population's correlation with them.
    """
    repeats = np.sum(np.bincount(parents) ** 2) / len(parents)
    return float(len(parents) / (1 + max(autocorrelation, 0) ** 2 * (repeats - 1)))


def next_variance_inflation(previous: float, parents: Array, autocorrelation: float) -> float:
    """How many particles are worth one independent sample, after a stage of resampling and moves.

    What earlier stages left correlated stays so, to the extent that this one remembers it.
    """
    own = len(parents) / size_after_resampling(parents, autocorrelation)
    return own + autocorrelation**2 * (previous - 1)


def next_step(log_weights: Callable[[float], Array], remaining: float, goal: float) -> float:
    """The longest step in beta whose weights are even enough.

    Parameters
    ----------
    log_weights : callable
        From a step to the particles' log weights for it.
    remaining : float
        What is left of the way to beta = 1.
    goal : float
        The `efficiency` that the weights must keep.
    """
    if efficiency(log_weights(remaining)) >= goal:
        return remaining
    low = -40.0
    high = float(np.log(remaining))
    for _ in range(14):
        middle = (low + high) / 2
        if efficiency(log_weights(np.exp(middle))) >= goal:
            low = middle
        else:
            high = middle
    return float(np.exp(low))
