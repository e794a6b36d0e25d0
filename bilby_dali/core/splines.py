"""Cubic splines for many curves on the same few hundred nodes."""

from functools import lru_cache

import numpy as np
from scipy.interpolate import CubicSpline, PPoly

from .arrays import Array


def spline(nodes: Array, values: Array) -> PPoly:
    """SciPy's `CubicSpline` along the last axis. It is quicker for reusing its solution on `nodes`."""
    heights = values.T
    steps = np.diff(nodes).reshape(-1, *[1] * (values.ndim - 1))
    slopes = _to_slopes(nodes.tobytes()) @ (heights - heights[0])
    chords = np.diff(heights, axis=0) / steps
    bends = (slopes[:-1] + slopes[1:] - 2 * chords) / steps
    powers = np.array([bends / steps, (chords - slopes[:-1]) / steps - bends, slopes[:-1], heights[:-1]])
    return PPoly.construct_fast(powers, nodes, axis=values.ndim - 1)


@lru_cache(maxsize=4)
def _to_slopes(packed_nodes: bytes) -> Array:
    nodes = np.frombuffer(packed_nodes)
    return CubicSpline(nodes, np.eye(len(nodes)))(nodes, 1)
