"""A pool that the user started and passed as ``pool=``: any object with a ``map`` method, as in bilby."""

import math
import os
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, wait
from contextlib import contextmanager
from typing import Any

from .options import is_none
from .remote import Batch, PickledOwner, run_batch

WORKER_DIED = (
    "A worker process died. It may have run out of memory, or the waveform code may have crashed. "
    "Use fewer processes, or only one to see the cause."
)
_LOOK_INTERVAL = 0.1  # s between looks for a dead worker
_DASK_PATIENCE = 300.0  # s for a cluster that has lost all its workers to get one back
# Batches that carry the owner, for each worker. More balance the load better, but each sends it again.
_BATCHES_PER_WORKER = 4


class UserPool:
    """The user's `pool`, which we never close. Pickled or deep-copied, it becomes the number `npool`.

    Attributes
    ----------
    npool : int
        The threads or processes on this machine, for work that cannot use the pool.
    is_available : bool
        False once the call that was given the pool has returned, since the user may then close it.
    """

    def __init__(self, pool: Any, npool: int) -> None:
        if not callable(getattr(pool, "map", None)):
            raise TypeError(
                f"pool must have a map method, like multiprocessing.Pool(4), and {pool!r} has none. "
                "For a number of processes, use npool."
            )
        if hasattr(pool, "get_executor"):  # The map of a Dask client gives futures, not results.
            pool = pool.get_executor()
        self.npool = npool
        self.is_available = True
        self._pool = pool
        self._dask_client = pool._client if type(pool).__module__.startswith("distributed.") else None
        self._dask_workers_seen_at = math.inf
        self._require_dask_workers()
        self._processes = set(self._current_processes())

    def __reduce__(self) -> tuple[Any, ...]:
        return int, (self.npool,)

    @property
    def size(self) -> int:
        """The number of workers, or a guess if the pool does not tell."""
        if self._dask_client is not None:
            return max(len(self._dask_client.nthreads()), 1)
        for name in ("size", "_processes", "_max_workers"):  # schwimmbad, multiprocessing, executors
            if isinstance(size := getattr(self._pool, name, None), int) and size > 0:
                return size
        return self.npool if self.npool > 1 else os.cpu_count() or 1

    def map(
        self, owner: PickledOwner, function: Callable[..., Any], tasks: list[tuple[Any, ...]], is_first: bool
    ) -> Iterator[Any]:
        """``function(owner, *task)`` for each task, in order.

        Parameters
        ----------
        owner : PickledOwner
        function : callable
        tasks : list of tuple
        is_first : bool
            Whether no worker has this owner yet. If not, it is sent only to a worker that turns out to
            lack it.
        """
        if is_first:
            yield from self._with_owner(owner, function, tasks)
            return
        outcomes = self._run([Batch(owner.key_only(), function, [task]) for task in tasks])
        for index, outcome in enumerate(outcomes):
            if outcome is not None:
                yield outcome[0]
                continue
            rest = [outcome, *outcomes]
            refused = [task for task, one in zip(tasks[index:], rest, strict=True) if one is None]
            repeated = self._with_owner(owner, function, refused)
            for one in rest:
                yield next(repeated) if one is None else one[0]

    def _with_owner(
        self, owner: PickledOwner, function: Callable[..., Any], tasks: list[tuple[Any, ...]]
    ) -> Iterator[Any]:
        length = math.ceil(len(tasks) / (_BATCHES_PER_WORKER * self.size))
        starts = range(0, len(tasks), length)
        for results in self._run([Batch(owner, function, tasks[start : start + length]) for start in starts]):
            yield from results

    def _run(self, batches: list[Batch]) -> Iterator[Any]:
        if isinstance(self._pool, Executor):
            return self._on_executor(batches)
        if self._processes:
            return self._on_multiprocessing(batches)
        return iter(self._pool.map(run_batch, batches))

    def _on_executor(self, batches: list[Batch]) -> Iterator[Any]:
        """An executor reports a dead worker itself. Dask first repeats its tasks a few times."""
        options = {} if self._dask_client is None else {"pure": False}  # Or Dask would hash the owner.
        futures = []
        try:
            for batch in batches:
                futures.append(self._pool.submit(run_batch, batch, **options))
            for future in futures:
                while not wait([future], 10 * _LOOK_INTERVAL).done:
                    self._require_dask_workers()
                yield future.result()
        except Exception as error:
            if isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker":
                raise RuntimeError(WORKER_DIED) from error
            raise
        finally:
            for future in futures:
                future.cancel()

    def _require_dask_workers(self) -> None:
        """Wait as long as it takes for a queued cluster to start, but not for one that has died."""
        if self._dask_client is None:
            return
        if self._dask_client.nthreads():
            self._dask_workers_seen_at = time.monotonic()
        elif time.monotonic() > self._dask_workers_seen_at + _DASK_PATIENCE:
            raise RuntimeError(f"The Dask cluster has lost all its workers. {WORKER_DIED}")

    def _on_multiprocessing(self, batches: list[Batch]) -> Iterator[Any]:
        """Such a pool replaces a dead worker, but would wait for its task for ever."""
        self._require_live_processes()
        for pending in [self._pool.apply_async(run_batch, (batch,)) for batch in batches]:
            while not pending.ready():
                self._require_live_processes()
                pending.wait(_LOOK_INTERVAL)
            yield pending.get()

    def _current_processes(self) -> list[Any]:
        """The workers of a `multiprocessing.Pool`, or of schwimmbad's `MultiPool`. Else nothing."""
        return list(getattr(self._pool, "_pool", ())) if hasattr(self._pool, "apply_async") else []

    def _require_live_processes(self) -> None:
        self._processes.update(self._current_processes())
        may_retire = getattr(self._pool, "_maxtasksperchild", None) is not None
        for process in self._processes:
            if process.exitcode or (process.exitcode == 0 and not may_retire):
                # No retry: the worker may have died holding a lock of the pool's queue.
                raise RuntimeError(f"{WORKER_DIED} Call the pool's terminate(), and start a new one.")


#: What may do the work: a number of processes to start, or the user's pool.
Parallelism = int | UserPool


@contextmanager
def borrow(pool: Any, npool: int) -> Iterator[Parallelism]:
    """The user's `pool` for the length of the block, or `npool` if there is none."""
    if is_none(pool):
        yield npool
        return
    borrowed = UserPool(pool, npool)
    try:
        yield borrowed
    finally:
        borrowed.is_available = False
