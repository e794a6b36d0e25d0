"""What a sampler's coordinates can reach, and what the audit may spend on finding that out."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array, Samples
from .priors import VectorPrior

# In a parameter's spread. Rounding and tables of distances move a point by far less, and a fold by far more.
_SAME_POINT = 1e-3


@dataclass(frozen=True)
class Ration:
    """The most points that the audit may give to each method of a `Problem`.

    The defaults suit a polynomial, which a run evaluates some hundred thousand times.

    Attributes
    ----------
    weighed : int
        To `has_weight`.
    approximate : int
        To `approximate`. With none, the test by Metropolis moves is left out.
    exact : int
        To `exact`. These calls only confirm a suspected hole, so a sound run makes few or none.
    compared : int
        To `waveform_errors`. Each costs a call of the waveform generator.
    """

    weighed: int = 1600
    approximate: int = 10_000
    exact: int = 12
    compared: int = 0


def filled_in(samples: Samples, prior: VectorPrior) -> Samples:
    """Samples of every free parameter of `prior`. Those that are missing, being marginalised, are drawn."""
    if set(prior.keys) <= samples.keys():
        return {key: samples[key] for key in prior.keys}
    count = len(next(iter(samples.values())))
    drawn = prior.as_samples(prior.draw(count, np.random.default_rng(0)))
    return {key: samples.get(key, drawn[key]) for key in prior.keys}


def came_back(samples: Samples, returned: Samples) -> Array:
    """Whether each point is still itself, once it has `returned` from a sampler's coordinates.

    If it is not, no coordinates stand for it, and so it is never drawn.
    """
    is_same = np.ones(len(next(iter(samples.values()))), dtype=bool)
    for key in samples.keys() & returned.keys():
        values = samples[key]
        tolerance = _SAME_POINT * np.ptp(np.quantile(values, [0.05, 0.95])) + 8 * np.spacing(np.abs(values))
        is_same &= np.abs(returned[key] - values) <= tolerance
    return is_same
