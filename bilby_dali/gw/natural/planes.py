"""The planes that divide a region among patches, in the space of the waveforms' features."""

import numpy as np

from ...core.arrays import Array
from ..parameters.binary import VARIABLES

# The change in each variable (the first by its log) over which a map starts to bend: about half of each
# one's usual range.
_BENDING_SCALES = np.array([0.8, 0.4, 0.9, 1.8, 50, 100])


def most_bent(features: Array) -> Array:
    """The normal along the variable over which a polynomial has most to follow."""
    variables = features[:, VARIABLES:].copy()
    variables[:, 0] = np.log(variables[:, 0])
    extents = np.ptp(variables, axis=0)
    extras = np.abs(variables[:, len(_BENDING_SCALES) :]).max(axis=0) + 1e-300
    return np.eye(features.shape[1])[VARIABLES + np.argmax(extents / np.append(_BENDING_SCALES, extras))]


def dividing_height(heights: Array) -> float:
    """Near the middle of their range, with a quarter of them or more on each side.

    It lies between two heights. A point on the plane itself could round into the half that was not fitted
    to it.
    """
    middle = np.clip((heights.min() + heights.max()) / 2, *np.quantile(heights, [0.25, 0.75]))
    above = heights[heights > middle]
    return float(heights[heights <= middle].max() + above.min()) / 2 if len(above) else float(middle)


def leaf_of(planes: Array, children: Array, features: Array) -> Array:
    """The index of the patch that serves each row of `features`. See `Layout` for the tree."""
    places = np.full(len(features), 0 if len(planes) else -1)
    while len(rows := np.flatnonzero(places >= 0)):
        plane = planes[places[rows]]
        is_above = np.sum(features[rows] * plane[:, :-1], axis=1) > plane[:, -1]
        places[rows] = children[places[rows], is_above.astype(int)]
    return -1 - places
