"""Sums over frequency at many time shifts, for rows that each cover a narrow band."""

import numpy as np
from scipy import sparse

from ...core.arrays import Array
from ...core.trigonometry import phasor

# Frequencies at once. So few belong to a few rows only, and a dense product of those is far quicker than
# a sparse one.
_STRETCH = 128


def fourier_sums(rows: sparse.csr_array, frequencies: Array, times: Array) -> Array:
    """Each of the `rows` times exp(-2 pi i f t), summed over the `frequencies` in Hz, at the `times` in s.

    The result has shape (rows, times).
    """
    by_column = rows.tocsc()
    sums = np.zeros((rows.shape[0], len(times)), dtype=complex)
    for first in range(0, len(frequencies), _STRETCH):
        stretch = slice(first, first + _STRETCH)
        part = by_column[:, stretch]
        used = np.unique(part.indices)
        sums[used] += part.toarray()[used] @ phasor(np.outer(-2 * np.pi * frequencies[stretch], times))
    return sums
