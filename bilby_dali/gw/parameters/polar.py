"""Polar angles beyond their usual range, which bilby accepts from a prior such as a Gaussian.

An angle that has passed a pole is the same direction as its reflection, with the azimuth turned by pi.
"""

from typing import Any

import numpy as np

from ...core.arrays import Array
from ...sampling.extent import extent
from ...sampling.priors import VectorPrior
from .names import range_of

#: The polar angles that samplers draw by their cosines. For dec, that is the cosine of pi / 2 - dec.
DRAWN_BY_COSINE = ("theta_jn", "zenith", "dec")
_ROUNDING = 1e-3  # rad; a prior typed as 0 to 3.142 holds no mass to speak of beyond the pole


def passes_pole(prior: VectorPrior, key: str) -> bool:
    """Whether the prior of a polar angle, free or fixed, reaches beyond its usual range."""
    usual = range_of(key)
    if key not in prior.keys and key not in prior.fixed:
        return False
    low, high = extent(prior, key, usual) if key in prior.keys else prior.bounds(key)
    return low < usual[0] - _ROUNDING or high > usual[1] + _ROUNDING


def half_turn(key: str, angle: Any) -> Any:
    """What this value of a polar angle adds to its azimuth: pi if it has passed a pole, and else zero."""
    return np.pi * ((np.cos(angle) if key == "dec" else np.sin(angle)) < 0)


def to_extended_cosine(angle: Array) -> Array:
    """The cosine from 0 to pi, continued so that it keeps falling, by 2 in every half turn."""
    half_turns = np.floor(angle / np.pi)
    return np.cos(angle - np.pi * half_turns) - 2 * half_turns


def from_extended_cosine(value: Array) -> Array:
    """The inverse of `to_extended_cosine`."""
    half_turns = np.floor((1 - value) / 2)
    return np.arccos(np.clip(value + 2 * half_turns, -1, 1)) + np.pi * half_turns
