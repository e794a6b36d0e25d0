"""The finite range that holds one parameter's prior."""

import numpy as np
from bilby.core.prior import Interped, JointPrior, Prior

from ..core.arrays import Array
from .priors import VectorPrior

# The prior mass that may be left beyond an end: the least of these that keeps the range within `_WIDEST`.
_TAILS = (1e-9, 1e-6, 1e-4, 1e-3)
_WIDEST = 200  # In interquartile ranges. A table of the prior could not resolve its core in a wider range.
_DRAWS = 4000
_MARGIN = 0.02  # Of a dependent prior's range, for conditions more extreme than any that were drawn.
# A dependent prior's marginal is a histogram. This share of it is flat, which bounds the weights.
_BINS = 60
_FLAT_SHARE = 0.1


def is_independent(prior: VectorPrior, key: str) -> bool:
    """Whether the prior of `key` has a density of its own, whatever the other parameters are."""
    return not (isinstance(prior.priors[key], JointPrior) or hasattr(prior.priors[key], "condition_func"))


def extent(
    prior: VectorPrior, key: str, usual: tuple[float, float] = (-np.inf, np.inf)
) -> tuple[float, float]:
    """Finite ends that hold the prior of a free parameter, and not much more.

    They pass the parameter's `usual` range only where the prior itself does.
    """
    low, high = prior.bounds(key)
    core = np.ptp(_quantiles(prior, key, 0.25))
    for tail in _TAILS:
        first, last = _quantiles(prior, key, tail)
        if last - first < _WIDEST * core or np.isfinite(high - low):
            break
    if is_independent(prior, key):
        if last - first > (high - low) / 2:
            return low, high
    else:
        margin = _MARGIN * (last - first)
        first = first - margin if first < usual[0] else max(first - margin, usual[0])
        last = last + margin if last > usual[1] else min(last + margin, usual[1])
    return float(max(first, low)), float(min(last, high))


def _quantiles(prior: VectorPrior, key: str, tail: float) -> Array:
    """The two values that leave this `tail` beyond them, under whichever conditions put them farthest out."""
    if is_independent(prior, key):
        return np.asarray(prior.priors[key].rescale(np.array([tail, 1 - tail])), dtype=float)
    # A fixed quadrature, pressed toward the faces of the cube.
    unit = np.random.default_rng(0).beta(0.1, 0.1, (_DRAWS, len(prior.keys)))
    with np.errstate(all="ignore"):
        values = prior.rescale(np.clip(unit, tail, 1 - tail))[:, prior.keys.index(key)]
    return np.array([np.nanmin(values), np.nanmax(values)])


def marginal(prior: VectorPrior, key: str, ends: tuple[float, float]) -> Prior:
    """A prior of `key` alone. It is the real one, or else one like it that is nowhere zero between `ends`."""
    if is_independent(prior, key):
        return prior.priors[key]
    drawn = prior.draw(_DRAWS, np.random.default_rng(0))[:, prior.keys.index(key)]
    knots = np.linspace(*ends, _BINS)
    step = knots[1] - knots[0]
    counts = np.histogram(drawn, _BINS, (ends[0] - step / 2, ends[1] + step / 2))[0]
    return Interped(knots, (1 - _FLAT_SHARE) * counts + _FLAT_SHARE * counts.mean())
