"""The inner products of many long vectors, kept as a factor so that rounding cannot make them indefinite."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

import numpy as np

from .arrays import Array

#: Vectors that would take more bytes than this wait in a temporary file.
MEMORY_LIMIT = 2**28


def triangle(columns: Array) -> Array:
    """The shortest columns that have the same inner products as these: R of their QR decomposition."""
    return np.asarray(np.linalg.qr(columns, mode="r"))


class Vectors:
    """A table of real vectors, filled in any order, in memory or in `file`."""

    def __init__(self, count: int, length: int, file: IO[bytes] | None) -> None:
        self._count = count
        self._length = length
        self._file = file
        self._rows = np.empty((count, length if file is None else 0))

    def __setitem__(self, index: int, vector: Array) -> None:
        if self._file is None:
            self._rows[index] = vector
        else:
            self._file.seek(8 * index * self._length)
            self._file.write(np.ascontiguousarray(vector, dtype=float).data)

    def factor(self) -> Array:
        """Short columns with the same inner products as the vectors. Shape (rank, count)."""
        gram = np.zeros((self._count, self._count))
        for block in self._blocks():
            gram += block @ block.T
        norms = np.sqrt(np.diag(gram))
        scales = np.where(norms > 0, norms, 1.0)
        values, vectors = np.linalg.eigh(gram / np.outer(scales, scales))
        kept = values > np.finfo(float).eps * values[-1]
        return (vectors[:, kept] * np.sqrt(values[kept])).T * norms

    def _blocks(self) -> Iterator[Array]:
        if self._file is None:
            yield self._rows
            return
        width = max(1, MEMORY_LIMIT // (32 * self._count))
        for start in range(0, self._length, width):
            block = np.empty((self._count, min(width, self._length - start)))
            for index, row in enumerate(block):
                self._file.seek(8 * (index * self._length + start))
                row[:] = np.frombuffer(self._file.read(row.nbytes))
            yield block


@contextmanager
def vectors(count: int, length: int) -> Iterator[Vectors]:
    """An empty table, whose memory use is bounded however long the vectors are."""
    if 8 * count * length <= MEMORY_LIMIT:
        yield Vectors(count, length, None)
    else:
        with tempfile.TemporaryFile() as file:
            yield Vectors(count, length, file)
