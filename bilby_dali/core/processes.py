"""One object's methods, called on several processes."""

import multiprocessing
import time
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, Self, TypeVar

import numpy as np

from .arrays import Array

Result = TypeVar("Result")
# The seconds of work that repay starting processes. Each takes 10 to 20 ms, and as long again to warm up.
_WORTH_STARTING = 0.12
_adopted: Any = None


def _adopt(owner: object) -> None:
    global _adopted
    _adopted = owner


def _call(function: Callable[..., Result], task: tuple[Any, ...]) -> Result:
    return function(_adopted, *task)


def in_parts(rows: Array, most: int) -> list[Array]:
    """`rows` in parts of at most this many. If there are several, two processes can share them evenly."""
    return np.array_split(rows, 2 * -(-len(rows) // (2 * most)) if len(rows) > most else 1)


class Processes:
    """Worker processes that each hold `owner`, so that it is sent once. Use it in a `with` block.

    They start once enough work waits, and so inherit what was compiled by then. With one, there are none.
    """

    def __init__(self, owner: object, count: int) -> None:
        self._owner = owner
        self._count = count
        self._pool: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._pool:
            self._pool.terminate()
            self._pool.join()

    def map(self, function: Callable[..., Result], tasks: Iterable[tuple[Any, ...]]) -> Iterator[Result]:
        """``function(owner, *task)`` for each task, in order."""
        left = list(tasks)[::-1]
        while left and not (self._pool and len(left) > 1):
            began = time.perf_counter()
            result = function(self._owner, *left.pop())
            if (
                self._count > 1
                and len(left) > 1
                and len(left) * (time.perf_counter() - began) > _WORTH_STARTING
            ):
                self._pool = multiprocessing.Pool(self._count, _adopt, (self._owner,))
            yield result
        if left:
            yield from self._pool.imap(partial(_call, function), left[::-1])
