"""The finite range that holds one parameter's prior."""

import numpy as np
from bilby.core.prior import JointPrior

from .priors import VectorPrior

_TAIL = 1e-9  # The prior mass that may be left beyond an end.


def is_independent(prior: VectorPrior, key: str) -> bool:
    """Whether the prior of `key` has a density of its own, whatever the other parameters are."""
    return not (isinstance(prior.priors[key], JointPrior) or hasattr(prior.priors[key], "condition_func"))


def extent(prior: VectorPrior, key: str) -> tuple[float, float]:
    """Finite ends that hold the prior of a free parameter, and not much more."""
    low, high = prior.bounds(key)
    if is_independent(prior, key):
        first, last = prior.priors[key].rescale(np.array([_TAIL, 1 - _TAIL]))
        if last - first > (high - low) / 2:
            return low, high
    else:
        drawn = prior.draw(5000, np.random.default_rng(0))[:, prior.keys.index(key)]
        first = drawn.min() - np.ptp(drawn) / 2
        last = drawn.max() + np.ptp(drawn) / 2
    return float(max(first, low)), float(min(last, high))
