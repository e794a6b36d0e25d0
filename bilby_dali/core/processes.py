"""One object's methods, called on several processes: our own, or those of the user's pool."""

import math
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures.process import BrokenProcessPool
from typing import Any, Self, TypeVar

import numpy as np
from bilby.core.utils import logger

from .arrays import Array
from .local_pool import LocalPool
from .model_warnings import counted_warnings, pass_on
from .remote import PickledOwner
from .user_pool import WORKER_DIED, Parallelism, UserPool

Result = TypeVar("Result")
# The seconds of work that repay starting processes. Each takes 10 to 20 ms, and as long again to warm up.
_WORTH_STARTING = 0.12


def in_parts(rows: Array, most: int, unsplit: int | None = None) -> list[Array]:
    """Views of `rows` in parts of at most this many. They do not depend on the number of workers.

    Up to `unsplit` rows, by default `most`, stay whole. More make an even number of parts, for two workers.
    """
    if len(rows) <= (most if unsplit is None else unsplit):
        return [rows]
    return np.array_split(rows, 2 * math.ceil(len(rows) / (2 * most)))


def local_count(npool: Parallelism) -> int:
    """How many threads or processes may be started on this machine."""
    return npool.npool if isinstance(npool, UserPool) else npool


def worker_count(npool: Parallelism) -> int:
    """How many workers `Processes` would use."""
    return npool.size if isinstance(npool, UserPool) and npool.is_available else local_count(npool)


class Processes:
    """Workers that each hold `owner`, as it is when they start. Use it in a `with` block.

    Tasks run in this process until enough work waits, so that new processes inherit what was compiled. If
    one of our own workers dies, the unfinished tasks are run once more. Any other death is a `RuntimeError`.
    A waveform model's warnings on a worker are counted with those of this process.

    Parameters
    ----------
    owner : object
    npool : int or UserPool
        With 1 there are no workers. Results do not depend on it.
    start_at_once : bool
        For tasks that are known to take seconds: do not time the first one here while the workers idle.
    """

    def __init__(self, owner: object, npool: Parallelism, start_at_once: bool = False) -> None:
        self._owner = owner
        self._count = local_count(npool)
        self._user_pool = npool if isinstance(npool, UserPool) and npool.is_available else None
        self._has_workers = self._count > 1 or self._user_pool is not None
        self._is_started = start_at_once and self._has_workers
        self._local_pool: LocalPool | None = None
        self._pickled_owner: PickledOwner | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._close()

    def map(self, function: Callable[..., Result], tasks: Iterable[tuple[Any, ...]]) -> Iterator[Result]:
        """``function(owner, *task)`` for each task, in order. The function and the tasks must pickle."""
        left = deque(tasks)
        while left and not (self._is_started and len(left) > 1):
            began = time.perf_counter()
            result = function(self._owner, *left.popleft())
            if self._has_workers and len(left) * (time.perf_counter() - began) > _WORTH_STARTING:
                self._is_started = True
            yield result
        if not left:
            return
        for result, counts in self._on_workers(_with_warnings, [(function, *task) for task in left]):
            pass_on(counts)
            yield result

    def _on_workers(self, function: Callable[..., Result], tasks: list[tuple[Any, ...]]) -> Iterator[Result]:
        if self._user_pool is None:
            return self._on_own_processes(function, deque(tasks))
        is_first = self._pickled_owner is None
        self._pickled_owner = self._pickled_owner or PickledOwner.of(self._owner)
        return self._user_pool.map(self._pickled_owner, function, tasks, is_first)

    def _on_own_processes(
        self, function: Callable[..., Result], left: deque[tuple[Any, ...]]
    ) -> Iterator[Result]:
        for is_retry in (False, True):
            self._local_pool = self._local_pool or LocalPool(self._owner, self._count)
            try:
                futures = deque(self._local_pool.submit(function, *task) for task in left)
                while futures:
                    result = futures.popleft().result()
                    left.popleft()
                    yield result
                return
            except BrokenProcessPool as error:
                self._close()
                if is_retry:
                    raise RuntimeError(WORKER_DIED) from error
                logger.warning("A worker process died. Running the unfinished tasks again.")

    def _close(self) -> None:
        if self._local_pool:
            self._local_pool.close()
            self._local_pool = None


def _with_warnings(owner: Any, function: Callable[..., Result], *task: Any) -> tuple[Result, Counter[str]]:
    with counted_warnings() as counts:
        return function(owner, *task), counts
