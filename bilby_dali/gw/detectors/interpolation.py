"""Polynomial interpolation between frequency nodes, as a sparse matrix."""

import numpy as np
from scipy import sparse

from ...core.arrays import Array
from .relative_binning import TAPS


def interpolation(nodes: Array, points: Array) -> sparse.csr_array:
    """The matrix, shape (points, nodes), of six-point Lagrange interpolation."""
    first = np.clip(np.searchsorted(nodes, points) - TAPS // 2, 0, len(nodes) - TAPS)
    columns = first[:, None] + np.arange(TAPS)
    runs = np.lib.stride_tricks.sliding_window_view(nodes, TAPS)
    scales = np.prod(runs[:, :, None] - runs[:, None, :] + np.eye(TAPS), axis=2)
    offsets = points[:, None] - nodes[columns]
    offsets[offsets == 0] = 1e-100
    weights = np.prod(offsets, axis=1, keepdims=True) / offsets / scales[columns[:, 0]]
    rows = np.arange(len(points) + 1) * TAPS
    return sparse.csr_array((weights.ravel(), columns.ravel(), rows), shape=(len(points), len(nodes)))
