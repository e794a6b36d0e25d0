"""Worker processes on this machine, which notice when one of them dies."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import Future, ProcessPoolExecutor
from typing import Any, TypeVar

Result = TypeVar("Result")
_owner: Any = None


class LocalPool:
    """`count` processes that each hold `owner`, so that it is sent only once.

    If a process dies, every unfinished task raises `concurrent.futures.process.BrokenProcessPool`.
    """

    def __init__(self, owner: object, count: int) -> None:
        self._executor = ProcessPoolExecutor(count, initializer=_start_worker, initargs=(owner,))
        self._unfinished: set[Future[Any]] = set()

    def submit(self, function: Callable[..., Result], *arguments: Any) -> Future[Result]:
        """Queue ``function(owner, *arguments)``."""
        future = self._executor.submit(_call, function, arguments)
        self._unfinished.add(future)
        future.add_done_callback(self._unfinished.discard)
        return future

    def close(self) -> None:
        """End the processes, without waiting for unfinished tasks."""
        if self._unfinished:
            # The executor has no public way to do this before Python 3.14.
            for process in list((self._executor._processes or {}).values()):
                process.kill()
        self._executor.shutdown()


def _start_worker(owner: object) -> None:
    global _owner
    _owner = owner
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent, which then ends its workers.
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


def _call(function: Callable[..., Result], arguments: tuple[Any, ...]) -> Result:
    return function(_owner, *arguments)
