"""Small matrices times blocks of points, for compiled code.

A block has one row for each quantity and `LANES` columns, of which the first `width` hold points. With a row
length that is known when compiling, these products take under half the time of BLAS's.
"""

import numpy as np

from .arrays import Array
from .compiled import compiled_inner, compiled_leaf

LANES = 64  # Fewer leave loops mostly to their overheads, and more spill from the first cache.
_TILE = 4  # Rows that are read, and rows that are written, in one pass.


def padded(array: Array, axes: tuple[int, ...] = (-2, -1)) -> Array:
    """A copy with zeros added along `axes`, to the lengths that `multiply` needs."""
    shape = list(array.shape)
    for axis in axes:
        shape[axis] += -shape[axis] % _TILE
    result = np.zeros(shape, dtype=array.dtype)
    result[tuple(map(slice, array.shape))] = array
    return result


@compiled_inner
def multiply(matrix: Array, block: Array, width: int, is_upper: bool) -> Array:
    """A matrix times a block.

    Parameters
    ----------
    matrix : ndarray
        From `padded`.
    block : ndarray, shape (matrix columns, LANES)
    width : int
        How many of the block's columns hold points.
    is_upper : bool
        Whether the matrix is upper triangular, so that its tiles of zeros can be skipped.
    """
    result = np.empty((len(matrix), LANES))
    if width == 1:
        column = np.empty(matrix.shape[1])
        for b in range(len(column)):
            column[b] = block[b, 0]
        for a in range(len(matrix)):
            total = 0.0
            for b in range(len(column)):
                total += matrix[a, b] * column[b]
            result[a, 0] = total
        return result
    given = block.ravel()
    out = result.ravel()
    one = np.uint64(LANES)
    two = np.uint64(2 * LANES)
    three = np.uint64(3 * LANES)
    for a in range(0, len(matrix), _TILE):
        for i in range(_TILE * LANES):
            out[np.uint64(a * LANES + i)] = 0.0
        for b in range(a if is_upper else 0, matrix.shape[1], _TILE):
            first = _four(matrix, a, b)
            second = _four(matrix, a + 1, b)
            third = _four(matrix, a + 2, b)
            fourth = _four(matrix, a + 3, b)
            for i in range(width):
                read = np.uint64(b * LANES + i)
                write = np.uint64(a * LANES + i)
                x = given[read], given[read + one], given[read + two], given[read + three]
                out[write] += _dot(first, x)
                out[write + one] += _dot(second, x)
                out[write + two] += _dot(third, x)
                out[write + three] += _dot(fourth, x)
    return result


@compiled_leaf
def _four(matrix: Array, row: int, column: int) -> tuple[float, ...]:
    a = np.uint64(row)
    b = np.uint64(column)
    one = np.uint64(1)
    return matrix[a, b], matrix[a, b + one], matrix[a, b + one + one], matrix[a, b + one + one + one]


@compiled_inner
def _dot(first: tuple[float, ...], second: tuple[float, ...]) -> float:
    return first[0] * second[0] + first[1] * second[1] + first[2] * second[2] + first[3] * second[3]


@compiled_inner
def squared_lengths(block: Array, rows: int, width: int) -> Array:
    """The sum of the squares of the first `rows`, for each point."""
    total = np.empty(LANES)
    for i in range(width):
        total[i] = 0.0
    for row in range(rows):
        for i in range(width):
            total[i] += block[row, i] * block[row, i]
    return total
