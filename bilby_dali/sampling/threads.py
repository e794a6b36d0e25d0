"""Threads that take turns at Python, and overlap only in long compiled calls.

NumPy hands the interpreter to a waiting thread at every operation, and waking that thread takes longer than
the operation. Threads that run freely are therefore no faster than one.
"""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeAlias

import numpy as np

#: Like the built-in map, but it returns a list.
Each: TypeAlias = Callable[..., list[Any]]

_current = threading.local()


def in_order(function: Callable[..., Any], *arguments: Iterable[Any]) -> list[Any]:
    """An `Each` on the calling thread."""
    return list(map(function, *arguments))


@contextmanager
def on_threads(count: int) -> Iterator[Each]:
    """An `Each` on `count` threads."""
    turn = threading.Lock()

    def in_turn(function: Callable[..., Any], *arguments: Any) -> Any:
        _current.turn = turn
        with turn:
            return function(*arguments)

    def each(function: Callable[..., Any], *arguments: Iterable[Any]) -> list[Any]:
        return list(pool.map(partial(in_turn, function), *arguments))

    with ThreadPoolExecutor(count) as pool:
        yield each if count > 1 else in_order


def generators(rng: np.random.Generator, count: int) -> list[np.random.Generator]:
    """One generator for each task. Unlike `spawn`, they follow from the state that a checkpoint keeps."""
    return list(map(np.random.default_rng, rng.integers(2**63, size=count)))


def overlapped(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a long compiled `function`, and let another thread take its turn meanwhile."""
    turn = getattr(_current, "turn", None)
    if turn is None:
        return function(*arguments)
    turn.release()
    try:
        return function(*arguments)
    finally:
        turn.acquire()
